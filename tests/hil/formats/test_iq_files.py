import json

import numpy as np
import pytest
import sigmf

from hil._errors import BadInput
from hil._formats.iq import read_iq, write_iq

PAIRS = np.random.default_rng(0).integers(-100, 100, (2, 50, 2)) / 128
SAMPLES = PAIRS @ [1, 1j]


def recorded(folder, datatype, data, fields=None, capture=None):
    header = {"core:datatype": datatype, "core:version": "1.0.0", "core:num_channels": 2}
    meta = {
        "global": header | {"core:sample_rate": 1e6} | (fields or {}),
        "captures": [{"core:sample_start": 0} | (capture or {})],
        "annotations": [],
    }
    (folder / "prise 1.sigmf-meta").write_text(json.dumps(meta), encoding="utf-8-sig")
    (folder / meta["global"].get("core:dataset", "prise 1.sigmf-data")).write_bytes(data)
    return folder / "prise 1.sigmf-meta"


def interleaved(dtype, scale=1, offset=0):
    return (PAIRS.transpose(1, 0, 2) * scale + offset).astype(dtype).tobytes()


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.b.sigmf-data", "a.sigmf", "a.cf32"])
def test_what_is_written_reads_back(name, tmp_path):
    write_iq(tmp_path / name, SAMPLES, 2e6, 915e6)
    samples, rate = read_iq(tmp_path / name, channels=2)
    np.testing.assert_array_equal(samples, SAMPLES, strict=True)
    assert rate == (2e6 if "sigmf" in name else None)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
def test_the_sigmf_library_accepts_what_is_written(name, tmp_path):
    write_iq(tmp_path / name, SAMPLES[0], 2e6, 915e6)
    recording = sigmf.fromfile(str(tmp_path / name))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), SAMPLES[0])
    assert recording.get_captures()[0]["core:frequency"] == 915e6


@pytest.mark.parametrize(
    ("datatype", "stored"),
    [
        ("cf32_le", ("<f4",)),
        ("cf64_le", ("<f8",)),
        ("cf32_be", (">f4",)),
        ("ci16_le", ("<i2", 2**15)),
        ("ci16_be", (">i2", 2**15)),
        ("ci32_le", ("<i4", 2**31)),
        ("ci8", ("i1", 128)),
        ("cu8", ("u1", 128, 128)),
    ],
)
def test_each_common_datatype_is_read_at_a_full_scale_of_one(datatype, stored, tmp_path):
    samples, rate = read_iq(recorded(tmp_path, datatype, interleaved(*stored)))
    np.testing.assert_array_equal(samples, SAMPLES)
    assert rate == 1e6


def test_metadata_from_a_tool_that_writes_floats_and_a_code_page_is_read(tmp_path):
    path = recorded(tmp_path, "cf32_le", interleaved("<f4"), {"core:num_channels": 2.0})
    path.write_bytes(path.read_bytes().replace(b'"core:version"', b'"a:b": "\xe9", "core:version"'))
    np.testing.assert_array_equal(read_iq(path)[0], SAMPLES)


def test_a_dataset_with_its_own_name_and_header_is_read(tmp_path):
    data, named = b"H" * 32 + interleaved("<f4"), {"core:dataset": "usrp.dat"}
    path = recorded(tmp_path, "cf32_le", data, named, {"core:header_bytes": 32})
    np.testing.assert_array_equal(read_iq(path)[0], SAMPLES)


@pytest.mark.parametrize(
    ("datatype", "fields", "message"),
    [
        ("rf32_le", {}, "is real"),
        ("complex", {}, "not a readable SigMF"),
        ("cf32_le", {"core:sha512": "0" * 128}, "hash"),
        ("cf32_le", {"core:num_channels": 4}, "holds 4 channel"),
        ("cf32_le", {"core:num_channels": 0}, "core:num_channels must be"),
        ("cf32_le", {"core:sample_rate": "1 MHz"}, "core:sample_rate must be"),
    ],
)
def test_a_bad_recording_is_refused(datatype, fields, message, tmp_path):
    with pytest.raises(BadInput, match=message):
        read_iq(recorded(tmp_path, datatype, interleaved("<f4"), fields), channels=2)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.cf32", bytes(12), "not a whole number"),
        ("a.cf32", b"", "no samples"),
        ("a.cf32", b"\xff" * 8, "NaN"),
        ("a.npy", bytes(8), r"not \.npy"),
        ("a.sigmf-data", bytes(8), r"a\.sigmf-meta: no such file"),
        ("a.sigmf-meta", b"{", "not valid JSON"),
        ("a.sigmf", bytes(8), "not a readable SigMF"),
    ],
)
def test_a_bad_file_is_refused(name, data, message, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(BadInput, match=message):
        read_iq(tmp_path / name)

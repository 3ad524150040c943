import json
import struct

import numpy as np
import pytest
import sigmf
from scipy.io import wavfile

from hil._errors import BadInput
from hil._formats.iq import read_iq, write_iq

PAIRS = np.random.default_rng(0).integers(-100, 100, (2, 50, 2)) / 128
SAMPLES = PAIRS @ [1, 1j]
SIGMF = ["a.sigmf-meta", "a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"]
RAW = {
    "a.cf32": ("<f4",),
    "a.dat": ("<f4",),
    "a.fc64": ("<f8",),
    "a.sc16": ("<i2", 2**15),
    "a.C16": ("<i2", 2**15),
    "a.ci16_be": (">i2", 2**15),
    "a.sc16q11": ("<i2", 2**11),
    "a.cs8": ("i1", 128),
    "a.cu8": ("u1", 128, 128),
}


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


@pytest.mark.parametrize("name", [*SIGMF, "a.b.sigmf-data", "a.sigmf-collection", "a.WAV", *RAW])
def test_what_is_written_reads_back(name, tmp_path):
    write_iq(tmp_path / name, SAMPLES, 2e6, 915e6)
    found = read_iq(tmp_path / name, channels=2)
    np.testing.assert_array_equal(found.samples, SAMPLES)
    assert found.rate_hz == (None if name in RAW else 2e6)
    assert found.warnings == ()


@pytest.mark.parametrize("name", RAW)
def test_a_raw_file_holds_the_type_that_its_name_promises(name, tmp_path):
    write_iq(tmp_path / name, SAMPLES, 2e6, 915e6)
    assert (tmp_path / name).read_bytes() == interleaved(*RAW[name])


@pytest.mark.parametrize("name", ["a.cs12", "a.npy", "a.csv", "a.cf32.gz", "a.sigmf.zst"])
def test_a_name_that_promises_something_else_is_not_written(name, tmp_path):
    with pytest.raises(BadInput, match=name):
        write_iq(tmp_path / name, SAMPLES, 2e6, 915e6)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "rate"),
    [("gqrx_20240101_120000_2450000000_2400000_fc.raw", 2.4e6), ("a_2.048Msps.bin", 2.048e6)],
)
def test_a_rate_in_a_raw_name_is_taken(name, rate, tmp_path):
    (tmp_path / name).write_bytes(interleaved("<f4"))
    assert read_iq(tmp_path / name).rate_hz == rate


def test_a_last_sample_that_was_cut_is_left_out(tmp_path):
    (tmp_path / "a.bin").write_bytes(interleaved("<i2", 2**15)[:-3])
    found = read_iq(tmp_path / "a.bin", channels=2, datatype="ci16_le")
    np.testing.assert_array_equal(found.samples, SAMPLES[:, :-1])
    assert "last 5 byte(s)" in found.warnings[0]


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize(
    ("code", "stored"),
    [(1, ("u1", 128, 128)), (1, ("<i2", 2**15)), (1, ("<i4", 2**31)), (3, ("<f4",))],
)
def test_each_wav_of_sdrpp_and_hackrf_is_read_even_unfinished(code, stored, killed, tmp_path):
    data, width = interleaved(*stored), np.dtype(stored[0]).itemsize
    form = struct.pack("<IHHIIHH", 16, code, 4, 10**6, 4 * width * 10**6, 4 * width, 8 * width)
    head = b"WAVEfmt " + form + b"auxi\x03\0\0\0abc\0data"
    sizes = [struct.pack("<I", 0 if killed else n) for n in (len(head + data) + 4, len(data))]
    (tmp_path / "a.iq").write_bytes(b"RIFF" + sizes[0] + head + sizes[1] + data + b"\0" * killed)
    found = read_iq(tmp_path / "a.iq")
    np.testing.assert_array_equal(found.samples, SAMPLES)
    assert found.rate_hz == 1e6


def test_audio_is_not_taken_for_iq(tmp_path):
    wavfile.write(tmp_path / "a.wav", 48000, np.ones(9, np.int16))
    with pytest.raises(BadInput, match="not the audio"):
        read_iq(tmp_path / "a.wav")


@pytest.mark.parametrize("name", SIGMF)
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
        ("cu16_be", (">u2", 2**15, 2**15)),
        ("cu32_le", ("<u4", 2**31, 2**31)),
        ("ci8", ("i1", 128)),
        ("cu8", ("u1", 128, 128)),
    ],
)
def test_each_common_datatype_is_read_at_a_full_scale_of_one(datatype, stored, tmp_path):
    samples, rate, *_ = read_iq(recorded(tmp_path, datatype, interleaved(*stored)))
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
        ("complex", {}, "not a SigMF datatype"),
        ("cf32_le", {"core:sha512": "0" * 128}, "hash"),
        ("cf32_le", {"core:num_channels": 2.5}, "whole number"),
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
        ("a.cu8", bytes([1, 255] * 9), "signed and unsigned"),
        ("a.dat", b"\x09\x07\x02\x00\x04strt\x02\x00\x07rx_rate", "File Meta Sink"),
        ("a.wav", b"RIFF", "not a readable WAV"),
        ("a.sigmf-collection", b"{}", "core:streams"),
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

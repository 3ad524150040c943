"""Every form that SigMF allows gives the samples of the plain pair, or is refused by name."""

import hashlib
import io
import json
import tarfile
import unicodedata
import zipfile

import numpy as np
import pytest
import sigmf

from hil._errors import BadInput
from hil._formats.iq import read_iq

SAMPLES = (np.random.default_rng(0).normal(size=(2, 60, 2)) @ [1, 1j]).astype("<c8")


def pair(stem, samples=SAMPLES, header=None, captures=(), data=None):
    data = samples.T.tobytes() if data is None else data
    top = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:sample_rate": 1e6,
        "core:num_channels": len(samples),
        "core:sha512": hashlib.sha512(data).hexdigest().upper(),
    } | (header or {})
    meta = json.dumps({"global": top, "captures": list(captures), "annotations": []}).encode()
    return {f"{stem}.sigmf-meta": meta, top.get("core:dataset", f"{stem}.sigmf-data"): data}


def collection(*streams):
    return {"c.sigmf-collection": json.dumps({"collection": {"core:streams": streams}}).encode()}


def saved(folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return folder / next(iter(files))


def packed(folder, files, kind="w"):
    path = folder / "a.sigmf"
    if kind == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, data in files.items():
                archive.writestr(name, data)
    else:
        with tarfile.open(path, kind) as archive:
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return path


@pytest.mark.parametrize("name", ["b.sigmf", "b.sigmf.gz", "b.sigmf.xz", "b.sigmf.zip"])
def test_the_librarys_archives_are_read(name, tmp_path):
    path = saved(
        tmp_path, pair("a", header={"core:sha512": hashlib.sha512(SAMPLES.T.tobytes()).hexdigest()})
    )
    sigmf.fromfile(str(path)).tofile(str(tmp_path / name))
    np.testing.assert_array_equal(read_iq(tmp_path / name).samples, SAMPLES)


@pytest.mark.parametrize("kind", ["w", "w:gz", "w:bz2", "w:xz", "zip"])
@pytest.mark.parametrize("stem", ["a", "./deep/er/a", "a\\a", "/home/a"])
def test_an_archive_is_read_however_it_was_packed(stem, kind, tmp_path):
    extras = {"__MACOSX/a/._a.sigmf-meta": b"\0\5", "._a.sigmf-data": b"\0\5", "README": b"hello"}
    path = packed(tmp_path, pair(stem) | extras, kind)
    np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)


def test_one_of_several_recordings_is_named_or_else_the_first(tmp_path):
    path = packed(tmp_path, pair("x/monday") | pair("y/tuesday", 2 * SAMPLES))
    np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)
    assert "2 recordings (x/monday, y/tuesday)" in read_iq(path).warnings[0]
    np.testing.assert_array_equal(read_iq(path / "x/monday").samples, SAMPLES)
    np.testing.assert_array_equal(read_iq(path / "tuesday").samples, 2 * SAMPLES)
    with pytest.raises(BadInput, match="friday"):
        read_iq(path / "friday")


def test_a_collection_gives_its_streams_in_its_own_order(tmp_path):
    files = collection({"name": "zé"}, ["a", None])
    macos = unicodedata.normalize("NFD", "zé")
    loose = files | pair(macos, SAMPLES[:1]) | pair("a", SAMPLES[1:])
    nested = files | pair(f"z/{macos}", SAMPLES[:1]) | pair("a/a", SAMPLES[1:]) | pair("spare")
    for path in (saved(tmp_path, loose), packed(tmp_path, nested)):
        np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)


def test_the_librarys_collection_is_read_and_an_edit_is_noticed(tmp_path):
    metas = [saved(tmp_path, pair(f"rx{k}", SAMPLES[[k]])) for k in (0, 1)]
    path = tmp_path / "both.sigmf-collection"
    sigmf.SigMFCollection([meta.name for meta in metas], base_path=tmp_path).tofile(path)
    np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)
    assert not read_iq(path).warnings
    metas[1].write_bytes(metas[1].read_bytes() + b"\r\n")
    assert "rx1.sigmf-meta has changed" in read_iq(path).warnings[0]


def test_streams_are_lined_up_by_their_indices(tmp_path):
    late = pair("b", SAMPLES[1:, 7:], captures=[{"core:sample_start": 0, "core:global_index": 7}])
    files = collection({"name": "a"}, {"name": "b"}) | pair("a", SAMPLES[:1, :50]) | late
    np.testing.assert_array_equal(read_iq(saved(tmp_path, files)).samples, SAMPLES[:, 7:50])


@pytest.mark.parametrize("offset", [0, 1000])
def test_headers_between_captures_and_a_trailer_are_skipped(offset, tmp_path):
    data = b"HEAD" + SAMPLES.T[:25].tobytes() + b"header" + SAMPLES.T[25:].tobytes() + b"end"
    captures = [
        {"core:sample_start": offset, "core:header_bytes": 4},
        {"core:sample_start": offset + 25, "core:header_bytes": 6},
    ]
    header = {"core:dataset": "a.dat", "core:trailing_bytes": 3, "core:offset": offset}
    files = pair("a", SAMPLES, header, captures, data)
    for path in (saved(tmp_path, files), tmp_path / "a.dat", packed(tmp_path, files)):
        np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)


def tuned(*frequencies):
    return [{"core:sample_start": 9 * k, "core:frequency": f} for k, f in enumerate(frequencies)]


def required(name):
    return {"core:extensions": [{"name": name, "optional": False}]}


@pytest.mark.parametrize(
    ("header", "captures", "doubt"),
    [
        (required("ntia-sensor"), (), ""),
        (required("packed"), (), "'packed'"),
        ({"core:datatype": "cfloat32_little"}, (), ""),
        ({"core:offset": -1}, (), "core:offset"),
        ({}, tuned(9e8, 2e9), ""),
        ({}, tuned(9e8, 9e8)[::-1], "not in the order"),
        ({}, tuned("2.4 GHz"), "core:frequency"),
        ({}, [{"core:sample_start": "0", "core:global_index": 1.5}], "core:global_index"),
    ],
)
def test_what_only_describes_the_samples_does_not_stop_them(header, captures, doubt, tmp_path):
    found = read_iq(saved(tmp_path, pair("a", SAMPLES, header, captures)))
    np.testing.assert_array_equal(found.samples, SAMPLES)
    assert doubt in " ".join(found.warnings)
    assert bool(doubt) == bool(found.warnings)


def test_an_archives_only_data_file_may_have_another_name(tmp_path):
    meta, data = pair("a").values()
    path = packed(tmp_path, {"a.sigmf-meta": meta, "b.sigmf-data": data})
    np.testing.assert_array_equal(read_iq(path).samples, SAMPLES)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (dict([*pair("a", header={"core:metadata_only": True}).items()][:1]), "metadata_only"),
        (collection({"name": "gone"}) | pair("a"), "lists gone"),
        (
            collection(["a", ""], ["b", ""])
            | pair("a")
            | pair("b", header={"core:sample_rate": 5}),
            "different sample rates",
        ),
    ],
)
def test_what_cannot_be_used_is_refused_by_name_loose_or_packed(files, message, tmp_path):
    for path in (saved(tmp_path, files), packed(tmp_path, files)):
        with pytest.raises(BadInput, match=message):
            read_iq(path)


def test_an_archive_that_would_unpack_to_gigabytes_is_refused_from_its_header(tmp_path):
    member = tarfile.TarInfo("a.sigmf-data")
    member.size = 2**33
    (tmp_path / "a.sigmf").write_bytes(member.tobuf() + bytes(1024))
    with pytest.raises(BadInput, match="too large"):
        read_iq(tmp_path / "a.sigmf")


@pytest.mark.parametrize("kind", ["w", "w:gz", "w:xz", "zip"])
def test_a_damaged_archive_gives_the_right_samples_or_is_refused(kind, tmp_path):
    path, rng = packed(tmp_path, pair("a"), kind), np.random.default_rng(0)
    whole, refused = path.read_bytes(), 0
    for trial in range(40):
        data, at = bytearray(whole), rng.integers(min(len(whole), 2500))
        data[at] ^= 0x80
        path.write_bytes(data if trial % 3 else data[:at])
        try:
            np.testing.assert_array_equal(read_iq(path).samples.T.ravel(), SAMPLES.T.ravel())
        except BadInput:
            refused += 1
    assert refused >= 10

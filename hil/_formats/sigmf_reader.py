"""Other tools' SigMF: a pair of files, a collection, or an archive of either.

The sigmf library's own reader takes one of an archive's recordings without a word, reads the
headers between captures as samples, and unpacks without a limit. So the files are found here.
"""

import hashlib
import os
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hil._errors import BadInput
from hil._formats.archives import open_archive, plain_name
from hil._formats.files import open_input
from hil._formats.iq_samples import (
    MAX_SAMPLES,
    Recording,
    checked_datatype,
    component,
    decode,
    side_by_side,
)
from hil._formats.sigmf_pair import DATA, MAX_DATA_BYTES, META, parse_json, parse_meta

COLLECTION = ".sigmf-collection"

_DESCRIPTIVE = ("radcom", "antenna", "capture_details", "signal", "spatial", "traceability")
"""Extensions that do not change what the samples mean."""


@dataclass(frozen=True)
class _Files:
    """A folder or an archive. `place` is how messages name it."""

    place: Path
    members: Mapping[str, Callable[[], bytes]]

    def find(self, name: str) -> str | None:
        """Letter case counts only where two names differ in nothing else."""
        name = plain_name(name)
        alike = (each for each in self.members if each.lower() == name.lower())
        return name if name in self.members else next(alike, None)

    def read(self, name: str) -> bytes:
        found = self.find(name)
        if found is None:
            packed = next(filter(None, (self.find(name + end) for end in (".gz", ".xz"))), None)
            advice = f"; unpack {packed} first" if packed else ""
            raise BadInput(f"{self.place / name}: no such file{advice}")
        return self.members[found]()

    def ending(self, suffix: str) -> list[str]:
        return sorted(name for name in self.members if name.lower().endswith(suffix))


def read_pair(meta: Path) -> Recording:
    return _recording(_folder(meta), meta.name)


def read_collection(path: Path) -> Recording:
    return _collection(_folder(path), path.name)


def read_archive(path: Path, chosen: str | None = None) -> Recording:
    """The recording called `chosen`, or else the archive's collection or only recording."""
    with open_archive(path, MAX_DATA_BYTES) as members:
        files = _Files(path, members)
        collections, metas = files.ending(COLLECTION), files.ending(META)
        if chosen is not None:
            return _recording(files, _named(files, "", chosen))
        if len(collections) == 1:
            return _collection(files, collections[0])
        if len(metas) == 1:
            return _recording(files, metas[0])
        if not metas:
            raise BadInput(f"{path}: this archive holds no SigMF recording (no {META} file)")
        names = [name[: -len(META)] for name in metas]
        raise BadInput(
            f"{path}: holds {len(names)} recordings ({', '.join(names[:10])}), and no single "
            f"collection of them. Name one, or one for each antenna, as {path / names[0]}"
        )


def _folder(beside: Path) -> _Files:
    def read(path: Path) -> bytes:
        with open_input(path, MAX_DATA_BYTES, "an IQ file") as file:
            return file.read()

    try:
        names = os.listdir(beside.parent)
    except OSError:
        names = [beside.name, beside.with_suffix(DATA).name]
    return _Files(beside.parent, {plain_name(n): partial(read, beside.parent / n) for n in names})


def _named(files: _Files, folder: str, stem: str) -> str:
    """The metadata of a recording that is known by its base name, in any folder of an archive."""
    name = plain_name(stem).removesuffix(META).removesuffix(DATA) + META
    base = posixpath.basename(name)
    near = files.find(posixpath.join(folder, name)) or files.find(posixpath.join(folder, base))
    anywhere = [each for each in files.members if posixpath.basename(each) == base]
    if not near and len(anywhere) > 1:
        raise BadInput(f"{files.place}: {stem} could be {' or '.join(anywhere[:10])}")
    return near or (anywhere[0] if anywhere else base)


def _collection(files: _Files, name: str) -> Recording:
    source = files.place / name
    top = parse_json(source, files.read(name))
    header = top.get("collection") if isinstance(top, dict) else None
    streams = header.get("core:streams") if isinstance(header, dict) else None
    if not isinstance(header, dict) or not isinstance(streams, list) or not streams:
        raise BadInput(f'{source}: a SigMF collection needs a "collection" with "core:streams"')
    _check_extensions(source, header)
    parts: list[Recording] = []
    edited = []
    for stream in streams:
        match stream:
            case {"name": str(stem)}:
                digest = stream.get("hash")
            case [str(stem), digest]:
                pass
            case _:
                raise BadInput(f"{source}: each of core:streams needs a name, got {stream!r:.60}")
        meta = _named(files, posixpath.dirname(name), stem)
        if files.find(meta) is None:
            raise BadInput(f"{source}: the collection lists {stem}, but {meta} is not beside it")
        if digest and str(digest).lower() != hashlib.sha512(files.read(meta)).hexdigest():
            edited.append(f"{source}: {meta} has changed since the collection was made.")
        parts.append(_recording(files, meta))
        if sum(part.samples.size for part in parts) > MAX_SAMPLES:
            break
    whole = side_by_side(source, parts)
    return whole._replace(warnings=(*whole.warnings, *edited))


def _recording(files: _Files, name: str) -> Recording:
    source = files.place / name
    meta = parse_meta(source, files.read(name))
    header = {key: value for key, value in meta["global"].items() if value is not None}
    _check_extensions(source, header)
    datatype = checked_datatype(header.get("core:datatype"), f"{source}: core:datatype")
    channels = _count(source, header, "core:num_channels", 1)
    captures = meta.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
        raise BadInput(f'{source}: "captures" must be a list of objects')

    data = _dataset(files, name, header)
    starts = [_count(source, each, "core:sample_start") for each in captures]
    offset = _count(source, header, "core:offset")
    if starts[0] >= offset:  # Some writers count from core:offset, and others from the file.
        starts = [start - offset for start in starts]
    if starts != sorted(starts):
        raise BadInput(f'{source}: "captures" must be in the order of core:sample_start')
    width = 2 * component(datatype).itemsize * channels
    chunks = _chunks(source, data, header, captures, [width * start for start in starts])

    tunings = {_tuning(source, each) for each, chunk in zip(captures, chunks, strict=True) if chunk}
    stated = sorted(tuning for tuning in tunings if tuning is not None)
    if stated and max(stated) - min(stated) > 1e-7 * abs(max(stated)):
        raise BadInput(
            f"{source}: its captures are at {len(stated)} frequencies, from {min(stated):.10g} to "
            f"{max(stated):.10g} Hz (core:frequency), and a channel belongs to one. Record one"
        )
    gain_db = header.get("radcom:rx_gain_db")
    index = _count(source, captures[0], "core:global_index", offset + starts[0]) - starts[0]
    return decode(source, b"".join(chunks), datatype, channels)._replace(
        rate_hz=float(header.get("core:sample_rate", 0)) or None,
        carrier_hz=stated[0] if stated else None,
        gain_db=float(gain_db) if isinstance(gain_db, int | float) and abs(gain_db) < 200 else None,
        first_index=index,
    )


def _dataset(files: _Files, name: str, header: dict[str, Any]) -> bytes:
    own, given = name[: -len(META)] + DATA, header.get("core:dataset")
    if given:
        base = posixpath.basename(plain_name(str(given)))
        other = posixpath.join(posixpath.dirname(name), base)
        # Packing renames a dataset, and some packers leave core:dataset as it was.
        own = own if files.find(own) and not files.find(other) else other
    if header.get("core:metadata_only") is True and not files.find(own):
        raise BadInput(f"{files.place / name}: comes without samples (core:metadata_only)")
    data, digest = files.read(own), header.get("core:sha512")
    if digest and str(digest).lower() != hashlib.sha512(data).hexdigest():
        raise BadInput(
            f"{files.place / own}: its hash is not the metadata's core:sha512; "
            "the file is damaged or cut"
        )
    return data


def _chunks(
    source: Path, data: bytes, header: dict[str, Any], captures: list[Any], starts: list[int]
) -> list[memoryview]:
    """Each capture's samples. `starts` are in bytes, and do not count headers."""
    body = memoryview(data)[: max(0, len(data) - _count(source, header, "core:trailing_bytes"))]
    chunks: list[memoryview] = []
    skipped = 0
    for capture, start, end in zip(captures, starts, [*starts[1:], len(data)], strict=True):
        skip = _count(source, capture, "core:header_bytes")
        skipped += skip
        first = start + skipped if chunks or skip else 0
        chunks.append(body[first : end + skipped])
    return chunks


def _count(source: Path, table: dict[str, Any], key: str, default: int = 0) -> int:
    value = table.get(key)
    if value is not None and (type(value) is not int or value < 0):
        raise BadInput(f"{source}: {key} must be a whole number, 0 or more, got {value!r:.60}")
    return default if value is None else value


def _tuning(source: Path, capture: dict[str, Any]) -> float | None:
    """Recorders that do not know the frequency write 0, or nothing."""
    value = capture.get("core:frequency")
    try:
        return float(value) if value and abs(float(value)) < 1e15 else None
    except (TypeError, ValueError, OverflowError):
        raise BadInput(f"{source}: core:frequency must be a number, got {value!r:.60}") from None


def _check_extensions(source: Path, header: dict[str, Any]) -> None:
    extensions = header.get("core:extensions")
    for each in extensions if isinstance(extensions, list) else ():
        needed = isinstance(each, dict) and each.get("optional") is False
        if needed and each.get("name") not in _DESCRIPTIVE:
            raise BadInput(
                f"{source}: needs the SigMF extension {each.get('name')!r:.60}, which is not "
                'supported. If it does not change the samples, mark it "optional": true'
            )

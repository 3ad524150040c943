"""Other tools' SigMF: a pair of files, a collection, or an archive of either.

The sigmf library's own reader takes one of an archive's recordings without a word, reads the
headers between captures as samples, and unpacks without a limit. So the files are found here.
"""

import hashlib
import itertools
import os
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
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

_DESCRIPTIVE = re.compile(
    "radcom|antenna|capture_details|signal|spatial|traceability|adsb|wifi|(ntia|scos)[-_].*"
)
"""Extensions that do not change what the samples mean."""


@dataclass(frozen=True)
class _Files:
    """A folder or an archive. `place` is how messages name it."""

    place: Path
    members: Mapping[str, Callable[[], bytes]]
    packed: bool = False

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
        files = _Files(path, members, packed=True)
        collections, metas = files.ending(COLLECTION), files.ending(META)
        if chosen is not None:
            return _recording(files, _named(files, "", chosen))
        if len(collections) == 1:
            return _collection(files, collections[0])
        if not metas:
            raise BadInput(f"{path}: this archive holds no SigMF recording (no {META} file)")
        first = _recording(files, metas[0])
        names = [name[: -len(META)] for name in metas]
        doubt = (
            f"{path}: holds {len(names)} recordings ({', '.join(names[:10])}), and only the first "
            f"is read. Name another, or one for each antenna, as {path / names[-1]}"
        )
        return first._replace(warnings=(*first.warnings, *[doubt] * (len(names) > 1)))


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
    parts: list[Recording] = []
    doubts = list(_unknown_extensions(source, header))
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
            doubts.append(f"{source}: {meta} has changed since the collection was made.")
        parts.append(_recording(files, meta))
        if sum(part.samples.size for part in parts) > MAX_SAMPLES:
            break
    whole = side_by_side(source, parts)
    return whole._replace(warnings=(*whole.warnings, *doubts))


def _recording(files: _Files, name: str) -> Recording:
    source = files.place / name
    meta = parse_meta(source, files.read(name))
    header = {key: value for key, value in meta["global"].items() if value is not None}
    doubts = list(_unknown_extensions(source, header))
    datatype = checked_datatype(header.get("core:datatype"), f"{source}: core:datatype")
    channels = _count(source, header, "core:num_channels", 1)
    captures = meta.get("captures") or [{}]
    if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
        raise BadInput(f'{source}: "captures" must be a list of objects')

    data = _dataset(files, name, header)

    def index(table: dict[str, Any], key: str, default: int = 0) -> int:
        """One that only describes the samples, and so need not stop them from being read."""
        try:
            return _count(source, table, key, default)
        except BadInput as error:
            doubts.append(f"{error}, so it is passed over.")
            return default

    ordered = sorted(captures, key=lambda each: index(each, "core:sample_start"))
    if ordered != captures:
        doubts.append(f"{source}: its captures are not in the order of core:sample_start.")
    starts = [index(each, "core:sample_start") for each in ordered]
    offset = index(header, "core:offset")
    if starts[0] >= offset:  # Some writers count from core:offset, and others from the file.
        starts = [start - offset for start in starts]
    width = 2 * component(datatype).itemsize * channels
    chunks = _chunks(source, data, header, ordered, [width * start for start in starts])
    found = decode(source, b"".join(chunks), datatype, channels)

    firsts = itertools.accumulate((len(chunk) // width for chunk in chunks), initial=0)
    tuned = [
        (first, hz)
        for first, chunk, each in zip(firsts, chunks, ordered, strict=False)
        if chunk and (hz := _tuning(source, each, doubts))
    ]
    retuned = any(abs(hz / tuned[0][1] - 1) > 1e-7 for _, hz in tuned)
    gain_db = header.get("radcom:rx_gain_db")
    first_index = index(ordered[0], "core:global_index", offset + starts[0]) - starts[0]
    return found._replace(
        rate_hz=float(header.get("core:sample_rate", 0)) or None,
        carrier_hz=tuned[0][1] if tuned and not retuned else None,
        gain_db=float(gain_db) if isinstance(gain_db, int | float) and abs(gain_db) < 200 else None,
        first_index=first_index,
        warnings=(*found.warnings, *list(dict.fromkeys(doubts))[:10]),
        retunes=tuple(tuned) if retuned else (),
    )


def _dataset(files: _Files, name: str, header: dict[str, Any]) -> bytes:
    own, given = name[: -len(META)] + DATA, header.get("core:dataset")
    if given:
        base = posixpath.basename(plain_name(str(given)))
        other = posixpath.join(posixpath.dirname(name), base)
        # Packing renames a dataset, and some packers leave core:dataset as it was.
        own = own if files.find(own) and not files.find(other) else other
    if (
        not files.find(own)
        and files.packed
        and len(files.ending(DATA)) == len(files.ending(META)) == 1
    ):
        own = files.ending(DATA)[0]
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


def _tuning(source: Path, capture: dict[str, Any], doubts: list[str]) -> float | None:
    """Recorders that do not know the frequency write 0, or nothing."""
    value = capture.get("core:frequency")
    try:
        return float(value) if value and abs(float(value)) < 1e15 else None
    except (TypeError, ValueError, OverflowError):
        doubts.append(
            f"{source}: core:frequency is {value!r:.60} and no number, so it is passed over."
        )
        return None


def _unknown_extensions(source: Path, header: dict[str, Any]) -> Iterator[str]:
    extensions = header.get("core:extensions")
    for each in extensions if isinstance(extensions, list) else ():
        needed = isinstance(each, dict) and each.get("optional") is False
        if needed and not _DESCRIPTIVE.fullmatch(str(each.get("name"))):
            yield (
                f"{source}: requires the SigMF extension {each.get('name')!r:.60}, which is not "
                "supported. The samples are read as if it did not change them."
            )

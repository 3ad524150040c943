"""A SigMF recording's two files, written directly: the sigmf library is slow to import."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.atomic import write_bytes, write_text
from hil._formats.files import check_size, check_version, open_input
from hil._types import Counts

FORMAT = 1
META, DATA = ".sigmf-meta", ".sigmf-data"
MAX_META_BYTES = 2**24
MAX_DATA_BYTES = 2**30


def write_pair(
    stem: Path,
    frames: NDArray[Any],
    datatype: str,
    sample_rate_hz: float,
    carrier_hz: float,
    fields: Mapping[str, object],
) -> None:
    """Write (samples, channels, ...) `frames` as SigMF. The metadata, last, marks it whole."""
    data = np.ascontiguousarray(frames).reshape(-1).view(np.uint8).data
    write_bytes(f"{stem}{DATA}", data)
    fields = {"core:sha512": hashlib.sha512(data).hexdigest(), **fields}
    write_meta(stem, frames.shape[1], datatype, sample_rate_hz, carrier_hz, fields)


def write_meta(
    stem: Path,
    channels: int,
    datatype: str,
    sample_rate_hz: float,
    carrier_hz: float,
    fields: Mapping[str, object],
) -> None:
    meta = {
        "global": {
            "core:datatype": datatype,
            "core:version": "1.2.0",
            "core:sample_rate": float(sample_rate_hz),
            "core:num_channels": channels,
            "core:recorder": "radcom-hil",
            "core:extensions": [{"name": "radcom", "version": "1.0.0", "optional": True}],
            "radcom:format": FORMAT,
            **fields,
        },
        "captures": [{"core:sample_start": 0, "core:frequency": float(carrier_hz)}],
        "annotations": [],
    }
    write_text(f"{stem}{META}", json.dumps(meta, indent=2) + "\n")


def read_meta(path: Path) -> dict[str, Any]:
    """A metadata file, with at least a `global` table."""
    with open_input(path, MAX_META_BYTES, "SigMF metadata") as file:
        return parse_meta(path, file.read())


def parse_json(path: Path, data: bytes) -> Any:
    check_size(path, len(data), MAX_META_BYTES, "SigMF metadata")
    try:
        # Accents from a Windows code page occur in descriptions, which nothing here depends on.
        return json.loads(data.decode(json.detect_encoding(data), "replace"), parse_float=_number)
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: not valid JSON: {error}") from None


def parse_meta(path: Path, data: bytes) -> dict[str, Any]:
    meta = parse_json(path, data)
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise BadInput(f'{path}: not SigMF metadata: it has no "global" object')
    check_version(path, meta["global"].get("radcom:format"), FORMAT)
    for name in ("core:num_channels", "core:sample_rate"):
        value = meta["global"].get(name)
        if value is not None and not (type(value) in (int, float) and 0 < value < 1e15):
            raise BadInput(f"{path}: {name} must be a number above 0, got {value!r:.60}")
    return meta


def _number(text: str) -> int | float:
    """Some tools write every number with a point, counts included."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def read_counts(stem: Path) -> Counts:
    """One of our own captures, as (channels, samples, 2), once its checksum is seen to hold."""
    header = read_meta(Path(f"{stem}{META}"))["global"]
    with open_input(Path(f"{stem}{DATA}"), MAX_DATA_BYTES, "a capture") as file:
        data = file.read()
    if hashlib.sha512(data).hexdigest() != header.get("core:sha512"):
        raise BadInput(f"{stem}{DATA}: the checksum does not match; the file is damaged or cut")
    channels = header.get("core:num_channels")
    fits = type(channels) is int and 0 < channels < 2**16 and len(data) % (4 * channels) == 0
    if header.get("core:datatype") != "ci16_le" or not fits:
        raise BadInput(f"{stem}{META}: the datatype or channel count does not fit the data")
    frames = np.frombuffer(data, "<i2").reshape(-1, channels, 2)
    return np.array(frames.transpose(1, 0, 2), dtype=np.int16, order="C")

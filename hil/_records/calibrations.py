"""Calibrations on disk: one JSON file for each radar radio, LO and pair of gains."""

import re
import tempfile
from pathlib import Path

import msgspec
from msgspec import UNSET, Struct, UnsetType

from hil._errors import BadInput
from hil._formats.atomic import unwritable
from hil._formats.documents import decode_document, write_document

FORMAT = 1
_MOST_BYTES = 2**20


class Calibration(Struct, kw_only=True):
    """Each radar channel's gain relative to the first, as [real, imaginary], and its setting.

    `offsets_ppm` are the comm radios' oscillators against the radar's. A radar on several chips
    also has its `leakage`, with a row for each RX channel, by which later LO phases are told.
    """

    format: int = FORMAT
    serials: dict[str, str]
    carrier_hz: int
    tx_gain_db: float
    rx_gain_db: float
    angle_deg: float
    rx: list[tuple[float, float]]
    tx: list[tuple[float, float]]
    offsets_ppm: dict[str, float]
    leakage: list[list[tuple[float, float]]] | UnsetType = UNSET


def check_folder(folder: Path) -> None:
    """Make the folder, and see that it takes a file, before anything is measured."""
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file, and calibrations go in a folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise unwritable(folder, error) from None


def save(calibration: Calibration, folder: Path) -> Path:
    """A new calibration replaces the one for the same radio, LO and gains."""
    serial = re.sub(r"[^0-9A-Za-z+]", "_", calibration.serials["radar"])[:120]
    gains = f"tx{calibration.tx_gain_db:+g}dB_rx{calibration.rx_gain_db:+g}dB"
    path = folder / f"{serial}_{calibration.carrier_hz}Hz_{gains}.json"
    write_document(path, calibration)
    return path


def read_all(folder: Path) -> list[Calibration]:
    """Every calibration in a folder, the newest first."""
    paths = sorted(folder.glob("*.json"), key=lambda path: -path.stat().st_mtime)
    return [_read(path) for path in paths]


def _read(path: Path) -> Calibration:
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise BadInput(f"{path} is too large to be a calibration")
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        calibration = decode_document(path, text, Calibration, FORMAT)
    except (msgspec.MsgspecError, UnicodeError) as error:
        raise BadInput(f"{path} is not a calibration: {error}") from None
    if (0, 0) in calibration.rx + calibration.tx:
        raise BadInput(f"{path} is not a calibration: a channel's gain is zero")
    shape = [len(calibration.tx)] * len(calibration.rx)
    if calibration.leakage is not UNSET and list(map(len, calibration.leakage)) != shape:
        raise BadInput(f"{path} is not a calibration: its leakage does not fit its channels")
    return calibration

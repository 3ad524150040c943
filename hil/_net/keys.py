"""CURVE keys: one file for the side that listens, and one for the side that dials."""

import os
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import zmq
from msgspec import Meta, Struct
from zmq.utils import z85

from hil._errors import BadInput

LISTENER_FILE = "coordinator.key"
DIALER_FILE = "node.key"

_Key = Annotated[bytes, Meta(min_length=32, max_length=32)]


class Keys(Struct, frozen=True, forbid_unknown_fields=True):
    """One side's secret key, and the only public key that it accepts from the other."""

    format: Literal[1]
    secret: _Key
    peer: _Key

    def __repr__(self) -> str:
        return "Keys(...)"


def write_keys(folder: Path) -> list[Path]:
    """Make a new pair of files that only their owner can read."""
    paths = [folder / LISTENER_FILE, folder / DIALER_FILE]
    for path in paths:
        if os.path.lexists(path):
            raise BadInput(f"{path} exists, and keys are never overwritten; name another folder")
    (public, secret), (other_public, other_secret) = zmq.curve_keypair(), zmq.curve_keypair()
    made = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for path, pair in zip(paths, [(secret, other_public), (other_secret, public)], strict=True):
            own, peer = (z85.decode(key) for key in pair)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                made.append(path)
                file.write(msgspec.json.encode(Keys(1, own, peer)) + b"\n")
    except OSError as error:
        for path in made:
            path.unlink()
        raise BadInput(f"cannot write keys to {folder}: {error.strerror}") from None
    return paths


def read_keys(folder: str | None, name: str) -> Keys | None:
    """The file `name` in the folder of `network.keys`, or None where that is not set."""
    if folder is None:
        return None
    path = Path(folder, name)
    try:
        with path.open("rb") as file:
            mode, text = os.fstat(file.fileno()).st_mode, file.read(4096)
        keys = msgspec.json.decode(text, type=Keys)
    except OSError as error:
        raise BadInput(
            f"network.keys: cannot read {path}: {error.strerror}; "
            "make the keys with `hil keys` and copy them to this host"
        ) from None
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise BadInput(f"network.keys: {path} is not a key made by `hil keys`") from None
    if os.name == "posix" and mode & 0o077:
        raise BadInput(f"network.keys: other users can open {path}; run: chmod 600 '{path}'")
    return keys

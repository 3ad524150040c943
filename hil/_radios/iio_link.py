"""The connection to one IIO radio, and what its errors mean."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hil._errors import NodeFailure
from hil._radios.iio_libraries import require_libraries

TIMEOUT_MS = 5000

_EXPLICIT = re.compile(
    r"ip:(\w[\w.:%-]*|::\w[\w.:%]*|\[[\w.:%]{2,}\](:\d+)?)|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:",
    re.ASCII,
)
_LINK = "the link stalled or dropped; check the cable and the power"
_CAUSES = {
    errno.EINVAL: "the radio refused the value",
    errno.EBUSY: "another program is using the radio; stop it, or power-cycle the radio",
    errno.ENOMEM: "the radio has no memory for a buffer this long",
    errno.ETIMEDOUT: "the radio timed out; check the address, the cable and the power",
    errno.ECONNREFUSED: "the connection was refused; check the address, or power-cycle the radio",
    errno.EHOSTUNREACH: "no route leads there; check the address and this host's network",
    errno.ENETUNREACH: "no route leads there; check the address and this host's network",
    errno.EACCES: "permission was denied; for USB, install the Pluto's udev rule",
    errno.EPIPE: _LINK,
    errno.ECONNRESET: _LINK,
}
_ANSWERS = (errno.EINVAL, errno.EBUSY, errno.ENOMEM, errno.ENOENT, errno.EACCES, errno.EOPNOTSUPP)


class Mismatch(Exception):
    """The radio answers, but is not or does not do what was asked."""


@contextmanager
def attempt(uri: str, action: str) -> Iterator[None]:
    """Turn whatever goes wrong into `NodeFailure`. pyadi-iio raises bare `Exception`."""
    try:
        yield
    except NodeFailure:
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, OSError) and error.errno in _CAUSES:
            cause = f"{_CAUSES[error.errno]} ({error.strerror})"
        raise NodeFailure(f"{uri}: cannot {action}: {cause}") from error


def breaks_link(error: BaseException | None) -> bool:
    """Whether an answer may be outstanding, so that later ones cannot be trusted."""
    return isinstance(error, OSError) and error.errno not in _ANSWERS


def connect(uri: str, model: str = "") -> Any:
    """An `iio.Context`. pyadi-iio's own would hide the cause of a failure, and swallow Ctrl-C."""
    if not _EXPLICIT.fullmatch(uri):
        raise NodeFailure(
            f"{uri!r} is not the URI of one radio. Write ip:ADDRESS or usb:BUS.DEVICE.PORT in "
            "full; radios are never searched for"
        )
    require_libraries(model)
    import iio

    with attempt(uri, "reach the radio"):
        return iio.Context(uri)


def serial_of(context: Any, uri: str) -> str:
    """Some boards report none, and are then known by their address."""
    return str(context.attrs.get("hw_serial", "")).strip() or uri

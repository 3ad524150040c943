"""Reaching a board, and silencing it."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._errors import NodeFailure
from hil._radios.ad9361.libraries import require_libraries

TIMEOUT_MS = 5000

_EXPLICIT = re.compile(
    r"ip:(\w[\w.:%-]*|::\w[\w.:%]*|\[[\w.:%]{2,}\](:\d+)?)|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:",
    re.ASCII,
)
DROPPED = "the link stalled or dropped; check the cable and the power"
_CAUSES = {
    errno.EINVAL: "the radio refused the value",
    errno.EBUSY: "another program is using the radio; stop it, or power-cycle the radio",
    errno.ENOMEM: "the radio has no memory for a buffer this long",
    errno.ETIMEDOUT: "the radio timed out; check the address, the cable and the power",
    errno.ECONNREFUSED: "the connection was refused; check the address, or power-cycle the radio",
    errno.EHOSTUNREACH: "no route leads there; check the address and this host's network",
    errno.ENETUNREACH: "no route leads there; check the address and this host's network",
    errno.EACCES: "permission was denied; for USB, install the Pluto's udev rule",
    errno.EPIPE: DROPPED,
    errno.ECONNRESET: DROPPED,
}
_ANSWERS = (errno.EINVAL, errno.EBUSY, errno.ENOMEM, errno.ENOENT, errno.EACCES, errno.EOPNOTSUPP)


class Mismatch(Exception):
    """The radio answers, but is not or does not do what was asked."""


class Misuse(Mismatch):
    """A call that does not fit, or came too late. It has changed nothing."""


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


def connect(uri: str, model: str = "", action: str = "reach the radio") -> Any:
    """An `iio.Context`. pyadi-iio's own would hide the cause of a failure, and swallow Ctrl-C."""
    if not _EXPLICIT.fullmatch(uri):
        raise NodeFailure(
            f"{uri!r} is not the URI of one radio. Write ip:ADDRESS or usb:BUS.DEVICE.PORT in "
            "full; radios are never searched for"
        )
    require_libraries(model)
    import iio

    with attempt(uri, action):
        return iio.Context(uri)


def destroy(thing: Any, handle: str = "_context") -> None:
    """Close a context or a buffer now, which pylibiio offers only as a finaliser.

    A traceback could keep either alive and the radio busy: USB allows one context at a time. A
    buffer must go before its context, and nothing of either may be used afterwards.
    """
    if thing is not None:
        try:
            thing.__del__()
        finally:
            setattr(thing, handle, None)


@contextmanager
def connected(uri: str, action: str) -> Iterator[Any]:
    """A context for one action, whose failures are named."""
    context = connect(uri, action=action)
    try:
        with attempt(uri, action):
            yield context
    finally:
        destroy(context)


def serial_of(context: Any, uri: str) -> str:
    """Some boards report none, or a filler, and are then known by their address."""
    serial = str(context.attrs.get("hw_serial", "")).strip()
    return serial if serial.lower().strip("0f") else uri


def chips_of(context: Any) -> list[Any]:
    """The control device of each AD9361. A unit still answers when its chip has not started."""
    chips = [device for device in context.devices if (device.name or "").startswith("ad9361-phy")]
    if not chips:
        raise Mismatch(
            "it answers but lists no AD9361, so the chip did not start or this is another kind of "
            "device. A Pluto that is set to an external reference needs 40 MHz before it boots"
        )
    return chips


def silence(context: Any, power_down: bool) -> None:
    """Take each step even if an earlier one is refused, and read each back.

    The DAC falls back to its tone generators when a buffer goes, so those are zeroed too. Powering
    the TX LO down ends its leakage, but loses its phase.
    """
    chips = chips_of(context)
    cores = [d for d in context.devices if (d.name or "").startswith("cf-ad9361-dds-core")]
    steps = [(gain, MIN_TX_GAIN_DB) for gain in _outputs(chips, "voltage", "hardwaregain")]
    steps += [(scale, 0) for scale in _outputs(cores, "altvoltage", "scale")]
    steps += [(chip.debug_attrs["loopback"], 0) for chip in chips if "loopback" in chip.debug_attrs]
    if power_down:
        steps += [(switch, 1) for switch in _outputs(chips, "altvoltage1", "powerdown")]
    errors: list[Exception] = []
    for attribute, value in steps:
        try:
            attribute.value = str(value)
            if float((found := attribute.value).split()[0]) != value:
                errors.append(Mismatch(f"{attribute.name} reads {found} after {value} was set"))
        except OSError as error:
            if breaks_link(error):
                raise
            errors.append(Mismatch(f"{attribute.name} = {value} was refused ({error.strerror})"))
    if errors:
        raise errors[0]


def _outputs(devices: list[Any], prefix: str, name: str) -> list[Any]:
    return [
        channel.attrs[name]
        for device in devices
        for channel in device.channels
        if channel.output and channel.id.startswith(prefix) and name in channel.attrs
    ]

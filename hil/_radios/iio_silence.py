"""Silences every AD9361 of an IIO context, whatever its model and whatever state it is in."""

from typing import Any

from firmware_configs._profiles import MIN_TX_GAIN_DB
from hil._radios.iio_link import Mismatch, breaks_link


def silence(context: Any, power_down: bool) -> None:
    """Take each step even if an earlier one is refused, and read each back.

    The DAC falls back to its tone generators when a buffer goes, so those are zeroed too. Powering
    the TX LO down ends its leakage, but loses its phase.
    """
    devices = [device for device in context.devices if device.name]
    chips = [device for device in devices if device.name.startswith("ad9361-phy")]
    cores = [device for device in devices if device.name.startswith("cf-ad9361-dds-core")]
    if not chips:
        raise Mismatch("it has no AD9361")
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

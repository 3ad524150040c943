"""A Pluto's TDD engine, which gates both DMAs and keeps whatever another program left in it."""

from collections.abc import Callable
from typing import Any

from hil._radios.ad9361.link import Mismatch

_DEVICE = "iio-axi-tdd-0"
_RX, _TX = "channel1", "channel2"


def reset(context: Any, samples_pass: Callable[[], bool]) -> None:
    """Stop an engine that has been used, with both gates open.

    RX runs while its line is high. TX's line starts the DMA in some FPGA images, and holds it in
    reset in others, so both levels are tried.
    """
    engine = context.find_device(_DEVICE)
    if engine is None:
        return
    lines = {channel.id: channel.attrs for channel in engine.channels if channel.output}
    if not {_RX, _TX} <= lines.keys():
        return
    switches = [engine.attrs["enable"], *(line["enable"] for line in lines.values())]
    if not any(int(switch.value) for switch in switches) and int(lines[_RX]["polarity"].value):
        return
    for switch in switches:
        switch.value = "0"
    lines[_RX]["polarity"].value = "1"
    for level in ("1", "0"):
        lines[_TX]["polarity"].value = level
        for running in ("1", "0"):  # The engine takes its polarities when it starts.
            engine.attrs["enable"].value = running
        if samples_pass():
            return
    raise Mismatch("another program left its TDD engine set, and no samples pass; power-cycle it")

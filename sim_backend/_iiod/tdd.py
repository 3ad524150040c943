"""A Pluto's TDD engine, as far as it stops the DMAs. Its times are stored, and align nothing."""

from collections.abc import Callable
from functools import partial

from sim_backend._iiod.context import Attribute, Attributes, Channel, Device
from sim_backend._iiod.refusal import flag, number

_RX, _TX = 1, 2
_SWITCHES = ("sync_external", "sync_internal", "sync_reset")
_TIMES = ("frame_length", "startup_delay", "internal_sync_period")


class Tdd:
    """The TDD engine. `tx_idle`, the level of TX's line that passes samples, differs by image."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed
        self._running = self._triggered = False
        self.boot(tx_idle=True)

    def boot(self, tx_idle: bool) -> None:
        self.tx_idle = tx_idle
        self._wanted = {"enable": [False] * 3, "polarity": [False, True, tx_idle]}
        self._latch()

    @property
    def receiving(self) -> bool:
        return self._passes(_RX, True)

    @property
    def sending(self) -> bool:
        return self._passes(_TX, self.tx_idle)

    def device(self) -> Device:
        def switch(name: str, line: int) -> Attribute:
            return Attribute(lambda: int(self._wanted[name][line]), partial(self._set, name, line))

        lines = [
            Channel(
                f"channel{k}",
                "OUTPUT",
                {name: switch(name, k) for name in self._wanted} | _times("on", "off"),
            )
            for k in range(3)
        ]
        attributes = {
            "enable": Attribute(lambda: int(self._running), self._enable),
            "sync_soft": Attribute(lambda: 0, self._trigger),
            "state": Attribute(lambda: 3 if self._triggered else int(self._running)),
            **{name: _stored() for name in ("burst_count", *_SWITCHES)},
        }
        return Device("iio-axi-tdd-0", lines, attributes | _times(*_TIMES))

    def _passes(self, line: int, level: bool) -> bool:
        pulsing = self._triggered and self._latched["enable"][line]
        return pulsing or self._latched["polarity"][line] == level

    def _set(self, name: str, line: int, text: str) -> None:
        self._wanted[name][line] = flag(text)

    def _enable(self, text: str) -> None:
        """Start or stop. The lines' settings are taken at the start; levels outlast the stop."""
        was_running, self._running, self._triggered = self._running, flag(text), False
        if self._running and not was_running:
            self._latch()
        self._changed()

    def _trigger(self, text: str) -> None:
        self._triggered |= flag(text) and self._running
        self._changed()

    def _latch(self) -> None:
        self._latched = {name: list(values) for name, values in self._wanted.items()}


def _times(*names: str) -> Attributes:
    return {f"{name}_{unit}": _stored() for name in names for unit in ("ms", "raw")}


def _stored() -> Attribute:
    kept = ["0"]

    def write(text: str) -> None:
        number(text, 0)
        kept[0] = text

    return Attribute(lambda: kept[0], write)

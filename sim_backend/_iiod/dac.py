"""The transmit path: a buffer or the tone generators, through the chips, onto the medium."""

import numpy as np
from numpy.typing import NDArray

from firmware_configs._profiles import ADC_FULL_SCALE
from sim_backend._iiod import dds
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import EBUSY, Refused
from sim_backend._medium import Medium
from sim_backend._radio import SimulatedRadio

_ECHO_SAMPLES = 4096


def skew(chips: list[Chip]) -> int:
    """The samples by which a second chip lags the first, until multichip sync aligns them."""
    if len(chips) == 1:
        return 0
    if all(chip.synchronised and chip.rate_hz == chips[0].rate_hz for chip in chips):
        return 0
    return 1 + chips[1].radio.state.rx_lo[1].retunes % 3


class Dac(Dma):
    """`words` is what the DACs repeat: (channels, n, 2), at 12 bits."""

    def __init__(self, medium: Medium, radio: SimulatedRadio, chips: list[Chip]) -> None:
        super().__init__(radio.channels)
        self._medium, self._radio, self._chips = medium, radio, chips
        boot_scale = 0.0 if radio.spec.model.startswith("pluto") else 0.25
        self.cores = [dds.Core(chip.channels, boot_scale) for chip in chips]
        self.words = np.zeros((radio.channels, 1, 2), np.int16)
        self._buffer: NDArray[np.int16] | None = None
        self._sent: object = None
        self._pushes = 0
        self.refresh()

    def open(self, owner: object, samples: int, mask: int, cyclic: bool) -> None:
        super().open(owner, samples, mask, cyclic)
        self._select("buffer")

    def close(self, owner: object) -> None:
        super().close(owner)
        self._buffer = None
        self._select("dds")

    def expect(self, owner: object, size: int) -> None:
        """Refuse a push of `size` bytes before they are sent."""
        opened = self.held_by(owner)
        if size % opened.sample_bytes or not 0 < size <= opened.samples * opened.sample_bytes:
            raise Refused
        if self._buffer is not None:
            raise Refused(EBUSY)

    def push(self, owner: object, data: bytes) -> None:
        """A buffer that is not cyclic has played out before any capture can start."""
        opened = self.held_by(owner)
        given = np.frombuffer(data, "<i2").reshape(-1, len(opened.rails))
        if not opened.cyclic:
            self._medium.settle(len(given) * self.factor / self._radio.state.sample_rate_hz)
            return
        rails = np.zeros((len(given), 2 * self._radio.channels), np.int16)
        rails[:, opened.rails] = given
        self._buffer = rails.reshape(len(given), -1, 2).swapaxes(0, 1).repeat(self.factor, axis=1)
        self._pushes += 1
        self.refresh()

    def refresh(self) -> None:
        """Put the output on the medium. That draws a new start, so only if it has changed."""
        self._radio.power_tx(any(chip.transmitting for chip in self._chips))
        feeds = [self._feed(core, chip) for core, chip in zip(self.cores, self._chips, strict=True)]
        sending = (feeds, skew(self._chips) if any(feeds) else 0)
        if sending == self._sent:
            return
        self._sent = sending
        self.words = self._words(feeds)
        lagging = self.words.astype(np.float32, order="C")
        lagging[2:] = np.roll(lagging[2:], sending[1], axis=1)
        self._radio.play(lagging.view(np.complex64)[..., 0] / ADC_FULL_SCALE)

    def _select(self, source: str) -> None:
        for core in self.cores:
            core.source = source
        self.refresh()

    def _feed(self, core: dds.Core, chip: Chip) -> tuple[object, ...]:
        """What a chip is sending, in a form that compares; empty for nothing."""
        if not chip.transmitting and chip.loopback != 1:
            return ()
        if chip.loopback == 2:
            return ("echo",)
        if core.source == "buffer" and self._buffer is not None:
            return ("buffer", self._pushes)
        return ("dds", core.sounding) if core.sounding else ()

    def _words(self, feeds: list[tuple[object, ...]]) -> NDArray[np.int16]:
        count = max(core.period for core in self.cores)
        if ("echo",) in feeds:
            count = max(count, _ECHO_SAMPLES)
        if self._buffer is not None:
            count = self._buffer.shape[1]
        words = np.zeros((self._radio.channels, count, 2), np.int16)
        for core, feed in zip(self.cores, feeds, strict=True):
            match feed:
                case ("buffer", _) if self._buffer is not None:
                    words[core.channels] = self._buffer[core.channels] >> 4
                case ("dds", _):
                    words[core.channels] = core.rails(count) >> 4
                case ("echo",):
                    heard = self._radio.capture(_ECHO_SAMPLES)[core.channels]
                    words[core.channels] = heard[:, np.arange(count) % _ECHO_SAMPLES]
        return words

"""The transmit path: a buffer or the tone generators, through the chips, onto the medium."""

import threading

import numpy as np
from numpy.typing import NDArray

from firmware_configs._profiles import ADC_FULL_SCALE
from sim_backend._draws import Complex
from sim_backend._iiod import dds
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import EBUSY, Refused
from sim_backend._iiod.tdd import Tdd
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
    """A board's TX path. `words`, (channels, n, 2) at 12 bits, repeat or are the last block."""

    def __init__(
        self,
        medium: Medium,
        radio: SimulatedRadio,
        chips: list[Chip],
        tdd: Tdd,
        lock: threading.RLock,
    ) -> None:
        super().__init__(radio, lock)
        self._medium, self._chips, self._tdd = medium, chips, tdd
        boot_scale = 0.0 if radio.spec.model.startswith("pluto") else 0.25
        self.cores = [dds.Core(chip.channels, boot_scale) for chip in chips]
        self.words = np.zeros((radio.channels, 1, 2), np.int16)
        self._buffer: NDArray[np.int16] | None = None
        self._sent: object = None
        self._streaming = self._fed = self._unfed = False
        self.refresh()

    @property
    def gap(self) -> bool:
        """A stream also underflows until its first block comes."""
        return self._unfed or self._radio.underflowed

    @gap.setter
    def gap(self, latched: bool) -> None:
        self._unfed = self._radio.underflowed = latched

    def expect(self, owner: object, size: int) -> None:
        """Refuse a push of `size` bytes before they are sent."""
        self.transfer(owner, size)
        if self._buffer is not None:
            raise Refused(EBUSY)

    def push(self, owner: object, data: bytes) -> None:
        asked = self.held_by(owner)
        assert self.opened is not None
        given = np.frombuffer(data, "<i2").reshape(-1, len(asked.rails))
        count = len(given) if asked.cyclic else self.opened.samples
        block = _by_channel(given, asked.rails, self._radio.channels, count)
        if self.factor > 1:
            block = block.repeat(self.factor, axis=1)
        if asked.cyclic:
            self._buffer = block
            self.refresh()
        elif self._streaming:
            self._unfed |= not self._fed
            self._fed, self.words = True, block >> 4
            for core, chip in zip(self.cores, self._chips, strict=True):
                if core.source != "buffer" or not chip.converting:
                    self.words[core.channels] = 0
            self._send(self._samples())
        else:
            self._medium.settle(block.shape[1] / self._radio.state.sample_rate_hz)

    def refresh(self) -> None:
        """Put the output on the medium. That draws a new start, so only if it has changed."""
        self._radio.power_tx(any(chip.transmitting for chip in self._chips))
        opened = self.opened
        chosen = self._tdd.sending and any(core.source == "buffer" for core in self.cores)
        if opened and not opened.cyclic and chosen:
            if self._changes_to(("stream", self._buffers)):
                self._radio.start_sending(opened.samples * self.factor, max(self.blocks - 1, 1))
                self._streaming, self._fed = True, False
            return
        feeds = [self._feed(core, chip) for core, chip in zip(self.cores, self._chips, strict=True)]
        if self._changes_to((feeds, skew(self._chips) if any(feeds) else 0)):
            if self._streaming:
                self._radio.stop_sending()
            self._streaming, self.words = False, self._words(feeds)
            self._radio.play(self._samples())

    def _send(self, samples: Complex) -> None:
        """Queue a block, which is lost if another client ends the stream while it waits."""
        stream = self._sent
        try:
            with self._waiting():
                self._radio.send(samples)
        except RuntimeError:
            if self._sent is stream:
                raise

    def _changes_to(self, sending: object) -> bool:
        if changes := sending != self._sent:
            self._sent = sending
        return changes

    def _samples(self) -> Complex:
        rails = self.words.astype(np.float32, order="C")
        rails *= 1 / ADC_FULL_SCALE
        if lag := skew(self._chips):
            rails[2:] = np.roll(rails[2:], lag, axis=1)
        return rails.view(np.complex64)[..., 0]

    def _renew(self) -> None:
        super()._renew()
        self._buffer = None
        for core in self.cores:
            core.source = "buffer" if self.opened else "dds"
        self.refresh()

    def _feed(self, core: dds.Core, chip: Chip) -> tuple[object, ...]:
        """What a chip is sending, in a form that compares; empty for nothing."""
        if not chip.converting:
            return ()
        if chip.loopback == 2:
            return ("echo",)
        if core.source == "buffer" and self._buffer is not None and self._tdd.sending:
            return ("buffer", self._buffers)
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


def _by_channel(
    given: NDArray[np.int16], rails: list[int], channels: int, count: int
) -> NDArray[np.int16]:
    """(channels, count, 2) from interleaved rails. What was not given is zero."""
    if given.shape != (count, 2 * channels):
        whole = np.zeros((count, 2 * channels), "<i2")
        whole[: len(given), rails] = given
        given = whole
    return np.ascontiguousarray(given.view("<i4").T).view("<i2").reshape(channels, count, 2)

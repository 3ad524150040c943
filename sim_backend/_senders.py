"""What a node puts on the air: from one chip, or from a stack's chips as one."""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property, partial

import numpy as np

from sim_backend._draws import Complex, Real, phasors
from sim_backend._frames import AT_ONCE, TxSignal, spectra
from sim_backend._phase_noise import PhaseTimeline
from sim_backend._ports import Ports, ports
from sim_backend._state import RadioState

_KEPT = 48
"""Groups of frames: enough for two nodes, as heard by receivers that are two blocks apart."""


class Sender(TxSignal):
    """One chip's channels. Sample `origin` of its clock is the source's first, `delay_s` late.

    Its LO's phase is put on after the channel, by whoever listens. It is silent until `from_s`.
    """

    def __init__(self, *chips: Ports) -> None:
        self._chips, self.chip, state = chips, chips[0], chips[0].state
        self.antennas = [antenna for chip in chips for antenna in chip.antennas]
        self.gains: Complex = np.concatenate([chip.gains for chip in chips])
        self.memory_s = max(chip.memory_s for chip in chips)
        self.oscillator = self.chip.oscillator
        self.drift_hz = state.hardware.lo_drift_hz["tx"]
        self.period = (state.blocks or state.waveform).period
        self.origin = 0 if state.blocks else state.tx_start
        self.delay_s = _delay_s(state)
        self.from_s = None if self.period == 1 else state.uploaded_s

    def read(self, start: int, stop: int) -> Complex:
        state = self.chip.state
        return (state.blocks or state.waveform).read(self.chip.channels, start, stop)

    def filters(self, frequencies: Real) -> Complex:
        return self.chip.filters(frequencies * self.chip.state.sample_rate_hz)


class SpectrumStore:
    """The frames that stacks have lately sent, which every receiving board asks for in turn."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Real] = {}
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Real]) -> Real:
        with self._lock:
            self._kept[key] = made = self._kept.pop(key) if key in self._kept else make()
            if len(self._kept) > _KEPT:
                del self._kept[next(iter(self._kept))]
            return made


class StackSender(Sender):
    """Chips on one crystal and carrier. Each one's start, delay and LO phase are put on here.

    What is left is common to them all, so a receiver adds them up before its inverse transforms.
    """

    shared = True

    def __init__(self, chips: list[Ports], phases: PhaseTimeline, store: SpectrumStore) -> None:
        super().__init__(*chips)
        self._phases, self._store = phases, store
        self.oscillator = self.oscillator[0], "", 0
        self.drift_hz, self.period, self.origin, self.delay_s, self.from_s = 0.0, None, 0, 0.0, None
        self._lags = [_delay_s(chip.state) * chip.state.true_rate_hz for chip in chips]

    def read(self, start: int, stop: int) -> Complex:
        rows = []
        for chip, lag in zip(self._chips, self._lags, strict=True):
            state, first, count = chip.state, start - round(lag), stop - start
            if state.blocks:
                sent = state.blocks.read(chip.channels, first, first + count)
            else:
                offset = first - state.tx_start
                sent = state.waveform.read(chip.channels, offset, offset + count)
                if state.waveform.period > 1:
                    sent[:, : max(int(state.samples_at(state.uploaded_s)) - first, 0)] = 0
            from_s, to_s = (state.times_s(first + lag + k) for k in (0, count))
            ends = chip.oscillator, self.oscillator
            phase = self._phases.between(*ends, state.sample_rate_hz, from_s, to_s, count)
            drift = 2 * np.pi * state.hardware.lo_drift_hz["tx"]
            step = drift * (to_s - from_s) / count
            phase += drift * from_s % (2 * np.pi) + step * np.arange(count, dtype=np.float32)
            sent *= phasors(phase)
            rows.append(sent)
        return np.concatenate(rows)

    def filters(self, frequencies: Real) -> Complex:
        return np.concatenate(
            [
                chip.filters(frequencies * chip.state.sample_rate_hz)
                * phasors(2 * np.pi * (round(lag) - lag) * frequencies)
                for chip, lag in zip(self._chips, self._lags, strict=True)
            ]
        )

    def frames(self, size: int, margin: int, start: int, stop: int) -> tuple[int, Iterable[Real]]:
        """The frames, at fixed samples of the clock, so that all receivers can have the same."""
        hop = size - 2 * margin
        if stop - start < AT_ONCE * hop:
            return super().frames(size, margin, start, stop)
        first, end = start // hop, -(-stop // hop)
        filters = self.planar_filters(size)

        def group(frame: int) -> Real:
            span = frame * hop - margin, (frame + AT_ONCE) * hop + margin
            key = self._settings, size, span, *self._content(*span)
            made = self._store.get(key, lambda: spectra(self.read(*span), filters, hop))
            return made[max(first - frame, 0) : end - frame]

        return first * hop, map(group, range(first - first % AT_ONCE, end, AT_ONCE))

    def planar_filters(self, size: int) -> Real:
        return self._store.get((self._settings, size), partial(super().planar_filters, size))

    @cached_property
    def _settings(self) -> Hashable:
        return tuple(
            (chip.oscillator, *chip.channels, chip.state.sample_rate_hz, chip.corners_hz, lag)
            for chip, lag in zip(self._chips, self._lags, strict=True)
        )

    def _content(self, start: int, stop: int) -> Iterator[Hashable]:
        """What tells these samples from any others. Each buffer and stream has its own waveform."""
        for chip, lag in zip(self._chips, self._lags, strict=True):
            state, late = chip.state, round(lag)
            yield state.waveform, state.blocks and state.blocks.starts(start - late, stop - late)


def senders(
    boards: list[RadioState], node: str, phases: PhaseTimeline, store: SpectrumStore
) -> list[Sender]:
    """The chips of a node that radiate. A stack's go together, unless all only leak their LOs.

    A lone stream is taken likewise where a stack may hear it, to transform it only once.
    """
    groups: dict[Hashable, list[Ports]] = {}
    for state in boards:
        for chip in ports(state, "tx", node) if state.radiating else ():
            common = state.hardware.clock, state.sample_rate_hz, chip.tuned_hz
            key = common if state.hardware.untriggered else chip.oscillator
            groups.setdefault(key, []).append(chip)
    stacked = any(state.hardware.untriggered for state in boards)
    found: list[Sender] = []
    for chips in groups.values():
        periods = {(chip.state.blocks or chip.state.waveform).period for chip in chips}
        if periods != {1} and (len(chips) > 1 or (stacked and periods == {None})):
            found.append(StackSender(chips, phases, store))
        else:
            found += map(Sender, chips)
    return found


def _delay_s(state: RadioState) -> float:
    return state.hardware.tx_delay_s + state.clock_phase_s

"""What one board hears of the others over a span of its samples."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from itertools import pairwise

import numpy as np

from hil._kernels import kernel
from sim_backend._draws import Complex, Real, Reals, phasors, stream
from sim_backend._frames import Cycles, Frames, Motion
from sim_backend._phase_noise import PhaseNoise, PhaseTimeline
from sim_backend._ports import Ports
from sim_backend._rig import Rig
from sim_backend._scene import LINKS, DopplerPath
from sim_backend._senders import Sender
from sim_backend._state import RadioState

_CHUNK = 16384
"""Samples of a plain link that are computed at once. Its channel holds still for this long."""
_KNOT = 64
"""Samples between the points at which a carrier's phase is worked out in full."""
_LINE = (2 * np.pi * np.array([np.ones(_KNOT), np.arange(_KNOT) / _KNOT])).astype(np.float32)
_LO_STEP_HZ = 4.0
"""Filters are taken at LOs rounded to this, and so reused. That errs by -90 dB at 2 µs of delay."""
_TURN_RAD = 1.0
"""A generous guess of how far the fastest part of a path turns in its `straight_s`."""


class RxSpan:
    """One span at a receiver: `total` sums (channels, count) in sqrt(mW), from sample `first`."""

    def __init__(
        self, rig: Rig, state: RadioState, first: int, count: int, noise: PhaseNoise | PhaseTimeline
    ) -> None:
        _keep_freed_memory()
        self._rig, self._noise = rig, noise
        self.state, self.first, self.count = state, first, count
        self.total = np.zeros((len(state.spec.rx), count), np.complex64)
        self._began_s = self.times_s(0)
        self._knots_s: dict[tuple[int, int], Real] = {}

    def times_s(self, samples: Reals) -> Reals:
        """When samples of this span are taken."""
        return self.state.times_s(self.first + samples) + self.state.rx_edge_s

    def carrier(self, turns: Callable[[Real], Real], start: int, stop: int) -> Real:
        """Radians at samples start to stop, of a phase that is a smooth function of time."""
        if (start, stop) not in self._knots_s:
            self._knots_s[start, stop] = self.times_s(np.arange(start, stop + _KNOT, 1.0 * _KNOT))
        knots = turns(self._knots_s[start, stop])
        lines = np.empty((len(knots) - 1, 2), np.float32)
        lines[:, 0], lines[:, 1] = (knots - np.rint(knots))[:-1], knots[1:] - knots[:-1]
        phase: Real = lines @ _LINE
        return phase.ravel()[: stop - start]

    def add(self, link: str, paths: list[DopplerPath], tx: Sender, rx: Ports) -> None:
        """Add what one sender sends over one link."""
        rig, sender, state, noise = self._rig, tx.chip.state, self.state, self._noise
        apart_hz = abs(tx.chip.lo_hz(self._began_s) - rx.lo_hz(self._began_s))
        if apart_hz > (sender.sample_rate_hz + state.sample_rate_hz) / 2:
            return
        delay_s = tx.delay_s + (0.0 if state.hardware.untriggered else state.hardware.rx_delay_s)
        delay_s += rig.faults.path_delay_s * _path_share(rig.seed, link)
        receiver, node = LINKS[link]
        gains = np.outer(rx.gains, tx.gains) * (rig.rx_unit[receiver] / rig.tx_unit[node])
        steady = not (rig.faults.drift_ppm_s or rig.faults.lo_drift_deg_s)
        plain = steady and tx.chip.flat and rx.flat and sender.blocks is None
        for path in paths:
            if plain and isinstance(noise, PhaseNoise) and not (path.memory_s or path.shift_hz):
                self._add_plain(path, tx.chip, rx, gains, delay_s, noise)
            else:
                self._add_filtered(path, tx, rx, gains, delay_s)

    def _add_plain(
        self,
        path: DopplerPath,
        tx: Ports,
        rx: Ports,
        gains: Complex,
        delay_s: float,
        noise: PhaseNoise,
    ) -> None:
        """A cyclic buffer into a capture, with nothing that depends on frequency or ramps."""
        sender, rate_hz = tx.state, self.state.true_rate_hz
        offset_hz, began_s = tx.lo_hz(0) - rx.lo_hz(0), self._began_s
        position = (began_s - delay_s) * sender.true_rate_hz
        sample = sender.waveform.sampler(
            tx.channels, position - sender.tx_start, sender.true_rate_hz / rate_hz
        )
        wander = noise.between(tx.oscillator, rx.oscillator)
        turning, matrix = bool(offset_hz or wander.any()), path.over(np.zeros(1))
        for start in range(0, self.count, _CHUNK):
            stop = min(start + _CHUNK, self.count)
            sent = sample(start, stop)
            if turning:
                phase = self.carrier(lambda times_s: offset_hz * times_s, start, stop)
                sent *= phasors(phase + noise.at(wander, start, stop))
            now = _between(matrix(began_s + (start + stop) / 2 / rate_hz), tx.antennas, rx.antennas)
            self.total[rx.rows, start:stop] += (gains * now[..., 0]).astype(np.complex64) @ sent

    def _add_filtered(
        self, path: DopplerPath, tx: Sender, rx: Ports, gains: Complex, delay_s: float
    ) -> None:
        chip, sender, rate_hz = tx.chip, tx.chip.state, self.state.sample_rate_hz
        offset_hz = chip.lo_hz(0) - rx.lo_hz(0) + path.shift_hz + tx.drift_hz
        middle_s = self.times_s(self.count / 2)
        lo_hz, rx_lo_hz = (_LO_STEP_HZ * round(e.lo_hz(middle_s) / _LO_STEP_HZ) for e in (chip, rx))

        def position(start: int, samples: Reals) -> Reals:
            return sender.samples_at(self.times_s(start + samples) - delay_s) - tx.origin

        def turns(times_s: Real) -> Real:
            ramped = chip.tuned_hz * sender.hardware.crystal.gained_s(times_s)
            return np.asarray(offset_hz * times_s + (ramped - rx.drifted_turns(times_s)))

        def filters(frequencies: Real) -> Complex:
            return rx.filters(frequencies * sender.sample_rate_hz + (lo_hz - rx_lo_hz))

        def response(start: int, sample: float) -> Complex:
            time_s = self._began_s + (start + sample) / self.state.true_rate_hz
            return scale * _between(room(time_s), tx.antennas, rx.antennas)

        silent = 0 if tx.from_s is None else self.state.samples_at(tx.from_s) - self.first
        begin = max(int(silent), 0)
        if begin >= self.count:
            return
        step = (position(0, float(self.count)) - position(0, 0.0)) / self.count
        motion = Motion(step, _TURN_RAD / (path.straight_s * rate_hz))
        passage: Cycles | Frames
        if tx.period and Cycles.pay(tx.period, motion, self.count - begin):
            passage = Cycles(tx, filters, tx.period, motion)
        else:
            memory = (tx.memory_s + path.memory_s + rx.memory_s) * sender.sample_rate_hz
            passage = Frames(tx, filters, memory, path.memory_s * sender.sample_rate_hz, motion)
        room = path.over(passage.frequencies * sender.sample_rate_hz + (lo_hz - chip.tuned_hz))
        scale, wander = gains.astype(np.complex64)[..., None], self._wander(tx, rx)
        # A short rest joins the last batch, since each one costs its nodes.
        starts = range(begin, max(self.count - passage.batch // 4, begin + 1), passage.batch)
        for start, stop in pairwise([*starts, self.count]):
            heard = passage.carry(partial(position, start), partial(response, start), stop - start)
            phase = self.carrier(turns, start, stop)
            phase += wander(start, stop)
            rotation = phasors(phase)
            for row, total in zip(heard, self.total[rx.rows, start:stop], strict=True):
                _add_product(row, rotation, total)

    def _wander(self, tx: Sender, rx: Ports) -> Callable[[int, int], Real]:
        """The oscillators' random phase, at samples start to stop."""
        noise = self._noise
        if isinstance(noise, PhaseNoise):
            points = noise.between(tx.oscillator, rx.oscillator)
            return partial(noise.at, points)
        between = partial(noise.between, tx.oscillator, rx.oscillator, self.state.sample_rate_hz)
        return lambda start, stop: between(self.times_s(start), self.times_s(stop), stop - start)


def _between(link: Complex, tx: list[int], rx: list[int]) -> Complex:
    """The part of a (rx, tx, frequencies) link that joins these antennas."""
    if [*range(link.shape[0])] != rx:
        link = link.take(rx, axis=0)
    if [*range(link.shape[1])] != tx:
        link = link.take(tx, axis=1)
    return link.astype(np.complex64, copy=False)


@kernel("c8[::1]", "c8[::1]", "c8[::1]")
def _add_product(left: Complex, right: Complex, total: Complex) -> None:
    for k in range(len(total)):
        total[k] += left[k] * right[k]


@cache
def _keep_freed_memory() -> None:
    """glibc gives back each block's scratch arrays, and the next block faults their pages in anew.

    Once it has freed one array of up to 32 MiB, it keeps twice that: see mallopt(3).
    """
    np.empty(31 * 2**20, np.uint8)


@lru_cache(16)
def _path_share(seed: int, link: str) -> float:
    return stream(seed, "path", link).random()

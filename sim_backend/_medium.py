"""What carries samples between simulated radios, on virtual time.

Each radio's captures follow one another on its own cursor. The common time catches up with the
latest cursor whenever a transmitter or the scene changes. So captures that run side by side give
the same samples in whatever order they are asked for.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sim_backend._draws import Complex, Real, stream
from sim_backend._phase_noise import PhaseNoise
from sim_backend._radio import RadioState, SimulatedRadio
from sim_backend._rig import Antenna, Rig
from sim_backend._scene import LINKS, Scene

_CHUNK = 16384
"""Samples computed at once. The channels hold still for this long."""


@dataclass(frozen=True)
class _Ports:
    """The channels of one chip that belong to one node, and their antennas."""

    state: RadioState
    chip: int
    channels: list[int]
    antennas: list[int]

    @property
    def oscillator(self) -> tuple[str, str, int]:
        return self.state.hardware.clock, self.state.spec.name, self.chip


def _ports(state: RadioState, wired: tuple[Antenna | None, ...], node: str) -> Iterator[_Ports]:
    chip_of = state.hardware.chip_of
    for chip in sorted(set(chip_of)):
        pairs = [
            (k, a[1]) for k, a in enumerate(wired) if a and a[0] == node and chip_of[k] == chip
        ]
        if pairs:
            yield _Ports(state, chip, [k for k, _ in pairs], [antenna for _, antenna in pairs])


class Medium:
    """Radios in a scene. Any thread may use it."""

    def __init__(self, scene: Scene, rig: Rig) -> None:
        self.scene, self.rig = scene, rig
        self.lock = threading.RLock()
        self.now_s = 0.0
        self._cycle, self._targets = 0, True
        self.radios = {spec.name: SimulatedRadio(spec, self) for spec in rig.radios}

    def settle(self, wait_s: float = 0.0) -> None:
        """Bring the common time past every capture so far, and `wait_s` further."""
        with self.lock:
            self.now_s = max(self.now_s, *(r.busy_until_s for r in self.radios.values())) + wait_s

    def arrange(self, cycle: int, targets: bool) -> None:
        """Choose the entry of a channel series, and put the targets in or take them out."""
        with self.lock:
            self.settle()
            self._cycle, self._targets = cycle, targets

    def true_channel(self, link: str) -> Complex:
        """For scoring: a link at its receiver's last capture, with both radios' gains and flaws.

        Its input is DAC full scale, and its output the paper's unit at the receiver.
        """
        receiver, sender = LINKS[link]
        with self.lock:
            states = [radio.state for radio in self.radios.values()]
            matrix = self.scene.matrix(link, self.heard_at_s(receiver), self._cycle).copy()
        for state in states:
            for rx in _ports(state, state.spec.rx, receiver):
                matrix[rx.antennas] *= np.array([[state.rx_response(k)] for k in rx.channels])
            for tx in _ports(state, state.spec.tx, sender):
                matrix[:, tx.antennas] *= [state.tx_response(k) for k in tx.channels]
        return matrix / self.rig.tx_unit[sender]

    def heard_at_s(self, node: str) -> float:
        """The middle of a node's last capture."""
        return next(
            radio.heard_at_s for radio in self.radios.values() if (node, 0) in radio.spec.rx
        )

    def arrivals(
        self, state: RadioState, first: int, count: int, number: int
    ) -> Callable[[], Complex]:
        """What reaches a radio, in sqrt(mW), from sample `first` of its clock. Computed later."""
        senders = [radio.state for radio in self.radios.values()]
        matrix = partial(self.scene.matrix, cycle=self._cycle, targets=self._targets)

        def compute() -> Complex:
            rig = self.rig
            total = np.zeros((len(state.spec.rx), count), np.complex64)
            key = (rig.seed, "phase", state.spec.station, rig.boot, number)
            noise = PhaseNoise(rig.faults, count, state.sample_rate_hz, key)
            for link, (receiver, node) in LINKS.items():
                for sender in senders:
                    if sender.powered and not sender.waveform.silent:
                        for rx in _ports(state, state.spec.rx, receiver):
                            for tx in _ports(sender, sender.spec.tx, node):
                                self._add(total, first, link, partial(matrix, link), tx, rx, noise)
            return total

        return compute

    def _add(
        self,
        total: Complex,
        first: int,
        link: str,
        matrix: Callable[[float], Complex],
        tx: _Ports,
        rx: _Ports,
        noise: PhaseNoise,
    ) -> None:
        """Add what one chip sends over one link."""
        rig, sender, state = self.rig, tx.state, rx.state
        offset_hz = sender.tx_lo[tx.chip].frequency_hz * (1 + sender.hardware.clock_error)
        offset_hz -= state.rx_lo[rx.chip].frequency_hz * (1 + state.hardware.clock_error)
        if abs(offset_hz) > (sender.sample_rate_hz + state.sample_rate_hz) / 2:
            return
        rate_hz = state.true_rate_hz
        began_s = first / rate_hz + state.hardware.clock_phase_s
        delay_s = sender.hardware.tx_delay_s + state.hardware.rx_delay_s
        delay_s += rig.faults.path_delay_s * stream(rig.seed, "path", link).random()
        position = (began_s - delay_s - sender.hardware.clock_phase_s) * sender.true_rate_hz
        sample = sender.waveform.sampler(
            tx.channels, position - sender.tx_start, sender.true_rate_hz / rate_hz
        )
        receiver, node = LINKS[link]
        gains = np.outer(
            [state.rx_response(k) for k in rx.channels],
            [sender.tx_response(k) for k in tx.channels],
        ) * (rig.rx_unit[receiver] / rig.tx_unit[node])
        wander = noise.between(tx.oscillator, rx.oscillator)
        turning = bool(offset_hz or wander.any())
        for start in range(0, total.shape[1], _CHUNK):
            stop = min(start + _CHUNK, total.shape[1])
            sent = sample(start, stop)
            if turning:
                turns = offset_hz * began_s % 1 + offset_hz / rate_hz * np.arange(start, stop)
                phase = 2 * np.pi * (turns - np.rint(turns)) + noise.at(wander, start, stop)
                sent *= _phasors(phase.astype(np.float32))
            now = matrix(began_s + (start + stop) / 2 / rate_hz)[np.ix_(rx.antennas, tx.antennas)]
            span = slice(rx.channels[0], rx.channels[-1] + 1)
            total[span, start:stop] += (gains * now).astype(np.complex64) @ sent


def _phasors(phase: Real) -> Complex:
    """exp(j phase), many times faster than the complex exponential."""
    return np.stack([np.cos(phase), np.sin(phase)], axis=-1).view(np.complex64)[..., 0]

"""What carries samples between simulated radios, on virtual time or by the wall clock.

On virtual time each radio's captures and blocks follow one another on its own cursor. The common
time catches up with the latest cursor whenever a transmitter or the scene changes. So receivers
that run side by side give the same samples in whatever order they are asked.

Hosts that wait for no other are `independent`. Then the common time is the wall clock's, or it is
moved from one host's event to the next by `first_free`. A host may then drive its boards from
threads, and send while it receives.
"""

import threading
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hil import _kernels
from sim_backend._draws import Complex
from sim_backend._interference import Interferers
from sim_backend._phase_noise import PhaseNoise, PhaseTimeline
from sim_backend._ports import Ports, ports
from sim_backend._propagation import RxSpan
from sim_backend._radio import SimulatedRadio
from sim_backend._rig import Rig
from sim_backend._scene import LINKS, Scene
from sim_backend._senders import SpectrumStore, senders
from sim_backend._state import RadioState
from sim_backend._time import WallClock


class Medium:
    """Radios in a scene. Any thread may use it."""

    def __init__(self, scene: Scene, rig: Rig) -> None:
        _kernels.load("sim_backend")  # Before a clock runs, or a client's time-out.
        self.scene, self.rig = scene, rig
        self.lock = threading.RLock()
        self._now_s, self._stepped = 0.0, False
        self.clock = None if rig.pace is None else WallClock(rig.pace)
        self._cycle, self._targets = 0, True
        self.radios = {spec.name: SimulatedRadio(spec, self) for spec in rig.radios}
        chips = sum(len(radio.state.tx_lo) for radio in self.radios.values())
        self._phases = PhaseTimeline(rig.faults, (rig.seed, "phase", rig.boot), chips)
        self._spectra = SpectrumStore()
        self._interference = Interferers(rig, [radio.state for radio in self.radios.values()])

    @property
    def now_s(self) -> float:
        return self.clock.now_s if self.clock else self._now_s

    @property
    def independent(self) -> bool:
        return self._stepped or self.clock is not None

    @property
    def latest_s(self) -> float:
        """When a change can take effect: after all that has been heard, or acted on."""
        radios = self.radios.values()
        times_s = (r.heard_until_s if self.independent else r.busy_until_s for r in radios)
        return max(self.now_s, *times_s)

    @property
    def uploaded_s(self) -> float:
        return max(radio.uploaded_s for radio in self.radios.values())

    def advance(self, time_s: float) -> None:
        """Bring the common time past every capture so far, and at least to `time_s`."""
        with self.lock:
            if not self.independent:
                self._now_s = max(self.latest_s, time_s)

    def settle(self, wait_s: float = 0.0) -> None:
        """Bring the common time past every capture and upload so far, and `wait_s` further."""
        with self.lock:
            self._stepped = False
            self.advance(self.uploaded_s)
            self._now_s += wait_s
            if self.clock:
                self.clock.skip(wait_s)

    def boards_of(self, station: str) -> list[SimulatedRadio]:
        return [radio for radio in self.radios.values() if radio.spec.station == station]

    def first_free(self, stations: Sequence[str]) -> str:
        """Move virtual time to when the first of these hosts is done with all its boards."""
        with self.lock:
            free_s = {each: max(b.free_at_s for b in self.boards_of(each)) for each in stations}
            first = min(stations, key=free_s.__getitem__)
            self._now_s, self._stepped = max(self._now_s, free_s[first]), True
            boards = self.boards_of(first)
            if any(board.sending for board in boards):
                # Or it would matter whether the host's next block is fetched before it sends.
                for board in boards:
                    board.hear_next_block()
            return first

    def before_change(self) -> None:
        """Let every RX stream hear the air as it has been, up to the moment of a change."""
        time_s = self.latest_s
        for radio in self.radios.values():
            radio.listen_until(time_s, cut=True)

    def fill_queues(self) -> float:
        """Bring every RX queue up to date. Returns the earliest time that one has yet to hear."""
        return min(radio.listen_until(self.now_s, cut=False) for radio in self.radios.values())

    def arrange(self, cycle: int, targets: bool) -> None:
        """Choose the entry of a channel series, and put the targets in or take them out."""
        with self.lock:
            self.settle()
            self.before_change()
            self._cycle, self._targets = cycle, targets

    def change_scene(self, change: Callable[[Scene, float], Scene]) -> None:
        """From now on, play what `change` makes of the scene and the present time."""
        with self.lock:
            self.settle()
            self.before_change()
            self.scene = change(self.scene, self.now_s)

    def true_channel(self, link: str) -> Complex:
        """A link at its receiver's last samples, with both radios' flaws. For scoring only.

        Its input is DAC full scale, and its output the paper's unit at the receiver. It is taken at
        the signal's centre, one symbol rate above the sender's LO, or above the radar's if those
        samples came from a stream, since the link is then steered onto the radar's carrier.
        """
        receiver, sender = LINKS[link]
        with self.lock:
            listener = self._listener(receiver)
            time_s, steered = listener.heard_at_s, listener.heard_a_stream
            sending, receiving = self._ports("tx", sender), self._ports("rx", receiver)
            leader = self._ports("tx", "radar" if steered else sender)[0]
            (path,) = self.scene.paths(link, self._cycle, self._targets)
        centre_hz = np.array([leader.lo_hz(time_s) + self.rig.symbol_rate_hz])
        matrix: Complex = path.over(centre_hz - leader.tuned_hz)(time_s)[..., 0].astype(complex)
        for rx in receiving:
            filters = rx.filters(centre_hz - rx.lo_hz(time_s))
            matrix[rx.antennas] *= rx.gains[:, None] * filters * rx.drift(time_s)
        for tx in sending:
            filters = tx.filters(centre_hz - tx.lo_hz(time_s))[:, 0]
            matrix[:, tx.antennas] *= tx.gains * filters * tx.drift(time_s)
        return matrix / self.rig.tx_unit[sender]

    def heard_at_s(self, node: str) -> float:
        """The middle of a node's last capture or block."""
        return self._listener(node).heard_at_s

    def arrivals(
        self, state: RadioState, first: int, count: int, number: int | None
    ) -> Callable[[], Complex]:
        """What reaches a radio, in sqrt(mW), from sample `first` of its clock. Computed later.

        `number` counts the captures that draw their own phase noise. The others, and streams, have
        None, and take theirs from the timeline.
        """
        boards = [radio.state for radio in self.radios.values()]
        paths = partial(self.scene.paths, cycle=self._cycle, targets=self._targets)

        def compute() -> Complex:
            rig = self.rig
            noise: PhaseNoise | PhaseTimeline = self._phases
            if number is not None:
                key = (rig.seed, "phase", state.spec.station, rig.boot, number)
                noise = PhaseNoise(rig.faults, count, state.sample_rate_hz, key)
            listening = RxSpan(rig, state, first, count, noise)
            for link, (receiver, node) in LINKS.items():
                for rx in ports(state, "rx", receiver):
                    for sender in senders(boards, node, self._phases, self._spectra):
                        listening.add(link, paths(link), sender, rx)
            self._interference.add(listening)
            return listening.total

        return compute

    def _listener(self, node: str) -> SimulatedRadio:
        return next(radio for radio in self.radios.values() if (node, 0) in radio.spec.rx)

    def _ports(self, side: str, node: str) -> list[Ports]:
        return [end for radio in self.radios.values() for end in ports(radio.state, side, node)]

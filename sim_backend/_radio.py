"""One simulated board: its settings, and when its buffers and streams start and stop."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from firmware_configs import _profiles as profiles
from sim_backend._converters import digitised, emitted
from sim_backend._draws import Complex, Counts, stream
from sim_backend._hardware import Hardware
from sim_backend._queues import Dropout, Latch, RxQueue, TxQueue
from sim_backend._rig import RadioSpec, Rig
from sim_backend._state import RadioState, Synthesiser
from sim_backend._time import Stalls, WallClock
from sim_backend._waveform import SampleBlocks, Waveform

__all__ = ["Counts", "SimulatedRadio"]

_LATENCY_S = (2e-3, 12e-3)
_DROPOUT_S = (1e-3, 100e-3)
_BOOT_BANDWIDTH_HZ = 18e6
_ECHO_S = 20e-3
"""No filter, delay or frame of the overlap-save needs a sample for longer than this."""


class Surroundings(Protocol):
    """What a board needs of the medium."""

    rig: Rig
    lock: threading.RLock
    clock: WallClock | None

    @property
    def now_s(self) -> float: ...
    @property
    def independent(self) -> bool: ...
    @property
    def uploaded_s(self) -> float: ...
    @property
    def latest_s(self) -> float: ...
    def boards_of(self, station: str) -> list["SimulatedRadio"]: ...
    def advance(self, time_s: float) -> None: ...
    def before_change(self) -> None: ...
    def fill_queues(self) -> float: ...
    def arrivals(
        self, state: RadioState, first: int, count: int, number: int | None
    ) -> Callable[[], Complex]: ...


class SimulatedRadio:
    """A board on the medium. It checks no ranges: that is for the driver or the emulated iiod.

    Its host can act on what it last heard at `busy_until_s`, and ends its upload at `uploaded_s`.
    """

    def __init__(self, spec: RadioSpec, medium: Surroundings) -> None:
        self.spec, self._medium = spec, medium
        hardware = Hardware(spec, medium.rig)
        self.serial, self.channels = hardware.serial, len(spec.tx)
        chips = hardware.chip_of[-1] + 1
        self._idle = emitted(np.zeros((self.channels, 1), np.complex64), hardware)
        self.state = RadioState(
            spec,
            hardware,
            sample_rate_hz=30.72e6,
            clock_phase_s=hardware.clock_phase_s(0),
            tx_lo=(Synthesiser(),) * chips,
            rx_lo=(Synthesiser(),) * chips,
            tx_bandwidth_hz=(_BOOT_BANDWIDTH_HZ,) * chips,
            rx_bandwidth_hz=(_BOOT_BANDWIDTH_HZ,) * chips,
            tx_gain_db=(profiles.MIN_TX_GAIN_DB,) * self.channels,
            rx_gain_db=(40.0,) * self.channels,
            waveform=Waveform(self._idle),
        )
        self.busy_until_s = self.uploaded_s = self.heard_at_s = 0.0
        self.heard_a_stream = False
        self._plays = self._captures = self._rates = 0
        self._tx: TxQueue | None = None
        self._rx: RxQueue | None = None
        self._rx_depth = 0
        self._underflow, self._overflow = Latch(), Latch()
        faults, profile = medium.rig.faults, profiles.PROFILES[spec.model]
        self._tx_bytes_s = faults.link_bytes_s or profile.tx_bytes_s
        self._rx_bytes_s = faults.link_bytes_s or profile.rx_bytes_s
        key = medium.rig.seed, "stalls", spec.station, medium.rig.boot
        self._tx_stalls, self._rx_stalls = (
            Stalls(stream(*key), faults.stalls_per_s, faults.stall_s) for _ in range(2)
        )
        self._tx_free_s = self._rx_free_s = self._pushed_s = 0.0

    @property
    def free_at_s(self) -> float:
        """When a streaming host is done with its last calls, and with any stall."""
        return max(self._tx_free_s, self._rx_free_s)

    def set_sample_rate(self, rate_hz: float) -> None:
        """Every write makes all the LOs lock anew. Another rate starts the streams anew too."""
        with self._medium.lock:
            state = self.state
            sending, receiving = self._tx, self._rx
            if other := rate_hz != state.sample_rate_hz:
                self.stop_sending()
                self.stop_receiving()
            tx, rx = (
                tuple(replace(lo, retunes=lo.retunes + 1) for lo in side)
                for side in (state.tx_lo, state.rx_lo)
            )
            self._rates += 1
            edge_s = state.hardware.clock_phase_s(self._rates)
            self._change(sample_rate_hz=rate_hz, clock_phase_s=edge_s, tx_lo=tx, rx_lo=rx)
            if other and sending:
                self.start_sending(sending.length, sending.depth)
                self.underflowed = True
            if other and receiving:
                self.start_receiving(receiving.length, self._rx_depth)
                self.overflowed = True

    def set_lo(self, side: str, chip: int, frequency_hz: float) -> None:
        """Tune the "tx" or "rx" LO of one chip."""
        with self._medium.lock:
            old = getattr(self.state, f"{side}_lo")
            self._put(f"{side}_lo", chip, Synthesiser(frequency_hz, old[chip].retunes + 1))

    def set_bandwidth(self, side: str, chip: int, bandwidth_hz: float) -> None:
        """The RF bandwidth, which places the corners of a chip's analogue filters."""
        with self._medium.lock:
            self._put(f"{side}_bandwidth_hz", chip, bandwidth_hz)

    def set_gain(self, side: str, channel: int, gain_db: float) -> None:
        with self._medium.lock:
            self._put(f"{side}_gain_db", channel, gain_db)

    def power_tx(self, on: bool) -> None:
        """Power the TX LO up or down. Without it a board radiates nothing, not even leakage."""
        with self._medium.lock:
            if on != self.state.powered:
                self._change(powered=on)

    def play(self, samples: Complex | None) -> None:
        """Repeat (channels, n) samples of full scale 1 through the 12-bit DAC. None is zeros."""
        sent = self._idle if samples is None else emitted(samples, self.state.hardware)
        waveform, rig = Waveform(sent), self._medium.rig
        with self._medium.lock:
            self.stop_sending()
            self._plays += 1
            self._medium.advance(0.0)
            self._upload(sent.shape[1], self._medium.now_s)
            triggered = rig.triggered and len(rig.radios) > 1
            start = 0 if triggered else self._start("play", self._plays, self.uploaded_s)
            self._change(waveform=waveform, tx_start=start, uploaded_s=self.uploaded_s)

    def start_sending(self, length: int, depth: int) -> None:
        """Send zeros, and then what `send` queues, in place of any buffer or earlier queue."""
        with self._medium.lock:
            self.stop_sending()
            self._plays += 1
            self._medium.advance(0.0)
            number = self._plays
            self._tx = TxQueue(
                length,
                depth,
                self._underflow,
                self._dropouts("underflow", number, length),
                lambda: self._start("play", number, max(self.uploaded_s, self._medium.latest_s)),
            )
            self._change(waveform=Waveform(self._idle), blocks=SampleBlocks(self._idle))

    @property
    def sending(self) -> int | None:
        """The length of the TX stream's blocks, if there is a stream."""
        return self._tx.length if self._tx else None

    def send(self, samples: Complex) -> None:
        """Queue (channels, n) samples of full scale 1. Time passes while the queue is full."""
        medium, asked_s = self._medium, self._medium.now_s
        sent = emitted(samples, self.state.hardware)
        with medium.lock:
            if self._tx is None or self.state.blocks is None:
                raise RuntimeError(f"{self.spec.name} has no TX stream")
            room_s = max(asked_s, self._tx_free_s, self._time_s(self._tx.room_at))
            # Time waits for the host's slowest board, so that their order does not matter.
            self._pushed_s = max(self.uploaded_s, room_s)
            medium.advance(min(board._pushed_s for board in self._siblings if board._tx))
            self._upload(sent.shape[1], room_s if medium.independent else max(room_s, medium.now_s))
            start = self._tx.put(sent.shape[1], self._sample(max(self.uploaded_s, medium.latest_s)))
            needed = self._sample(self._medium.fill_queues() - _ECHO_S)
            self.state = replace(self.state, blocks=self.state.blocks.extended(start, sent, needed))
            self._tx_free_s = self._tx_stalls.after(self.uploaded_s)
        self._hand_over("TX", self.uploaded_s, self._tx_free_s)

    def stop_sending(self) -> None:
        """Drop the queue, and send zeros. Without a stream nothing changes."""
        with self._medium.lock:
            if self._tx is not None:
                fed = (each.uploaded_s for each in self._siblings if each._tx and each._tx.fed)
                alone = not self.state.hardware.untriggered
                self._medium.advance(self.uploaded_s if alone else max(fed, default=0.0))
                self.underflowed = self.underflowed
                self._underflow.forget_the_future()
                self._tx = None
                self._change(blocks=None)

    @property
    def underflowed(self) -> bool:
        """Whether the TX stream has had a gap since this was last set to False, or is in one."""
        with self._medium.lock:
            now = self._tx_now()
            return self._underflow.read(now) or (self._tx is not None and self._tx.dry(now))

    @underflowed.setter
    def underflowed(self, raised: bool) -> None:
        with self._medium.lock:
            self._underflow.write(self._tx_now(), raised)

    def reserve(self, count: int) -> Callable[[], Counts]:
        """Start a capture now. The result computes it, as the air was, if it is ever wanted."""
        with self._medium.lock:
            first = self._start_listening()
            self._download(first + count, count, streamed=False)
            hear, due_s = self._hear(first, count, self._captures, False), self.busy_until_s

        def heard() -> Counts:
            counts = hear()
            self._sleep_until(due_s)
            return counts

        return heard

    def capture(self, count: int) -> Counts:
        """(channels, count, 2) ADC counts."""
        return self.reserve(count)()

    def start_receiving(self, length: int, depth: int) -> None:
        """Queue blocks from now on, in place of any earlier queue."""
        with self._medium.lock:
            self.stop_receiving()
            first, number = self._start_listening(), self._captures
            # The host holds the blocks that it is still acting on, so they take no place here.
            delay = self._medium.rig.faults.host_delay_s * self.state.sample_rate_hz
            self._rx_depth = depth
            self._rx = RxQueue(
                length,
                depth + math.ceil(delay / length),
                self._overflow,
                self._dropouts("overflow", number, length),
                first,
                lambda first, count: self._hear(first, count, number, streamed=True),
            )

    @property
    def receiving(self) -> int | None:
        """The length of the RX stream's blocks, if there is a stream."""
        return self._rx.length if self._rx else None

    def receive(self) -> Callable[[], Counts]:
        """Take the oldest block, waiting for it if need be. The result computes it."""
        if queue := self._rx:
            self._sleep_until(self._time_s(queue.due))
        with self._medium.lock:
            if self._rx is None:
                raise RuntimeError(f"{self.spec.name} has no RX stream")
            end, block = self._rx.take(self._rx_now())
            self._download(end, self._rx.length, streamed=True)
            due_s, self._rx_free_s = self.busy_until_s, self._rx_stalls.after(self.busy_until_s)

        def heard() -> Counts:
            counts = block()
            self._hand_over("RX", due_s, self._rx_free_s)
            return counts

        return heard

    @property
    def heard_until_s(self) -> float:
        """The time up to which the RX stream's samples are fixed.

        Only without stacks does that include a gap that has begun: it would hold up just those
        of a sender's boards that happen to be called later.
        """
        if self._rx is None or not self._rx.heard:
            return 0.0
        return self._time_s(self._rx.heard if self._medium.rig.stacked else self._rx.next)

    def stop_receiving(self) -> None:
        with self._medium.lock:
            if self._rx is not None:
                self.overflowed = self.overflowed
                self._overflow.forget_the_future()
                self._rx = None

    @property
    def overflowed(self) -> bool:
        """Whether the RX stream has had a gap since this was last set to False, or is in one."""
        with self._medium.lock:
            now = self._rx_now()
            if self._rx is not None:
                self._rx.fill(now)
            return self._overflow.read(now) or (self._rx is not None and self._rx.stalled)

    @overflowed.setter
    def overflowed(self, raised: bool) -> None:
        with self._medium.lock:
            now = self._rx_now()
            if self._rx is not None:
                self._rx.fill(now)
            self._overflow.write(now, raised)

    def listen_until(self, time_s: float, cut: bool) -> float:
        """Fill the RX queue for the medium. Returns the earliest time it has yet to hear."""
        if self._rx is None:
            return time_s
        self._rx.fill(self._sample(time_s), cut)
        return time_s if self._rx.stalled else min(time_s, self._time_s(self._rx.next))

    def hear_next_block(self) -> None:
        """Fix, for the medium, the block that `receive` would take."""
        if self._rx is not None:
            self._rx.fill(max(self._rx_now(), self._rx.due))

    @property
    def _siblings(self) -> list["SimulatedRadio"]:
        """The boards of this host, this one too."""
        return self._medium.boards_of(self.spec.station)

    def _hear(self, first: int, count: int, number: int, streamed: bool) -> Callable[[], Counts]:
        state, rig = self.state, self._medium.rig
        on_timeline = streamed or state.hardware.untriggered
        arrivals = self._medium.arrivals(state, first, count, None if on_timeline else number)
        name: list[str | int] = [self.spec.name, rig.boot, number, *([first] if streamed else [])]
        return lambda: digitised(arrivals(), state, stream(rig.seed, "noise", *name))

    def _start_listening(self) -> int:
        self._captures += 1
        after_s = max(self._medium.now_s, self._medium.uploaded_s, self.busy_until_s)
        return self._start("capture", self._captures, after_s)

    def _upload(self, count: int, after_s: float) -> None:
        """Uploads to different boards run side by side, so none waits for another's."""
        began_s = max(after_s, self.uploaded_s)
        self.uploaded_s = began_s + self._link_bytes(count) / self._tx_bytes_s

    def _download(self, end: int, count: int, streamed: bool) -> None:
        """The host's delay overlaps with later downloads, so it does not add up."""
        self.heard_at_s, self.heard_a_stream = self._time_s(end - count / 2), streamed
        due_s = self._time_s(end) + self._medium.rig.faults.host_delay_s
        began_s = max(due_s, self._medium.now_s, self.busy_until_s, self._rx_free_s)
        self.busy_until_s = began_s + self._link_bytes(count) / self._rx_bytes_s

    def _link_bytes(self, count: int) -> int:
        """What a transfer costs the link. A stack's board that streams both ways has half each."""
        both = self.state.hardware.untriggered and self._tx and self._rx
        return count * 4 * self.channels * (2 if both else 1)

    def _hand_over(self, side: str, due_s: float, free_s: float) -> None:
        """Make a stream's call last as long by the wall clock as it would with a radio."""
        if clock := self._medium.clock:
            clock.deliver(f"{self.spec.name} {side}", due_s)
            clock.sleep_until(free_s)

    def _sleep_until(self, time_s: float) -> None:
        if clock := self._medium.clock:
            clock.sleep_until(time_s)

    def _tx_now(self) -> int:
        medium = self._medium
        now_s = medium.now_s if medium.independent else medium.latest_s
        return self._sample(max(now_s, self.uploaded_s))

    def _rx_now(self) -> int:
        """The present sample. It ignores other receivers, or it would matter who asked first."""
        own_s = 0.0 if self._medium.independent else max(self.busy_until_s, self._rx_free_s)
        return self._sample(max(self._medium.now_s, own_s))

    def _sample(self, time_s: float) -> int:
        return round(self.state.samples_at(time_s))

    def _time_s(self, sample: float) -> float:
        return self.state.times_s(sample)

    def _start(self, what: str, number: int, after_s: float) -> int:
        """The sample of this board's clock at which a buffer starts, some milliseconds late."""
        rig, timing = self._medium.rig, self.state.hardware.timing
        late_s = stream(rig.seed, what, timing, rig.boot, number).uniform(*_LATENCY_S)
        return int(self.state.samples_at(after_s + late_s))

    def _dropouts(self, what: str, number: int, length: int) -> Dropout:
        rig, rate_hz = self._medium.rig, self.state.sample_rate_hz
        chance = rig.faults.dropouts_per_s * length / rate_hz
        rng = stream(rig.seed, what, self.spec.name, rig.boot, number)
        return lambda: round(rng.uniform(*_DROPOUT_S) * rate_hz) if rng.random() < chance else 0

    def _put(self, field: str, index: int, value: object) -> None:
        values = list(getattr(self.state, field))
        if values[index] != value:
            values[index] = value
            self._change(**{field: tuple(values)})

    def _change(self, **fields: Any) -> None:
        self._medium.before_change()
        self.state = replace(self.state, **fields)

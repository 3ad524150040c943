"""One tracked burst. Comm TX queues a frame for each block that the receivers take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from hil._errors import NodeFailure
from hil._link.modem import words_in
from hil._loop.journal import Tape
from hil._loop.waveform import WaveformSteps
from hil._modes.tracked import tuning
from hil._modes.tracked.comm_rx import TrackedCommRx
from hil._modes.tracked.comm_tx import TrackedCommTx
from hil._modes.tracked.designs import Designs
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.findings import Trouble, no_lock, no_progress
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.lock import Lock
from hil._modes.tracked.messages import AtCommRx, AtRadar, Frame, Listened, Sent
from hil._modes.tracked.radar import TrackedRadar
from hil._modes.tracked.sending import Transfer
from hil._modes.tracked.tally import Tally
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._net.crew import Reply
from hil._results import Detection


@dataclass
class _Receiver:
    tape: Tape
    news: list[Frame] = field(default_factory=list)
    position: float | None = None
    blocks: int = 0


class Burst:
    """After `run`: `span` is the radar's samples since lock, and `first` its first pulses then."""

    def __init__(
        self,
        steps: WaveformSteps,
        designs: Designs,
        tally: Tally,
        tapes: dict[str, Tape],
        transfer: Transfer | None,
    ) -> None:
        self._steps, self._designs, self._tally, self._transfer = steps, designs, tally, transfer
        self._layout = stream_layout(steps.scenario)
        self._receivers = {role: _Receiver(tape) for role, tape in tapes.items()}
        self.lock, self.trouble = Lock(self._layout), Trouble()
        self._design = designs.signalling()
        self._measurements: list[SyncMeasurement] = []
        self._fusing: list[Reply[list[Detection]]] = []
        self._last_delivered = -1
        self._received = self._received_at = 0
        self.span: tuple[int, int] | None = None
        self.first: list[Pulses] = []
        self.first_plan = designs.plan
        self.transfer_s: float | None = None

    @property
    def link_pulses(self) -> float:
        """The air time that comm RX has dealt with. The radar is a frame or two ahead."""
        position, ahead = self._receivers["radar"].position, 0.0
        if position is not None and abs(position - self._last_delivered - 1) < 4:
            ahead = position - self._last_delivered - 1
        return max(1.0, self._tally.total.aired - ahead * self._layout.pulses)

    def run(self) -> None:
        scenario, layout, tally = self._steps.scenario, self._layout, self._tally
        # The receivers go first, so that comm TX's queue is filled ahead of a host that is
        # already as late as it will be.
        self._listen()()
        wanted, transfer = scenario.burst.seconds / layout.pulse_s, self._transfer
        while tally.total.aired < wanted or (transfer and not transfer.inbox.done):
            if tally.now.aired * layout.pulse_s >= tuning.MOMENT_S:
                self._show(lag=1)
            self._iterate()
        self._show(lag=0)

    def _iterate(self) -> None:
        lock = self.lock
        if lock.hopeless:
            raise NodeFailure(no_lock(self._steps.scenario, lock, self.trouble))
        if lock.restart:
            self._measurements.clear()
            for k in range(lock.begin()):
                self._queued(*self._send(restart=not k))
        frame, sending = self._send()
        # Real radios do not wait, so there all work side by side. Virtual time needs a fixed order.
        if not self._steps.scenario.radio.real:
            sent = sending.result()
            sending = Reply(lambda: sent)
        heard = self._listen()
        self._queued(frame, sending)
        heard()

    def _send(self, restart: bool = False) -> tuple[Frame, Reply[Sent]]:
        lock, designs = self.lock, self._designs
        fresh = designs.advance(lock.frame, self._receivers["radar"].tape.running)
        self._design = fresh or self._design
        frame = Frame(lock.frame, lock.compensated_from is not None, fresh, restart, lock.level)
        words = None
        if frame.compensated:
            if not self._tally.total.frames:
                self.first_plan = designs.plan
            self._tally.add_frame(designs.plan)
            if self._transfer and self._design.loading:
                room = words_in(self._design.loading, len(self._layout.data))
                words = self._transfer.words(frame.number, room)
        measurements, self._measurements = self._measurements, []
        ask = self._steps.crew.ask
        return frame, ask("comm_tx", TrackedCommTx.send_frame, frame, measurements, words)

    def _queued(self, frame: Frame, sending: Reply[Sent]) -> None:
        sent = sending.result()
        self.trouble.note_sent(sent)
        self.lock.sent(self._event(f"underflow-{frame.number:06d}", sent.underflow))
        for receiver in self._receivers.values():
            receiver.news.append(frame)

    def _listen(self) -> Callable[[], None]:
        """Have the receivers take the blocks that are due. The result waits for their reports."""
        ask = self._steps.crew.ask
        at_radar = [ask("radar", TrackedRadar.listen, *call) for call in self._calls("radar")]
        at_comm = [ask("comm_rx", TrackedCommRx.listen, *call) for call in self._calls("comm_rx")]

        def heard() -> None:
            for radar in at_radar:
                self._from_radar(radar.result())
            for comm in at_comm:
                self._from_comm(comm.result())

        return heard

    def _calls(self, role: str) -> Iterator[tuple[list[Frame], float, bool]]:
        receiver, lock = self._receivers[role], self.lock
        lag = (
            tuning.USUAL_LAG_FRAMES if receiver.position is None else lock.frame - receiver.position
        )
        ahead_s = (lag + tuning.SOLVING_FRAMES + tuning.DESIGN_FRAMES / 2) * self._layout.frame_s
        for _ in range(lock.blocks_due(receiver.position)):
            news, receiver.news = receiver.news, []
            yield news, ahead_s, receiver.tape.wants_samples

    def _from_either(self, role: str, report: Listened) -> None:
        receiver = self._receivers[role]
        receiver.position, receiver.blocks = report.position, receiver.blocks + 1
        if report.counts is not None:
            receiver.tape.add(report.counts)
        report.overflow = self._event(f"overflow-{role}-{receiver.blocks:06d}", report.overflow)
        self.trouble.note_heard(role, report)

    def _from_radar(self, report: AtRadar) -> None:
        lock, steps = self.lock, self._steps
        self._from_either("radar", report)
        self._measurements += report.measurements
        self._tally.add_radar(report, lock.compensated_from)
        self._designs.learn_from_radar(report, lock.compensated_from)
        lock.measured(report.measurements, report.position)
        if report.pulses is None:
            return
        if self.span is None:
            steps.watcher.stage(f"{self._designs.plan.method}: locked, and on the air")
        self.span = (self.span or report.samples)[0], report.samples[1]
        if sum(some.clean.sum() for some in self.first) < steps.scenario.fusion.blocks:
            self.first.append(report.pulses)
        self._fusing.append(steps.crew.ask("fusion", TrackedFusion.take, report.pulses))

    def _from_comm(self, report: AtCommRx) -> None:
        tally, transfer = self._tally, self._transfer
        self._from_either("comm_rx", report)
        tally.add_comm(report)
        self._designs.learn_from_comm(report)
        if report.deliveries:
            self._last_delivered = report.deliveries[-1].frame
        if transfer is None or transfer.inbox.done:
            return
        transfer.take(report)
        aired, received = tally.total.aired, transfer.inbox.received_bytes
        if received > self._received:
            tally.now.file_bytes += received - self._received
            self._received, self._received_at = received, aired
        if transfer.inbox.done:
            self.transfer_s = self.link_pulses * self._layout.pulse_s
        elif (aired - self._received_at) * self._layout.pulse_s > tuning.GIVE_UP_S:
            raise NodeFailure(no_progress(tuning.GIVE_UP_S, tally.total))

    def _show(self, lag: int) -> None:
        """The fusion center may `lag` by some blocks, so that it never holds up the streams."""
        while len(self._fusing) > lag:
            self._tally.detections += self._fusing.pop(0).result()
        delivered = self._transfer.share_delivered if self._transfer else None
        self._steps.watcher.moment(self._tally.close_stretch(delivered))

    def _event(self, name: str, happened: bool) -> bool:
        running = self._receivers["radar"].tape.running
        return self._steps.journal.event(name, happened) if running else happened

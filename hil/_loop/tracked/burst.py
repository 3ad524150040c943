"""One tracked burst. In each turn comm TX queues a frame, and each receiver takes a block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from hil._dsp.modem import words_in
from hil._dsp.tracked.steering import Fix
from hil._errors import NodeFailure
from hil._loop.journal import Journal, Tape
from hil._loop.sending import Transfer
from hil._loop.tracked import designs as refreshing
from hil._loop.tracked.designs import Designs
from hil._loop.tracked.findings import Trouble, no_lock, no_progress
from hil._loop.tracked.lock import Lock
from hil._loop.tracked.tally import Tally
from hil._loop.watcher import Watcher
from hil._net.crew import Crew, Reply
from hil._nodes.following import FollowingFusion, Pulses
from hil._nodes.streams.comm_rx import StreamingCommRx
from hil._nodes.streams.comm_tx import StreamingCommTx
from hil._nodes.streams.messages import AtCommRx, AtRadar, Frame, Listened, Sent
from hil._nodes.streams.radar import StreamingRadar
from hil._results import Sighting
from hil._scenario.schema import Scenario
from hil._scenario.streams import stream_layout

_MOMENT_S = 0.25
_STALLED_S = 6.0
"""Of air without a new byte, after which a file is given up."""
_USUAL_LAG = 9


@dataclass(frozen=True)
class Surroundings:
    scenario: Scenario
    crew: Crew
    journal: Journal
    watcher: Watcher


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
        around: Surroundings,
        designs: Designs,
        tally: Tally,
        tapes: dict[str, Tape],
        transfer: Transfer | None,
    ) -> None:
        self._around, self._designs, self._tally, self._transfer = around, designs, tally, transfer
        self._layout = stream_layout(around.scenario)
        self._receivers = {role: _Receiver(tape) for role, tape in tapes.items()}
        self.lock, self.trouble = Lock(self._layout), Trouble()
        self._design = designs.signalling()
        self._fixes: list[Fix] = []
        self._fusing: list[Reply[list[Sighting]]] = []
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
        scenario, layout, tally = self._around.scenario, self._layout, self._tally
        # The receivers go first, so that comm TX's queue is filled ahead of a host that is
        # already as late as it will be.
        self._listen()()
        wanted, transfer = scenario.burst.seconds / layout.pulse_s, self._transfer
        while tally.total.aired < wanted or (transfer and not transfer.inbox.done):
            if tally.now.aired * layout.pulse_s >= _MOMENT_S:
                self._show(lag=1)
            self._turn()
        self._show(lag=0)

    def _turn(self) -> None:
        lock = self.lock
        if lock.hopeless:
            raise NodeFailure(no_lock(self._around.scenario, lock, self.trouble))
        if lock.restart:
            self._fixes.clear()
            for k in range(lock.begin()):
                self._queued(*self._send(restart=not k))
        frame, sending = self._send()
        # Real radios do not wait, so there all work side by side. Virtual time needs a fixed order.
        if self._around.scenario.radio.backend != "iio":
            sent = sending.result()
            sending = Reply(lambda: sent)
        heard = self._listen()
        self._queued(frame, sending)
        heard()

    def _send(self, restart: bool = False) -> tuple[Frame, Reply[Sent]]:
        lock, designs = self.lock, self._designs
        fresh = designs.advance(lock.frame, self._receivers["radar"].tape.running)
        self._design = fresh or self._design
        frame = Frame(lock.frame, lock.steered_from is not None, fresh, restart, lock.level)
        words = None
        if frame.steered:
            if not self._tally.total.frames:
                self.first_plan = designs.plan
            self._tally.add_frame(designs.plan)
            if self._transfer and self._design.loading:
                room = words_in(self._design.loading, len(self._layout.data))
                words = self._transfer.words(frame.number, room)
        fixes, self._fixes = self._fixes, []
        ask = self._around.crew.ask
        return frame, ask("comm_tx", StreamingCommTx.send_frame, frame, fixes, words)

    def _queued(self, frame: Frame, sending: Reply[Sent]) -> None:
        sent = sending.result()
        self.trouble.note_sent(sent)
        self.lock.sent(self._event(f"underflow-{frame.number:06d}", sent.underflow))
        for receiver in self._receivers.values():
            receiver.news.append(frame)

    def _listen(self) -> Callable[[], None]:
        """Have the receivers take the blocks that are due. The result waits for their reports."""
        ask = self._around.crew.ask
        at_radar = [ask("radar", StreamingRadar.listen, *call) for call in self._calls("radar")]
        at_comm = [ask("comm_rx", StreamingCommRx.listen, *call) for call in self._calls("comm_rx")]

        def heard() -> None:
            for radar in at_radar:
                self._from_radar(radar.result())
            for comm in at_comm:
                self._from_comm(comm.result())

        return heard

    def _calls(self, role: str) -> Iterator[tuple[list[Frame], float, bool]]:
        receiver, lock = self._receivers[role], self.lock
        lag = _USUAL_LAG if receiver.position is None else lock.frame - receiver.position
        ahead_s = (lag + refreshing.SOLVING + refreshing.EVERY / 2) * self._layout.frame_s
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
        lock, around = self.lock, self._around
        self._from_either("radar", report)
        self._fixes += report.fixes
        self._tally.add_radar(report, lock.steered_from)
        self._designs.learn_from_radar(report, lock.steered_from)
        lock.measured(report.fixes, report.position)
        if report.pulses is None:
            return
        if self.span is None:
            around.watcher.stage(f"{self._designs.plan.method}: locked, and on the air")
        self.span = (self.span or report.samples)[0], report.samples[1]
        if sum(some.clean.sum() for some in self.first) < around.scenario.fusion.blocks:
            self.first.append(report.pulses)
        self._fusing.append(around.crew.ask("fusion", FollowingFusion.take, report.pulses))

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
        elif (aired - self._received_at) * self._layout.pulse_s > _STALLED_S:
            raise NodeFailure(no_progress(_STALLED_S, tally.total))

    def _show(self, lag: int) -> None:
        """The fusion center may `lag` by some blocks, so that it never holds up the streams."""
        while len(self._fusing) > lag:
            self._tally.sightings += self._fusing.pop(0).result()
        delivered = self._transfer.share_delivered if self._transfer else None
        self._around.watcher.moment(self._tally.close_stretch(delivered))

    def _event(self, name: str, happened: bool) -> bool:
        running = self._receivers["radar"].tape.running
        return self._around.journal.event(name, happened) if running else happened

"""One tracked burst: what each node is asked next, and what is made of its answer.

Nothing here waits for anything but the three radios' nodes. `schedule` gives the order.
"""

from collections import deque
from functools import partial
from typing import Any

from hil._dsp.estimation import decibels
from hil._errors import NodeFailure
from hil._link.modem import words_in
from hil._loop.context import Context
from hil._loop.journal import Tape
from hil._modes.tracked import tuning
from hil._modes.tracked.comm_rx import TrackedCommRx
from hil._modes.tracked.comm_tx import TrackedCommTx
from hil._modes.tracked.designs import Designs
from hil._modes.tracked.dsp.precompensation import SyncMeasurement
from hil._modes.tracked.findings import StreamHealth, no_lock, no_progress
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.lock import Lock, Order
from hil._modes.tracked.messages import (
    Answer,
    AtCommRx,
    AtRadar,
    Frame,
    RxReport,
    RxRequest,
    TxReport,
)
from hil._modes.tracked.radar import TrackedRadar
from hil._modes.tracked.sending import Transfer
from hil._modes.tracked.tally import Tally
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion, Update
from hil._net.clients import Reply
from hil._nodes.protection import GAVE_WAY, no_room_for_pilots
from hil._threads import JobThread

ROLES = ("radar", "comm_rx", "comm_tx")
"""In the order in which their streams begin. A recorded schedule counts them so."""


class TrackedBurst:
    """One method's time on the air. In the end `span` is the radar's samples since lock, and
    `first` its first pulses then.

    `start_s` is a simulated room's time at the first of those. The `screen` is for the watcher.
    """

    def __init__(
        self,
        context: Context,
        designs: Designs,
        tally: Tally,
        tapes: dict[str, Tape],
        transfer: Transfer | None,
        screen: JobThread,
    ) -> None:
        self._context, self._designs, self._tally, self._transfer = (
            context,
            designs,
            tally,
            transfer,
        )
        self.layout, self.tapes, self._screen = stream_layout(context.scenario), tapes, screen
        self.lock, self.trouble = Lock(self.layout.frame_s), StreamHealth(self.layout.frame_s)
        self._design, self.first_plan = designs.first, designs.plan
        self._silent = not designs.plan.power
        self.roles = ROLES[:2] if self._silent else ROLES
        """Those that stream. With a silent design comm TX does not, so nothing locks."""
        self._news: dict[str, list[Frame]] = {role: [] for role in tapes}
        self._positions: dict[str, float | None] = dict.fromkeys(tapes)
        self._ahead_s: dict[str, float] = {}
        self._overflowed: set[str] = set()
        self._restarted: set[str] = set()
        self._measurements: list[SyncMeasurement] = []
        self._fusing: deque[Reply[Update]] = deque()
        self._last_delivered, self._skipping = -1, False
        self._received = self._received_at = self._excused = 0
        self.lost = 0
        """Pulses that the radar's stream has dropped before its next ones."""
        self.span: tuple[int, int] | None = None
        self.first: list[Pulses] = []
        self.start_s = self._heard_s = 0.0
        self.transfer_s: float | None = None

    @property
    def recording(self) -> bool:
        return self.tapes["radar"].running

    @property
    def finished(self) -> bool:
        """Whether the burst is over. Comm RX gets a moment to work off a backlog first."""
        over_s = self._tally.aired * self.layout.pulse_s - self._context.scenario.burst.seconds
        behind = self.trouble.clocks["comm_rx"].backlog_s > 2 * self.layout.frame_s
        sending = self._transfer and not self._transfer.inbox.done
        return over_s >= behind * tuning.QUEUE_BLOCKS * self.layout.frame_s and not sending

    @property
    def link_pulses(self) -> float:
        """The air time that comm RX has dealt with. The radar is a frame or two ahead or behind."""
        position, ahead = self._positions["radar"], 0.0
        if position is not None and -tuning.QUEUE_BLOCKS < position - self._last_delivered - 1 < 4:
            ahead = position - self._last_delivered - 1
        return max(1.0, self._tally.aired - ahead * self.layout.pulses)

    def order(self, role: str) -> Order:
        """A receiver that has overflowed drops its queue, which is stale."""
        if role == "comm_tx":
            return self.lock.order(*self._designs.pilot_inrs)
        full = self.trouble.clocks[role].backlog_s > (tuning.QUEUE_BLOCKS + 1) * self.layout.frame_s
        return Order(restart=full or role in self._overflowed)

    def ask(self, role: str, order: Order) -> Reply[Any]:
        if role == "comm_tx":
            return self._send(order)
        if order.restart:
            self._restarted.add(role)
            self.trouble.faults[role] += role not in self._overflowed  # The flag can be missed.
        position = self._positions[role]
        lag = tuning.USUAL_LAG_FRAMES if position is None else self.lock.frame - position
        ahead_s = (lag + tuning.SOLVING_FRAMES + tuning.DESIGN_FRAMES / 2) * self.layout.frame_s
        self._ahead_s[role] = ahead_s
        news, self._news[role] = self._news[role], []
        listen = RxRequest(news, ahead_s, self.tapes[role].wants_samples, order.restart)
        if role == "radar":
            return self._context.clients.ask(role, TrackedRadar.listen, listen)
        return self._context.clients.ask(role, TrackedCommRx.listen, listen)

    def take(self, role: str, answer: Answer, time_s: float) -> None:
        """Take in a node's answer, which came `time_s` after the start of the streams."""
        clock = self.trouble.clocks[role]
        lost_s = clock.answered(time_s, answer.busy_s, role in self._restarted)
        self._restarted.discard(role)
        self.trouble.note(role, answer, lost_s)
        if isinstance(answer, TxReport) and answer.fault:
            self.lock.ran_dry(time_s, clock.stall_s)
        if isinstance(answer, RxReport):
            self._positions[role] = answer.position
            (self._overflowed.add if answer.fault else self._overflowed.discard)(role)
            if answer.counts is not None:
                self.tapes[role].add(answer.counts)
        if isinstance(answer, AtRadar):
            self._from_radar(answer, time_s)
            self.lost += round(lost_s / self.layout.pulse_s) if self.span else 0
        if isinstance(answer, AtCommRx):
            self._from_comm(answer)

    def check(self, time_s: float) -> None:
        """End a burst that will come to nothing."""
        if failure := self._lock_failure(time_s) or self._limit_failure() or self._stall(time_s):
            raise NodeFailure(failure)

    def _lock_failure(self, time_s: float) -> str | None:
        if time_s - (self._heard_s if self._silent else self.lock.held_s) <= tuning.GIVE_UP_S:
            return None
        if self._silent:
            return "radar: it does not find its own pulse in its stream"
        if (most := self._designs.pilot_inrs[2]) < tuning.FAINT_PILOTS:
            why = f"at the I/N of {decibels(most):.0f} dB that is left to them, they do not lock"
            return no_room_for_pilots(self._context.scenario, why)
        self.trouble.note_medium(self._context.room, time_s)
        return no_lock(self._context.scenario, self.lock, self.trouble)

    def _limit_failure(self) -> str | None:
        governor = self._designs.governor
        if governor is None or governor.over_s <= tuning.GIVE_UP_S:
            return None
        return no_room_for_pilots(
            self._context.scenario,
            f"the I/N stayed over it for {tuning.GIVE_UP_S:g} s as the link gave way, so comm_tx "
            "leaks its LO or noise, or something else has raised the radar's noise",
        )

    def _stall(self, time_s: float) -> str | None:
        """Why a file does not arrive. It may wait longer while the link gives way."""
        if self._transfer is None or self._transfer.inbox.done:
            return None
        waited, pulse_s = self._tally.aired - self._received_at, self.layout.pulse_s
        if (waited - self._excused) * pulse_s > tuning.GIVE_UP_S:
            self.trouble.note_medium(self._context.room, time_s)
            return no_progress(self._context.scenario, self._tally.total, self.trouble)
        if waited * pulse_s > tuning.FILE_PATIENCE_S:
            return (
                f"design.inr_limit_db: for {tuning.FILE_PATIENCE_S:g} s it left the link too "
                "little power for a word of the file. Raise the limit, or use a null in time"
            )
        return None

    def end(self) -> None:
        while self._fusing:
            self._tally.add_fusion(self._fusing.popleft().result())
        self._show()
        self._screen.finish()

    def _send(self, order: Order) -> Reply[TxReport]:
        number, designs, words = self.lock.ordered(order), self._designs, None
        fresh = designs.advance(number, self.recording)
        self._design = fresh or self._design
        frame = Frame(number, order.compensated, order.data, fresh, order.restart, order.level)
        if frame.data:
            if not self._tally.total.frames:
                self.first_plan = designs.plan
            if designs.governor:
                designs.governor.sent(number, designs.plan)
            if designs.plan.limited_by == GAVE_WAY:
                self._excused += self.layout.pulses
            if self._transfer and self._design.loading:
                room = words_in(self._design.loading, len(self.layout.data))
                words = self._transfer.words(number, room)
        self._tally.add_frame(number, designs.plan if frame.data else None)
        for news in self._news.values():
            news.append(frame)
        measurements, self._measurements = self._measurements, []
        return self._context.clients.ask(
            "comm_tx", TrackedCommTx.send_frame, frame, measurements, words, self.lock.lead
        )

    def _from_radar(self, report: AtRadar, time_s: float) -> None:
        lock, context, tally, pulses = self.lock, self._context, self._tally, report.pulses
        self._measurements += report.measurements
        self._designs.learn_from_radar(report, lock.compensated_from, self._ahead_s["radar"])
        lock.measured(report.measurements, time_s)
        if pulses is None:
            tally.add_locking(report)
            return
        if self.span is None:
            self._on_the_air(report)
        pulses.lost, self.lost = self.lost, 0
        pulses.time_s = (tally.aired + pulses.lost) * self.layout.pulse_s
        tally.add_radar(report, pulses, 0 if self._silent else lock.compensated_from)
        self._heard_s = time_s
        if self._designs.governor and report.freedom and tally.window.latest:
            self._designs.governor.measured(tally.window.latest)
        self.span = (self.span or report.samples)[0], report.samples[1]
        if sum(some.clean.sum() for some in self.first) < context.scenario.fusion.blocks:
            self.first.append(pulses)
        self._fuse(pulses)
        if tally.now.aired * self.layout.pulse_s >= tuning.MOMENT_S:
            self._show()

    def _on_the_air(self, report: AtRadar) -> None:
        context, rate_hz = self._context, self._context.scenario.radio.sample_rate_hz
        state = "the radar is alone" if self._silent else "locked, and"
        text = f"{self._designs.plan.method}: {state} on the air"
        self._screen.submit(partial(context.watcher.stage, text))
        context.air_time.doing("burst")
        if (heard_s := context.room.walk_time_s(heard=True)) is not None:
            since = (self.trouble.blocks["radar"] - 0.5) * self.layout.samples - report.samples[0]
            self.start_s = self._tally.start_s = heard_s - since / rate_hz

    def _fuse(self, pulses: Pulses) -> None:
        """A fusion center that lags far behind misses pulses."""
        while len(self._fusing) > 1 and self._context.room.in_time(self._fusing[0]):
            self._tally.add_fusion(self._fusing.popleft().result())
        pulses.gap |= self._skipping
        self._skipping = len(self._fusing) > tuning.MOST_BACKLOG
        if self._skipping:
            self.trouble.unfused += len(pulses.clean)
        else:
            self._fusing.append(self._context.clients.ask("fusion", TrackedFusion.take, pulses))

    def _from_comm(self, report: AtCommRx) -> None:
        tally, transfer = self._tally, self._transfer
        tally.add_comm(report)
        self._designs.learn_from_comm(report)
        if report.deliveries:
            self._last_delivered = report.deliveries[-1].frame
        if transfer is None or transfer.inbox.done:
            return
        transfer.take(report)
        if (received := transfer.inbox.received_bytes) > self._received:
            tally.now.file_bytes += received - self._received
            self._received, self._received_at, self._excused = received, tally.aired, 0
        if transfer.inbox.done:
            self.transfer_s = self.link_pulses * self.layout.pulse_s

    def _show(self) -> None:
        moment = self._tally.close_stretch(
            self._transfer.share_delivered if self._transfer else None,
            self.lock.feedback_delay_s,
            self.trouble.headroom(self._context.scenario, lately=True),
        )
        if self._screen.backlog < tuning.MOST_BACKLOG:
            self._screen.submit(partial(self._context.watcher.moment, moment))

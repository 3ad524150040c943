"""A tracked burst from first to last: sound afresh, lock, stay on the air, and sum up."""

from collections.abc import Iterator
from contextlib import ExitStack, closing

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._errors import NodeFailure
from hil._loop.steps import Measurement, Setup
from hil._loop.waveform import WaveformSteps
from hil._modes.tracked.burst import TrackedBurst
from hil._modes.tracked.comm_rx import TrackedCommRx
from hil._modes.tracked.comm_tx import TrackedCommTx
from hil._modes.tracked.designs import Designs
from hil._modes.tracked.findings import WALKER_SHARE, causes, costly, walker_bound
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.messages import Baseline
from hil._modes.tracked.radar import TrackedRadar
from hil._modes.tracked.schedule import follow
from hil._modes.tracked.sending import Sending, Transfer
from hil._modes.tracked.tally import Tally
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._modes.tracked.targets.reflector import moving_response
from hil._nodes.causes import Cause
from hil._nodes.messages import (
    ArrayGains,
    CommReport,
    Kept,
    Plan,
    RadarReport,
    Reception,
    Reference,
)
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._records.background import Background
from hil._types import Complex


class _Age(Struct):
    seconds: float


class _Clock(Struct):
    """The room's time at the burst's first pulse, and the share by which its medium was late."""

    start_s: float = 0.0
    overrun: float = 0.0


class TrackedMode:
    def __init__(self, steps: WaveformSteps, sending: Sending | None = None) -> None:
        self._steps, self._sending, self._layout = steps, sending, stream_layout(steps.scenario)
        self._array: ArrayGains | None = None
        self._fresh = False
        steps.journal.event("sending", sending is not None)

    def listen_alone(self, setup: Setup) -> Reference:
        self._array, self._fresh = setup.array, not self._steps.scenario.burst.age_s
        return self._steps.listen_alone()

    def measure(self, plan: Plan, estimates: Estimates, reference: Reference) -> Measurement:
        """A burst takes seconds, so each but the first has its own sounding and reference."""
        steps, transfer = self._steps, None
        with steps.journal.within(plan.method), ExitStack() as stack:
            stale, self._fresh = not self._fresh, False
            if steps.journal.event("sounded", stale) or steps.journal.format < 3:
                estimates = steps.sound(steps.journal.cycle or 0).estimates
                reference = steps.listen_alone()
            if self._sending is not None:
                transfer = stack.enter_context(closing(Transfer(self._sending, plan.method)))
            try:
                return self._stream(plan, estimates, reference, transfer, stack)
            except BaseException as error:
                if transfer and not transfer.inbox.done:
                    error.add_note(f"{plan.method}: {transfer.shortfall()}.")
                raise

    def moving_reflector(self, seconds: float) -> tuple[Complex, float]:
        """Its response D and the error of an entry, from a stream of the radar alone."""
        scenario = self._steps.scenario
        model = EchoModel(scenario, np.ones(scenario.mask_shape, bool), self._steps.S)
        return moving_response(model, self.watch(seconds))

    def watch(self, seconds: float) -> Iterator[Pulses]:
        """The radar alone, streaming, with every entry of its matrix kept."""
        ask = self._steps.clients.ask
        self._steps.send("radar", RadarNode.send_pulses)
        self._steps.hear("radar", "pulse", RadarNode.find_own_pulse)()
        ask("radar", TrackedRadar.begin_watching).result()
        for _ in range(self._layout.frames(seconds)):
            if (pulses := ask("radar", TrackedRadar.watch).result()) is not None:
                yield pulses
        ask("radar", RadioNode.stop_receiving).result()

    def _stream(
        self,
        plan: Plan,
        estimates: Estimates,
        reference: Reference,
        transfer: Transfer | None,
        stack: ExitStack,
    ) -> Measurement:
        steps, layout, method = self._steps, self._layout, plan.method
        scenario, ask = steps.scenario, steps.clients.ask
        designs = Designs(steps, plan, estimates, transfer is not None)
        tapes = {
            role: stack.enter_context(
                closing(steps.journal.tape(role, method, steps.gains.rx(role)))
            )
            for role in ("radar", "comm_rx")
        }
        baseline = self._begin(designs)
        designs.learn_noise(baseline)
        tally = Tally(method, layout, baseline)
        screen = stack.enter_context(closing(Background()))
        burst = TrackedBurst(steps, designs, tally, tapes, transfer, screen)
        with steps.journal.streaming():
            follow(burst, steps)
            burst.trouble.note_medium(steps.room, burst.trouble.blocks["radar"] * layout.frame_s)
            steps.room.wait(0.0)
            steps.quiet()
        burst.end()
        if transfer:
            transfer.finish()
        clock = _Clock(burst.start_s, burst.trouble.overrun)
        clock = steps.journal.maybe("clock", _Clock, lambda: clock) or _Clock()
        tally.start_s, burst.trouble.overrun = clock.start_s, clock.overrun
        for role in tapes:
            ask(role, RadioNode.stop_receiving).result()
        spectra = {role: ask(role, RadioNode.last_spectrum).result() for role in tapes}
        if burst.span is None:
            raise NodeFailure("radar: the burst ended before any pulse was measured")
        whole = all(tape.whole for tape in tapes.values())
        tapes["radar"].whole = tapes["comm_rx"].whole = whole
        tapes["radar"].keep(burst.span)
        tapes["comm_rx"].keep(None)
        total = tally.total
        self._warn(burst, designs, whole)
        if text := costly(plan, estimates, total.spent / total.frames, designs.estimates):
            steps.warnings.add("costly", text)

        interference = total.interference(baseline)
        if text := walker_bound(scenario, burst.first_plan, steps.S, burst.trouble, interference):
            steps.warnings.add(Cause.WALKER, text)
        reception = Reception(
            timing_error=(total.timing_squared / max(total.measurements, 1)) ** 0.5,
            blocks=total.pulses - total.flagged,
            share=1 - total.set_aside,
            spectrum=spectra["radar"],
        )
        lock_s = burst.span[0] / round(scenario.radio.sample_rate_hz)
        comm = CommReport(
            total.bits / (burst.link_pulses * layout.symbols),
            Reception(blocks=total.deliveries * layout.pulses, spectrum=spectra["comm_rx"]),
        )
        if transfer and burst.transfer_s:
            comm.goodput_bits_s = 8 * (transfer.inbox.size or 0) / burst.transfer_s
            comm.share_of_words_in_error = transfer.share_in_error
        values = np.vstack([some.values[some.clean] for some in burst.first])
        targets = ask("fusion", TrackedFusion.targets, clock.start_s).result()
        return Measurement(
            plan=replace(
                burst.first_plan,
                eip=total.predicted / total.frames,
                capacity=total.capacity / total.frames,
                power=total.spent / total.frames,
            ),
            estimates=designs.estimates,
            # The mean of the pulses with comm off lacks a moving echo.
            reference=None if np.any(np.asarray(targets.speeds_m_s)) else reference,
            radar=RadarReport(
                interference,
                reception,
                interference,
                total.set_aside,
                lock_s,
                burst.lock.relocks,
                tally.locking.interference(baseline).inr_db if tally.locking.freedom else None,
                burst.lock.feedback_delay_s,
                burst.trouble.headroom(scenario),
            ),
            comm=comm,
            kept=Kept(values[: scenario.fusion.blocks] - baseline.background, baseline.noise_var),
            targets=targets,
            moments=tally.moments(),
            limits={limit: count / total.frames for limit, count in tally.limits.items()},
            busy_s={role: each.busy_s() for role, each in burst.trouble.clocks.items()},
        )

    def _begin(self, designs: Designs) -> Baseline:
        steps = self._steps
        ask, links, S = steps.clients.ask, steps.links, steps.S
        design, mask, estimates = designs.first, designs.plan.mask, designs.estimates
        steps.watcher.stage(f"{designs.plan.method}: locking")
        steps.doing("locking")
        steps.room.wait(0.0)  # In virtual time, both streams then start after every capture.
        ask("comm_tx", TrackedCommTx.begin_stream, design, links["G2"].offset).result()
        offset, tones = links["G1"].offset, any(link.tone for link in links.values())
        ask("comm_rx", TrackedCommRx.begin_stream, S, design, estimates, offset, tones).result()
        baseline = ask("radar", TrackedRadar.begin_stream, mask, design, estimates, tones).result()
        age = steps.journal.fact(
            "background-age", _Age, lambda: _Age(steps.room.time_s() - steps.background_s)
        )
        background = baseline.background if steps.has_background else None
        known = steps.scenario, mask, S, self._array, background, age.seconds
        ask("fusion", TrackedFusion.follow, *known).result()
        steps.room.overrun_s()
        return baseline

    def _warn(self, burst: TrackedBurst, designs: Designs, recorded: bool) -> None:
        method, warnings = designs.plan.method, self._steps.warnings
        if burst.trouble.scatter("radar") > WALKER_SHARE:
            warnings.withdraw(Cause.FAST_ROOM)  # Sounding is too short to tell a walker from drift.
        for subject, text in causes(self._steps.scenario, burst.trouble).items():
            warnings.add(subject, text)
        if designs.stale:
            warnings.add(
                "stale",
                f"{method} kept an old design at {designs.stale} of {designs.refreshes} refreshes. "
                f"At the last of them, {designs.refusal}.",
            )
        if not recorded:
            warnings.add(
                "unrecorded",
                f"The burst of {method} was too long to record, or the disk too slow, so it cannot "
                "be replayed. The start of each stream is kept. A higher record_limit_mb allows up "
                "to 1 GiB for each receiver.",
            )

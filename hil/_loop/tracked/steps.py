"""The steps with streams: as on waveforms, but for the burst."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._errors import NodeFailure
from hil._loop.sending import Sending, Transfer
from hil._loop.tracked.burst import Burst, Surroundings
from hil._loop.tracked.designs import Designs
from hil._loop.tracked.findings import causes, costly
from hil._loop.tracked.tally import Tally
from hil._loop.waveform import WaveformSteps
from hil._nodes.following import Followed, FollowingFusion, Pulses
from hil._nodes.messages import (
    ArrayGains,
    CommReport,
    Kept,
    Plan,
    RadarReport,
    Reception,
    Reference,
)
from hil._nodes.streams.comm_rx import StreamingCommRx
from hil._nodes.streams.comm_tx import StreamingCommTx
from hil._nodes.streams.messages import Baseline
from hil._nodes.streams.radar import StreamingRadar
from hil._nodes.streams.receiver import StreamReceiver
from hil._results import Moment
from hil._scenario.streams import stream_layout


@dataclass(frozen=True)
class Streamed:
    """`plan` is the design that `kept` met, with its figures averaged over the burst.

    `figures` are those fields of the method's result that only a stream has.
    """

    plan: Plan
    estimates: Estimates
    reference: Reference
    radar: RadarReport
    comm: CommReport
    kept: Kept
    followed: Followed
    moments: list[Moment]
    figures: dict[str, Any]


class _Age(Struct):
    seconds: float


class TrackedSteps(WaveformSteps):
    def stream(
        self, plan: Plan, cycle: int, array: ArrayGains | None, sending: Sending | None
    ) -> Streamed:
        """Sound afresh, since a burst takes seconds, then lock and stay on the air."""
        with self._journal.within(plan.method), ExitStack() as stack:
            estimates = self.sound(cycle).estimates
            reference = self.listen_alone()
            transfer = None
            if sending is not None:
                transfer = stack.enter_context(closing(Transfer(sending, plan.method)))
            try:
                return self._stream(plan, estimates, reference, array, transfer, stack)
            except BaseException as error:
                if transfer and not transfer.inbox.done:
                    error.add_note(f"{plan.method}: {transfer.shortfall()}.")
                raise

    def watch(self, seconds: float) -> Iterator[Pulses]:
        """The radar alone, streaming, with every entry of its matrix kept."""
        crew, scenario = self._crew, self._scenario
        self.listen_alone()
        crew.ask("radar", StreamingRadar.begin_watching).result()
        for _ in range(round(seconds / stream_layout(scenario).frame_s)):
            if (pulses := crew.ask("radar", StreamingRadar.watch).result()) is not None:
                yield pulses
        crew.ask("radar", StreamReceiver.end_stream).result()

    def _stream(
        self,
        plan: Plan,
        estimates: Estimates,
        reference: Reference,
        array: ArrayGains | None,
        transfer: Transfer | None,
        stack: ExitStack,
    ) -> Streamed:
        scenario, crew, journal, method = self._scenario, self._crew, self._journal, plan.method
        designs = Designs(scenario, crew, journal, self._S, plan, estimates, transfer is not None)
        tapes = {
            role: stack.enter_context(closing(journal.tape(role, method, self.gains.rx(role))))
            for role in ("radar", "comm_rx")
        }
        baseline = self._begin(designs, array)
        tally = Tally(method, stream_layout(scenario), baseline)
        burst = Burst(
            Surroundings(scenario, crew, journal, self._watcher), designs, tally, tapes, transfer
        )
        burst.run()
        self._quiet()
        spectra = {role: crew.ask(role, StreamReceiver.end_stream).result() for role in tapes}
        if burst.span is None:
            raise NodeFailure("radar: the burst ended before any pulse was measured")
        tapes["radar"].keep(burst.span)
        tapes["comm_rx"].keep(None)
        total, layout = tally.total, stream_layout(scenario)
        self._warn(burst, designs, all(tape.whole for tape in tapes.values()))
        if text := costly(plan, estimates, total.spent / total.frames, designs.estimates):
            self._warnings.add("costly", text)

        interference = total.interference(baseline)
        reception = Reception(
            timing_error=(total.late_squared / max(total.fixes, 1)) ** 0.5,
            blocks=total.pulses - total.hit,
            share=1 - total.set_aside,
            spectrum=spectra["radar"],
        )
        lock_s = burst.span[0] / round(scenario.radio.sample_rate_hz)
        values = np.vstack([some.values[some.clean] for some in burst.first])
        values = values[: scenario.fusion.blocks]
        figures: dict[str, Any] = {"relocks": burst.lock.relocks}
        if transfer and burst.transfer_s:
            figures["goodput_bits_s"] = 8 * (transfer.inbox.size or 0) / burst.transfer_s
            figures["share_of_words_in_error"] = transfer.share_in_error
        return Streamed(
            plan=replace(
                burst.first_plan,
                eip=total.predicted / total.frames,
                capacity=total.capacity / total.frames,
                power=total.spent / total.frames,
            ),
            estimates=designs.estimates,
            reference=reference,
            radar=RadarReport(interference, reception, interference, total.set_aside, lock_s),
            comm=CommReport(
                total.bits / (burst.link_pulses * layout.symbols),
                Reception(blocks=total.deliveries * layout.pulses, spectrum=spectra["comm_rx"]),
            ),
            kept=Kept(values - baseline.background, baseline.noise_var),
            followed=crew.ask("fusion", FollowingFusion.targets).result(),
            moments=tally.moments(),
            figures=figures,
        )

    def _begin(self, designs: Designs, array: ArrayGains | None) -> Baseline:
        crew, links, S = self._crew, self._links, self._S
        design, mask, estimates = designs.signalling(), designs.plan.mask, designs.estimates
        self._watcher.stage(f"{designs.plan.method}: locking")
        self._room.wait(0.0)  # In virtual time, both streams then start after every capture.
        crew.ask("comm_tx", StreamingCommTx.begin_stream, design, links["G2"].offset).result()
        offset, tones = links["G1"].offset, any(link.tone for link in links.values())
        crew.ask(
            "comm_rx", StreamingCommRx.begin_stream, S, design, estimates, offset, tones
        ).result()
        baseline = crew.ask(
            "radar", StreamingRadar.begin_stream, mask, design, estimates, tones
        ).result()
        age = self._journal.fact("background-age", _Age, lambda: _Age(self._background_age_s()))
        background = baseline.background if self.has_background else None
        crew.ask(
            "fusion",
            FollowingFusion.follow,
            self._scenario,
            mask,
            S,
            array,
            background,
            age.seconds,
        ).result()
        return baseline

    def _background_age_s(self) -> float:
        return self._room.time_s() - self._background_s

    def _warn(self, burst: Burst, designs: Designs, recorded: bool) -> None:
        method, warnings = designs.plan.method, self._warnings
        for subject, text in causes(self._scenario, burst.lock, burst.trouble).items():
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
                f"The burst of {method} was too long to record, and cannot be replayed. A higher "
                "record_limit_mb allows up to 1000 MB for each receiver.",
            )

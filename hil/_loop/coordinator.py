"""The loop itself: sound, solve, transmit, fuse."""

import dataclasses
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

import solver
from hil._dsp.estimation import Estimates
from hil._errors import NodeLost
from hil._loop.findings import warn_of_burst
from hil._loop.journal import Journal
from hil._loop.sending import Sending
from hil._loop.steps import Setup, Steps
from hil._loop.tracked import TrackedSteps
from hil._loop.watcher import Warnings, Watcher
from hil._loop.waveform import WaveformSteps
from hil._net.crew import Crew
from hil._nodes.designer import Designer
from hil._nodes.fusion import Fusion
from hil._nodes.messages import CommReport, Kept, Plan, RadarReport, Reference
from hil._nodes.own import shortfall
from hil._results import Cycle, MethodDetail, MethodResult, Outcome
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, as_pairs

STAGES = ("sound", "solve", "transmit", "fuse")
_MOST_REJOINS = 3
"""In one cycle. A node that keeps dying ends the run."""


class RadarDraw(Struct):
    """The waveforms, and the mask that every design starts from."""

    S: Complex
    mask: Mask


def draw_radar(scenario: Scenario) -> RadarDraw:
    waveforms, sampling = np.random.default_rng([scenario.seed, 0]).spawn(2)
    return RadarDraw(
        solver.random_waveforms(scenario.radar.tx, scenario.radar.symbols, waveforms),
        solver.random_mask(*scenario.mask_shape, scenario.sampling, sampling),
    )


def steps_for(scenario: Scenario) -> type[WaveformSteps]:
    """On any backend that has waveforms."""
    return TrackedSteps if scenario.radio.sync == "tracked" else WaveformSteps


@dataclass(frozen=True)
class Parts:
    """All that is open for one run."""

    scenario: Scenario
    crew: Crew
    steps: Steps
    journal: Journal
    watcher: Watcher
    warnings: Warnings


class Coordinator:
    """Fills `outcome` as it goes, so that a run which fails keeps what it had finished."""

    def __init__(
        self, parts: Parts, methods: Sequence[str], outcome: Outcome, send: Sending | None = None
    ) -> None:
        self._send = send
        parts.journal.event("sending", send is not None)
        self._parts, self._methods, self._outcome = parts, methods, outcome
        self._radar = parts.journal.fact("radar", RadarDraw, lambda: draw_radar(parts.scenario))
        self._setup: Setup | None = None
        self._plans: dict[str, Plan] = {}
        self._seconds: dict[str, float] = {}
        self._outages = 0

    def run(self, cycles: int) -> None:
        parts = self._parts
        for number in range(cycles):
            for rejoins_left in range(_MOST_REJOINS, -1, -1):
                try:
                    self._cycle(number)
                    break
                except NodeLost as lost:
                    if cycles == 1 or not rejoins_left:
                        raise
                    parts.watcher.stage(f"{lost}; waiting for it to rejoin")
                    parts.journal.interrupted()
                    parts.crew.recover()
                    parts.warnings.add(
                        f"rejoin {lost.role}",
                        f"{lost.role} was lost in cycle {number} and rejoined. The radios were set "
                        "up again, and later cycles are not recorded.",
                    )
                    self._setup, self._plans = None, {}

    def _cycle(self, number: int) -> None:
        parts, outcome, result = self._parts, self._outcome, self._outcome.result
        steps, burst = parts.steps, parts.scenario.burst
        if self._setup is None:
            self._setup = steps.prepare(self._radar.S)
            result.gains_db = self._setup.gains_db
        if number and burst.pause_s:
            steps.wait(burst.pause_s)
        parts.journal.begin(number)
        self._seconds = dict.fromkeys(STAGES, 0.0)
        with self._stage("sound", "sounding"):
            sounding = steps.sound(number)
        estimates = outcome.estimates = sounding.estimates
        parts.journal.note("estimates", estimates)
        result.channel_nmse_db, result.offsets_ppm = sounding.nmse_db, sounding.offsets_ppm

        measured = self._measure_all(number, estimates) if self._designed(number, estimates) else {}

        cycle = Cycle(cycle=number, time_s=sounding.time_s, methods=measured, seconds=self._seconds)
        result.methods, result.cycles = measured or result.methods, number + 1
        result.warnings = parts.warnings.texts()
        parts.journal.result(result, cycle)
        parts.watcher.cycle(cycle, outcome)

    def _designed(self, number: int, estimates: Estimates) -> bool:
        """After the first cycle, a fade that puts C out of reach costs that cycle only."""
        parts = self._parts
        try:
            for method in self._methods:
                if parts.scenario.design.refresh or method not in self._plans:
                    with self._stage("solve", f"{method}: designing"):
                        self._plans[method] = self._design(method, estimates)
        except solver.Infeasible as error:
            if not number:
                raise
            self._outages += 1
            parts.journal.interrupted()
            parts.warnings.add(
                "outage",
                f"Nothing was sent in {self._outages} cycle(s). In cycle {number}, {error}.",
            )
            return False
        return True

    def _measure_all(self, number: int, estimates: Estimates) -> dict[str, MethodResult]:
        parts, result, radio = self._parts, self._outcome.result, self._parts.scenario.radio
        if parts.scenario.burst.age_s:
            parts.steps.wait(parts.scenario.burst.age_s)
        with self._stage("transmit", "listening to the radar alone"):
            reference = parts.steps.listen_alone()
        if radio.backend == "iio" and radio.sync != "tracked" and not _has_echo(reference):
            parts.warnings.add(
                "echo", "No echo stands above the noise. Were the targets in the background too?"
            )
        measured: dict[str, MethodResult] = {}
        for method in self._methods:
            plan = self._plans[method]
            if isinstance(parts.steps, TrackedSteps):
                measured[method] = self._stream(parts.steps, plan, number)
            else:
                with self._stage("transmit", f"{method}: transmitting"):
                    burst = parts.steps.burst(plan, estimates)
                measured[method] = self._measure(plan, estimates, reference, *burst)
            if not number:
                result.methods, result.warnings = measured, parts.warnings.texts()
                parts.journal.result(result)
        self._outcome.true_angles_deg = parts.steps.true_angles_deg()
        return measured

    def _design(self, method: str, estimates: Estimates) -> Plan:
        parts, radar = self._parts, self._radar

        def solve() -> Plan:
            return parts.crew.ask(
                "solver", Designer.design, parts.scenario, estimates, radar.S, radar.mask, method
            ).result()

        return parts.journal.fact(f"design-{method}", Plan, solve)

    def _stream(self, steps: TrackedSteps, plan: Plan, number: int) -> MethodResult:
        """The targets are those that the fusion center followed through every pulse."""
        method, array = plan.method, self._setup.array if self._setup else None
        with self._stage("transmit", f"{method}: sounding again"):
            got = steps.stream(plan, number, array, self._send)
        followed = got.followed
        row = self._measure(
            got.plan, got.estimates, got.reference, got.radar, got.comm, got.kept, followed.warnings
        )
        self._outcome.details[method] = dataclasses.replace(
            self._outcome.details[method],
            angle_grid_deg=followed.angle_grid_deg,
            angle_power=followed.angle_power,
            moments=got.moments,
        )
        if np.any(followed.speeds_m_s):
            # A moving echo has no reference: the mean of the pulses with comm off lacks it.
            row.recovery_error = row.recovery_error_nuclear = None
        return replace(
            row,
            angles_deg=followed.angles_deg.tolist(),
            speeds_m_s=followed.speeds_m_s.tolist(),
            reflections=as_pairs(followed.reflections),
            **got.figures,
        )

    def _measure(
        self,
        plan: Plan,
        estimates: Estimates,
        reference: Reference,
        radar: RadarReport,
        comm: CommReport,
        kept: Kept,
        warnings: Sequence[str] | None = None,
    ) -> MethodResult:
        """`warnings` stand in for those of the completion, where its targets are not used."""
        parts, method = self._parts, plan.method
        with self._stage("fuse", f"{method}: fusing"):
            array = self._setup.array if self._setup else None
            fused = parts.crew.ask(
                "fusion", Fusion.fuse, parts.scenario, kept, plan, self._radar.S, estimates, array
            ).result()
        if text := shortfall(method, plan.capacity, parts.scenario.comm.capacity):
            parts.warnings.add(f"capacity {method}", text)
        warn_of_burst(parts.scenario, plan, radar, comm, parts.warnings)
        for text in fused.warnings if warnings is None else warnings:
            parts.warnings.add(re.sub(r"[^a-z]", "", text), f"Fusion, {method}: {text}")
        receptions = {"radar": radar.reception, "comm_rx": comm.reception}
        self._outcome.details[method] = MethodDetail(
            plan.mask,
            plan.interference,
            fused.angle_grid_deg,
            fused.angle_power,
            {role: heard.spectrum for role, heard in receptions.items() if heard.spectrum},
        )
        return MethodResult(
            eip_predicted=plan.eip,
            eip_measured=radar.interference.eip,
            eip_floor=radar.interference.floor,
            rate_predicted=plan.capacity,
            rate_measured=comm.rate,
            power=plan.power,
            duality_gap=plan.duality_gap,
            forwarded_fraction=kept.values.size / fused.matrices.size,
            recovery_error=_recovery_error(fused.matrices, reference),
            recovery_error_nuclear=_recovery_error(fused.nuclear, reference),
            angles_deg=fused.angles_deg.tolist(),
            reflections=as_pairs(fused.reflections),
            timing_error_symbols=radar.reception.timing_error,
            blocks_used=radar.reception.blocks,
            share_of_blocks_used=radar.reception.share,
            eip_all_pulses=radar.all_pulses.eip if radar.all_pulses else None,
            eip_all_pulses_floor=radar.all_pulses.floor if radar.all_pulses else None,
            share_of_pulses_set_aside=radar.set_aside,
            lock_s=radar.lock_s,
        )

    @contextmanager
    def _stage(self, stage: str, text: str) -> Iterator[None]:
        self._parts.watcher.stage(text)
        began = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - began


def _has_echo(reference: Reference) -> bool:
    return bool(np.mean(np.abs(reference.matrix) ** 2) > 4 * reference.error_var)


def _recovery_error(matrices: Complex, reference: Reference) -> float | None:
    """The median relative error over the pulses. None where there is no echo to recover."""
    if not _has_echo(reference):
        return None
    size = np.linalg.norm(reference.matrix)
    return float(np.median(np.linalg.norm(matrices - reference.matrix, axis=(1, 2))) / size)

"""The loop itself: sound, solve, transmit, fuse."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from msgspec import Struct

import solver
from hil._dsp.estimation import Estimates
from hil._errors import NodeLost
from hil._loop.findings import warn_of_burst, warn_of_waveforms
from hil._loop.journal import Journal
from hil._loop.limits import binding_limits
from hil._loop.steps import Measurement, Mode, Setup, Steps
from hil._loop.watcher import Warnings, Watcher
from hil._net.clients import Clients
from hil._nodes.designer import Designer
from hil._nodes.fusion import FusionCenter
from hil._nodes.messages import Plan, Reference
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


class _Waveforms(Struct):
    S: Complex


def draw_radar(scenario: Scenario) -> RadarDraw:
    waveforms, sampling = np.random.default_rng([scenario.seed, 0]).spawn(2)
    return RadarDraw(
        solver.random_waveforms(scenario.radar.tx, scenario.radar.symbols, waveforms),
        solver.random_mask(*scenario.mask_shape, scenario.sampling, sampling),
    )


@dataclass(frozen=True)
class Parts:
    """All that is open for one run. The user may give `S`, and a function that designs it."""

    scenario: Scenario
    clients: Clients
    steps: Steps
    mode: Mode
    journal: Journal
    watcher: Watcher
    warnings: Warnings
    S: Complex | None = None
    own_waveforms: bool = False


class Coordinator:
    """Fills `outcome` as it goes, so that a run which fails keeps what it had finished."""

    def __init__(self, parts: Parts, methods: Sequence[str], outcome: Outcome) -> None:
        self._parts, self._methods, self._outcome = parts, methods, outcome
        drawn = draw_radar(parts.scenario)
        given = drawn if parts.S is None else RadarDraw(parts.S, drawn.mask)
        self._radar, self._probe = parts.journal.fact("radar", RadarDraw, lambda: given), drawn.S
        self._own_waveforms = parts.journal.event("own-waveforms", parts.own_waveforms)
        self._S: Complex | None = None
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
                    parts.clients.recover()
                    parts.warnings.add(
                        f"rejoin {lost.role}",
                        f"{lost.role} was lost in cycle {number} and rejoined. The radios were set "
                        "up again, and later cycles are not recorded.",
                    )
                    self._setup, self._plans = None, {}

    def _cycle(self, number: int) -> None:
        parts, outcome, result = self._parts, self._outcome, self._outcome.result
        steps, burst = parts.steps, parts.scenario.burst
        result.gains_db = self._ready().gains_db
        if not number and (walks := steps.true_walks()):
            outcome.true_walks = walks
            parts.watcher.true_walks(walks)
        if number and burst.pause_s:
            steps.wait(burst.pause_s)
        parts.journal.begin(number)
        self._seconds = dict.fromkeys(STAGES, 0.0)
        if self._waveforms_due and self._takes_background:
            # A background takes time, so the link's design gets a later sounding.
            with self._stage("sound", "sounding"), parts.journal.within("waveforms"):
                first = steps.sound(number).estimates
            self._design_waveforms(number, first)
        with self._stage("sound", "sounding"):
            sounding = steps.sound(number)
        estimates = outcome.estimates = sounding.estimates
        parts.journal.note("estimates", estimates)
        result.channel_nmse_db, result.offsets_ppm = sounding.nmse_db, sounding.offsets_ppm

        designed = self._designed(number, estimates)
        measured = self._measure_all(number, self._ready(), estimates) if designed else {}

        cycle = Cycle(cycle=number, time_s=sounding.time_s, methods=measured, seconds=self._seconds)
        result.methods, result.cycles = measured or result.methods, number + 1
        result.warnings, result.air_time_s = parts.warnings.texts(), steps.air_time_s()
        parts.journal.result(result, cycle)
        parts.watcher.cycle(cycle, outcome)

    def _ready(self) -> Setup:
        """The array is calibrated with orthonormal waveforms, whatever is sent later."""
        if self._setup is None:
            self._setup, self._S = self._parts.steps.prepare(self._probe, load=False), None
            if not self._own_waveforms:
                self._load(self._radar.S)
        return self._setup

    def _load(self, S: Complex) -> None:
        parts = self._parts
        parts.steps.load(S)
        self._setup, self._S = replace(self._ready(), S=S), S
        if self._own_waveforms or parts.scenario.radar.waveforms:
            warn_of_waveforms(parts.scenario, S, parts.warnings)

    @property
    def _takes_background(self) -> bool:
        radio = self._parts.scenario.radio
        return radio.background and radio.backend != "model"

    @property
    def _waveforms_due(self) -> bool:
        """They are held where new ones would need a person to clear the scene again."""
        scenario = self._parts.scenario
        held = not scenario.design.refresh or (scenario.radio.real and self._takes_background)
        return self._S is None or (self._own_waveforms and not held)

    def _design_waveforms(self, number: int, estimates: Estimates) -> None:
        parts, radar = self._parts, self._radar

        def solve() -> _Waveforms:
            known = parts.scenario, estimates, radar.S, radar.mask
            return _Waveforms(parts.clients.ask("solver", Designer.waveforms, *known).result())

        with self._stage("solve", "designing the radar's waveforms"):
            S = parts.journal.fact("waveforms", _Waveforms, solve).S
        if not number:
            parts.journal.amend("radar", RadarDraw(S, radar.mask))
        if self._S is None or not np.array_equal(S, self._S):
            with parts.journal.within("new-waveforms"):
                self._load(S)

    def _designed(self, number: int, estimates: Estimates) -> bool:
        """After the first cycle, a fade that puts C out of reach costs that cycle only."""
        parts = self._parts
        try:
            if self._waveforms_due and not self._takes_background:
                self._design_waveforms(number, estimates)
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

    def _measure_all(
        self, number: int, setup: Setup, estimates: Estimates
    ) -> dict[str, MethodResult]:
        parts, result = self._parts, self._outcome.result
        if parts.scenario.burst.age_s:
            parts.steps.wait(parts.scenario.burst.age_s)
        with self._stage("transmit", "listening to the radar alone"):
            reference = parts.mode.listen_alone(setup)
        measured: dict[str, MethodResult] = {}
        for method in self._methods:
            with self._stage("transmit", f"{method}: transmitting"):
                burst = parts.mode.measure(self._plans[method], estimates, reference)
            measured[method] = self._fused(burst, setup)
            if not number:
                result.methods, result.warnings = measured, parts.warnings.texts()
                parts.journal.result(result)
        self._outcome.true_angles_deg = parts.steps.true_angles_deg()
        return measured

    def _design(self, method: str, estimates: Estimates) -> Plan:
        parts, S, mask = self._parts, self._ready().S, self._radar.mask

        def solve() -> Plan:
            return parts.clients.ask(
                "solver", Designer.design, parts.scenario, estimates, S, mask, method
            ).result()

        try:
            return parts.journal.fact(f"design-{method}", Plan, solve)
        except solver.Infeasible as error:
            if method == "time-division":  # Every other method of ours has the same reach.
                error._method = method
            raise

    def _fused(self, burst: Measurement, setup: Setup) -> MethodResult:
        parts, plan, radar, comm = self._parts, burst.plan, burst.radar, burst.comm
        method, scenario, ask = plan.method, parts.scenario, parts.clients.ask
        with self._stage("fuse", f"{method}: fusing"):
            fused = ask(
                "fusion",
                FusionCenter.complete_pulses,
                scenario,
                burst.kept,
                plan,
                setup.S,
                burst.estimates,
            ).result()
            targets = burst.targets or (
                ask(
                    "fusion", FusionCenter.locate, scenario, fused, setup.S, plan.mask, setup.array
                ).result()
            )
        if text := shortfall(method, plan.capacity, parts.scenario.comm.capacity):
            parts.warnings.add(f"capacity {method}", text)
        if text := binding_limits(scenario, burst):
            parts.warnings.add(f"limit {method}", text)
        warn_of_burst(parts.scenario, plan, radar, comm, parts.warnings)
        for text in targets.warnings:
            parts.warnings.add(re.sub(r"[^a-z]", "", text), f"Fusion, {method}: {text}")
        receptions = {"radar": radar.reception, "comm_rx": comm.reception}
        self._outcome.details[method] = MethodDetail(
            plan.mask,
            plan.interference,
            targets.angle_grid_deg,
            targets.angle_power,
            {role: heard.spectrum for role, heard in receptions.items() if heard.spectrum},
            burst.moments,
        )
        return MethodResult(
            eip_predicted=plan.eip,
            eip_measured=radar.interference.eip,
            eip_floor=radar.interference.floor,
            rate_predicted=plan.capacity,
            rate_measured=comm.rate,
            power=plan.power,
            duality_gap=plan.duality_gap,
            forwarded_fraction=burst.kept.values.size / fused.matrices.size,
            recovery_error=_recovery_error(fused.matrices, burst.reference),
            recovery_error_nuclear=_recovery_error(fused.nuclear, burst.reference),
            angles_deg=targets.angles_deg.tolist(),
            reflections=as_pairs(targets.reflections),
            timing_error_symbols=radar.reception.timing_error,
            blocks_used=radar.reception.blocks,
            share_of_blocks_used=radar.reception.share,
            eip_all_pulses=radar.all_pulses.eip,
            eip_all_pulses_floor=radar.all_pulses.floor,
            share_of_pulses_set_aside=radar.set_aside,
            lock_s=radar.lock_s,
            relocks=radar.relocks,
            speeds_m_s=None if targets.speeds_m_s is None else targets.speeds_m_s.tolist(),
            goodput_bits_s=comm.goodput_bits_s,
            share_of_words_in_error=comm.share_of_words_in_error,
            inr_db=radar.all_pulses.inr_db,
            inr_floor_db=radar.all_pulses.inr_floor_db,
            inr_lock_db=radar.inr_lock_db,
            feedback_delay_s=radar.feedback_delay_s,
            headroom=radar.headroom,
            tracks=targets.tracks,
            eip_unfiltered=plan.eip_unfiltered,
        )

    @contextmanager
    def _stage(self, stage: str, text: str) -> Iterator[None]:
        self._parts.watcher.stage(text)
        began = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - began


def _recovery_error(matrices: Complex, reference: Reference | None) -> float | None:
    """The median relative error over the pulses. None where there is no echo to recover."""
    if reference is None or not reference.has_echo:
        return None
    size = np.linalg.norm(reference.matrix)
    return float(np.median(np.linalg.norm(matrices - reference.matrix, axis=(1, 2))) / size)

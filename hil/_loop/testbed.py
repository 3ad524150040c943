"""The open testbed: the loop's steps, each of which returns what it found."""

import re

import numpy as np
from msgspec import Struct

import solver
from hil._loop.backoff import Backoff
from hil._loop.context import Context
from hil._loop.findings import warn_of_burst, warn_of_waveforms
from hil._loop.limits import binding_limits, excess, gave_way
from hil._loop.scoring import Truth
from hil._loop.sensing import radar_figures, sensitivity_loss_db
from hil._loop.steps import Backend, Measurement, Sending, Sounding
from hil._nodes.designer import Designer
from hil._nodes.fusion import FusionCenter
from hil._nodes.messages import Plan, Reference
from hil._nodes.own import shortfall
from hil._nodes.protection import GAVE_WAY
from hil._records.own.code import RESERVED
from hil._results import MethodDetail, MethodResult
from hil._scenario.schema import Scenario
from hil._scenario.wiring import streams
from hil._types import Complex, Mask, Real, as_pairs


class RadarDraw(Struct):
    """The waveforms, and the mask that every design starts from."""

    S: Complex
    mask: Mask


class _Waveforms(Struct):
    S: Complex


class _TrueAngles(Struct):
    angles_deg: Real


def draw_radar(scenario: Scenario) -> RadarDraw:
    waveforms, sampling = np.random.default_rng([scenario.seed, 0]).spawn(2)
    return RadarDraw(
        solver.random_waveforms(scenario.radar.tx, scenario.radar.symbols, waveforms),
        solver.random_mask(*scenario.mask_shape, scenario.sampling, sampling),
    )


class Testbed:
    """Sounds, designs, transmits and fuses, on any backend. Every job goes through it.

    `S` replaces the drawn waveforms. With `own_waveforms`, a function of the user's designs them.
    """

    def __init__(
        self, context: Context, backend: Backend, S: Complex | None, own_waveforms: bool
    ) -> None:
        self.context, self.backend = context, backend
        drawn = draw_radar(context.scenario)
        given = drawn if S is None else RadarDraw(S, drawn.mask)
        self.radar, self._probe = context.journal.fact("radar", RadarDraw, lambda: given), drawn.S
        self.own_waveforms = context.journal.event("own-waveforms", own_waveforms)
        self._backoff = Backoff()

    def open(self) -> None:
        """Open and level the radios. Any calibration is made with orthonormal waveforms."""
        self.backend.open(self._probe)
        self.true_walks = self.context.journal.true_walks(self.context.room.true_walks)

    def reconfigure(self, context: Context) -> None:
        """Go on with other clients, or with keys that need no new opening of the radios."""
        self.backend.reconfigure(context)
        if context.scenario.sampling != self.context.scenario.sampling:
            self.radar = RadarDraw(self.radar.S, draw_radar(context.scenario).mask)
        self.context = context

    def load(self, S: Complex) -> None:
        """Make the radar ready to send these waveforms, which takes a background of their own."""
        scenario = self.context.scenario
        self.backend.load(S)
        if self.own_waveforms or scenario.radar.waveforms:
            warn_of_waveforms(scenario, S, self.context.warnings)

    def sound(self, cycle: int) -> Sounding:
        """A cycle's first sounding. Simulated people begin their walks with that of cycle 0."""
        return self.backend.sound(cycle, None if cycle else 0.0)

    def design_waveforms(self, sounding: Sounding) -> Complex:
        """The S that the user's function gives for these channels."""
        context, radar = self.context, self.radar

        def solve() -> _Waveforms:
            known = context.scenario, sounding.estimates, radar.S, radar.mask
            return _Waveforms(context.clients.ask("solver", Designer.waveforms, *known).result())

        return context.journal.fact("waveforms", _Waveforms, solve).S

    def design(self, method: str, sounding: Sounding) -> Plan:
        context = self.context

        def solve() -> Plan:
            known = context.scenario, sounding.estimates, self.backend.setup.S, self.radar.mask
            return context.clients.ask("solver", Designer.design, *known, method).result()

        try:
            return context.journal.fact(f"design-{method}", Plan, solve)
        except solver.Infeasible as error:
            if method not in RESERVED:  # Those all have the same reach.
                error._method = method
            raise

    def listen_alone(self, sounding: Sounding) -> Reference:
        """After `burst.age_s`, start the radar's pulses and capture them with comm off."""
        if age_s := self.context.scenario.burst.age_s:
            self.backend.wait(age_s)
        return self.backend.listen_alone(sounding)

    def transmit(
        self, plan: Plan, sounding: Sounding, reference: Reference, sending: Sending | None = None
    ) -> Measurement:
        """One burst of a design, as both receivers measured it."""
        context = self.context
        if plan.exposure is None or streams(context.scenario):
            return self.backend.measure(plan, sounding, reference, sending)
        plan = self._backoff.bound(context, plan, sounding, self.backend.setup.S)
        burst = self.backend.measure(plan, sounding, reference, sending)
        self._backoff.learn(context, burst)
        return burst

    def fuse(self, burst: Measurement) -> tuple[MethodResult, MethodDetail]:
        """A burst's figures, once the fusion center has completed it and found the targets."""
        plan, radar, comm, setup = burst.plan, burst.radar, burst.comm, self.backend.setup
        scenario, warnings = self.context.scenario, self.context.warnings
        method, ask = plan.method, self.context.clients.ask
        known = scenario, burst.kept, plan, setup.S, burst.estimates
        fused = ask("fusion", FusionCenter.complete_pulses, *known).result()
        where = scenario, fused, setup.S, plan.mask, setup.array
        targets = burst.targets or ask("fusion", FusionCenter.locate, *where).result()
        self._warn(burst)
        for text in targets.warnings:
            warnings.add(re.sub(r"[^a-z]", "", text), f"Fusion, {method}: {text}")
        receptions = {"radar": radar.reception, "comm_rx": comm.reception}
        detail = MethodDetail(
            plan.mask,
            plan.interference,
            targets.angle_grid_deg,
            targets.angle_power,
            {role: heard.spectrum for role, heard in receptions.items() if heard.spectrum},
            burst.moments,
            burst.series,
            targets.example,
        )
        result = MethodResult(
            eip_predicted=plan.eip,
            eip_measured=radar.interference.eip,
            eip_floor=radar.interference.floor,
            rate_predicted=plan.capacity,
            rate_measured=comm.rate,
            power=plan.power,
            duality_gap=plan.duality_gap,
            forwarded_fraction=burst.kept.values.size / fused.matrices.size,
            sensitivity_loss_db=sensitivity_loss_db(
                scenario, setup.S, self.radar.mask, burst.reference, targets
            ),
            **radar_figures(scenario, burst, fused, targets, self._truth(method)),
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
            inr_worst_db=burst.inr_worst_db,
            share_over_limit=burst.share_over_limit,
        )
        return result, detail

    def _truth(self, method: str) -> Truth | None:
        """What the simulator knows of the targets. A replay takes it from the record."""

        def find() -> _TrueAngles | None:
            angles_deg = self.backend.true_angles_deg()
            return None if angles_deg is None else _TrueAngles(np.array(angles_deg, float))

        kept = self.context.journal.maybe(f"true-angles-{method}", _TrueAngles, find)
        return None if kept is None else Truth(kept.angles_deg, self.true_walks)

    def _warn(self, burst: Measurement) -> None:
        """A link that gave way has that one warning about its rate."""
        scenario, warnings, plan = self.context.scenario, self.context.warnings, burst.plan
        if not plan.power:
            return
        if text := excess(scenario, burst):
            warnings.add(f"excess {plan.method}", text)
        if yielded := gave_way(scenario, burst):
            warnings.add(f"capacity {plan.method}", yielded)
        else:
            text = shortfall(plan.method, plan.capacity, scenario.comm.capacity)
            if text and GAVE_WAY not in (plan.limited_by, *burst.limits):
                warnings.add(f"capacity {plan.method}", text)
            if text := binding_limits(scenario, burst):
                warnings.add(f"limit {plan.method}", text)
        warn_of_burst(scenario, burst, self.backend.setup.S, warnings, rate=not yielded)

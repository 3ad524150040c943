"""The design of a tracked burst, solved again and again for the channels as they will be."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

import solver
from hil._dsp.estimation import Estimates
from hil._dsp.measures import noise_gains
from hil._link.modem import SPARE, Loading, Receiver, load_bits
from hil._loop.context import Context
from hil._modes.tracked import tuning
from hil._modes.tracked.dsp import equaliser
from hil._modes.tracked.dsp.pilots import slope_energy
from hil._modes.tracked.governor import Governor
from hil._modes.tracked.layout import PILOT_SPACING, stream_layout
from hil._modes.tracked.messages import AtCommRx, AtRadar, Baseline, Signalling
from hil._net.clients import Reply
from hil._nodes import protection
from hil._nodes.designer import Designer
from hil._nodes.messages import Plan
from hil._scenario import units
from hil._types import Complex, Index
from solver._design.segments import hermitian_roots


class _Loaded(Struct):
    precoder: Complex
    bits: Index
    rate: float


class _Share(Struct):
    share: float


class Designs:
    """Solves a burst's design again for each new prediction of the channels, its `estimates`.

    `plan` is the one on the air. A `governor` turns it down where `design.inr_limit_db` binds it.
    """

    def __init__(
        self, context: Context, S: Complex, plan: Plan, estimates: Estimates, loaded: bool
    ) -> None:
        self._scenario, self._clients, self._journal = (
            context.scenario,
            context.clients,
            context.journal,
        )
        self._S, self._room = S, context.room
        self.plan, self.estimates, self._loaded = plan, estimates, loaded
        self._whole, self._share, self._held = plan, 1.0, not context.scenario.design.refresh
        self.governor: Governor | None = None
        self._timing = self._timing_var = self._set_aside = 0.0
        self._margin_db = Receiver().margin_db
        self._solving: Reply[Plan] | None = None
        self._asked_at = 0
        self.refusal = "the run's solver gave none"
        """Why a design was last kept past its time."""
        self.stale = self.refreshes = 0
        power = plan.power / len(plan.covariances) * float(np.mean(np.abs(estimates.G2) ** 2))
        in_step = plan.eip / int(plan.mask.sum())
        self._first_inr = power / estimates.radar_noise_var, in_step / estimates.radar_noise_var
        """The I/N of the first design in a sample at the radar, out of step and in step."""
        self.first = self._signalling("loading", True)

    @property
    def pilot_inrs(self) -> tuple[float, float, float]:
        """The I/N of bare pilots at full level, out of step and in step, and the former's cap."""
        scenario, noise_var = self._scenario, self.estimates.radar_noise_var
        if self.governor is None and self.plan.power:
            return *self._first_inr, math.inf
        G2 = self.governor.outlook.G2 if self.governor else self.estimates.G2
        power = self._probe**2 * G2.shape[1] or self.plan.power / len(self.plan.covariances)
        most = math.inf
        if self.governor:
            most = tuning.LOCK_SHARE * PILOT_SPACING * 10 ** (scenario.inr_limit_db / 10)
        return power * float(np.mean(np.abs(G2) ** 2)) / noise_var, 0.0, most

    @property
    def _probe(self) -> float:
        """The floor under the pilots of a design that may fall silent: the power of a sounding.

        The radar keeps no sample where the probe lies, unless the block is late on purpose.
        """
        scenario = self._scenario
        floored = self.plan.exposure is not None or not self.plan.power
        if not floored or abs(scenario.comm.delay_symbols) > tuning.LOST_SYMBOLS:
            return 0.0
        return math.sqrt(units.pilot_power(scenario, "comm_tx") / scenario.comm.tx)

    def _signalling(self, name: str, recorded: bool) -> Signalling:
        """A file decodes only with the very loading that it was sent with, so that is recorded."""
        roots = self.plan.roots
        if roots is None:
            roots = hermitian_roots(np.asarray(self.plan.covariances, np.complex128))
        if self._journal.format < 3:
            unknown = Loading(np.zeros(roots[:, 0].size, np.uint8), 0.0)
            return Signalling(roots, roots, unknown if self._loaded else None, probed=False)
        if not self._loaded:
            return Signalling(roots, probe=self._probe)

        def load() -> _Loaded:
            pulse = np.sqrt(self._scenario.radar_power) * self._S
            precoder, snr = equaliser.modes(self.estimates, pulse, roots)
            spare = min(0.8, max(SPARE, self._set_aside - 0.04))
            loading = load_bits(snr, self._margin_db, spare)
            return _Loaded(precoder, loading.bits, loading.rate)

        loaded = self._journal.fact(name, _Loaded, load) if recorded else load()
        loading = Loading(loaded.bits.astype(np.uint8), loaded.rate)
        return Signalling(roots, loaded.precoder, loading, probe=self._probe)

    def learn_noise(self, baseline: Baseline) -> None:
        """I/N is over the kept entries' noise, the radar's own phase noise included."""
        gains = self.plan.mask * noise_gains(self._S, self._scenario.scheme)
        noise_var = baseline.noise.power / max(float(gains.sum()), 1e-300)
        self.estimates = replace(self.estimates, radar_noise_var=noise_var)
        if self.plan.exposure is not None and self.plan.power:
            allowed = protection.allowed_eip(
                self._scenario, self.estimates, self._S, self.plan.mask
            )
            self.governor = Governor(allowed, self.estimates, stream_layout(self._scenario).frame_s)

    def learn_from_radar(
        self, report: AtRadar, compensated_from: int | None, ahead_s: float
    ) -> None:
        """G2's allowance covers its drift, and what multipath and timing put on other symbols."""
        for each in report.measurements:
            if compensated_from is not None and each.frame >= compensated_from:
                timing = min(max(each.timing, -0.1), 0.1)
                self._timing += (timing - self._timing) / tuning.TIMING_FRAMES
                self._timing_var += (self._timing**2 - self._timing_var) / tuning.ALLOWANCE_FRAMES
        if report.pulses is not None:
            self._set_aside += (
                (1 - report.pulses.clean.mean() - self._set_aside) / tuning.ALLOWANCE_FRAMES / 2
            )
        G2 = report.prediction
        smeared = (G2.spread + self._timing_var) * slope_energy(self._scenario.radar.symbols)
        smear_var = smeared * float(np.mean(np.abs(G2.matrix) ** 2))
        self.estimates = replace(
            self.estimates, G2=G2.matrix, g2_error_var=G2.error_var + smear_var
        )
        if self.governor:
            self.governor.learn(report, smear_var, ahead_s)

    def learn_from_comm(self, report: AtCommRx) -> None:
        self._margin_db = report.margin_db
        self.estimates = replace(
            self.estimates,
            H=report.prediction.matrix,
            h_error_var=report.prediction.error_var,
            G1=report.G1,
            noise_var=report.noise_var,
            jitter_var=report.jitter_var,
        )

    def advance(self, frame: int, recorded: bool) -> Signalling | None:
        """Called once for each frame. Returns the design for it, if that is a new one."""
        solved, changed = self._refreshed(frame, recorded), None
        if solved is not None:
            self._whole, self._share = replace(solved, method=self.plan.method), 1.0
        if self.governor:
            name = f"share-{frame:06d}"
            changed = (
                self._journal.maybe(name, _Share, self._new_share)
                if recorded
                else self._new_share()
            )
        if solved is None and changed is None:
            return None
        self._share = changed.share if changed else self._share
        self.plan = protection.turned_down(
            self._whole, self._share, self._scenario, self.estimates, self._S
        )
        return self._signalling(f"loading-{frame:06d}", recorded)

    def _new_share(self) -> _Share | None:
        """The share of its power at which the design fits the limit, where that has changed."""
        assert self.governor is not None
        share, now = self.governor.share(self._whole, self._held), self._share
        close = now / protection.TOLERANCE < share < min(tuning.RISE * now, 1)
        return None if close or share == now else _Share(share)

    def _refreshed(self, frame: int, recorded: bool) -> Plan | None:
        if not self._scenario.design.refresh:
            return None
        phase, name = frame % tuning.DESIGN_FRAMES, f"design-{frame:06d}"
        if not phase and self._journal.live and self._solving is None:
            self._asked_at = frame
            self._ask()
        if frame < self._asked_at + tuning.SOLVING_FRAMES:
            return None
        plan = self._journal.maybe(name, Plan, self._solved) if recorded else self._solved()
        self.refreshes += phase == tuning.SOLVING_FRAMES
        self.stale += phase == tuning.SOLVING_FRAMES and plan is None
        self._held = plan is None and (self._held or phase == tuning.SOLVING_FRAMES)
        return plan

    def _ask(self) -> None:
        scenario, method = self._scenario, self.plan.method
        with self._refusable():
            arguments = scenario, self.estimates, self._S, self.plan.mask, method, tuning.RETREAT
            outlook = self.governor.for_designs(self.plan) if self.governor else None
            self._solving = self._clients.ask("solver", Designer.design, *arguments, outlook)

    def _solved(self) -> Plan | None:
        """A design that is late goes on the air when it comes, and no other is asked for."""
        if self._solving and not self._room.in_time(self._solving):
            allowed_s = tuning.SOLVING_FRAMES * stream_layout(self._scenario).frame_s
            self.refusal = f"the design was late: it took over {allowed_s:.2g} s of air"
            return None
        solving, self._solving = self._solving, None
        with self._refusable():
            plan = solving.result() if solving else None
            if plan is None or np.array_equal(plan.mask, self.plan.mask):
                return plan
            self.refusal = "the method asked for another mask, and a burst keeps its first"
        return None

    @contextmanager
    def _refusable(self) -> Iterator[None]:
        try:
            yield
        except solver.Infeasible as error:
            self.refusal = str(error)

"""The solver node. It sees estimates only."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from msgspec import structs

import solver
from hil._dsp.estimation import Estimates, decibels
from hil._dsp.measures import noise_gains
from hil._dsp.pulse import ROLL_OFF
from hil._errors import BadInput
from hil._net.clients import remote
from hil._nodes import protection
from hil._nodes.messages import Plan
from hil._nodes.own import DesignHost, own_design, own_waveforms
from hil._nodes.protection import GAVE_WAY, Outlook
from hil._records.inputs import LINK_OFF
from hil._scenario import units
from hil._scenario.front_end import front_end
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, Real
from solver._design import block_roots, column_covariances, rescore, symbol_map
from solver._design.problem import held_precoder
from solver._design.segments import hermitian_roots

_SPENT = 0.999
_NOTICED = 0.1
"""This share more noise costs a stream a tenth of a bit."""
_LAGS = np.arange(1, 6)
_SLOPES = np.cos(np.pi * ROLL_OFF * _LAGS) / (1 - (2 * ROLL_OFF * _LAGS) ** 2) / _LAGS
"""The size of the raised cosine's slope at each neighbouring symbol."""


def _spill(scenario: Scenario) -> Real:
    """The share of a symbol's power that a sliding delay's timing error puts on each neighbour."""
    return np.asarray(front_end(scenario).sliding_var * _SLOPES**2)


def _filtered(scenario: Scenario) -> bool:
    """Whether a radar sample is a weighted sum of comm symbols at another rate."""
    return units.rate_ratio(scenario) != 1


def _incoherent(estimates: Estimates) -> float:
    """The share of a signal's power that phase jitter scatters, so that no sum cancels it."""
    return float(-np.expm1(-estimates.jitter_var))


def interference(
    scenario: Scenario,
    estimates: Estimates,
    covariances: Complex,
    S: Complex,
    roots: Complex | None = None,
) -> Complex:
    """The covariance of the comm signal in each column of the radar's matrix: (columns, rx, rx).

    `covariances` and `roots` are a `Plan`'s.
    """
    G2 = estimates.G2
    if roots is None and _filtered(scenario):
        roots = hermitian_roots(np.asarray(covariances, np.complex128))
    sent = covariances[symbol_map(scenario.radar.symbols, scenario.comm.rate_ratio)[0]]
    seen = np.zeros(sent.shape, complex)
    if roots is None:
        seen += sent
        for lag, share in zip(_LAGS, _spill(scenario), strict=True):
            seen[lag:] += share * sent[:-lag]
            seen[:-lag] += share * sent[lag:]
    seen += front_end(scenario).rounding_var * covariances.any() * np.eye(G2.shape[1])
    leak = estimates.g2_error_var * np.trace(seen, axis1=1, axis2=2).real
    columns: Complex = G2 @ seen @ G2.conj().T + leak[:, None, None] * np.eye(len(G2))
    if scenario.scheme == 2:
        columns = np.tensordot(np.abs(S) ** 2, columns, 1)
    if roots is None:
        return columns
    return columns + column_covariances(
        np.asarray(roots, np.complex128),
        np.asarray(G2, np.complex128),
        np.asarray(S, np.complex128),
        scenario.scheme,
        g2_error_var=estimates.g2_error_var,
        rate_ratio=scenario.comm.rate_ratio,
        timing_window=front_end(scenario).timing,
        incoherent=_incoherent(estimates),
        filtered=_filtered(scenario),
    )


def problem_of(
    scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask, outlook: Outlook | None = None
) -> solver.Problem:
    """All that the testbed's designs start from. Under a limit, G2 is the `outlook`'s."""
    design, limit = scenario.design, None
    robust, window = design.robust, design.timing_window_symbols
    if design.inr_limit_db is not None:
        outlook = outlook or Outlook.sounded(estimates)
        estimates = structs.replace(estimates, G2=outlook.G2, g2_error_var=outlook.error_var)
        limit_db = design.inr_limit_db + decibels(protection.HEADROOM)
        robust, limit = True, _steerable_eip(limit_db, scenario, estimates, S, mask)
    spill_var = robust * float(2 * _spill(scenario).sum() * np.mean(np.abs(estimates.G2) ** 2))
    timing = front_end(scenario).timing if window is None else window * units.rate_ratio(scenario)
    return solver.Problem(
        H=estimates.H,
        G1=estimates.G1,
        G2=estimates.G2,
        S=S,
        mask=mask,
        scheme=scenario.scheme,
        capacity=scenario.comm.capacity,
        power_budget=scenario.power_budget,
        radar_power=scenario.radar_power,
        jitter_var=estimates.jitter_var,
        noise_var=estimates.noise_var,
        g2_error_var=robust * estimates.g2_error_var + spill_var,
        rate_ratio=scenario.comm.rate_ratio,
        symbol_power=scenario.comm.symbol_power,
        eip_target=_steerable_eip(design.inr_db, scenario, estimates, S, mask),
        eip_limit=limit,
        null_window=timing,
        spill_var=spill_var,
        incoherent_share=robust * _incoherent(estimates),
        real_filters=_filtered(scenario),
    )


def _steerable_eip(
    inr_db: float | None, scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask
) -> float | None:
    """What an I/N allows in the kept entries, less what no design can avoid."""
    if inr_db is None:
        return None
    allowed = 10 ** (inr_db / 10) * estimates.radar_noise_var
    rounding = front_end(scenario).rounding_var * np.sum(np.abs(estimates.G2) ** 2) / len(mask)
    return float(max(allowed - rounding, 0.0) * (mask * noise_gains(S, scenario.scheme)).sum())


@contextmanager
def solver_limits(what: str) -> Iterator[None]:
    """A size that the solver refuses is a fault of the scenario, and no failure of the node."""
    try:
        yield
    except BadInput:
        raise
    except ValueError as error:
        raise BadInput(f"{what} for this scenario: {error}") from None


class Designer(DesignHost):
    @remote
    def waveforms(
        self, scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask
    ) -> Complex:
        """What the user's function makes of `S` for these channels."""
        if self.offered.waveforms is None:
            raise BadInput("the solver node was not started with --waveforms")
        problem, rng = (
            problem_of(scenario, estimates, S, mask),
            np.random.default_rng([scenario.seed, 0, 1]),
        )
        return own_waveforms(self.offered.waveforms, scenario, problem, rng)

    @remote
    def design(
        self,
        scenario: Scenario,
        estimates: Estimates,
        S: Complex,
        mask: Mask,
        method: str,
        retreat: float = 0.0,
        outlook: Outlook | None = None,
    ) -> Plan:
        """One method's plan. `retreat` is given within a burst, which keeps its mask.

        A C that is out of reach then gives way to that share of the most that there is.
        """
        method = "cooperative" if retreat and method in ("joint", "joint-swap") else method
        try:
            return self._design(scenario, estimates, S, mask, method, outlook)
        except solver.Infeasible as error:
            if not retreat * error.max_capacity:
                raise
            comm = structs.replace(scenario.comm, capacity=retreat * error.max_capacity)
        scenario = structs.replace(scenario, comm=comm)
        return self._design(scenario, estimates, S, mask, method, outlook)

    def _design(
        self,
        scenario: Scenario,
        estimates: Estimates,
        S: Complex,
        mask: Mask,
        method: str,
        outlook: Outlook | None,
    ) -> Plan:
        problem = problem_of(scenario, estimates, S, mask, outlook)
        starts = scenario.design.starts if method in ("joint", "joint-swap") else 1
        rng = np.random.default_rng([scenario.seed, starts])
        with solver_limits(f"{method} cannot be designed"):
            if own := self.offered.designs.get(method):
                design = own_design(own, _for_users(scenario, problem), rng)
            elif method == LINK_OFF:
                design = _silence(problem)
            else:
                design = solver.solve(problem, method, starts=starts, rng=rng)
                if noisier := _with_own_jitter(problem, design):
                    with suppress(solver.Infeasible):
                        design = solver.solve(noisier, method, starts=starts, rng=rng)
        plan = _plan(scenario, estimates, S, design, method)
        if problem.eip_limit is None or (method in ("selfish", LINK_OFF) and not own):
            return plan
        plan = _bound(scenario, estimates, S, plan, problem)
        eip = protection.eip_under((outlook or Outlook.sounded(estimates)).moments, plan)
        allowed = protection.allowed_eip(scenario, estimates, S, plan.mask)
        share = protection.share_that_fits(eip, allowed)
        return protection.turned_down(plan, share, scenario, estimates, S)

    def close(self) -> None:
        """Do nothing, since it keeps nothing between calls."""


def plan_of(
    scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask, design: solver.Design
) -> Plan:
    """A design that the user has made already, checked and scored as a function's would be.

    It keeps its power here, and any limit turns it down on the air.
    """
    problem = _for_users(scenario, problem_of(scenario, estimates, S, mask))
    with solver_limits("the design cannot be sent"):
        scored = rescore(replace(problem, eip_limit=None), design, design.method)
    scored = replace(scored, duality_gap=design.duality_gap, limited_by=design.limited_by)
    plan = _plan(scenario, estimates, S, scored, design.method)
    return plan if problem.eip_limit is None else _bound(scenario, estimates, S, plan, problem)


def _bound(
    scenario: Scenario, estimates: Estimates, S: Complex, plan: Plan, problem: solver.Problem
) -> Plan:
    """The plan with its `exposure`. It gave way only if it falls short of C."""
    if not problem.eip_limit and plan.mask.any() and (plan.power or plan.limited_by == GAVE_WAY):
        why = "the rounding of comm_tx's DAC alone is louder at the radar"
        raise BadInput(protection.no_room_for_pilots(scenario, why))
    unit = np.eye(estimates.G2.shape[1], dtype=complex)
    before_G2 = structs.replace(estimates, G2=unit, g2_error_var=0.0)
    sent = interference(scenario, before_G2, plan.covariances, S, plan.roots)
    kept_C = plan.limited_by == GAVE_WAY and plan.capacity > _SPENT * scenario.comm.capacity
    return structs.replace(
        plan,
        exposure=np.tensordot(plan.mask.astype(float), sent, 1),
        limited_by=None if kept_C else plan.limited_by,
    )


def _silence(problem: solver.Problem) -> solver.Design:
    symbols, antennas = len(symbol_map(problem.S.shape[1], problem.rate_ratio)[1]), len(problem.H.T)
    return solver.evaluate(problem, covariances=np.zeros((symbols, antennas, antennas)))


def _with_own_jitter(problem: solver.Problem, design: solver.Design) -> solver.Problem | None:
    """The problem with the jitter of this design's own signal as noise, where that would show.

    A slower link has less noise in a symbol and more power, which a null in time spends in full.
    """
    H = problem.H
    heard = float(np.vdot(H, H @ design.covariances.mean(axis=0)).real) / len(H)
    jitter = problem.jitter_var * heard
    if not problem.real_filters or jitter < _NOTICED * problem.noise_var:
        return None
    return replace(problem, noise_var=problem.noise_var + jitter)


def _for_users(scenario: Scenario, problem: solver.Problem) -> solver.Problem:
    """The problem for a user's design, with a timing window only if the scenario gives one."""
    given = scenario.design.timing_window_symbols is not None
    return replace(problem, timing_window=given * problem.null_window)


def _plan(
    scenario: Scenario, estimates: Estimates, S: Complex, design: solver.Design, method: str
) -> Plan:
    filtered = _filtered(scenario)
    roots = _joint_roots(design)
    columns = interference(scenario, estimates, design.covariances, S, roots)
    powers: Real = np.maximum(np.diagonal(columns, axis1=1, axis2=2).real.T, 0)
    return Plan(
        method=method,
        covariances=design.covariances,
        mask=design.mask,
        interference=powers,
        eip=float(powers[design.mask].sum() if scenario.design.robust or filtered else design.eip),
        capacity=float(design.capacity),
        power=float(design.power),
        duality_gap=None if design.duality_gap is None else float(design.duality_gap),
        roots=roots,
        eip_unfiltered=float(design.eip) if filtered and method != "space-time" else None,
        limited_by=design.limited_by
        or ("power_budget" if design.power > _SPENT * scenario.power_budget else None),
    )


def _joint_roots(design: solver.Design) -> Complex | None:
    """`Plan.roots`: None where each symbol is drawn on its own."""
    if held_precoder(design) is None:
        return None
    roots = block_roots(design)
    return roots if roots.shape[1] > design.covariances.shape[1] else None

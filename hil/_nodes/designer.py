"""The solver node. It sees estimates only."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from msgspec import structs

import solver
from firmware_configs._profiles import ADC_FULL_SCALE
from hil._dsp.estimation import Estimates
from hil._dsp.frames import ALIGNED
from hil._dsp.measures import noise_gains
from hil._dsp.pulse import ROLL_OFF
from hil._errors import BadInput
from hil._net.clients import remote
from hil._nodes.messages import Plan
from hil._nodes.own import DesignHost, own_design, own_waveforms
from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, Real
from solver._design import block_roots, column_covariances, space_time, symbol_map
from solver._design.problem import held_precoder
from solver._design.segments import hermitian_roots

_SPENT = 0.999
_LAGS = np.arange(1, 6)
_SLOPES = np.cos(np.pi * ROLL_OFF * _LAGS) / (1 - (2 * ROLL_OFF * _LAGS) ** 2) / _LAGS
"""The size of the raised cosine's slope at each neighbouring symbol."""
_TIMING_SYMBOLS = {"shared": 0.01, "tracked": 0.02, "free": ALIGNED}
"""How early or late each `radio.sync` lets a block reach the radar."""


def _spill(scenario: Scenario) -> Real:
    """The share of a symbol's power that a sliding delay's timing error puts on each neighbour."""
    free = scenario.radio.sync == "free" and scenario.radio.backend != "model"
    return np.asarray(free * ALIGNED**2 / 3 * _SLOPES**2)


def _rounding_var(scenario: Scenario) -> float:
    """The comm DAC's quantisation noise in one symbol of one antenna. No design can steer it."""
    step = units.dac_full_scale(scenario, "comm_tx") / ADC_FULL_SCALE
    return (scenario.radio.backend != "model") * units.rounding_var(scenario, step)


def _leak_var(scenario: Scenario, estimates: Estimates) -> float:
    """What gets past a null, as an error variance of G2 for the design to allow for."""
    spilt = 2 * _spill(scenario).sum() * np.mean(np.abs(estimates.G2) ** 2)
    return estimates.g2_error_var + float(spilt)


def _timing_achieved(scenario: Scenario) -> float:
    """In comm symbols."""
    on_air = scenario.radio.backend != "model"
    return on_air * _TIMING_SYMBOLS[scenario.radio.sync] * units.rate_ratio(scenario)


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
    seen += _rounding_var(scenario) * np.eye(G2.shape[1])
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
        timing_window=_timing_achieved(scenario),
        incoherent=_incoherent(estimates),
        filtered=_filtered(scenario),
    )


def _problem(scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask) -> solver.Problem:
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
        g2_error_var=_leak_var(scenario, estimates) if scenario.design.robust else 0.0,
        rate_ratio=scenario.comm.rate_ratio,
        symbol_power=scenario.comm.symbol_power,
        eip_target=_eip_target(scenario, estimates, S, mask),
    )


def _eip_target(scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask) -> float | None:
    """What `design.inr_db` allows in the kept entries, less what no design can avoid."""
    if scenario.design.inr_db is None:
        return None
    allowed = 10 ** (scenario.design.inr_db / 10) * estimates.radar_noise_var
    rounding = _rounding_var(scenario) * np.sum(np.abs(estimates.G2) ** 2) / len(mask)
    return float(max(allowed - rounding, 0.0) * (mask * noise_gains(S, scenario.scheme)).sum())


def _windowed(scenario: Scenario, estimates: Estimates, problem: solver.Problem) -> solver.Problem:
    """For a null in time. Its window takes the place of the allowance for timing in `_leak_var`."""
    window, ratio = scenario.design.timing_window_symbols, units.rate_ratio(scenario)
    return replace(
        problem,
        g2_error_var=scenario.design.robust * estimates.g2_error_var,
        timing_window=_timing_achieved(scenario) if window is None else window * ratio,
    )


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
            _problem(scenario, estimates, S, mask),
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
    ) -> Plan:
        """`retreat` is given within a burst, which keeps its mask.

        A C that is out of reach then gives way to that share of the most that there is.
        """
        method = "cooperative" if retreat and method in ("joint", "joint-swap") else method
        try:
            return self._design(scenario, estimates, S, mask, method)
        except solver.Infeasible as error:
            if not retreat * error.max_capacity:
                raise
            comm = structs.replace(scenario.comm, capacity=retreat * error.max_capacity)
        return self._design(structs.replace(scenario, comm=comm), estimates, S, mask, method)

    def _design(
        self, scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask, method: str
    ) -> Plan:
        problem = _problem(scenario, estimates, S, mask)
        filtered = _filtered(scenario)
        starts = scenario.design.starts if method in ("joint", "joint-swap") else 1
        rng = np.random.default_rng([scenario.seed, starts])
        with solver_limits(f"{method} cannot be designed"):
            if own := self.offered.designs.get(method):
                window = scenario.design.timing_window_symbols or 0.0
                window *= units.rate_ratio(scenario)
                design = own_design(own, replace(problem, timing_window=window), rng)
            elif method == "space-time":
                incoherent = scenario.design.robust * _incoherent(estimates)
                windowed = _windowed(scenario, estimates, problem)
                design = space_time(windowed, incoherent=incoherent, filtered=filtered)
            elif method == "time-division":
                design = solver.solve(_windowed(scenario, estimates, problem), method)
            else:
                design = solver.solve(problem, method, starts=starts, rng=rng)
        roots = _joint_roots(design)
        columns = interference(scenario, estimates, design.covariances, S, roots)
        powers: Real = np.maximum(np.diagonal(columns, axis1=1, axis2=2).real.T, 0)
        return Plan(
            method=method,
            covariances=design.covariances,
            mask=design.mask,
            interference=powers,
            eip=float(
                powers[design.mask].sum() if scenario.design.robust or filtered else design.eip
            ),
            capacity=float(design.capacity),
            power=float(design.power),
            duality_gap=None if design.duality_gap is None else float(design.duality_gap),
            roots=roots,
            eip_unfiltered=float(design.eip) if filtered and method != "space-time" else None,
            limited_by=design.limited_by
            or ("power_budget" if design.power > _SPENT * scenario.power_budget else None),
        )

    def close(self) -> None:
        """It keeps nothing between calls."""


def _joint_roots(design: solver.Design) -> Complex | None:
    """`Plan.roots`: None where each symbol is drawn on its own."""
    if held_precoder(design) is None:
        return None
    roots = block_roots(design)
    return roots if roots.shape[1] > design.covariances.shape[1] else None

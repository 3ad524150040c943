"""Time division: the radar keeps whole symbols, and the link water-fills the others."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from solver._design.arrays import Complex, Index, Mask, Real, adjoint
from solver._design.ceiling import optimum
from solver._design.model import LinkConstraints, Model
from solver._design.problem import Design, Infeasible, Limit, Problem
from solver._design.rates import symbol_map
from solver._design.subproblem import diagonalise
from solver._design.waterfill import Solution, selfish
from solver._effort import MOST_WORK

# A comm symbol belongs to the guard if more than this share of its power reaches the kept samples.
_SPILL = 1e-4

# Scattered symbols need more guards than a run, which is worth this factor of noise in D.
_NOISE_ALLOWED = 2.0

_RIDGE = 1e-9


def whole_symbols(mask: Mask) -> int:
    """The number of columns whose samples come nearest to the mask's, and 1 if it has any."""
    return max(math.floor(mask.sum() / len(mask) + 0.5), int(mask.any()))


def time_division(problem: Problem) -> Design:
    """`solve(problem, "time-division")`.

    The guard grows from nothing, a symbol at a time in the order of their spill, until the target
    is met or, with no target, the spill is negligible. It stops short where C would be lost.
    Where that breaks a limit on the EIP, or C is out of reach, the spill is steered and turned down
    in place of a guard.
    """
    model = Model(problem)
    air = model if problem.rate_ratio == 1 else Model(problem, filtered=True)
    target, limit = model.eip_target, model.eip_limit
    kept = radar_symbols(problem.S, whole_symbols(problem.mask))
    mask = np.tile(kept, (len(problem.mask), 1))
    weights, scored = air.weights(mask), model.weights(mask)
    comm_of_radar, radar_of_comm = symbol_map(len(kept), problem.rate_ratio)
    turn = ~kept[radar_of_comm]
    turn[comm_of_radar[kept]] = False
    spill = weights[:, 0] * turn
    guard = np.argsort(-spill, kind="stable")[
        : np.sum(spill > (_SPILL if target is None else 1e-9))
    ]

    def link_in(sending: Mask) -> LinkConstraints:
        return replace(model.link, channels=model.link.channels * sending[:, None, None])

    def design_of(solution: Solution, sending: Mask) -> tuple[Design, float]:
        """With its EIP behind real filters."""
        factors = solution.factors * sending[:, None, None]
        powers, covariances = model.interference(factors), factors @ adjoint(factors)
        heard = float(np.vdot(weights, powers))
        limited_by: Limit = "eip_target" if target is not None and heard <= target else "capacity"
        if solution.on_target:  # Only the limit is searched for as a target.
            limited_by = "eip_limit"
        elif solution.capacity_gap is not None:
            limited_by = solution.limited_by(model.link, covariances)
        design = Design(
            covariances=covariances,
            mask=mask,
            eip=float(np.vdot(scored, powers)),
            capacity=model.link.bits(solution.nats),
            power=solution.power,
            duality_gap=solution.gap(solution.power),
            method="time-division",
            limited_by=limited_by,
        )
        return design, heard

    def guarded() -> tuple[Design, float]:
        sending = turn.copy()
        design, heard = design_of(selfish(link_in(sending)), sending)
        for symbol in guard:
            if design.limited_by == "eip_target":
                break
            sending[symbol] = False
            try:
                design, heard = design_of(selfish(link_in(sending)), sending)
            except Infeasible as error:
                return replace(design, limited_by=_limit(error)), heard
        return design, heard

    if limit is None:
        try:
            return guarded()[0]
        except Infeasible as error:
            error._turn = int(turn.sum()), len(turn)
            raise
    with suppress(Infeasible):
        design, heard = guarded()
        if max(design.eip, heard) <= limit:
            return design
    link, model.eip_target = link_in(turn), limit
    spilt = np.maximum(weights, scored) * turn[:, None]
    basis = diagonalise(link, problem.G2, spilt, problem.g2_error_var)
    return design_of(optimum(model, link, basis), turn)[0]


def _limit(error: Infeasible) -> Limit:
    if math.isfinite(error.required_power):
        return "power_budget"
    return "symbol_power" if error.symbol_power and error.max_capacity else "capacity"


def radar_symbols(S: Complex, count: int) -> Mask:
    """Choose `count` columns of S that keep its rank and amplify noise little.

    They start as a run at one end of the block, where the gap between blocks is a free guard.
    Symbols are then exchanged by leverage, which raises det(S S^H) over the kept ones, and the
    result is the first set on that path whose noise gain is near the best.
    """
    _, values, rows = np.linalg.svd(S, full_matrices=False)
    rows = rows[values > 1e-6 * values[0]]
    rank, symbols = rows.shape
    first = np.arange(symbols) < count
    if not rank or count in (0, symbols):
        return first

    def noise_gain(kept: Mask) -> float:
        strengths = np.linalg.svd(rows[:, kept], compute_uv=False) ** 2
        return float(np.mean(1 / (strengths + _RIDGE)))

    kept = min(first, first[::-1], key=noise_gain).copy()
    path: list[tuple[float, Index]] = [(noise_gain(kept), np.flatnonzero(kept))]
    ideal = symbols / max(count, rank)
    affordable = int(MOST_WORK / (3e5 + 30 * symbols * rank * (rank + 4)))
    for _ in range(min(2 * count, affordable)):
        if path[-1][0] <= _NOISE_ALLOWED * ideal:
            return kept
        added = np.where(kept, -1, _leverages(rows, kept)).argmax()
        kept[added] = True
        leverages = np.where(kept, _leverages(rows, kept), np.inf)
        dropped = leverages.argmin()
        if leverages[dropped] >= leverages[added] * (1 - 1e-6):
            break
        kept[dropped] = False
        path.append((noise_gain(kept), np.flatnonzero(kept)))
    allowed = _NOISE_ALLOWED * min(gain for gain, _ in path)
    return np.isin(np.arange(symbols), next(chosen for gain, chosen in path if gain <= allowed))


def _leverages(rows: Complex, kept: Mask) -> Real:
    gram = rows[:, kept] @ adjoint(rows[:, kept]) + _RIDGE * np.eye(len(rows))
    return np.asarray(np.vecdot(rows.T, np.linalg.solve(gram, rows).T).real)

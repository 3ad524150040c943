"""The methods by name."""

from functools import partial

import numpy as np

from solver import _checks
from solver._design.arrays import adjoint
from solver._design.joint import cooperative, joint, minimise
from solver._design.model import Model
from solver._design.problem import Design, Problem, check_problem, for_nulls_in_time
from solver._design.sizes import check_joint
from solver._design.spacetime import space_time
from solver._design.turns import time_division
from solver._design.waterfill import selfish
from solver._effort import within_range

_METHODS = ("selfish", "noncooperative", "partial", "cooperative", "joint", "joint-swap")

FURTHER_METHODS = ("space-time", "time-division")
"""What `solve` also takes. Scripts loop over `methods`, so that stays as is."""


def methods(scheme: int) -> tuple[str, ...]:
    """The methods that `solve` offers for a scheme, from least to most cooperation.

    These design each symbol on its own. `solve` also takes "space-time" and, in Scheme I,
    "time-division".

    Args:
        scheme: 1 or 2. Only Scheme II has `partial`.

    Examples:
        >>> import solver
        >>> solver.methods(1)
        ('selfish', 'noncooperative', 'cooperative', 'joint', 'joint-swap')
    """
    if _checks.scheme(scheme) == 2:
        return _METHODS
    return tuple(method for method in _METHODS if method != "partial")


def offered(scheme: int) -> tuple[str, ...]:
    """All that `solve` takes in a scheme."""
    further = (name for name in FURTHER_METHODS if scheme == 1 or name != "time-division")
    return (*methods(scheme), *further)


@within_range
def solve(
    problem: Problem, method: str, *, starts: int = 1, rng: np.random.Generator | None = None
) -> Design:
    """Design the link's covariances R_xl and, with some methods, the radar's mask Omega.

    Every method meets the capacity C within the power limits. They differ in what they minimise:

    - `selfish`: the transmit power.
    - `noncooperative` (P0): the interference at all the radar's antennas, at all times.
    - `partial` (P3, Scheme II): the interference after a full bank of matched filters.
    - `cooperative` (P1, P4): the EIP, which is the interference in the entries that Omega keeps.
    - `joint` (P2, P5): the EIP, also over permutations of the rows and columns of Omega.
    - `joint-swap`: the EIP, also over masks with the same number of samples and a spectral gap
      no smaller than that of the problem's mask. It is never worse than `joint`.
    - `space-time`: the EIP, over one covariance for the whole block, or for each segment of a long
      one. The result has a `precoder`. It is never worse than `cooperative`.
    - `time-division` (Scheme I): the power, where the radar keeps as many samples in whole symbols
      and the link is silent in those and in a guard around them.

    All but the joint methods are convex and are solved to optimality. Where several designs cause
    no interference at all, the result is the one with the least power. With the problem's
    `eip_target`, a method stops at the least power that brings the EIP down to it. With its
    `eip_limit`, all but `selfish` carry the most capacity, up to C, that keeps the EIP under that.

    Args:
        problem: The channels, the mask and the constraints.
        method: One of `methods(problem.scheme)`, "space-time" or "time-division".
        starts: How many masks a joint method starts from: the problem's, then random ones with
            as many samples and no smaller a spectral gap. Other methods do not use it.
        rng: The source of those masks. With None the result is the same every time.

    Raises:
        Infeasible: The power limits do not allow the capacity, and no `eip_limit` comes first.
        ValueError: The method is unknown or does not apply to the scheme, or the problem is too
            large for it.

    Examples:
        >>> import numpy as np, solver
        >>> rng = np.random.default_rng(0)
        >>> problem = solver.Problem(
        ...     H=rng.normal(size=(2, 3)), G1=rng.normal(size=(2, 4)), G2=rng.normal(size=(6, 3)),
        ...     S=solver.random_waveforms(4, 16, rng), mask=solver.random_mask(6, 16, 0.5, rng),
        ...     scheme=1, capacity=4.0, power_budget=16.0,
        ...     radar_power=4000.0, jitter_var=1e-3, noise_var=0.01,
        ... )
        >>> design = solver.solve(problem, "cooperative")
        >>> design.covariances.shape, round(design.capacity, 6)
        ((16, 3, 3), 4.0)
        >>> design.eip < solver.solve(problem, "selfish").eip
        True
        >>> design.duality_gap < 1e-6 * design.eip
        True
    """
    _check_method(problem, method)
    starts = _checks.count("starts", starts)
    if rng is not None:
        _checks.generator("rng", rng)

    if method == "space-time":
        return space_time(for_nulls_in_time(problem))
    if method == "time-division":
        return time_division(for_nulls_in_time(problem))
    model = Model(problem)
    mask = problem.mask
    if method in ("cooperative", "joint", "joint-swap"):
        if method == "cooperative":
            best = cooperative(model, mask)
        else:
            check_joint(problem, model.symbols, starts, swaps=method == "joint-swap")
            rng = rng or np.random.default_rng(0)
            best = joint(model, starts, rng, swaps=method == "joint-swap")
        mask, solution, eip, objective = best.mask, best.solution, best.eip, best.eip
    else:
        measure = partial(model.mode_eips, model.weights(mask))
        if method == "selfish":
            solution = selfish(model.link)
            objective = float(np.vdot(solution.factors, solution.factors).real)
        else:
            everything = np.ones((1, len(mask)))
            weights = model.weights(np.ones_like(mask)) if method == "partial" else everything
            solution = minimise(model, weights, measure)
            objective = float((weights * model.interference(solution.factors)).sum())
        eip = float(measure(solution.factors).sum())

    covariances = solution.factors @ adjoint(solution.factors)
    return Design(
        covariances=covariances,
        mask=mask.copy(),
        eip=eip,
        capacity=model.link.bits(solution.nats),
        power=solution.power,
        duality_gap=solution.gap(objective),
        method=method,
        limited_by=None if method == "selfish" else solution.limited_by(model.link, covariances),
    )


def _check_method(problem: Problem, method: object) -> None:
    check_problem(problem)
    names, other = offered(problem.scheme), 3 - problem.scheme
    if not isinstance(method, str) or method not in names:
        elsewhere = isinstance(method, str) and method in offered(other)
        why = f", which needs scheme {other}" if elsewhere else ""
        raise ValueError(f"method must be one of {', '.join(names)}, got {method!r}{why}")

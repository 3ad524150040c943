"""Designs from anywhere: checked, scored, and put in the one form that a transmitter needs."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from solver import _checks
from solver._design.arrays import Complex, Mask, abs2, adjoint
from solver._design.hearing import RadarSampling
from solver._design.model import Model
from solver._design.problem import Design, Problem, check_problem, held_precoder
from solver._design.segments import Segments, hermitian_roots
from solver._design.sizes import check_precoder
from solver._design.turns import whole_symbols
from solver._effort import MOST_WORK, within_range

_ROUNDING = _checks.SOLVER_ROUNDING
# A convex solver's tolerance has an absolute part too, which shows in a design of little power.
_ABSOLUTE_ROUNDING = 1e-5
# Our own designs keep their limits to this share.
_EXACT = 1e-8
_LARGEST_ENTRY = 1e100


class InvalidDesign(ValueError):
    """A design that cannot be sent, as opposed to a fault in the code that made it."""


@within_range
def evaluate(
    problem: Problem,
    *,
    covariances: ArrayLike | None = None,
    precoder: ArrayLike | None = None,
    mask: ArrayLike | None = None,
) -> Design:
    """Score a design of your own by the equations that score those of `solve`.

    Give either `covariances` or `precoder`. Rounding of up to 0.1% is repaired first: a
    non-Hermitian part, negative eigenvalues, power or EIP over a limit. A design that misses C or
    is further over a limit is scored as it is, so compare its figures with the problem's.

    Args:
        problem: The channels and the radar.
        covariances: R_xl of independent symbols, shape (comm symbols, comm tx, comm tx).
        precoder: F of correlated ones, shape (comm symbols, comm tx, streams). Symbol l is
            F[l] @ z, with one z ~ CN(0, I) for the whole block.
        mask: Omega, with the shape and the number of samples of the problem's, which is the
            default. In Scheme I it may also keep the nearest number of whole symbols.

    Returns:
        A design whose `method` is "custom" and whose `duality_gap` is None.

    Raises:
        ValueError: An array has the wrong shape or is not finite, a covariance is not Hermitian
            and positive semidefinite, or the mask keeps another number of samples. Or the block
            is too large.

    Examples:
        >>> import numpy as np, solver
        >>> problem = solver.Problem(
        ...     H=[[1]], G1=[[0]], G2=[[1]], S=[[0.6, 0.8]], mask=[[1]], scheme=2, capacity=1,
        ...     power_budget=3, radar_power=0, jitter_var=0, noise_var=1,
        ... )
        >>> white = solver.evaluate(problem, covariances=np.ones((2, 1, 1)))
        >>> round(white.eip, 6), round(white.capacity, 6), round(white.power, 6)
        (1.0, 1.0, 2.0)
        >>> null = solver.evaluate(problem, precoder=np.sqrt(3) * np.array([[[0.8]], [[-0.6]]]))
        >>> round(null.eip, 6), round(null.capacity, 6), round(null.power, 6)
        (0.0, 1.0, 3.0)
    """
    check_problem(problem)
    return _evaluate(Model(problem), covariances, precoder, mask)


@within_range
def rescore(problem: Problem, design: object, method: str = "custom") -> Design:
    """What a function of the user's returned, with every figure computed again.

    One that breaks the problem's `eip_limit` is turned down until it keeps it.

    Raises:
        InvalidDesign: It is no design, fails a check of `evaluate`, or exceeds a power limit.
    """
    if not isinstance(design, Design):
        raise InvalidDesign(
            "a design must be a solver.Design, such as solver.evaluate(problem, covariances=R) "
            f"returns, got {type(design).__name__}"
        )
    precoder = held_precoder(design)
    covariances = design.covariances if precoder is None else None
    scored = _evaluate(Model(problem), covariances, precoder, design.mask)
    if precoder is not None and not _same(design.covariances, scored.covariances):
        raise InvalidDesign(
            "covariances must be the diagonal blocks of the precoder's covariance; "
            "give solver.evaluate one of the two"
        )
    segments = held_precoder(scored)
    if isinstance(segments, Segments) and segments.span > 1:
        count, size, _ = segments.factors.shape
        if count * size**3 > MOST_WORK:
            raise InvalidDesign(
                f"the precoder correlates {segments.span} symbols on {segments.antennas} antennas, "
                "too many for the transmitter to factorise; give each stream fewer symbols"
            )
    if scored.power > problem.power_budget * (1 + _EXACT):
        raise InvalidDesign(
            f"the design's power is {scored.power:.7g}, over the power budget of "
            f"{problem.power_budget:.7g}"
        )
    powers = np.trace(scored.covariances, axis1=1, axis2=2).real
    if problem.symbol_power is not None and powers.max() > problem.symbol_power * (1 + _EXACT):
        raise InvalidDesign(
            f"the design's power in symbol {powers.argmax()} is {powers.max():.7g}, over the "
            f"symbol_power of {problem.symbol_power:.7g}"
        )
    if problem.eip_limit is not None and scored.eip > problem.eip_limit * (1 + _EXACT):
        scored = turned_down(problem, scored, problem.eip_limit / scored.eip)
    return replace(scored, method=method, precoder=held_precoder(scored))


def turned_down(problem: Problem, design: Design, share: float) -> Design:
    """A design at this share of its power, scored again and `limited_by` the limit on the EIP."""
    model, held = Model(problem), held_precoder(design)
    if held is None:
        segments = Segments(_factors(model, design.covariances), *design.covariances.shape[:2])
    else:
        segments = _segments(model, held)
    quieter = replace(segments, factors=segments.factors * math.sqrt(share))
    scored = _scored(model, quieter, design.mask, correlated=held is not None)
    return replace(
        scored, method=design.method, precoder=held_precoder(scored), limited_by="eip_limit"
    )


def block_roots(design: Design) -> Complex:
    """Hermitian roots of the diagonal segments of the block's covariance.

    The shape is (segments, n * comm tx, n * comm tx), with index l * comm tx + t in a segment. The
    last segment is padded with zeros. For independent symbols n is 1.
    """
    precoder = held_precoder(design)
    if precoder is None:
        return hermitian_roots(design.covariances)
    return (precoder if isinstance(precoder, Segments) else Segments.of(precoder)).roots()


def column_covariances(
    roots: Complex,
    G2: Complex,
    S: Complex,
    scheme: int,
    *,
    g2_error_var: float = 0.0,
    rate_ratio: float | Fraction = 1,
    timing_window: float = 0.0,
    incoherent: float = 0.0,
    filtered: bool = False,
) -> Complex:
    """The covariance of the comm signal in each column of the radar's matrix: (columns, rx, rx).

    `roots` are those of `block_roots`, `incoherent` and `filtered` are as for `space_time`, and the
    rest are the fields of a `Problem`. The diagonals, summed over the mask, are the EIP.
    """
    hearing = RadarSampling(S, scheme, rate_ratio, timing_window, filtered=filtered)
    antennas = G2.shape[1]
    sent = hearing.covariances(roots, antennas)
    if incoherent:
        rows = Segments(roots, hearing.symbols, antennas).by_symbol()
        sent += incoherent * (hearing.covariances(rows, antennas) - sent)
    leak = g2_error_var * np.trace(sent, axis1=1, axis2=2).real
    return np.asarray(G2 @ sent @ adjoint(G2) + leak[:, None, None] * np.eye(len(G2)))


def _evaluate(model: Model, covariances: object, precoder: object, mask: object) -> Design:
    try:
        if (covariances is None) == (precoder is None):
            raise ValueError("give either covariances or precoder, and not both")
        kept = _mask(model.problem, mask)
        if precoder is None:
            factors = _factors(model, covariances)
            segments = Segments(factors, *factors.shape[:2])
        else:
            segments = _segments(model, precoder)
            check_precoder(model.problem, model.symbols, segments.span, segments.factors.shape[2])
    except ValueError as error:
        raise InvalidDesign(str(error)) from None

    segments, limit = _within_limits(model.problem, segments), model.eip_limit
    if limit and 1 + _EXACT < (over := model.eip(segments, kept) / limit) <= 1 + _ROUNDING:
        segments = replace(segments, factors=segments.factors / math.sqrt(over))
    return _scored(model, segments, kept, correlated=precoder is not None)


def _scored(model: Model, segments: Segments, kept: Mask, *, correlated: bool) -> Design:
    rows = segments.by_symbol()
    padding = ((0, -len(rows) % segments.span), (0, 0), (0, 0))
    received = np.pad(model.link.channels @ rows, padding)
    received = received.reshape(len(segments.factors), -1, rows.shape[2])
    nats = float(np.log1p(np.linalg.svd(received, compute_uv=False) ** 2).sum())
    return Design(
        covariances=segments.covariances(),
        precoder=segments if correlated else None,
        mask=kept,
        eip=model.eip(segments, kept),
        capacity=model.link.bits(nats),
        power=float(abs2(rows).sum()),
        duality_gap=None,
        method="custom",
    )


def _mask(problem: Problem, mask: object) -> Mask:
    if mask is None:
        return problem.mask.copy()
    rows, columns = problem.mask.shape
    axes = (("radar rx", rows), ("L" if problem.scheme == 1 else "radar tx", columns))
    kept = _checks.binary_array("mask", mask, axes)
    in_turns = problem.scheme == 1 and (kept == kept[0]).all()
    if kept.sum() != problem.mask.sum() and not (
        in_turns and kept[0].sum() == whole_symbols(problem.mask)
    ):
        raise ValueError(
            f"mask must keep as many samples as the problem's, {problem.mask.sum()}, "
            f"got {kept.sum()}"
        )
    return kept.copy()


def _array(model: Model, name: str, value: object, last: str | tuple[str, int]) -> Complex:
    axes = (("comm symbols", model.symbols), ("comm tx", model.problem.H.shape[1]), last)
    array = _checks.complex_array(name, value, axes)
    if abs(array).max() > _LARGEST_ENTRY:
        raise ValueError(f"{name} must have entries of at most {_LARGEST_ENTRY:g} in magnitude")
    return array


def _within_limits(problem: Problem, segments: Segments) -> Segments:
    """Scale away an excess of power that is only rounding, by whole segments to keep nulls."""
    factors = segments.factors
    powers = abs2(factors).reshape(len(factors), segments.span, -1).sum(axis=2)
    scales = np.ones(len(factors))
    if limit := problem.symbol_power:
        peaks = powers.max(axis=1)
        if 1 + _EXACT < peaks.max() / limit <= 1 + _ROUNDING:
            scales = limit / np.maximum(peaks, limit)
    total, budget = float(scales @ powers.sum(axis=1)), problem.power_budget
    if budget * (1 + _EXACT) < total <= budget * (1 + _ROUNDING):
        scales *= budget / total
    if scales.min() == 1:
        return segments
    return replace(segments, factors=factors * np.sqrt(scales)[:, None, None])


def _factors(model: Model, value: object) -> Complex:
    """F_l of the nearest positive semidefinite R_xl, if only rounding sets them apart."""
    given = _array(model, "covariances", value, ("comm tx", model.problem.H.shape[1]))
    unit = min(model.problem.power_budget / model.symbols, 1)
    rounding = max(_ROUNDING * abs(given).max(), _ABSOLUTE_ROUNDING * unit)
    skew = abs(given - adjoint(given)).max(axis=(1, 2))
    if skew.max() > rounding:
        raise ValueError(
            f"covariances must be Hermitian, but that of symbol {skew.argmax()} differs from its "
            f"conjugate transpose by {skew.max():.3g}"
        )
    values, vectors = np.linalg.eigh((given + adjoint(given)) / 2)
    if values.min() < -rounding:
        raise ValueError(
            f"covariances must be positive semidefinite, but that of symbol "
            f"{values[:, 0].argmin()} has an eigenvalue of {values.min():.3g}"
        )
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0))[:, None, :])


def _segments(model: Model, value: object) -> Segments:
    if not isinstance(value, Segments):
        return Segments.of(_array(model, "precoder", value, "streams"))
    # It may have been made for another problem.
    _array(model, "precoder", value.by_symbol(), "streams")
    return value


def _same(claimed: object, covariances: Complex) -> bool:
    try:
        array = _checks.complex_array("covariances", claimed, ("symbols", "rows", "columns"))
    except ValueError:
        return False
    rounding = 2 * _ROUNDING * abs(covariances).max()
    return array.shape == covariances.shape and bool(abs(array - covariances).max() <= rounding)

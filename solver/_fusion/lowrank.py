"""The interference-aware fit: try the ways to a low-rank matrix, and keep the best supported."""

from dataclasses import dataclass, replace
from functools import cache

from solver._fusion.factors import Factors, grow, leading_factors, misfit_of, no_factors, signal
from solver._fusion.inputs import Array
from solver._fusion.linalg import truncate
from solver._fusion.nuclear import fit_whitened_nuclear
from solver._fusion.observation import Observation
from solver._fusion.settling import RankCandidate, press, settle

_MOST_UNKNOWNS = 0.85
"""Beyond this many unknowns for each sample, a small misfit is no evidence for a fit."""

_MOST_HIDDEN = 16
"""How many components the second attempt may add to the first."""

_STRONG_RANK = 4
"""The most components that `fit_strong_echo` starts with."""

_NOISE_MARGIN = 3.0
_POWER_MARGIN = 0.05
"""A fit explains the samples if its excess is within this multiple of the stated noise, or within
this share of their power."""

_FAINT = 1e-3
"""A nuclear-norm fit is too rough a start for components with less power than this."""

_NO_RANK = (
    "No matrix of low rank explains the samples down to the noise: the mask keeps too few, or "
    "noise_cov is too small. This is a whitened nuclear-norm fit, and its rank counts no targets."
)
_ONLY_NOISE = (
    "No low-rank part stands out of the samples, so they were taken for noise. If they are not, "
    "give noise_cov or rank."
)
_CUT_SHORT = "The matrix is so large that the fit was stopped before it had settled."


@dataclass(frozen=True, eq=False)
class Estimate:
    """A completed matrix. Unless ``rank_is_evident``, its rank is a by-product of the noise."""

    matrix: Array
    rank: int
    notes: tuple[str, ...] = ()
    rank_is_evident: bool = True


def fit_low_rank(seen: Observation, rank: int | None) -> Estimate:
    """Fit samples of unit power, at the rank given or at the rank that they support."""
    highest = seen.highest_rank()
    if rank is not None and rank > highest:
        raise ValueError(
            f"rank must be at most {highest} for {seen.rows} x {seen.columns} samples, or the fit "
            f"would take too long; got {rank}"
        )
    found = _fit(seen, rank, highest if rank is None else rank)
    capped = rank is None and highest <= found.rank and highest < min(seen.rows, seen.width)
    if seen.allowance.ran_out or (capped and found.rank_is_evident):
        return replace(found, notes=(*found.notes, _CUT_SHORT))
    return found


def fit_strong_echo(seen: Observation, rank: int | None) -> Estimate:
    """`fit_low_rank` in a third of the time, where the samples lie far above their noise.

    It presses straight from the samples' own leading components, and keeps that fit if it explains
    them.
    """
    testable = _highest_testable_rank(seen, min(_STRONG_RANK, seen.rows, seen.width), None)
    if rank is None and testable and seen.noise_level < _POWER_MARGIN:
        start = leading_factors(
            seen, seen.reduce(seen.scatter(seen.values)) / seen.sampling, testable
        )
        pressed = press(seen, start, 2 * _POWER_MARGIN)
        if _explains(seen, pressed):
            return _estimate(seen, pressed, None)
    return fit_low_rank(seen, rank)


def _fit(seen: Observation, rank: int | None, most: int) -> Estimate:
    grown = settle(seen, no_factors(seen), 1.0, most)
    # With no more samples than unknowns, noise cannot be measured, and none is assumed.
    noise_is_known = seen.coloured or seen.count <= seen.unknowns(rank or 1)
    reach = min(most, grown.factors.rank + _MOST_HIDDEN)
    # Components hide in the misfit only when their unknowns are a large share of the samples.
    could_hide = seen.unknowns(reach) > seen.count / 4
    done = grown.excess <= seen.noise_level or seen.allowance.ran_out
    if done or not (could_hide or noise_is_known):
        return _estimate(seen, grown, rank)

    convex = cache(lambda: fit_whitened_nuclear(seen))
    candidates = [grown]
    if testable := _highest_testable_rank(seen, reach, rank):
        if grown.excess < _FAINT:
            start = _extend(seen, grown, testable)
        else:
            start = leading_factors(seen, convex(), testable)
        pressed = press(seen, start, grown.excess)
        too_cold = _NOISE_MARGIN * seen.noise_level < pressed.excess <= _POWER_MARGIN
        if too_cold or not noise_is_known:
            pressed = settle(seen, pressed.factors, pressed.excess, most=0)
        candidates.append(pressed)
    if noise_is_known:
        candidates = [candidate for candidate in candidates if _explains(seen, candidate)]
    if candidates:
        best = min(candidates, key=lambda candidate: candidate.score)
        return _estimate(seen, best, rank)
    matrix, found = truncate(seen.expand(convex()).T, rank)
    return Estimate(matrix, found, (_NO_RANK,), rank_is_evident=False)


def _highest_testable_rank(seen: Observation, reach: int, given: int | None) -> int:
    """The highest rank, up to ``reach``, at which a fit would be more than interpolation."""
    for rank in range(reach, 0, -1):
        share = 1.0 if rank in (1, given) else _MOST_UNKNOWNS
        if seen.unknowns(rank) <= share * seen.count:
            return rank
    return 0


def _explains(seen: Observation, candidate: RankCandidate) -> bool:
    return candidate.excess <= max(_NOISE_MARGIN * seen.noise_level, _POWER_MARGIN)


def _extend(seen: Observation, candidate: RankCandidate, rank: int) -> Factors:
    """Bring a fit up to this rank with its misfit's leading components, however weak."""
    fit, weights = candidate.factors, seen.weights(candidate.excess)
    return grow(seen, weights, fit, misfit_of(seen, fit), rank - fit.rank, force=True)


def _estimate(seen: Observation, candidate: RankCandidate, rank: int | None) -> Estimate:
    fit = candidate.factors if rank is None else _extend(seen, candidate, rank)
    notes = () if fit.rank or seen.coloured else (_ONLY_NOISE,)
    return Estimate(signal(seen, fit).T, fit.rank, notes)

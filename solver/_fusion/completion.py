"""Complete a matrix from the samples that the radar's receivers kept."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solver._effort import MOST_WORK, check_entries, check_work, within_range
from solver._fusion import inputs
from solver._fusion.coverage import find_gaps
from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import energy, row_space, truncate
from solver._fusion.lowrank import Estimate, fit_low_rank
from solver._fusion.nuclear import fit_nuclear
from solver._fusion.observation import Observation

_METHODS = ("auto", "nuclear")
_MOST_SAMPLES = 2**22
_LONGEST_SIDE = 2**18


@dataclass(frozen=True, eq=False)
class Completion:
    """What `complete` returns.

    Attributes:
        matrix: The estimate of the whole matrix, free of noise, in the shape of the samples.
        rank: The rank of ``matrix``. With ``"auto"`` and no warnings it counts the targets.
        warnings: Reasons to distrust ``matrix``, in plain words. Empty when there are none.
        undetermined_rows: Indices of the rows that the mask cannot determine.
        undetermined_columns: Likewise for the columns.

    Example:
        >>> done = complete([[1, 2], [2, 4], [0, 0]], [[1, 1], [1, 1], [0, 0]])
        >>> done.undetermined_rows, done.warnings
        ((2,), ('The mask keeps no sample in row 2.',))
    """

    matrix: Array
    rank: int
    warnings: tuple[str, ...] = ()
    undetermined_rows: tuple[int, ...] = ()
    undetermined_columns: tuple[int, ...] = ()


def complete(
    samples: ArrayLike,
    mask: ArrayLike,
    noise_cov: ArrayLike | None = None,
    waveforms: ArrayLike | None = None,
    rank: int | None = None,
    method: str = "auto",
) -> Completion:
    """Estimate a low-rank matrix from some of its entries, seen through noise and interference.

    The samples are Omega o (gamma rho D S + G2 X + W_R) in Scheme I, and the same matrix times S^H
    before the mask in Scheme II. The estimate is of the first term.

    Args:
        samples: Y_R, or Y_R S^H in Scheme II, of shape (rows, columns). Entries outside the mask
            are ignored and may be NaN. Real samples give a real estimate.
        mask: Omega, in the same shape: 1 where a sample was kept and 0 elsewhere.
        noise_cov: The covariance of noise plus interference in each column, of shape (columns,
            rows, rows). In Scheme I that is G2 R_xl G2^H + sigma_R^2 I.
        waveforms: S, of shape (transmit antennas, columns), in Scheme I only. The estimate's rows
            then lie in its row space. ``"nuclear"`` ignores it.
        rank: The number of targets, if known. ``"nuclear"`` cuts its solution to at most this rank.
        method: ``"auto"`` whitens each column by ``noise_cov``, fits a low-rank matrix and chooses
            its rank, which is 0 for noise alone. Without ``noise_cov`` it takes the noise to be
            white and estimates its power. ``"nuclear"`` is the paper's baseline: the least nuclear
            norm whose misfit has at most the energy that ``noise_cov`` predicts in the kept
            entries. Without ``noise_cov`` it matches the kept entries exactly.

    Returns:
        The estimate. If the mask cannot determine it, this is still the best fit, and names the
        rows and columns at fault.

    Raises:
        ValueError: An argument has the wrong shape or value, or the matrix is too large.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> truth = rng.normal(size=(20, 2)) @ rng.normal(size=(2, 30))
        >>> mask = rng.random(truth.shape) < 0.6
        >>> done = complete(np.where(mask, truth, np.nan), mask)
        >>> done.rank, np.allclose(done.matrix, truth, atol=1e-5)
        (2, True)
    """
    return complete_by(fit_low_rank, samples, mask, noise_cov, waveforms, rank, method)


@within_range
def complete_by(
    fit: Callable[[Observation, int | None], Estimate],
    samples: ArrayLike,
    mask: ArrayLike,
    noise_cov: ArrayLike | None,
    waveforms: ArrayLike | None,
    rank: int | None,
    method: str = "auto",
) -> Completion:
    """`complete`, with this fit for ``"auto"``."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, _METHODS))}; got {method!r}")
    values, kept = inputs.kept_samples(samples, mask)
    rows, columns = values.shape
    _check_size(kept, coloured=noise_cov is not None and method == "auto")
    cov = None if noise_cov is None else inputs.covariances(noise_cov, rows, columns)
    S = None if waveforms is None else inputs.waveform_matrix(waveforms, columns)
    if not np.iscomplexobj(values):
        cov = None if cov is None else cov.real
        S = np.vstack([S.real, S.imag]) if S is not None and np.iscomplexobj(S) else S
    basis = None if S is None or method == "nuclear" else row_space(S)
    if basis is not None and len(basis) == columns:
        basis = None
    if rank is not None:
        width = columns if basis is None else len(basis)
        reason = f"for {rows} rows that span at most {width} dimensions"
        rank = inputs.whole_number("rank", rank, min(rows, width), reason)

    scale = _root_mean_square(values[kept])
    if rank == 0 or scale == 0:
        estimate = Estimate(np.zeros_like(values), 0)
    else:
        cov = None if cov is None else cov / scale / scale
        if method == "nuclear":
            estimate = _paper_baseline(values / scale, kept, cov, rank)
        else:
            estimate = fit(Observation(values / scale, kept, cov, basis), rank)
    gaps = find_gaps(kept, rank or (estimate.rank if estimate.rank_is_evident else 1), basis)
    matrix = np.ascontiguousarray(scale * estimate.matrix)
    return Completion(
        matrix, estimate.rank, gaps.warnings + estimate.notes, gaps.rows, gaps.columns
    )


def _check_size(mask: Mask, *, coloured: bool) -> None:
    what = f"the completion of {mask.shape[0]} x {mask.shape[1]} samples"
    check_entries(what, mask.size, _MOST_SAMPLES)
    if max(mask.shape) > _LONGEST_SIDE:
        raise ValueError(
            f"samples must have at most {_LONGEST_SIDE:,} rows or columns; got shape {mask.shape}"
        )
    remedy = "complete it in parts"
    check_work(what, 2 * mask.size * min(mask.shape), remedy, MOST_WORK / 4)
    if coloured:
        # One diagonalisation for each column, and a few of their sum.
        work = np.sum(mask.sum(axis=0) ** 3.0) / 2 + 20 * len(mask) ** 3
        check_work(f"{what} with a noise_cov", float(work), remedy)


def _root_mean_square(values: Array) -> float:
    peak = float(np.abs(values).max(initial=0.0))
    return peak * float(np.sqrt(energy(values / peak) / values.size)) if peak else 0.0


def _paper_baseline(
    samples: Array, mask: Mask, noise_cov: Array | None, rank: int | None
) -> Estimate:
    bound = 0.0 if noise_cov is None else np.einsum("lii->il", noise_cov).real[mask].sum()
    matrix, settled = fit_nuclear(samples, mask, np.sqrt(max(bound, 0.0)))
    notes = () if settled else ("The nuclear-norm search stopped before it had settled.",)
    return Estimate(*truncate(matrix, rank), notes, rank_is_evident=False)

"""A low-rank fit by variational Bayes, and the steps that improve it.

The signal is ``left @ right.T @ basis``. Column k of both factors has the prior variance
``prior[k]``, and each row of each factor has a Gaussian posterior of its own. Where the samples
determine the matrix well this is generalised least squares. Where they do not, the posterior
variances hold the fit back, and a component that the data do not support fades away.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from solver._fusion.inputs import Array
from solver._fusion.linalg import adjoint, conjugate_gradients, mix, power, times_rows
from solver._fusion.observation import Observation

_BIRTH = 2.5
"""A component's strength is the geometric mean of its factors' signal-to-noise ratios. The largest
singular value of noise has strength 1, and the evidence favours a component from about 2.5."""

_DEATH = 1.5
"""The strength below which a component is dropped."""

_NEARLY_FULL = 0.55


@dataclass(frozen=True, eq=False)
class Factors:
    """The posterior of both factors.

    Attributes:
        left: Mean, of shape (rows, rank).
        right: Mean, of shape (width, rank).
        right_cov: E[d^H d] for the error d in each row of ``right``, as (width, rank, rank).
        prior: The prior variance of each component's entries.
        fitted: How many degrees of freedom the fit takes from the samples.
        complexity: The negative logarithm of the Occam factor.
    """

    left: Array
    right: Array
    right_cov: Array
    prior: Array
    fitted: float = 0.0
    complexity: float = 0.0

    @property
    def rank(self) -> int:
        return len(self.prior)


def no_factors(seen: Observation) -> Factors:
    """The fit of rank zero."""
    shapes = (seen.rows, 0), (seen.width, 0), (seen.width, 0, 0)
    left, right, right_cov = (np.zeros(shape, seen.values.dtype) for shape in shapes)
    return Factors(left, right, right_cov, np.zeros(0))


def leading_factors(seen: Observation, estimate: Array, rank: int) -> Factors:
    """Start from the leading singular vectors of a (width, rows) estimate."""
    u, values, vh = np.linalg.svd(estimate, full_matrices=False)
    rank = int(np.count_nonzero(values[:rank] > 1e-6 * values[0]))
    prior = values[:rank] / np.sqrt(seen.rows * seen.width)
    left = vh[:rank].T * np.sqrt(seen.rows * prior)
    right = u[:, :rank] * np.sqrt(seen.width * prior)
    return Factors(left, right, np.zeros((seen.width, rank, rank), estimate.dtype), prior)


def signal(seen: Observation, fit: Factors) -> Array:
    """The fitted signal, transposed to (columns, rows)."""
    return seen.expand(fit.right) @ fit.left.T


def misfit_of(seen: Observation, fit: Factors) -> Array:
    """The measurements less the fit."""
    return seen.values - seen.measure(signal(seen, fit))


def sweep(seen: Observation, weights: Array, fit: Factors) -> Factors:
    """Update the left factor, the right factor and the prior in turn."""
    if not fit.rank:
        return fit
    entry_weights = seen.entry_weights(weights)
    target = seen.scatter(weights * seen.values)
    ridge = np.diag(1 / fit.prior)

    by_column = seen.expand(fit.right)
    moments = by_column[:, :, None] * by_column.conj()[:, None, :]
    moments += seen.expand_blocks(fit.right_cov.conj())
    left_cov = _inverse(mix(entry_weights.T, moments) + ridge)
    left_target = target.T @ by_column.conj()
    if seen.coloured:
        left = conjugate_gradients(
            lambda left: seen.weigh_rows(left, weights, moments) + left / fit.prior,
            _left_preconditioner(seen, weights, left_cov, fit.prior),
            left_target,
            fit.left,
        )
    else:
        left = times_rows(left_target, left_cov)

    grams = seen.column_grams(left, weights) + mix(entry_weights, left_cov.conj())
    right_cov = _inverse(seen.reduce_blocks(grams) + ridge)
    right = conjugate_gradients(
        lambda right: seen.reduce(times_rows(seen.expand(right), grams)) + right / fit.prior,
        lambda residual: times_rows(residual, right_cov),
        seen.reduce(target @ left.conj()),
        fit.right,
    )
    return _balance(left, left_cov, right, right_cov)


def _inverse(precisions: Array) -> Array:
    """Invert Hermitian matrices, so that the results are Hermitian in spite of rounding."""
    inverses = np.linalg.inv(precisions)
    return (inverses + adjoint(inverses)) / 2


def _left_preconditioner(
    seen: Observation, weights: Array, left_cov: Array, prior: Array
) -> Callable[[Array], Array]:
    """Invert each row's own block, and the coupling between rows that all columns share.

    Under a nearly full mask every column hides the same few directions behind the interference.
    The blocks alone would leave the fit creeping along those.
    """
    if seen.sampling < _NEARLY_FULL:
        return lambda residual: times_rows(residual, left_cov)
    total = seen.total_weight(weights)
    from_data = 1 - np.einsum("mii->mi", left_cov).real @ (1 / prior) / len(prior)
    scales = np.sqrt(from_data.clip(0, 1 - 1e-9) / total.diagonal().real.clip(1e-200))
    coupling = scales[:, None] * total * scales
    np.fill_diagonal(coupling, 1)
    uncouple = np.linalg.inv(coupling)
    root = np.linalg.cholesky(left_cov)
    root_adjoint = adjoint(root)
    return lambda residual: times_rows(uncouple @ times_rows(residual, root), root_adjoint)


def _balance(left: Array, left_cov: Array, right: Array, right_cov: Array) -> Factors:
    """Turn the factors so that both have one diagonal second moment, and drop faded components.

    That moment is the best prior. The turn leaves the product as it is, and saves the many sweeps
    that would otherwise creep towards it.
    """
    rows, width = len(left), len(right)
    left_spread, right_spread = left_cov.sum(axis=0), right_cov.sum(axis=0)
    left_root = _root((adjoint(left) @ left + left_spread) / rows)
    right_root = _root((adjoint(right) @ right + right_spread) / width)
    u, prior, vh = np.linalg.svd(left_root @ right_root.T)
    left_turn = right_root.T @ adjoint(vh) / np.sqrt(prior)
    right_turn = left_root.T @ u.conj() / np.sqrt(prior)
    left, right = left @ left_turn, right @ right_turn

    left_share = power(left).sum(axis=0) / (rows * prior)
    right_share = power(right).sum(axis=0) / (width * prior)
    alive = left_share * right_share > _DEATH**2 * (1 - left_share) * (1 - right_share)
    right_turn = right_turn[:, alive]
    right_cov = adjoint(right_turn) @ right_cov @ right_turn
    fitted = rows * left_share[alive].sum() + width * right_share[alive].sum()
    fitted -= np.sqrt(left_share * right_share)[alive].sum() ** 2

    left_cov = adjoint(left_turn[:, alive]) @ left_cov @ left_turn[:, alive]
    shrinkage = np.linalg.slogdet(left_cov)[1].sum() + np.linalg.slogdet(right_cov)[1].sum()
    complexity = (rows + width) * np.log(prior[alive]).sum() - shrinkage
    complexity += fitted
    complexity *= 1 - alive.sum() / (rows + width)
    return Factors(left[:, alive], right[:, alive], right_cov, prior[alive], fitted, complexity)


def _root(moment: Array) -> Array:
    """R with R^H R = ``moment``."""
    return adjoint(np.linalg.cholesky(moment))


def grow(
    seen: Observation, weights: Array, fit: Factors, misfit: Array, most: int, force: bool = False
) -> Factors:
    """Add up to ``most`` components: those that stand out of the misfit, or any if ``force``."""
    if most <= 0:
        return fit
    row_levels, modes = seen.row_levels(weights)
    column_weights = weights.sum(axis=1, keepdims=True)
    row_scales = _whitening(row_levels)
    column_scales = _whitening(seen.reduce_blocks(column_weights / column_weights.mean()))
    gradient = seen.reduce(seen.scatter(weights * misfit))
    gradient = gradient if modes is None else gradient @ modes.conj()
    u, values, vh = np.linalg.svd(column_scales * gradient * row_scales, full_matrices=False)

    rows = max(int(np.count_nonzero(row_scales)) - fit.rank, 1)
    width = max(int(np.count_nonzero(column_scales)) - fit.rank, 1)
    threshold = rows + width + (_BIRTH + 1 / _BIRTH) * np.sqrt(rows * width)
    if force:
        threshold = 1e-20 * values[0] ** 2
    count = min(most, int(np.count_nonzero(values**2 > threshold)))
    if not count:
        return fit
    left = (vh[:count] * row_scales).T
    left = left if modes is None else modes @ left
    right = column_scales * u[:, :count] * values[:count]
    change = seen.measure(seen.expand(right) @ left.T)
    right *= np.sum(values[:count] ** 2) / np.vdot(weights, power(change))

    left_size, right_size = np.sqrt(power(left).mean(axis=0)), np.sqrt(power(right).mean(axis=0))
    ratio = np.sqrt(right_size / left_size)
    right_cov = np.zeros((seen.width, fit.rank + count, fit.rank + count), right.dtype)
    right_cov[:, : fit.rank, : fit.rank] = fit.right_cov
    return replace(
        fit,
        left=np.hstack([fit.left, left * ratio]),
        right=np.hstack([fit.right, right / ratio]),
        right_cov=right_cov,
        prior=np.append(fit.prior, left_size * right_size),
    )


def _whitening(levels: Array) -> Array:
    """One over the root of each level, and zero where nothing is measured."""
    measured = levels > 1e-13 * levels.max()
    scales: Array = measured / np.sqrt(np.where(measured, levels, 1.0))
    return scales

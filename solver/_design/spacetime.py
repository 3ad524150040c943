"""The design over a whole block: one covariance R of x = vec(X), or one for each segment.

EIP = tr(W R), and the capacity is one log-determinant with the whitened channels on a block
diagonal. That is Lemma 1 for one large symbol, so `convex` solves it and certifies the result.
"""

import math
from dataclasses import replace

import numpy as np

from solver._design.arrays import EPS, Complex
from solver._design.ceiling import optimum
from solver._design.coupled import TOLERANCE
from solver._design.joint import cooperative
from solver._design.model import Model
from solver._design.problem import Design, Problem
from solver._design.segments import Segments, block_diagonal
from solver._design.sizes import check_space_time
from solver._design.subproblem import Basis, mark_useless
from solver._design.waterfill import Solution, selfish

_SPAN = 32
_LARGEST_SEGMENT = 512


def segment_span(problem: Problem, symbols: int, *, filtered: bool = False) -> int:
    """The comm symbols in a segment.

    A null in time costs a segment one symbol's worth for each radar waveform, so a segment is at
    least twice that long. What is left over is shared out, since a short segment has no null.
    """
    if problem.scheme == 1 and not (problem.timing_window or filtered):
        return 1  # W is block-diagonal, so correlation gains nothing.
    wanted = max(_SPAN, 2 * len(problem.S) if problem.scheme == 2 else 0)
    wanted = math.ceil(wanted * max(problem.rate_ratio, 1))
    most = max(_LARGEST_SEGMENT // problem.H.shape[1], 1)
    segments = max(symbols // wanted, math.ceil(symbols / most))
    return math.ceil(symbols / segments)


def space_time(problem: Problem) -> Design:
    """The design of `solve(problem, "space-time")`."""
    model, incoherent = Model(problem, filtered=problem.real_filters), problem.incoherent_share
    link, span = model.link, segment_span(problem, model.symbols, filtered=model.filtered)
    independent = model.weights(problem.mask)

    def scored(solution: Solution) -> Design:
        segments = Segments(solution.factors, model.symbols, problem.H.shape[1])
        eip = (1 - incoherent) * model.eip(segments, problem.mask)
        if incoherent:
            eip += incoherent * float(
                np.vdot(independent, model.interference(segments.by_symbol()))
            )
        covariances = segments.covariances()
        return Design(
            covariances=covariances,
            precoder=segments,
            mask=problem.mask.copy(),
            eip=eip,
            capacity=link.bits(solution.nats),
            power=solution.power,
            duality_gap=solution.gap(eip),
            method="space-time",
            limited_by=solution.limited_by(link, covariances),
        )

    if span == 1 or link.nats == 0:
        return scored(cooperative(model, problem.mask).solution)
    check_space_time(problem, model.symbols, span, filtered=model.filtered)
    if problem.eip_limit is None:
        selfish(link)  # Correlation adds no capacity, so the same problems are infeasible.
    basis = _diagonalise(model, _weights(model, span, incoherent), span)
    solution = optimum(model, link, basis)
    found = scored(solution)
    if solution.capacity_gap is not None:
        return found

    peak = np.trace(found.covariances, axis1=1, axis2=2).real.max() / (link.limit or math.inf)
    feasible = max(peak, found.power / link.budget) <= 1 + TOLERANCE
    rounding = 1e-13 * float(basis.costs.max()) * found.power
    optimal = solution.on_target or found.eip - solution.dual_value <= 1e-6 * found.eip + rounding
    if feasible and optimal:
        return found
    # Constraints that leave almost no room can stall the search. Its bound holds all the same.
    other = cooperative(model, problem.mask).solution
    if other.capacity_gap is not None and feasible:
        return found
    factors = block_diagonal(other.factors, span)
    bound = solution.dual_value
    if other.on_target != solution.on_target:  # The bound is on the other quantity.
        bound = selfish(link).dual_value if other.on_target else -rounding
    fallback = scored(replace(other, factors=factors, dual_value=bound))
    return found if feasible and found.eip <= fallback.eip else fallback


def _diagonalise(model: Model, weights: Complex, span: int) -> Basis:
    size = weights.shape[1]
    # The padding reaches neither receiver. Any positive cost keeps it unused.
    padding = np.arange(size - (-model.symbols % span) * (size // span), size)
    weights[-1, padding, padding] = abs(weights[-1]).max() or 1.0
    costs, vectors = np.linalg.eigh(weights)
    costs[costs <= 32 * EPS * costs[:, -1:]] = 0
    channels = block_diagonal(model.link.channels, span) @ vectors
    mark_useless(costs, channels)
    return Basis(costs, vectors, channels, span)


def _weights(model: Model, span: int, incoherent: float) -> Complex:
    """The diagonal segments of W: a sum, over the columns, of a factor in time and one in space."""
    problem = model.problem
    G2, kept = problem.G2, problem.mask.T.astype(np.float64)
    antennas = G2.shape[1]
    outer = G2.conj()[:, :, None] * G2[:, None, :] + problem.g2_error_var * np.eye(antennas)
    outer = outer.reshape(len(G2), -1)
    in_space = (1 - incoherent) * kept @ outer
    starts = range(0, model.symbols, span)
    weights = np.zeros((len(starts), span, antennas, span, antennas), np.complex128)
    for weight, start in zip(weights, starts, strict=True):
        count = min(span, model.symbols - start)
        for columns, forms in model.hearing.forms(start, start + count):
            in_time = forms.conj().transpose(1, 2, 0) @ forms.swapaxes(0, 1)
            summed = in_time.reshape(len(columns), -1).T @ in_space[columns]
            summed = summed.reshape(count, count, antennas, antennas)
            weight[:count, :, :count] += summed.swapaxes(1, 2)
    by_symbol = incoherent * model.weights(problem.mask) @ outer
    diagonal = block_diagonal(by_symbol.reshape(-1, antennas, antennas), span)
    return weights.reshape(diagonal.shape) + diagonal

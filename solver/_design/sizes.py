"""The problems that are too large to design for, refused before any work is done."""

import math

from solver._design.hearing import quadrature_nodes, reach
from solver._design.permute import assignment_size
from solver._design.problem import Problem
from solver._design.rates import exact_ratio
from solver._effort import MOST_ENTRIES, MOST_WORK, check_entries, check_work

_MOST_SYMBOLS = 2**20
_MOST_COMM_TX = 512
_WIDEST_WINDOW = 64

# Designs are run in batches, and may take longer than a search in the fusion center.
_MOST_DESIGN_WORK = 10 * MOST_WORK


def check_block(problem: Problem, *, filtered: bool) -> None:
    """What every method needs: a covariance for each symbol, and the forms of the window."""
    (comm_rx, comm_tx), samples = problem.H.shape, problem.S.shape[1]
    symbols = math.ceil(samples * exact_ratio(problem.rate_ratio))
    if max(symbols, samples) > _MOST_SYMBOLS:
        raise ValueError(
            f"a block may have at most {_MOST_SYMBOLS:,} symbols, got L = {samples:,} at a "
            f"rate_ratio of {float(problem.rate_ratio):g}"
        )
    if comm_tx > _MOST_COMM_TX:
        raise ValueError(
            f"H must have at most {_MOST_COMM_TX} columns, one for each transmit antenna, "
            f"got shape {problem.H.shape}"
        )
    radar_rx, radar_tx = len(problem.G2), len(problem.S)
    check_entries(
        f"the channels and covariances of {symbols:,} symbols",
        max(symbols * comm_tx * max(comm_tx, comm_rx, radar_rx), max(symbols, samples) * radar_rx),
    )
    check_entries("the weights of G2's rows", radar_rx * comm_tx**2)
    check_entries(f"the waveforms of {symbols:,} symbols", symbols * radar_tx)
    if problem.timing_window > _WIDEST_WINDOW:
        raise ValueError(
            f"timing_window must be at most {_WIDEST_WINDOW} symbols, got {problem.timing_window:g}"
        )
    if problem.timing_window or filtered:
        _check_forms(problem, symbols, min(symbols, 64), 0, filtered=filtered)


def check_joint(problem: Problem, symbols: int, starts: int, *, swaps: bool) -> None:
    """A few rounds for each start, each with a convex design and a search for the mask."""
    short, long = sorted(problem.mask.shape)
    comm_tx = problem.H.shape[1]
    convex = 3e5 + symbols * (5e3 + comm_tx * (10 * comm_tx**2 + 10 * len(problem.G2)))
    assignment = assignment_size(long)
    work = 5 * convex + long * assignment * (2 * assignment + 10 * short)
    if swaps:
        work += 5 * convex + 3 * short**2 * (2e4 + short**3 / 4 + 3 * short * long / 8 + 20 * long)
    if starts > 1:
        work += 3e3 * short * long
    method = "joint-swap" if swaps else "joint"
    check_work(
        f"{method} on a {problem.mask.shape} mask with starts = {min(starts, 10**18):,}",
        work * min(starts, 10**18),
        "take fewer starts" if work <= _MOST_DESIGN_WORK else "take a simpler method",
        _MOST_DESIGN_WORK,
    )


def check_space_time(problem: Problem, symbols: int, span: int, *, filtered: bool) -> None:
    """About ten diagonalisations of each segment."""
    segments, size = math.ceil(symbols / span), span * problem.H.shape[1]
    what = f"space-time's {segments:,} segments of {size} x {size}"
    check_entries(what, segments * size**2, MOST_ENTRIES // 4)
    work = segments * (1e5 + size**2 * (1e3 + 10 * size))
    check_work(what, work, "take a shorter block", _MOST_DESIGN_WORK / 2)
    _check_forms(problem, symbols, span, size, filtered=filtered)


def check_precoder(problem: Problem, symbols: int, span: int, streams: int) -> None:
    """A singular value decomposition of each segment, and what the radar hears of it."""
    short, long = sorted((span * min(problem.H.shape), streams))
    check_work(
        f"a precoder whose {streams:,} streams run through {span:,} symbols",
        math.ceil(symbols / span) * short**2 * long,
        "give each stream fewer symbols",
    )
    if span > 1:
        _check_forms(problem, symbols, span, streams)


def _check_forms(
    problem: Problem, symbols: int, span: int, streams: int, *, filtered: bool = False
) -> None:
    """`Hearing.forms` for every segment, applied to `streams` streams."""
    window, (radar_tx, samples) = problem.timing_window, problem.S.shape
    nodes, segments, comm_tx = quadrature_nodes(window), symbols / span, problem.H.shape[1]
    tails = 2 * reach(window, float(problem.rate_ratio) if filtered else 1)
    near = min(samples, math.ceil((span + tails) * samples / symbols))
    blocks = 1 + tails / symbols
    columns = near if problem.scheme == 1 else radar_tx
    what = f"what the radar hears of {span:,} symbols, in a timing_window of {window:g},"
    check_entries(what, max(nodes * max(near, columns) * span, columns * comm_tx * streams))
    if streams:
        check_entries(what, columns * span * min(span, 512 // comm_tx))
        check_entries(what, problem.mask.shape[1] * comm_tx * max(comm_tx, len(problem.G2)))
    each = near * (15 + (problem.scheme == 2) * radar_tx / 2) + columns * comm_tx * streams / 2
    work = segments * blocks * nodes * span * each
    check_work(what, work, "take a shorter block or window", _MOST_DESIGN_WORK / 4)

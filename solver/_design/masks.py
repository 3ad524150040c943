"""Random sampling masks and waveforms, and what makes a mask fit for completion."""

import math

import numpy as np

from solver import _checks
from solver._design.arrays import Complex, Mask
from solver._effort import MOST_WORK, check_entries, check_work

_UNIFORM_DRAWS = 200
_MOST_ENTRIES = 2**24
_MOST_DRAWN = 2**26
_MOST_MOVES = 10**6


def random_waveforms(antennas: int, symbols: int, rng: np.random.Generator) -> Complex:
    """Draw Gaussian orthogonal radar waveforms.

    The rows of a complex Gaussian matrix are made orthonormal, so that S S^H = I and S is
    uniform over all such matrices.

    Args:
        antennas: M_t,R, the number of radar transmit antennas.
        symbols: L, at least `antennas`.
        rng: The source of randomness.

    Returns:
        S, shape (antennas, symbols).

    Examples:
        >>> import numpy as np, solver
        >>> S = solver.random_waveforms(4, 32, np.random.default_rng(0))
        >>> S.shape, np.allclose(S @ S.conj().T, np.eye(4))
        ((4, 32), True)
    """
    antennas = _checks.count("antennas", antennas)
    symbols = _checks.count("symbols", symbols)
    if symbols < antennas:
        raise ValueError(
            f"symbols must be at least antennas = {antennas} for orthogonal waveforms, "
            f"got {symbols}"
        )
    check_entries("the waveforms, antennas x symbols,", antennas * symbols, _MOST_ENTRIES)
    check_work(
        f"making {antennas} waveforms orthogonal", 2 * symbols * antennas**2, "take fewer antennas"
    )
    real, imaginary = _checks.generator("rng", rng).standard_normal((2, symbols, antennas))
    basis, triangle = np.linalg.qr(real + 1j * imaginary)
    pivots = triangle.diagonal()
    return np.ascontiguousarray((basis * (pivots / abs(pivots))).T)


def random_mask(rows: int, columns: int, sampling: float, rng: np.random.Generator) -> Mask:
    """Draw a sampling mask Omega with floor(p rows columns) ones.

    A mask is a bipartite graph that joins a row to a column wherever a sample is kept, and no
    matrix can be completed unless that graph is connected. With at least rows + columns - 1 ones
    the mask is connected. With fewer it falls into as few parts as possible, and has as few
    empty rows and columns as possible. Among such masks the draw is uniform: exactly where
    redrawing finds one soon, and by a random walk over them where they are rare. In a
    large mask that walk is cut short after a few seconds' worth of moves.

    Args:
        rows: M_r,R, the number of radar receive antennas.
        columns: L in Scheme I, M_t,R in Scheme II.
        sampling: p, the share of the entries to keep, from 0 to 1.
        rng: The source of randomness.

    Returns:
        A boolean array of shape (rows, columns).

    Examples:
        >>> import numpy as np, solver
        >>> mask = solver.random_mask(10, 10, 0.29, np.random.default_rng(0))
        >>> int(mask.sum()), bool(mask.any(axis=0).all() and mask.any(axis=1).all())
        (29, True)
    """
    rows = _checks.count("rows", rows)
    columns = _checks.count("columns", columns)
    sampling = _checks.number("sampling", sampling, unitless=True)
    if sampling > 1 + _checks.FLOAT_ROUNDING:
        raise ValueError(f"sampling must be a number from 0 to 1, got {sampling!r}")
    check_entries("the mask, rows x columns,", rows * columns, _MOST_ENTRIES)
    # The margin keeps 0.29 * 100 = 28.999999999999996 from losing a sample.
    margin = 3e-7 if float(np.float32(sampling)) == sampling else 1e-14
    share = min(sampling, 1) * rows * columns
    ones = math.floor(share + min(share * margin, 0.01))
    return draw_mask(rows, columns, ones, _checks.generator("rng", rng))


def draw_mask(rows: int, columns: int, ones: int, rng: np.random.Generator) -> Mask:
    """`random_mask`, given the number of ones."""
    best = (max(rows - ones, 0) + max(columns - ones, 0), max(rows + columns - ones, 1))
    for _ in range(min(_UNIFORM_DRAWS, 1 + _MOST_DRAWN // (rows * columns))):
        mask = (rng.permutation(rows * columns) < ones).reshape(rows, columns)
        if empty_lines(mask) == best[0] and parts(mask) == best[1]:
            return mask
    mask = _staircase(rows, columns, ones, rng)
    _walk(mask, best[1], rng)
    return mask


def empty_lines(mask: Mask) -> int:
    """The number of rows and columns with no sample."""
    return int(sum(mask.shape) - mask.any(axis=0).sum() - mask.any(axis=1).sum())


def parts(mask: Mask) -> int:
    """The number of connected parts of the mask's graph. An empty row or column is one."""
    if mask.shape[0] > mask.shape[1]:
        mask = mask.T
    return _parts(_as_bits(mask), mask.shape[1])


def _as_bits(mask: Mask) -> list[int]:
    """Each row as a number whose bit k is column k."""
    packed = np.packbits(mask, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _parts(rows: list[int], columns: int) -> int:
    groups: list[int] = []
    for row in rows:
        merged = row
        apart = []
        for group in groups:
            if group & row:
                merged |= group
            else:
                apart.append(group)
        groups = [*apart, merged]
    return len(groups) + columns - sum(group.bit_count() for group in groups)


def spectral_gap(mask: Mask) -> float:
    """The largest singular value of the mask less the second largest."""
    values = np.linalg.svd(mask.astype(np.float64), compute_uv=False)
    return float(values[0] - values[1:2].sum())


def _staircase(rows: int, columns: int, ones: int, rng: np.random.Generator) -> Mask:
    """A mask with the fewest parts and empty lines: a forest first, then any other entries."""
    short, long = sorted((rows, columns))
    mask = np.zeros((short, long), dtype=np.bool_)
    cover = np.arange(min(ones, long))
    mask[cover % short, cover] = True
    joins = np.arange(min(ones - len(cover), short - 1))
    mask[joins + 1, joins] = True
    mask.flat[rng.choice(np.flatnonzero(~mask), ones - int(mask.sum()), replace=False)] = True
    mask = mask[rng.permutation(short)][:, rng.permutation(long)]
    return np.ascontiguousarray(mask if rows <= columns else mask.T)


def _walk(mask: Mask, fewest_parts: int, rng: np.random.Generator) -> None:
    """Move samples at random, undoing each move that adds a part or an empty line.

    Every move is as likely as its reverse, so the walk tends to the uniform distribution. Two
    moves in three stay in their row or column, since few others succeed in a sparse mask.
    """
    short, long = sorted(mask.shape)
    tall = mask.shape[0] > mask.shape[1]
    lines = _as_bits(mask.T if tall else mask)
    kept = np.argwhere(mask)
    in_row, in_column = mask.sum(axis=1).tolist(), mask.sum(axis=0).tolist()

    def flip(row: int, column: int) -> None:
        mask[row, column] = now = not mask[row, column]
        in_row[row] += 2 * now - 1
        in_column[column] += 2 * now - 1
        lines[column if tall else row] ^= 1 << (row if tall else column)

    affordable = MOST_WORK / 3 / (short * (short + 16) * (20 + long / 100) + 2 * long)
    moves = min(30 * len(kept), _MOST_MOVES, int(affordable))
    draws = rng.integers((len(kept), *mask.shape, 3), size=(moves, 4))
    for index, row, column, kind in zip(*draws.T.tolist(), strict=True):
        old = kept[index].tolist()
        new = (old[0] if kind == 0 else row, old[1] if kind == 1 else column)
        if mask[new]:
            continue
        emptied = sum(
            (counts[source] == 1) - (counts[target] == 0)
            for counts, source, target in zip((in_row, in_column), old, new, strict=True)
            if source != target
        )
        if emptied:
            continue
        flip(*old)
        flip(*new)
        if _parts(lines, long) == fewest_parts:
            kept[index] = new
        else:
            flip(*old)
            flip(*new)

"""Find the rows and columns that a mask leaves undetermined."""

from dataclasses import dataclass

import numpy as np

from solver._effort import MOST_ENTRIES, check_entries
from solver._fusion.inputs import Array, Mask
from solver._fusion.linalg import RANK_FLOOR, adjoint, row_space

_LISTED = 8
"""How many indices a warning spells out."""


@dataclass(frozen=True)
class Gaps:
    """The rows and columns at fault, and why."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]
    warnings: tuple[str, ...]


def find_gaps(mask: Mask, rank: int, basis: Array | None) -> Gaps:
    """Check what a mask needs to determine a matrix of this rank with rows in ``basis``'s span.

    Every row and column needs ``rank`` samples, the samples must link them all, and there must be
    as many samples as unknowns. These are sufficient at rank 1, and only necessary above it.
    """
    rank = max(rank, 1)
    thin_rows = mask.sum(axis=1) < rank
    thin_columns = _thin_columns(mask, rank, basis)
    cut_rows, cut_columns = _cut_off(mask, basis)

    warnings = []
    for noun, thin, counts in (
        ("row", thin_rows, mask.sum(axis=1)),
        ("column", thin_columns, mask.sum(axis=0)),
    ):
        if (empty := thin & (counts == 0)).any():
            warnings.append(f"The mask keeps no sample in {_name(noun, empty)}.")
        if (sparse := thin & (counts > 0)).any():
            warnings.append(
                f"The mask keeps fewer than {rank} samples in {_name(noun, sparse)}, "
                f"too few to determine a matrix of rank {rank} there."
            )
    if cut_rows.any():
        warnings.append(
            f"The mask is disconnected: no kept sample links {_name('row', cut_rows)} and "
            f"{_name('column', cut_columns)} to the rest of the matrix."
        )
    width = mask.shape[1] if basis is None else len(basis)
    unknowns = rank * (mask.shape[0] + width - rank)
    if mask.sum() < unknowns:
        warnings.append(
            f"The mask keeps {mask.sum()} samples, fewer than the {unknowns} unknowns of a matrix "
            f"of rank {rank}."
        )
        if len(warnings) == 1:
            thin_rows, thin_columns = _rows_of(~mask), _columns_of(~mask)
    return Gaps(
        tuple(np.flatnonzero(thin_rows | cut_rows).tolist()),
        tuple(np.flatnonzero(thin_columns | cut_columns).tolist()),
        tuple(warnings),
    )


def _thin_columns(mask: Mask, rank: int, basis: Array | None) -> Mask:
    """Columns with too few samples, unless the waveforms give them from the other columns."""
    counts = mask.sum(axis=0)
    thin: Mask = counts < rank
    if basis is None or not thin.any():
        return thin
    enough = np.minimum(counts, rank).sum() >= rank * len(basis)
    sources = counts > 0 if enough else ~thin
    span = row_space(basis.T[sources])
    outside = np.linalg.norm(basis.T - basis.T @ adjoint(span) @ span, axis=1)
    thin &= outside > 10 * RANK_FLOOR * np.sqrt(len(basis) / len(counts))
    return thin


def _cut_off(mask: Mask, basis: Array | None) -> tuple[Mask, Mask]:
    """Rows and columns that hold samples, but not in the mask's largest connected part."""
    seen_rows, seen_columns = _rows_of(mask), _columns_of(mask)
    parts = _parts(mask)
    if basis is not None and len(parts) > 1:
        # Two parts can be scaled apart only if the projector on the row space has no entry
        # between their columns.
        span = row_space(basis[:, seen_columns])
        check_entries(
            f"the waveforms' ties between the {len(parts)} parts of this mask",
            len(parts) * len(span) ** 2,
            MOST_ENTRIES // 2,
        )
        pieces = (span[:, part] for part in parts[:, seen_columns])
        grams = np.array([(piece @ adjoint(piece)).ravel() for piece in pieces])
        tied = (np.abs(grams @ adjoint(grams)) > 1e-12) | np.eye(len(parts), dtype=bool)
        parts = _parts(tied) @ parts
    main = parts[np.argmax(parts @ mask.sum(axis=0))] if len(parts) else seen_columns
    return seen_rows & ~_rows_of(mask[:, main]), seen_columns & ~main


def _parts(mask: Mask) -> Mask:
    """The columns of each connected part of the mask, as (parts, columns)."""
    parts = []
    waiting = _columns_of(mask)
    while waiting.any():
        part = np.arange(len(waiting)) == np.argmax(waiting)
        fresh, reached = part, np.zeros(len(mask), dtype=bool)
        while fresh.any():
            rows = _rows_of(mask[:, fresh]) & ~reached
            fresh = _columns_of(mask[rows]) & ~part
            part, reached = part | fresh, reached | rows
        parts.append(part)
        waiting = waiting & ~part
    return np.array(parts, dtype=bool).reshape(-1, mask.shape[1])


def _rows_of(entries: Mask) -> Mask:
    """The rows that hold any of these entries."""
    return np.asarray(entries.any(axis=1))


def _columns_of(entries: Mask) -> Mask:
    return _rows_of(entries.T)


def _name(noun: str, flags: Mask) -> str:
    indices = np.flatnonzero(flags)
    listed = ", ".join(map(str, indices[:_LISTED]))
    rest = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"{noun}{'s' if len(indices) > 1 else ''} {listed}{rest}"

"""The arguments of `solver.complete` from a file that holds them under the same names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._formats.arrays import BARE
from hil._formats.variables import Variables

MAX_SHORT_SIDE = 1024
MAX_SAMPLES = 2**22


def read_samples(file: Variables) -> dict[str, Any]:
    """The arguments of `solver.complete`. With no `mask`, entries that are NaN are missing."""
    name = "matrix" if "matrix" in file and "samples" not in file else "samples"
    samples = file.joined(BARE if list(file.arrays) == [BARE] else name, 2)
    if samples.ndim != 2:
        raise file.refusal(f"samples must have shape (rows, columns), got {samples.shape}")
    if min(samples.shape) > MAX_SHORT_SIDE or samples.size > MAX_SAMPLES:
        raise file.refusal(
            f"samples has shape {samples.shape}, and the limits are {MAX_SAMPLES:,} entries "
            f"and {MAX_SHORT_SIDE:,} along the shorter side"
        )
    rows, columns = samples.shape
    mask = file.array("mask") if "mask" in file else ~np.isnan(samples)
    if mask.shape == (columns, rows) != samples.shape:
        raise file.refusal(
            f"mask must have shape {samples.shape}, like samples, got {mask.shape}. "
            "One of the two looks transposed"
        )
    arguments: dict[str, Any] = {"samples": samples, "mask": mask}
    if "noise_cov" in file:
        arguments["noise_cov"] = _columns_first(file.joined("noise_cov", 3), rows, columns)
    if "waveforms" in file:
        S = arguments["waveforms"] = file.joined("waveforms", 2)
        if S.ndim == 2 and S.shape[0] == columns != S.shape[1]:
            raise file.refusal(
                f"waveforms must have shape (transmit antennas, {columns}), got {S.shape}. "
                "It looks transposed"
            )
    if "rank" in file:
        arguments["rank"] = file.scalar("rank")
    return arguments


def _columns_first(covariances: NDArray[Any], rows: int, columns: int) -> NDArray[Any]:
    """MATLAB stacks matrices along the last axis. In a cube, only the right way is Hermitian."""
    if covariances.shape in ((columns, 1), (rows, rows)) and covariances.size == columns * rows**2:
        return covariances.reshape(columns, rows, rows)  # It also drops a last axis of length 1.
    if covariances.shape != (rows, rows, columns):
        return covariances
    moved = np.moveaxis(covariances, 2, 0)
    return moved if rows != columns or _skew(moved) < _skew(covariances) else covariances


def _skew(stack: NDArray[Any]) -> float:
    with np.errstate(all="ignore"):
        return float(np.abs(stack * 1.0 - stack.conj().swapaxes(1, 2)).max())

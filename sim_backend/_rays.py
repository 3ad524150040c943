"""Rays between vertical half-wave dipoles in an empty box, by the image method."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sim_backend._draws import Complex, Real, phasors

LIGHT_M_S = 299_792_458.0
DIPOLE_GAIN = 1.641

_MATERIALS = {
    "plasterboard": (2.73, 0.0085, 0.9395),
    "brick": (3.91, 0.0238, 0.16),
    "concrete": (5.24, 0.0462, 0.7822),
    "wood": (1.99, 0.0047, 1.0718),
    "glass": (6.31, 0.0036, 1.3394),
    "metal": (1.0, 1e7, 0.0),
}
"""ITU-R P.2040: the relative permittivity, and c and d of the conductivity c GHz^d in S/m."""
_COSINES = np.linspace(0, 1, 2049)


@dataclass(frozen=True)
class Box:
    """A room from the origin to `size_m`. The ceiling is made like the floor."""

    size_m: tuple[float, float, float]
    walls: str
    floor: str
    thickness_m: float
    wavelength_m: float

    def mirrored(self, points_m: Real, cells: NDArray[np.int_]) -> Real:
        """The images of points in cells of the unfolded room. Both are (..., axes)."""
        size_m = np.array(self.size_m[: cells.shape[-1]])
        return np.asarray(cells * size_m + np.where(cells % 2, size_m - points_m, points_m))

    def reflection(self, directions: Real, cells: NDArray[np.int_]) -> Complex:
        """What is left of a ray after its reflections, for unit `directions` of (..., cells, 3).

        The field is taken as vertical, so TE at the walls and TM at the floor and ceiling.
        """
        rows = np.rint(np.abs(directions) * (len(_COSINES) - 1)).astype(int)
        left = np.ones(directions.shape[:-1], np.complex64)
        for axis, bounces in enumerate(np.abs(cells).T):
            powers = _slab(self, axis == 2)[:, None] ** np.arange(bounces.max() + 1)
            left *= powers[rows[..., axis], bounces]
        return left


@cache
def _slab(box: Box, floor: bool) -> Complex:
    """A single layer's reflection coefficient at `_COSINES` of incidence, by ITU-R P.2040."""
    real, c, d = _MATERIALS[box.floor if floor else box.walls]
    ghz = LIGHT_M_S / box.wavelength_m / 1e9
    permittivity = real - 17.98j * c * ghz ** (d - 1)
    inside = np.sqrt(permittivity - 1 + _COSINES**2)
    outside = _COSINES * (permittivity if floor else 1)
    face = (outside - inside) / (outside + inside)
    there_and_back = np.exp(-4j * np.pi * box.thickness_m / box.wavelength_m * inside)
    return np.asarray(face * (1 - there_and_back) / (1 - face**2 * there_and_back))


def cells_within(reflections: int) -> NDArray[np.int_]:
    """The cells of the unfolded room, (cells, 3), that a ray crosses so few faces to reach."""
    steps = range(-reflections, reflections + 1)
    every = np.array(list(itertools.product(steps, repeat=3)))
    return np.asarray(every[np.abs(every).sum(axis=1) <= reflections])


def dipole(directions: Real) -> Real:
    """The amplitude pattern of a vertical half-wave dipole."""
    up = directions[..., 2]
    return np.asarray(
        math.sqrt(DIPOLE_GAIN) * np.cos(np.pi / 2 * up) / np.sqrt(np.maximum(1 - up**2, 1e-6))
    )


def travelled(box: Box, lengths_m: Real, offsets_hz: Real) -> Complex:
    """The phase that a ray gains, with a last axis of frequencies."""
    turns = lengths_m / box.wavelength_m
    carrier = (2 * np.pi * (np.rint(turns) - turns)).astype(np.float32)
    per_m = (-2 * np.pi / LIGHT_M_S * offsets_hz).astype(np.float32)
    return phasors(carrier[..., None] + lengths_m.astype(np.float32)[..., None] * per_m)

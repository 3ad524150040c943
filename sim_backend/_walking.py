"""People who walk to and fro: where their bodies are, and the shadows that they cast."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from sim_backend._draws import Complex, Real
from sim_backend._rays import Box


@dataclass(frozen=True)
class Part:
    """A point scatterer with a `share` of the cross-section. It swings along the path."""

    share: float
    height_m: float
    swing_m: float


BODY = (
    Part(0.8, 1.3, 0.0),
    *(Part(0.04, 1.0, swing_m) for swing_m in (0.12, -0.12)),
    *(Part(0.06, 0.4, swing_m) for swing_m in (-0.2, 0.2)),
)
"""The torso, the arms and the legs."""
_STRIDE_M = 1.4
_WIDTH_M, _HEIGHT_M = 0.5, 1.75
_FAR_V = 2.0
"""Past this Fresnel parameter diffraction fades out, as the cross-section covers wide angles."""
_GRID_M, _CORNER_M = 0.002, 0.15


class Person:
    """Someone who makes `trips` there and back along `path_m`, of (points, 2), in a room's period.

    The distance along the path is a sinusoid in time, and its corners are rounded.
    """

    def __init__(self, path_m: Real, trips: int, rcs_m2: float) -> None:
        self._trips, self.rcs_m2 = trips, rcs_m2
        legs_m = np.linalg.norm(np.diff(path_m, axis=0), axis=1)
        self.length_m = float(legs_m.sum())
        self._grid_m = np.arange(-1, self.length_m + 1, _GRID_M)
        # Mirrored in its ends, the path runs straight on for the limbs that swing past them.
        inside_m = np.clip(self._grid_m, 0, self.length_m)
        marks_m = np.append(0, np.cumsum(legs_m))
        self._course_m = [
            ndimage.gaussian_filter1d(
                2 * np.interp(inside_m, marks_m, axis)
                - np.interp(2 * inside_m - self._grid_m, marks_m, axis),
                _CORNER_M / _GRID_M,
            )
            for axis in path_m.T
        ]

    def along_m(self, instants: int) -> Real:
        """How far along the path the person is, at so many instants of the period."""
        trips = self._trips * np.arange(instants) / instants
        return np.asarray(self.length_m / 2 * (1 - np.cos(2 * np.pi * trips)))

    def place_m(self, along_m: Real, part: Part = BODY[0]) -> Real:
        """Where that part of the body is, as (len(along_m), 3)."""
        swung_m = along_m + part.swing_m * np.sin(2 * np.pi / _STRIDE_M * along_m)
        x, y = (np.interp(swung_m, self._grid_m, axis) for axis in self._course_m)
        return np.stack([x, y, np.full_like(x, part.height_m)], axis=1)


def shadow(box: Box, start_m: Real, end_m: Real, places_m: Real) -> Complex:
    """What a person at each of `places_m` leaves of the amplitude of an unfolded ray.

    The person is a screen with four knife edges, by Fresnel and Kirchhoff, and stands in every
    cell that the ray crosses.
    """
    ray_m = end_m - start_m
    length_m, level_m = float(np.linalg.norm(ray_m)), float(np.hypot(*ray_m[:2]))
    if level_m < _WIDTH_M:
        return np.ones(len(places_m), complex)
    crossed = (start_m + np.linspace(0, 1, 64)[:, None] * ray_m)[:, :2] // box.size_m[:2]
    cells = np.array(sorted({tuple(cell) for cell in crossed.astype(int).tolist()}))
    x, y = np.moveaxis(box.mirrored(places_m[:, :2], cells[:, None]) - start_m[:2], -1, 0)
    ahead_m, aside_m = (x * ray_m[0] + y * ray_m[1]) / level_m, (y * ray_m[0] - x * ray_m[1])
    aside_m /= level_m
    share = np.clip(ahead_m / level_m, 0, 1)
    ceiling_m = box.size_m[2]
    height_m = np.abs((start_m[2] + share * ray_m[2] + ceiling_m) % (2 * ceiling_m) - ceiling_m)

    def edge(beyond_m: Real) -> Complex:
        """The share of the field that passes between the ray and an edge."""
        detour_m = np.hypot(share * length_m, beyond_m) + np.hypot((1 - share) * length_m, beyond_m)
        v = 2 * np.sqrt(np.maximum(detour_m - length_m, 0) / box.wavelength_m)
        sine, cosine = special.fresnel(v)
        diffracted = 1 - (1 + 1j) * (cosine - 1j * sine)
        return np.asarray(np.sign(beyond_m) / 2 * (1 - diffracted * np.exp(-((v / _FAR_V) ** 4))))

    across = edge(_WIDTH_M / 2 - aside_m) + edge(_WIDTH_M / 2 + aside_m)
    # The body's image in the floor carries the screen on downwards.
    upright = edge(_HEIGHT_M - height_m) + edge(_HEIGHT_M + height_m)
    between = np.sin(np.pi / 2 * np.clip(np.minimum(share, 1 - share) * level_m / _WIDTH_M, 0, 1))
    return np.asarray(np.prod(1 - across * upright * between**2, axis=0))

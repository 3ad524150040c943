"""A room from its measures, sampled: the box's rays, and the people who block and scatter them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from sim_backend._draws import Complex, Real
from sim_backend._rays import Box, cells_within, dipole, travelled
from sim_backend._room import SampledRoom
from sim_backend._scene import LINKS, Walk
from sim_backend._walking import BODY, Part, Person, shadow

_ENDS = {
    link: (receiver.replace("radar", "radar_rx"), sender.replace("radar", "radar_tx"))
    for link, (receiver, sender) in LINKS.items()
}
_REFLECTIONS = 3
"""The most on a ray between two antennas. One by way of a person has up to one on each side."""
_NEAREST_M = 0.3
"""A body is no point, so its echo stops growing when it comes this near an antenna."""
_BATCH = 2**18


def trace(
    box: Box,
    antennas_m: Mapping[str, Real],
    people: Sequence[Person],
    period_s: float,
    instants: int,
    offsets_hz: Real,
) -> SampledRoom:
    """The room at so many instants of its period, and at these frequencies above the carrier.

    `antennas_m` holds radar_tx, radar_rx, comm_tx and comm_rx, each as (antennas, 3).
    """
    walked_m = [person.along_m(instants) for person in people]

    gains, empty = {}, {}
    for link, (receiver, sender) in _ENDS.items():
        rx_m, tx_m = antennas_m[receiver], antennas_m[sender]
        rays = _rays(box, rx_m, tx_m, offsets_hz)
        lit = np.ones((instants, len(rays)), np.complex64)
        for person, along_m in zip(people, walked_m, strict=True):
            lit *= _shadows(box, rx_m.mean(axis=0), tx_m.mean(axis=0), person, along_m)
        gains[link] = np.tensordot(lit, rays, 1)
        empty[link] = np.tensordot(np.ones_like(lit[:1]), rays, 1)
    for person, along_m in zip(people, walked_m, strict=True):
        for part in BODY:
            places_m = person.place_m(along_m, part)
            fields = {
                name: _field(box, at, places_m, offsets_hz) for name, at in antennas_m.items()
            }
            for link, (receiver, sender) in _ENDS.items():
                echo = fields[receiver][..., None] * fields[sender][..., None, :]
                gains[link] += _strength(box, person, part) * echo

    radar_m = (antennas_m["radar_tx"].mean(axis=0) + antennas_m["radar_rx"].mean(axis=0)) / 2
    walks = (
        _truth(person.place_m(along_m) - radar_m, period_s)
        for person, along_m in zip(people, walked_m, strict=True)
    )
    return SampledRoom(
        gains=gains,
        empty=empty,
        offsets_hz=offsets_hz,
        step_s=period_s / instants,
        walks=tuple(walks),
    )


def _rays(box: Box, rx_m: Real, tx_m: Real, offsets_hz: Real) -> Complex:
    """Each ray of the empty room by Friis's equation, as (rays, frequency, rx, tx)."""
    cells = cells_within(_REFLECTIONS)
    rays_m = rx_m[:, None, None] - box.mirrored(tx_m[:, None], cells)
    lengths_m = np.linalg.norm(rays_m, axis=-1)
    directions = rays_m / lengths_m[..., None]
    spread = box.wavelength_m / (4 * np.pi * lengths_m) * dipole(directions) ** 2
    rays = (spread * box.reflection(directions, cells))[..., None]
    rays = rays * travelled(box, lengths_m, offsets_hz)
    return np.ascontiguousarray(rays.transpose(2, 3, 0, 1), np.complex64)


def _shadows(box: Box, rx_m: Real, tx_m: Real, person: Person, along_m: Real) -> Complex:
    """What is left of each of `_rays`, as (time, rays). It is smooth along the path."""
    step_m = min(box.wavelength_m / 6, 0.02)
    grid_m = step_m * np.arange(-1, math.ceil(person.length_m / step_m) + 2)
    places_m = person.place_m(grid_m)
    images_m = box.mirrored(tx_m, cells_within(_REFLECTIONS))
    lit = [shadow(box, rx_m, image_m, places_m) for image_m in images_m]
    return np.asarray(CubicSpline(grid_m, np.transpose(lit))(along_m), np.complex64)


def _field(box: Box, antennas_m: Real, places_m: Real, offsets_hz: Real) -> Complex:
    """Each antenna's field at each place, direct and by one face: (time, frequency, antennas)."""
    cells = cells_within(1)
    images_m = box.mirrored(antennas_m[:, None], cells)
    batches = math.ceil(len(places_m) * images_m.size * len(offsets_hz) / _BATCH)
    fields = []
    for some_m in np.array_split(places_m, min(batches, len(places_m))):
        rays_m = some_m[:, None, None] - images_m
        lengths_m = np.sqrt(np.einsum("...i,...i", rays_m, rays_m))
        reach_m = np.maximum(lengths_m, _NEAREST_M)
        directions = (rays_m / reach_m[..., None]).astype(np.float32)
        rays = box.reflection(directions, cells) * (dipole(directions) / reach_m.astype(np.float32))
        fields.append(np.einsum("tar,tarf->tfa", rays, travelled(box, lengths_m, offsets_hz)))
    return np.concatenate(fields)


def _strength(box: Box, person: Person, part: Part) -> float:
    """The bistatic radar equation, as an amplitude, without the ranges and the antennas' gains.

    The limbs of a pair have opposite signs, so that the parts add in power on average.
    """
    size = box.wavelength_m * math.sqrt(part.share * person.rcs_m2 / (4 * math.pi) ** 3)
    return math.copysign(size, part.swing_m)


def _truth(from_radar_m: Real, period_s: float) -> Walk:
    x, y, _ = from_radar_m.T
    step_s, ranges_m = period_s / len(x), np.hypot(x, y)
    speeds_m_s = (np.roll(ranges_m, 1) - np.roll(ranges_m, -1)) / (2 * step_s)
    angles_deg = np.degrees(np.arctan2(y, np.abs(x)))
    return Walk(step_s * np.arange(len(x)), period_s, speeds_m_s, angles_deg, ranges_m)

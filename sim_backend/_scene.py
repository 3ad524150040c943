"""The scene, in the paper's units: three channels, the targets, and the radar's own return."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sim_backend._draws import Complex, amplitude, gaussian, stream

LINKS = {
    "H": ("comm_rx", "comm_tx"),
    "G1": ("comm_rx", "radar"),
    "G2": ("radar", "comm_tx"),
    "return": ("radar", "radar"),
}
"""Each link's receiving and transmitting node."""

_SCATTERERS = 8
_DRIFT_TONES = 16


@dataclass(frozen=True)
class Reflector:
    angle_deg: float
    reflection: complex
    speed_deg_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SceneSpec:
    """`given` holds channels to use in place of drawn ones, as (cycles, rx, tx).

    A time series has its own drift, and gets no more.
    """

    seed: int
    radar_shape: tuple[int, int]
    comm_shape: tuple[int, int]
    variances: Mapping[str, float]
    given: Mapping[str, Complex] = field(default_factory=dict)
    targets: tuple[Reflector, ...] = ()
    path_gain: float = 1.0
    coherence_time_s: float | None = None
    leakage_db: float = -300.0
    clutter_db: float = -300.0


def array_response(angle_deg: float, shape: tuple[int, int]) -> Complex:
    """a_r a_t^T for half-wavelength uniform linear arrays of (rx, tx) antennas."""
    elements = np.add.outer(np.arange(shape[0]), np.arange(shape[1]))
    response: Complex = np.exp(1j * np.pi * np.sin(np.radians(angle_deg)) * elements)
    return response


class Scene:
    """Every link's matrix as a function of time."""

    def __init__(self, spec: SceneSpec) -> None:
        self.spec = spec
        (radar_rx, radar_tx), (comm_rx, comm_tx) = spec.radar_shape, spec.comm_shape
        shapes = {"H": spec.comm_shape, "G1": (comm_rx, radar_tx), "G2": (radar_rx, comm_tx)}
        self._series = {
            link: spec.given[link]
            if link in spec.given
            else gaussian(stream(spec.seed, link), shape, spec.variances[link])[None]
            for link, shape in shapes.items()
        }
        rng = stream(spec.seed, "room")
        self._leakage = amplitude(spec.leakage_db) * np.exp(
            2j * np.pi * rng.random(spec.radar_shape)
        )
        clutter = sum(
            gaussian(rng, (1,), 1 / _SCATTERERS) * array_response(angle, spec.radar_shape)
            for angle in rng.uniform(-90, 90, _SCATTERERS)
        )
        self._series["clutter"] = amplitude(spec.clutter_db) * np.asarray(clutter)[None]
        replayed = any(len(series) > 1 for series in spec.given.values())
        self._drifts = {
            link: _Drift(stream(spec.seed, "drift", link), series, spec.coherence_time_s)
            for link, series in self._series.items()
            if spec.coherence_time_s is not None and not (replayed and link in spec.given)
        }

    def matrix(self, link: str, time_s: float, cycle: int = 0, targets: bool = True) -> Complex:
        """The (rx, tx) matrix of a link in `LINKS`. A series starts again when it runs out."""
        if link == "return":
            room: Complex = self._leakage + self.matrix("clutter", time_s)
            if targets:
                room += self.spec.path_gain * self.response(time_s)
            return room
        series = self._series[link]
        start: Complex = series[cycle % len(series)]
        return self._drifts[link].moved(start, time_s) if link in self._drifts else start

    def angles_deg(self, time_s: float) -> list[float]:
        """Where the targets are. One that passes end-fire comes back, as the array sees it."""
        return [
            float(np.degrees(np.arcsin(np.sin(np.radians(t.angle_deg + t.speed_deg_s * time_s)))))
            for t in self.spec.targets
        ]

    def response(self, time_s: float) -> Complex:
        """The target response D."""
        total = np.zeros(self.spec.radar_shape, complex)
        for target, angle in zip(self.spec.targets, self.angles_deg(time_s), strict=True):
            total += target.reflection * array_response(angle, self.spec.radar_shape)
        return total


class _Drift:
    """A stationary process with correlation 2^-(t / coherence time)^2, pinned at t = 0."""

    def __init__(self, rng: np.random.Generator, series: Complex, coherence_time_s: float) -> None:
        shape = (_DRIFT_TONES, *series.shape[1:])
        self._coherence_time_s = coherence_time_s
        self._rad_s = rng.normal(scale=np.sqrt(2 * np.log(2)) / coherence_time_s, size=shape)
        self._tones = gaussian(rng, shape, float(np.mean(np.abs(series) ** 2)) / _DRIFT_TONES)

    def moved(self, start: Complex, time_s: float) -> Complex:
        correlation = 2.0 ** -min((time_s / self._coherence_time_s) ** 2, 1000.0)
        wander = (self._tones * (np.exp(1j * self._rad_s * time_s) - correlation)).sum(axis=0)
        moved: Complex = correlation * start + wander
        return moved

"""The scene, in the paper's units: three channels, the targets, and the radar's own return."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from sim_backend._draws import Complex, Real, amplitude, delayed, gaussian, stream

LINKS = {
    "H": ("comm_rx", "comm_tx"),
    "G1": ("comm_rx", "radar"),
    "G2": ("radar", "comm_tx"),
    "return": ("radar", "radar"),
}
"""Each link's receiving and transmitting node."""

_SCATTERERS = 8
_DRIFT_TONES = 16
_TAPS = 16
_STRAIGHT_RAD = 0.04
"""Over this angle, a straight line follows a turning phasor to -74 dB."""


@dataclass(frozen=True)
class Reflector:
    angle_deg: float
    reflection: complex
    speed_deg_s: float = 0.0
    doppler_hz: float = 0.0


@dataclass(frozen=True)
class Walk:
    """The truth about one person, at the room's own times. It repeats after `period_s`.

    Speed is towards the radar. All three are horizontal, from between the radar's arrays, and NaN
    where a room's file does not give them.
    """

    times_s: Real
    period_s: float
    speeds_m_s: Real
    angles_deg: Real
    ranges_m: Real


@dataclass(frozen=True)
class DopplerPath:
    """The part of a link that has one Doppler shift.

    `over` takes frequencies above the carrier, and gives (rx, tx, frequencies or 1) as a function
    of time. That changes along a straight line for `straight_s`, and echoes for `memory_s`.
    """

    over: Callable[[Real], Callable[[float], Complex]]
    straight_s: float
    memory_s: float = 0.0
    shift_hz: float = 0.0


@dataclass(frozen=True, kw_only=True)
class SceneSpec:
    """What a scene is drawn from. Channels `given` as (cycles, rx, tx) replace drawn ones.

    A time series has its own drift, and gets no more. With a delay spread, a link's matrix is its
    response `centre_hz` above the carrier.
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
    delay_spread_s: float = 0.0
    centre_hz: float = 0.0


def array_response(angle_deg: float, shape: tuple[int, int]) -> Complex:
    """a_r a_t^T for half-wavelength uniform linear arrays of (rx, tx) antennas."""
    elements = np.add.outer(np.arange(shape[0]), np.arange(shape[1]))
    response: Complex = np.exp(1j * np.pi * np.sin(np.radians(angle_deg)) * elements)
    return response


class Scene:
    """Every link's matrix as a function of the medium's time.

    A scene never changes, as captures are computed after they are taken. A change gives a new one.
    """

    walks: tuple[Walk, ...] = ()
    _began_s = 0.0

    def __init__(self, spec: SceneSpec) -> None:
        self.spec, self._targets = spec, spec.targets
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
        self._echoes = {
            link: _Echoes(spec, link, series, link in self._drifts)
            for link, series in self._series.items()
            if spec.delay_spread_s and series.any()
        }

    def restarted(self, time_s: float) -> Self:
        """The scene in which a room's own time is 0 at `time_s`, so that its walks begin anew."""
        scene = copy.copy(self)
        scene._began_s = time_s
        return scene

    def room_time_s(self, time_s: float) -> float:
        """The time since the walks began. It runs on when they repeat."""
        return time_s - self._began_s

    def with_reflector(self, reflector: Reflector | None) -> Self:
        """The scene with an operator's reflector in place of targets and people, or as it was."""
        scene = copy.copy(self)
        scene._targets = self.spec.targets if reflector is None else (reflector,)
        return scene

    def paths(self, link: str, cycle: int = 0, targets: bool = True) -> list[DopplerPath]:
        """A link in `LINKS`: what holds still or drifts, then each echo with a Doppler shift."""
        spec = self.spec
        present = self._targets if targets and link == "return" else ()
        still = tuple(target for target in present if not target.doppler_hz)
        scattered = self._scattered(link, cycle, targets)

        def over(frequencies_hz: Real) -> Callable[[float], Complex]:
            spread = scattered.over(frequencies_hz)

            def at(time_s: float) -> Complex:
                room = spread(time_s)
                direct = self._leakage + spec.path_gain * self._reflected(still, time_s)
                return np.asarray(room + direct[..., None].astype(room.dtype))

            return at if link == "return" and (still or self._leakage.any()) else spread

        def echo(target: Reflector, _: Real) -> Callable[[float], Complex]:
            return lambda time_s: spec.path_gain * self._reflected((target,), time_s)[..., None]

        turning_deg_s = max((abs(target.speed_deg_s) for target in present), default=0.0)
        rad_s = np.pi * math.radians(turning_deg_s) * (sum(spec.radar_shape) - 2)
        rad_s += 2 / (spec.coherence_time_s or math.inf)
        straight_s = _STRAIGHT_RAD / rad_s if rad_s else math.inf
        return [DopplerPath(over, min(straight_s, scattered.straight_s), scattered.memory_s)] + [
            DopplerPath(partial(echo, target), straight_s, shift_hz=target.doppler_hz)
            for target in present
            if target.doppler_hz
        ]

    def _scattered(self, link: str, cycle: int, targets: bool) -> DopplerPath:
        """A link without the far-field targets and the drawn leakage."""
        name = "clutter" if link == "return" else link
        echoes = self._echoes.get(name)

        def over(frequencies_hz: Real) -> Callable[[float], Complex]:
            spread = echoes.over(frequencies_hz) if echoes else lambda matrix, _: matrix[..., None]
            return lambda time_s: spread(self.matrix(name, time_s, cycle), time_s)

        return DopplerPath(over, math.inf, echoes.memory_s if echoes else 0.0)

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
        return [_angle_deg(target, time_s) for target in self._targets]

    def response(self, time_s: float) -> Complex:
        """The target response D, without the phase of a Doppler shift."""
        return self._reflected(self._targets, time_s)

    def _reflected(self, targets: tuple[Reflector, ...], time_s: float) -> Complex:
        total = np.zeros(self.spec.radar_shape, complex)
        for target in targets:
            angle = _angle_deg(target, time_s)
            total += target.reflection * array_response(angle, self.spec.radar_shape)
        return total


def _angle_deg(target: Reflector, time_s: float) -> float:
    turned = np.radians(target.angle_deg + target.speed_deg_s * time_s)
    return float(np.degrees(np.arcsin(np.sin(turned))))


class _Echoes:
    """Taps with an exponential profile, independent for each pair of antennas.

    They are drawn on the condition that they add up to the link's matrix at the signal's centre.
    For a Gaussian matrix that leaves them independent, and it keeps a given one as it was given.
    """

    def __init__(self, spec: SceneSpec, link: str, series: Complex, drifting: bool) -> None:
        steps = np.arange(_TAPS)
        self._shares = np.exp(-steps / 2) / np.exp(-steps / 2).sum()
        rms = np.sqrt(self._shares @ steps**2 - (self._shares @ steps) ** 2)
        self._delays_s = steps * spec.delay_spread_s / rms
        self.memory_s = float(self._delays_s[-1])
        self._centre_hz = spec.centre_hz
        drawn = link in spec.variances and link not in spec.given
        variance = spec.variances[link] if drawn else float(np.mean(np.abs(series) ** 2))
        rng = stream(spec.seed, "taps", link)
        self._taps = gaussian(rng, (*series.shape[1:], _TAPS), variance)
        time_s = spec.coherence_time_s
        self._drift = _Drift(rng, self._taps[None], time_s) if drifting and time_s else None

    def over(self, frequencies_hz: Real) -> Callable[[Complex, float], Complex]:
        """A function from the link's matrix and the time to (rx, tx, frequencies)."""
        turns = delayed(self._delays_s, frequencies_hz - self._centre_hz)

        def spread(matrix: Complex, time_s: float) -> Complex:
            taps = self._drift.moved(self._taps, time_s) if self._drift else self._taps
            taps = taps * np.sqrt(self._shares)
            taps += (matrix - taps.sum(axis=2))[..., None] * self._shares
            response: Complex = taps.reshape(-1, _TAPS).astype(np.complex64) @ turns
            return response.reshape(*matrix.shape, -1)

        return spread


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

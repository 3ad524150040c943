"""From each CPI's echoes to one track for each mover.

Echoes are joined into ridges by global nearest neighbour. Most ridges are limbs, or ghosts by way
of a wall, so a ridge becomes a track only once it has long looked like a direct echo. Speeds are
judged in Doppler cells, and bearings as sines, which wrap around at end-fire.
"""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from hil._modes.tracked.targets.spectrogram import Peak
from hil._types import Real

_GATE = 10.0
"""On the sum of three squared residuals, each over its standard deviation."""
_SINE, _SINE_PER_S, _LEVEL_DB, _CELLS_PER_S = 0.08, 0.08, 6.0, 3.0
_COAST_S, _TENTATIVE_COAST_S, _FORGOTTEN_S = 1.5, 0.3, 30.0
_FIRST, _FURTHER = 5, 8
"""The score, in CPIs, that confirms a mover who is alone or abreast of one, and any other."""
_LIMB_DB, GHOST_DB, _SPUR_DB = 4.0, 11.0, 15.0
"""How far a direct echo may lie under a stronger one."""
_SAME_BEARING, _MISFIT, _JUMP = 0.15, 0.1, 0.2
_SMOOTHED_CPIS = 3.0
_REACH = 5.0
"""In standard deviations of its bearing, how far off a track may be taken up again."""
STEADY_CELLS, _NOISY_CELLS = 0.04, 0.3
"""No walker keeps a speed as well as the first. A weak echo beside a strong one varies more."""
_MOST_POINTS, _MOST_TRACKS = 8192, 64


@dataclass(frozen=True)
class Echo:
    """A target that has this `share` of a peak. `misfit` is 0 for a plane wave, and at most 1."""

    time_s: float
    speed_m_s: float
    sine: float
    misfit: float
    level_db: float
    peak: Peak
    share: float


class Ridge:
    """An alpha-beta filter on speed and bearing. A track has a `number`, and all its `points`."""

    def __init__(self, echo: Echo) -> None:
        self.recent, self.number, self.score = [echo], -1, 0.0
        self.direct_cpis, self.misfit = 0, echo.misfit
        self.speed_m_s, self.sine, self.level_db = echo.speed_m_s, echo.sine, echo.level_db
        self.acceleration = self.sine_per_s = 0.0
        self.direct_s, self.direct_sine = echo.time_s, echo.sine
        self._points = array("d")

    @property
    def last(self) -> Echo:
        return self.recent[-1]

    def residuals(self, echo: Echo) -> tuple[float, float]:
        ahead_s = min(echo.time_s - self.last.time_s, _COAST_S)
        return (
            echo.speed_m_s - self.speed_m_s - self.acceleration * ahead_s,
            _wrapped(echo.sine - self.sine - self.sine_per_s * ahead_s),
        )

    def distance(self, echo: Echo, cell_m_s: float) -> float:
        since_s, (speed, sine) = echo.time_s - self.last.time_s, self.residuals(echo)
        return (
            (speed / cell_m_s / (0.7 + _CELLS_PER_S * since_s)) ** 2
            + (sine / (_SINE + _SINE_PER_S * since_s + echo.misfit / 4)) ** 2
            + (max(0.0, self.level_db - echo.level_db) / _LEVEL_DB) ** 2
        )

    def add(self, echo: Echo) -> None:
        since_s, (speed, sine) = echo.time_s - self.last.time_s, self.residuals(echo)
        self.misfit += 0.2 * (echo.misfit - self.misfit)
        trust = 0.4 / (1 + (echo.misfit / max(_MISFIT, self.misfit)) ** 2)
        self.speed_m_s = echo.speed_m_s - 0.3 * speed
        self.acceleration += 0.25 * speed / since_s
        self.sine = _wrapped(echo.sine - (1 - trust) * sine)
        self.sine_per_s = 0.9 * self.sine_per_s + 0.15 * trust * sine / since_s
        self.level_db += 0.2 * (echo.level_db - self.level_db)
        echo = replace(echo, sine=_wrapped(echo.sine - sine + float(np.clip(sine, -_JUMP, _JUMP))))
        self.recent = [*self.recent[-4 * _FURTHER :], echo]
        if self.number >= 0:
            self._keep([echo])

    def continue_as(self, ridge: "Ridge") -> None:
        """Take on that ridge's state, and its echoes in place of those since it began."""
        earlier = self.points()[:, 0] < ridge.recent[0].time_s
        del self._points[4 * int(earlier.sum()) :]
        ridge.direct_cpis += self.direct_cpis
        vars(self).update(vars(ridge) | {"number": self.number, "_points": self._points})
        self._keep(ridge.recent)

    def is_steady(self, within_m_s: float) -> bool:
        speeds = [echo.speed_m_s for echo in self.recent[-_FIRST:]]
        return len(speeds) == _FIRST and max(speeds) - min(speeds) < within_m_s

    def is_abreast_of(self, other: "Ridge") -> bool:
        """Whether both were resolved in one Doppler bin, as plane waves of about one strength."""
        alike = abs(self.level_db - other.level_db) < _LEVEL_DB
        return self.last.peak is other.last.peak and alike and self.misfit < _MISFIT

    def points(self) -> Real:
        """(n, 4): time, speed, sine, and the weight of that."""
        return np.array(self._points).reshape(-1, 4)

    def _keep(self, echoes: Sequence[Echo]) -> None:
        for echo in echoes:
            weight = 10 ** (echo.level_db / 20) / (1 + (echo.misfit / _MISFIT) ** 2)
            self._points.extend((echo.time_s, echo.speed_m_s, echo.sine, weight))
        if len(self._points) > 4 * _MOST_POINTS:
            points, half = self.points(), _MOST_POINTS // 2
            self._points = array("d", np.vstack([points[:half:2], points[half:]]).ravel())


class Tracker:
    """Joins detections into tracks. `cell_m_s` is the speed resolution, `hop_s` the CPIs' step."""

    def __init__(self, cell_m_s: float, hop_s: float) -> None:
        self._cell_m_s, self._hop_s = cell_m_s, hop_s
        self.tracks: list[Ridge] = []
        self._tentative: list[Ridge] = []
        self._numbered = 0

    def update(self, time_s: float, echoes: list[Echo]) -> None:
        """Take the echoes of one CPI."""
        live = [each for each in self.tracks if time_s - each.last.time_s <= _COAST_S]
        self._tentative = [
            each for each in self._tentative if time_s - each.last.time_s <= _TENTATIVE_COAST_S
        ]
        left = self._assign(live, echoes)
        for promising in (True, False):  # Else a limb's new ridge may take the body's echo.
            left = self._assign([r for r in self._tentative if (r.score >= 2) == promising], left)
        self._tentative += map(Ridge, left)
        heard = [each for each in live + self._tentative if each.last.time_s == time_s]
        for ridge in heard:
            others = [each for each in live + heard if each is not ridge]
            if self._is_direct(ridge, others):
                ridge.score, ridge.direct_s, ridge.direct_sine = ridge.score + 1, time_s, ridge.sine
                ridge.direct_cpis += 1
            else:
                ridge.score = max(0.0, min(ridge.score, _FURTHER) - 1)
        for ridge in sorted(self._tentative, key=lambda each: -each.score):
            if ridge.score >= _FIRST:
                self._confirm(ridge, time_s)

    def course(self, track: Ridge) -> tuple[Real, Real, Real]:
        """Times, speeds and angles in degrees. Turns and other short gaps are interpolated."""
        times_s, speeds, sines, weights = track.points().T
        steps = np.diff(times_s)
        counts = np.where(steps <= _COAST_S + self._hop_s, np.round(steps / self._hop_s), 1)
        places = np.append(0, np.cumsum(counts.clip(min=1)))
        times_s, speeds, sines, weights = (
            np.interp(np.arange(places[-1] + 1), places, each)
            for each in (times_s, speeds, np.unwrap(sines, period=2), weights)
        )
        total, weights = ndimage.gaussian_filter1d([sines * weights, weights], _SMOOTHED_CPIS)
        sines = total / weights
        return times_s, speeds, np.degrees(np.arcsin((sines + 1) % 2 - 1))

    def _assign(self, ridges: list[Ridge], echoes: list[Echo]) -> list[Echo]:
        """Give each ridge an echo in its gate, a strong one for choice. Returns those left."""
        if not (ridges and echoes):
            return echoes
        costs = np.array([[r.distance(echo, self._cell_m_s) for echo in echoes] for r in ridges])
        levels = np.array([echo.level_db for echo in echoes])
        gains = np.where(costs < _GATE, _GATE - costs + (levels - levels.min()) / 2, 0)
        pairs = zip(*optimize.linear_sum_assignment(gains, maximize=True), strict=True)
        taken = {k: ridges[row] for row, k in pairs if gains[row, k]}
        for k, ridge in taken.items():
            ridge.add(echoes[k])
        return [echo for k, echo in enumerate(echoes) if k not in taken]

    def _is_direct(self, ridge: Ridge, others: list[Ridge]) -> bool:
        """Whether its last echo is no limb or ghost of another mover, heard now or coasting."""
        echo, steady = ridge.last, ridge.is_steady(_NOISY_CELLS * self._cell_m_s)
        for other in others:
            heard = other.last.time_s == echo.time_s
            under_db = (other.last.level_db if heard else other.level_db) - echo.level_db
            aligned = abs(_wrapped(other.sine - ridge.sine)) < _SAME_BEARING
            if steady and other.is_steady(STEADY_CELLS * self._cell_m_s):
                most_db = _SPUR_DB if aligned else np.inf
            elif echo.misfit > _MISFIT:
                most_db = -_LIMB_DB if other.number >= 0 else 0.0
            else:
                most_db = _LIMB_DB if aligned and other.speed_m_s * echo.speed_m_s > 0 else GHOST_DB
            if under_db > most_db:
                return False
        return True

    def _confirm(self, ridge: Ridge, time_s: float) -> None:
        """Make a ridge continue a track that had no direct echo meanwhile, or start one."""
        first = ridge.recent[0]

        def reach(track: Ridge) -> float:
            """A young track's bearing may be a ghost's."""
            since_s = max(0.0, first.time_s - track.direct_s)
            spread = _SINE * (1 if track.direct_cpis > 2 * _FURTHER else 3) + _SINE_PER_S * since_s
            return abs(_wrapped(ridge.sine - track.direct_sine)) / spread

        known = [each for each in self.tracks if time_s - each.last.time_s < _FORGOTTEN_S]
        free = [
            each for each in known if each.score < 2 or time_s - each.direct_s > 3 * self._hop_s
        ]
        track = min(free, key=reach, default=None)
        if track is None or reach(track) > _REACH:
            if known and ridge.score < _FURTHER and not any(map(ridge.is_abreast_of, known)):
                return
            track = Ridge(first)
            track.number, self._numbered = self._numbered, self._numbered + 1
            self.tracks = [*self.tracks[1 - _MOST_TRACKS :], track]
        track.continue_as(ridge)
        self._tentative.remove(ridge)


def _wrapped(sine: float) -> float:
    return (sine + 1) % 2 - 1

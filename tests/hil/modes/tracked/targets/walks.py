"""Kept samples made straight from a room's D, and the scoring of tracks against its truth."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, signal

from hil._loop.testbed import draw_radar
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._nodes.fusion import FusionCenter
from hil._nodes.messages import ArrayGains
from hil._scenario.load import load
from hil._simulation.room import sampled_room
from sim_backend._draws import gaussian

PULSES_S = 200_000 / 36
LEAKAGE_OVER_NOISE_DB = 49.0
"""In an entry of D from one pulse, as runs of pluto-office have it."""
WALKING_M_S, NEAR_S = 0.3, 0.13


class Walked:
    """One whole walk, with the link at `inr_db`, Wi-Fi in 6% of the pulses, and phase noise."""

    def __init__(self, settings=None, seed=0, inr_db=7.0, start_s=1.0, seconds=None):
        self.scenario = scenario = load("pluto-office", settings or {}, seed=seed)
        rng, draw = np.random.default_rng(seed), draw_radar(scenario)
        self.S, self.mask, self.start_s = draw.S, draw.mask, start_s
        room = sampled_room(scenario, {})
        self.walks, series = room.walks, room.gains["return"][:, len(room.offsets_hz) // 2]
        period_s = room.step_s * len(series)
        self.seconds = seconds or period_s
        count = round(self.seconds * PULSES_S)
        fine = signal.resample(series, round(period_s * PULSES_S))
        D = fine[(round(start_s * PULSES_S) + np.arange(count)) % len(fine)]

        shape = D.shape[1:]
        errors = [np.exp(np.append(0, rng.normal(0, 0.05) + 6.3j * rng.random())) for _ in shape]
        self.gains = ArrayGains(*errors)
        errors = np.outer(errors[0], errors[1] * [1, rng.choice([-1, 1])])
        # A random walk, at -85 dBc/Hz 10 Hz from the carrier.
        phases = np.cumsum(rng.normal(0, 2 * np.pi * 10 * np.sqrt(10**-8.5 / PULSES_S), count))
        scale = scenario.path_gain * np.sqrt(scenario.radar_power)
        size = np.sqrt(np.mean(np.abs(series) ** 2))
        clear = scale * errors * np.exp(1j * phases)[:, None, None] * D / size
        values = (clear @ self.S if scenario.scheme == 1 else clear)[:, self.mask]
        noise_var = scale**2 * 10 ** (-LEAKAGE_OVER_NOISE_DB / 10)
        rows, columns = np.nonzero(self.mask)
        link = gaussian(rng, (count, self.mask.shape[1]), noise_var * 10 ** (inr_db / 10))
        values += link[:, columns] * np.exp(6.3j * rng.random(2))[rows]
        self.clean = np.ones(count, bool)
        for start in rng.integers(count, size=count // 115):
            self.clean[start : start + rng.integers(2, 13)] = False
        values += gaussian(rng, values.shape, noise_var) * np.where(self.clean, 1, 18)[:, None]
        self.values = values.astype(np.complex64)

    def pieces(self, size=260):
        for start in range(0, len(self.clean), size):
            yield Pulses(self.values[start : start + size], self.clean[start : start + size])

    def fusion(self, calibrated=True, background=None):
        fusion, gains = TrackedFusion(FusionCenter()), self.gains if calibrated else None
        fusion.follow(self.scenario, self.mask, self.S, gains, background, 12.0)
        return fusion

    def followed(self, **options):
        fusion = self.fusion(**options)
        for piece in self.pieces():
            fusion.take(piece)
        return fusion.targets(self.start_s)

    def scores(self, tracks):
        return scores(tracks, self.walks, self.start_s, self.seconds)


@dataclass
class Score:
    """The share of the walking time that has a point within `NEAR_S`, and the median errors."""

    coverage: float = 0.0
    speed_m_s: float = np.inf
    angle_deg: float = np.inf

    @property
    def good(self):
        return self.coverage >= 0.9 and self.speed_m_s <= 0.1 and self.angle_deg <= 4


def scores(tracks, walks, start_s, seconds):
    """For each walk, of the one track that fits it best."""

    if not (walks and tracks):
        return [Score() for _ in walks]

    def score(walk, track):
        def truth(series, times_s):
            return np.interp(times_s, walk.times_s, series, period=walk.period_s)

        grid = start_s + np.arange(0, seconds, 0.02)
        grid = grid[np.abs(truth(walk.speeds_m_s, grid)) > WALKING_M_S]
        near = np.abs(grid[:, None] - track.times_s).min(axis=1) <= NEAR_S
        return Score(
            float(near.mean()) if len(grid) else 1.0,
            float(np.median(np.abs(track.speeds_m_s - truth(walk.speeds_m_s, track.times_s)))),
            float(np.median(np.abs(track.angles_deg - truth(walk.angles_deg, track.times_s)))),
        )

    table = [[score(walk, track) for track in tracks] for walk in walks]
    costs = [[s.speed_m_s + s.angle_deg / 40 - s.coverage for s in row] for row in table]
    best = dict(zip(*optimize.linear_sum_assignment(np.array(costs, ndmin=2)), strict=True))
    return [table[k][best[k]] if k in best else Score() for k in range(len(walks))]


def drawn_room(seed, people=1):
    """Settings for a room of any size and walls, whose people walk more along x than across."""
    rng = np.random.default_rng([seed, people])
    x, y = rng.uniform(6, 10), rng.uniform(4.5, 7)
    targets = []
    for lane in np.array_split(np.linspace(0.8, y - 0.8, 90), 2 * people - 1)[::2]:
        path = [
            [rng.uniform(2.3, 3.3), rng.choice(lane)],
            [x - rng.uniform(0.6, 1.5), rng.choice(lane)],
        ]
        targets.append(
            {"path_m": rng.permutation(path).tolist(), "speed_m_s": rng.uniform(0.8, 1.5)}
        )
    return {
        "room.size_m": [x, y, rng.uniform(2.5, 3.5)],
        "room.radar_m": [0.6, y * rng.uniform(0.4, 0.6), 1.2],
        "room.comm_rx_m": [x - 0.4, 0.4, 1.3],
        "room.walls": str(rng.choice(["plasterboard", "brick", "concrete"])),
        "targets": targets,
    }

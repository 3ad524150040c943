"""Kept samples made straight from a room's D, with no radios in between."""

import numpy as np
from scipy import signal

from hil._loop.scoring import Truth, score_stream
from hil._loop.testbed import draw_radar
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._modes.tracked.targets.recovery import RecoveryMeter
from hil._nodes.fusion import FusionCenter
from hil._nodes.messages import ArrayGains
from hil._scenario.load import load
from hil._simulation.room import sampled_room
from hil._simulation.scene import walk_as_track
from solver._design.turns import radar_symbols, whole_symbols

PULSES_S = 200_000 / 36
LEAKAGE_OVER_NOISE_DB = 49.0
"""In an entry of D from one pulse, as runs of pluto-office have it."""
STACK = {
    "scheme": 1,
    "radar.tx": 8,
    "radar.rx": 8,
    "radar.sampling": 3 / 16,
    "radio.model": "generic",
    "room.radar_gap_m": 0,
    "room.radar_above_m": 0.5,
}
ABREAST = [
    {"path_m": [[3.2, 3.9], [6.8, 5.0]], "speed_m_s": 1.18},
    {"path_m": [[3.2, 2.4], [6.9, 1.9]], "speed_m_s": 1.17},
]


class Walked:
    """One whole walk, with the link at `inr_db`, Wi-Fi in 6% of the pulses, and phase noise.

    The calibration errs by `error_deg` rms. With `turns` the mask keeps whole symbols.
    """

    def __init__(
        self, settings=None, seed=0, inr_db=7.0, start_s=1.0, seconds=None, error_deg=0, turns=False
    ):
        self.scenario = scenario = load("pluto-office", settings or {}, seed=seed)
        rng, draw = np.random.default_rng(seed), draw_radar(scenario)
        self.S, self.mask, self.start_s = draw.S, draw.mask, start_s
        if turns:
            self.mask = np.tile(
                radar_symbols(self.S, whole_symbols(self.mask)), (len(self.mask), 1)
            )
        room = sampled_room(scenario, {})
        self.walks, series = room.walks, room.gains["return"][:, len(room.offsets_hz) // 2]
        period_s = room.step_s * len(series)
        self.seconds = seconds or period_s
        count = round(self.seconds * PULSES_S)
        fine = signal.resample(series.astype(np.complex64), round(period_s * PULSES_S))
        D = fine[(round(start_s * PULSES_S) + np.arange(count)) % len(fine)]

        def noise(shape, variance):
            pairs = rng.standard_normal((*shape, 2), np.float32) * np.float32((variance / 2) ** 0.5)
            return pairs.view(np.complex64)[..., 0]

        rx, tx = (
            np.exp(np.append(0, rng.normal(0, 0.05, n - 1) + 6.3j * rng.random(n - 1)))
            for n in D.shape[1:]
        )
        self.gains = ArrayGains(
            *(g * np.exp(1j * np.radians(rng.normal(0, error_deg, len(g)))) for g in (rx, tx))
        )
        self.channels = ArrayGains(rx, tx * np.append(1, rng.choice([-1, 1], len(tx) - 1)))
        errors = np.outer(rx, self.channels.tx)
        # A random walk, at -85 dBc/Hz 10 Hz from the carrier.
        phases = np.cumsum(rng.normal(0, 2 * np.pi * 10 * np.sqrt(10**-8.5 / PULSES_S), count))
        scale = scenario.path_gain * np.sqrt(scenario.radar_power)
        size = np.sqrt(np.mean(np.abs(series) ** 2))
        D *= (scale * errors / size).astype(np.complex64)
        D *= np.exp(1j * phases).astype(np.complex64)[:, None, None]
        rows, columns = np.nonzero(self.mask)
        self.filtered, values = D, D[:, rows, columns % len(tx)]
        if scenario.scheme == 1:
            values = np.einsum("nkt,tk->nk", D[:, rows], self.S[:, columns].astype(np.complex64))
        noise_var = scale**2 * 10 ** (-LEAKAGE_OVER_NOISE_DB / 10)
        link = noise((count, self.mask.shape[1]), noise_var * 10 ** (inr_db / 10))
        values += link[:, columns] * np.exp(6.3j * rng.random(len(rx)))[rows]
        self.clean = np.ones(count, bool)
        for start in rng.integers(count, size=count // 115):
            self.clean[start : start + rng.integers(2, 13)] = False
        self.values = values + noise(values.shape, noise_var) * np.where(self.clean, 1, 18)[:, None]
        self.values = self.values.astype(np.complex64)

    def pieces(self, size=260):
        for start in range(0, len(self.clean), size):
            yield Pulses(self.values[start : start + size], self.clean[start : start + size])

    def fusion(self, calibrated=True, background=None, completion=None):
        node, gains = FusionCenter(), self.gains if calibrated else None
        node._chosen, fusion = completion, TrackedFusion(node)
        fusion.follow(self.scenario, self.mask, self.S, gains, background, 12.0)
        return fusion

    def followed(self, **options):
        """The burst's result. `recovery` then holds its errors against the noiseless D."""
        fusion, meter = self.fusion(**options), RecoveryMeter(self.S, self.scenario.scheme)
        meter.add(0, self.filtered)
        for piece in self.pieces():
            meter.score(fusion.take(piece).bins, 0)
        self.recovery = meter.errors()
        return fusion.targets(self.start_s)

    def score(self, found):
        truth = Truth(np.empty(0), list(map(walk_as_track, self.walks)))
        span_s = self.start_s, self.start_s + self.seconds
        listed = found.speeds_m_s, found.angles_deg
        return score_stream(self.scenario, truth, found.tracks, *listed, span_s)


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


def drawn_abreast(seed):
    """Such a room, in which two people walk side by side and in step."""
    settings = drawn_room(seed, 2)
    first, second = (sorted(target["path_m"]) for target in settings["targets"])
    second = [[ours[0], theirs[1]] for ours, theirs in zip(first, second, strict=True)]
    pace = settings["targets"][0]["speed_m_s"] / np.hypot(*np.subtract(*first))
    settings["targets"] = [
        {"path_m": path, "speed_m_s": float(pace * np.hypot(*np.subtract(*path)))}
        for path in (first, second)
    ]
    return settings

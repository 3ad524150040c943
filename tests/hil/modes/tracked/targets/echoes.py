"""Kept samples of a simulated room, pulse by pulse, with no radios in between."""

import numpy as np
from scipy.interpolate import make_interp_spline

from hil._loop.testbed import draw_radar
from hil._modes.tracked.targets.fusion import Pulses, TrackedFusion
from hil._nodes.fusion import FusionCenter
from hil._nodes.messages import ArrayGains
from hil._scenario.load import load
from hil._simulation.scene import build_scene
from sim_backend._draws import gaussian
from sim_backend._scene import array_response

PULSES_S = 200_000 / 36
HZ_PER_M_S = 2 * 2.45e9 / 299_792_458
NOMINAL = 0.2 + 0.1j
AGE_S = 12.0


class Echoes:
    """A target is (angle, speed, dB over the nominal echo). A speed may be a function of time."""

    def __init__(self, targets=(), seed=0, settings=None, seconds=2.0, missing=0.07):
        self.scenario = scenario = load("pluto-room", settings or {}, seed=seed)
        self.rng = rng = np.random.default_rng(seed)
        draw = draw_radar(scenario)
        self.S, self.mask = draw.S, draw.mask
        self.shape = rx, tx = scenario.radar.rx, scenario.radar.tx
        errors = [np.exp(1j * np.append(0, rng.uniform(-0.5, 0.5, n - 1))) for n in self.shape]
        self.gains = ArrayGains(*errors)
        signs = np.append(1, rng.choice([-1, 1], tx - 1)) if rx > 1 else np.ones(tx)
        self._errors = np.outer(errors[0], errors[1] * signs)
        self.times = times = np.arange(round(seconds * PULSES_S)) / PULSES_S

        scene = build_scene(scenario, {})
        knots = np.linspace(0, seconds, 6 + round(8 * seconds))
        rooms = [scene.matrix("return", AGE_S + t, targets=False) for t in knots]
        returns = make_interp_spline(knots, rooms, k=5)(times)
        for angle_deg, speed, level_db in targets:
            speeds = speed(times) if callable(speed) else np.full(len(times), speed)
            turns = rng.random() + HZ_PER_M_S * np.cumsum(speeds) / PULSES_S
            echo = scenario.path_gain * NOMINAL * 10 ** (level_db / 20) * np.exp(2j * np.pi * turns)
            returns += echo[:, None, None] * array_response(angle_deg, self.shape)
        drift = np.radians(scenario.impairments.lo_drift_deg_s) * (AGE_S + times)
        self.values = self._kept(returns * np.exp(1j * drift)[:, None, None])
        self.values += self.noise()
        self.background = self._kept(scene.matrix("return", 0.0, targets=False)[None])[0]
        self.background += gaussian(rng, self.background.shape, scenario.radar_noise_var / 256)

        self.clean = np.ones(len(times), bool)
        while 1 - self.clean.mean() < missing:
            start = rng.integers(len(times))
            self.clean[start : start + rng.integers(2, 13)] = False
        self.values[~self.clean] += self.noise(25)[~self.clean]

    def noise(self, over_db=0.0):
        variance = self.scenario.radar_noise_var * 10 ** (over_db / 10)
        return gaussian(self.rng, (len(self.times), self.mask.sum()), variance)

    def pieces(self, size=260):
        values = self.values.astype(np.complex64)
        for start in range(0, len(values), size):
            yield Pulses(values[start : start + size], self.clean[start : start + size], False)

    def fusion(self, background=False):
        fusion, known = TrackedFusion(FusionCenter()), self.background if background else None
        fusion.follow(self.scenario, self.mask, self.S, self.gains, known, AGE_S)
        return fusion

    def followed(self, background=False):
        """The burst's result alone, which is quicker than looking four times a second."""
        fusion = self.fusion(background)
        fusion.take(next(self.pieces(len(self.times))))
        return fusion.targets()

    def _kept(self, returns):
        matrices = np.sqrt(self.scenario.radar_power) * self._errors * returns
        return (matrices @ self.S if self.scenario.scheme == 1 else matrices)[:, self.mask]

"""The loop's steps on the paper's matrix equations, in one process. They measure too."""

from typing import NoReturn

import numpy as np

from hil._dsp import sequences
from hil._dsp.estimation import (
    LinkEstimate,
    as_estimates,
    decibels,
    estimate_link,
    mismatch,
)
from hil._dsp.frames import SILENCE
from hil._dsp.measures import measure_rate, radar_matrix
from hil._dsp.pulse import raised_cosine
from hil._errors import BadInput
from hil._loop.context import Context
from hil._loop.steps import LINKS, Measurement, Sending, Setup, Sounding
from hil._nodes.messages import CommReport, Plan, RadarReport, Reception, Reference
from hil._nodes.sampler import Sampler
from hil._scenario.frames import sounding_frame
from hil._scenario.schema import Scenario
from hil._simulation.scene import build_scene
from hil._types import Complex
from sim_backend._draws import gaussian, stream
from solver._design import symbol_map

CYCLE_S = 0.1
"""The time that one cycle stands for."""


class ModelBackend:
    """The paper's equations. Every method of a cycle meets the same data, noise and jitter."""

    def __init__(self, scenario: Scenario, given: dict[str, Complex]) -> None:
        self._scenario, self._scene = scenario, build_scene(scenario, given)
        self._cycle, self._time_s = 0, 0.0

    def load(self, S: Complex) -> None:
        self.setup, self._sampler = Setup(S), Sampler(self._scenario, S)

    open = load

    def radios(self, purpose: str) -> NoReturn:
        raise BadInput(f"the model backend has no radios to {purpose}: use the backend sim")

    def reconfigure(self, context: Context) -> None:
        self._scenario = context.scenario
        self._sampler.pulses = context.scenario.fusion.blocks

    def calibrate(self, angle_deg: float, moving_s: float | None, ask: bool) -> NoReturn:
        self.radios("calibrate")

    def sound(self, cycle: int, walk_time_s: float | None) -> Sounding:
        self._time_s += CYCLE_S * (cycle - self._cycle)
        self._cycle = cycle
        links = {link: self._estimate(link) for link in LINKS}
        nmse_db = {k: decibels(mismatch(v.matrix, self._channel(k))) for k, v in links.items()}
        return Sounding(cycle, self._time_s, as_estimates(links), links, nmse_db)

    def listen_alone(self, sounding: Sounding) -> Reference:
        """The reference, which here is the true echo, as in the paper."""
        scenario, echo = self._scenario, self._echo()
        pulses = max(64, 4 * scenario.burst.blocks)
        noise = gaussian(self._rng("alone"), (pulses, *echo.shape), scenario.radar_noise_var)
        heard = self._sampler.take_alone(echo + noise)
        return Reference(radar_matrix(echo, self.setup.S, scenario.scheme), 0.0, heard.fluctuation)

    def measure(
        self, plan: Plan, sounding: Sounding, reference: Reference, sending: Sending | None
    ) -> Measurement:
        scenario, estimates, rng = self._scenario, sounding.estimates, self._rng("burst")
        blocks, repeats = scenario.burst.blocks, scenario.burst.repeats
        comm_of_radar, radar_of_comm = symbol_map(scenario.radar.symbols, scenario.comm.rate_ratio)
        sent = sequences.precoded(plan.covariances, scenario.seed, blocks, plan.roots)

        arriving = self._channel("G2") @ _delayed(sent, scenario.comm.delay_symbols)
        heard = arriving[:, None, :, comm_of_radar]
        heard = heard * self._jitter(rng, (blocks, repeats, 1, len(comm_of_radar)))
        heard += self._echo() + gaussian(rng, heard.shape, scenario.radar_noise_var)
        interference = self._sampler.take_burst(heard, plan.mask)

        pulse = np.sqrt(scenario.radar_power) * self.setup.S[:, radar_of_comm]
        received = self._channel("H") @ sent - estimates.G1 @ pulse
        received += self._channel("G1") @ pulse * self._jitter(rng, (blocks, 1, pulse.shape[1]))
        received += gaussian(rng, received.shape, scenario.comm.noise_var)
        rate = measure_rate(received, sent, plan.covariances, pulse, estimates, plan.roots)
        return Measurement(
            plan,
            estimates,
            reference,
            RadarReport(interference, Reception(blocks=blocks * repeats), interference, lock_s=0.0),
            CommReport(rate, Reception(blocks=blocks)),
            self._sampler.forward(),
        )

    def wait(self, seconds: float, quiet: bool = True) -> None:
        self._time_s += seconds

    def true_angles_deg(self) -> list[float]:
        return self._scene.angles_deg(self._time_s)

    def _estimate(self, link: str) -> LinkEstimate:
        scenario, matrix = self._scenario, self._channel(link)
        noise_var = scenario.radar_noise_var if link == "G2" else scenario.comm.noise_var
        if not scenario.pilots.in_model:
            jitter_var = scenario.channels.jitter_var
            return LinkEstimate(
                matrix=matrix, error_var=0.0, noise_var=noise_var, jitter_var=jitter_var
            )
        rng = self._rng(f"pilots {link}")
        known = sounding_frame(scenario, "radar" if link == "G1" else "comm_tx").known
        received = matrix @ known
        if link != "H":
            received *= self._jitter(rng, (known.shape[1],))
        received += gaussian(rng, received.shape, noise_var)
        silence = gaussian(rng, (len(matrix), SILENCE), noise_var)
        return estimate_link(received, known, scenario.pilots.length, float(silence.var()))

    def _channel(self, link: str) -> Complex:
        return self._scene.matrix(link, self._time_s, self._cycle)

    def _echo(self) -> Complex:
        scale = self._scenario.path_gain * np.sqrt(self._scenario.radar_power)
        echo: Complex = scale * self._scene.response(self._time_s) @ self.setup.S
        return echo

    def _jitter(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
        angles = rng.normal(0, self._scenario.channels.jitter_var**0.5, shape)
        return np.asarray(np.exp(1j * angles))

    def _rng(self, name: str) -> np.random.Generator:
        return stream(self._scenario.seed, "model", name, self._cycle)


def _delayed(sent: Complex, delay: float) -> Complex:
    """What a raised-cosine pulse makes of blocks that are sampled `delay` symbols early."""
    if not delay:
        return sent
    lags = np.arange(sent.shape[-1])
    return sent @ raised_cosine(lags[None, :] - lags[:, None] - delay)

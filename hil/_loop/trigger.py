"""Whether the boards of a "shared" rig start together, as that assumes. The driver arms nothing.

Every TX channel repeats a noise on a comb of frequencies of its own. With a trigger, starting the
buffers and captures again moves all that a receiver hears by the same time.
"""

import numpy as np
from scipy import fft

from hil._dsp.pulse import from_counts
from hil._errors import NodeFailure
from hil._loop.watcher import Warnings
from hil._net.clients import Clients
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
from hil._scenario.clocks import MOST_APART, without_trigger
from hil._scenario.schema import Scenario
from hil._types import Complex, Real

_PERIOD = 4096
"""Of each noise's envelope, in samples, and the lines of its comb."""
_BAND = (0.02, 0.35)
"""Of the sample rate, on both sides: clear of DC and of the filters' edges."""
_HEARD = 40.0
"""A correlation's peak power over its median. Noise alone reaches it once in 1e8 tries."""
_TOGETHER = 16
"""Samples. Multipath moves a peak by less."""
_BACK_OFF = 0.5
"""Of the pilots' amplitude, since both nodes send at once and noise has higher peaks."""


def no_trigger(scenario: Scenario, evidence: str) -> NodeFailure:
    return NodeFailure(
        f'{evidence}: with radio.sync = "shared" the radios must start on one trigger, and these '
        f"have none. To need none, {without_trigger(scenario)}"
    )


def check_trigger(scenario: Scenario, clients: Clients, warnings: Warnings) -> None:
    """Warn of the assumption, and raise unless the radios, at their working gains, meet it."""
    warnings.add(
        "trigger",
        'radio.sync = "shared" assumes that one trigger starts all the radios. Simulated ones '
        "have it, but the driver arms none on real ones. To need none, "
        f"{without_trigger(scenario)}.",
    )
    ask, counts = clients.ask, {"radar": scenario.radar.tx, "comm_tx": scenario.comm.tx}
    lines = _lines(sum(counts.values()))
    noises = np.split(_noises(lines), [counts["radar"]])
    lags: dict[str, list[Real]] = {"radar": [], "comm_rx": []}
    for _ in range(2):
        for (role, count), noise in zip(counts.items(), noises, strict=True):
            rms = (units.pilot_power(scenario, role) / count) ** 0.5
            level = _BACK_OFF * rms / units.dac_full_scale(scenario, role)
            ask(role, RadioNode.play, level * noise).result()
        for role, found in lags.items():
            spectra = fft.fft(from_counts(ask(role, RadioNode.record, lines.size).result(), 1.0))
            found.append(_lags(spectra, lines))
    for role in counts:
        ask(role, RadioNode.quiet).result()
    for role, channels in zip(
        counts, np.split(np.arange(len(lines)), [counts["radar"]]), strict=True
    ):
        # The last spectra are comm RX's, which has to hear both.
        if np.isnan(lags["comm_rx"][1][:, channels]).all() and (
            ppm := _apart_ppm(scenario, spectra, lines, channels[0])
        ):
            raise no_trigger(
                scenario, f"{role} and comm_rx run {abs(ppm):.2g} ppm apart, on no common reference"
            )
    for role, (first, second) in lags.items():
        moved = (second - first)[~np.isnan(second - first)]
        apart = np.abs((moved - moved[:1] + _PERIOD / 2) % _PERIOD - _PERIOD / 2)
        if apart.max(initial=0) > _TOGETHER:
            raise no_trigger(
                scenario,
                f"what {role} hears of the boards shifts by {apart.max():.0f} samples or more "
                "against one another from one start to the next",
            )


def _lines(channels: int) -> Complex:
    """(channels, `_PERIOD`): channel c's line k lies in bin c + k * channels."""
    away = np.abs(fft.fftfreq(_PERIOD))
    turns = np.random.default_rng(0).random((channels, _PERIOD))
    return np.asarray(np.exp(2j * np.pi * turns) * ((_BAND[0] < away) & (away < _BAND[1])))


def _noises(lines: Complex) -> Complex:
    """(channels, samples) with an rms of 1."""
    spectra = lines[..., None] * np.eye(len(lines))[:, None]
    noises: Complex = fft.ifft(spectra.reshape(len(lines), -1), norm="forward")
    return (noises / np.linalg.norm(lines[0])).astype(np.complex64)


def _apart_ppm(scenario: Scenario, spectra: Complex, lines: Complex, channel: int) -> float:
    """The offset at which a TX channel's noise is heard best, or 0 if it is heard at none."""
    radio, spectrum = scenario.radio, spectra[np.linalg.norm(spectra, axis=1).argmax()]
    bin_ppm = 1e6 * radio.sample_rate_hz / lines.size / radio.carrier_hz
    reach = min(round(1e6 * MOST_APART / bin_ppm), lines.size // 2)
    matched = lines[channel].conj().astype(np.complex64)

    def peak(shift: int) -> float:
        comb = np.roll(spectrum, -shift)[channel :: len(lines)]
        power = np.abs(fft.ifft(comb * matched)) ** 2
        return float(power.max() / max(power.mean(), 1e-30))

    best = max(range(-reach, reach + 1), key=peak)
    return best * bin_ppm if peak(best) > _HEARD else 0.0


def _lags(spectra: Complex, lines: Complex) -> Real:
    """(rx, tx): each noise's delay in samples, modulo `_PERIOD`. NaN where it is not heard."""
    combs = spectra.reshape(len(spectra), _PERIOD, len(lines)).swapaxes(1, 2)
    power = np.abs(fft.ifft(combs * lines.conj())) ** 2
    found = power.max(axis=2) > _HEARD * np.median(power, axis=2)
    return np.where(found, power.argmax(axis=2), np.nan)

"""The paper's relative units against converter full scale. One scale a node, for all methods."""

import math

from firmware_configs import _profiles as profiles
from hil._scenario.schema import Scenario
from solver._design.rates import exact_ratio

REFERENCE_TX_GAIN_DB = -20.0
"""At this TX gain a simulated room has exactly the channels that the scenario states."""
PASSBAND = 0.45
"""The share of the sample rate, either side of the LO, that a radio's filters pass."""


def symbol_rate_hz(scenario: Scenario) -> float:
    return round(scenario.radio.sample_rate_hz) / scenario.radio.oversampling


def rate_ratio(scenario: Scenario) -> float:
    """The link's symbol rate over the radar's on the air. The `model` backend has no filters."""
    ratio = scenario.comm.rate_ratio
    return 1.0 if ratio == 1 or scenario.radio.backend == "model" else float(exact_ratio(ratio))


def carrier(scenario: Scenario) -> float:
    """The carrier frequency, in symbol rates."""
    return scenario.radio.carrier_hz / symbol_rate_hz(scenario)


def hz_per_m_s(scenario: Scenario) -> float:
    """The Doppler shift of an echo, for each m/s towards the radar."""
    return 2 * scenario.radio.carrier_hz / 299_792_458


def wavelength_m(scenario: Scenario) -> float:
    return 2 / hz_per_m_s(scenario)


def pilot_power(scenario: Scenario, role: str) -> float:
    """A node's mean power in one symbol, over all its antennas, when it spends all it may."""
    if role == "radar":
        return scenario.radar_power * scenario.radar.tx / scenario.radar.symbols
    mean = scenario.power_budget / (scenario.radar.symbols * rate_ratio(scenario))
    return min(mean, scenario.comm.symbol_power or mean)


def dac_full_scale(scenario: Scenario, role: str) -> float:
    """The amplitude that fills a node's DAC.

    The radar's lies 13 dB above one antenna's rms. Comm TX's is 4.5 standard deviations of I or Q
    when one antenna carries a whole symbol's power: the limit, or else twice the mean.
    """
    if role == "radar":
        return 4.5 * math.sqrt(pilot_power(scenario, role) / scenario.radar.tx)
    return 4.5 * math.sqrt((scenario.comm.symbol_power or 2 * pilot_power(scenario, role)) / 2)


def tx_unit(scenario: Scenario, role: str) -> float:
    """One unit of amplitude at the antenna, in sqrt(mW), at the reference gain."""
    level_dbm = profiles.tx_full_scale_dbm(scenario.radio.sample_rate_hz) + REFERENCE_TX_GAIN_DB
    return math.pow(10, level_dbm / 20) / dac_full_scale(scenario, role)


def rx_unit(scenario: Scenario, role: str) -> float:
    """A receiver's unit in sqrt(mW): that in which a nominal radio has the scenario's noise."""
    at_radar_rate = scenario.comm.noise_var / rate_ratio(scenario)
    noise_var = scenario.radar_noise_var if role == "radar" else at_radar_rate
    noise_mw = math.pow(10, profiles.NOISE_DBM_HZ / 10) * symbol_rate_hz(scenario)
    return math.sqrt(noise_mw / noise_var)


def adc_count(scenario: Scenario, role: str, gain_db: float) -> float:
    """The amplitude of one ADC count."""
    full_scale = math.pow(10, (profiles.RX_FULL_SCALE_DBM - gain_db) / 20)
    return full_scale / profiles.ADC_FULL_SCALE / rx_unit(scenario, role)


def rounding_var(scenario: Scenario, step: float) -> float:
    """The quantisation noise that a converter with this step leaves in one symbol."""
    return step**2 / 6 / scenario.radio.oversampling

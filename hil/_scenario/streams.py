"""The streams that a scenario calls for."""

from hil._dsp.tracked.layout import Layout
from hil._scenario import units
from hil._scenario.schema import Scenario


def stream_layout(scenario: Scenario) -> Layout:
    sizes = scenario.radar.symbols, scenario.comm.tx, scenario.radio.oversampling
    return Layout.of(*sizes, units.symbol_rate_hz(scenario))


def streams(scenario: Scenario) -> bool:
    """The model backend has no waveforms, and so takes no notice of `radio.sync`."""
    return scenario.radio.sync == "tracked" and scenario.radio.backend != "model"

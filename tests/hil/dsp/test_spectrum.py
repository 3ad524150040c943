import numpy as np
import pytest

from firmware_configs._profiles import ADC_FULL_SCALE
from hil._dsp.spectrum import power_spectrum
from hil._jobs.run import run
from hil._scenario.load import load


def test_flagged_packets_are_left_out_of_the_noises_density():
    rng, flagged = np.random.default_rng(0), np.arange(40_000) % 3000 < 700
    noise = rng.normal(size=(2, len(flagged), 2)) * np.where(flagged, 300, 10)[:, None]
    counts = noise.round().astype(np.int16)
    density = 2 * 10**2 / ADC_FULL_SCALE**2 / 1e6
    found = power_spectrum(counts, 1e6, flagged).dbfs_per_hz
    assert found.mean() == pytest.approx(10 * np.log10(density), abs=0.1)
    assert power_spectrum(counts, 1e6, np.ones_like(flagged)) is None


@pytest.mark.slow
def test_wifi_does_not_raise_the_empty_side_of_a_bursts_spectra():
    def empty_side_db(duty):
        settings = {"impairments.wifi_duty": duty, "radio.sync": "shared", "fusion.blocks": 1}
        settings |= {"burst.repeats": 2, "radio.gains_db": {"radar_rx": 30, "comm_rx": 30}}
        outcome = run(load("pluto-2x2", settings), ["selfish"], in_process=True)
        spectra = outcome.details["selfish"].spectra.values()
        return [np.median(each.dbfs_per_hz[each.frequency_hz < 0]) for each in spectra]

    assert empty_side_db(0.2) == pytest.approx(empty_side_db(0.0), abs=0.5)

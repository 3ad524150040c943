"""Cancelling a radar of any level must leave the link's own signal as it was."""

import numpy as np
import pytest

from hil._dsp.pulse import RATE, Wideband, modulate
from hil._modes.tracked.dsp.canceller import RadarCanceller
from hil._modes.tracked.layout import Layout
from sim_backend._draws import gaussian
from solver import random_waveforms

LAYOUT = Layout.of(32, 2, 4, 200e3)
BLOCKS, QUIET = 7, 2


def link_error_db(radar_db, antennas, seed=0):
    """What is left beside a link of power 1, whose phase is known in every twentieth pulse.

    The link begins after two blocks, and the carrier ramps by 200 Hz a second.
    """
    rng = np.random.default_rng(seed)
    pulse = random_waveforms(antennas, 32, rng) * np.sqrt(32 / antennas * 10 ** (radar_db / 10))
    G1 = np.exp(2j * np.pi * rng.random((antennas, antennas)))
    radar = modulate(np.pad(G1 @ pulse, ((0, 0), (0, 4))), 4, delay=7.25)
    link = gaussian(rng, (antennas, BLOCKS * LAYOUT.length))
    link[:, : QUIET * LAYOUT.length] = 0
    link = modulate(link, 4)
    times_s = np.arange(link.shape[1]) / 800e3
    samples = link + np.tile(radar, BLOCKS * LAYOUT.pulses) + gaussian(rng, link.shape, 4e-4)
    samples = (samples * np.exp(2j * np.pi * (30 + 100 * times_s) * times_s)).astype(np.complex64)
    canceller, sent = RadarCanceller(LAYOUT, pulse, G1, 1e9, 0.0), Wideband(link, 4).filtered()
    trains = [canceller.take(block) for block in np.hsplit(samples, BLOCKS)][QUIET + 1 :]
    assert not any(train.gap for train in trains)
    left = np.hstack([train.residual[..., ::RATE] for train in trains])
    starts = [train.sample / 4 + 36 * np.arange(len(train.flagged)) for train in trains]
    wanted = sent.symbols(np.hstack(starts), 36)
    pulses = np.arange(left.shape[1])
    phases = np.unwrap(np.angle((wanted.conj() * left).sum(axis=(0, 2)))[::20])
    error = left - wanted * np.exp(1j * np.interp(pulses, pulses[::20], phases))[:, None]
    return 10 * np.log10(np.mean(np.abs(error[:, :-20]) ** 2))


@pytest.mark.parametrize(("radar_db", "antennas"), [(10, 4), (0, 2), (-18, 2), (-35, 1), (-300, 1)])
def test_the_link_keeps_26_db_beside_a_radar_of_any_level(radar_db, antennas):
    assert link_error_db(radar_db, antennas) < -26


def test_a_tone_is_not_taken_for_a_radar_and_one_that_comes_out_of_its_null_is_found():
    rng = np.random.default_rng(1)
    pulse, times = 8 * random_waveforms(2, 32, rng), np.arange(5 * LAYOUT.samples) / 4
    radar = modulate(np.pad(gaussian(rng, (1, 2)) @ pulse, ((0, 0), (0, 4))), 4, delay=20.5)
    samples = 0.1 * np.exp(2.21j * np.pi * times) + gaussian(rng, (1, len(times)), 4e-3)
    samples[:, 2 * LAYOUT.samples :] += np.tile(radar, 3 * LAYOUT.pulses)
    canceller, anchored = RadarCanceller(LAYOUT, pulse, np.zeros((1, 2)), 1e9, 0.0), []
    trains = []
    for block in np.hsplit(samples.astype(np.complex64), 5):
        trains.append(canceller.take(block))
        anchored.append(canceller.anchored)
    assert anchored == [False, False, True, True, True]
    assert [train.gap for train in trains] == [True, False, True, False, False]
    assert np.mean(np.abs(trains[-1].residual) ** 2) == pytest.approx(0.011, rel=0.1)

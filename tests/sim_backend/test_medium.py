from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hil._dsp.pulse import from_counts
from hil._scenario.load import load
from hil._simulation.build import build_medium
from sim_backend._draws import gaussian
from sim_backend._phase_noise import PhaseNoise
from sim_backend._rig import Faults
from sim_backend._waveform import Waveform

RATE_HZ, CARRIER_HZ = 2.5e6, 2.45e9
TONE = 0.3 * np.exp(2j * np.pi * np.arange(1000) / 10) * np.array([[1], [0]])


def bench(preset="pluto-2x2", **overrides):
    medium = build_medium(load(preset, {k.replace("__", "."): v for k, v in overrides.items()}), {})
    for radio in medium.radios.values():
        radio.set_sample_rate(RATE_HZ)
        for side in ("tx", "rx"):
            radio.set_lo(side, 0, CARRIER_HZ)
        for channel in range(radio.channels):
            radio.set_gain("tx", channel, -10)
    return medium


def tone_hz(samples):
    return (
        np.polyfit(np.arange(len(samples)), np.unwrap(np.angle(samples.astype(complex))), 1)[0]
        * RATE_HZ
        / 2
        / np.pi
    )


def level(samples, turns_a_sample):
    return np.mean(
        samples * np.exp(-2j * np.pi * turns_a_sample * np.arange(samples.shape[-1])), -1
    )


@pytest.mark.parametrize("step", [1.0, 1 + 40e-6, 0.731])
def test_a_buffer_is_sampled_as_the_band_limited_signal_it_stands_for(step):
    bins, weights = np.array([-37, 3, 40]), gaussian(np.random.default_rng(0), (3,))

    def signal(t):
        return weights @ np.exp(2j * np.pi * np.outer(bins, t) / 100)

    sample = Waveform(signal(np.arange(100))[None]).sampler([0], -12345.678, step)
    np.testing.assert_allclose(
        sample(500, 900)[0], signal(-12345.678 + step * np.arange(500, 900)), atol=1e-3
    )


def test_one_oscillator_moves_both_the_carrier_and_the_sample_clock():
    medium = bench(impairments__linewidth_hz=0)
    sender, receiver = medium.radios["comm_tx"], medium.radios["radar"]
    sender.play(TONE)
    errors = [radio.state.hardware.clock_error for radio in (sender, receiver)]
    assert 0 < max(map(abs, errors)) <= 25e-6
    expected = (CARRIER_HZ + RATE_HZ / 10) * (1 + errors[0]) / (1 + errors[1]) - CARRIER_HZ
    heard = from_counts(receiver.capture(200_000), 1)
    assert tone_hz(heard[np.abs(heard).mean(axis=1).argmax()]) == pytest.approx(expected, abs=0.2)


def test_captures_side_by_side_do_not_depend_on_their_order():
    def captures(order):
        medium = bench()
        medium.radios["comm_tx"].play(TONE)
        with ThreadPoolExecutor(1) as pool:
            taken = pool.map(lambda name: (name, medium.radios[name].capture(3000)), order)
            return dict(taken)

    one, other = captures(["radar", "comm_rx", "radar"]), captures(["comm_rx", "radar", "radar"])
    for name in one:
        np.testing.assert_array_equal(one[name], other[name])


def test_every_capture_and_every_push_starts_at_another_time():
    radar = bench().radios["radar"]
    starts = set()
    for _ in range(5):
        radar.play(TONE)
        starts.add(radar.state.tx_start % 1000)
    phases = {
        round(np.angle(level(from_counts(radar.capture(1000), 1)[0], 0.1)), 1) for _ in range(9)
    }
    assert len(starts) == 5
    assert len(phases) > 3


def test_converters_have_twelve_bits_and_clip():
    radar = bench().radios["radar"]
    radar.set_gain("rx", 0, 71)
    radar.play(TONE)
    loud = radar.capture(1000)
    assert (loud.min(), loud.max()) == (-2048, 2047)
    radar.set_gain("rx", 0, 20)
    levels = []
    for scale in (1, 100):
        radar.play(scale * TONE)
        levels.append(abs(level(from_counts(radar.capture(5000), 1)[0], 0.1)))
    assert levels[1] / levels[0] == pytest.approx(4 / np.pi / 0.3, rel=0.08)


def test_dc_offset_lo_leakage_and_iq_image_have_their_stated_levels():
    off = {f"impairments__{key}": -300 for key in ("dc_offset_dbfs", "lo_leakage_dbfs")}

    def heard(**overrides):
        radar = bench("pluto-1x1", **off | overrides).radios["radar"]
        radar.set_gain("rx", 0, 30)
        radar.play(TONE[:1])
        return from_counts(radar.capture(100_000), 1 / 2048)[0]

    clean = heard(impairments__iq_image_db=-300)
    assert abs(level(clean, 0)) + abs(level(clean, -0.1)) < 1e-3 * abs(level(clean, 0.1))
    assert abs(level(heard(impairments__dc_offset_dbfs=-40), 0)) == pytest.approx(0.01, rel=0.02)
    leaking, mirrored = heard(impairments__lo_leakage_dbfs=-30), heard(impairments__iq_image_db=-30)
    assert abs(level(leaking, 0) / level(leaking, 0.1)) == pytest.approx(0.0316 / 0.3, rel=0.02)
    assert 0.003 < abs(level(mirrored, -0.1) / level(mirrored, 0.1)) < 2 * 0.0317


def test_phase_between_channels_steps_with_gain_and_a_retune_draws_a_new_one():
    radar = bench().radios["radar"]

    def between_deg(gain_db):
        for channel in (0, 1):
            radar.set_gain("rx", channel, gain_db)
        return np.angle(radar.state.rx_response(1) / radar.state.rx_response(0), deg=True)

    assert between_deg(40) == pytest.approx(between_deg(49))
    assert 14 <= abs((between_deg(50) - between_deg(49) + 180) % 360 - 180) <= 17
    before = radar.state.tx_response(0)
    radar.set_lo("tx", 0, CARRIER_HZ)
    assert abs(np.angle(radar.state.tx_response(0) / before)) > 0.05


def test_jitter_and_phase_noise_have_their_stated_variance_and_a_radio_cancels_its_own_jitter():
    one, other = ("clock", "radar", 0), ("clock", "comm_rx", 0)
    jitter = PhaseNoise(Faults(jitter_var=1e-3), 400_000, 2e6, (0,))
    assert jitter.at(jitter.between(one, other), 0, 400_000).var() == pytest.approx(1e-3, rel=0.06)
    assert not jitter.between(one, one).any()
    pll = PhaseNoise(Faults(phase_noise_deg=0.4), 400_000, 2e6, (0,))
    assert np.degrees(pll.between(one, one).std()) == pytest.approx(0.4 * np.sqrt(2), rel=0.04)


def test_two_boards_of_one_node_do_not_share_their_jitter():
    medium = bench("paper-a", radio__model="ad9361", channels__jitter_var=1e-2)
    medium.radios["comm_tx-1"].play(TONE)
    heard = [from_counts(medium.radios[f"radar-{k}"].capture(50_000), 1)[0] for k in (1, 2)]
    between = heard[0] * heard[1].conj()
    assert np.angle(between / between.mean()).var() == pytest.approx(1e-2, rel=0.2)

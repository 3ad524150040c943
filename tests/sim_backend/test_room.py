"""Each effect of the room and the radios against its definition, measured from ADC counts."""

import numpy as np
import pytest
from scipy import ndimage, signal, stats

from hil._scenario import units
from hil._scenario.load import load
from sim_backend._draws import gaussian
from sim_backend._frames import Cycles
from tests.sim_backend.medium_bench import (
    CARRIER_HZ,
    RATE_HZ,
    SYMBOL_RATE_HZ,
    baseband,
    bench,
    blocks,
    db,
    tone,
    volts,
)

COMB_HZ = np.arange(-450e3, 451e3, 50e3) + 250


def response(sender, receiver, channel=0):
    """(rx, comb) from one TX channel. The buffer's unknown start adds a delay to it."""
    phases = np.exp(1j * np.pi * np.arange(len(COMB_HZ)) ** 2 / len(COMB_HZ))
    comb = np.exp(2j * np.pi * np.outer(COMB_HZ / RATE_HZ, np.arange(4000)))
    samples = np.zeros((sender.channels, 4000), complex)
    samples[channel] = 0.1 * phases @ comb
    sender.play(samples)
    return volts(receiver.capture(4000)) @ comb.conj().T / 400 / phases


def phase_of(receiver, hz, count, streamed, window=1000):
    """The unwrapped phase of a tone in each window, on the receiver's strongest channel."""
    if streamed:
        receiver.start_receiving(count // 10, 16)
    heard = blocks(receiver, 10) if streamed else volts(receiver.capture(count))
    strongest = heard[np.abs(heard).mean(axis=1).argmax()]
    return np.unwrap(np.angle(baseband(strongest, hz, window)))


@pytest.mark.parametrize("link", ["H", "G1", "G2", "clutter"])
def test_delay_spread_keeps_the_power_and_decorrelates_frequencies_as_an_exponential(link):
    sizes = {f"{node}__{side}": 16 for node in ("radar", "comm") for side in ("tx", "rx")}
    room = {"leakage_db": -300, "clutter_db": -10, "radar__path_loss_db": 150, "rx_gain_db": 0}

    def measured(spread_ns):
        _, radar, sender, receiver = bench(
            channels__delay_spread_ns=spread_ns, radio__sync="shared", **sizes | room
        )
        ends = {"H": (sender, receiver), "G1": (radar, receiver), "G2": (sender, radar)}
        found = [response(*ends.get(link, (radar, radar)), channel) for channel in range(16)]
        return np.array(found)

    flat, spread = measured(0), measured(500)
    assert db(spread, flat) == pytest.approx(0, abs=0.7)
    for lag in (2, 6, 12):
        # Each capture has a delay of its own, which turns its products by one angle.
        a, b = spread[..., lag:], spread[..., :-lag]
        found = (
            np.abs((a * b.conj()).sum(axis=(1, 2))).sum() / np.linalg.norm(a) / np.linalg.norm(b)
        )
        assert found == pytest.approx(abs(1 / (1 + 2j * np.pi * lag * 50e3 * 500e-9)), abs=0.06)


def test_every_frequency_of_a_spread_channel_drifts_in_the_coherence_time():
    medium, _, sender, receiver = bench(
        channels__delay_spread_ns=1000, channels__coherence_time_s=100, comm__rx=256, rx_gain_db=10
    )
    before = response(sender, receiver)
    medium.settle(100)
    after = response(sender, receiver)
    alike = np.abs((after * before.conj()).sum(axis=0)) / np.sqrt(
        (np.abs(after) ** 2).sum(axis=0) * (np.abs(before) ** 2).sum(axis=0)
    )
    assert alike == pytest.approx(0.5, abs=0.13)


def test_a_fast_drifting_channel_has_no_steps_in_a_stream():
    _, radar, sender, _ = bench(channels__coherence_time_s=0.3, channels__delay_spread_ns=300)
    sender.play(tone(200e3, 5))
    radar.start_receiving(46_800, 4)
    gain = baseband(blocks(radar, 4), 200e3, 100)
    assert db(gain[:, -1] - gain[:, 0], gain) > -15
    assert db(np.abs(np.diff(gain, 2)).max(), gain) < -62


def test_the_true_channel_is_what_a_tone_at_the_signals_centre_meets():
    medium, radar, sender, _ = bench(
        "pluto-room", 30, wifi_duty=0, compression_dbc=-300, drift_ppm_s=0, iq_image_db=-300
    )
    for side, radio in (("tx", sender), ("rx", radar)):
        radio.set_bandwidth(side, 0, 600e3)
    errors = [radio.state.hardware.clock_error for radio in (sender, radar)]
    sent_hz = round((CARRIER_HZ + SYMBOL_RATE_HZ) * (1 + errors[1]) / (1 + errors[0]) - CARRIER_HZ)
    signs = np.where(np.arange(20_000) % 4000 < 2000, 1, -1)
    sender.start_sending(20_000, 8)
    for k in range(8):
        sender.send(tone(sent_hz, 20_000, 20_000 * k)[0] * [np.ones(20_000), signs / 2])
    radar.start_receiving(16_000, 1)
    heard = baseband(blocks(radar, 1), SYMBOL_RATE_HZ, 100)
    truth = medium.true_channel("G2")
    sent = np.linalg.solve(truth, heard)
    assert np.median(np.abs(np.abs((sent[1] / sent[0]).real) - 0.5)) < 0.002
    assert np.median(np.abs((sent[1] / sent[0]).imag)) < 0.002
    count = units.adc_count(load("pluto-room"), "radar", 30)
    assert np.median(np.abs(sent[0])) * 2048 * count == pytest.approx(0.5, rel=0.005)


def test_wifi_has_its_duty_lengths_and_level_comes_from_one_place_and_hits_both_receivers():
    _, radar, _, receiver = bench(wifi_duty=0.3, wifi_db=25, rx_gain_db=60)
    radar.start_receiving(50_000, 4)
    heard = {radar: blocks(radar, 24), receiver: volts(receiver.capture(1_200_000))}
    hit = {}
    for radio, samples in heard.items():
        power = ndimage.uniform_filter1d((np.abs(samples) ** 2).mean(axis=0), 16)
        hit[radio] = on = power > 40 * np.quantile(power, 0.3)
        assert on.mean() == pytest.approx(0.3, abs=0.04)
        noise = samples[:, ndimage.binary_erosion(~on, iterations=16)]
        assert db(samples[:, on], noise) == pytest.approx(25, abs=0.2)
        assert db(np.linalg.svd(samples[:, on], compute_uv=False)[1]) == pytest.approx(
            db(noise) + 10 * np.log10(on.sum()), abs=0.3
        )
    edges = np.flatnonzero(np.diff(ndimage.binary_closing(hit[radar], iterations=4)))
    lengths = np.diff(edges)[::2]
    lengths = lengths[lengths > 20]
    assert np.quantile(lengths, [0.02, 0.5, 0.95]) == pytest.approx([240, 1100, 1910], abs=120)
    lag = round((radar.heard_at_s - 1.175 - receiver.heard_at_s + 0.6) * RATE_HZ)
    assert (np.roll(hit[radar], lag) == hit[receiver])[12_000:-12_000].mean() > 0.995


def test_wifi_is_20_mhz_wide():
    _, radar, _, _ = bench(wifi_duty=0.9, radio__sample_rate_hz=40e6, rx_gain_db=45)
    hz, density = signal.welch(volts(radar.capture(200_000))[0], 40e6, return_onesided=False)
    assert np.abs(hz[density > density.max() / 4]).max() == pytest.approx(10e6, abs=0.3e6)


@pytest.mark.parametrize("seed", range(3))
def test_the_tone_is_steady_inside_the_band_and_at_its_level_over_the_noise_there(seed):
    _, radar, _, _ = bench(seed=seed, tone_db=20, oscillator_ppm=25, rx_gain_db=60)
    radar.start_receiving(10_000, 4)
    heard = blocks(radar, 10)
    hz = np.abs(np.fft.fft(heard, 2**21)).sum(axis=0).argmax() / 2**21 * RATE_HZ
    assert 0.325 < hz / SYMBOL_RATE_HZ < 1.675
    line = baseband(heard, hz, 100_000)
    noise = baseband(heard, hz) - line
    in_band_db = 10 * np.log10(SYMBOL_RATE_HZ / RATE_HZ)
    assert db(line, noise) - in_band_db == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_ramping_crystal_moves_carrier_and_sample_clock_together(streamed):
    medium, radar, sender, _ = bench(drift_ppm_s=0.2)
    ramps = [radio.state.hardware.crystal.ramp_per_s for radio in (sender, radar)]
    assert 0 < max(map(abs, ramps)) <= 0.2e-6
    sender.play(tone(400e3, 5, level=0.3) + tone(-400e3, 5, level=0.3))
    medium.settle(0.5)
    if streamed:
        radar.start_receiving(50_000, 16)
    heard = (blocks(radar, 10) if streamed else volts(radar.capture(500_000)))[0]
    times_s = (np.arange(5000) + 0.5) * 1e-4
    upper, lower = (np.unwrap(np.angle(baseband(heard, hz, 100))) for hz in (400e3, -400e3))
    carrier = np.polynomial.Polynomial.fit(times_s, (upper + lower) / 4 / np.pi, 2)
    clock = np.polynomial.Polynomial.fit(times_s, (upper - lower) / 2 / np.pi / 800e3, 2)
    assert carrier.deriv(2)(0) == pytest.approx((ramps[0] - ramps[1]) * CARRIER_HZ, rel=1e-3)
    assert clock.deriv()(0.25) == pytest.approx(carrier.deriv()(0.25) / CARRIER_HZ, rel=0.01)
    assert np.abs(carrier(times_s) - (upper + lower) / 4 / np.pi).max() < 2e-4


def test_a_ramp_turns_back_after_10_ppm_and_the_clock_counts_its_integral():
    state = bench(drift_ppm_s=5, oscillator_ppm=25)[1].state
    crystal, times_s = state.hardware.crystal, np.linspace(0, 200, 20_001)
    errors = np.array([crystal.error_at(time_s) for time_s in times_s[1:] - 0.005])
    assert np.abs(errors - crystal.error).max() == pytest.approx(10e-6, rel=0.01)
    rates = np.diff(state.samples_at(times_s)) / 0.01 / RATE_HZ
    np.testing.assert_allclose(rates - 1, errors, atol=2e-8)
    np.testing.assert_allclose(state.times_s(state.samples_at(times_s)), times_s, atol=1e-12)


def test_a_streams_walk_is_one_for_both_receivers_and_has_its_linewidth():
    _, radar, sender, receiver = bench(linewidth_hz=5)
    sender.play(tone(200e3, 5))
    phases = [phase_of(radio, 200e3, 1_000_000, True, 50) for radio in (radar, receiver)]
    lag = round((radar.heard_at_s - receiver.heard_at_s) * RATE_HZ / 50)
    steps = [np.diff(phase[300:-300:20]) for phase in (np.roll(phases[0], lag), phases[1])]
    one_walk = 2 * np.pi * 5 * 1e-3
    np.testing.assert_allclose(np.cov(steps) / one_walk, [[2, 1], [1, 2]], atol=0.25)
    assert np.abs(np.diff(phases[0])).max() < 5 * np.sqrt(2 * one_walk / 20)


def test_a_streams_walk_keeps_its_linewidth_over_long_gaps():
    medium, radar, sender, _ = bench(linewidth_hz=1e-3)
    sender.play(tone(200e3, 5))
    phases = []
    for _ in range(150):
        medium.settle(3)
        radar.start_receiving(100, 1)
        heard = blocks(radar, 1)[0, 0]
        phases.append(np.angle(heard) - 2 * np.pi * 200e3 * radar.heard_at_s)
    variance = np.diff(np.unwrap(phases)).var()
    assert variance == pytest.approx(2 * 2 * np.pi * 1e-3 * 3, rel=0.3)


@pytest.mark.parametrize(
    ("key", "value", "variance"),
    [("channels__jitter_var", 1e-3, 1e-3), ("phase_noise_deg", 2, 2 * np.radians(2) ** 2)],
)
def test_a_stream_has_a_captures_jitter_and_phase_noise(key, value, variance):
    _, radar, sender, _ = bench(**{key: value})
    sender.play(tone(200e3, 5))
    streamed, captured = (phase_of(radar, 200e3, 300_000, way, 1) for way in (True, False))
    assert streamed.var() == pytest.approx(captured.var(), rel=0.05)
    assert streamed.var() == pytest.approx(variance, rel=0.25)
    assert np.abs(np.diff(streamed)).max() < 6 * np.diff(captured).std()


@pytest.mark.parametrize("streamed", [False, True])
def test_a_radios_own_leakage_turns_at_its_lo_drift(streamed):
    _, radar, _, _ = bench(lo_drift_deg_s=3, drift_ppm_s=1, oscillator_ppm=25, leakage_db=-20)
    radar.play(tone(200e3, 5))
    degrees = np.degrees(phase_of(radar, 200e3, 200_000, streamed))
    assert abs(np.polyfit(np.arange(200) * 1e-3, degrees, 1)[0]) == pytest.approx(3, rel=0.01)


def test_ripple_has_its_depth_and_period_and_a_phase_of_its_own_in_each_channel():
    def gains_db(ripple_db):
        _, _, sender, receiver = bench(ripple_db=ripple_db, radio__sample_rate_hz=5e6, comm__rx=16)
        return 20 * np.log10(np.abs(response(sender, receiver)))

    flat = gains_db(0)
    found = (gains_db(2) - flat)[flat.mean(axis=1) > flat.max() - 15]
    angle = 2 * np.pi * 5 * COMB_HZ / 2.5e6
    basis = np.array([np.cos(angle), np.sin(angle)])
    parts = np.linalg.lstsq(basis.T, found.T)[0].T
    np.testing.assert_allclose(parts @ basis, found, atol=0.03)
    # Each RX channel adds its own to the TX channel's, so they lie on a circle around that.
    fit = np.linalg.lstsq(np.c_[2 * parts, np.ones(len(parts))], (parts**2).sum(axis=1))[0]
    assert 2 * np.linalg.norm(fit[:2]) == pytest.approx(2, abs=0.02)
    assert 2 * np.linalg.norm(parts - fit[:2], axis=1) == pytest.approx(2, abs=0.02)


def test_skew_delays_one_channel_against_the_other():
    _, _, sender, receiver = bench(skew_ns=30)
    heard = response(sender, receiver)
    slope = np.polyfit(COMB_HZ, np.unwrap(np.angle(heard[1] / heard[0])), 1)[0]
    assert abs(slope) / 2 / np.pi == pytest.approx(30e-9, rel=0.01)


@pytest.mark.parametrize(("side", "corners"), [("tx", (1.6, 5)), ("rx", (1.4, 2.5))])
@pytest.mark.parametrize("model", ["generic", "pluto-2r2t"])
def test_an_ad9361_has_its_analogue_filters_at_the_bandwidth_that_was_set(model, side, corners):
    _, _, sender, receiver = bench(radio__model=model)
    wide = response(sender, receiver)[0]
    (sender if side == "tx" else receiver).set_bandwidth(side, 0, 400e3)
    found = response(sender, receiver)[0] / wide

    def analogue(bandwidth_hz):
        stages = (
            signal.butter(order, corner * bandwidth_hz / 2, analog=True)
            for order, corner in zip((3, 1), corners, strict=True)
        )
        return np.prod([signal.freqs(*stage, COMB_HZ)[1] for stage in stages], axis=0)

    rest = found * (1 if model == "generic" else analogue(18e6) / analogue(400e3))
    np.testing.assert_allclose(np.abs(rest), 1, atol=0.01)
    np.testing.assert_allclose(rest[2:] * rest[:-2] / rest[1:-1] ** 2, 1, atol=0.02)


@pytest.mark.parametrize("node", ["radar", "comm_tx"])
def test_compression_has_its_level_at_the_pilots_power_and_grows_as_its_square(node):
    loud = {"radio__sync": "shared", "comm__noise_var": 1e-9, "channels__g1_var": 0.001}
    loud["rx_gain_db"] = 12
    medium, _, _, receiver = bench(compression_dbc=-40, **loud)
    clean, _, _, reference = bench(**loud)
    scenario = load("paper-a", {"radar.tx": 2, "comm.tx": 2})
    power = units.pilot_power(scenario, node) / 2 / units.dac_full_scale(scenario, node) ** 2
    sent = gaussian(np.random.default_rng(0), (2, 100_000), power)
    for share_db, expected_db in ((0, -40), (-3, -46)):
        heard = []
        for air, radio in ((medium, receiver), (clean, reference)):
            air.radios[node].play(sent * 10 ** (share_db / 20))
            heard.append(volts(radio.capture(100_000)).ravel())
        gain = np.vdot(heard[1], heard[0]) / np.vdot(heard[1], heard[1])
        assert db(heard[0] - gain * heard[1], heard[0]) == pytest.approx(expected_db, abs=0.7)
        assert gain == pytest.approx(1, abs=0.001 if share_db == 0 else 0.01)


@pytest.mark.parametrize("streamed", [False, True])
def test_each_target_has_its_own_doppler_shift_and_leakage_has_none(streamed):
    targets = [{"angle_deg": 30, "speed_m_s": 20}, {"angle_deg": -10, "speed_m_s": -3}]
    _, radar, _, _ = bench(targets=targets, leakage_db=-40, rx_gain_db=36)
    radar.play(tone(200e3, 5))
    if streamed:
        radar.start_receiving(10_000, 4)
    heard = baseband(blocks(radar, 10) if streamed else volts(radar.capture(100_000)), 200e3)
    shifts_hz = np.array([0, 20, -3]) * 2 * CARRIER_HZ / 299_792_458
    lines = np.exp(2j * np.pi * np.outer(np.arange(100_000) / RATE_HZ, shifts_hz))
    parts = np.linalg.lstsq(lines, heard.T)[0]
    assert db(heard.T - lines @ parts, heard) < -55
    sines = np.angle(parts[1:, 1] / parts[1:, 0]) / np.pi
    assert np.degrees(np.arcsin(sines)) == pytest.approx([30, -10], abs=0.05)


def test_radios_at_different_sample_rates_hear_each_other():
    _, radar, sender, _ = bench(radio__model="pluto-2r2t")
    sender.set_sample_rate(4e6)
    sender.play(tone(50e3, 20))
    steady = baseband(volts(radar.capture(40_000)), 200e3)
    assert db(steady - steady.mean(axis=1, keepdims=True), steady) < -55


def test_a_streams_noise_is_white_and_gaussian_at_a_captures_level():
    radar = bench(rx_gain_db=70)[1]
    radar.start_receiving(20_000, 4)
    streamed, captured = blocks(radar, 5), volts(radar.capture(100_000))
    assert stats.ks_2samp(streamed.view(float).ravel(), captured.view(float).ravel()).pvalue > 0.01
    spectra = np.fft.fft(streamed)
    alike = np.fft.ifft([spectra[0] * spectra[k].conj() for k in (0, 1)])
    assert np.abs(alike).ravel()[1:].max() < 0.015 * abs(alike[0, 0])


def test_a_radar_hears_its_own_buffer_alike_as_cycles_and_in_frames(monkeypatch):
    def heard():
        room = {
            "clutter_db": -20,
            "channels__coherence_time_s": 2,
            "channels__delay_spread_ns": 300,
        }
        radar = bench(drift_ppm_s=1, oscillator_ppm=25, delay_samples=6, rx_gain_db=20, **room)[1]
        radar.play(gaussian(np.random.default_rng(0), (2, 180), 0.05))
        radar.start_receiving(46_800, 4)
        return blocks(radar, 2)

    cycles = heard()
    monkeypatch.setattr(Cycles, "pay", lambda period, *_: period == 1)
    assert -120 < db(heard() - cycles, cycles) < -60

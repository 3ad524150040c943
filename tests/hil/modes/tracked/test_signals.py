"""The streams' signal processing, against signals that are built here from their definitions."""

import numpy as np
import pytest

from hil._dsp.estimation import Estimates, mismatch
from hil._dsp.pulse import RATE, Stream, Wideband, band, raised_cosine, unwrapped
from hil._modes.tracked.dsp import equaliser
from hil._modes.tracked.dsp.canceller import RadarCanceller
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.frame_sync import ExpectedFrame, FrameFollower
from hil._modes.tracked.dsp.pilots import find_pilots, fit_pilots
from hil._modes.tracked.dsp.precompensation import Correction, Precompensation, SyncMeasurement
from hil._modes.tracked.dsp.pulses import OwnPulses, PulseTrain, pulse_shapes
from hil._modes.tracked.dsp.shaping import Shaper
from hil._modes.tracked.findings import WALKER_SHARE
from hil._modes.tracked.layout import Layout
from sim_backend._draws import gaussian
from solver import random_waveforms

LAYOUT = Layout.of(32, 2, 5, 200e3)
CARRIER = 2.45e9 / 200e3
WHITE = np.tile(np.eye(2, dtype=complex), (32, 1, 1))


def db(ratio):
    return 10 * np.log10(ratio)


def power(values):
    return np.mean(np.abs(values) ** 2)


def root_cosine(time):
    """The textbook's formula in time. Callers stay off its removable poles."""
    top = np.sin(0.65 * np.pi * time) + 1.4 * time * np.cos(1.35 * np.pi * time)
    return top / (np.pi * time * (1 - (1.4 * time) ** 2))


def shaped(train, times, pulse=root_cosine):
    """(antennas, times) of symbols at whole times."""
    near = np.floor(times).astype(int)[:, None] + np.arange(-40, 41)
    inside = (near >= 0) & (near < train.shape[1])
    return (train[:, near % train.shape[1]] * inside * pulse(times[:, None] - near)).sum(axis=2)


def as_train(blocks):
    return np.hstack(list(np.pad(blocks, ((0, 0), (0, 0), (0, 4)))))


def test_the_raised_cosine_is_the_transform_of_the_band_squared():
    bins, response = band(512)
    times = np.array([0, 0.3, 1, 1 / 0.7, 2.5])
    wanted = np.cos(2 * np.pi / 512 * np.outer(times, bins)) @ response**2 / 512
    assert raised_cosine(times) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("spacing", [1, 1.00005, 0.9999])
def test_a_run_of_points_is_what_single_ones_are(spacing):
    stream = Wideband(gaussian(np.random.default_rng(0), (2, 30000)), 4).filtered()
    each = stream.at(9.13 + spacing / RATE * np.arange(29000))
    assert power(stream.along(9.13, spacing, 29000) - each) < 1e-6 * power(each)


@pytest.mark.parametrize("seed", range(20))
def test_runs_of_symbols_are_what_single_ones_are_across_the_ends_too(seed):
    rng = np.random.default_rng(seed)
    length, count = rng.integers(1, 400), rng.integers(1, 60)
    stream = Stream(gaussian(rng, (rng.integers(1, 4), length)))
    starts = np.append(rng.uniform(-length / 2, length / 2, 9), [0, length / RATE - count - 1])
    each = stream.at(np.add.outer(starts, np.arange(count)))
    np.testing.assert_allclose(stream.symbols(starts, count), each, atol=1e-5)
    np.testing.assert_allclose(stream.symbols(starts[0], count), each[:, 0], atol=1e-5)
    points = stream.at(starts[0] + np.arange(count) / RATE)
    np.testing.assert_allclose(stream.along(starts[0], 1.0, count), points, atol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 300])
def test_phases_unwrap_as_numpys_do(count):
    radians = np.random.default_rng(count).uniform(-30, 30, count)
    np.testing.assert_allclose(unwrapped(radians), np.unwrap(radians), atol=1e-9)


def test_pilots_and_data_have_the_covariance_of_the_design():
    rng = np.random.default_rng(1)
    roots = gaussian(rng, (3, 24, 24))
    wanted = (roots @ roots.conj().mT)[1]
    for draw in (LAYOUT.pilot_blocks, lambda frame, r: LAYOUT.test_blocks(frame, r, 7)):
        blocks = np.vstack([draw(frame, roots) for frame in range(8000 // len(draw(0, roots)))])
        segment = blocks.mT[:, 12:24].reshape(len(blocks), -1)
        assert db(power(segment.T @ segment.conj() / len(blocks) - wanted) / power(wanted)) < -25


def test_frames_join_into_the_resampled_and_turned_signal_without_a_seam():
    rng, layout = np.random.default_rng(2), Layout(32, 2, 40, 5, 200e3)
    blocks, shaper = gaussian(rng, (4, 40, 2, 32)), Shaper(layout)
    stretch, first = 1 + 0.4 / (CARRIER + 1), shaper.first + 0.123
    middles = first + stretch * layout.length * (np.arange(4) + 0.5)
    parts = [
        samples
        for frame, middle in zip(blocks, middles, strict=True)
        for samples in shaper.add(frame, Correction(middle, 0.4, 0.0, stretch))
    ]
    sent = np.hstack(parts)
    times = np.arange(sent.shape[1]) / 5
    wanted = shaped(as_train(np.vstack(blocks)), (times - first) / stretch)
    assert len(parts) == 4
    assert db(mismatch(sent, wanted * np.exp(2j * np.pi * (1 - 0.4 / stretch) * times))) < -55


@pytest.mark.parametrize("ppm_s", [0.0, 0.08, -2.0])
def test_steering_follows_a_ramping_crystal_through_late_and_faulty_feedback(ppm_s):
    rng, length = np.random.default_rng(3), LAYOUT.length
    precompensation, fixes, errors = (
        Precompensation(LAYOUT, CARRIER, 30e-6 * CARRIER + 1e-3),
        [],
        [],
    )
    precompensation.restart(100.0)
    for frame in range(60):
        if frame >= 8:
            precompensation.correct(fixes[frame - 8])
        correction = precompensation.correction(frame, frame >= 16)
        time_s = (frame + 0.5) * LAYOUT.frame_s
        due = 111.7 + (frame + 0.5) * length * (1 + 30e-6 + 1e-6 * ppm_s * time_s / 2)
        late, offset = correction.middle - due, (30 + ppm_s * time_s) * 1e-6 * (CARRIER + 1)
        errors.append((late, (offset - correction.offset) * 200e3))
        slip = (frame % 9 == 4) / (20 * LAYOUT.period)
        noise = rng.normal(0, (0.003, 0.5 / 200e3))
        fixes.append(
            SyncMeasurement(frame, late + noise[0], offset - correction.offset + noise[1] + slip)
        )
    worst_late, worst_hz = np.abs(errors[16:]).max(axis=0)
    assert worst_late < 0.005
    assert worst_hz < 3
    assert precompensation.drift_ppm_s == pytest.approx(ppm_s, abs=0.002)


def pilots_through(rng, channel, frame=0, late=0.0, offset=0.0, slopes=0.0, noise_var=1e-3):
    """A stream in which the pilots lie one period apart, each with a phase of its own."""
    sent = LAYOUT.pilot_blocks(frame, WHITE)
    train = np.pad(as_train(sent), ((0, 0), (36, 36)))
    times = np.arange(train.shape[1] * RATE) / RATE
    clean, later = (shaped(train, times - late - d, raised_cosine) for d in (0, 1e-3))
    points = channel @ clean + (slopes * np.ones((2, 2))) @ (later - clean) / 1e-3
    points *= np.exp(2j * np.pi * offset * times)
    noise = shaped(gaussian(rng, train.shape, noise_var), times + 1e-7)
    return Stream(points + noise), 36.0 * np.arange(1, len(sent) + 1), sent


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_finds_the_delay_the_offset_and_the_noise(seed):
    rng = np.random.default_rng(seed)
    channel, late, offset = gaussian(rng, (2, 2)), rng.uniform(-0.4, 0.4), rng.uniform(-0.03, 0.03)
    stream, starts, sent = pilots_through(rng, channel, 0, late, offset)
    stale = channel + gaussian(rng, (2, 2), 0.03)
    fit = fit_pilots(stream, starts, sent, stale, 0.0, None)
    assert fit.timing == pytest.approx(late, abs=0.005)
    assert fit.offset == pytest.approx(offset, abs=1e-5)
    assert fit.noise_var < 2e-3
    assert db(mismatch(fit.cross @ np.linalg.inv(fit.gram), channel)) < -35
    assert fit_pilots(stream, starts, LAYOUT.pilot_blocks(1, WHITE), stale, 0.0, None) is None
    few = fit_pilots(stream, starts[:2], sent[:2], stale, 0.0, None)
    np.testing.assert_array_equal(few.change(starts), np.zeros((len(starts), 2, 2)))


@pytest.mark.parametrize("whole", [3, 8, 12])
def test_a_frame_that_an_underflow_cut_short_is_not_taken_for_a_fade(whole):
    rng = np.random.default_rng(whole)
    channel = gaussian(rng, (2, 2))
    stream, starts, sent = pilots_through(rng, channel)
    after = stream.points[:, round(RATE * (starts[whole] - 2)) :]
    after[:] = gaussian(rng, after.shape, 1e-3)
    assert fit_pilots(stream, starts, sent, channel, 0.0, None, True) is None


def test_pilots_name_their_frame_and_noise_names_none():
    rng = np.random.default_rng(5)
    channel = gaussian(rng, (2, 2))
    expected = channel @ np.vstack([LAYOUT.pilot_blocks(frame, WHITE) for frame in range(6)])

    def found(stream, starts):
        clean, delays = np.ones(len(starts), bool), np.arange(-4, 4, 0.5)
        numbers = np.arange(len(expected))
        return find_pilots(stream, starts, clean, expected, numbers, delays, np.zeros(1))

    stream, starts, _ = pilots_through(rng, channel, 4, 2.5, noise_var=4.0)
    assert found(stream, starts) == (4 * 13, 2.5, 0)
    assert not any(found(*pilots_through(rng, channel, frame)[:2]) for frame in (7, 8, 9))


def followed_errors(rng):
    """Half a second ahead: the error, that of a stale estimate, and stated over true figures."""
    start, rate, bend = (gaussian(rng, (2, 2), var) for var in (1, 0.015, 3 * 0.015**2))
    slopes = gaussian(rng, (2, 2), 0.04**2)

    def truth(time_s):
        return start + rate * time_s + bend * time_s**2 / 2

    followed, errors, stated = FollowedChannel(start, 1e-4), [], []
    for frame in range(40):
        time_s = frame * LAYOUT.frame_s
        turned = np.exp(2j * np.pi * rng.random())
        heard = pilots_through(rng, turned * truth(time_s), frame, slopes=turned * slopes)
        followed.take(fit_pilots(*heard, followed.latest, 0.0, None), time_s)
        prediction = followed.prediction(time_s + 0.5)
        errors.append(mismatch(prediction.matrix, truth(time_s + 0.5)))
        stated.append(prediction.error_var / power(start))
    error, spread = np.mean(errors[25:]), prediction.spread * power(start) / power(slopes)
    return error, mismatch(start, truth(0.5)), np.mean(stated[25:]) / error, spread


def test_a_followed_channel_is_predicted_and_its_error_and_spread_are_as_stated():
    draws = [followed_errors(np.random.default_rng(seed)) for seed in range(5)]
    error, stale, stated, spread = db(np.median(draws, axis=0))
    assert error < stale - 8
    assert abs(stated) < 4
    assert abs(spread) < 2


@pytest.mark.parametrize("doppler_hz", [4.0, 13.0])
def test_a_walkers_path_is_averaged_out_and_its_share_is_the_allowance(doppler_hz):
    rng = np.random.default_rng(7)
    still, path = gaussian(rng, (2, 2)), np.outer(*np.exp(2j * np.pi * rng.random((2, 2))))
    path *= np.sqrt(0.01 * power(still))
    followed, errors, stated = FollowedChannel(still + path, 1e-4), [], []
    for frame in range(80):
        time_s = frame * LAYOUT.frame_s
        now = still + path * np.exp(2j * np.pi * (doppler_hz + 0.5 * time_s) * time_s)
        followed.take(
            fit_pilots(*pilots_through(rng, now, frame), followed.latest, 0, None), time_s
        )
        prediction = followed.prediction(time_s + 0.7)
        errors.append(mismatch(prediction.matrix, still))
        stated.append(prediction.scatter)
    assert db(np.mean(errors[40:])) < -28
    assert db(np.mean(stated[40:])) == pytest.approx(-20, abs=2)


def test_noisy_pilots_of_a_still_channel_do_not_pass_for_a_walker():
    rng = np.random.default_rng(11)
    still = gaussian(rng, (2, 2))
    followed, stated = FollowedChannel(still, 1e-4), []
    for frame in range(30):
        heard = pilots_through(rng, still, frame, noise_var=power(still) / 4)
        followed.take(fit_pilots(*heard, followed.latest, 0, None), frame * LAYOUT.frame_s)
        stated.append(followed.prediction(frame * LAYOUT.frame_s + 0.7).scatter)
    assert np.mean(stated) < WALKER_SHARE


def test_a_channel_that_changes_within_a_frame_is_followed_and_a_still_one_costs_nothing():
    rng = np.random.default_rng(8)
    still, path = gaussian(rng, (2, 2)), 0.2 * gaussian(rng, (2, 2))
    stream, starts, sent = pilots_through(rng, still, 0)
    steady = fit_pilots(stream, starts, sent, still, 0.0, None)
    assert steady.terms < 4 + 3
    # These pilots lie 20 times closer than in a frame, so this is a path of 12 Hz.
    rotation = np.exp(2j * np.pi * 240 * np.arange(stream.points.shape[1]) / 4 / 200e3)
    points = stream.points + rotation * pilots_through(rng, path, 0)[0].points
    moving = fit_pilots(Stream(points.astype(np.complex64)), starts, sent, still, 0.0, None)
    assert 0 < moving.noise_var - steady.noise_var < 0.1 * moving.varying / sent.size


def radar_stream(rng, layout, blocks, offset=0.0):
    """A periodic pulse through two taps and a cubic, 40 dB over the noise in its band."""
    pulse = 400 * random_waveforms(2, 32, rng)
    fine = np.arange(36 * 200) / 200
    period = shaped(np.tile(as_train(pulse[None]), 5), fine + 72 + 1e-7)
    period = period - 3e-6 * period * np.abs(period) ** 2
    period = gaussian(rng, (2, 2)) @ period + 0.2 * gaussian(rng, (2, 2)) @ np.roll(period, 12, 1)
    times = np.arange(blocks * layout.samples) / 5
    own = times * (1 + offset / (CARRIER + 1)) - 7.26
    samples = np.array([np.interp(own, fine, row, period=36) for row in period])
    samples = samples * np.exp(2j * np.pi * (1 + offset) * (times - 7.26))
    return pulse, samples + gaussian(rng, samples.shape, 5.0)


def test_comm_rx_cancels_a_distorted_radar_to_the_noise_before_and_after_a_gap():
    rng, layout = np.random.default_rng(7), Layout(32, 2, 100, 5, 200e3)
    pulse, samples = radar_stream(rng, layout, 8, offset=0.3)
    blocks = np.hsplit(samples, 8)
    blocks = blocks[:4] + np.hsplit(np.hstack(blocks[4:])[:, 777:][:, : 3 * layout.samples], 3)
    follower = RadarCanceller(layout, pulse, np.eye(2), CARRIER, 0.3 + 0.02)
    heard = [follower.take(block.astype(np.complex64)) for block in blocks]
    assert [each.gap for each in heard] == [True, False, False, False, True, False, False]
    for each in heard:
        assert db(power(each.points)) > 35
        assert power(each.residual) == pytest.approx(1, rel=0.15)


def test_the_radar_keeps_its_phase_across_a_gap_and_marks_a_wide_burst():
    rng, layout = np.random.default_rng(8), Layout(32, 2, 100, 5, 200e3)
    pulse, samples = radar_stream(rng, layout, 3)
    samples[:, 9000:9400] += gaussian(rng, (2, 400), 5 * 300)
    follower, size = OwnPulses(layout, pulse, 0.3), layout.samples
    first, second = (follower.take(samples[:, k : k + size]) for k in (0, size + 1234))
    assert second.gap
    assert power(first.points[:, 3] - second.points[:, 3]) == pytest.approx(2, rel=0.3)
    met = first.sample + 180 * np.flatnonzero(first.flagged)
    assert (met.min() <= 9000, met.max() + 180 >= 9400, len(met) <= 4) == (True, True, True)
    assert not second.flagged.any()
    assert pulse_shapes(pulse, 36)[:, : 32 * RATE : RATE] == pytest.approx(pulse, abs=1e-6)


def test_modes_carry_the_capacity_and_the_equaliser_states_its_noise():
    rng = np.random.default_rng(9)
    H, G1, radar = gaussian(rng, (2, 2)), gaussian(rng, (2, 2)), gaussian(rng, (2, 32), 100)
    errors = dict.fromkeys(("h_error_var", "g1_error_var", "g2_error_var", "radar_noise_var"), 0)
    estimates = Estimates(H=H, G1=G1, G2=G1, noise_var=0.1, jitter_var=1e-3, **errors)
    roots = gaussian(rng, (32, 2, 2))
    precoder, snr = equaliser.modes(estimates, radar, roots)
    leak = (G1 @ radar).T[:, :, None]
    noise = 0.1 * np.eye(2) + 1e-3 * leak @ leak.conj().mT
    total = noise + H @ roots @ (H @ roots).conj().mT
    assert np.log1p(snr).sum() == pytest.approx(
        (np.linalg.slogdet(total)[1] - np.linalg.slogdet(noise)[1]).sum()
    )

    symbols = gaussian(rng, (3000, 64))
    residual = 1j * rng.normal(0, 1e-3**0.5, (3000, 1, 32)) * (G1 @ radar)
    residual += gaussian(rng, residual.shape, 0.1)
    received = H @ LAYOUT.precoded(precoder, symbols) + residual
    equalised, noise_var = equaliser.equalised(received, estimates, radar, precoder)
    assert np.mean(np.abs(equalised - symbols) ** 2, axis=0) == pytest.approx(noise_var, rel=0.12)
    assert noise_var == pytest.approx(1 / snr, rel=1e-3)
    assert equaliser.disturbance(residual, G1 @ radar) == pytest.approx((0.1, 1e-3), rel=0.03)


@pytest.mark.parametrize("tone", [0.0, 1.0])
def test_neither_a_moving_echo_nor_a_tone_beside_it_blurs_the_pilots(tone):
    rng, count = np.random.default_rng(10), LAYOUT.pulses + 4
    channel, shapes = gaussian(rng, (2, 2)), pulse_shapes(6 * random_waveforms(2, 32, rng), 36)
    blocks = np.zeros((count, 2, 32), complex)
    blocks[2 + LAYOUT.pilots] = channel @ LAYOUT.pilot_blocks(0, WHITE)
    points = pulse_shapes(as_train(blocks), 36 * count)
    points += gaussian(rng, points.shape, 1e-3) + tone * np.exp(0.31j * np.arange(points.shape[1]))
    echo = (gaussian(rng, (2, 2)) @ shapes)[:, None] * np.exp(0.02j * np.arange(count))[:, None]
    points = (points.reshape(echo.shape) + echo).astype(np.complex64)
    frames = FrameFollower(LAYOUT, FollowedChannel(channel, 1e-3), 0.0, True, Stream(shapes))
    frames.announce(0, ExpectedFrame(True, WHITE))
    (arrival,) = frames.take(PulseTrain(points, points, np.zeros(count, bool), 0.0, True))
    assert arrival.fit.noise_var < 2e-3 + 0.02 * tone
    assert abs(arrival.timing) < 0.01

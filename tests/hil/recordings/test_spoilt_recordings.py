"""Whatever spoils a recording, the estimate is right, or says that it is not, and why."""

import json
import re

import numpy as np
import pytest
from scipy.signal import resample_poly

from hil._dsp.estimation import mismatch
from hil._errors import BadInput
from hil._formats.iq import write_iq
from hil._jobs.offline import estimate_offline, pilot_samples
from hil._scenario.load import load
from sim_backend._draws import gaussian

SCENARIO = load("pluto-2x2", {"radio.carrier_hz": 433e6})
RATE = SCENARIO.radio.sample_rate_hz
H = np.array([[1.5 - 1j, 0.7j], [-0.9 + 0.4j, 1.2 + 1.1j]])
PILOTS = pilot_samples(SCENARIO, "H")
FRAME = PILOTS.shape[1]
PLAYED = np.tile(PILOTS, 5)[:, 3000:]
TIME = np.arange(PLAYED.shape[1])
RMS = np.sqrt(2 * np.mean(np.abs(H @ PLAYED) ** 2))


def noisy(samples, db=40, seed=0):
    return samples + gaussian(np.random.default_rng(seed), samples.shape, RMS**2 * 10 ** (-db / 10))


HEARD = noisy(H @ PLAYED)


def estimate(*paths, datatype=None):
    """The true and the stated error, as shares of the channel's power, and the warnings."""
    found, warnings = estimate_offline(SCENARIO, {"H": paths}, datatype)
    stated = found["h_error_var"] / np.mean(np.abs(H) ** 2)
    return mismatch(found["H"], H), stated, " ".join(warnings)


@pytest.fixture
def saved(tmp_path):
    def save(samples, name="rx.cf32", rate=RATE, carrier=433e6):
        write_iq(tmp_path / name, samples, rate, carrier)
        return tmp_path / name

    return save


def clipped(samples, level):
    return samples.real.clip(-level, level) + 1j * samples.imag.clip(-level, level)


def second(change):
    return np.array([HEARD[0], change(HEARD[1])])


def with_bursts(samples, starts, length=1000):
    hit = samples.copy()
    for start in starts:
        hit[:, start : start + length] += (
            10 * RMS * gaussian(np.random.default_rng(start), [length])
        )
    return hit


@pytest.mark.slow
def test_a_sound_recording_has_no_warning_and_the_error_of_theory(saved):
    results = [estimate(saved(noisy(H @ PLAYED, 5, seed))) for seed in range(12)]
    true, stated, warnings = zip(*results, strict=True)
    # Noise over oversampling, shared among 4 frames of 1024 pilots from each antenna.
    entry_power = np.mean(np.abs(H) ** 2) * np.sum(np.abs(PILOTS[0]) ** 2) / 5 / 1152
    theory = RMS**2 * 10**-0.5 / 5 / (4 * 1024) / entry_power
    assert not any(warnings)
    assert np.mean(stated) == pytest.approx(theory, rel=0.1)
    assert np.mean(true) == pytest.approx(theory * 7 / 8, rel=0.4)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda: clipped(HEARD, 0.2 * RMS), "clipped on antenna 1, 2"),
        (lambda: second(lambda y: clipped(y, RMS)), "clipped on antenna 2"),
        (lambda: HEARD / np.sqrt(1 + 0.1 * np.abs(HEARD / RMS) ** 2), "compressed"),
        (lambda: HEARD / np.sqrt(1 + 0.003 * np.abs(HEARD / RMS) ** 2), "^$"),
        (lambda: noisy(H @ (PLAYED * (1 - 5 * np.abs(PLAYED) ** 2))), "compressed"),
        (lambda: second(np.conj), "swapped on antenna 2 alone"),
        (lambda: second(np.real), "out of balance on antenna 2"),
        (lambda: second(lambda y: np.roll(y, 1)), "skewed in time by about 1 "),
        (lambda: second(lambda y: y * np.exp(3e-5j * (TIME - 2.5 * FRAME))), "from frame to frame"),
        (lambda: HEARD + 0.2 * np.roll(HEARD, 7, axis=1), "echoes"),
        (lambda: noisy(H @ PILOTS * np.where(TIME[:FRAME] < 3000, 1, 0.8)), "within a frame"),
    ],
)
def test_the_stated_error_covers_what_does_not_average_out(spoil, cause, saved):
    true, stated, warnings = estimate(saved(spoil()))
    assert 1e-6 < true < 1.5 * stated
    assert re.search(cause, warnings)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda y: 0 * y, "antenna 2 does not hold the pilots"),
        (lambda y: noisy(0 * y), "antenna 2 does not hold the pilots"),
        (lambda y: np.roll(y, 777), "antenna . does not hold the pilots"),
        (lambda y: y / 50, "antenna 2 is more than 25 dB weaker"),
        (lambda y: HEARD[0], "a copy of the other"),
    ],
)
def test_an_antenna_that_is_lost_is_named(change, cause, saved):
    assert re.search(cause, estimate(saved(second(change)))[2])


@pytest.mark.parametrize(
    ("spoil", "remark"),
    [
        (lambda: with_bursts(HEARD, [0, FRAME]), "3 of 4 frames"),
        (lambda: with_bursts(noisy(H @ PILOTS), [2000]), r"2\d% of the pilots"),
        (
            lambda: with_bursts(
                noisy(np.pad(H @ PILOTS, ((0, 0), (10**5, 0)))), range(0, 90_000, 9000), 5000
            ),
            "^$",
        ),
        (lambda: np.delete(HEARD, np.s_[FRAME : FRAME + 363], axis=1), "3 of 4 frames"),
        (lambda: HEARD * np.where(TIME < 1.5 * FRAME, 0.5, 1), "another gain"),
        (lambda: HEARD + 5 * RMS, "^$"),
        (lambda: 1j * HEARD.conj() + 0.01 * HEARD, "I and Q are swapped"),
        (lambda: HEARD * np.exp(-2j * np.pi * 0.3 * TIME), "-750 kHz apart"),
        (lambda: resample_poly(HEARD, 24, 25, axis=1), r"sample rate of 2\.4 MS/s"),
        (lambda: resample_poly(HEARD, 1001, 1000, axis=1), r"sample rate of 2\.50\d MS/s"),
    ],
)
def test_what_can_be_undone_gives_the_channel(spoil, remark, saved):
    true, _, warnings = estimate(saved(spoil()))
    assert true < 1e-5
    assert re.search(remark, warnings)


def test_a_burst_that_fills_the_only_silence_is_not_taken_for_noise(saved):
    once = noisy(H @ PILOTS)
    clean, hit = estimate(saved(once)), estimate(saved(with_bursts(once, [6150], 4700)))
    assert hit[1] == pytest.approx(clean[1], rel=0.3)


def test_a_long_clean_loop_has_no_frame_set_aside(tmp_path):
    scenario = load("pluto-1x1", {"radio.carrier_hz": 433e6})
    write_iq(tmp_path / "rx.cs16", noisy(np.tile(pilot_samples(scenario, "H"), 40)), RATE, 433e6)
    assert estimate_offline(scenario, {"H": tmp_path / "rx.cs16"})[1] == []


def test_a_stated_rate_and_tuning_are_used(saved):
    wide = resample_poly(HEARD, 16, 5, axis=1)
    wide *= np.exp(2j * np.pi * 2 / 8 * np.arange(wide.shape[1]))
    true, _, warnings = estimate(saved(wide, "rx.sigmf", 8e6, 431e6))
    assert (true < 1e-5, warnings) == (True, "")
    assert "recorded at 915 MHz" in estimate(saved(HEARD, "rx.sigmf", RATE, 915e6))[2]


@pytest.mark.parametrize(
    ("suffix", "datatype"), [("cs16", "ci16_le"), ("cs8", "ci8"), ("cu8", "cu8")]
)
def test_one_integer_file_for_each_antenna_gives_the_channel(suffix, datatype, saved):
    named = [saved(row[: len(row) - k], f"rx{k}.{suffix}") for k, row in enumerate(HEARD)]
    assert estimate(*named)[::2] == (pytest.approx(0, abs=1e-5), "")
    plain = [path.rename(path.with_suffix(".dat")) for path in named]
    assert estimate(*plain, datatype=datatype)[::2] == (pytest.approx(0, abs=1e-5), "")
    true, _, warnings = estimate(*plain)
    assert true < 1e-5
    assert f"read as {datatype}" in warnings


@pytest.mark.slow
def test_rtl_sdrs_file_with_no_type_and_its_own_rate_gives_the_channel(saved):
    path = saved(resample_poly(HEARD, 24, 25, axis=1), "rx.cu8")
    true, _, warnings = estimate(path.rename(path.with_suffix(".bin")))
    assert true < 1e-5
    assert re.search(r"read as cu8.*2\.4 MS/s", warnings)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["cf32", "cs16", "cs8"])
def test_one_antennas_file_of_no_stated_type_never_passes_for_two(suffix, saved):
    path = saved(HEARD[0], f"rx.{suffix}")
    with pytest.raises(BadInput, match="read as 1 interleaved channel"):
        estimate(path.rename(path.with_suffix(".dat")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("samples", "name", "rate", "datatype", "cause"),
    [
        (HEARD[0], "rx.cf32", RATE, None, "read as 1 interleaved channel"),
        (HEARD[0], "rx.wav", RATE, None, r"1 channel\(s\), expected 2"),
        (
            HEARD,
            "rx.wav",
            2.4e6,
            None,
            r"states a sample rate of 2\.4 MS/s, but the pilots fit 2\.5",
        ),
        (HEARD, "rx.cs8", RATE, "cu8", "with --datatype ci8"),
        (HEARD, "rx.cf32", RATE, "ci16_le", "with --datatype cf32_le"),
        (HEARD, "rx.cf32", RATE, "short", "not a SigMF datatype"),
        (0 * HEARD, "rx.cf32", RATE, None, "nothing was recorded"),
    ],
)
def test_what_cannot_be_undone_is_named(samples, name, rate, datatype, cause, saved):
    with pytest.raises(BadInput, match=cause):
        estimate(saved(samples, name, rate), datatype=datatype)


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("rx_2_5Msps.cf32", "^$"),
        ("rx_2p5msps.cf32", "^$"),
        ("rx_4sps.cf32", "rate in its name is passed over"),
        ("was_10Msps.cf32", "rate in its name is passed over"),
        ("rx.c16", "read as cf32_le"),
        ("rx.h5", "taken as cf32_le"),
    ],
)
def test_no_name_keeps_a_sound_recording_from_being_read(name, remark, saved):
    path = saved(HEARD[:, : 2 * FRAME])
    path.with_name(name).with_suffix(".sigmf-meta").write_text("{")
    true, _, warnings = estimate(path.rename(path.with_name(name)))
    assert true < 1e-5
    assert re.search(remark, warnings)


def test_a_serial_number_before_a_rate_is_no_part_of_it(saved):
    twice = resample_poly(HEARD[:, : 2 * FRAME], 2, 1, axis=1)
    assert estimate(saved(twice, "take_2_5Msps.cf32"))[::2] == (pytest.approx(0, abs=1e-5), "")


@pytest.mark.parametrize("elsewhere", [0, 3])
def test_of_a_retuned_recording_the_stretch_with_the_pilots_nearest_the_carrier_counts(
    elsewhere, saved
):
    other = noisy(elsewhere * H.T @ PLAYED)
    path = saved(np.hstack([other, HEARD] if elsewhere else [HEARD, other]), "rx.sigmf-meta")
    captures = [
        {"core:sample_start": 0, "core:frequency": 915e6},
        {"core:sample_start": len(TIME), "core:frequency": 433e6},
    ]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"captures": captures}))
    true, _, warnings = estimate(path)
    assert true < 1e-5
    assert f"those at {433 if elsewhere else 915} MHz are used" in warnings


def test_one_antenna_after_the_other_is_read_and_half_of_one_antenna_is_not(saved):
    true, _, warnings = estimate(saved(HEARD.ravel()))
    assert true < 1e-5
    assert "one antenna after the other" in warnings
    with pytest.raises(BadInput, match="read as 1 interleaved channel"):
        estimate(saved(HEARD[0, : 4 * FRAME]))

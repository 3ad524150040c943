"""Crystals far apart, LO leakage, IQ images and stock Plutos."""

import re
from functools import partial

import numpy as np
import pytest

import solver
from hil._dsp.estimation import LinkEstimate, Tone
from hil._dsp.pulse import root_raised_cosine
from hil._jobs import run
from hil._jobs.estimate import estimate
from hil._jobs.replay import replay
from hil._loop.findings import warn_of_sounding
from hil._loop.testbed import draw_radar
from hil._loop.tuning import Tuner
from hil._loop.watcher import Warnings, Watcher
from hil._nodes.sampler import Sampler
from hil._records.run_reader import RunReader
from hil._scenario.load import load
from hil._simulation.build import build_medium
from sim_backend._draws import gaussian
from tests.hil.loop.runs import db, outcome_of

QUICK = {"burst.passes": 3, "radar.symbols": 16, "fusion.blocks": 1}


def true_ppm(scenario):
    radios = build_medium(scenario, {}).radios
    ppm = {name: 1e6 * radio.state.hardware.clock_error for name, radio in radios.items()}
    return {role: ppm[role] - ppm["radar"] for role in ("comm_tx", "comm_rx")}


@pytest.mark.parametrize(
    ("carrier_hz", "rate_hz", "oversampling", "seed"),
    [
        (6e9, 521e3, 5, 31001),
        (70e6, 2e6, 4, 31006),
        pytest.param(5.8e9, 600e3, 5, 31001, marks=pytest.mark.slow),
        pytest.param(4e9, 521e3, 16, 0, marks=pytest.mark.slow),
    ],
)
def test_crystals_far_apart_are_found_at_any_carrier_and_rate(
    carrier_hz, rate_hz, oversampling, seed
):
    radio = {"carrier_hz": carrier_hz, "sample_rate_hz": rate_hz, "oversampling": oversampling}
    scenario = load("pluto-2x2", {f"radio.{key}": v for key, v in radio.items()}, seed=seed)
    survey = estimate(scenario, 1, None, None, Watcher())
    assert max(map(abs, true_ppm(scenario).values())) > 35
    assert survey.last.offsets_ppm == pytest.approx(true_ppm(scenario), abs=0.02)
    assert max(survey.last.nmse_db.values()) < -35
    assert survey.warnings == []


@pytest.mark.slow
@pytest.mark.iio
def test_the_driver_trims_the_reference_at_the_end_of_the_tuning_range():
    overrides = {"radio.carrier_hz": 6e9, "radio.sample_rate_hz": 1e6}
    scenario = load("pluto-2x2", overrides, backend="iio-sim", seed=31001)
    survey = estimate(scenario, 1, None, None, Watcher())
    assert survey.last.offsets_ppm == pytest.approx(true_ppm(scenario), abs=0.02)


def kept_power(counts, mask, S, symbols=32, over=5):
    """The kept samples' power about the mean of 128 pulses, by other means than the radar's own."""
    samples = counts[..., 0] + 1j * counts[..., 1]
    samples = samples * np.exp(-2j * np.pi * np.arange(samples.shape[1]) / over)
    response = root_raised_cosine(over * np.fft.fftfreq(samples.shape[1]))
    spectrum, period = np.fft.fft(samples) * response, over * (symbols + 4)
    count = (samples.shape[1] // period - 8) // 128 * 128

    def pulses(early):
        delay = np.exp(2j * np.pi * early * np.fft.fftfreq(samples.shape[1]))
        return np.fft.ifft(spectrum * delay)[:, 4 * period :][:, : count * period]

    def at_best_start(early):
        folded = pulses(early).reshape(2, -1, 128, period)
        places = (np.arange(period)[:, None] + over * np.arange(symbols)) % period
        match = (np.abs(folded.mean(axis=(1, 2))[:, places] @ S.conj().T) ** 2).sum(axis=(0, 2))
        return match.max(), folded[..., places[match.argmax()]].var(axis=2, ddof=1).mean(axis=1)

    return max(map(at_best_start, np.arange(8) / 8), key=lambda found: found[0])[1][mask].sum()


@pytest.mark.slow
@pytest.mark.parametrize("retuned", [True, False])
def test_inr_counts_lo_leakage_as_a_recomputation_from_the_recordings_does(
    tmp_path, monkeypatch, retuned
):
    """This seed's crystals put comm TX's LO 0.45 symbol rates above the radar's."""
    if not retuned:
        monkeypatch.setattr(Tuner, "listen", lambda *_, **__: None)
    calm = {"impairments.wifi_duty": 0, "impairments.lo_leakage_dbfs": -35, "burst.seconds": 0.5}
    out = tmp_path / "run"
    scenario = load("pluto-room", calm, seed=31006)
    monkeypatch.setattr(run, "started", partial(run.started, in_process=True))
    row = run.run_into(out, scenario, ["cooperative"])[0].result.methods
    reader, inr_db = RunReader(out), row["cooperative"].inr_db
    mask = reader.get("cycle00000-design-cooperative")["mask"]
    noise, burst = (
        kept_power(reader.capture(f"cycle00000-{name}-radar"), mask, draw_radar(scenario).S)
        for name in ("alone", "burst-cooperative")
    )
    assert db(burst / noise) == pytest.approx(db(1 + 10 ** (inr_db / 10)), abs=0.15)
    assert inr_db < -3 if retuned else inr_db > 3
    again = replay(out, {})[0].result.methods["cooperative"]
    assert again.inr_db == pytest.approx(inr_db, abs=0.01)


@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("cycles_a_pulse", [0.0, 0.01, 0.058, 0.3])
def test_a_tone_counts_whole_also_among_the_echoes(scheme, cycles_a_pulse):
    scenario, rng = load("pluto-room", {"scheme": scheme}), np.random.default_rng(0)
    S = np.linalg.qr(gaussian(rng, (32, 2)))[0].T
    mask, used = rng.random(scenario.mask_shape) < 0.7, np.arange(3000) % 40 > 2
    frequency, pulses = (-14 + cycles_a_pulse) / 36, np.arange(3000)[:, None, None]
    tone = np.array([[2], [1j]]) * np.exp(2j * np.pi * frequency * (36 * pulses + np.arange(32)))
    echo = 300 * gaussian(rng, (2, 2)) @ S * np.exp(0.02j * pulses)
    sampler = Sampler(scenario, S)
    sampler.take_alone(echo + gaussian(rng, echo.shape), used)
    burst = echo + tone + gaussian(rng, echo.shape)
    slow = sampler.slow_tone(burst, used, mask, frequency)
    expected = (np.abs(tone[0] if scheme == 1 else tone[0] @ S.conj().T)[mask] ** 2).sum()
    assert sampler.over_all_pulses(burst, used, mask, 0, slow).eip == pytest.approx(expected, 0.05)


@pytest.mark.parametrize("preset", ["pluto-1x1", "fmcomms5"])
def test_the_floor_of_inr_is_low_where_few_entries_are_kept(preset):
    result = outcome_of(preset, {"scheme": 2, "fusion.blocks": 1}, ["selfish"], 4).result
    assert result.methods["selfish"].inr_floor_db < -15


def test_a_poor_radio_is_not_taken_for_wifi():
    faults = {"iq_image_db": -25, "lo_leakage_dbfs": -30, "dc_offset_dbfs": -25}
    overrides = QUICK | {f"impairments.{key}": value for key, value in faults.items()}
    result = outcome_of("pluto-2x2", overrides, ["cooperative"], 31006).result
    assert result.methods["cooperative"].share_of_pulses_set_aside == 0
    assert result.methods["cooperative"].rate_measured > 0.8 * 4
    assert not re.search("Outside|tone", " ".join(result.warnings))


@pytest.mark.parametrize(("frequency", "named"), [(-0.55, False), (-0.4, False), (-0.3, True)])
def test_our_own_los_are_not_named_as_tones(frequency, named):
    links = {
        name: LinkEstimate(matrix=np.eye(2), error_var=0, noise_var=0, jitter_var=0, offset=offset)
        for name, offset in (("H", 0.45), ("G1", 0.6), ("G2", -0.15))
    }
    links["G1"].tone, warnings = Tone(frequency, 100.0), Warnings()
    warn_of_sounding(load("pluto-room"), links, warnings)
    assert any("steady tone" in text for text in warnings.texts()) == named


@pytest.mark.parametrize("seed", [101, 102])
def test_the_stated_error_of_an_estimate_covers_the_true_one(seed):
    survey = estimate(load("pluto-room", seed=seed), 1, None, None, Watcher())
    for link, true_db in survey.last.nmse_db.items():
        stated = survey.arrays[f"{link.lower()}_error_var"] / np.mean(abs(survey.arrays[link]) ** 2)
        assert true_db < db(stated) < true_db + 13


def test_a_link_too_weak_for_its_capacity_is_told_the_gain_that_carries_it():
    weak = QUICK | {"radio.max_tx_gain_db": -36}
    with pytest.raises(solver.Infeasible) as raised:
        outcome_of("pluto-1x1", weak, ["selfish"], 1)
    said = " ".join(raised.value.__notes__)
    key, value = re.search(r"comm_tx is .* Set (\S+) = (-?\d+)", said).groups()
    result = outcome_of("pluto-1x1", weak | {key: int(value)}, ["selfish"], 1).result
    assert result.methods["selfish"].rate_predicted == pytest.approx(2, rel=0.01)

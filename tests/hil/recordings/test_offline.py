"""Pilots played and recorded by other tools."""

import warnings

import numpy as np
import pytest
from scipy.io import loadmat

import hil
from hil._dsp.estimation import mismatch
from hil._formats.iq import write_iq
from hil._jobs import estimate as surveys
from hil._jobs.offline import pilot_samples
from hil._loop.watcher import Watcher
from hil._scenario.load import load
from sim_backend._draws import gaussian


def recorded(path, arrange, offset_hz=0.0, rate_hz=2e6):
    rng = np.random.default_rng(0)
    channel = gaussian(rng, (4, 8))
    samples = channel @ arrange(pilot_samples(load("paper-a"), "H"))
    samples *= np.exp(2j * np.pi * offset_hz / 2e6 * np.arange(samples.shape[1]))
    write_iq(path, samples + gaussian(rng, samples.shape, 1e-4), rate_hz, 2.45e9)
    return channel


@pytest.mark.parametrize("name", ["h.cf32", "h.sigmf-meta"])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda x: x,
        lambda x: np.pad(x, ((0, 0), (30_001, 7000))),
        lambda x: np.tile(x, 3)[:, 777:-3001],
    ],
    ids=["exactly the file", "once in a long recording", "looped and cut anywhere"],
)
def test_a_recording_of_the_exported_pilots_gives_the_channel(tmp_path, name, arrange):
    channel = recorded(tmp_path / name, arrange, offset_hz=-31_000)
    found = hil.estimate(captures={"H": tmp_path / name})
    assert mismatch(found["H"], channel) < 1e-4
    assert found["h_offset_hz"] == pytest.approx(-31_000, abs=10)
    assert found["noise_var"] == pytest.approx(1e-4 / 4, rel=0.1)


@pytest.mark.parametrize("length", [16, 6000])
def test_few_or_many_pilots_give_the_error_that_is_stated(tmp_path, length):
    rng, overrides = np.random.default_rng(0), {"pilots.length": length}
    channel = gaussian(rng, (4, 8))
    heard = channel @ np.tile(pilot_samples(load("paper-a", overrides), "H"), 2)
    heard += gaussian(rng, heard.shape, 0.02 * np.abs(heard).max() ** 2)
    write_iq(tmp_path / "h.cf32", heard, 2e6, 2.45e9)
    with warnings.catch_warnings(action="ignore" if length < 100 else "error"):
        found = hil.estimate(overrides=overrides, captures={"H": tmp_path / "h.cf32"})
    stated = found["h_error_var"] / np.mean(np.abs(channel) ** 2)
    assert mismatch(found["H"], channel) == pytest.approx(stated, rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "overrides", "arrange", "rate_hz", "cause"),
    [
        ("H", {}, lambda x: x[:, :900], 2e6, "hold no whole frame"),
        ("H", {}, lambda x: 0 * x, 2e6, "stands out of the noise"),
        ("G1", {}, lambda x: x, 2e6, "pilots of radar were not found, but those of comm_tx"),
        ("H", {"pilots.length": 200}, lambda x: x, 2e6, "pilots.length"),
        ("H", {}, lambda x: x, 1e6, "sample_rate_hz"),
        ("G2", {}, lambda x: x, 2e6, "expected 8"),
        ("G3", {}, lambda x: x, 2e6, "no link"),
    ],
)
def test_a_recording_that_does_not_fit_is_refused(
    tmp_path, link, overrides, arrange, rate_hz, cause
):
    recorded(tmp_path / "h.sigmf-meta", arrange, rate_hz=rate_hz)
    with pytest.raises(ValueError, match=cause):
        hil.estimate(overrides=overrides, captures={link: tmp_path / "h.sigmf-meta"})


@pytest.mark.parametrize(("name", "read"), [("e.mat", loadmat), ("e.npz", np.load)])
@pytest.mark.parametrize("cycles", [1, 3])
def test_estimates_open_elsewhere_and_work_as_a_channel_file(tmp_path, name, read, cycles):
    first = hil.estimate(seed=5, cycles=cycles, out=tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / name)["G1"], first["G1"])
    again = hil.estimate(overrides={"channels.file": str(tmp_path / name)}, seed=6)
    for link in ("H", "G1", "G2"):
        assert mismatch(again[link], first[link][0] if cycles > 1 else first[link]) < 2e-3


def test_an_interrupted_series_keeps_its_finished_soundings(tmp_path):
    class Impatient(Watcher):
        done = 0

        def advance(self):
            self.done += 1
            if self.done == 3:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as raised:
        surveys.estimate(load(backend="model"), 9, None, tmp_path / "e.npz", Impatient())
    assert np.load(tmp_path / "e.npz")["H"].shape == (3, 4, 8)
    assert "holds the 3 sounding(s)" in raised.value.__notes__[0]

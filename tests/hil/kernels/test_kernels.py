"""The compiled loops against double precision, and what compiling them may cost a run."""

import os
import subprocess
import sys

import numpy as np
import pytest

import hil
from hil._kernels import kernel
from hil._kernels.maths import cos_sin, exp, log
from hil._link.modem import ldpc
from hil._link.modem.checks import Checks, Layers, sureness
from hil._loop.testbed import Testbed
from sim_backend._draws import quick_noise
from sim_backend._phase_noise import _joined


@kernel("f4[::1]", "f4[:, ::1]")
def elementary(x, out):
    for k in range(len(x)):
        out[0, k], out[1, k] = cos_sin(x[k])
        out[2, k], out[3, k] = exp(x[k]), log(abs(x[k]))


def python(*arguments, **variables):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_the_elementary_functions_are_good_to_a_few_millionths():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(-87, 88, 10**5), np.geomspace(1e-37, 80, 10**5), 0.5, 1].astype("f")
    out, exact = np.empty((4, len(x)), "f"), x.astype(float)
    elementary(x, out)
    np.testing.assert_allclose(out[0] + 1j * out[1], np.exp(2j * np.pi * exact), atol=2e-6)
    np.testing.assert_allclose(out[2], np.exp(exact), rtol=5e-6)
    np.testing.assert_allclose(out[3], np.log(np.abs(exact)), rtol=5e-7)


def test_noise_is_box_and_mullers_out_to_the_last_word():
    count = 10**5
    words = np.random.default_rng(1).bit_generator.random_raw(count).view(np.uint32)
    words[count : count + 3] = 0, 1, 2**32 - 1

    class Given:
        class bit_generator:
            random_raw = staticmethod(lambda _: words.view(np.uint64))

    angles, shares = words.reshape(2, count) / 2**32 + [[0], [2**-33]]
    exact = 3 * np.sqrt(-2 * np.log(shares)) * np.exp(2j * np.pi * angles)
    noise = quick_noise(Given, count, 3.0)
    np.testing.assert_allclose(noise, exact, rtol=1e-5, atol=2e-4)
    assert abs(noise[0]) == pytest.approx(3 * np.sqrt(66 * np.log(2)))


@pytest.mark.parametrize("seed", range(10))
def test_phases_are_joined_by_straight_lines(seed):
    rng = np.random.default_rng(seed)
    points = 200 * np.pi + np.cumsum(rng.normal(0, 0.1, rng.integers(3, 2000)))
    first, step = rng.random(), 0.25 * (1 + rng.uniform(-1e-3, 1e-3))
    at = np.arange(first, len(points) - 1, step)
    wanted = np.interp(at, np.arange(len(points)), points - 200 * np.pi)
    np.testing.assert_allclose(_joined(points, first, step, len(at)), wanted, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_layers_follow_the_tanh_rule(seed):
    rng = np.random.default_rng(seed)
    width = int(rng.integers(1, 70))
    columns = [rng.permutation(8)[: rng.integers(2, 8)] for _ in range(3)]
    rows = [Checks(width, tuple((c * width, rng.integers(width)) for c in cs)) for cs in columns]
    soft, parity = rng.normal(0, 2, 8 * width), rng.uniform(-0.99, 0.99, (3, width))
    odds = np.exp(soft).astype("f")
    layers, said = Layers(rows, parity, odds), [0, 0, 0]
    for _ in range(2):
        layers.update()
        for at, row in enumerate(rows):
            bits = np.array([s + (np.arange(width) + shift) % width for s, shift in row.runs])
            others = soft[bits] - said[at]
            lean = np.tanh(others / 2)
            said[at] = 2 * np.arctanh(parity[at] * lean.prod(axis=0) / lean)
            soft[bits] = others + said[at]
    np.testing.assert_allclose(np.log(odds), soft, atol=2e-3)
    assert sureness(odds) == pytest.approx(np.abs(np.tanh(soft / 2)).mean(), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_last_rows_hold_until_one_of_their_bits_is_flipped(seed):
    rng = np.random.default_rng(seed)
    lift, count = int(rng.integers(4, 90)), int(rng.integers(1, 5))
    rows, odds = ldpc.layers(lift, 0), np.full(20 * lift, 3, "f")
    layers = Layers(rows, np.ones((4, lift), "f"), odds)
    assert layers.hold(count)
    for bit in rng.integers(len(odds), size=20):
        odds[bit] = 0.3
        bits = (odds < 1).view(np.uint8)
        assert layers.hold(count) == (not any(row.sums(bits).any() for row in rows[-count:]))
        odds[bit] = 3


def test_checks_that_reach_past_the_word_are_refused():
    rows = ldpc.layers(20, 0)
    for parity, bits in (((4, 20), 399), ((3, 20), 400), ((4, 21), 400)):
        with pytest.raises(ValueError, match="do not fit"):
            Layers(rows, np.ones(parity, "f"), np.ones(bits, "f"))


@pytest.mark.slow
def test_a_first_run_compiles_nothing_once_it_has_begun_to_sound(tmp_path, monkeypatch):
    cache, file, before, sound = tmp_path / "cache", tmp_path / "file", [], Testbed.sound

    def compiled():
        return {path.name: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}

    def sounding(testbed, cycle):
        before.append(compiled())
        return sound(testbed, cycle)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    monkeypatch.setattr(Testbed, "sound", sounding)
    file.write_bytes(bytes(range(256)) * 40)
    hil.run("pluto-room", methods=["cooperative"], overrides={"burst.seconds": 0.2}, send=file)
    assert compiled() == before[0]
    assert {name.split(".")[0] for name in before[0]} >= {"_converters", "pulse", "checks", "qam"}


def test_the_coordinator_and_comm_tx_need_no_kernel_of_the_modem():
    script = """
import sys, numpy as np, hil._jobs.run
from hil._link import modem
loading = modem.load_bits(np.full(64, 10.0))
words = np.zeros((modem.words_in(loading, 240), modem.WORD_BYTES), np.uint8)
modem.encode_frame(loading, 240, 0, words)
modem.harq.increments(0, words, [1])
print("numba" in sys.modules)
"""
    assert python("-c", script) == "False"

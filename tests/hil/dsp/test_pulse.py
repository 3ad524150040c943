import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil._dsp import sequences
from hil._dsp.frames import BurstFrame
from hil._dsp.pulse import Wideband, modulate
from hil._modes.cyclic.cancelling import pulse_at
from sim_backend._draws import gaussian


def raised_cosine(t, roll_off=0.35):
    return np.sinc(t) * np.cos(np.pi * roll_off * t) / (1 - (2 * roll_off * t) ** 2)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.integers(4, 9), st.floats(-3, 3), st.integers(-60, 60))
def test_symbols_come_back_at_any_delay_and_offset(oversampling, delay, turns):
    symbols = gaussian(np.random.default_rng(0), (2, 200))
    samples = modulate(symbols, oversampling, delay=delay, offset=turns / 200)
    received = Wideband(samples, oversampling).filtered(turns / 200).at(delay + np.arange(200))
    assert np.linalg.norm(received - symbols) < 10 ** (-60 / 20) * np.linalg.norm(symbols)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(np.mean(np.abs(symbols) ** 2), rel=1e-4)


def test_the_pulse_is_the_textbook_raised_cosine():
    impulse = np.zeros((1, 256))
    impulse[0, 100] = 1
    times = np.linspace(-6.03, 6.03, 101)
    heard = Wideband(modulate(impulse, 4), 4).filtered().at(100 + times)
    np.testing.assert_allclose(heard[0], raised_cosine(times), atol=5e-4)
    np.testing.assert_allclose(
        pulse_at(impulse[:, 90:122], BurstFrame(60, 0, 0, 0, False), 0.3 + np.arange(32))[0],
        raised_cosine(np.arange(32) - 9.7),
        atol=5e-4,
    )


def test_dc_and_the_iq_image_fall_outside_the_matched_filter():
    samples = modulate(gaussian(np.random.default_rng(1), (1, 128)), 4)
    assert np.abs(Wideband(samples.conj() + 3, 4).filtered().points).max() < 1e-5


@pytest.mark.parametrize(("antennas", "length"), [(1, 2), (2, 4), (8, 16), (16, 256)])
def test_pilots_are_orthogonal_with_unit_power(antennas, length):
    pilots = sequences.pilots("comm_tx", antennas, length)
    gram = pilots @ pilots.conj().T
    np.testing.assert_allclose(gram, length / antennas * np.eye(antennas), atol=1e-10)


def test_precoded_symbols_are_circular_with_the_designed_covariance():
    root = gaussian(np.random.default_rng(2), (2, 3, 2))
    covariances = root @ root.conj().mT
    x = sequences.precoded(covariances, 2**40 + 1, 40000).transpose(2, 1, 0)
    np.testing.assert_allclose(x @ x.conj().mT / 40000, covariances, atol=0.08)
    assert np.abs(x @ x.mT / 40000).max() < 0.08

"""The file that `radar.waveforms` names."""

import numpy as np
import pytest

import solver
from hil._errors import BadInput
from hil._scenario.load import load
from hil._scenario.waveforms import load_waveforms
from tests.hil.formats.matlab_writer import save

S = solver.random_waveforms(4, 32, np.random.default_rng(0))
BITS = S.real > 0


def read(folder, variables, form="npz"):
    warnings, path = [], save(folder, form, variables)
    found = load_waveforms(load("paper-a", {"radar.waveforms": path}), warnings)
    return found, " ".join(warnings).replace(str(path), "")


@pytest.mark.parametrize(
    "variables",
    [
        {"S": S.real, "S_imag": S.imag},
        {"I": S.real, "Q": S.imag},
        {"codes_re": S.real, "codes_im": S.imag},
        {"S": np.stack([S.real, S.imag])},
        {"S": np.stack([S.real, S.imag], -1)},
    ],
)
def test_parts_are_joined(tmp_path, variables):
    found, said = read(tmp_path, variables)
    np.testing.assert_array_equal(found, S)
    assert "imaginary" in said


@pytest.mark.parametrize(("form", "kind"), [("npz", bool), ("npz", np.uint8), ("v7", float)])
def test_bits_are_sent_as_bpsk_at_full_power(tmp_path, form, kind):
    found, said = read(tmp_path, {"S": BITS.astype(kind)}, form)
    np.testing.assert_allclose(found, np.where(BITS, -1, 1) / np.sqrt(32))
    assert "bits" in said


@pytest.mark.parametrize(
    ("given", "doubted"),
    [
        (BITS / 8, True),
        (np.abs(S), True),
        (np.kron(np.eye(4), np.ones(8)) / 4, False),
        ((1 - 2 * BITS) / 8, False),
    ],
)
def test_what_fits_is_sent_as_it_is_and_doubted_if_it_has_no_signs(tmp_path, given, doubted):
    found, said = read(tmp_path, {"S": given})
    np.testing.assert_array_equal(found, given)
    assert ("never negative" in said) == doubted


def test_phases_in_place_of_symbols_are_not_told_to_scale_down(tmp_path):
    with pytest.raises(BadInput, match="If it holds bits, phases"):
        read(tmp_path, {"S": np.angle(S) % (2 * np.pi)})

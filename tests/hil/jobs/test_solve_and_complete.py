import json

import numpy as np
import pytest
import scipy.sparse

import solver
from hil._cli import main
from hil._formats.arrays import read_arrays
from tests.hil.formats.matlab_writer import save

_rng = np.random.default_rng(0)
PROBLEM = {
    "H": _rng.normal(size=(2, 3, 2)) @ [1, 1j],
    "G1": _rng.normal(size=(2, 4)),
    "G2": _rng.normal(size=(6, 3)),
    "S": solver.random_waveforms(4, 8, _rng),
    "mask": solver.random_mask(6, 8, 0.7, _rng),
    "scheme": 1.0,
    "capacity": 4.0,
    "power_budget": 8.0,
    "radar_power": 2000.0,
    "jitter_var": 1e-3,
    "noise_var": 0.01,
}
WAVEFORMS = _rng.normal(size=(3, 12))
TRUTH = _rng.normal(size=(8, 1)) @ _rng.normal(size=(1, 3)) @ WAVEFORMS
KEPT = solver.random_mask(8, 12, 0.7, _rng)
SAMPLES = {"samples": TRUTH * KEPT, "mask": KEPT}


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, variables, *options, form="npz", out="out.npz"):
        path = save(tmp_path, form, {k: v for k, v in variables.items() if v is not None})
        with pytest.raises(SystemExit) as stop:
            main([command, str(path), "--out", str(tmp_path / (out or path)), *options])
        written = read_arrays(tmp_path / out) if out and (tmp_path / out).exists() else None
        return stop.value.code, capsys.readouterr(), written

    return run


@pytest.mark.parametrize("form", ["npz", "v4", "v7-struct", "v7.3"])
def test_solve_writes_the_librarys_design(form, run):
    variables = PROBLEM | {"mask": scipy.sparse.csc_array(PROBLEM["mask"] * 1.0)}
    options = "--method", "Cooperative", "--json"
    code, printed, written = run("solve", variables, *options, form=form, out="out.mat")
    design = solver.solve(solver.Problem(**PROBLEM), "cooperative")
    assert (code, printed.err) == (0, "")
    np.testing.assert_allclose(written["covariances"], design.covariances, atol=1e-12)
    np.testing.assert_array_equal(written["mask"], design.mask)
    assert json.loads(printed.out)["methods"]["cooperative"]["eip"] == pytest.approx(design.eip)


def test_solve_runs_every_method_by_default_and_puts_the_best_first(run):
    code, printed, written = run("solve", PROBLEM | {"g2_error_var": 0.01, "ratio": 2})
    eips = [written[f"eip_{name.replace('-', '_')}"] for name in solver.methods(1)]
    assert (code, written["eip"]) == (0, pytest.approx(min(eips)))
    assert written["eip"] < written["eip_selfish"]
    assert "joint-swap" in printed.out
    assert printed.err.endswith(": ratio.\n")


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        ({"H": PROBLEM["H"].T}, 2, "H looks transposed"),
        ({"S": PROBLEM["S"].T, "mask": PROBLEM["mask"].T}, 2, "S and mask look transposed"),
        ({"G2": np.ones((6, 5))}, 2, "G2 must have shape (radar rx, comm tx = 3)"),
        ({"G1": np.full((2, 4), np.nan)}, 2, "G1 must be a finite"),
        ({"mask": np.full((6, 8), 0.5)}, 2, "mask must be an array of 0 and 1"),
        ({"S": None, "noise_var": None}, 2, "Also missing: noise_var"),
        ({"capacity": [1, 2]}, 2, "capacity must be one number"),
        ({"H": np.ones((2, 300))}, 2, "the limits are 256 antennas"),
        ({"rate_ratio": 1e9}, 2, "rate_ratio must be from"),
        ({"H": PROBLEM["H"] * 1e200}, 2, "H has a magnitude of"),
        ({"capacity": 60}, 3, "would need a power of"),
    ],
)
def test_solve_refuses_a_bad_problem_and_writes_nothing(change, code, message, run):
    found, printed, written = run("solve", PROBLEM | change, "--json")
    assert (found, printed.out, written) == (code, "", None)
    assert message in printed.err


@pytest.mark.parametrize(
    ("command", "options", "out", "message"),
    [
        ("solve", ["--method", "partial"], "out.npz", "--method partial: Scheme I has"),
        ("complete", ["--method", "svd"], "out.npz", "expected auto or nuclear"),
        ("solve", [], "out.txt", "must end in .npz"),
        ("solve", [], None, "this is the input file"),
        ("complete", [], None, "this is the input file"),
    ],
)
def test_bad_options_exit_2(command, options, out, message, run):
    code, printed, written = run(command, PROBLEM, *options, out=out)
    assert (code, written) == (2, None)
    assert message in printed.err


@pytest.mark.parametrize("variables", [SAMPLES, {"samples": np.where(KEPT, TRUTH, np.nan)}])
def test_complete_takes_a_mask_or_nan(variables, run):
    code, printed, written = run("complete", variables, "--json", form="v7.3")
    np.testing.assert_allclose(written["matrix"], TRUTH, atol=1e-4)
    assert (code, json.loads(printed.out)["rank"]) == (0, 1)


@pytest.mark.parametrize("columns", [8, 12])
@pytest.mark.parametrize("method", ["auto", "nuclear"])
def test_complete_passes_on_what_the_file_knows_with_matlabs_axes(columns, method, run):
    noise_cov = np.linspace(0.01, 0.1, columns)[:, None, None] * np.eye(8)
    given = {name: array[:, :columns] for name, array in SAMPLES.items()}
    given["waveforms"] = WAVEFORMS[:, :columns]
    stored = given | {"noise_cov": np.moveaxis(noise_cov, 0, 2), "rank": 2.0}
    written = run("complete", stored, "--method", method, form="v7")[2]
    expected = solver.complete(**given, noise_cov=noise_cov, rank=2, method=method)
    np.testing.assert_allclose(written["matrix"], expected.matrix, atol=1e-9)


def test_complete_prints_what_the_mask_cannot_determine(run):
    code, printed, _ = run("complete", SAMPLES | {"mask": KEPT * (np.arange(8) != 2)[:, None]})
    assert code == 0
    assert "row 2" in printed.err


def test_complete_says_when_nothing_marks_the_missing_entries(run):
    _, printed, _ = run("complete", {"samples": TRUTH, "Omega": KEPT})
    assert "Omega" in printed.err
    assert "no mask and no NaN" in printed.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mask": KEPT.T}, "looks transposed"),
        ({"waveforms": WAVEFORMS.T}, "looks transposed"),
        ({"mask": KEPT * 2}, "mask must hold only 0 and 1"),
        ({"rank": 1.5}, "rank must be a whole number"),
        ({"noise_cov": np.eye(3)}, "noise_cov must have shape"),
        ({"samples": None}, "no variable samples"),
        ({"samples": np.zeros((1025, 1025), bool)}, "the limits are"),
    ],
)
def test_complete_refuses_bad_arguments(change, message, run):
    code, printed, written = run("complete", SAMPLES | change)
    assert (code, written) == (2, None)
    assert message in printed.err


@pytest.mark.parametrize(("target", "missed"), [(1e-9, True), (0.5, False)])
def test_solve_says_when_the_target_is_missed_and_only_then(run, target, missed):
    loudest = solver.solve(solver.Problem(**PROBLEM), "selfish").eip
    variables = PROBLEM | {"g2_error_var": 1e-3, "eip_target": target * loudest}
    code, printed, written = run("solve", variables, "--method", "selfish", "--method", "joint")
    assert (code, written["eip"] > 1.001 * target * loudest) == (0, missed)
    assert printed.err.count("misses eip_target") == missed

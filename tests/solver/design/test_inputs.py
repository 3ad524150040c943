"""What the design functions accept, and what they say about the rest."""

import dataclasses
import pickle
import re
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import solver
from solver._design import symbol_map
from tests.solver.design.design_cases import draw

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("H", np.ones(3), "(comm rx, comm tx), got (3,)"),
        ("H", np.ones((0, 3)), "empty"),
        ("H", [[1, 2], [3]], "array of numbers"),
        ("H", None, "array of numbers"),
        ("H", [[1, 2, 3], [4, np.nan, 6]], "NaN or infinity at (1, 1)"),
        ("G1", np.ones((3, 2)), "(comm rx = 2, radar tx), got (3, 2)"),
        ("G2", np.ones((3, 4)), "(radar rx, comm tx = 3), got (3, 4)"),
        ("G2", np.full((4, 3), np.inf), "(radar rx, comm tx = 3)"),
        ("S", np.ones((6, 2)), "(radar tx = 2, L), got (6, 2)"),
        ("mask", np.ones((4, 2)), "(radar rx = 4, L = 6), got (4, 2)"),
        ("mask", np.full((4, 6), 0.5), "0 and 1 with shape (radar rx = 4, L = 6), got 0.5"),
        ("mask", np.full((4, 6), np.nan), "0 and 1"),
        ("scheme", 3, "1 or 2"),
        ("scheme", True, "1 or 2"),
        ("capacity", -1, "at least 0"),
        ("capacity", "12", "number"),
        ("capacity", np.ones(2), "number"),
        ("power_budget", np.inf, "finite"),
        ("radar_power", 1j, "number"),
        ("jitter_var", np.nan, "finite"),
        ("noise_var", 0, "above 0"),
        ("g2_error_var", -1e-3, "at least 0"),
        ("rate_ratio", 0, "above 0"),
        ("symbol_power", 0, "above 0"),
    ],
)
def test_a_bad_field_is_named_with_what_was_expected(name, value, expected):
    with pytest.raises(ValueError, match=f"^{name} must .*{re.escape(expected)}"):
        dataclasses.replace(draw(0), **{name: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solver.solve(draw(0), "partial"), "needs scheme 2"),
        (lambda: solver.solve(draw(0), "best"), "method must be one of selfish, "),
        (lambda: solver.solve({}, "selfish"), "problem must"),
        (lambda: solver.solve(draw(0), "joint", starts=0), "starts must"),
        (lambda: solver.solve(draw(0), "joint", rng=1), "rng must"),
        (lambda: solver.methods(0), "scheme must"),
        (lambda: solver.random_mask(0, 4, 0.5, RNG), "rows must"),
        (lambda: solver.random_mask(4, 2.5, 0.5, RNG), "columns must"),
        (lambda: solver.random_mask(4, 4, 1.5, RNG), "sampling must"),
        (lambda: solver.random_waveforms(4, 3, RNG), "symbols must"),
        (lambda: solver.random_waveforms(4, 8, None), "rng must"),
    ],
)
def test_a_bad_argument_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_fields_may_come_as_a_mat_file_stores_them():
    problem = draw(0, rate_ratio=1.5, symbol_power=2, eip_target=1, eip_limit=2)
    stored = {name: np.atleast_2d(value) * 1.0 for name, value in vars(problem).items()}
    loaded = solver.Problem(**stored)
    assert solver.solve(loaded, "cooperative").eip == solver.solve(problem, "cooperative").eip


def test_a_problem_cannot_be_changed_after_it_is_checked():
    H = np.ones((2, 3), dtype=complex)
    problem = draw(0, H=H)
    H[0, 0] = np.nan
    assert np.isfinite(problem.H).all()
    with pytest.raises(ValueError, match="read-only"):
        problem.H[0, 0] = np.nan
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.capacity = -1


def test_problems_and_designs_survive_pickling():
    problem = draw(0, rate_ratio=Fraction(2, 3))
    design = pickle.loads(pickle.dumps(solver.solve(problem, "joint")))
    assert solver.solve(pickle.loads(pickle.dumps(problem)), "joint").eip == design.eip


@pytest.mark.parametrize(
    ("ratio", "comm_of_radar", "radar_of_comm"),
    [
        (1, [0, 1, 2], [0, 1, 2]),
        (2, [0, 2, 4], [0, 0, 1, 1, 2, 2]),
        (0.5, [0, 0, 1, 1, 2], [0, 2, 4]),
        (1 / 3, [0, 0, 0, 1, 1, 1], [0, 3]),
        (Fraction(2, 3), [0, 0, 1, 2], [0, 1, 3]),
        (1e-9, [0, 0, 0], [0]),
    ],
)
def test_each_symbol_meets_the_one_on_the_air_when_it_begins(ratio, comm_of_radar, radar_of_comm):
    found = symbol_map(len(comm_of_radar), ratio)
    assert [indices.tolist() for indices in found] == [comm_of_radar, radar_of_comm]


def test_rounding_never_adds_a_comm_symbol():
    assert 50 * 1.1 > 55
    assert len(symbol_map(50, 1.1)[1]) == 55


def test_importing_the_solver_leaves_the_slow_parts_of_scipy_unloaded():
    code = "import sys, solver; sys.exit('scipy.optimize' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)

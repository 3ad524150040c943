"""`hil reproduce`, and the rules by which it judges the paper's claims."""

import json

import numpy as np
import pytest

from hil._studies.paper import rules
from hil._studies.paper.claims import CLAIMS, judge
from hil._studies.paper.figures import FIGURES, chosen_figures
from hil._studies.paper.rules import EIP, ERROR, Evidence
from hil._studies.summary import Summary
from hil._studies.trial import Trial
from tests.hil.studies.tools import command, small_grid

RATES = [0.2, 0.4, 0.6, 1.0]


def evidence(**curves):
    """One trial at each rate, with every figure of a method equal to its curve."""
    grid = small_grid("radar.sampling=0.2,0.4,0.6,1", methods=None)
    curves = {method: curves.get(method, [1.0] * 4) for method in grid.methods}
    names = (EIP, ERROR, "power", "rate_predicted")
    trials = [
        Trial(
            point=point,
            trial=0,
            seed=0,
            status="ok",
            methods={m: dict.fromkeys(names, float(c[point])) for m, c in curves.items()},
        )
        for point in range(4)
    ]
    return Evidence(Summary(grid, trials), np.array(RATES), "p")


def everyone(curve):
    return dict.fromkeys(("selfish", "noncooperative", "cooperative", "joint"), curve)


TWENTY = rules.much_less(EIP, ["joint"], ["selfish"], (0.4, 0.6), always=True)


@pytest.mark.parametrize(
    ("rule", "true", "false"),
    [
        (TWENTY, {"joint": [1, 0.79, 0.79, 1]}, {"joint": [0, 0.1, 0.81, 0]}),
        (
            rules.much_less(EIP, ["joint"], ["selfish", "cooperative"]),
            {"joint": [0.5, 0.5, 1, 1]},
            {"joint": [0.5] * 4, "cooperative": [0.6] * 4},
        ),
        (rules.order(EIP, "joint", "selfish"), {"joint": [0, 1, 1, 1]}, {"joint": [0, 0, 0, 1.01]}),
        (rules.order(EIP, "joint", "selfish"), {"joint": [0.99] * 4}, {}),
        (
            rules.best(EIP, "joint"),
            {"joint": [0.9] * 4},
            {"joint": [0.9] * 4, "selfish": [0.8] * 4},
        ),
        (rules.worst(EIP, "selfish"), {"selfish": [2] * 4}, {"selfish": [2] * 4, "joint": [3] * 4}),
        (rules.marginally_less("joint", "selfish"), {"joint": [0.95] * 4}, {"joint": [0.85] * 4}),
        (rules.almost_equal("joint", "cooperative", "selfish"), {}, {"joint": [1, 1, 0.8, 1]}),
        (rules.trend(EIP, True), everyone([1, 2, 3, 4]), everyone([1, 3, 2, 4])),
        (rules.trend(EIP, False), everyone([4, 3, 2, 1]), everyone([4, 3, 3, 1])),
        (rules.constant_eip, {}, {"joint": [1, 1, 1.001, 1]}),
        (rules.capacity_is_met, everyone([4] * 4), everyone([4, 4, 4.001, 4])),
        (rules.eip_falls_with_p, everyone([0, 0, 1, 2]), everyone([0, 1.5, 1, 2])),
        (rules.recovery_fails_at_small_p, everyone([2.1, 1, 1, 1]), everyone([1.9, 1, 1, 0.1])),
        (rules.more_samples_do_little, {"joint": [9, 5, 1, 0.9]}, {"joint": [1, 1, 1, 0.7]}),
        (rules.many_targets_defeat_all, {}, {"joint": [1, 1, 1, 0.4]}),
        (rules.joint_copes_with_some_targets, {"joint": [0.4] * 4}, {}),
        (rules.eip_grows_much_slower, everyone([1, 2, 2, 3]), everyone([1, 2, 3, 4.5])),
        (rules.gap_to_joint_widens, {"joint": [0.9, 0.8, 0.7, 0.6]}, {"joint": [0.5] * 4}),
        (rules.eip_is_never_zero, {}, {"cooperative": [1e-17, 1, 1, 1]}),
    ],
)
def test_each_rule_tells_a_true_claim_from_a_false_one(rule, true, false):
    assert rule(evidence(**true)).held is True
    assert rule(evidence(**false)).held is False


def test_a_verdict_gives_the_number_and_the_point_that_decided_it():
    finding = TWENTY(evidence(joint=[0, 0.1, 0.81, 0]))
    assert finding.number == pytest.approx(0.19)
    assert "19.0% below selfish's at p = 0.6" in finding.text


def test_our_own_method_has_no_say_in_a_claim_of_the_paper():
    assert rules.best(EIP, "joint")(evidence(joint=[0.9] * 4, **{"joint-swap": [0.1] * 4})).held


def test_no_claim_holds_without_a_feasible_trial():
    empty = Evidence(Summary(evidence().summary.grid, []), np.array(RATES), "p")
    verdicts = judge({"sampling-1b": empty})
    assert verdicts
    assert not any(verdict.held or verdict.number for verdict in verdicts)


def test_all_fourteen_figures_of_the_paper_have_claims():
    numbered = {name: figure.number for name, figure in FIGURES.items() if figure.number}
    assert list(numbered.values()) == list(range(2, 16))
    assert {claim.figures[-1] for claim in CLAIMS} == set(numbered)


@pytest.mark.parametrize("name", ["targets-1b", "targets-2b"])
def test_the_echo_keeps_its_power_and_25_db_of_snr_for_any_number_of_targets(name):
    for point in FIGURES[name].grid(quick=False, seed=0).points:
        scenario = point.scenario
        power = sum(abs(beta) ** 2 for beta in scenario.reflections)
        assert power == pytest.approx(0.05 if scenario.scheme == 1 else 0.01)
        echo = scenario.path_gain**2 * scenario.radar_power * power * scenario.radar.tx / 32
        assert echo / scenario.radar_noise_var == pytest.approx(10**2.5)


def test_figures_are_chosen_by_name_or_by_subject():
    names = [figure.name for figure in chosen_figures(["AGE", "power", "power-1b"])]
    assert names == ["power-1b", "power-2b", "age"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["samplng"], "did you mean sampling"), (["--trials=0"], "--trials"), (["--seed=-1"], "seed")],
)
def test_bad_input_exits_2_before_anything_is_written(arguments, words, tmp_path, capsys):
    assert command("reproduce", *arguments, "--out", tmp_path / "out") == 2
    assert words in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_quick_run_draws_every_figure_and_judges_every_claim(tmp_path, capsys):
    assert command("reproduce", "--quick", "--out", tmp_path) == 0
    printed = capsys.readouterr().out
    document = json.loads((tmp_path / "verdicts.json").read_text())
    for name in FIGURES:
        for file in (f"{name}.png", f"{name}.pdf", f"data/{name}/results.csv"):
            assert (tmp_path / file).stat().st_size > 0
        assert all(point["failed"] == 0 for point in document["figures"][name]["points"])
    claims = document["claims"]
    assert len(claims) == len(CLAIMS)
    assert all(claim["number"] is not None for claim in claims)
    assert printed.count("\n  not held ") == sum(not claim["held"] for claim in claims)
    assert printed.count("\n  held ") == sum(claim["held"] for claim in claims)
    assert "quick run" in printed

    # These follow from the paper's theorems, so they hold on any draws.
    certain = ("with equality", "not depend on the number", "beats noncooperative in EIP")
    proven = [claim for claim in claims if any(words in claim["claim"] for words in certain)]
    assert [claim["held"] for claim in proven] == [True] * 5

    def suppression_db(name):
        points = document["figures"][name]["points"]
        return [point["methods"]["cooperative"]["suppression_db"]["mean"] for point in points]

    assert np.diff(suppression_db("pilots")) > 8
    assert np.diff(suppression_db("timing")) < -10
    assert np.diff(suppression_db("age")) < -10

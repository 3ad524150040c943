"""`hil reproduce`, and how it judges the paper's claims."""

import functools
import json

import numpy as np
import pytest
from scipy import stats

from hil._studies.paper import rules
from hil._studies.paper.claims import CLAIMS, judge
from hil._studies.paper.evidence import EIP, ERROR, POWER, RATE, Evidence
from hil._studies.paper.figures import FIGURES, chosen_figures
from hil._studies.paper.inference import WORDS, Comparison, decide
from hil._studies.trial import Trial
from tests.hil.studies.tools import command, rows, small_grid, sweep

RATES = [0.2, 0.4, 0.6, 1.0]
SUPPORTED, CONTRADICTED, UNDECIDED = WORDS


@functools.cache
def grid():
    return small_grid("radar.sampling=0.2,0.4,0.6,1", methods=None)


def trials_of(curves, count=32, scatter=0.02, luck=0.5, seed=0):
    """Each method's curve, times a luck that a trial's methods share and a scatter of their own."""
    rng = np.random.default_rng(seed)
    shared = rng.lognormal(0, luck, (count, 1))
    tables = {
        method: shared * rng.lognormal(0, scatter, (count, 4)) * curves.get(method, 1.0)
        for method in grid().methods
    }
    for trial, point in np.ndindex(count, 4):
        methods = {
            method: dict.fromkeys((EIP, ERROR, POWER, RATE), float(table[trial, point]))
            for method, table in tables.items()
        }
        yield Trial(point=point, trial=trial, seed=trial, status="ok", methods=methods)


def evidence(curves, count=32, **spread):
    return Evidence(grid(), trials_of(curves, count, **spread), count, RATES, "p")


def everyone(curve):
    return dict.fromkeys(("selfish", "noncooperative", "cooperative", "joint"), curve)


def paired(rng, count, ratio):
    luck = rng.lognormal(0, 0.5, count)
    return ratio * luck * rng.lognormal(0, 0.3, count), luck * rng.lognormal(0, 0.3, count)


def allowed(draws, rate):
    """The most events that chance gives at this rate, but for one time in a thousand."""
    return stats.binom.ppf(0.999, draws, rate)


@pytest.mark.parametrize("count", [3, 8, 32])
def test_one_comparison_is_the_paired_t_test_and_its_interval_is_where_p_is_5_percent(count):
    rng, words = np.random.default_rng(count), set()
    for _ in range(150):
        top, bottom = paired(rng, count, rng.uniform(0.5, 1.5))
        found, test = decide([Comparison("{}", top, bottom)]), stats.ttest_rel(top, bottom)
        bounded = (found.low, found.high) != (0, np.inf)
        clear = SUPPORTED if test.statistic < 0 else CONTRADICTED
        assert found.word == (clear if test.pvalue < 0.05 and bounded else UNDECIDED)
        assert (found.low < 1 < found.high) == (found.word == UNDECIDED)
        assert found.low <= found.number <= found.high
        for end in {found.low, found.high} - {0, np.inf}:
            assert stats.ttest_rel(top, end * bottom).pvalue == pytest.approx(0.05)
        words.add(found.word)
    assert words == set(WORDS)


def test_the_interval_holds_the_true_ratio_95_times_in_100_on_skewed_trials():
    rng = np.random.default_rng(1)
    found = [decide([Comparison("{}", *paired(rng, 32, 0.7))]) for _ in range(2000)]
    covered = np.mean([each.low < 0.7 < each.high for each in found])
    assert covered == pytest.approx(0.95, abs=0.015)


def test_a_known_effect_is_supported_as_often_as_the_noncentral_t_says():
    rng, count, effect = np.random.default_rng(2), 16, 0.5
    words = []
    for _ in range(1000):
        bottom = rng.uniform(20, 40, count)
        words.append(decide([Comparison("{}", bottom - rng.normal(effect, 1, count), bottom)]).word)
    power = stats.nct.sf(stats.t.ppf(0.975, count - 1), count - 1, effect * np.sqrt(count))
    assert words.count(SUPPORTED) / 1000 == pytest.approx(power, abs=0.05)


def test_with_no_effect_a_claim_of_many_comparisons_is_decided_at_most_5_times_in_100():
    """Without the correction, one of a trend's 16 comparisons would fail a third of the time."""
    claims = [rules.trend(EIP, True), rules.less(EIP, ["joint"], ["selfish", "cooperative"])]
    draws = [evidence({}, 12, scatter=0.2, seed=seed) for seed in range(200)]
    for rule in claims:
        assert sum(rule(data).word != UNDECIDED for data in draws) <= allowed(200, 0.05)


def test_a_curve_that_levels_off_still_rises_though_its_means_dip():
    draws = [evidence(everyone([1, 2, 2, 2]), 12, seed=seed) for seed in range(100)]
    dips = sum((np.diff(data.table("joint", EIP).mean(axis=0)) < 0).any() for data in draws)
    assert dips > 50
    assert sum(rules.trend(EIP, True)(data).word != SUPPORTED for data in draws) <= allowed(
        100, 0.05
    )


def test_pairing_finds_one_percent_under_a_luck_of_tens_of_percent():
    data = evidence({"joint": 0.99}, scatter=0.005)
    found = rules.order(EIP, "joint", "selfish")(data)
    assert found.word == SUPPORTED
    assert 0.985 < found.low < 0.99 < found.high < 0.995
    assert stats.ttest_ind(data.pooled("joint", EIP), data.pooled("selfish", EIP)).pvalue > 0.5


TWENTY = rules.less(EIP, ["joint"], ["selfish"], (0.4, 0.6), always=True, bound=0.8)
BEATS = rules.order(EIP, "joint", "selfish")


@pytest.mark.parametrize(
    ("rule", "right", "wrong", "level"),
    [
        (TWENTY, {"joint": [1, 0.7, 0.7, 1]}, {"joint": [0, 0.1, 0.9, 0]}, {"joint": 0.8}),
        (BEATS, {"joint": [0, 1, 1, 1]}, {"joint": [0, 0, 0, 1.1]}, {}),
        (
            rules.less(EIP, ["joint"], ["selfish", "cooperative"], always=True),
            {"joint": 0.9},
            {"joint": 0.9, "cooperative": 0.8},
            {"joint": [0.5, 0.5, 0.5, 1]},
        ),
        (rules.trend(EIP, True), everyone([1, 2, 3, 4]), everyone([1, 3, 2, 4]), {}),
        (rules.trend(EIP, False), everyone([4, 3, 3, 1]), everyone([1, 2, 3, 4]), {}),
        (rules.eip_falls_with_p, everyone([0, 0, 1, 2]), everyone([0, 1.5, 1, 2]), {}),
        (rules.recovery_fails_at_small_p, everyone([1.1, 1, 1, 9]), everyone([0.9, 1, 1, 0]), {}),
        (rules.eip_grows_slower_than_power, everyone([1, 2, 3, 4]), everyone([1, 2, 3, 6]), {}),
        (
            rules.lead_of_joint_grows(["cooperative"]),
            {"joint": [0.9, 0.8, 0.7, 0.6]},
            {"joint": [1.1, 1.2, 1.3, 1.4]},
            {"joint": 0.5},
        ),
        (
            lambda data: rules.scheme_two_gains_less(evidence({"cooperative": 0.5}, seed=1), data),
            {"cooperative": [0.6, 0.6, 0, 0]},
            {"cooperative": 0.4},
            {"cooperative": 0.5},
        ),
    ],
)
def test_each_rule_tells_a_right_direction_from_a_wrong_one_and_from_none(
    rule, right, wrong, level
):
    assert tuple(rule(evidence(curves)).word for curves in (right, wrong, level)) == WORDS


@pytest.mark.parametrize(
    ("rule", "right", "wrong"),
    [
        (rules.constant_eip, {}, {"joint": [1, 1, 1.001, 1]}),
        (rules.capacity_is_met, everyone(4), everyone([4, 4, 4.001, 4])),
        (rules.eip_is_never_zero, {}, {"cooperative": [1e-17, 1, 1, 1]}),
    ],
)
def test_one_trial_contradicts_a_claim_about_every_draw(rule, right, wrong):
    good, bad = (list(trials_of(curves, scatter=0, luck=0)) for curves in (right, wrong))
    assert rule(Evidence(grid(), good, 32, RATES, "p")).word == SUPPORTED
    assert rule(Evidence(grid(), good[:-4] + bad[-4:], 32, RATES, "p")).word == CONTRADICTED


@pytest.mark.parametrize("size", [0.1, 0.99, 3])
def test_words_with_no_direction_get_their_size_and_no_verdict(size):
    found = rules.joint_is_like_cooperative(evidence({"joint": size}))
    assert found.word == UNDECIDED
    assert found.low < size < found.high


def test_a_verdict_gives_the_size_and_the_point_that_decided_it():
    found = TWENTY(evidence({"joint": [0, 0.1, 0.81, 0]}, scatter=0))
    assert (found.number, found.low, found.high) == pytest.approx([0.81] * 3)
    assert found.text == "joint's EIP is 0.810 (0.810 to 0.810) of selfish's at p = 0.6"


@pytest.mark.parametrize("curves", [{"joint": 1 + 1e-9}, {"joint": 2e-17, "cooperative": 1e-17}])
def test_rounding_decides_nothing(curves):
    found = rules.order(EIP, "joint", "cooperative")(evidence(curves, scatter=0))
    assert (found.word, found.number) == (UNDECIDED, pytest.approx(1))


def test_one_trial_gives_a_size_and_decides_no_direction():
    found = BEATS(evidence({"joint": 0.1}, 1, scatter=0))
    assert (found.word, found.number) == (UNDECIDED, pytest.approx(0.1))


def test_our_own_method_has_no_say_in_a_claim_of_the_paper():
    falling = everyone([4, 3, 2, 1]) | {"joint-swap": [1, 2, 3, 4]}
    assert rules.trend(EIP, False)(evidence(falling)).word == SUPPORTED


def test_a_trial_that_is_infeasible_at_one_point_is_left_out_at_all():
    trials = list(trials_of({"joint": 0.5}, 5))
    trials[6] = Trial(point=2, trial=1, seed=1, status="infeasible")
    data = Evidence(grid(), trials, 5, RATES, "p")
    assert list(data.trials) == [0, 2, 3, 4]
    assert BEATS(data).trials == 4


def test_every_claim_is_undecided_without_a_feasible_trial():
    verdicts = judge({"sampling-1b": Evidence(grid(), [], 4, RATES, "p")})
    assert {(v.verdict, v.held, v.number) for v in verdicts} == {(UNDECIDED, False, None)}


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


@pytest.mark.slow
def test_a_folder_without_space_time_gains_it_and_keeps_its_trials_and_verdicts(tmp_path, capsys):
    name = "capacity-2a"
    figure, data = FIGURES[name], tmp_path / "data"
    sweep(data / name, 2, figure.grid(quick=True, seed=0), workers=1)
    before = (data / name / "trials.jsonl").read_bytes()
    assert command("reproduce", name, "--quick", "--workers=1", "--out", tmp_path) == 0
    printed = capsys.readouterr()
    assert "Resuming: 4 of 8 trials" in printed.err
    assert "Not the paper's, and in no verdict: space-time's EIP is" in printed.out
    assert (data / name / "trials.jsonl").read_bytes() == before

    theirs, ours = rows(data / name), rows(data / f"{name}-space-time")
    assert [row["seed"] for row in ours] == [r["seed"] for r in theirs if r["method"] == "selfish"]
    document = json.loads((tmp_path / "verdicts.json").read_text())
    assert document["figures"][name]["our_methods"] == ["joint-swap", "space-time"]
    for point in document["figures"][name]["points"]:
        shares = {method: row["eip_share"]["mean"] for method, row in point["methods"].items()}
        assert shares["space-time"] < 0.01 * shares["cooperative"]
    for claim in document["claims"]:
        assert list(claim)[:5] == ["figure", "claim", "held", "number", "evidence"]
        assert claim["held"] is (claim["verdict"] == SUPPORTED)
        assert "space-time" not in claim["evidence"]


@pytest.mark.slow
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
    for word in WORDS:
        assert printed.count(f"\n  {word} ") == sum(claim["verdict"] == word for claim in claims)
    assert "quick run" in printed

    # These follow from the paper's theorems, so they hold on any draws.
    certain = ("with equality", "not depend on the number")
    proven = [claim for claim in claims if any(words in claim["claim"] for words in certain)]
    assert [claim["held"] for claim in proven] == [True] * 4

    def suppression_db(name):
        points = document["figures"][name]["points"]
        return [point["methods"]["cooperative"]["suppression_db"]["mean"] for point in points]

    assert np.diff(suppression_db("pilots")) > 8
    assert np.diff(suppression_db("timing")) < -10
    assert np.diff(suppression_db("age")) < -10

"""design.inr_limit_db in a stream: the outlook for G2, the governor, and whole runs."""

import numpy as np
import pytest

import hil
import solver
from hil._dsp.estimation import Estimates
from hil._dsp.measures import Interference
from hil._errors import BadInput, NodeFailure
from hil._jobs.replay import replay
from hil._jobs.run import run
from hil._modes.tracked.dsp.channel import Prediction
from hil._modes.tracked.governor import Governor
from hil._modes.tracked.messages import AtRadar, FrameChannel
from hil._modes.tracked.outlook import G2History
from hil._nodes.messages import Plan
from hil._records.inputs import choose
from hil._scenario.load import load

FRAME_S, LAG = 0.05, 11
CLEAR = np.array([[10.0, 10.0j]])
LIMITED = {"design.inr_limit_db": -6, "radio.background": False, "network.timeout_s": 60}


def foretold(G2, error_var=1e-3):
    return Prediction(G2, error_var, 0.0, 1e-3, 0.0)


def test_a_shadow_is_allowed_for_until_it_is_forgotten():
    shadowed, history, worst = np.array([[2.0, 7.0j]]), G2History(FRAME_S), []
    null = np.array([1.0, 1.0j]) / np.sqrt(2)
    for frame in range(320):
        G2 = shadowed if 40 <= frame < 50 else CLEAR
        history.add(G2 * np.exp(1j * frame), 0.0, frame * FRAME_S)
        outlook = history.outlook(foretold(G2), (frame + LAG) * FRAME_S)
        moments = outlook.moments[None] if history.windows is None else history.windows
        worst.append((moments[:, 0] @ null @ null.conj()).real.max())
    leak = abs(shadowed[0] @ null) ** 2
    assert abs(CLEAR[0] @ null) < 1e-12 < leak
    assert max(worst[:40]) < leak / 100
    assert leak <= min(worst[50:230]) <= max(worst[50:230]) < 2 * leak
    assert worst[-1] < leak / 100


def test_an_excess_that_g2_does_not_explain_turns_the_link_down_until_it_ends():
    """A perfect null, and a distortion of ten times the limit that comes and goes."""
    fields = dict.fromkeys(Estimates.__struct_fields__, 0.0) | {"G2": CLEAR}
    governor, shares, eips = Governor(0.9, Estimates(**fields), FRAME_S), [], []
    silent = np.zeros((1, 2, 2), complex)
    for frame in range(400):
        arrays = {"covariances": silent, "mask": np.ones((1, 1), bool), "interference": silent.real}
        plan = {"method": "", "eip": 0.0, "capacity": 1.0, "exposure": silent, **arrays}
        shares.append(governor.share(Plan(power=1.0, **plan)))
        governor.sent(frame, Plan(power=shares[-1], **plan))
        eips.append(10.0 * shares[-1] * (50 <= frame < 300))
        if (heard := frame - LAG) >= 5:
            channels = [FrameChannel(heard, CLEAR, 0.0)]
            report = AtRadar(
                position=0, prediction=foretold(CLEAR), measurements=[], channels=channels
            )
            governor.learn(report, 0.0, LAG * FRAME_S)
            governor.measured(
                Interference(max(np.mean(eips[heard - 4 : heard + 1]), 0.05), 0.05, 4)
            )
    assert min(shares[:50]) == shares[-1] == 1
    assert 0.5 < np.mean(eips[80:300]) <= max(eips[80:300]) < 1


def loud_then_silent():
    """A user's design that knows nothing of the radar, and falls silent for a while."""
    calls = []

    def design(problem, rng):
        calls.append(None)
        covariances = solver.solve(problem, "selfish").covariances
        return solver.evaluate(problem, covariances=covariances * (not 12 < len(calls) < 17))

    return design


def limited(overrides, methods):
    scenario = load("pluto-room", LIMITED | overrides, seed=1)
    names, own = choose(scenario, methods)
    return run(scenario, names, own=own, in_process=True)


@pytest.mark.slow
def test_a_users_design_is_bound_from_the_first_pilot_and_keeps_its_lock_in_silence():
    outcome = limited({"burst.seconds": 2.5, "channels.g2_var": 0.01}, [loud_then_silent()])
    (figures,), (detail,) = outcome.result.methods.values(), outcome.details.values()
    assert -9 < figures.inr_worst_db < -6
    assert figures.inr_lock_db < -6
    assert figures.relocks == figures.share_over_limit == 0
    assert detail.series.power.min() == 0 < detail.series.rate[-1]
    on_rate = [text for text in outcome.result.warnings if "bits" in text]
    assert len(on_rate) == 1
    assert "gave way" in on_rate[0]


@pytest.mark.slow
def test_a_design_that_is_never_refreshed_carries_a_file_under_the_limit_and_replays(tmp_path):
    (tmp_path / "file").write_bytes(np.random.default_rng(0).bytes(8_000))
    overrides = LIMITED | {"burst.seconds": 1.5, "design.refresh": False, "channels.g2_var": 0.1}
    overrides["channels.coherence_time_s"] = 60
    options = {"seed": 1, "send": tmp_path / "file", "out": tmp_path / "run"}
    found = hil.run("pluto-room", overrides=overrides, methods=["cooperative"], **options)
    figures = found["methods"]["cooperative"]
    received = tmp_path / "run/received/cooperative/file"
    assert received.read_bytes() == (tmp_path / "file").read_bytes()
    assert figures["inr_worst_db"] < -6
    assert figures["rate_predicted"] < 3.99
    again = replay(tmp_path / "run", {})[0].result.methods["cooperative"]
    for key in ("inr_worst_db", "rate_measured", "rate_predicted", "power", "goodput_bits_s"):
        assert getattr(again, key) == pytest.approx(figures[key])


@pytest.mark.slow
def test_a_relock_is_bound_too():
    overrides = {"burst.seconds": 2.5, "impairments.dropouts_per_s": 0.7}
    figures = limited(overrides, ["time-division"]).result.methods["time-division"]
    assert figures.relocks
    assert figures.inr_worst_db < -6


@pytest.mark.slow
def test_a_limit_that_leaves_no_room_for_pilots_is_named():
    with pytest.raises(NodeFailure, match=r"design.inr_limit_db: not even the link's pilots"):
        limited({"design.inr_limit_db": -35, "channels.g2_var": 0.01}, ["cooperative"])


def test_radios_that_slide_past_each_other_refuse_the_limit():
    with pytest.raises(BadInput, match=r'design.inr_limit_db: with radio.sync = "free"'):
        load("pluto-2x2", {"design.inr_limit_db": -6})
    assert load("pluto-2x2", {"design.inr_limit_db": -6}, backend="model")

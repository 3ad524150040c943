import dataclasses
import json

import numpy as np
import pytest
from msgspec.structs import replace

from hil._errors import BadInput, NodeFailure
from hil._jobs.calibrate import calibrate
from hil._jobs.replay import replay
from hil._jobs.run import run_into
from hil._jobs.start import started
from hil._loop.calibration import array_gains
from hil._loop.journal import Journal
from hil._loop.reflector import calibrate_first
from hil._loop.room import Environment
from hil._loop.watcher import Warnings, Watcher
from hil._modes.cyclic.mode import CyclicMode
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.reflector import moving_response
from hil._nodes.fusion import corrected
from hil._records.calibrations import read_all
from hil._records.inputs import Inputs
from hil._scenario.load import load
from hil._simulation.air import SimulatedRoom
from sim_backend._draws import gaussian
from sim_backend._scene import array_response
from tests.hil.loop.runs import outcome_of
from tests.hil.modes.tracked.targets.echoes import Echoes


@pytest.fixture
def settings(tmp_path):
    return {"radio.calibration": str(tmp_path), "burst.passes": 3}


def calibrated(settings, seed=0, angle_deg=-12.0):
    return calibrate(load("pluto-2x2", settings, seed=seed), angle_deg, None, Watcher())


def angle_run(settings, seed=0):
    result = outcome_of("pluto-2x2", settings, ["cooperative"], seed).result
    return result.methods["cooperative"].angles_deg, " ".join(result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_calibrated_radar_finds_the_angle_after_a_power_cycle(settings, seed):
    calibrated(settings, seed)
    angles, warnings = angle_run(settings, seed)
    assert angles == pytest.approx([30], abs=2)
    assert "calibrat" not in warnings


@pytest.mark.slow
def test_a_calibration_that_does_not_match_is_reported(settings):
    calibrated(settings)
    angles, warnings = angle_run(settings, seed=1)
    assert "other radios" in warnings
    assert angles != pytest.approx([30], abs=2)
    assert "another LO" in angle_run(settings | {"radio.carrier_hz": 2.41e9})[1]
    assert "is for gains of" in angle_run(settings | {"radio.radar_snr_db": 30})[1]


def test_array_errors_and_inverted_channels_come_out_for_any_targets():
    rng = np.random.default_rng(0)
    errors = np.outer(gaussian(rng, (5,)), gaussian(rng, (4,)))
    gains = array_gains(errors * array_response(17, (5, 4)), 1e-9, 17)
    scene = array_response(-40, (5, 4)) + 0.7j * array_response(25, (5, 4))
    fixed = corrected(errors * scene * [1, -1, -1, 1], gains)
    np.testing.assert_allclose(fixed, errors[0, 0] * scene, atol=1e-9)
    with pytest.raises(NodeFailure, match="reflector stands only"):
        array_gains(scene, 1e-9, 25)


def test_saved_calibrations_open_as_editors_save_them_and_a_newer_format_is_refused(settings):
    calibration, path, _ = calibrated(settings)
    text = path.read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert read_all(path.parent) == [calibration]
    path.write_text(json.dumps(json.loads(text) | {"format": 2}))
    with pytest.raises(BadInput, match="format 2"):
        read_all(path.parent)
    path.write_text(text[:50])
    with pytest.raises(BadInput, match="not a calibration"):
        read_all(path.parent)


@pytest.mark.slow
def test_a_stale_background_is_named_and_a_fresh_one_keeps_the_target(settings):
    settings |= {"burst.pause_s": 60, "radar.symbols": 16}
    calibrated(settings, seed=1)
    stale, fresh = (
        outcome_of("pluto-2x2", settings | extra, ["cooperative"], 1, cycles=3).result
        for extra in ({}, {"radio.background_cycles": 1})
    )
    assert "since the background was captured" in " ".join(stale.warnings)
    assert "since the background was captured" not in " ".join(fresh.warnings)
    assert fresh.methods["cooperative"].angles_deg == pytest.approx([30], abs=2)


def test_what_would_spoil_a_calibration_is_refused_before_any_radio_is_opened(settings, tmp_path):
    (tmp_path / "file").touch()
    for extra, cause in (
        ({"radio.background": False}, "radio.background"),
        ({"radio.calibration": str(tmp_path / "file" / "below")}, "below"),
    ):
        with pytest.raises(BadInput, match=cause):
            calibrated(settings | extra)
    with pytest.raises(BadInput, match="comm_rx have the same URI"):
        load("pluto-2x2", {f"radio.uris.{role}": "ip:127.0.0.1:1" for role in ("radar", "comm_rx")})


def gains_from(targets, scheme=1):
    settings = {"scheme": scheme, "radar.sampling": 1.0, "channels.coherence_time_s": 3}
    room = Echoes(targets, settings=settings)
    model = EchoModel(room.scenario, room.mask, room.S)
    return array_gains(*moving_response(model, room.pieces()), -12.0), room.gains


@pytest.mark.parametrize("scheme", [1, 2])
def test_someone_who_walks_to_and_fro_calibrates_the_array_in_a_drifting_room(scheme):
    def speed(t):
        return np.sin(2.5 * t) * (1 + 0.3 * np.sin(11 * t))

    found, true = gains_from([(-12, speed, -10), (40, 0, 10)], scheme)
    np.testing.assert_allclose(found.rx, true.rx, atol=0.01)
    np.testing.assert_allclose(found.tx**2, true.tx**2, atol=0.02)


def test_a_moving_calibration_needs_one_thing_that_moves():
    with pytest.raises(NodeFailure, match="nothing moved"):
        gains_from([(-12, 0, 0)])
    with pytest.raises(NodeFailure, match="reflector stands only"):
        gains_from([(-12, 1, 0), (35, -0.6, -6)])


def test_a_moving_calibration_is_refused_without_streams(settings):
    with pytest.raises(BadInput, match="tracked"):
        calibrate(load("pluto-2x2", settings), 0.0, None, Watcher(), moving=True)


@pytest.mark.slow
def test_with_targets_that_move_nobody_has_to_change_the_scene(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedRoom, "place_targets", lambda *_: pytest.fail("it asked"))
    settings = {"radio.calibration": str(tmp_path), "burst.seconds": 0.8}
    calibrate(load("pluto-room", settings), -12.0, None, Watcher(), moving=True)
    targets = [{"angle_deg": -40, "speed_m_s": -0.6}, {"angle_deg": 25, "speed_m_s": 1.5}]
    settings |= {"targets": targets, "radio.background": False}
    result = outcome_of("pluto-room", settings, ["cooperative"], 0).result
    assert result.methods["cooperative"].speeds_m_s == pytest.approx([-0.6, 1.5], abs=0.02)
    assert result.methods["cooperative"].angles_deg == pytest.approx([-40, 25], abs=1)
    assert "calibrat" not in " ".join(result.warnings)


def test_a_reflector_that_hardly_stands_out_gives_rough_gains_with_a_warning():
    warnings, response = Warnings(), array_response(10, (2, 2))
    assert array_gains(response, 0.06, 10, warnings).rx == pytest.approx([1, 1])
    assert "only 12.2 dB" in warnings.texts()[0]
    with pytest.raises(NodeFailure, match="reflector stands only"):
        array_gains(response, 0.2, 10, warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "more"),
    [("pluto-2x2", {}), ("pluto-room", {"burst.seconds": 0.6, "targets.0.speed_m_s": 1.0})],
)
def test_a_first_run_calibrates_itself_saves_nothing_and_replays(settings, tmp_path, preset, more):
    scenario = load(preset, settings | more | {"radio.auto_calibrate": True}, seed=2)
    outcome, folder = run_into(tmp_path / "run", scenario, ["cooperative"])
    angles = outcome.result.methods["cooperative"].angles_deg
    assert angles == pytest.approx([30], abs=2)
    assert "calibrat" not in " ".join(outcome.result.warnings)
    assert read_all(tmp_path) == []
    assert replay(folder, {})[0].result.methods["cooperative"].angles_deg == pytest.approx(angles)


class Operator(Watcher):
    def __init__(self, present):
        self.present, self.requests = present, []

    def has_operator(self):
        return self.present

    def ask_operator(self, request):
        self.requests.append(request)
        return self.present


@pytest.mark.parametrize("present", [True, False])
def test_with_real_radios_a_person_is_asked_and_their_work_is_saved(settings, tmp_path, present):
    """Simulated radios stand in, in a room whose own target is at broadside."""
    scenario = load("pluto-2x2", settings | {"targets.0.angle_deg": 0, "radio.background": False})
    operator = Operator(present)
    with started(Inputs.read(scenario), Journal(), operator, True) as testbed:
        testbed.open()
        radios, room = testbed.backend.radios("calibrate"), testbed.context.room
        real = replace(scenario, radio=replace(scenario.radio, backend="iio"))
        radios = dataclasses.replace(
            radios, context=dataclasses.replace(radios.context, scenario=real)
        )
        room.place_reflector = lambda *args: (
            Environment.place_reflector(room, *args) and room.place_targets(True)
        )
        made = calibrate_first(radios, CyclicMode(), testbed.radar.S)
    assert (made is not None) == present
    assert read_all(tmp_path) == [made] * present
    assert ["one reflector at 0 degrees" in text for text in operator.requests] == [True] * present


@pytest.mark.slow
def test_in_a_room_from_a_file_a_still_and_a_moving_reflector_agree(tmp_path):
    gains = 3e-3 * gaussian(np.random.default_rng(0), (4, 1, 1, 2, 2))
    links = dict(zip(("H", "G1", "G2", "D"), gains, strict=True))
    np.savez(tmp_path / "room.npz", **links, times_s=[0.0], frequencies_hz=[2.45e9])
    settings = {"radio.calibration": str(tmp_path), "burst.seconds": 0.5}
    scenario = load("pluto-office", settings | {"room.file": str(tmp_path / "room.npz")})
    moving, still = (calibrate(scenario, a, None, Watcher(), a > 0)[0] for a in (20.0, -35.0))
    assert np.array(still.rx) == pytest.approx(np.array(moving.rx), abs=0.03)

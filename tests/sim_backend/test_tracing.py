"""A room from its measures, against closed forms and a ray tracer."""

import numpy as np
import pytest
from scipy import special

from hil._scenario.load import load
from hil._scenario.room import FloorPlan, Walker, common_period, room_sampling
from hil._simulation.room import sampled_room
from sim_backend._rays import Box
from sim_backend._tracing import trace
from sim_backend._walking import Person, shadow
from tests.sim_backend.medium_bench import db
from tests.sim_backend.rooms import TRACED, needs_traced

WAVELENGTH_M = 299_792_458 / 2.45e9
OPEN = Box((40, 40, 40), "wood", "wood", 1e-9, WAVELENGTH_M)
"""Walls so thin that they reflect nothing."""
CROSSING = {
    "room.walls": "brick",
    "room.comm_tx_m": [5.5, 0.8, 1.1],
    "room.comm_rx_m": [5.0, 5.3, 1.3],
    "targets": [{"path_m": [[2.5, 3.4], [7.0, 2.6]]}],
}


def antennas(height_m=1.3):
    places = {"radar_tx": (1, 20), "radar_rx": (1, 20.5), "comm_tx": (5, 9), "comm_rx": (9, 9)}
    return {name: np.array([[*xy, height_m]]) for name, xy in places.items()}


def in_the_open(*walkers):
    grid = room_sampling(FloorPlan(OPEN.size_m, antennas(), walkers), WAVELENGTH_M, 1e6)
    people = [Person(each.path_m, 1, each.rcs_m2) for each in walkers]
    return trace(OPEN, antennas(), people, grid.period_s, grid.instants, grid.offsets_hz)


def office(**keys):
    return sampled_room(load("pluto-office", keys), {})


def test_free_space_follows_friis():
    room = in_the_open()
    phase = np.exp(-2j * np.pi * 4 * (2.45e9 + room.offsets_hz) / 299_792_458)
    true = 1.641 * WAVELENGTH_M / (4 * np.pi * 4) * phase
    np.testing.assert_allclose(room.gains["H"].ravel(), true, rtol=1e-4)


def test_metal_inverts_a_vertical_field_as_a_wall_and_not_as_a_floor():
    box = Box((4, 4, 4), "metal", "metal", 0.01, WAVELENGTH_M)
    cells = np.array([[1, 0, 0], [0, -1, 0], [0, 0, 1], [1, 1, 0]])
    found = box.reflection(np.full((4, 3), 3**-0.5), cells)
    np.testing.assert_allclose(found, [-1, -1, 1, 1], atol=0.01)


def test_a_persons_echo_follows_the_radar_equation_and_the_limbs_spread_it():
    room = in_the_open(Walker(np.array([[30, 20.25], [36, 20.25]]), 1.2, 2.0))
    (walk,) = room.walks
    echo = (room.gains["return"] - room.empty["return"])[:, 2, 0, 0] * walk.ranges_m**2
    assert db(echo, 1.641 * WAVELENGTH_M * (2 / (4 * np.pi) ** 3) ** 0.5) == pytest.approx(
        0, abs=0.5
    )
    assert walk.speeds_m_s.max() == pytest.approx(1.2, abs=0.01)
    power = np.abs(np.fft.fft(echo)) ** 2
    speeds_m_s = np.abs(np.fft.fftfreq(len(echo), room.step_s)) * WAVELENGTH_M / 2
    assert 0.01 < power[speeds_m_s > 1.35].sum() / power.sum() < 0.15
    assert power[speeds_m_s > 0.42 / room.step_s * WAVELENGTH_M / 2].sum() < 1e-5 * power.sum()


def test_a_shadow_is_near_fresnels_for_a_strip_and_lies_only_between_the_ends():
    ends = np.array([[5, 9, 0.6], [9, 9, 0.6]])
    middle, aside, behind = shadow(OPEN, *ends, np.array([[7, 9], [7, 12], [10, 9]]))
    sine, cosine = special.fresnel(0.25 * np.sqrt(2 / WAVELENGTH_M))
    assert middle == pytest.approx(1 - (1 + 1j) * (cosine - 1j * sine), abs=0.03)
    assert (aside, behind) == pytest.approx((1, 1), abs=0.01)


def test_people_of_different_paces_repeat_together():
    rng = np.random.default_rng(0)
    for _ in range(20):
        people = [Walker(rng.uniform(1, 7, (2, 2)), rng.uniform(0.5, 2), 1) for _ in range(2)]
        period_s, trips = common_period(people)
        for person, count in zip(people, trips, strict=True):
            assert period_s / count == pytest.approx(person.trip_s, rel=0.13)


def test_nobody_is_the_empty_room_and_one_who_stands_is_not():
    nobody, standing = office(targets=[]), office(targets=[{"path_m": [[4.5, 0.75]]}])
    assert (len(nobody.gains["H"]), len(standing.gains["H"]), nobody.walks) == (1, 1, ())
    np.testing.assert_allclose(nobody.gains["H"], office().empty["H"], rtol=1e-4)
    assert db(standing.gains["H"] - standing.empty["H"], nobody.gains["H"]) > -15


def test_two_people_add_their_echoes():
    people = [{"path_m": [[3, 4], [6, 4]]}, {"path_m": [[6, 2], [3, 2]]}, {"path_m": [[7, 5]]}]
    rooms = [office(targets=some) for some in (people, people[:1], people[1:2], people[2:])]
    together, *alone = (room.gains["return"] - room.empty["return"] for room in rooms)
    assert db(together - sum(alone), together) < -20
    assert [np.sign(walk.angles_deg[0]) for walk in rooms[0].walks] == [1, -1, 1]


@needs_traced
@pytest.mark.parametrize(("name", "keys"), [("office", {}), ("crossing", CROSSING)])
def test_the_measures_give_the_traced_power_and_walkers_share(name, keys):
    ours, traced = office(**keys), office(**{"room.file": TRACED / f"{name}.npz"})
    for link in ours.gains:
        both = [room.gains[link][:, 2] for room in (ours, traced)]
        assert db(*both) == pytest.approx(0, abs=1)
        assert db(both[0].mean(axis=0) - both[1].mean(axis=0), both[1]) < -18
        shares = [db(gains - gains.mean(axis=0), gains) for gains in both]
        assert shares[0] == pytest.approx(shares[1], abs=4)
    assert ours.walks[0].period_s == pytest.approx(traced.walks[0].period_s, rel=0.01)

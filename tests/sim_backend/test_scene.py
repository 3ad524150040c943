import numpy as np
import pytest

from sim_backend._scene import Reflector, Scene, SceneSpec


def scene(**fields):
    variances = {"H": 1.0, "G1": 0.1, "G2": 0.3}
    sizes = {"radar_shape": (3, 2), "comm_shape": (64, 64)}
    return Scene(SceneSpec(seed=0, variances=variances, **sizes | fields))


def test_drift_keeps_the_power_and_halves_the_correlation_in_the_coherence_time():
    drifting = scene(coherence_time_s=10.0)
    np.testing.assert_allclose(drifting.matrix("H", 0), scene().matrix("H", 0), atol=1e-12)
    for start in (0, 7, 500):
        before, after = (drifting.matrix("H", start + age) for age in (0, 10))
        assert np.mean(np.abs(after) ** 2) == pytest.approx(1, abs=0.06)
        assert np.mean(after * before.conj()).real == pytest.approx(0.5, abs=0.05)


def test_a_target_turns_the_phase_by_pi_sin_theta_an_element_and_moves():
    room = scene(targets=(Reflector(30, 2j, speed_deg_s=-10),), path_gain=0.5)
    np.testing.assert_allclose(
        room.matrix("return", 0), [[1j, -1], [-1, -1j], [-1j, 1]], atol=1e-12
    )
    np.testing.assert_allclose(room.matrix("return", 3), np.full((3, 2), 1j), atol=1e-12)
    assert not room.matrix("return", 0, targets=False).any()


def test_a_given_series_supplies_one_channel_a_cycle():
    series = np.arange(3)[:, None, None] * np.ones((64, 64))
    room = scene(given={"H": series})
    assert [room.matrix("H", 0, cycle)[0, 0] for cycle in range(4)] == [0, 1, 2, 0]

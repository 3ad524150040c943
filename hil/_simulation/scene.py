"""A scenario as the simulator's scene."""

from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._types import Complex
from sim_backend._scene import Reflector, Scene, SceneSpec


def build_scene(scenario: Scenario, given: dict[str, Complex]) -> Scene:
    """`given` holds the channels of `channels.file`, each as (cycles, rx, tx)."""
    channels, faults = scenario.channels, scenario.impairments
    doppler = units.hz_per_m_s(scenario)
    spec = SceneSpec(
        seed=scenario.seed,
        radar_shape=(scenario.radar.rx, scenario.radar.tx),
        comm_shape=(scenario.comm.rx, scenario.comm.tx),
        variances={"H": channels.h_var, "G1": channels.g1_var, "G2": channels.g2_var},
        given=given,
        targets=tuple(
            Reflector(target.angle_deg, reflection, target.speed_deg_s, target.speed_m_s * doppler)
            for target, reflection in zip(scenario.targets, scenario.reflections, strict=True)
        ),
        path_gain=scenario.path_gain,
        coherence_time_s=channels.coherence_time_s,
        leakage_db=faults.leakage_db,
        clutter_db=faults.clutter_db,
        delay_spread_s=channels.delay_spread_ns * 1e-9,
        centre_hz=units.symbol_rate_hz(scenario),
    )
    return Scene(spec)

"""A scenario as the simulator's scene."""

import math
from dataclasses import replace

import numpy as np

from hil._results import Track
from hil._scenario import units
from hil._scenario.schema import PAPER_REFLECTION, Scenario, Target
from hil._simulation.room import sampled_room
from hil._types import Complex
from sim_backend._draws import amplitude, stream
from sim_backend._rays import DIPOLE_GAIN
from sim_backend._room import RoomScene, SampledRoom
from sim_backend._scene import LINKS, Reflector, Scene, SceneSpec, Walk

_PLATE_SIDE_M, _PLATE_RANGE_M = 0.3, 2.0
"""In a room, a far-field target is as strong as a square metal plate at this range."""


def build_scene(scenario: Scenario, given: dict[str, Complex]) -> Scene:
    """The scenario's scene. `given` has `room.file`'s variables or `channels.file`'s channels."""
    channels, faults = scenario.channels, scenario.impairments
    spec = SceneSpec(
        seed=scenario.seed,
        radar_shape=(scenario.radar.rx, scenario.radar.tx),
        comm_shape=(scenario.comm.rx, scenario.comm.tx),
        variances={"H": channels.h_var, "G1": channels.g1_var, "G2": channels.g2_var},
        path_gain=scenario.path_gain,
        centre_hz=units.symbol_rate_hz(scenario),
    )
    if scenario.room.in_use:
        return _room_scene(scenario, spec, sampled_room(scenario, given))
    targets = zip(scenario.targets, scenario.reflections, strict=True)
    return Scene(
        replace(
            spec,
            given=given,
            targets=tuple(_reflector(scenario, *each) for each in targets),
            coherence_time_s=channels.coherence_time_s,
            leakage_db=faults.leakage_db,
            clutter_db=faults.clutter_db,
            delay_spread_s=channels.delay_spread_ns * 1e-9,
        )
    )


def operators_reflector(scenario: Scenario, angle_deg: float, speed_m_s: float = 0.0) -> Reflector:
    """What a simulated operator holds up for a calibration."""
    target = Target(angle_deg=angle_deg, speed_m_s=speed_m_s)
    if not scenario.room.in_use:
        return _reflector(scenario, target, PAPER_REFLECTION)
    return _plate(scenario, target, _scale(scenario, "return"))


def walk_as_track(walk: Walk) -> Track:
    """One whole round, which ends where it began."""
    times_s = walk.times_s[0] + np.linspace(0, walk.period_s, min(len(walk.times_s), 1000) + 1)
    speeds, angles = (
        np.interp(times_s, walk.times_s, series, period=walk.period_s)
        for series in (walk.speeds_m_s, walk.angles_deg)
    )
    return Track(times_s.tolist(), speeds.tolist(), angles.tolist())


def _reflector(scenario: Scenario, target: Target, reflection: complex) -> Reflector:
    assert target.angle_deg is not None
    doppler_hz = target.speed_m_s * units.hz_per_m_s(scenario)
    return Reflector(target.angle_deg, reflection, target.speed_deg_s, doppler_hz)


def _plate(scenario: Scenario, target: Target, scale: float) -> Reflector:
    """A flat reflector, as strong as the radar equation makes it."""
    wavelength_m = units.wavelength_m(scenario)
    rcs_m2 = target.rcs_m2 or 4 * math.pi * _PLATE_SIDE_M**4 / wavelength_m**2
    gain = DIPOLE_GAIN * wavelength_m * math.sqrt(rcs_m2 / (4 * math.pi) ** 3) / _PLATE_RANGE_M**2
    return _reflector(scenario, target, gain * scale / scenario.path_gain)


def _scale(scenario: Scenario, link: str) -> float:
    """The factor from a gain between ports to the paper's units, at the reference TX gain."""
    receiver, sender = LINKS[link]
    return units.tx_unit(scenario, sender) / units.rx_unit(scenario, receiver)


def _room_scene(scenario: Scenario, spec: SceneSpec, room: SampledRoom) -> RoomScene:
    scales = {link: _scale(scenario, link) for link in LINKS}
    if scenario.radio.backend == "model":
        levels = {role: _level(scenario, room, role) for role in ("radar", "comm_tx")}
        scales = {link: scale * levels[LINKS[link][1]] for link, scale in scales.items()}
    far = [each for each in scenario.targets if scenario.room.from_measures and not each.path_m]
    targets = tuple(_plate(scenario, target, scales["return"]) for target in far)
    scene = RoomScene(replace(spec, targets=targets), room, scales)
    if (start_s := scenario.room.start_s) == "drawn":
        start_s = stream(scenario.seed, "start").random() * room.step_s * len(room.gains["H"])
    return scene.restarted(-start_s)


def _level(scenario: Scenario, room: SampledRoom, sender: str) -> float:
    """The TX gain that a run's search for levels would reach, as an amplitude over the reference.

    The radar is judged by whichever receiver hears it better, and comm TX by comm RX.
    """
    radio = scenario.radio
    ceiling = amplitude(radio.max_tx_gain_db - units.REFERENCE_TX_GAIN_DB)
    wanted_db = radio.radar_snr_db if sender == "radar" else radio.comm_snr_db
    if wanted_db is None:
        return min(ceiling, 1.0)
    centre = np.abs(room.offsets_hz - units.symbol_rate_hz(scenario)).argmin()
    noise = {"radar": scenario.radar_noise_var, "comm_rx": scenario.comm.noise_var}
    snr = units.pilot_power(scenario, sender) * max(
        float(np.mean(np.abs(room.gains[link][:, centre]) ** 2))
        * _scale(scenario, link) ** 2
        / noise[LINKS[link][0]]
        for link in (("return", "G1") if sender == "radar" else ("H",))
    )
    return min(ceiling, amplitude(wanted_db) / math.sqrt(snr)) if snr else ceiling

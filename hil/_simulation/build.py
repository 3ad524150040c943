"""A scenario as the simulator's rig and medium."""

from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._simulation.scene import build_scene
from hil._types import Complex
from sim_backend._medium import Medium
from sim_backend._rig import Antenna, Faults, RadioSpec, Rig

_JITTER_BANDWIDTH = 0.1
"""In symbol rates: slow enough that a symbol has one phase, as in the paper."""


def build_medium(scenario: Scenario, given: dict[str, Complex], boot: int = 0) -> Medium:
    rig = Rig(
        seed=scenario.seed,
        radios=tuple(_radios(scenario)),
        shared=scenario.radio.sync == "shared",
        tx_unit={role: units.tx_unit(scenario, role) for role in ("radar", "comm_tx")},
        rx_unit={role: units.rx_unit(scenario, role) for role in ("radar", "comm_rx")},
        faults=_faults(scenario),
        boot=boot,
        pilot_power={
            role: units.pilot_power(scenario, role) / tx / units.dac_full_scale(scenario, role) ** 2
            for role, tx in (("radar", scenario.radar.tx), ("comm_tx", scenario.comm.tx))
        },
        carrier_hz=scenario.radio.carrier_hz,
        symbol_rate_hz=units.symbol_rate_hz(scenario),
    )
    return Medium(build_scene(scenario, given), rig)


def _faults(scenario: Scenario) -> Faults:
    faults = scenario.impairments
    return Faults(
        oscillator_ppm=faults.oscillator_ppm,
        linewidth_hz=faults.linewidth_hz,
        phase_noise_deg=faults.phase_noise_deg,
        jitter_var=scenario.channels.jitter_var,
        jitter_bandwidth_hz=_JITTER_BANDWIDTH * units.symbol_rate_hz(scenario),
        dc_offset_dbfs=faults.dc_offset_dbfs,
        lo_leakage_dbfs=faults.lo_leakage_dbfs,
        iq_image_db=faults.iq_image_db,
        array_phase_deg=faults.array_phase_deg,
        array_gain_db=faults.array_gain_db,
        phase_jumps=faults.phase_jumps,
        delay_s=faults.delay_samples / scenario.radio.sample_rate_hz,
        path_delay_s=0.0 if scenario.room.in_use else faults.path_delay_ns * 1e-9,
        wifi_duty=faults.wifi_duty,
        wifi_db=faults.wifi_db,
        tone_db=faults.tone_db,
        drift_ppm_s=faults.drift_ppm_s,
        lo_drift_deg_s=faults.lo_drift_deg_s,
        ripple_db=faults.ripple_db,
        skew_s=faults.skew_ns * 1e-9,
        compression_dbc=faults.compression_dbc,
        host_delay_s=faults.host_delay_s,
        dropouts_per_s=faults.dropouts_per_s,
    )


def _radios(scenario: Scenario) -> list[RadioSpec]:
    specs = []
    for station in stations(scenario):
        for k, board in enumerate(station.boards):
            channels = range(k * board.channels, (k + 1) * board.channels)
            specs.append(
                RadioSpec(
                    name=board.name,
                    model=scenario.radio.model,
                    station=station.roles[0],
                    tx=tuple(_antenna(station.tx, channel) for channel in channels),
                    rx=tuple(_antenna(station.rx, channel) for channel in channels),
                )
            )
    return specs


def _antenna(spans: dict[str, range], channel: int) -> Antenna | None:
    owners = ((role, channel - span.start) for role, span in spans.items() if channel in span)
    return next(owners, None)

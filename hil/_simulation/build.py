"""A scenario as the simulator's rig and medium."""

from dataclasses import fields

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
        pace=scenario.radio.pace,
    )
    return Medium(build_scene(scenario, given), rig)


def _faults(scenario: Scenario) -> Faults:
    """The simulator's faults. Keys of the same name and unit are passed on as they are."""
    faults = scenario.impairments
    link_mb_s = faults.link_mb_s or scenario.radio.link_mb_s
    names = {field.name for field in fields(Faults)} & set(faults.__struct_fields__)
    return Faults(
        **{name: getattr(faults, name) for name in names},
        jitter_var=scenario.channels.jitter_var,
        jitter_bandwidth_hz=_JITTER_BANDWIDTH * units.symbol_rate_hz(scenario),
        delay_s=faults.delay_samples / scenario.radio.sample_rate_hz,
        path_delay_s=0.0 if scenario.room.in_use else faults.path_delay_ns * 1e-9,
        link_bytes_s=link_mb_s and 1e6 * link_mb_s,
        skew_s=faults.skew_ns * 1e-9,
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

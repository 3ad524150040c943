"""The air: the node that serves the medium, sets its scene and keeps the truth."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from hil import _kernels
from hil._errors import BadInput, NodeFailure
from hil._loop.room import Environment
from hil._loop.watcher import Watcher
from hil._net.address import Address
from hil._net.air import AirServer
from hil._net.clients import Clients, Reply, Service, remote
from hil._results import Track
from hil._scenario import units
from hil._scenario.room_file import load_given
from hil._scenario.schema import Scenario
from hil._simulation.antennas import Antennas
from hil._simulation.build import build_medium
from hil._simulation.scene import operators_reflector, walk_as_track
from hil._types import Complex
from sim_backend._iiod import Emulator
from sim_backend._medium import Medium
from sim_backend._scene import LINKS

_OPERATOR_S = 10.0
"""How long a person takes to move the targets on a bench, while the room drifts on."""
_WALKING_M_S = 1.0


class Air:
    """The coordinator's door to the medium. Radios use `antennas`, which has no truth in it.

    Whoever runs this serves `antennas` and sets `endpoint` to where. It stays empty when the
    nodes are in the same process.
    """

    def __init__(self) -> None:
        self.antennas = Antennas()
        self.endpoint = ""
        self._scenario: Scenario | None = None
        self._emulator: Emulator | None = None
        self._start_s = 0.0

    @remote
    def open(self, scenario: Scenario, given: dict[str, Complex], boot: int) -> dict[str, str]:
        """Build the medium anew. Returns the address of each board."""
        self.shut_down()
        self._scenario = scenario
        medium = self.antennas.medium = build_medium(scenario, given, boot)
        self._start_s = medium.scene.room_time_s(0.0)
        if scenario.radio.backend == "sim":
            return dict.fromkeys(medium.radios, self.endpoint)
        self._emulator = Emulator(medium)
        return self._emulator.uris

    @remote
    def arrange(self, cycle: int, targets: bool) -> None:
        self._medium().arrange(cycle, targets)

    @remote
    def hold_reflector(self, angle_deg: float | None, speed_m_s: float) -> None:
        """Put a reflector in place of the targets and people. With no angle they are back."""
        assert self._scenario is not None
        held = None
        if angle_deg is not None:
            held = operators_reflector(self._scenario, angle_deg, speed_m_s)
        self._medium().change_scene(lambda scene, _: scene.with_reflector(held))

    @remote
    def wait(self, seconds: float) -> None:
        self._medium().settle(seconds)

    @remote
    def time_s(self) -> float:
        return self._medium().latest_s

    @remote
    def first_free(self, roles: list[str]) -> tuple[str, float]:
        """The node that answers first on virtual time, and when."""
        return self._medium().first_free(roles), self._medium().now_s

    @remote
    def overrun_s(self) -> float:
        """How late by the wall clock the medium has been with a stream, since the last call."""
        clock = self._medium().clock
        if clock is None:
            return 0.0
        overruns_s, clock.overrun_s = clock.overrun_s, {}
        return max(overruns_s.values(), default=0.0)

    @remote
    def walk_time_s(self, heard: bool) -> float:
        medium = self._medium()
        return medium.scene.room_time_s(medium.heard_at_s("radar") if heard else medium.now_s)

    @remote
    def rewind(self, time_s: float) -> None:
        """Take the walks back to that time, but no further than `room.start_s`."""
        back_s = max(time_s, self._start_s)
        self._medium().change_scene(lambda scene, now_s: scene.restarted(now_s - back_s))

    @remote
    def true_channel(self, link: str) -> Complex:
        """H, G1 or G2 at its receiver's last capture, in the nodes' units. For scoring only."""
        assert self._scenario is not None
        full_scale = units.dac_full_scale(self._scenario, LINKS[link][1])
        return self._medium().true_channel(link) / full_scale

    @remote
    def true_angles_deg(self) -> list[float]:
        """Where the targets were at the radar's last capture. For scoring only."""
        medium = self._medium()
        return medium.scene.angles_deg(medium.heard_at_s("radar"))

    @remote
    def true_walks(self) -> list[Track]:
        """The people's true walks. For the report only."""
        return list(map(walk_as_track, self._medium().scene.walks))

    def close(self) -> None:
        """Mute every board, for nodes that are gone. The others can still reach theirs."""
        medium, emulator = self.antennas.medium, self._emulator
        for board in medium.radios if medium else ():
            if emulator is None:
                self.antennas.mute(board)
            else:
                emulator.mute(board)

    def shut_down(self) -> None:
        if self._emulator is not None:
            self._emulator.close()
            self._emulator = None

    def _medium(self) -> Medium:
        if self.antennas.medium is None:
            raise NodeFailure("air: no scenario has been opened")
        return self.antennas.medium


@contextmanager
def air_services(address: Address, timeout_s: float) -> Iterator[Mapping[str, Service]]:
    air = Air()
    _kernels.load_meanwhile("sim_backend")
    with closing(AirServer(air.antennas, address, timeout_s)) as server:
        air.endpoint = server.endpoint
        try:
            yield {"air": air}
        finally:
            air.shut_down()


def emulate(scenario: Scenario, first_port: int) -> tuple[Medium, Emulator]:
    medium = build_medium(scenario, load_given(scenario))
    last_port = first_port + len(medium.radios) - 1
    if last_port > 65535:
        raise BadInput(f"--port {first_port}: {len(medium.radios)} radios need a port each")
    try:
        return medium, Emulator(medium, first_port)
    except OSError as error:
        raise BadInput(f"cannot listen on ports {first_port} to {last_port}: {error}") from None


class SimulatedRoom(Environment):
    """The simulator's room, as the loop sees it. `given` holds the channels of `channels.file`.
    `boot` tells power cycles apart."""

    def __init__(
        self,
        scenario: Scenario,
        clients: Clients,
        watcher: Watcher,
        given: dict[str, Complex],
        boot: int,
    ) -> None:
        super().__init__(scenario, clients, watcher)
        self._given, self._boot = given, boot
        self._cycle, self._time_s = 0, 0.0

    def open(self) -> dict[str, str]:
        """Open the air. After a lost node, the scene goes on from the last sounding's time."""
        addresses = self._clients.ask(
            "air", Air.open, self._scenario, self._given, self._boot
        ).result()
        self._skip(self._time_s)
        self.begin(self._cycle)
        return addresses

    def place_targets(self, present: bool) -> bool:
        self._clients.ask("air", Air.arrange, self._cycle, present).result()
        if self._scenario.radio.model != "generic":
            self._skip(_OPERATOR_S)
        return True

    def place_reflector(self, angle_deg: float, moving_s: float | None) -> bool:
        self._clients.ask(
            "air", Air.hold_reflector, angle_deg, _WALKING_M_S * bool(moving_s)
        ).result()
        return bool(moving_s) or self.place_targets(True)

    def remove_reflector(self) -> None:
        self._clients.ask("air", Air.hold_reflector, None, 0.0).result()

    def begin(self, cycle: int) -> None:
        self._cycle = cycle
        self._clients.ask("air", Air.arrange, cycle, True).result()

    def wait(self, seconds: float) -> None:
        if self.pace is None:
            self._skip(seconds)
        else:
            super().wait(seconds)

    def time_s(self) -> float:
        self._time_s = self._clients.ask("air", Air.time_s).result()
        self._began_s = time.monotonic() - self._time_s / (self.pace or 1)
        return self._time_s

    def first_done(self, replies: Mapping[str, Reply[Any]]) -> tuple[str, float]:
        """The first role to answer, and when. On virtual time one node works at a time."""
        if self.pace is not None:
            return super().first_done(replies)
        for reply in replies.values():
            reply.result()
        return self._clients.ask("air", Air.first_free, list(replies)).result()

    def overrun_s(self) -> float:
        return self._clients.ask("air", Air.overrun_s).result()

    def walk_time_s(self, heard: bool = False) -> float | None:
        walked = self._scenario.room.in_use
        return self._clients.ask("air", Air.walk_time_s, heard).result() if walked else None

    def rewind(self, time_s: float | None) -> None:
        if time_s is not None and self._scenario.room.in_use:
            self._clients.ask("air", Air.rewind, time_s).result()

    def _skip(self, seconds: float) -> None:
        self._clients.ask("air", Air.wait, seconds).result()

    def array_is_ideal(self) -> bool:
        faults = self._scenario.impairments
        flawed = faults.array_phase_deg or faults.array_gain_db or faults.phase_jumps
        return self._scenario.radio.model == "generic" and not flawed

    def true_channel(self, link: str) -> Complex:
        return self._clients.ask("air", Air.true_channel, link).result()

    def true_angles_deg(self) -> list[float]:
        return self._clients.ask("air", Air.true_angles_deg).result()

    def true_walks(self) -> list[Track]:
        return self._clients.ask("air", Air.true_walks).result()

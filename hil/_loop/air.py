"""The simulated medium as a member of the crew: it sets the scene and keeps the truth."""

from typing import TYPE_CHECKING

from hil._errors import NodeFailure
from hil._loop.world import build_medium
from hil._net.contract import remote
from hil._radios.sim import Antennas
from hil._scenario import units
from hil._scenario.schema import Scenario
from hil._types import Complex
from sim_backend._medium import Medium
from sim_backend._scene import LINKS

if TYPE_CHECKING:
    from sim_backend._iiod import Emulator


class Air:
    """The coordinator's door to the medium. Radios use `antennas`, which has no truth in it.

    Whoever hosts this serves `antennas` and sets `endpoint` to where. It stays empty when the
    nodes are in the same process.
    """

    def __init__(self) -> None:
        self.antennas = Antennas()
        self.endpoint = ""
        self._scenario: Scenario | None = None
        self._emulator: Emulator | None = None

    @remote
    def open(self, scenario: Scenario, given: dict[str, Complex], boot: int) -> dict[str, str]:
        """Build the world anew. Returns the address of each board."""
        self.shut_down()
        self._scenario = scenario
        medium = self.antennas.medium = build_medium(scenario, given, boot)
        if scenario.radio.backend == "sim":
            return dict.fromkeys(medium.radios, self.endpoint)
        from sim_backend._iiod import Emulator

        self._emulator = Emulator(medium)
        return self._emulator.uris

    @remote
    def arrange(self, cycle: int, targets: bool) -> None:
        self._medium().arrange(cycle, targets)

    @remote
    def wait(self, seconds: float) -> None:
        self._medium().settle(seconds)

    @remote
    def time_s(self) -> float:
        return self._medium().now_s

    @remote
    def true_channel(self, link: str) -> Complex:
        """For scoring only: H, G1 or G2 at its receiver's last capture, in the nodes' units."""
        assert self._scenario is not None
        full_scale = units.dac_full_scale(self._scenario, LINKS[link][1])
        return self._medium().true_channel(link) / full_scale

    @remote
    def true_angles_deg(self) -> list[float]:
        """For scoring only: where the targets were at the radar's last capture."""
        medium = self._medium()
        return medium.scene.angles_deg(medium.heard_at_s("radar"))

    def close(self) -> None:
        """Mute every board, for nodes that are gone. The others can still reach theirs."""
        medium, emulator = self.antennas.medium, self._emulator
        for board, radio in medium.radios.items() if medium else ():
            if emulator is None:
                radio.power_tx(False)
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

"""Opens the radios that a scenario gives to the nodes of this process."""

import threading
from collections.abc import Callable
from contextlib import ExitStack

from hil._errors import BadInput
from hil._radios.ad9361.driver import IioRadio
from hil._radios.boards import BoardPool, BoardShare
from hil._radios.protocol import Radio
from hil._radios.sim import Caller, SimRadio
from hil._radios.stack.radio import Stack
from hil._scenario.schema import Scenario
from hil._scenario.wiring import Station, is_stack, station_of


class LocalRig:
    """This process's radios. Nodes on one board share a pool, and releasing one releases all."""

    def __init__(self, connect: Callable[[str], Caller], own: Scenario | None = None) -> None:
        self._connect, self._own = connect, own
        self._pools: dict[str, BoardPool] = {}
        self._lock = threading.RLock()

    def acquire(self, scenario: Scenario, role: str, addresses: dict[str, str]) -> Radio:
        station = station_of(scenario, role)
        if self._own is not None:
            _keep_to_own_limits(self._own, scenario, role, addresses)
        with self._lock:
            if role not in self._pools:
                self._pools |= dict.fromkeys(
                    station.roles, self._open(scenario, station, addresses)
                )
            if role == "radar" and is_stack(scenario, role):
                return Stack(self._pools[role], scenario)
            return BoardShare(self._pools[role], station.tx[role], station.rx[role])

    def release(self, role: str) -> None:
        with self._lock:
            pool = self._pools.get(role)
            self._pools = {other: held for other, held in self._pools.items() if held is not pool}
            if pool is not None:
                pool.close()

    def _open(self, scenario: Scenario, station: Station, addresses: dict[str, str]) -> BoardPool:
        boards: list[Radio] = []
        with ExitStack() as undo:
            for board in station.boards:
                address = addresses[board.name]
                if scenario.radio.backend == "sim":
                    boards.append(SimRadio(self._connect(address), board.name))
                else:
                    boards.append(
                        IioRadio(address, scenario.radio.model, scenario.radio.clock_pace)
                    )
                undo.callback(boards[-1].close)
            undo.pop_all()
        return BoardPool(boards)


def _keep_to_own_limits(
    own: Scenario, asked: Scenario, role: str, addresses: dict[str, str]
) -> None:
    """Refuse a radio or a gain beyond those that the node was started with."""
    if asked.radio.max_tx_gain_db > own.radio.max_tx_gain_db:
        raise BadInput(
            f"{role} was started with radio.max_tx_gain_db = {own.radio.max_tx_gain_db:g}, "
            f"and this run asks for {asked.radio.max_tx_gain_db:g}"
        )
    allowed = {board.uri for board in station_of(own, role).boards}
    for board in station_of(asked, role).boards:
        address, backend = addresses[board.name], asked.radio.backend
        emulated = backend == "iio-sim" and address.startswith("ip:127.0.0.1:")
        if backend != "sim" and not emulated and address not in allowed:
            raise BadInput(f"{role} was not started with {address} in radio.uris")

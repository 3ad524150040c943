"""The nodes. Those with antennas see only a `Radio`, and run the same code on every backend."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from hil._net.contract import Service

if TYPE_CHECKING:
    from hil._nodes.radio_node import RadioSource
    from hil._radios.sim import Caller
    from hil._scenario.schema import Scenario


def build(
    roles: Sequence[str], connect: "Callable[[str], Caller]", own: "Scenario | None" = None
) -> dict[str, Service]:
    """The services of one process. `connect` reaches the simulated air at an address.

    `own` is the scenario that a node was started with by hand. It keeps to that one's limits.
    """
    from hil._radios.bench import Bench

    return with_radios(roles, Bench(connect, own))


def with_radios(roles: Sequence[str], radios: "RadioSource") -> dict[str, Service]:
    return {role: _service(role, radios) for role in roles}


def _service(role: str, radios: "RadioSource") -> Service:
    """Import only what this role uses: a run starts six processes."""
    if role == "radar":
        from hil._nodes.radar import Radar

        return Radar(radios)
    if role == "comm_tx":
        from hil._nodes.comm_tx import CommTx

        return CommTx(radios)
    if role == "comm_rx":
        from hil._nodes.comm_rx import CommRx

        return CommRx(radios)
    if role == "solver":
        from hil._nodes.designer import Designer

        return Designer()
    from hil._nodes.fusion import Fusion

    return Fusion()

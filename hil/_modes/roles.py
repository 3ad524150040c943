"""The service for each role: a node, with each mode's part of it."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from hil._net.clients import Composed, Service
from hil._nodes.radio_node import RadioNode, RadioSource
from hil._radios.rig import LocalRig
from hil._radios.sim import Caller
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES

if TYPE_CHECKING:
    from hil._records.own.code import OwnCode

# By name, so that each of a run's six processes imports only what its role uses.
_NODES = {
    "radar": "radar:RadarNode",
    "solver": "designer:Designer",
    "fusion": "fusion:FusionCenter",
}
_PARTS = {
    "radar": ("cyclic.radar:CyclicRadar", "tracked.radar:TrackedRadar"),
    "comm_tx": ("cyclic.comm_tx:CyclicCommTx", "tracked.comm_tx:TrackedCommTx"),
    "comm_rx": ("cyclic.comm_rx:CyclicCommRx", "tracked.comm_rx:TrackedCommRx"),
    "solver": (),
    "fusion": ("tracked.targets.fusion:TrackedFusion",),
}


def build(
    roles: Sequence[str], connect: Callable[[str], Caller], own: Scenario | None = None
) -> dict[str, Service]:
    """The services of one process. `connect` reaches the simulated air at an address.

    `own` is the scenario that a node was started with by hand. It keeps to that one's limits.
    """
    return with_radios(roles, LocalRig(connect, own))


def with_radios(roles: Sequence[str], radios: RadioSource) -> dict[str, Service]:
    return {
        role: _composed(role, _node(role, role, radios) if role in RADIO_ROLES else _node(role))
        for role in roles
    }


def offering(role: str, code: "OwnCode") -> Service:
    """The solver or the fusion center, with functions that the user of this host has named."""
    node = _node(role)
    node.offered = code.for_a_node()
    return _composed(role, node)


def _node(role: str, *arguments: Any) -> Any:
    return (resolve_name(f"hil._nodes.{_NODES[role]}") if role in _NODES else RadioNode)(*arguments)


def _composed(role: str, node: Service) -> Service:
    return Composed(node, [resolve_name(f"hil._modes.{name}")(node) for name in _PARTS[role]])

"""The service for each role."""

from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

from hil._net.crew import Service
from hil._nodes.radio_node import RadioSource
from hil._radios.rig import LocalRig
from hil._radios.sim import Caller
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES

if TYPE_CHECKING:
    from hil._records.own.code import OwnCode

_CLASSES = {
    "radar": "streams.radar:StreamingRadar",
    "comm_tx": "streams.comm_tx:StreamingCommTx",
    "comm_rx": "streams.comm_rx:StreamingCommRx",
    "solver": "designer:Designer",
    "fusion": "following:FollowingFusion",
}


def build(
    roles: Sequence[str], connect: Callable[[str], Caller], own: Scenario | None = None
) -> dict[str, Service]:
    """The services of one process. `connect` reaches the simulated air at an address.

    `own` is the scenario that a node was started with by hand. It keeps to that one's limits.
    """
    return with_radios(roles, LocalRig(connect, own))


def with_radios(roles: Sequence[str], radios: RadioSource) -> dict[str, Service]:
    return {role: _service(role, radios) for role in roles}


def _service(role: str, radios: RadioSource) -> Service:
    return _class(role)(radios) if role in RADIO_ROLES else _class(role)()


def _class(role: str) -> Callable[..., Service]:
    """Import only what this role uses: a run starts six processes."""
    kind: Callable[..., Service] = resolve_name(f"hil._nodes.{_CLASSES[role]}")
    return kind


def offering(role: str, code: "OwnCode") -> Service:
    """The solver or the fusion center, with functions that the user of this host has named."""
    service: Any = _class(role)()
    service.offered = code
    return cast(Service, service)

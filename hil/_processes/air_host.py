"""The air's process: the medium, served to the radios."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager

from hil._loop.air import Air
from hil._net.address import Address
from hil._net.contract import Service
from hil._net.medium import AirServer


@contextmanager
def air_services(address: Address, timeout_s: float) -> Iterator[Mapping[str, Service]]:
    air = Air()
    with closing(AirServer(air.antennas, address, timeout_s)) as server:
        air.endpoint = server.endpoint
        try:
            yield {"air": air}
        finally:
            air.shut_down()

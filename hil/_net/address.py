"""Addresses, and the rule that only loopback may be used without keys."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from hil._errors import BadInput
from hil._net.keys import Keys

_FORM = re.compile(r"tcp://(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9][A-Za-z0-9._-]*)):([0-9]{1,5})")


@dataclass(frozen=True)
class Address:
    """A place to listen or dial, with the keys to use there. Port 0 is any free one."""

    host: str = "127.0.0.1"
    port: int = 0
    keys: Keys | None = None

    def __post_init__(self) -> None:
        if self.keys is None and not self.is_loopback:
            raise BadInput(
                f"{self} is not a loopback address, so it needs keys: "
                "run `hil keys` and set network.keys to the folder that it makes"
            )

    def __str__(self) -> str:
        return (
            f"tcp://[{self.host}]:{self.port}" if self.is_ipv6 else f"tcp://{self.host}:{self.port}"
        )

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_loopback(self) -> bool:
        """Whether it is a loopback number. A name could change between check and use."""
        number = _number(self.host)
        return number is not None and number.is_loopback

    def interface(self) -> "Address":
        """Where to listen, so that others reach this host under its address or name."""
        if _number(self.host) is not None:
            return self
        found = socket.gethostbyname(self.host)
        # Many systems map their own name to loopback, where no other host could reach them.
        host = "0.0.0.0" if ipaddress.ip_address(found).is_loopback else found
        return Address(host, self.port, self.keys)


def parse_address(text: str, keys: Keys | None, setting: str) -> Address:
    """Read tcp://HOST:PORT. Errors name `setting`."""
    match = _FORM.fullmatch(text)
    if not match or not 0 < int(match[3]) < 65536 or (match[1] and _number(match[1]) is None):
        raise BadInput(f"{setting}: expected tcp://HOST:PORT, got {text!r}")
    host = match[1] or match[2]
    try:
        address = Address("127.0.0.1" if host.lower() == "localhost" else host, int(match[3]), keys)
    except BadInput as error:
        raise BadInput(f"{setting}: {error}") from None
    if (number := _number(host)) is not None and number.is_unspecified:
        raise BadInput(f"{setting}: the other hosts dial this address, so it cannot be {host}")
    return address


def _number(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None

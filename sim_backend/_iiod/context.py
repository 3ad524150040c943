"""An IIO context: devices, channels and attributes, and the XML that describes them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, SubElement, tostring

from sim_backend._iiod.commands import AttributePath
from sim_backend._iiod.refusal import ENODEV, ENOENT, ENXIO, Refused

_GRAMMAR = {
    "context": ("(context-attribute*, device*)", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel*, attribute*, buffer-attribute*, debug-attribute*)", "id name"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "buffer-attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


@dataclass(frozen=True)
class Attribute:
    """An IIO attribute, read-only without `write`. A `shared` one serves a type of channel."""

    read: Callable[[], object]
    write: Callable[[str], None] | None = None
    shared: bool = False


Attributes = dict[str, Attribute]


def constant(value: object) -> Attribute:
    return Attribute(lambda: value)


@dataclass(frozen=True)
class Channel:
    """An IIO channel, INPUT or OUTPUT. `scan` is the index and format of one that streams."""

    id: str
    kind: str
    attributes: Attributes
    name: str = ""
    scan: tuple[int, str] | None = None


@dataclass(frozen=True)
class Device:
    name: str
    channels: list[Channel]
    attributes: Attributes = field(default_factory=dict)
    buffer: Attributes = field(default_factory=dict)
    debug: Attributes = field(default_factory=dict)


class IioContext:
    def __init__(self, facts: dict[str, str], devices: list[Device]) -> None:
        self.facts = facts
        self._devices = {f"iio:device{k}": device for k, device in enumerate(devices)}

    def device(self, key: str) -> Device:
        """The device with this id or name."""
        for identity, device in self._devices.items():
            if key in (identity, device.name):
                return device
        raise Refused(ENODEV)

    def attribute(self, place: AttributePath) -> Attribute:
        device = self.device(place.device)
        group = {"": device.attributes, "DEBUG": device.debug, "BUFFER": device.buffer}.get(
            place.kind
        )
        for channel in device.channels:
            if channel.kind == place.kind and place.channel in (channel.id, channel.name):
                group = channel.attributes
        if group is None:
            raise Refused(ENXIO)
        if place.name not in group:
            raise Refused(ENOENT)
        return group[place.name]

    def xml(self) -> str:
        root = Element("context", name="network", description="radcom-hil emulated radio")
        for name, value in self.facts.items():
            SubElement(root, "context-attribute", name=name, value=value)
        for identity, device in self._devices.items():
            node = SubElement(root, "device", id=identity, name=device.name)
            for channel in device.channels:
                _add_channel(node, channel)
            _add_names(node, "attribute", device.attributes)
            _add_names(node, "buffer-attribute", device.buffer)
            _add_names(node, "debug-attribute", device.debug)
        grammar = "".join(
            f"<!ELEMENT {tag} {content}>"
            + "".join(f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for name in names.split())
            for tag, (content, names) in _GRAMMAR.items()
        )
        head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{grammar}]>'
        return head + tostring(root, "unicode")


def _add_channel(device: Element, channel: Channel) -> None:
    node = SubElement(device, "channel", id=channel.id, type=channel.kind.lower())
    if channel.name:
        node.set("name", channel.name)
    if channel.scan:
        SubElement(node, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
    direction = "in" if channel.kind == "INPUT" else "out"
    own = "_".join(filter(None, (channel.id, channel.name)))
    for name, attribute in channel.attributes.items():
        stem = channel.id.rstrip("0123456789") if attribute.shared else own
        SubElement(node, "attribute", name=name, filename=f"{direction}_{stem}_{name}")


def _add_names(node: Element, tag: str, attributes: Attributes) -> None:
    for name in attributes:
        SubElement(node, tag, name=name)

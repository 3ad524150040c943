"""What a Pluto must be told before it joins a rig: its boot variables and its config.txt."""

from ipaddress import IPv4Interface

REFERENCE_HZ = 40_000_000
TWO_CHANNEL_FIRMWARE = (0, 39)
"""The version that Analog Devices asks for in its instructions for the second channel."""

_TWO_CHANNELS = {
    "attr_name": "compatible",
    "attr_val": "ad9361",
    "compatible": "ad9361",
    "mode": "2r2t",
}
_INTERNAL = {"refclk_source": "internal", "ad936x_ext_refclk_override": ""}
# Without the angle brackets, the boot loader stores a string where the kernel reads an integer.
_EXTERNAL = {"refclk_source": "external", "ad936x_ext_refclk_override": f"'<{REFERENCE_HZ}>'"}


def boot_script(two_channels: bool, external_reference: bool) -> str:
    """Commands for the Pluto's own shell. `fw_setenv` without a value clears the variable."""
    variables = _TWO_CHANNELS if two_channels else {}
    variables = variables | (_EXTERNAL if external_reference else _INTERNAL)
    lines = [f"fw_setenv {name} {value}".rstrip() for name, value in variables.items()]
    return "\n".join([*lines, "reboot", ""])


def config_txt(hostname: str, address: IPv4Interface, external_reference: bool) -> str:
    """The file on the Pluto's USB drive. Ejecting the drive applies it and reboots the unit."""
    host = address.network[11 if address.ip == address.network[10] else 10]
    sections: dict[str, dict[str, object]] = {
        "NETWORK": {
            "hostname": hostname,
            "ipaddr": address.ip,
            "ipaddr_host": host,
            "netmask": address.netmask,
        },
        "WLAN": {"ssid_wlan": "", "pwd_wlan": "", "ipaddr_wlan": ""},
        "USB_ETHERNET": {"ipaddr_eth": "", "netmask_eth": "255.255.255.0"},
        "SYSTEM": {
            "xo_correction": REFERENCE_HZ if external_reference else "",
            "udc_handle_suspend": 0,
            "usb_ethernet_mode": "rndis",
        },
        "ACTIONS": {"diagnostic_report": 0, "dfu": 0, "reset": 1, "calibrate": 0},
    }
    lines = []
    for section, values in sections.items():
        lines += [
            f"[{section}]",
            *(f"{key} = {value}".rstrip() for key, value in values.items()),
            "",
        ]
    return "\r\n".join(lines)

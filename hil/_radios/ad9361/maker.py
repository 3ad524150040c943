"""Firmware advice that cannot brick a clone: given only for a lack, and never without its maker."""

import re
from collections.abc import Mapping

from firmware_configs._pluto import TWO_CHANNEL_FIRMWARE

_PLUTO = re.compile(r"PlutoSDR Rev\.([A-Z]) \(Z7010")
_RELEASE = re.compile(r"v(0)\.(\d+)(-dirty)?")
_SETTINGS = "Apply the boot settings from `hil firmware`."
_VENDOR = (
    "A clone, such as a Pluto+ or LibreSDR, takes firmware from its vendor only: with Analog "
    "Devices' image it may not boot again."
)
_FEWER = "Or use a scenario with one antenna a node, such as pluto-1x1."


def is_clone(facts: Mapping[str, str]) -> bool:
    """Whether a would-be Pluto gives itself away. Some clones do not."""
    return not (
        _PLUTO.search(facts.get("hw_model", ""))
        and _RELEASE.fullmatch(facts.get("fw_version", ""))
        and facts.get("hw_serial", "").strip()
    )


def second_channel_advice(facts: Mapping[str, str]) -> str:
    """What to do about a Pluto that has one channel where two are needed."""
    revision = _PLUTO.search(facts.get("hw_model", ""))
    release = _RELEASE.fullmatch(facts.get("fw_version", ""))
    if is_clone(facts) or not revision or not release:
        return f"This looks like a clone: ask its vendor how to turn on 2r2t. {_VENDOR} {_FEWER}"
    if revision[1] < "C":
        return f"A rev {revision[1]} Pluto has no second channel; use rev C or D. {_FEWER}"
    if (int(release[1]), int(release[2])) >= TWO_CHANNEL_FIRMWARE:
        return f"{_SETTINGS} {_FEWER}"
    wanted = "v{}.{}".format(*TWO_CHANNEL_FIRMWARE)
    return (
        f"{_SETTINGS} Only if that fails, and the unit was made by Analog Devices, update it from "
        f"{release[0]} to {wanted} or later. {_VENDOR} {_FEWER}"
    )

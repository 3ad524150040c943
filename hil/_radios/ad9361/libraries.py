"""Loads libiio and pyadi-iio, or says which command mends them."""

import importlib
import shlex
import sys
from ctypes.util import find_library
from importlib import metadata

from hil._errors import NodeFailure

_APT = "sudo apt install libiio0 libad9361-0"
_ELSEWHERE = "(off Debian and Ubuntu, install libiio 0.24 to 0.26 from Analog Devices)"


def require_libraries(model: str = "") -> str:
    """Raise `NodeFailure` unless radios of this model can be driven. Returns the versions."""
    binding = _installed("pylibiio")
    if not binding.startswith("0."):
        found = f"pylibiio {binding} is for libiio 1.x" if binding else "pylibiio is missing"
        raise NodeFailure(f"{found}. Run: {_pip('pylibiio>=0.25,<1')}")
    try:
        major, minor, _ = importlib.import_module("iio").version
    except Exception as error:  # The binding fails in many ways, few of them ImportError.
        library = find_library("iio")
        found = f"{library} does not match pylibiio {binding}" if library else "libiio is missing"
        raise NodeFailure(f"{found}. Run: {_APT} {_ELSEWHERE}") from error
    if major != 0:
        raise NodeFailure(f"libiio {major}.{minor} is not supported. Run: {_APT} {_ELSEWHERE}")
    _load("adi", "pyadi-iio cannot be loaded", _pip("pyadi-iio>=0.0.21"))
    if model == "fmcomms5":
        remedy = f"{_APT} && {_pip('pylibad9361')}"
        _load("ad9361", "an FMComms5 needs libad9361 to synchronise its chips", remedy)
    return f"libiio {major}.{minor}, pylibiio {binding}, pyadi-iio {_installed('pyadi-iio')}"


def _installed(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return ""


def _load(module: str, problem: str, remedy: str) -> None:
    try:
        importlib.import_module(module)
    except Exception as error:
        raise NodeFailure(f"{problem} ({error}). Run: {remedy}") from error


def _pip(requirement: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", requirement])

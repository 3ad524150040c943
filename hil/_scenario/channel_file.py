"""The channels that `channels.file` holds."""

import numpy as np

from hil._errors import BadInput
from hil._formats.arrays import BARE, is_numpy
from hil._formats.variables import Variables
from hil._scenario.checks import MAX_ENTRIES
from hil._scenario.schema import Scenario
from hil._types import Complex

MAX_GAIN = 1e15

_SIDES = {"H": ("comm", "comm"), "G1": ("comm", "radar"), "G2": ("radar", "comm")}
"""Who receives and who transmits on each channel."""


def load_channels(scenario: Scenario) -> dict[str, Complex]:
    """H, G1 and G2, each (cycles, rx, tx) with the same number of cycles; {} with no file."""
    if scenario.channels.file is None:
        return {}
    try:
        file = Variables(scenario.channels.file)
        if list(file.arrays) == [BARE]:
            return _from_subcarriers(file, scenario)
        if scenario.channels.subcarriers is not None:
            raise file.refusal("channels.subcarriers is set, but this file has no subcarriers")
        return _same_length(file, {name: _series(file, name, scenario) for name in _SIDES})
    except BadInput as error:
        raise BadInput(f"channels.file: {error}") from None


def _shape(name: str, scenario: Scenario) -> tuple[tuple[int, int], str]:
    """The shape that a channel must have, and the same in words."""
    receiver, transmitter = _SIDES[name]
    shape = getattr(scenario, receiver).rx, getattr(scenario, transmitter).tx
    return shape, f"({receiver}.rx, {transmitter}.tx) = {shape}"


def _finite(file: Variables, name: str, label: str) -> Complex:
    array = file.array(name)
    for fault, bad in (
        ("NaN or infinity", ~np.isfinite(array)),
        (f"a gain above {MAX_GAIN:g}", np.abs(array) > MAX_GAIN),
    ):
        if bad.any():
            first = tuple(int(index) for index in np.unravel_index(bad.argmax(), bad.shape))
            raise file.refusal(f"{label} holds {fault}, first at index {first}, counting from 0")
    return np.asarray(array, dtype=complex)


def _series(file: Variables, name: str, scenario: Scenario) -> Complex:
    array = _finite(file, name, name)
    shape, expected = _shape(name, scenario)
    instants = _soundings(file)
    if instants and shape[1] == 1 and array.shape == (instants, shape[0]):
        return array[..., None]  # MATLAB and Octave drop a last axis of length 1.
    if array.shape == shape or (array.ndim < 2 and 1 in shape and array.size == max(shape)):
        return array.reshape(1, *shape)
    if array.ndim == 3:
        time_first, time_last = array.shape[1:] == shape, array.shape[:2] == shape
        if time_first and time_last and array.size > 1:
            time_first = _time_comes_first(file, name, scenario)
        if time_first or time_last:
            return array if time_first else np.moveaxis(array, 2, 0)
    if shape == (1, 1) and array.ndim == 1:
        return array.reshape(-1, 1, 1)
    transposed = array.ndim <= 3 and shape[::-1] in (array.shape[-2:], array.shape[:2])
    advice = (
        "It looks transposed: rows are receive antennas and columns are transmit antennas"
        if transposed
        else f"A time series is (time, {shape[0]}, {shape[1]})"
    )
    raise file.refusal(f"{name} has shape {array.shape}, expected {expected}. {advice}")


def _soundings(file: Variables) -> int:
    """How many instants a file from `hil estimate --cycles` holds, and 0 for any other file."""
    ours = "time_s" in file and "h_error_var" in file
    return file.arrays["time_s"].size if ours else 0


def _time_comes_first(file: Variables, name: str, scenario: Scenario) -> bool:
    """For a cube, whose own shape does not tell. The file's other channels may."""
    orders = set()
    for other in (each for each in _SIDES if each in file):
        stored, (shape, _) = file.arrays[other].shape, _shape(other, scenario)
        if len(stored) == 3 and (stored[1:] == shape) != (stored[:2] == shape):
            orders.add(stored[1:] == shape)
    if len(orders) == 1:
        return orders.pop()
    if is_numpy(file.path) or _soundings(file) == len(file.arrays[name]):
        return True
    raise file.refusal(
        f"{name} has shape {file.arrays[name].shape}, which could be (time, rx, tx) or "
        "(rx, tx, time); add or drop one instant, or save it as .npz with time first"
    )


def _same_length(file: Variables, series: dict[str, Complex]) -> dict[str, Complex]:
    """A channel that is given once stays as it is while the others move."""
    cycles = max(map(len, series.values()))
    if any(len(each) not in (1, cycles) for each in series.values()):
        lengths = ", ".join(f"{name} has {len(each)}" for name, each in series.items())
        raise file.refusal(f"the time series differ in length: {lengths}")
    if cycles * max(each[0].size for each in series.values()) > MAX_ENTRIES:
        raise file.refusal(f"{cycles:,} instants are past the limit of {MAX_ENTRIES:,} entries")
    return {name: np.repeat(each, cycles // len(each), axis=0) for name, each in series.items()}


def _from_subcarriers(file: Variables, scenario: Scenario) -> dict[str, Complex]:
    """Three subcarriers of one measured link stand for the three channels."""
    array = _finite(file, BARE, "the array")
    if array.ndim != 4:
        raise file.refusal(
            f"a lone array must be (time, subcarrier, rx, tx), got shape {array.shape}. "
            "Or save H, G1 and G2 by name in a .npz or .mat file"
        )
    count, settings = array.shape[1], scenario.channels
    chosen = settings.subcarriers or (count // 6, count // 2, 5 * count // 6)
    if not all(0 <= index < count for index in chosen):
        raise file.refusal(
            f"channels.subcarriers is {list(chosen)}, but the file has 0 to {count - 1}"
        )
    channels = {}
    powers = settings.h_var, settings.g1_var, settings.g2_var
    for name, index, power in zip(_SIDES, chosen, powers, strict=True):
        shape, expected = _shape(name, scenario)
        if array.shape[2:] != shape:
            transposed = " It looks transposed." if array.shape[2:] == shape[::-1] else ""
            raise file.refusal(
                f"the array has shape {array.shape}, so its matrices are {array.shape[2:]}, "
                f"but {name} must be {expected}.{transposed}"
            )
        mean = np.mean(np.abs(array[:, index]) ** 2)
        if mean < 1 / MAX_GAIN**2:
            raise file.refusal(
                f"subcarrier {index}, for {name}, is empty; choose others in channels.subcarriers"
            )
        channels[name] = array[:, index] * np.sqrt(power / mean)
    return channels

"""The channels that `channels.file` holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._formats.arrays import BARE, written_by
from hil._formats.gains import MAX_GAIN, ODD_DB, checked_gains, levels_db, unused_subcarriers
from hil._formats.parts import may_be_parts
from hil._formats.variables import Variables
from hil._scenario.checks import MAX_ENTRIES
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask

_UNUSED_DB = 20
"""One link alone may fade by `ODD_DB`, so a subcarrier is passed over only from here on."""

_SIDES = {"H": ("comm", "comm"), "G1": ("comm", "radar"), "G2": ("radar", "comm")}
"""Who receives and who transmits on each channel."""


def load_channels(scenario: Scenario, warnings: list[str] | None = None) -> dict[str, Complex]:
    """H, G1 and G2, each (cycles, rx, tx) with the same number of cycles; {} with no file.

    `warnings` gains what was assumed where the file could be read in two ways.
    """
    if scenario.channels.file is None:
        return {}
    try:
        file = Variables(scenario.channels.file)
        if lone := _measured_link(file, scenario):
            channels = _from_subcarriers(file, lone, scenario)
        elif scenario.channels.subcarriers is not None:
            raise file.refusal("channels.subcarriers is set, but this file has no subcarriers")
        else:
            channels = _same_length(file, {name: _series(file, name, scenario) for name in _SIDES})
    except BadInput as error:
        raise BadInput(f"channels.file: {error}") from None
    if warnings is not None:
        warnings += file.doubts
    return channels


def _measured_link(file: Variables, scenario: Scenario) -> str | None:
    """The name of the one array that stands for all three channels, if there is one."""
    lone = file.lone()
    if lone and lone not in _SIDES:
        return lone if lone == BARE or file.arrays[lone].ndim >= 3 else None
    # MATLAB drops the last axis of one transmit antenna.
    large = [
        name
        for name, array in file.arrays.items()
        if array.ndim >= 4 or (array.ndim == 3 and scenario.comm.tx == 1 < min(array.shape[1:]))
    ]
    return large[0] if len(large) == 1 and {*_SIDES} & {*file.arrays} <= {*large} else None


def _shape(name: str, scenario: Scenario) -> tuple[tuple[int, int], str]:
    """The shape that a channel must have, and the same in words."""
    receiver, transmitter = _SIDES[name]
    shape = getattr(scenario, receiver).rx, getattr(scenario, transmitter).tx
    return shape, f"({receiver}.rx, {transmitter}.tx) = {shape}"


def _series(file: Variables, name: str, scenario: Scenario) -> Complex:
    shape, expected = _shape(name, scenario)
    array, writer = checked_gains(file, name, _joined(file, name, shape)), written_by(file.path)
    if shape[1] == 1 and array.shape == (_soundings(file), shape[0]):
        return array[..., None]  # MATLAB and Octave drop a last axis of length 1.
    if array.shape == shape or (array.ndim < 2 and 1 in shape and array.size == max(shape)):
        return array.reshape(1, *shape)
    if array.ndim == 3:
        time_first, time_last = array.shape[1:] == shape, array.shape[:2] == shape
        if time_first and time_last and array.size > 1:
            time_first = _time_comes_first(file, name, scenario)
        if time_first or time_last:
            return array if time_first else np.moveaxis(array, 2, 0)
    if shape == (1, 1) and array.ndim <= 2 and array.size == max(array.shape):
        if array.ndim == 2:
            file.doubt(f"{name} has shape {array.shape}, and is taken as {array.size} instants")
        return array.reshape(-1, 1, 1)
    if writer != "numpy" and array.shape[1:] == shape[:1] and shape[1] == 1 < len(array):
        file.doubt(f"{name} has shape {array.shape}, and is taken as (time, rx) of one antenna")
        return array[..., None]
    transposed = array.ndim <= 3 and shape[::-1] in (array.shape[-2:], array.shape[:2])
    if transposed and writer == "hdf5" and not np.iscomplexobj(file.arrays[name]):
        file.doubt(
            f"{name} fits only with its axes reversed, as by MATLAB's h5write, and is turned"
        )
        turned = array.T.reshape(*array.T.shape, *[1] * (3 - array.ndim))
        return np.moveaxis(turned, 2, 0) if turned.shape[:2] == shape else turned
    rows, columns = shape
    advice = f"A time series is (time, {rows}, {columns})"
    if transposed:
        advice = "It looks transposed: rows are receive antennas and columns are transmit antennas"
    elif writer != "numpy":
        advice = f"A time series is ({rows}, {columns}, time)"
    raise file.refusal(f"{name} has shape {array.shape}, expected {expected}. {advice}")


def _joined(file: Variables, name: str, shape: tuple[int, int]) -> NDArray[Any]:
    """A channel's array. With no complex channel, an axis of 2 may be real and imaginary."""
    array = file.array(name)
    if np.iscomplexobj(array):
        return array
    if array.ndim == 4:
        return file.joined(name, lambda left: len(left) == 3 and shape in (left[1:], left[:2]))
    if _soundings(file) or any(np.iscomplexobj(file.arrays.get(other, 0)) for other in _SIDES):
        return array
    first = array.shape[1:] == shape and may_be_parts(array, 0)
    last = array.shape[:2] == shape and array.ndim == 3 and may_be_parts(array)
    if last and array.shape[1:] != shape and written_by(file.path) != "matlab":
        return file.joined(name, 2)
    if first or last or (shape == (1, 1) and array.size == 2):
        file.doubt(
            f"{name} is real with shape {array.shape}, and is taken as two instants. If those are "
            "its real and imaginary parts, save it as a complex array"
        )
    return array


def _soundings(file: Variables) -> int:
    """How many instants a file from `hil estimate --cycles` holds, and 0 for any other file."""
    ours = "time_s" in file and "h_error_var" in file
    return file.arrays["time_s"].size if ours else 0


def _time_comes_first(file: Variables, name: str, scenario: Scenario) -> bool:
    """Whether a cube has time first. Its shape does not tell, but the other channels may."""
    orders = set()
    for other in (each for each in _SIDES if each in file):
        stored, (shape, _) = file.arrays[other].shape, _shape(other, scenario)
        if len(stored) == 3 and (stored[1:] == shape) != (stored[:2] == shape):
            orders.add(stored[1:] == shape)
    if len(orders) == 1:
        return orders.pop()
    if written_by(file.path) == "numpy" or _soundings(file) == len(file.arrays[name]):
        return True
    if not str(file.path).lower().endswith(".mat"):
        file.doubt(f"{name} is taken as (time, rx, tx), though it could be (rx, tx, time)")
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


def _from_subcarriers(file: Variables, lone: str, scenario: Scenario) -> dict[str, Complex]:
    """Three subcarriers of one measured link stand for the three channels."""
    matrix = scenario.comm.rx, scenario.comm.tx
    array = file.joined(lone, lambda shape: shape[2:] == matrix)
    if array.ndim == 3 and scenario.comm.tx == 1 and written_by(file.path) != "numpy":
        array = array[..., None]
    if array.ndim != 4:
        raise file.refusal(
            f"a lone array must be (time, subcarrier, rx, tx), got shape {array.shape}. "
            "Otherwise the file needs three variables, called H, G1 and G2"
        )
    if file.array(lone).ndim == 4 and may_be_parts(file.array(lone)):
        file.doubt(
            "the array is real, and its last axis is taken as tx, not as real and imaginary parts"
        )
    array = checked_gains(file, lone, array)
    count, settings, level_db = array.shape[1], scenario.channels, levels_db(array)
    unused = unused_subcarriers([array], np.arange(float(count)), _UNUSED_DB)
    chosen = settings.subcarriers or _default_subcarriers(file, unused)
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
        if unused[index] or abs(level_db[index]) > ODD_DB:
            file.doubt(
                f"subcarrier {index}, for {name}, is {level_db[index]:+.0f} dB from the usual "
                "power, and may be an unused one. channels.subcarriers chooses among them"
            )
        channels[name] = array[:, index] * np.sqrt(power / mean)
    return channels


def _default_subcarriers(file: Variables, unused: Mask) -> list[int]:
    """The subcarriers at 1/6, 1/2 and 5/6 of the band, or the nearest that are in use."""
    count, used = len(unused), np.flatnonzero(~unused)
    chosen = []
    for name, wanted in zip(_SIDES, (count // 6, count // 2, 5 * count // 6), strict=True):
        chosen.append(int(used[np.abs(used - wanted).argmin()]))
        if chosen[-1] != wanted:
            file.doubt(f"subcarrier {wanted} looks unused, so {name} is subcarrier {chosen[-1]}")
    return chosen

"""IQ samples as bytes, in the types that SigMF names."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil._errors import BadInput
from hil._types import Complex

MAX_SAMPLES = 2**26
"""Over all channels."""

_DATATYPE = re.compile(r"[cr]((f32|f64|[iu]32|[iu]16)_[lb]e|[iu]8(_[lb]e)?)")
_SPELLINGS = {"float": "f", "int": "i", "^cs": "ci", "ui": "u", r"_([lb])\w*": r"_\1e"}
"""What the sigmf library also takes."""
_LARGEST = 1e15


class Recording(NamedTuple):
    """An IQ recording: (channels, n) samples, and what their file says of them.

    `first_index` is the recorder's count at the first sample. `gain_db` is in a run's captures.
    `retunes` has the first sample and the frequency of each stretch, if there are several.
    `named_rates_hz` is what the file's name may mean, where `rate_hz` has no better source.
    """

    samples: Complex
    rate_hz: float | None = None
    carrier_hz: float | None = None
    gain_db: float | None = None
    first_index: int = 0
    warnings: tuple[str, ...] = ()
    retunes: tuple[tuple[int, float], ...] = ()
    named_rates_hz: tuple[float, ...] = ()

    def tuned_to(self, carrier_hz: float) -> "Recording":
        """The stretches that were recorded at that frequency."""
        ends = [*(first for first, _ in self.retunes[1:]), None]
        kept = [
            self.samples[:, first:end]
            for (first, tuned_hz), end in zip(self.retunes, ends, strict=True)
            if tuned_hz == carrier_hz
        ]
        return self._replace(samples=np.hstack(kept), carrier_hz=carrier_hz)


class WrongType(BadInput):
    """The bytes cannot be samples of the type that they were read as."""


def checked_datatype(name: object, source: object) -> str:
    """A complex SigMF datatype. One with no byte order is little-endian, as the library has it."""
    text = str(name).strip().lower()
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(spelling, usual, text)
    datatype = next((each for each in (text, f"{text}_le") if _DATATYPE.fullmatch(each)), None)
    if datatype is None:
        raise BadInput(
            f"{source}: {name!r:.40} is not a SigMF datatype. The usual ones are cf32_le "
            "(GNU Radio), ci16_le (UHD, bladeRF), ci8 (HackRF) and cu8 (rtl_sdr)"
        )
    if datatype.startswith("r"):
        raise BadInput(f"{source}: the datatype {datatype} is real, and IQ is complex")
    return datatype


def component(datatype: str) -> np.dtype[Any]:
    """The type of I, and of Q."""
    from sigmf.sigmffile import dtype_info

    kind: np.dtype[Any] = dtype_info(datatype)["component_dtype"]
    return kind


def decode(source: object, data: bytes, datatype: str, channels: int) -> Recording:
    """Interleaved channels. A last sample that was cut short is left out."""
    kind = component(datatype)
    count, spare = divmod(len(data), 2 * kind.itemsize * channels)
    samples = scaled(source, np.frombuffer(data, kind, 2 * count * channels), channels)
    cut = f"{source}: the last {spare} byte(s) are not a whole sample, and are left out."
    return Recording(samples, warnings=(cut,) if spare else ())


def scaled(source: object, values: NDArray[Any], channels: int) -> Complex:
    """(channels, n) from I, Q, I, Q and so on, with integers at a full scale of 1."""
    if not values.size:
        raise BadInput(f"{source}: holds no samples")
    if values.size > 2 * MAX_SAMPLES:
        raise BadInput(f"{source}: too large: the limit is {MAX_SAMPLES:,} samples")
    with np.errstate(all="ignore"):
        pairs = values.reshape(-1, channels, 2).swapaxes(0, 1).astype(np.float32, order="C")
    if values.dtype.kind != "f":
        half = 2.0 ** (8 * values.itemsize - 1)
        pairs -= half * (values.dtype.kind == "u")
        pairs /= half
    if not -_LARGEST < pairs.min() <= pairs.max() < _LARGEST:
        raise WrongType(
            f"{source}: holds NaN, infinity or values above {_LARGEST:g}; "
            "are its samples of another type?"
        )
    return pairs.view(np.complex64)[..., 0]


def encode(samples: Complex, datatype: str) -> NDArray[Any]:
    """(n, channels, 2) values from (channels, n) samples. Integers saturate at 1."""
    kind, pairs = component(datatype), np.stack([samples.real.T, samples.imag.T], axis=-1)
    if kind.kind != "f":
        half = 2.0 ** (8 * kind.itemsize - 1)
        pairs = np.rint(pairs.astype(float) * half).clip(-half, half - 1) + half * (
            kind.kind == "u"
        )
    return np.ascontiguousarray(pairs, kind)


def side_by_side(source: str | Path, parts: Sequence[Recording]) -> Recording:
    """The channels of several recordings, over the samples that all of them hold."""
    if len(parts) == 1:
        return parts[0]
    stated: dict[str, Any] = {}
    for field, words in (("rate_hz", "sample rates"), ("carrier_hz", "frequencies")):
        values = sorted(
            {getattr(part, field) for part in parts if not part.named_rates_hz} - {None}
        )
        if values and values[-1] - values[0] > 1e-7 * abs(values[-1]):
            raise BadInput(
                f"{source}: the antennas were recorded at different {words}, "
                f"from {values[0]:.10g} to {values[-1]:.10g} Hz"
            )
        stated[field] = values[0] if values else None
    if sum(part.samples.size for part in parts) > MAX_SAMPLES:
        raise BadInput(f"{source}: too large: the limit is {MAX_SAMPLES:,} samples")
    first = max(part.first_index for part in parts)
    rows = [part.samples[:, first - part.first_index :] for part in parts]
    if not all(row.size for row in rows):
        raise BadInput(f"{source}: by their sample indices, the recordings do not overlap in time")
    length = min(row.shape[1] for row in rows)
    return Recording(
        np.vstack([row[:, :length] for row in rows]),
        first_index=first,
        warnings=tuple(text for part in parts for text in part.warnings),
        retunes=tuple(
            (max(at - first + parts[0].first_index, 0), hz) for at, hz in parts[0].retunes
        ),
        named_rates_hz=() if stated["rate_hz"] else parts[0].named_rates_hz,
        **stated,
    )

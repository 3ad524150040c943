"""Finding the pilots in a recording as it is described, or else finding what is wrong with it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hil._dsp.estimation import least_squares, mismatch
from hil._dsp.frames import SoundingFrame
from hil._dsp.pulse import INTERMEDIATE
from hil._dsp.search import is_heard
from hil._dsp.sounding import reach_ppm
from hil._errors import BadInput
from hil._formats.iq import DEFAULT_DATATYPE, is_raw, promised_datatype, read_iq
from hil._formats.iq_samples import Recording, WrongType, side_by_side
from hil._recordings import search as find
from hil._recordings.frames import AveragedPilots, CutShort, PilotsDiffer, sound_recording
from hil._scenario import units
from hil._scenario.frames import sounding_frame
from hil._scenario.schema import Scenario
from hil._types import Complex

_DATATYPES = (DEFAULT_DATATYPE, "ci16_le", "ci8", "cu8", "cf64_le", "ci16_be", "cf32_be")
_WINDOWS, _FEW_WINDOWS = 24, 2
"""Places that are searched in a recording as it is described, and in any other reading of it."""
_MOST_OVERSAMPLING = 1024
_MOST_TUNINGS = 16


@dataclass(frozen=True)
class DecodedRecording:
    """A recording, and the frames in it. `period` is its samples in a symbol."""

    recording: Recording
    sounded: AveragedPilots
    period: float
    swapped: bool

    @property
    def fitted_period(self) -> float:
        return self.period * float(np.median([frame.spacing for frame in self.sounded.used]))


class PilotSearch:
    """The search for one sender's pilots in the files of one receiver."""

    def __init__(
        self, scenario: Scenario, sender: str, antennas: int, paths: Sequence[Path]
    ) -> None:
        self.name = " and ".join(map(str, paths))
        self.warnings: list[str] = []
        self._scenario, self._sender, self._antennas = scenario, sender, antennas
        self._paths, self._raw = paths, [path for path in paths if is_raw(path)]
        self._channels = max(1, antennas // len(paths))
        self._frame = sounding_frame(scenario, sender)
        self._symbol_rate = units.symbol_rate_hz(scenario)
        self._clue: type[Exception] | None = None

    def run(self, datatype: str | None) -> DecodedRecording:
        """Raises `BadInput` with the likeliest cause. `datatype` is that of raw files."""
        if datatype and not self._raw:
            self.warnings.append(f"{self.name}: states its own type, so --datatype is not used.")
        try:
            recording = self._read(datatype, self._channels)
        except WrongType:
            if found := self._as_another_type(datatype):
                return found
            raise
        try:
            return self._in(recording, datatype)
        except BadInput as error:
            raise BadInput("\nWarning: ".join([str(error), *recording.warnings])) from None

    def _in(self, recording: Recording, datatype: str | None) -> DecodedRecording:
        self._check(recording)
        found = self._as_described(recording, _WINDOWS)
        found = found or self._as_described(recording, _FEW_WINDOWS, wide=True)
        if found is None:
            found = self._antenna_after_antenna(datatype)
        if found is None:
            self._refuse_other_layouts(datatype)
            found = self._at_another_rate(recording)
        if found is None and self._clue is None:
            self._refuse_other_pilots(recording)
            found = self._as_another_type(datatype)
        if found is None:
            raise self._not_found(recording)
        return found

    def _read(self, datatype: str | None, channels: int) -> Recording:
        """The files as one recording. A rate in a name is only one to try."""
        parts = [read_iq(path, channels=channels, datatype=datatype) for path in self._paths]
        whole = side_by_side(self.name, parts)
        return whole._replace(rate_hz=None) if whole.named_rates_hz else whole

    def _as_described(
        self, whole: Recording, windows: int, wide: bool = False
    ) -> DecodedRecording | None:
        """Search at each rate that the name may mean, and each tuning from the nearest on."""
        radio = self._scenario.radio
        tunings = sorted({hz for _, hz in whole.retunes}, key=lambda hz: abs(hz - radio.carrier_hz))
        for recording in chain(map(whole.tuned_to, tunings[:_MOST_TUNINGS]), [whole]):
            for rate_hz in dict.fromkeys(
                [*whole.named_rates_hz, whole.rate_hz or radio.sample_rate_hz]
            ):
                tried = recording._replace(rate_hz=rate_hz)
                suits = self._suits(tried) and tried.samples.any()
                if suits and (found := self._as_stated(tried, windows, wide=wide)):
                    return found
        return None

    def _suits(self, recording: Recording) -> bool:
        return 1.35 <= self._period(recording) <= _MOST_OVERSAMPLING

    def _period(self, recording: Recording) -> float:
        return (recording.rate_hz or self._scenario.radio.sample_rate_hz) / self._symbol_rate

    def _check(self, recording: Recording) -> None:
        samples = recording.samples
        if len(samples) != self._antennas:
            raise BadInput(
                f"{self.name}: {len(samples)} channel(s), expected {self._antennas}: one for each "
                "receive antenna, in one file or in a file each"
            )
        if not self._suits(recording):
            raise BadInput(
                f"{self.name}: a sample rate of {recording.rate_hz:g} Hz does not suit pilots of "
                f"{self._symbol_rate:g} symbols a second. {self._rate_advice()}"
            )
        if (samples == samples[:, :1]).all():
            raise BadInput(f"{self.name}: every sample is the same, so nothing was recorded")

    def _rate_advice(self) -> str:
        rate_hz = self._scenario.radio.sample_rate_hz
        return f"Play and record at radio.sample_rate_hz, {rate_hz / 1e6:g} MS/s"

    def _as_stated(
        self, recording: Recording, windows: int, period: float | None = None, wide: bool = False
    ) -> DecodedRecording | None:
        """Look near the carrier, or with `wide` wherever the spectrum shows a band."""
        period = period or self._period(recording)
        samples, oversampling, ratio = find.resampled(recording.samples, period)
        offsets = self._offsets(recording, samples, oversampling, windows, wide)
        for swapped, offset in islice(offsets, _FEW_WINDOWS):
            try:
                sounded = self._sound(samples, oversampling, swapped, offset)
                if sounded.image_ratio(self._frame.known) > 2:  # That was the image.
                    swapped = not swapped
                    sounded = self._sound(samples, oversampling, swapped, offset)
                return DecodedRecording(recording, sounded, oversampling / ratio, swapped)
            except (CutShort, PilotsDiffer) as clue:
                self._clue = self._clue or type(clue)
        return None

    def _sound(
        self, samples: Complex, oversampling: int, swapped: bool, offset: float
    ) -> AveragedPilots:
        right = 1j * samples.conj() if swapped else samples
        return sound_recording(right, oversampling, self._frame, offset)

    def _offsets(
        self,
        recording: Recording,
        samples: Complex,
        oversampling: int,
        windows: int,
        wide: bool,
        frame: SoundingFrame | None = None,
    ) -> Iterator[tuple[bool, float]]:
        """Whether I and Q are swapped, and the offset, wherever a sync word is heard."""
        frame, carrier_hz = frame or self._frame, self._scenario.radio.carrier_hz
        carrier = carrier_hz / self._symbol_rate
        reach = 1e-6 * reach_ppm(carrier) * carrier
        tuned = (carrier_hz - (recording.carrier_hz or carrier_hz)) / self._symbol_rate
        ranges = [(0.0, reach)]
        if tuned and abs(tuned + INTERMEDIATE) < oversampling / 2:
            ranges.insert(0, (tuned, reach))
        for count, start in enumerate(
            islice(find.likely_starts(samples, oversampling, frame), windows)
        ):
            window = find.window_at(samples, oversampling, start)
            for swapped in (False, True)[: 1 + (count < _FEW_WINDOWS or count % 4 == 0)]:
                part = window.conj() if swapped else window
                where = find.bands(part, oversampling, 2) if wide else ranges
                if (offset := find.sync_offset(part, oversampling, frame.sync, where)) is not None:
                    yield swapped, offset

    def _retuned(
        self, recording: Recording, period: float | None = None
    ) -> DecodedRecording | None:
        return self._as_stated(recording, _FEW_WINDOWS, period, wide=True)

    def _periods(self, recording: Recording) -> list[float]:
        """The samples in a symbol, wherever the likeliest places show a symbol rate."""
        samples, whole = recording.samples, round(self._period(recording))
        starts = islice(find.likely_starts(samples, whole, self._frame), _FEW_WINDOWS)
        periods = (find.symbol_period(find.window_at(samples, whole, start)) for start in starts)
        return [period for period in periods if period]

    def _at_another_rate(self, recording: Recording) -> DecodedRecording | None:
        """A file that states its rate is not overruled."""
        tried = [self._period(recording)]
        for period in (self._scenario.radio.oversampling, *self._periods(recording)):
            if any(abs(period / each - 1) < 5e-4 for each in tried):
                continue
            tried.append(period)
            if found := self._retuned(recording, period):
                rate = f"{found.fitted_period * self._symbol_rate / 1e6:.4g} MS/s"
                if recording.rate_hz is not None:
                    raise BadInput(
                        f"{self.name}: states a sample rate of {recording.rate_hz / 1e6:g} MS/s, "
                        f"but the pilots fit {rate}. Either that statement or the player's rate "
                        f"is wrong. {self._rate_advice()}"
                    )
                return found
        return None

    def _as_another_type(self, datatype: str | None) -> DecodedRecording | None:
        """A type that only the name has promised is replaced, and one of --datatype is not."""
        if not self._raw:
            return None
        stated = datatype or promised_datatype(self._raw[0])
        for attempt in (self._briefly, self._at_another_rate):
            for other in (each for each in _DATATYPES if each != (stated or DEFAULT_DATATYPE)):
                try:
                    recording = self._read(other, self._channels)
                    self._check(recording)
                except BadInput:
                    continue
                if attempt == self._at_another_rate and self._periods(recording):
                    self._refuse_other_layouts(other)
                found = attempt(recording)
                if found and self._is_balanced(found):
                    if datatype:
                        raise BadInput(
                            f"{self.name}: its samples are not {stated}. The pilots are there when "
                            f"it is read with --datatype {other}"
                        )
                    self.warnings.append(
                        f"{self.name}: read as {other}, the type in which the pilots are found. "
                        "State it with --datatype."
                    )
                    return found
        return None

    def _is_balanced(self, found: DecodedRecording) -> bool:
        """Half of a wider type's bytes show the pilots too, but as a real signal with an image."""
        return found.sounded.image_ratio(self._frame.known) < 0.1

    def _briefly(self, recording: Recording) -> DecodedRecording | None:
        return self._as_described(recording, _FEW_WINDOWS)

    def _antenna_after_antenna(self, datatype: str | None) -> DecodedRecording | None:
        """Search the file as `tofile` writes an array of (antennas, samples)."""
        if not self._raw or self._channels == 1 or len(self._paths) > 1:
            return None
        whole = self._read(datatype, 1)
        length = whole.samples.size // self._channels
        rows = whole.samples[0, : length * self._channels].reshape(self._channels, length)
        found = self._briefly(whole._replace(samples=rows))
        if found is None or not self._is_balanced(found):
            return None
        # The parts of one antenna's recording have their frames at other times, or are all alike.
        received, known = found.sounded.received, self._frame.known
        first, *others = least_squares(received, known)
        if not all(is_heard(row[None], known) for row in received) or any(
            mismatch(row, first) < 0.01 for row in others
        ):
            return None
        self.warnings.append(
            f"{self.name}: read as one antenna after the other, and not interleaved, since the "
            "pilots are found that way."
        )
        return found

    def _refuse_other_layouts(self, datatype: str | None) -> None:
        """Too many or too few interleaved channels look just like another sample rate."""
        if not self._raw:
            return
        for channels in sorted({1, 2, 4, self._antennas} - {self._channels}):
            recording = None
            with suppress(BadInput):
                recording = self._read(datatype, channels)
            if recording and (found := self._briefly(recording)) and self._is_balanced(found):
                rate = (
                    self._period(found.recording)
                    * self._symbol_rate
                    * channels
                    / self._channels
                    / 1e6
                )
                hint = ", interleaved and not one antenna after the other"
                if channels > self._channels:
                    hint = f". If it was recorded at {rate:g} MS/s, put _{rate:g}Msps in its name"
                raise BadInput(
                    f"{self.name}: the pilots are there when it is read as {channels} interleaved "
                    f"channel(s), and not as {self._channels}. The scenario has {self._antennas} "
                    f"receive antenna(s): give one --capture for each, or all in one file{hint}"
                )

    def _refuse_other_pilots(self, recording: Recording) -> None:
        other = "radar" if self._sender != "radar" else "comm_tx"
        samples, oversampling, _ = find.resampled(recording.samples, self._period(recording))
        frame = sounding_frame(self._scenario, other)
        for _ in self._offsets(recording, samples, oversampling, _FEW_WINDOWS, False, frame):
            raise BadInput(
                f"{self.name}: the pilots of {self._sender} were not found, but those of {other} "
                f"are there. They belong to {'G1' if other == 'radar' else 'H and G2'}"
            )

    def _not_found(self, recording: Recording) -> BadInput:
        period, length = self._period(recording), recording.samples.shape[1]
        needed = round(2 * self._frame.length * period)
        record = f"Record at least {needed} samples while they play"
        if self._clue is PilotsDiffer:
            return BadInput(
                f"{self.name}: the sync word is there, but the pilots do not fit. Were they "
                f"exported with pilots.length = {self._scenario.pilots.length}, and recorded "
                "without lost samples?"
            )
        if self._clue is CutShort and length >= needed:
            cause = "the recording ends before their first frame does. Start them earlier"
        elif self._clue is CutShort or length < needed / 2:
            cause = f"its {length} samples hold no whole frame. {record}"
        elif self._periods(recording):
            cause = (
                "it holds another signal, or pilots for another number of transmit antennas. Use "
                "the scenario that they were exported from"
            )
        else:
            check = f"{record}, check" if length < needed else "Check that they play, check"
            cause = (
                f"no signal like them stands out of the noise. {check} the cables, the "
                "tuning and the sample rate, and raise the gain"
            )
        return BadInput(f"{self.name}: the pilots of {self._sender} were not found: {cause}")

"""Following whatever moves: overlapping CPIs, their echoes' speeds and bearings, and tracks."""

from collections import deque

import numpy as np

from hil._dsp.search import energy
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.spectrogram import DopplerFilter, Peak
from hil._modes.tracked.targets.tracker import Echo, Tracker
from hil._nodes.messages import ArrayGains
from hil._results import Detection, DopplerSpectrum, Track
from hil._types import Complex, Mask

_ACCELERATION_M_S2 = 0.25
"""At this, a speed crosses one Doppler cell in a CPI, which then lasts 0.5 s at 2.45 GHz."""
_OVERLAP = 4
_MOST_SPECTRA = 64


class Movers:
    """A CPI has `most` pulses at the most."""

    def __init__(self, model: EchoModel, gains: ArrayGains | None, most: int) -> None:
        cpi_s = (model.m_s_per_cycle / model.pulses_s / _ACCELERATION_M_S2) ** 0.5
        length = max(_OVERLAP, min(round(cpi_s * model.pulses_s), most))
        self._model, self._beamformer = model, model.beamformer(gains)
        self._filter, self._hop = DopplerFilter(length, model.fastest), length // _OVERLAP
        self._cell_m_s = model.m_s_per_cycle / length
        self._tracker = Tracker(self._cell_m_s, self._hop / model.pulses_s)
        self._next = 0
        self._told_s: dict[int, float] = {}
        self._spectra: deque[DopplerSpectrum] = deque(maxlen=_MOST_SPECTRA)

    def wanted(self, first: int, end: int) -> int:
        """How many of the last of these pulses the CPIs that are due cover."""
        count = end - max(first, self._next)
        return count if count >= self._filter.length else 0

    def take(self, values: Complex, clean: Mask, first: int) -> None:
        """Pulses with no gap among them, from the burst's pulse `first` on."""
        model, length = self._model, self._filter.length
        starts = range(0, len(clean) - length + 1, self._hop)
        self._next = first + starts[-1] + self._hop
        whitening = model.whitening(values, clean)
        if whitening is None:
            return
        for start, power, peaks in self._filter.spectra(values, whitening, starts):
            time_s = (first + start + (length - 1) / 2) / model.pulses_s
            levels_db = np.round(10 * np.log10(power.clip(1, 1e25))).astype(np.uint8).tobytes()
            step_m_s = self._filter.step * model.m_s_per_cycle
            self._spectra.append(DopplerSpectrum(time_s, step_m_s, levels_db))
            self._tracker.update(time_s, self._echoes(time_s, peaks))

    def news(self) -> list[Detection]:
        """The echoes that the tracks have gained since the last call."""
        tracks, told = self._tracker.tracks, self._told_s
        self._told_s = {track.number: track.last.time_s for track in tracks}
        return [
            self._detection(echo, track.number)
            for track in tracks
            for echo in track.recent
            if echo.time_s > told.get(track.number, 0.0)
        ]

    def new_spectra(self) -> list[DopplerSpectrum]:
        return [self._spectra.popleft() for _ in range(len(self._spectra))]

    def since(self, time_s: float) -> list[tuple[Detection, Peak]]:
        """Each track since then: its median speed and angle, and its most typical echo."""
        found = []
        for track in self._tracker.tracks:
            if echoes := [echo for echo in track.recent if echo.time_s >= time_s]:
                times_s, speeds, angles = self._tracker.course(track)
                late = times_s >= time_s
                angle_deg = float(np.median(angles[late]))
                sine = np.sin(np.radians(angle_deg))
                typical = min(echoes, key=lambda echo: abs(echo.sine - sine) + echo.misfit)
                detection = self._detection(typical, track.number)
                detection.speed_m_s = float(np.median(speeds[late]))
                detection.angle_deg = angle_deg if self._model.has_array else None
                found.append((detection, typical.peak))
        return found

    def walking(self, time_s: float, cells: float = 3.0) -> bool:
        """Whether a track that was heard since then has changed its speed by so many cells."""
        return any(
            np.ptp(np.quantile(track.points()[-256:, 1], [0.1, 0.9])) > cells * self._cell_m_s
            for track in self._tracker.tracks
            if track.last.time_s >= time_s
        )

    def tracks(self, start_s: float) -> list[Track]:
        return [
            Track(
                np.round(start_s + times_s, 4).tolist(),
                np.round(speeds, 4).tolist(),
                np.round(angles, 2).tolist() if self._model.has_array else [],
            )
            for times_s, speeds, angles in map(self._tracker.course, self._tracker.tracks)
        ]

    def _echoes(self, time_s: float, peaks: list[Peak]) -> list[Echo]:
        if not peaks:
            return []
        sines, misfits = self._beamformer.bearings(np.array([peak.response for peak in peaks]))
        return [
            Echo(
                time_s,
                peak.frequency * self._model.m_s_per_cycle,
                sine if self._model.has_array else 0.0,
                misfit,
                float(10 * np.log10(energy(peak.response))),
                peak,
            )
            for peak, sine, misfit in zip(peaks, sines.tolist(), misfits.tolist(), strict=True)
        ]

    def _detection(self, echo: Echo, number: int) -> Detection:
        angle_deg = float(np.degrees(np.arcsin(echo.sine))) if self._model.has_array else None
        snr_db = float(10 * np.log10(echo.peak.snr))
        return Detection(echo.time_s, echo.speed_m_s, angle_deg, snr_db, number)

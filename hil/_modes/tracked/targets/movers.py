"""Following whatever moves: overlapping CPIs, their echoes' speeds and bearings, and tracks."""

from collections import deque

import numpy as np

from hil._dsp.search import energy
from hil._modes.tracked.targets.bearing import Bearing
from hil._modes.tracked.targets.doppler import CompletedBin, Whitening
from hil._modes.tracked.targets.echo_model import EchoModel
from hil._modes.tracked.targets.recovery import ScoredBin
from hil._modes.tracked.targets.spectrogram import DopplerFilter, Peak, vertex
from hil._modes.tracked.targets.tracker import GHOST_DB, STEADY_CELLS, Echo, Tracker
from hil._nodes.fusion import plane_waves
from hil._nodes.messages import ArrayGains
from hil._results import Detection, DopplerSpectrum, Track
from hil._types import Complex, Mask
from solver._fusion.detection import FALSE_ALARM

_ACCELERATION_M_S2 = 0.25
"""At this, a speed crosses one Doppler cell in a CPI, which then lasts 0.5 s at 2.45 GHz."""
_OVERLAP = 4
_MOST_SPECTRA = 64


class Movers:
    """Detects and tracks what moves, in CPIs of up to `most` pulses, from pulse `next` on."""

    def __init__(self, model: EchoModel, gains: ArrayGains | None, most: int) -> None:
        cpi_s = (model.m_s_per_cycle / model.pulses_s / _ACCELERATION_M_S2) ** 0.5
        length = max(_OVERLAP, min(round(cpi_s * model.pulses_s), most))
        self._model, self.beamformer = model, model.beamformer(gains)
        self._filter = DopplerFilter(length, model.fastest, model.false_alarm or FALSE_ALARM)
        self._hop, self._cell_m_s = length // _OVERLAP, model.m_s_per_cycle / length
        self._tracker = Tracker(self._cell_m_s, self._hop / model.pulses_s)
        self.next = 0
        self._told_s: dict[int, float] = {}
        self._spectra: deque[DopplerSpectrum] = deque(maxlen=_MOST_SPECTRA)
        self._scored: deque[ScoredBin] = deque(maxlen=_MOST_SPECTRA)
        self._strongest: deque[float] = deque(maxlen=3)
        self._cpis, self._summed_snr_db = 0, 0.0

    @property
    def snr_db(self) -> float | None:
        """What one clean pulse gives a unit echo: the mean over bearings and CPIs."""
        return self._summed_snr_db / self._cpis if self._cpis else None

    def wanted(self, first: int, end: int) -> int:
        """How many of the last of these pulses the CPIs that are due cover."""
        count = end - max(first, self.next)
        return count if count >= self._filter.length else 0

    def take(self, values: Complex, clean: Mask, first: int) -> None:
        """Pulses with no gap among them, from the burst's pulse `first` on."""
        model, length = self._model, self._filter.length
        starts = range(0, len(clean) - length + 1, self._hop)
        self.next = first + starts[-1] + self._hop
        whitening = model.whitening(values, clean)
        if whitening is None:
            return
        snr_db = model.snr_db(whitening, self.beamformer.gains)
        for start, power, peaks in self._filter.spectra(values, whitening, starts):
            time_s = (first + start + (length - 1) / 2) / model.pulses_s
            levels_db = np.round(10 * np.log10(power.clip(1, 1e25))).astype(np.uint8).tobytes()
            step_m_s = self._filter.step * model.m_s_per_cycle
            self._spectra.append(DopplerSpectrum(time_s, step_m_s, levels_db))
            self._tracker.update(time_s, self._echoes(time_s, peaks))
            if not self._cpis % _OVERLAP:
                self._offer_for_scoring(time_s, whitening, first, start)
            self._cpis, self._summed_snr_db = self._cpis + 1, self._summed_snr_db + snr_db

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

    def new_bins(self) -> list[ScoredBin]:
        return [self._scored.popleft() for _ in range(len(self._scored))]

    def since(self, time_s: float) -> list[tuple[Detection, Echo]]:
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
                found.append((detection, typical))
        return found

    def completed(self, peak: Peak) -> CompletedBin:
        if peak.completed is None:
            peak.completed = self._model.completed(peak.response, peak.error_root)
        return peak.completed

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
        model, responses = self._model, [peak.response for peak in peaks]
        if model.completes:
            peaks = self._worth_completing(peaks)
            responses = [(self.completed(p).response @ model.lit.mixing).ravel() for p in peaks]
        found = self.beamformer.bearings(np.array(responses))
        return [
            Echo(
                time_s,
                frequency * model.m_s_per_cycle,
                bearing.sine if model.has_array else 0.0,
                bearing.misfit,
                float(10 * np.log10(bearing.share * energy(peak.response))),
                peak,
                bearing.share,
            )
            for peak, bearings in zip(peaks, found, strict=True)
            for bearing, frequency in zip(bearings, self._frequencies(peak, bearings), strict=True)
        ]

    def _worth_completing(self, peaks: list[Peak]) -> list[Peak]:
        """Far under the strongest, the tracker takes an echo for a ghost unless both are steady."""
        self._strongest.append(peaks[0].frequency * self._filter.length)
        if np.ptp(self._strongest) < STEADY_CELLS and len(self._strongest) > 1:
            return peaks
        least = energy(peaks[0].response) * 10 ** (-GHOST_DB / 10)
        return [peak for peak in peaks if energy(peak.response) >= least]

    def _frequencies(self, peak: Peak, bearings: list[Bearing]) -> list[float]:
        """Each target's own Doppler shift: the peak of its beam, with nulls on the others."""
        if len(bearings) < 2:
            return [peak.frequency] * len(bearings)
        sines = np.array([bearing.sine for bearing in bearings])
        signatures = self._model.terms(plane_waves(self.beamformer.gains, sines))
        amplitudes = np.linalg.lstsq(signatures, peak.nearby)[0]
        middle = peak.nearby.shape[1] // 2
        return [
            peak.at + (vertex(power, 1 + int(power[1:-1].argmax())) - middle) * self._filter.step
            for power in np.abs(amplitudes) ** 2
        ]

    def _offer_for_scoring(self, time_s: float, whitening: Whitening, first: int, at: int) -> None:
        """The bins from which tracks have just taken their echoes."""
        echoes = (track.last for track in self._tracker.tracks)
        for peak in dict.fromkeys(echo.peak for echo in echoes if echo.time_s == time_s):
            weights = self._filter.weights(whitening, at, peak.at)
            estimates = self.completed(peak), self._model.least_squares(peak.response)
            self._scored.append(ScoredBin(first + at, weights, *(e.matrix for e in estimates)))

    def _detection(self, echo: Echo, number: int) -> Detection:
        angle_deg = float(np.degrees(np.arcsin(echo.sine))) if self._model.has_array else None
        snr_db = float(10 * np.log10(echo.peak.snr * echo.share))
        return Detection(echo.time_s, echo.speed_m_s, angle_deg, snr_db, number)

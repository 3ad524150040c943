"""The fusion center in a tracked burst: speeds and angles from the kept samples of every pulse."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from hil._dsp.search import energy
from hil._errors import NodeFailure
from hil._modes.tracked.targets.doppler import CompletedBin, Echoes
from hil._modes.tracked.targets.echo_model import SLOWEST_M_S, EchoModel
from hil._modes.tracked.targets.movers import Movers
from hil._modes.tracked.targets.recovery import ScoredBin
from hil._modes.tracked.targets.still import Change, change_since
from hil._net.clients import remote
from hil._nodes.fusion import (
    ANGLE_GRID_DEG,
    UNEXPLAINED,
    FusionCenter,
    calibrated,
    signed,
    unexplained_power,
)
from hil._nodes.messages import ArrayGains, TargetReport
from hil._results import CompletionExample, Detection, DopplerSpectrum
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask, Real
from solver._fusion import Illumination

_STEP_S, _STILL_S, _RESULT_S = 0.25, 1.0, 2.5
_SLIP_S = 0.01
"""A stated time that is further than this from the count is a gap."""
_MOST_VALUES, _MOST_PULSES = 2**22, 2**16
_SURE_DB = 20.0
"""With less than this over the room's drift, a still target's angle may be degrees off."""


class Pulses(Struct):
    """Pulses' kept samples: (n, kept), in the order of matrix[mask], with leakage and clutter.

    `clean` is False where interference was flagged. `lost` pulses are known to be missing just
    before these. With `gap` their number is unknown, and the phase may have jumped. `time_s` is
    the first one's time from the burst's first pulse, and is trusted over counting.
    `gains` replace the calibration from these pulses on.
    """

    values: Complex
    clean: Mask
    gap: bool = False
    lost: int = 0
    time_s: float | None = None
    gains: ArrayGains | None = None


class Update(Struct):
    """What is new at the fusion center. No later bin begins before the pulse `needed_from`."""

    detections: list[Detection] = []
    spectra: list[DopplerSpectrum] = []
    bins: list[ScoredBin] = []
    needed_from: int = 0


@dataclass
class _Run:
    """The latest pulses with no gap among them. The last is the burst's pulse `end` - 1."""

    end: int = 0
    count: int = 0
    pieces: deque[Pulses] = field(default_factory=deque)

    def add(self, pulses: Pulses, most: int) -> None:
        self.pieces.append(pulses)
        self.end += len(pulses.clean)
        self.count += len(pulses.clean)
        while self.count - len(self.pieces[0].clean) >= most:
            self.count -= len(self.pieces.popleft().clean)

    def latest(self, count: int) -> tuple[Complex, Mask]:
        sizes = np.cumsum([len(piece.clean) for piece in reversed(self.pieces)])
        pieces = list(self.pieces)[-1 - int(np.searchsorted(sizes, count)) :]
        values = np.concatenate([piece.values for piece in pieces])[-count:]
        return values, np.concatenate([piece.clean for piece in pieces])[-count:]

    def clean_pulses(self) -> int:
        return sum(int(piece.clean.sum()) for piece in self.pieces)


@dataclass
class _RecentTargets:
    """The targets of the last few seconds, and the `bins` that they were found in."""

    detections: list[Detection] = field(default_factory=list)
    reflections: list[complex] = field(default_factory=list)
    bins: list[tuple[Complex, CompletedBin]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Burst:
    def __init__(
        self,
        model: EchoModel,
        kept: int,
        gains: ArrayGains | None,
        background: Complex | None,
        background_age_s: float,
    ) -> None:
        self._model, self._gains, self._background = model, gains, background
        self._age = background_age_s * model.pulses_s
        self._most = min(round(_RESULT_S * model.pulses_s), _MOST_VALUES // kept, _MOST_PULSES)
        self._step = min(round(_STEP_S * model.pulses_s), self._most // 2)
        self._run, self._earlier = _Run(), _Run()
        self.movers = Movers(model, gains, self._most // 2)
        self._done = self._still_done = 0
        self._fresh: ArrayGains | None = None
        self._measured = False

    def take(self, pulses: Pulses) -> Update:
        model, end = self._model, self._run.end
        first = end + pulses.lost
        if pulses.time_s is not None:
            first = max(end, round(pulses.time_s * model.pulses_s))
        if pulses.gap or pulses.lost or first - end > _SLIP_S * model.pulses_s:
            self._follow()
            self._run, self._earlier = _Run(first), self._best_run()
        run, self._fresh = self._run, pulses.gains or self._fresh
        if len(pulses.clean):
            run.add(pulses, self._most)
        if run.end // self._step == self._done // self._step:
            return Update()
        self._follow()
        movers, detections = self.movers, self.movers.news() + self._still_targets()
        needed_from = max(movers.next, run.end - run.count)
        return Update(detections, movers.new_spectra(), movers.new_bins(), needed_from)

    def result(self) -> _RecentTargets:
        """Spectral lines resolve steady targets best, but a walker makes many, and has ghosts."""
        self._follow()
        seen, run = _RecentTargets(), self._best_run()
        since_s = (run.end - min(run.count, self._most)) / self._model.pulses_s
        tracked = self.movers.since(since_s)
        if not (tracked and self.movers.walking(since_s)):
            first, echoes = self._search(run, self._most)
            if echoes is None:
                seen.warnings.append(
                    "Too few clean pulses reached the fusion center to find targets."
                )
                return seen
            strongest = max(echoes.movers, key=lambda mover: mover.snr, default=None)
            if not tracked or strongest is None or strongest.steady:
                self._add_lines(seen, first, echoes)
                if seen.detections or echoes.movers or not tracked:
                    return seen
                seen = _RecentTargets()
        for detection, echo in tracked:
            done = self.movers.completed(echo.peak)
            if self._add_bin(seen, echo.peak.response, done, detection.speed_m_s):
                power = np.mean(np.abs(self._calibrated(done.response)[0]) ** 2)
                seen.detections.append(detection)
                seen.reflections.append(complex(np.sqrt(echo.share * power)))
        return seen

    def snr_db(self) -> float | None:
        """`Movers.snr_db`, or that of all the pulses where they fill no CPI."""
        run, model = self._best_run(), self._model
        if self.movers.snr_db is not None or not run.count:
            return self.movers.snr_db
        whitening = model.whitening(*run.latest(run.count))
        return None if whitening is None else model.snr_db(whitening, self.movers.beamformer.gains)

    def spectrum(self, seen: _RecentTargets) -> tuple[Real, CompletionExample | None]:
        """The bins' summed angle spectrum, and the strongest bin with and without completion."""
        powers = np.zeros((2, len(ANGLE_GRID_DEG)))
        if not seen.bins:
            return powers[0], None
        for terms, done in seen.bins:
            both = np.array([done.response, self._model.least_squares(terms).response])
            responses, lit = self._calibrated(both)
            powers += [lit.angle_spectrum(response, ANGLE_GRID_DEG) for response in responses]
        terms, done = max(seen.bins, key=lambda each: energy(each[0]))
        return powers[0], CompletionExample(self._model.samples(terms), done.matrix, powers[1])

    def _calibrated(self, responses: Complex) -> tuple[Complex, Illumination]:
        """The responses less the array's errors. Signs are the first's, unless measured."""
        gains, lit = self.movers.beamformer.gains, self._model.lit
        if self._gains is not None and not self._measured:
            gains = signed(responses.reshape(-1, *responses.shape[-2:])[0], lit, gains)
        return calibrated(responses, lit, gains)

    def _follow(self) -> None:
        if self._fresh is not None:
            self.movers.beamformer.calibrate(self._fresh)
            self._fresh, self._measured = None, True
        run, self._done = self._run, self._run.end
        if count := self.movers.wanted(run.end - run.count, run.end):
            self.movers.take(*run.latest(count), run.end - count)

    def _still_targets(self) -> list[Detection]:
        """The still targets, once a second. A walker's shadow and ghosts would pass for them."""
        run, seen, count = self._run, _RecentTargets(), round(_STILL_S * self._model.pulses_s)
        if self._background is None or run.end // count == self._still_done // count:
            return []
        self._still_done = run.end
        if not self.movers.walking(run.end / self._model.pulses_s - _RESULT_S, cells=0.5):
            first, echoes = self._search(run, count)
            if echoes is not None and all(mover.steady for mover in echoes.movers):
                self._add_still(seen, self._background, first, echoes)
        return seen.detections

    def _best_run(self) -> _Run:
        """The latest, unless a gap has left it much the shorter."""
        longer = self._earlier.clean_pulses() > 1.5 * self._run.clean_pulses()
        return self._earlier if longer else self._run

    def _search(self, run: _Run, most: int) -> tuple[int, Echoes | None]:
        """The first of the latest pulses, and their spectral lines."""
        count = min(run.count, most)
        return run.end - count, self._model.search(*run.latest(count)) if count else None

    def _add_lines(self, seen: _RecentTargets, first: int, echoes: Echoes) -> None:
        model, movers = self._model, sorted(echoes.movers, key=lambda mover: -mover.snr)
        time_s = (first + echoes.middle) / model.pulses_s
        walking = bool(movers) and not movers[0].steady
        if walking and abs(movers[0].frequency) * model.m_s_per_cycle < 2 * SLOWEST_M_S:
            seen.warnings.append(
                "Something moved, but too slowly to be told from clutter. Raise burst.seconds."
            )
            return
        for mover in movers[:1] if walking else movers:
            speed_m_s = mover.frequency * model.m_s_per_cycle
            self._place(seen, mover.response, echoes.error_root, time_s, speed_m_s, mover.snr)
        if self._background is not None and not walking:
            self._add_still(seen, self._background, first, echoes)
        elif not seen.detections:
            seen.warnings.append(
                f"Nothing moved faster than {SLOWEST_M_S:g} m/s, and without a background "
                "(radio.background) a still target cannot be told from clutter."
            )
        if echoes.strangers:
            seen.warnings.append(
                "A steady signal that is no echo of the radar's pulse lies among the Doppler "
                "bins. It was not counted as a target."
            )

    def _add_still(
        self, seen: _RecentTargets, background: Complex, first: int, echoes: Echoes
    ) -> None:
        change = change_since(background, self._age + first, echoes, self._model.false_alarm)
        snr = float(np.sum(np.abs(change.response) ** 2) / change.error_var)
        if change.found:
            time_s = (first + echoes.middle) / self._model.pulses_s
            error_root = np.sqrt(change.error_var) * np.eye(len(change.response), dtype=complex)
            self._place(seen, change.response, error_root, time_s, 0.0, snr)
        seen.warnings += _of_drift(change, snr, bool(seen.detections))

    def _add_bin(
        self, seen: _RecentTargets, terms: Complex, done: CompletedBin, speed_m_s: float
    ) -> bool:
        """Returns whether completion has left anything of it."""
        if not done.response.any():
            seen.warnings.append(f"Completion left nothing of the echo at {speed_m_s:.1f} m/s.")
            return False
        seen.warnings += done.warnings
        seen.bins.append((terms, done))
        return True

    def _place(
        self,
        seen: _RecentTargets,
        terms: Complex,
        error_root: Complex,
        time_s: float,
        speed_m_s: float,
        snr: float,
    ) -> None:
        """Add the targets that share one speed."""
        done = self._model.completed(terms, error_root)
        if not self._add_bin(seen, terms, done, speed_m_s):
            return
        response, lit = self._calibrated(done.response)
        angles: list[float | None] = [None]
        reflections = response.ravel()
        if response.size > 1:
            error_var = energy(error_root) / len(terms) / self._model.error_gain
            found = lit.find_targets(response, noise_var=error_var)
            if not len(found.angles_deg):
                found = lit.find_targets(response, count=1)
            angles, reflections = list(found.angles_deg.tolist()), found.reflections
            unexplained = unexplained_power(response, lit, found.residual)
            if found.residual > UNEXPLAINED and unexplained > 10 * error_var:
                seen.warnings.append(
                    f"{100 * found.residual:.0f}% of the echo at {speed_m_s:.1f} m/s fits no "
                    "target. Several share that speed, or the array needs calibrating."
                )
        shares = np.abs(reflections) ** 2 / np.sum(np.abs(reflections) ** 2)
        for angle_deg, share in zip(angles, shares, strict=True):
            snr_db = float(10 * np.log10(snr * share))
            seen.detections.append(Detection(time_s, speed_m_s, angle_deg, snr_db))
        seen.reflections += reflections.tolist()


def _of_drift(change: Change, snr: float, any_target: bool) -> list[str]:
    over_db = 10 * np.log10(snr / len(change.response) + 1e-30)
    if change.found and over_db < _SURE_DB and len(change.response) > 1:
        return [
            "The room has drifted since the background was captured, so a still target's angle "
            "may be several degrees off. A moving target's is not affected."
        ]
    if not any_target:
        return [
            "No target was found. The room's drift since the background was captured, and noise, "
            f"would hide a still one with a reflection under {np.sqrt(change.least_var):.2g}."
        ]
    return []


class TrackedFusion:
    def __init__(self, node: FusionCenter) -> None:
        self._node = node
        self._burst: _Burst | None = None

    @remote
    def follow(
        self,
        scenario: Scenario,
        mask: Mask,
        S: Complex,
        gains: ArrayGains | None,
        background: Complex | None,
        background_age_s: float,
    ) -> None:
        """Begin a burst. `background` holds the kept entries of the scene without targets."""
        asked = self._node.has_own or scenario.fusion.method != "auto"
        model = EchoModel(scenario, mask, S, self._node.complete if asked else None)
        self._burst = _Burst(model, int(mask.sum()), gains, background, background_age_s)

    @remote
    def take(self, pulses: Pulses) -> Update:
        """Four times a second, the new spectra and tracks' echoes. Once a second, still targets."""
        return self._begun.take(pulses)

    @remote
    def targets(self, start_s: float = 0.0) -> TargetReport:
        """The targets of the last 2.5 s. `start_s` is the room's time at the first pulse."""
        seen = self._begun.result()
        order = np.argsort([detection.speed_m_s for detection in seen.detections], kind="stable")
        detections = [seen.detections[k] for k in order]
        power, example = self._begun.spectrum(seen)
        return TargetReport(
            angles_deg=np.array(
                [s.angle_deg for s in detections if s.angle_deg is not None], float
            ),
            speeds_m_s=np.array([s.speed_m_s for s in detections], float),
            reflections=np.array(seen.reflections, complex)[order],
            angle_grid_deg=ANGLE_GRID_DEG,
            angle_power=power,
            warnings=tuple(dict.fromkeys(seen.warnings)),
            tracks=self._begun.movers.tracks(start_s),
            snr_db=self._begun.snr_db(),
            gains=self._begun.movers.beamformer.gains,
            example=example,
        )

    @property
    def _begun(self) -> _Burst:
        if self._burst is None:
            raise NodeFailure("fusion: pulses came before a burst was begun")
        return self._burst

"""The fusion center in a tracked burst: speeds and angles from the kept samples of every pulse."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

import solver
from hil._errors import NodeFailure
from hil._modes.tracked.targets.echo_model import SLOWEST_M_S, EchoModel
from hil._modes.tracked.targets.still import Change, change_since
from hil._net.crew import remote
from hil._nodes.fusion import ANGLE_GRID_DEG, UNEXPLAINED, Fusion, corrected
from hil._nodes.messages import ArrayGains, Targets
from hil._results import Detection
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask

_STEP_S, _WINDOW_S, _RESULT_S = 0.25, 1.0, 2.5
_MOST_VALUES, _MOST_PULSES = 2**22, 2**16
_SURE_DB = 20.0
"""With less than this over the room's drift, a still target's angle may be degrees off."""


class Pulses(Struct):
    """`values` is (n, kept), in the order of matrix[mask], with leakage and clutter in it.

    `clean` is False where interference was flagged. `lost` pulses are known to be missing just
    before these. With `gap` their number is unknown, and the phase may have jumped. `time_s` is
    the first one's time from the burst's first pulse, and is trusted over counting.
    """

    values: Complex
    clean: Mask
    gap: bool = False
    lost: int = 0
    time_s: float | None = None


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
        values = np.concatenate([piece.values for piece in self.pieces])[-count:]
        return values, np.concatenate([piece.clean for piece in self.pieces])[-count:]

    def clean_pulses(self) -> int:
        return sum(int(piece.clean.sum()) for piece in self.pieces)


@dataclass
class _Seen:
    """What one coherent processing interval (CPI) found."""

    detections: list[Detection] = field(default_factory=list)
    reflections: list[complex] = field(default_factory=list)
    responses: list[Complex] = field(default_factory=list)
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
        self._window = min(round(_WINDOW_S * model.pulses_s), self._most)
        self._step = _STEP_S * model.pulses_s
        self._due = self._step
        self._run, self._earlier = _Run(), _Run()

    def take(self, pulses: Pulses) -> list[Detection]:
        if pulses.gap or pulses.lost:
            first = self._run.end + pulses.lost
            if pulses.time_s is not None:
                first = round(pulses.time_s * self._model.pulses_s)
            self._run, self._earlier = _Run(first), self._best_run()
        run = self._run
        if len(pulses.clean):
            run.add(pulses, self._most)
        if run.end < self._due or run.count < min(self._step, self._window):
            return []
        self._due = (run.end // self._step + 1) * self._step
        return self._process_cpi(run, self._window).detections

    def result(self) -> _Seen:
        return self._process_cpi(self._best_run(), self._most)

    def _best_run(self) -> _Run:
        """The latest, unless a gap has left it much the shorter."""
        longer = self._earlier.clean_pulses() > 1.5 * self._run.clean_pulses()
        return self._earlier if longer else self._run

    def _process_cpi(self, run: _Run, most: int) -> _Seen:
        model, seen, count = self._model, _Seen(), min(run.count, most)
        echoes = model.search(*run.latest(count)) if count else None
        if echoes is None:
            seen.warnings.append("Too few clean pulses reached the fusion center to find targets.")
            return seen
        first = run.end - count
        time_s = (first + echoes.middle) / model.pulses_s
        for mover in echoes.movers:
            speed_m_s = mover.frequency * model.m_s_per_cycle
            self._place(seen, mover.response, mover.error_var, time_s, speed_m_s, mover.snr)
        if self._background is not None:
            change = change_since(self._background, self._age + first, echoes)
            snr = float(np.sum(np.abs(change.response) ** 2) / change.error_var)
            if change.found:
                self._place(seen, change.response, change.error_var, time_s, 0.0, snr)
            seen.warnings += _of_drift(change, snr, bool(seen.detections))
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
        return seen

    def _place(
        self,
        seen: _Seen,
        terms: Complex,
        error_var: float,
        time_s: float,
        speed_m_s: float,
        snr: float,
    ) -> None:
        """Add the targets that share one speed."""
        response, warnings = self._model.completed(terms, error_var)
        if not response.any():
            seen.warnings.append(f"Completion left nothing of the echo at {speed_m_s:.1f} m/s.")
            return
        if self._gains is not None:
            response = corrected(response, self._gains)
        seen.warnings += warnings
        seen.responses.append(response)
        angles: list[float | None] = [None]
        reflections = response.ravel()
        if response.size > 1:
            found = solver.find_targets(response, noise_var=error_var)
            if not len(found.angles_deg):
                found = solver.find_targets(response, count=1)
            angles, reflections = list(found.angles_deg.tolist()), found.reflections
            unexplained = found.residual * np.mean(np.abs(response) ** 2)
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
    def __init__(self, node: Fusion) -> None:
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
    def take(self, pulses: Pulses) -> list[Detection]:
        """Four times a second, the targets of the last second."""
        return self._begun.take(pulses)

    @remote
    def targets(self, start_s: float = 0.0) -> Targets:
        """From the burst's last 2.5 s. `start_s` is the room's time at its first pulse."""
        seen = self._begun.result()
        order = np.argsort([detection.speed_m_s for detection in seen.detections], kind="stable")
        detections = [seen.detections[k] for k in order]
        power = np.zeros(len(ANGLE_GRID_DEG))
        for response in seen.responses:
            power += solver.angle_spectrum(response, ANGLE_GRID_DEG)
        return Targets(
            angles_deg=np.array(
                [s.angle_deg for s in detections if s.angle_deg is not None], float
            ),
            speeds_m_s=np.array([s.speed_m_s for s in detections], float),
            reflections=np.array(seen.reflections, complex)[order],
            angle_grid_deg=ANGLE_GRID_DEG,
            angle_power=power,
            warnings=tuple(dict.fromkeys(seen.warnings)),
        )

    @property
    def _begun(self) -> _Burst:
        if self._burst is None:
            raise NodeFailure("fusion: pulses came before a burst was begun")
        return self._burst

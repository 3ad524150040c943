"""The picture in the live window."""

import numpy as np
from matplotlib.figure import Figure

from hil._reports import style, wording
from hil._reports.cycle_figure import CyclePlot
from hil._reports.frames import Frame
from hil._reports.history import History
from hil._reports.spectrum_figures import AnglePlot


class Dashboard:
    """`add` is cheap, and comes for every frame. `refresh` comes when there is time to draw."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        self._history = History()
        self._latest: Frame | None = None
        self._plots: tuple[CyclePlot, AnglePlot] | None = None
        self._status = figure.text(0.5, 0.975, "Waiting for the first cycle", ha="center", va="top")

    def add(self, frame: Frame) -> None:
        self._history.add(frame.cycle)
        self._latest = frame

    def refresh(self) -> bool:
        """Whether there is anything new to draw."""
        frame, self._latest = self._latest, None
        if frame is None:
            return False
        cycles, angles = self._plots = self._plots or self._lay_out(frame)
        cycles.show(self._history)
        angles.show(
            np.array(frame.grid_deg),
            {method: np.array(power) for method, power in frame.powers.items()},
            {method: row.angles_deg for method, row in frame.cycle.methods.items()},
            frame.true_angles_deg,
        )
        self._status.set_text(f"Cycle {frame.cycle.cycle}. {wording.origin(frame.backend)}")
        return True

    @style.paper()
    def _lay_out(self, frame: Frame) -> tuple[CyclePlot, AnglePlot]:
        margins = {"left": 0.08, "right": 0.975, "bottom": 0.09, "top": 0.87}
        grid = self._figure.subplots(2, 2, gridspec_kw=margins | {"wspace": 0.2, "hspace": 0.27})
        (eip, spectrum), (rate, times) = grid
        cycles = CyclePlot(eip, rate, times, self._history, frame.capacity)
        angles = AnglePlot(spectrum, self._history.methods)
        keys = [*cycles.keys, *([angles.truth] if frame.true_angles_deg else [])]
        self._figure.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.945), ncols=len(keys)
        )
        return cycles, angles

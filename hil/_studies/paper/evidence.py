"""A figure's trials, as the tables on which the paper's claims are judged."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

import solver
from hil._studies.grid import Grid
from hil._studies.trial import Trial
from hil._types import Real

EIP, ERROR, POWER, RATE = "eip_predicted", "recovery_error_nuclear", "power", "rate_predicted"
OUR_METHODS = ("joint-swap", "space-time")
_QUANTITIES = (EIP, ERROR, POWER, RATE)
_NO_EIP = 1e-9
"""An EIP below this share of selfish's is rounding, and counts as zero."""

Span = tuple[float, float]
EVERYWHERE = (-math.inf, math.inf)


class Evidence:
    """The paper's own methods, in the trials that gave them a result at every point.

    A trial has one seed at all points and for all methods, so any two columns are paired.
    `trials` are the numbers of those trials, and `symbol` is what the text calls x.
    """

    def __init__(
        self, grid: Grid, trials: Iterable[Trial], count: int, x: Sequence[float], symbol: str
    ) -> None:
        self.grid, self.x, self.symbol = grid, x, symbol
        offered = solver.methods(grid.points[0].scenario.scheme)
        self.methods = [method for method in offered if method not in OUR_METHODS]
        values = np.full((count, len(x), len(self.methods), len(_QUANTITIES)), np.nan)
        for trial in trials:
            if trial.status == "ok":
                rows = (trial.methods[method] for method in self.methods)
                values[trial.trial, trial.point] = [list(map(r.get, _QUANTITIES)) for r in rows]
        self.trials = np.flatnonzero(np.isfinite(values).all(axis=(1, 2, 3)))
        self._values = values[self.trials]
        eips = self._values[..., _QUANTITIES.index(EIP)]
        eips[eips < _NO_EIP * self.table("selfish", EIP)[..., None]] = 0

    def table(self, method: str, quantity: str) -> Real:
        """(trials, points)."""
        return self._values[:, :, self.methods.index(method), _QUANTITIES.index(quantity)]

    def pooled(self, method: str, quantity: str, span: Span = EVERYWHERE) -> Real:
        """Each trial's mean over the points in `span`."""
        means: Real = self.table(method, quantity)[:, self.within(span)].mean(axis=1)
        return means

    def within(self, span: Span) -> list[int]:
        return [k for k, place in enumerate(self.x) if span[0] <= place <= span[1]]

    def at(self, point: int) -> str:
        return f"{self.symbol} = {self.x[point]:g}"

"""Keeping a tracked burst under `design.inr_limit_db`: the share of its power that a frame gets.

The outlook for G2 acts ahead. What the radar then measures beyond all that G2 explains, such as
distortion or a timing error, is taken to grow with the link's power, and is allowed for as well.
"""

import math
from collections import deque

import numpy as np

from hil._dsp.estimation import Estimates
from hil._dsp.measures import Interference
from hil._modes.tracked import tuning
from hil._modes.tracked.messages import AtRadar
from hil._modes.tracked.outlook import G2History
from hil._nodes.messages import Plan
from hil._nodes.protection import HEADROOM, Outlook, eip_under, row_moments, share_that_fits


class Governor:
    """Keeps a burst to its I/N limit. `allowed` is an EIP. `over_s` is how long the measured I/N
    has been over the limit."""

    def __init__(self, allowed: float, estimates: Estimates, frame_s: float) -> None:
        self.allowed, self._frame_s, self.over_s = allowed, frame_s, 0.0
        self._history, self.outlook = G2History(frame_s), Outlook.sounded(estimates)
        self._sent: dict[int, Plan] = {}
        self._heard: deque[tuple[float, float]] = deque(maxlen=tuning.EXPLAINING_FRAMES)
        self._smear_var = self._time_s = 0.0
        self._unexplained = 0.0
        """An EIP for each unit of power."""

    def sent(self, frame: int, plan: Plan) -> None:
        """Note that comm TX has been asked for a frame of data."""
        self._sent[frame] = plan
        for old in [number for number in self._sent if number <= frame - tuning.HISTORY_FRAMES]:
            del self._sent[old]

    def learn(self, report: AtRadar, smear_var: float, ahead_s: float) -> None:
        """A block at the radar. Multipath and timing add `smear_var` to the error of G2."""
        self._time_s += self._frame_s
        for each in report.channels:
            self._history.add(each.matrix, each.varying_var, self._time_s)
            if plan := self._sent.get(each.frame):
                moments = row_moments(each.matrix, each.varying_var + smear_var)
                self._heard.append((eip_under(moments, plan), plan.power))
        found = self._history.outlook(report.prediction, self._time_s + ahead_s)
        self._smear_var = smear_var
        self.outlook = Outlook(found.G2, found.error_var + smear_var)

    def measured(self, window: Interference) -> None:
        """The last quarter second. A frame that the radar did not find explains nothing."""
        over = window.eip > max(self.allowed / HEADROOM, window.floor)
        self.over_s = (self.over_s + self._frame_s) * over
        quiet = window.eip < max(self.allowed / 4, 1.5 * window.floor)
        self._unexplained *= 10 ** (-tuning.RETURN_DB_S[int(quiet)] * self._frame_s / 10)
        explained, power = np.max(self._heard, axis=0) if self._heard else (0.0, 0.0)
        if power and window.eip - explained > 1.5 * window.floor:
            found = tuning.OVER_THE_WORST * float((window.eip - explained) / power)
            self._unexplained = max(self._unexplained, found)

    def for_designs(self, plan: Plan) -> Outlook:
        """The outlook, with what is unexplained as the error of G2 that would explain it."""
        kept = plan.mask.sum() / len(plan.covariances)
        return Outlook(self.outlook.G2, self.outlook.error_var + self._unexplained / kept)

    def share(self, plan: Plan, held: bool = False) -> float:
        """The share of this design's power that may be sent now.

        The null of a design that is `held` past its time has drifted. What then gets through and
        the prediction's error may add in amplitude.
        """
        eip = eip_under(self.outlook.moments, plan)
        if held:
            known = max(eip_under(row_moments(self.outlook.G2, 0.0), plan), 0.0)
            eip += 2 * math.sqrt(known * max(eip - known, 0.0))
        if (windows := self._history.windows) is not None:
            eip = max(eip, eip_under(windows + self._smear_var * np.eye(windows.shape[-1]), plan))
        if plan.power:
            most = self.allowed / tuning.LEAST_SHARE / plan.power
            self._unexplained = min(self._unexplained, most)
        return share_that_fits(eip + self._unexplained * plan.power, self.allowed)

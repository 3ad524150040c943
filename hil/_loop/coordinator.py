"""A run's policy: cycles, when to design anew, outages and rejoining."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

import solver
from hil._errors import NodeLost
from hil._loop.steps import Sending, Sounding
from hil._loop.testbed import RadarDraw, Testbed
from hil._nodes.messages import Plan
from hil._results import Cycle, MethodResult, Outcome
from hil._types import Complex

STAGES = ("sound", "solve", "transmit", "fuse")
_MOST_REJOINS = 3
"""In one cycle. A node that keeps dying ends the run."""


class Coordinator:
    """Takes a testbed round the loop. It fills `outcome` as it goes, so a failure loses nothing.

    After a failure, `culprits` has the methods that it concerns, each with its own error. It is
    empty if a step failed that all of them share.
    """

    def __init__(
        self,
        testbed: Testbed,
        methods: Sequence[str],
        outcome: Outcome,
        sending: Sending | None = None,
    ) -> None:
        self._testbed, self._context = testbed, testbed.context
        self._methods, self._outcome, self._sending = methods, outcome, sending
        self._context.journal.event("sending", sending is not None)
        self._S: Complex | None = None
        self._plans: dict[str, Plan] = {}
        self._seconds: dict[str, float] = {}
        self._open = False
        self._outages: Counter[str] = Counter()
        self.culprits: dict[str, Exception] = {}

    def run(self, cycles: int) -> None:
        context = self._context
        for number in range(cycles):
            for rejoins_left in range(_MOST_REJOINS, -1, -1):
                try:
                    self._cycle(number)
                    break
                except NodeLost as lost:
                    if cycles == 1 or not rejoins_left:
                        raise
                    context.watcher.stage(f"{lost}; waiting for it to rejoin")
                    context.journal.interrupted()
                    context.clients.recover()
                    context.warnings.add(
                        f"rejoin {lost.role}",
                        f"{lost.role} was lost in cycle {number} and rejoined. The radios were set "
                        "up again, and later cycles are not recorded.",
                    )
                    self._open, self._plans = False, {}

    def _cycle(self, number: int) -> None:
        testbed, context, outcome = self._testbed, self._context, self._outcome
        backend, journal, result = testbed.backend, context.journal, outcome.result
        if not self._open:
            testbed.open()
            self._open, self._S = True, None
            if not testbed.own_waveforms:
                self._load(testbed.radar.S)
        result.gains_db, result.emulated = backend.setup.gains_db, backend.setup.emulated
        if not number and (walks := testbed.true_walks):
            outcome.true_walks = walks
            context.watcher.true_walks(walks)
        if number and (pause_s := context.scenario.burst.pause_s):
            backend.wait(pause_s)
        journal.begin(number)
        self._seconds = dict.fromkeys(STAGES, 0.0)
        first = None
        if self._waveforms_due and self._takes_background:
            # A background takes time, so the link's design gets a later sounding.
            with self._stage("sound", "sounding"), journal.within("waveforms"):
                first = testbed.sound(number)
            self._design_waveforms(first)
        with self._stage("sound", "sounding"):
            sounding = backend.sound(number, first.walk_time_s) if first else testbed.sound(number)
        outcome.estimates = sounding.estimates
        journal.note("estimates", sounding.estimates)
        result.channel_nmse_db, result.offsets_ppm = sounding.nmse_db, sounding.offsets_ppm

        designed = self._designed(sounding)
        measured = self._measure_all(designed, sounding) if designed else {}

        cycle = Cycle(cycle=number, time_s=sounding.time_s, methods=measured, seconds=self._seconds)
        result.methods, result.cycles = result.methods | measured, number + 1
        result.warnings, result.air_time_s = context.warnings.texts(), context.air_time.seconds()
        journal.result(result, cycle)
        context.watcher.cycle(cycle, outcome)

    def _load(self, S: Complex) -> None:
        self._testbed.load(S)
        self._S = S

    @property
    def _takes_background(self) -> bool:
        radio = self._context.scenario.radio
        return radio.background and radio.backend != "model"

    @property
    def _waveforms_due(self) -> bool:
        """Whether to design S. It is held where a person would have to clear the scene again."""
        scenario = self._context.scenario
        held = not scenario.design.refresh or (scenario.radio.real and self._takes_background)
        return self._S is None or (self._testbed.own_waveforms and not held)

    def _design_waveforms(self, sounding: Sounding) -> None:
        journal = self._context.journal
        with self._stage("solve", "designing the radar's waveforms"):
            S = self._testbed.design_waveforms(sounding)
        if not sounding.cycle:
            journal.amend("radar", RadarDraw(S, self._testbed.radar.mask))
        if self._S is None or not np.array_equal(S, self._S):
            with journal.within("new-waveforms"):
                self._load(S)

    def _designed(self, sounding: Sounding) -> list[str]:
        """The methods that have a design. After the first cycle, a fade costs one burst only."""
        context, number = self._context, sounding.cycle
        infeasible = self._design_all(sounding)
        if infeasible and not number:
            self.culprits = infeasible
            raise next(iter(infeasible.values()))
        if infeasible:
            context.journal.interrupted()
            whose = f" for {', '.join(infeasible)}" * (len(infeasible) < len(self._methods))
            self._outages[whose] += 1
            context.warnings.add(
                f"outage{whose}",
                f"Nothing was sent{whose} in {self._outages[whose]} cycle(s). In cycle {number}, "
                f"{next(iter(infeasible.values()))}.",
            )
        return [method for method in self._methods if method not in infeasible]

    def _design_all(self, sounding: Sounding) -> dict[str, Exception]:
        """Design what is due. Returns the methods that are infeasible, each with its reason."""
        infeasible: dict[str, Exception] = {}
        try:
            if self._waveforms_due and not self._takes_background:
                self._design_waveforms(sounding)
        except solver.Infeasible as error:
            return dict.fromkeys(self._methods, error)
        for method in self._methods:
            try:
                if self._context.scenario.design.refresh or method not in self._plans:
                    with self._stage("solve", f"{method}: designing"):
                        self._plans[method] = self._testbed.design(method, sounding)
            except solver.Infeasible as error:
                infeasible[method] = error
            except Exception as error:
                self.culprits = {method: error}
                raise
        return infeasible

    def _measure_all(self, methods: list[str], sounding: Sounding) -> dict[str, MethodResult]:
        testbed, outcome, result = self._testbed, self._outcome, self._outcome.result
        with self._stage("transmit", "listening to the radar alone"):
            reference = testbed.listen_alone(sounding)
        measured: dict[str, MethodResult] = {}
        for method in methods:
            try:
                with self._stage("transmit", f"{method}: transmitting"):
                    plan = self._plans[method]
                    burst = testbed.transmit(plan, sounding, reference, self._sending)
                with self._stage("fuse", f"{method}: fusing"):
                    measured[method], outcome.details[method] = testbed.fuse(burst)
            except Exception as error:
                self.culprits = {method: error}
                raise
            self._context.journal.series(method, outcome.details[method])
            if not sounding.cycle:
                result.methods, result.warnings = measured, self._context.warnings.texts()
                self._context.journal.result(result)
        outcome.true_angles_deg = testbed.backend.true_angles_deg()
        return measured

    @contextmanager
    def _stage(self, stage: str, text: str) -> Iterator[None]:
        self._context.watcher.stage(text)
        began = time.perf_counter()
        yield
        self._seconds[stage] += time.perf_counter() - began

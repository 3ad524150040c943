"""`hil.Lab`: the open testbed, step by step from Python."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from msgspec import structs, to_builtins
from numpy.typing import ArrayLike, NDArray

import solver
from hil import _api
from hil._api import File, Function, Source
from hil._errors import BadInput
from hil._jobs.estimate import estimates_of
from hil._jobs.load import as_json
from hil._jobs.session import Session
from hil._loop.levels import RECEIVERS, SENDERS
from hil._loop.steps import Sounding
from hil._loop.testbed import Testbed
from hil._modes.tracked.sending import checked_sending
from hil._nodes.designer import plan_of, problem_of
from hil._nodes.messages import Reference
from hil._nodes.radio_node import RadioNode
from hil._processes.own_clients import OwnClients
from hil._records.inputs import Inputs, choose
from hil._records.own.code import OwnCode
from hil._scenario.load import load
from hil._scenario.schema import Scenario
from hil._scenario.values import shown
from hil._scenario.wiring import RADIO_ROLES, is_stack, streams

_SETTABLE = (
    *("design.", "burst.", "fusion.", "pilots.", "radio.gains_db."),
    *("comm.capacity", "comm.delay_symbols", "radar.sampling"),
)
_MOST_SAMPLES = 2**22
_STALE_S = 2.0
"""By the wall clock, a sounding's CFOs are good for about this long."""

_APART = {
    "comm_tx": "The boards of comm_tx have no trigger, so each plays from a start of its own.",
    "radar": "The radar's boards line up on its pulses alone. With samples of your own, each plays "
    "and captures from a start of its own, until the next sound() or transmit().",
}


class Lab:
    """The testbed with its radios open, to sound, design, transmit and capture step by step.

    The radios are opened, levelled and tuned once, so their phases hold from call to call. Use it
    in a ``with`` block, or call `close`. An exception or Ctrl-C in a call mutes the radios. If it
    came while they were at work, the next call opens them again, with a warning. They are also
    muted when the Lab is dropped, and when Python ends or is killed.

    The arguments and errors are those of `run`. Nothing is written.

    Example:
        >>> with Lab(backend="model") as lab:
        ...     channels = lab.sound()
        ...     design = solver.solve(lab.problem(), "cooperative")
        ...     figures = lab.transmit(design)
        >>> channels["G2"].shape, round(figures["rate_predicted"])
        ((8, 8), 12)
    """

    def __init__(
        self,
        scenario: Source = "paper-a",
        *,
        overrides: Mapping[str, Any] | None = None,
        backend: str | None = None,
        seed: int | None = None,
    ) -> None:
        self._inputs = Inputs.read(load(scenario, overrides, backend=backend, seed=seed))
        _api._warn_of_overruled(overrides, backend, seed)
        self._session = Session(self._inputs)
        self._sounding: Sounding | None = None
        self._air: tuple[Sounding, Reference | None] | None = None
        """What the next burst can go by, unless something else has happened since."""
        self._cycles, self._openings, self._pulsing = 0, 0, False
        try:
            with self._step():
                self._session.mute()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def gains_db(self) -> dict[str, float]:
        """The gains in use: radar_tx, comm_tx, radar_rx and comm_rx. Empty on "model"."""
        return dict(self._session.testbed.backend.setup.gains_db)

    @property
    def warnings(self) -> list[str]:
        """The latest warning on each subject, since the Lab was opened."""
        return self._session.testbed.context.warnings.texts()

    def sound(self) -> dict[str, Any]:
        """The channels from one exchange of pilots, as `estimate` names them, with ``time_s``."""
        with self._step() as testbed:
            sounding = self._sound(testbed)
        copies = {k: np.copy(v) if np.ndim(v) else v for k, v in estimates_of(sounding).items()}
        return copies | {"time_s": sounding.time_s}

    def problem(self) -> solver.Problem:
        """The problem of the last sounding. `solver.solve` then gives the testbed's own designs.

        At unequal symbol rates the testbed may solve again, with the link's own jitter as noise.
        """
        with self._step() as testbed:
            estimates = (self._sounding or self._sound(testbed)).estimates
            return problem_of(self._scenario, estimates, testbed.radar.S, testbed.radar.mask)

    def transmit(
        self,
        design: solver.Design | Function,
        *,
        seconds: float | None = None,
        send: File | None = None,
    ) -> dict[str, Any]:
        """The figures of one burst, as `run` gives them for a method, with its ``series``.

        A `solver.Design` is sent as it is, and never refreshed. A method's name or a function
        starts from the last sounding. With ``radio.sync = "tracked"``, `seconds` stands for
        ``burst.seconds``, and the link carries and verifies the file `send`. Otherwise ``series``
        is None.
        """
        with self._step() as testbed:
            scenario, keys = self._scenario, dict[str, object]()
            if seconds is not None:
                keys["burst.seconds"] = seconds
            if isinstance(design, solver.Design):
                keys["design.refresh"], own = False, OwnCode()
            elif isinstance(design, str) or callable(design):
                (method,), own = choose(scenario, [design])
            else:
                raise BadInput(
                    f"design must be a solver.Design, a method's name or a function, got "
                    f"{shown(design)}. solver.evaluate makes a Design of covariances"
                )
            sending = None if send is None else checked_sending(scenario, _api._path("send", send))
            with self._for_one_burst(load(scenario, keys), own):
                sounding = self._sounding or self._sound(testbed)
                if isinstance(design, solver.Design):
                    radar = testbed.radar
                    plan = plan_of(scenario, sounding.estimates, radar.S, radar.mask, design)
                else:
                    plan = testbed.design(method, sounding)
                with self._session.on_the_air():
                    burst = testbed.transmit(plan, *self._listened(testbed, sounding), sending)
                    self._pulsing = not streams(scenario)
                    if testbed.context.room.pace:  # Time goes on while the user thinks.
                        self._interrupt()
                result, detail = testbed.fuse(burst)
            if seconds is not None and not streams(scenario):
                text = (
                    'seconds is not used: only radio.sync = "tracked" on radios stays on the air.'
                )
                testbed.context.warnings.add("seconds", text)
        series = None if detail.series is None else structs.asdict(detail.series)
        return dict(as_json(result)) | {"series": series}

    def set(self, overrides: Mapping[str, Any]) -> None:
        """Change dotted keys. One that would need the radios opened again is refused.

        These can change: ``comm.capacity``, ``comm.delay_symbols``, ``radar.sampling``, and all of
        ``design``, ``burst``, ``fusion``, ``pilots`` and ``radio.gains_db``. After a new gain, the
        next design sounds again.
        """
        with self._step() as testbed:
            scenario, gains_db = load(self._scenario, overrides), self.gains_db
            for key in _changed(to_builtins(self._scenario), to_builtins(scenario)):
                if not key.startswith(_SETTABLE):
                    raise BadInput(
                        f"{key}: this needs the radios opened again, so give it to a new Lab"
                    )
            with self._session.on_the_air():
                self._stop_pulses()
                self._session.tell(RADIO_ROLES, RadioNode.reconfigure, scenario)
                testbed.reconfigure(dataclasses.replace(testbed.context, scenario=scenario))
            self._inputs = dataclasses.replace(self._inputs, scenario=scenario)
            self._air = self._air and (self._air[0], None)
            if self.gains_db != gains_db:
                self._sounding = self._air = None

    def wait(self, seconds: float) -> None:
        """Let so much air time pass, on virtual time too. What is being played goes on."""
        with self._step() as testbed:
            if not isinstance(seconds, Real) or not 0 <= float(seconds) <= 1e5:
                raise BadInput(f"seconds must be a number from 0 to 1e5, got {shown(seconds)}")
            with self._session.on_the_air():
                self._interrupt()
                testbed.backend.wait(float(seconds), quiet=False)

    def play(self, node: str, samples: ArrayLike) -> None:
        """Have "radar" or "comm_tx" repeat (tx, n) samples, until it is muted or sounds.

        Full scale is 1 in I and in Q, and more is refused. The gain is that of `gains_db`.
        """
        with self._step() as testbed:
            radios, scenario = testbed.backend.radios("play on"), self._scenario
            _check_node(node, SENDERS, "play")
            antennas = scenario.radar.tx if node == "radar" else scenario.comm.tx
            checked = _playable(samples, node, antennas)
            with self._session.on_the_air():
                self._interrupt()
                radios.context.clients.ask(node, RadioNode.play, checked).result()
            if is_stack(scenario, node):
                radios.context.warnings.add(f"play {node}", _APART[node])

    def capture(self, node: str, count: int) -> NDArray[np.complex64]:
        """The next (rx, count) samples of "radar" or "comm_rx", in 12-bit counts of its ADC."""
        with self._step() as testbed:
            radios, count = testbed.backend.radios("capture with"), _api._count(count)
            _check_node(node, RECEIVERS, "capture")
            if not isinstance(count, Integral) or not 1 <= int(count) <= _MOST_SAMPLES:
                raise BadInput(
                    f"count must be a whole number from 1 to {_MOST_SAMPLES}, got {shown(count)}"
                )
            with self._session.on_the_air():
                self._interrupt()
                counts = radios.context.clients.ask(node, RadioNode.record, int(count)).result()
        return np.ascontiguousarray(counts, np.float32).view(np.complex64)[..., 0]

    def mute(self) -> None:
        """Stop both transmitters. Their LOs run on, so phases hold."""
        self._air, self._pulsing = None, False
        with self._session.guarded():
            self._session.mute()

    def close(self) -> None:
        """Mute and let go of the radios, and end the nodes that were started here."""
        self._session.close()

    @property
    def _scenario(self) -> Scenario:
        return self._inputs.scenario

    @contextmanager
    def _step(self) -> Iterator[Testbed]:
        try:
            with _api._own_exceptions(), self._session.step() as testbed:
                if self._openings != self._session.openings:
                    self._sounding, self._air, self._openings = None, None, self._session.openings
                yield testbed
        except BaseException:
            if self._pulsing:
                self._air, self._pulsing = None, False
            raise

    @contextmanager
    def _for_one_burst(self, scenario: Scenario, own: OwnCode) -> Iterator[None]:
        """Use another scenario and code for a while. The nodes need not hear of it."""
        testbed, usual = self._session.testbed, self._session.testbed.context
        inputs = dataclasses.replace(self._inputs, own=own)
        clients = OwnClients(usual.clients, inputs) if own else usual.clients
        testbed.reconfigure(dataclasses.replace(usual, scenario=scenario, clients=clients))
        try:
            yield
        finally:
            testbed.reconfigure(usual)

    def _sound(self, testbed: Testbed) -> Sounding:
        with self._session.on_the_air():
            self._sounding = testbed.sound(self._cycles)
        self._air, self._cycles, self._pulsing = (self._sounding, None), self._cycles + 1, False
        return self._sounding

    def _listened(self, testbed: Testbed, designed_for: Sounding) -> tuple[Sounding, Reference]:
        """A sounding that the receivers can go by, however old the design's, and its reference."""
        room, (sounding, reference) = testbed.context.room, self._air or (None, None)
        if sounding is None or (room.pace and room.time_s() - sounding.time_s > _STALE_S):
            sounding, reference = testbed.backend.sound(designed_for.cycle, None), None
        reference = reference or testbed.listen_alone(sounding)
        self._air = sounding, reference
        return sounding, reference

    def _interrupt(self) -> None:
        self._stop_pulses()
        self._air = None

    def _stop_pulses(self) -> None:
        """Mute the radar, which as in a run pulses only from one cyclic burst to the next."""
        if self._pulsing:
            self._session.mute()
        self._pulsing = False


def _changed(old: dict[str, Any], new: dict[str, Any], within: str = "") -> Iterator[str]:
    for key, value in old.items():
        if isinstance(value, dict):
            yield from _changed(value, new[key], f"{within}{key}.")
        elif value != new[key]:
            yield within + key


def _check_node(node: object, able: tuple[str, ...], verb: str) -> None:
    if not isinstance(node, str) or node not in able:
        raise BadInput(f"only {' and '.join(map(repr, able))} can {verb}, got {shown(node)}")


def _playable(samples: ArrayLike, node: str, antennas: int) -> NDArray[np.complex64]:
    """The samples, checked. A buffer has an even length, so an odd one is doubled."""
    try:
        array = np.atleast_2d(samples)
    except (ValueError, TypeError):
        array = np.asarray([[None]])
    if array.dtype.kind not in "iufc":
        raise BadInput(f"samples must be an array of numbers, got {shown(samples)}")
    if array.ndim != 2 or len(array) != antennas or not 0 < array.shape[1] <= _MOST_SAMPLES:
        raise BadInput(
            f"samples must have shape ({antennas}, n): a row for each TX antenna of {node}, of 1 "
            f"to {_MOST_SAMPLES} samples. Got {np.shape(samples)}"
        )
    if not np.isfinite(array).all():
        raise BadInput("samples must all be finite")
    if (peak := float(np.abs(np.array([array.real, array.imag], float)).max())) > 1 + 1e-6:
        raise BadInput(f"samples reach {peak:.4g} in I or Q, and full scale is 1: scale them down")
    return np.tile(array.astype(np.complex64), 1 + array.shape[1] % 2)

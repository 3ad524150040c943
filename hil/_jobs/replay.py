"""A recorded run, taken through the same nodes again with its captures in place of radios."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from hil._errors import BadInput
from hil._jobs.run import empty_outcome
from hil._jobs.start import started
from hil._loop.calibration import UNCALIBRATED
from hil._loop.coordinator import Coordinator
from hil._loop.journal import STREAM_PARTS, Journal, S, Tape, entry_name
from hil._loop.steps import Sending
from hil._loop.watcher import Watcher
from hil._radios.protocol import Radio, RadioInfo, RadioSettings
from hil._records.inputs import Inputs, chosen_methods
from hil._records.layout import FORMAT
from hil._records.packing import Packed, unpack
from hil._records.run_reader import RunReader
from hil._results import Cycle, Outcome, Result
from hil._scenario.load import load
from hil._scenario.schema import Scenario
from hil._scenario.wiring import station_of
from hil._types import Complex, Counts

_UNRECORDED = "record was false, its bursts were too long, or it is the output of a replay"


class _Playback(Journal):
    """Gives the loop its recorded facts, and the nodes their recorded captures."""

    def __init__(self, reader: RunReader) -> None:
        super().__init__()
        self._reader, self.format = reader, reader.format
        self._cued: dict[str, str] = {}
        self._streams: dict[str, Counts] = {}
        self._overrun: dict[str, int] = {}
        self.cycles: list[Cycle] = []
        self.live = False

    def fact(self, name: str, kind: type[S], find: Callable[[], object]) -> S:
        return self._read(self.entry(name), kind)

    def _read(self, entry: str, kind: type[S]) -> S:
        fields = {
            key: value if np.ndim(value) else np.asarray(value).item()
            for key, value in self._reader.get(entry).items()
            if key in kind.__struct_fields__
        }
        try:
            return kind(**fields)
        except TypeError as error:
            raise BadInput(f"the run's {entry}.npz is damaged: {error}") from None

    def maybe(self, name: str, kind: type[S], find: Callable[[], S | None]) -> S | None:
        return self.fact(name, kind, find) if self._reader.has(self.entry(name)) else None

    def tape(self, role: str, method: str, gain_db: float) -> Tape:
        labels = {part: entry_name(self.cycle, f"{part}-{method}-{role}") for part in STREAM_PARTS}
        found = [v for k, v in labels.items() if k == "burst" or self._reader.has_capture(v)]
        parts = list(map(self._reader.capture, found))
        if self._reader.has(lock := labels["lock"]):
            parts.insert(0, unpack(self._read(lock, Packed), f"{lock}.npz"))
        if len({len(part) for part in parts}) > 1:
            raise BadInput(f"the parts of {labels['burst']} differ in their number of channels")
        self._streams[role] = np.concatenate(parts, axis=1)
        tape = Tape()
        tape.running, tape.samples = True, self._streams[role].shape[1]
        self._overrun[role] = 0
        return tape

    def cue(self, role: str, name: str) -> None:
        self._cued[role] = self.entry(f"{name}-{role}")

    def result(self, result: Result, cycle: Cycle | None = None) -> None:
        if cycle is not None:
            self.cycles.append(cycle)

    def cued_capture(self, role: str) -> Counts:
        return self._reader.capture(self._cued[role])

    def next_block(self, role: str, length: int) -> Counts:
        """The last block to be asked for was never worked on, and is not in the record."""
        block, self._streams[role] = np.split(self._streams[role], [length], axis=1)
        self._overrun[role] += block.shape[1] < length
        if self._overrun[role] > 1:
            raise BadInput(f"the stream of {role} ends early: was the run's scenario.toml edited?")
        return np.pad(block, ((0, 0), (0, length - block.shape[1]), (0, 0)))

    def acquire(self, scenario: Scenario, role: str, addresses: dict[str, str]) -> Radio:
        station = station_of(scenario, role)
        info = RadioInfo(scenario.radio.model, "", len(station.tx[role]), len(station.rx[role]))
        return _RecordedRadio(info, self, role)

    def release(self, role: str) -> None:
        """Do nothing, since there is no radio to let go of."""


class _RecordedRadio:
    """A radio that sends nothing, and hears what was recorded."""

    def __init__(self, info: RadioInfo, playback: _Playback, role: str) -> None:
        self.info, self._playback, self._role = info, playback, role
        self._length = 0

    def capture(self, count: int) -> Counts:
        counts = self._playback.cued_capture(self._role)
        short = counts.shape[1] < 0.9 * count and self._playback.format >= 3
        if short or len(counts) != self.info.rx_channels:
            raise BadInput(
                f"a recording has {len(counts)} channel(s) of {counts.shape[1]} samples, but the "
                f"run's scenario.toml calls for {self.info.rx_channels} of {count}: was it edited?"
            )
        return counts

    def start_receiving(self, length: int, depth: int) -> None:
        self._length = length

    def receive(self) -> tuple[Counts, bool]:
        return self._playback.next_block(self._role, self._length), False

    def send(self, samples: Complex) -> bool:
        return False

    def ran_dry(self) -> bool:
        return False

    def start_sending(self, length: int, depth: int) -> None: ...

    def stop_receiving(self) -> None: ...

    def configure(self, settings: RadioSettings) -> None: ...

    def transmit(self, samples: Complex) -> None: ...

    def mute(self) -> None: ...

    def close(self) -> None: ...


def replay(
    folder: Path,
    overrides: Mapping[str, object],
    methods: Sequence[str] | None = None,
    watcher: Watcher | None = None,
) -> tuple[Outcome, list[Cycle]]:
    """Measure again all that the folder has captures for. It is only read."""
    reader = RunReader(folder)
    scenario = _with_fusion(reader.scenario, overrides)
    recorded = _recorded_methods(reader, folder)
    named = {method.lower(): method for method in recorded}
    wanted = list(
        dict.fromkeys(named.get(method.lower(), method) for method in methods or recorded)
    )
    for method in set(wanted) - set(recorded):
        raise BadInput(f"{folder} has no burst of {method}, only of {', '.join(recorded)}")
    wanted.sort(key=recorded.index)
    cycles = 0
    while reader.has(entry_name(cycles, "done")):
        cycles += 1
    original = reader.result()
    warnings = []
    if reader.format < FORMAT:
        warnings.append(
            f"This is a re-analysis: the run is of format {reader.format}, and today's estimators "
            "were used, so figures may differ from its result.json, which is untouched."
        )
    if not reader.complete:
        warnings.append("The run did not finish. What it had captured is replayed.")
    if original is not None and original.cycles > max(cycles, 1):
        warnings.append(f"Only the first {cycles} of {original.cycles} cycles were recorded.")

    playback, outcome = _Playback(reader), empty_outcome(scenario)
    inputs = Inputs(scenario, {}, None, warnings=warnings)
    with started(inputs, playback, watcher or Watcher(), recorded=playback) as testbed:
        sending = Sending(None) if reader.has("sending") else None
        Coordinator(testbed, wanted, outcome, sending).run(max(cycles, 1))
    if original is not None:
        _carry_over(original, outcome.result, reader.format)
    return outcome, playback.cycles


def _carry_over(original: Result, result: Result, format: int) -> None:
    """What the captures cannot show again. Format 2 did not record how a file was modulated."""
    result.air_time_s = original.air_time_s
    doubts = [text for text in original.warnings if text.startswith(UNCALIBRATED)]
    result.warnings += [text for text in doubts if text not in result.warnings]
    for method in result.methods.keys() & original.methods.keys() if format == 2 else ():
        row, then = result.methods[method], original.methods[method]
        if then.goodput_bits_s is not None:
            row.goodput_bits_s = then.goodput_bits_s
            row.share_of_words_in_error = then.share_of_words_in_error
            result.warnings.append(
                f"The file of {method} was not decoded again, since format 2 does not hold its bit "
                "loading. Its goodput and word errors are the stored ones."
            )


def _with_fusion(scenario: Scenario, overrides: Mapping[str, object]) -> Scenario:
    for key in overrides:
        if key.split(".")[0] != "fusion":
            raise BadInput(f"{key}: the captures are made, so a replay can change fusion keys only")
    if not overrides:
        return scenario
    shape = replace(
        Scenario(), scheme=scenario.scheme, radar=scenario.radar, fusion=scenario.fusion
    )
    return replace(scenario, fusion=load(shape, overrides, backend="model").fusion)


def _recorded_methods(reader: RunReader, folder: Path) -> list[str]:
    scenario = reader.scenario
    result = reader.result()
    order = [*(result.methods if result else ()), *chosen_methods(scenario, None)]
    first = entry_name(0, "burst-")
    found = [
        label.removeprefix(first).removesuffix("-radar")
        for label in reader.captures()
        if label.startswith(first) and label.endswith("-radar")
    ]
    methods = [
        method
        for method in dict.fromkeys([*order, *found])
        if method in found and reader.has_capture(f"{first}{method}-comm_rx")
    ]
    if methods:
        return methods
    if scenario.radio.backend == "model":
        reason = "the model backend has no waveforms"
    else:
        reason = "no burst was both finished and short enough" if scenario.record else _UNRECORDED
    raise BadInput(f"{folder} holds no recordings to replay: {reason}")

"""What a run writes down as it goes, so that a replay can take the same path without radios."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import pairwise
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import asdict

from hil._dsp.frames import GUARD
from hil._formats.sigmf_pair import MAX_DATA_BYTES
from hil._records.layout import FORMAT
from hil._records.packing import pack
from hil._records.run_writer import RunWriter
from hil._records.spool import Spool
from hil._records.walks import TRUE_WALKS, Walks
from hil._results import Cycle, MethodDetail, Result, Track
from hil._scenario.schema import Scenario
from hil._scenario.wiring import is_stack
from hil._threads import JobThread
from hil._types import Counts

S = TypeVar("S", bound=Struct)

STREAM_PARTS = ("lock", "burst", "tail")
"""The captures that one receiver's stream is cut into."""
_LONG_STREAM_BYTES = 256e6
"""One receiver's stream is recorded up to this size, or `record_limit_mb` if that is more."""
_MOST_WAITING = 512
"""Blocks in memory, some 10 s of both streams, beyond which a slow disk ends the recording."""


def entry_name(cycle: int | None, name: str) -> str:
    return name if cycle is None else f"cycle{cycle:05d}-{name}"


class Tape:
    """The record of one receiver's stream. This base class keeps nothing.

    While it is `running`, the loop's decisions go through the journal too. It is `whole` unless
    it was closed at its limit.
    """

    running = wants_samples = False
    whole = True
    samples = 0
    """In a replay, those that were recorded."""

    def add(self, counts: Counts) -> None:
        """The next block."""

    def keep(self, span: tuple[int, int] | None) -> None:
        """Save the ended stream. Its burst is this span of the samples, or all of them."""

    def close(self) -> None:
        """Drop whatever has not been kept."""


class Journal:
    """What the loop records for a replay, by name in the cycle. This base class records nothing.

    `format` is the run's. A replay of an older one keeps its frames' layout.
    """

    def __init__(self) -> None:
        self.cycle: int | None = None
        self.format = FORMAT
        self.live = True
        """False in a replay, where facts need not be found."""
        self._within = ""

    def begin(self, cycle: int) -> None:
        self.cycle = cycle

    @contextmanager
    def within(self, method: str) -> Iterator[None]:
        """Steps that are repeated for one method get its name before theirs."""
        self._within = f"for-{method}-"
        try:
            yield
        finally:
            self._within = ""

    def entry(self, name: str) -> str:
        return entry_name(self.cycle, self._within + name)

    @contextmanager
    def streaming(self) -> Iterator[None]:
        """Meanwhile nothing that is noted waits for the disk."""
        yield

    def fact(self, name: str, kind: type[S], find: Callable[[], S]) -> S:
        """Something that a replay takes from the record instead of finding it again."""
        return find()

    def maybe(self, name: str, kind: type[S], find: Callable[[], S | None]) -> S | None:
        """A `fact` that there may be none of."""
        value = find()
        if value is not None:
            self.note(name, value)
        return value

    def event(self, name: str, happened: bool) -> bool:
        """Whether something happened, as a `fact`."""
        return self.maybe(name, _Event, lambda: _Event() if happened else None) is not None

    def tape(self, role: str, method: str, gain_db: float) -> Tape:
        """A tape for the stream of a method's burst, which a node is about to receive."""
        return Tape()

    def note(self, name: str, value: Struct) -> None:
        """Something that is kept for the user alone."""

    def amend(self, name: str, value: Struct) -> None:
        """Replace what was noted before the first cycle."""
        cycle, within, self.cycle, self._within = self.cycle, self._within, None, ""
        self.note(name, value)
        self.cycle, self._within = cycle, within

    def cue(self, role: str, name: str) -> None:
        """Note that a node is about to make the capture of this name."""

    def capture(self, role: str, name: str, gain_db: float, fetch: Callable[[], Counts]) -> None:
        """Keep the capture that a node has made."""

    def true_walks(self, find: Callable[[], list[Track]]) -> list[Track]:
        """A simulated room's walks, which a replay takes from the record."""
        kept = self.maybe(TRUE_WALKS, Walks, lambda: Walks.of(find()))
        return kept.tracks() if kept else []

    def series(self, method: str, detail: MethodDetail) -> None:
        """Keep an ended burst's series, like its figures past any limit on recording."""

    def result(self, result: Result, cycle: Cycle | None = None) -> None:
        """The result so far, and the cycle that has just ended, if one has."""

    def interrupted(self) -> None:
        """Stop recording: the loop is leaving its usual path, which cannot be replayed."""


class FolderJournal(Journal):
    """Writes a run folder. Past `record_limit_mb`, further cycles leave only their figures."""

    def __init__(self, writer: RunWriter, scenario: Scenario) -> None:
        super().__init__()
        self._writer, self._captures = writer, scenario.record
        self._room = scenario.record_limit_mb * 1e6
        self._longest = min(max(self._room, _LONG_STREAM_BYTES), MAX_DATA_BYTES)
        self._on = True
        period = (scenario.radar.symbols + GUARD) * scenario.radio.oversampling
        self._packing_period = period if is_stack(scenario, "radar") else 0
        """A stack's stream before lock is large, and only a replay reads it."""
        self._disk: JobThread | None = None

    def begin(self, cycle: int) -> None:
        super().begin(cycle)
        self._on = self._on and (cycle == 0 or self._room > 0)

    @contextmanager
    def streaming(self) -> Iterator[None]:
        with closing(JobThread()) as self._disk:
            try:
                yield
                self._disk.finish()
            finally:
                self._disk = None

    def _write(self, job: Callable[[], object]) -> bool:
        """Returns whether the disk keeps up."""
        if self._disk is None:
            job()
            return True
        self._disk.submit(job)
        return self._disk.backlog < _MOST_WAITING

    def fact(self, name: str, kind: type[S], find: Callable[[], S]) -> S:
        value = find()
        self.note(name, value)
        return value

    def note(self, name: str, value: Struct) -> None:
        if self._on:
            fields = {key: item for key, item in asdict(value).items() if item is not None}
            self._write(partial(self._writer.put, self.entry(name), fields))
            self._room -= sum(getattr(item, "nbytes", 0) + 256 for item in fields.values())

    def capture(self, role: str, name: str, gain_db: float, fetch: Callable[[], Counts]) -> None:
        if self._on and self._captures:
            counts, label = fetch(), self.entry(f"{name}-{role}")
            description = f"{name}, as {role} heard it"
            self._writer.capture(
                label, counts, role=role, rx_gain_db=gain_db, description=description
            )
            self._room -= counts.nbytes

    def tape(self, role: str, method: str, gain_db: float) -> Tape:
        if not (self._on and self._captures):
            return Tape()

        def save(spool: Spool, start: int, stop: int, part: str) -> None:
            label = entry_name(self.cycle, f"{part}-{method}-{role}")
            if part == "lock" and self._packing_period:
                packed = pack(spool.pieces(start, stop), spool.channels, self._packing_period)
                self._writer.put(label, asdict(packed))
                self._room -= packed.data.nbytes
                return
            self._writer.capture_span(
                label,
                spool,
                (start, stop),
                role=role,
                rx_gain_db=gain_db,
                description=f"{part}-{method}, as {role} heard it",
            )
            self._room -= 4 * spool.channels * (stop - start)

        return _SpooledTape(Spool(self._writer.path), self._longest, save, self._write)

    def series(self, method: str, detail: MethodDetail) -> None:
        if detail.series is not None:
            arrays = asdict(detail.series) | {"start_s": detail.moments[0].start_s}
            self._writer.put(self.entry(f"series-{method}"), arrays)

    def result(self, result: Result, cycle: Cycle | None = None) -> None:
        if cycle is not None:
            self.note("done", _Done(cycle.cycle))
            self._writer.cycle(cycle)
        self._writer.result(result)

    def interrupted(self) -> None:
        self._on = False


class _SpooledTape(Tape):
    def __init__(
        self,
        spool: Spool,
        most_bytes: float,
        save: Callable[[Spool, int, int, str], None],
        write: Callable[[Callable[[], object]], bool],
    ) -> None:
        self._spool, self._room, self._save, self._write = spool, most_bytes, save, write
        self.running = self.wants_samples = True

    def add(self, counts: Counts) -> None:
        self._room -= counts.nbytes
        if self.whole and not (self._room >= 0 and self._write(partial(self._spool.add, counts))):
            self.running = self.wants_samples = self.whole = False

    def keep(self, span: tuple[int, int] | None) -> None:
        end = self._spool.samples
        parts, cuts = (STREAM_PARTS, span or (0, end)) if self.whole else (("start",), ())
        for part, (start, stop) in zip(parts, pairwise([0, *cuts, end]), strict=True):
            if stop > start:
                self._save(self._spool, start, stop, part)

    def close(self) -> None:
        self._spool.close()


class _Event(Struct):
    happened: bool = True


class _Done(Struct):
    cycle: int

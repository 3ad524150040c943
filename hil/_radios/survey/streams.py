"""Whether this host sustains a scenario's streams, all at once. It sends only zeros."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from hil._radios.findings import Finding
from hil._radios.protocol import Radio
from hil._radios.survey.bench import Bench
from hil._scenario.clocks import can_run_free

_BLOCKS = 60
"""A link that falls short by a tenth runs through the TX queue before the end."""
_LEAST_RATE_HZ = 521e3
_REMEDY = (
    "Give each radio a USB port of its own with no hub, spread them over more USB controllers "
    "(`lsusb -t` lists them), and give this host less to do."
)

_Stream = tuple[str, str]
"""A board, and TX or RX."""


@dataclass(frozen=True)
class StreamLoad:
    """The loop's blocks and queues. At the scenario's rate a node is `busy` for that share."""

    block_s: float
    tx_depth: int
    rx_depth: int
    busy: float = 0.0


def check_streams(bench: Bench, load: StreamLoad) -> Iterator[Finding]:
    rate_hz = bench.scenario.radio.sample_rate_hz
    gaps = _count_gaps(bench, load, rate_hz)
    remedy = _REMEDY + (_slower(bench, load, rate_hz) if max(gaps.values()) > 1 else "")
    span = f"in {_BLOCKS * load.block_s:g} s at {rate_hz / 1e6:g} MS/s"
    for (board, side), count in gaps.items():
        if count > 1:
            yield Finding(board, "stream", "failed", f"{side} had {count} gaps {span}", remedy)
        elif count:
            yield Finding(board, "stream", "warning", f"{side} had one gap {span}", remedy)
        else:
            yield Finding(board, "stream", "ok", f"{side} had no gap {span}")


def _slower(bench: Bench, load: StreamLoad, rate_hz: float) -> str:
    while rate_hz > _LEAST_RATE_HZ:
        rate_hz = max(round(0.7 * rate_hz, -4), _LEAST_RATE_HZ)
        if not any(_count_gaps(bench, load, rate_hz).values()):
            return f" Or set radio.sample_rate_hz = {rate_hz / 1e6:g}e6, at which all streams held."
    free = '; radio.sync = "free" needs no streams' * can_run_free(bench.scenario)
    return f" No lower rate held either{free}."


def _count_gaps(bench: Bench, load: StreamLoad, rate_hz: float) -> Counter[_Stream]:
    """The gaps in each stream. With the TX queues filled, a thread each moves a block a round.

    As in the loop, a round also lasts as long as the processing that goes on beside it.
    """
    wanted = bench.scenario.radio
    busy_s = load.busy * load.block_s * rate_hz / wanted.sample_rate_hz
    busy_s = busy_s / wanted.clock_pace if wanted.clock_pace else 0.0
    length = 2 * round(load.block_s * rate_hz / 2)
    radios = {board: bench.tune(board, rate_hz, 0.0) for board in bench.radios}
    sends: dict[_Stream, Callable[[], bool]] = {}
    receives: dict[_Stream, Callable[[], bool]] = {}
    gaps: Counter[_Stream] = Counter()
    with ThreadPoolExecutor(2 * len(radios)) as threads, ExitStack() as stop:
        for board in dict.fromkeys(p.board for p in bench.on("TX") if p.role == "comm_tx"):
            radio = radios[board]
            stop.callback(radio.mute)
            radio.start_sending(length, load.tx_depth)
            zeros = np.zeros((radio.info.tx_channels, length), np.complex64)
            sends[board, "TX"] = partial(radio.send, zeros)
        for board in bench.boards("RX"):
            stop.callback(radios[board].stop_receiving)
            radios[board].start_receiving(length, load.rx_depth)
            receives[board, "RX"] = partial(_overflowed, radios[board])
        for steps in [receives] + [sends] * load.tx_depth + [sends | receives] * _BLOCKS:
            found = threads.map(lambda step: int(step()), steps.values())
            time.sleep(busy_s)
            gaps.update(dict(zip(steps, found, strict=True)))
    return gaps


def _overflowed(radio: Radio) -> bool:
    return radio.receive()[1]

"""The order of a burst's calls. Each node goes at its own radio's pace, and waits for no other.

A live burst takes whichever answer comes first, and writes down that order and all that it decided.
A replay follows the record, so it does not depend on what the estimators find.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from hil._errors import BadInput
from hil._loop.context import Context
from hil._modes.tracked.burst import ROLES, TrackedBurst
from hil._modes.tracked.format2 import follow_format_2
from hil._modes.tracked.lock import Order
from hil._net.clients import Reply
from hil._types import Real

_SWITCH_S = 5e-4
"""A user's design runs on a thread beside the loop, which must not wait long for its turn."""


class _Schedule(Struct):
    """A row for each call: its role, the time, fault flag and busy time of that role's last answer,
    and the fields of its `Order`."""

    calls: Real


def follow(burst: TrackedBurst, context: Context) -> None:
    journal = context.journal
    if journal.format < 3:
        follow_format_2(burst, context)
    elif journal.live:
        with _quick_switches():
            calls = _live(burst, context)
        if burst.recording:
            journal.note("schedule", _Schedule(np.array(calls)))
    else:
        _recorded(burst, journal.fact("schedule", _Schedule, lambda: _Schedule(np.zeros(0))).calls)


def _live(burst: TrackedBurst, context: Context) -> list[tuple[float, ...]]:
    room, calls = context.room, []
    pending: dict[str, Reply[Any]] = {}

    def ask(role: str, *last: float) -> None:
        order = burst.order(role)
        pending[role] = burst.ask(role, order)
        if burst.recording:
            calls.append((ROLES.index(role), *last, *astuple(order)))

    for role in burst.roles:
        ask(role, 0, 0, 0)
        pending[role].result()
    began_s = room.time_s()
    while not burst.finished:
        role, time_s = room.first_done(pending)
        answer = pending.pop(role).result()
        last = time_s - began_s, answer.fault, answer.busy_s * (room.pace is not None)
        burst.take(role, answer, last[0])
        burst.check(last[0])
        ask(role, *last)
    for reply in pending.values():
        reply.result()
    return calls


def _recorded(burst: TrackedBurst, calls: Real) -> None:
    if np.ndim(calls) != 2 or calls.shape[1] != 8 or not np.isin(calls[:, 0], (0, 1, 2)).all():
        raise BadInput("the run's schedule.npz is damaged")
    pending: dict[str, Reply[Any]] = {}
    for index, time_s, fault, busy_s, restart, compensated, data, level in calls.tolist():
        role = ROLES[int(index)]
        if role in pending:
            answer = pending[role].result()
            answer.fault, answer.busy_s = bool(fault), busy_s
            burst.take(role, answer, time_s)
        pending[role] = burst.ask(role, Order(bool(restart), bool(compensated), bool(data), level))


@contextmanager
def _quick_switches() -> Iterator[None]:
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual_s)

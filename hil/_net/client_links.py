"""The coordinator's links: who has joined, who is lost, and calls to them."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from functools import cache
from typing import Any, Concatenate

from hil._errors import BadInput, NodeFailure, NodeLost
from hil._net import calls
from hil._net.address import Address
from hil._net.clients import P, R, Reply
from hil._net.link import Ending, Link
from hil._net.listener import Listener
from hil._net.wire import Close, Hello, Malformed, Packet, Ping, Raise

Group = tuple[str, ...]
"""The roles of one process."""

Answer = Future[Packet | Ending]


def named(roles: Iterable[str]) -> str:
    *others, last = roles
    return f"{', '.join(others)} and {last}" if others else last


class ClientLinks:
    """The coordinator's links to the nodes. It admits one process for each group.

    `admits` may refuse a process by its ticket. `explain` may know better than the link why a
    process is gone. The first loss fails every call, until `forgive`.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        address: Address,
        timeout_s: float,
        admits: Callable[[Group, str], bool] = lambda group, ticket: True,
        explain: Callable[[Group, Ending], str] = lambda group, ending: ending.reason,
    ) -> None:
        self.groups = groups
        self._admits, self._explain = admits, explain
        self._changed = threading.Condition()
        self._links: dict[Group, Link] = {}
        self._lost: dict[Group, Ending] = {}
        self._era = 0
        self._listener = Listener(address, timeout_s, on_join=self._join, on_end=self._ended)
        self.address = self._listener.address

    def ask(
        self, role: str, method: Callable[Concatenate[Any, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> Reply[R]:
        group = {each: group for group in self.groups for each in group}[role]
        era = self._era
        answer: Answer = Future()
        if not self._lost:
            try:
                answer = self._request(
                    group, lambda n: calls.request(n, role, method, args, kwargs)
                )
            except Malformed as error:
                raise BadInput(f"the scenario is too large for {role}: {error}") from None
        return Reply(cache(lambda: self._result(era, role, method, answer)), answer)

    def pause(self, seconds: float) -> None:
        if self.wait_for(lambda: bool(self._lost), seconds):
            raise self._first_loss()

    def absent(self) -> dict[Group, Ending | None]:
        """The groups without a live link, and how the last one ended if there was one."""
        with self._changed:
            links = {group: self._links.get(group) for group in self.groups}
        return {g: k.ending if k else None for g, k in links.items() if not k or k.ending}

    def close_services(self, groups: Iterable[Group]) -> dict[Group, Answer]:
        """Ask those of `groups` that ever joined to mute. Earlier replies become void."""
        self._era += 1
        return {g: self._request(g, lambda n: Packet(Close(n))) for g in groups if g in self._links}

    def confirmed(self, answers: Mapping[Group, Answer], seconds: float) -> set[Group]:
        """Wait for `close_services`. Returns the groups that have muted."""
        self.wait_for(lambda: all(answer.done() for answer in answers.values()), seconds)
        done = {group: answer.result() for group, answer in answers.items() if answer.done()}
        return {
            group
            for group, packet in done.items()
            if isinstance(packet, Packet) and not isinstance(packet.message, Raise)
            # A process that took a lost one's place knows nothing of what that one left on.
            if group not in self._lost
        }

    def dismiss(self, group: Group) -> None:
        """Make room for another process in this one's place."""
        with self._changed:
            link = self._links.pop(group, None)
        if link is not None:
            link.leave("has dismissed this process")

    def forgive(self) -> bool:
        """Take calls again, if every group is here."""
        with self._changed:
            if whole := not self.absent():
                self._lost.clear()
            return whole

    def wait_for(self, condition: Callable[[], bool], seconds: float = float("inf")) -> bool:
        deadline = time.monotonic() + seconds
        with self._changed:
            while not condition():
                if (left_s := deadline - time.monotonic()) <= 0:
                    return False
                # Python runs signal handlers only between waits, if another thread took the signal.
                self._changed.wait(min(left_s, 0.1))
        return True

    def close(self) -> None:
        self._listener.close("has ended the run")

    def _request(self, group: Group, numbered: Callable[[int], Packet]) -> Answer:
        answer = self._links[group].request(numbered)
        answer.add_done_callback(self._notify)
        return answer

    def _result(self, era: int, role: str, method: calls.Method, answer: Answer) -> Any:
        if era != self._era:
            raise NodeLost(f"{role} was closed after it was asked for {method.__name__}", role)
        self.wait_for(lambda: answer.done() or bool(self._lost))
        packet = answer.result() if answer.done() else None
        if isinstance(packet, Packet):
            try:
                return calls.result(role, method, packet)
            except NodeFailure:
                self._call_the_roll()
                if not self._lost:
                    raise
        self.wait_for(lambda: bool(self._lost))
        raise self._first_loss()

    def _call_the_roll(self) -> None:
        """Ping every node. One often fails because another has died, which is to be named."""
        answers = [self._request(group, lambda n: Packet(Ping(n))) for group in list(self._links)]
        self.wait_for(
            lambda: bool(self._lost) or all(answer.done() for answer in answers),
            2 * self._listener.timeout_s,
        )

    def _first_loss(self) -> NodeLost:
        with self._changed:
            group, ending = next(iter(self._lost.items()))
        return NodeLost(f"{'+'.join(group)} {self._explain(group, ending)}", group[0])

    def _join(self, link: Link, hello: Hello) -> None:
        group = next((g for g in self.groups if set(g) == set(hello.roles)), None)
        with self._changed:
            if group is None or not self._admits(group, hello.ticket):
                wanted = named("+".join(g) for g in self.groups)
                link.leave(f"has no place for this process: its scenario takes {wanted}")
            elif group not in self.absent():
                link.leave(f"already has another {'+'.join(group)}")
            else:
                if group in self._links:
                    self._ended(self._links[group])
                self._links[group] = link
                self._changed.notify_all()

    def _ended(self, link: Link) -> None:
        with self._changed:
            for group, each in self._links.items():
                if each is link and link.ending is not None:
                    self._lost.setdefault(group, link.ending)
            self._changed.notify_all()

    def _notify(self, _: object) -> None:
        with self._changed:
            self._changed.notify_all()

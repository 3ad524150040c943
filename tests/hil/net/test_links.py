"""A roster and its members over real sockets, all in this process."""

import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from hil._errors import NodeFailure, NodeLost
from hil._net import calls, wire
from hil._net.address import Address
from hil._net.air import AirCaller, AirLines, AirServer
from hil._net.client_links import ClientLinks
from hil._net.keys import DIALER_FILE, LISTENER_FILE, read_keys, write_keys
from hil._net.wire import Bye, Hello, Packet, Welcome
from hil._processes.server import Server, Stop
from hil._threads import JobThread
from tests.hil.processes.tools import PATIENCE_S, Cable, Transmitter, seeded, until

LOOPBACK = Address()


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def start_member(stack, address, **services):
    stop = Stop()
    thread = threading.Thread(target=Server(services, address, stop).serve_until_stopped, args=[30])
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.request)
    for service in services.values():
        stack.callback(service.release.set)
    return stop


class Pair:
    """A coordinator, a radar behind a cable that can be cut, and a solver."""

    def __init__(self, stack, timeout_s=30):
        groups = [("radar",), ("solver",)]
        self.roster = stack.enter_context(closing(ClientLinks(groups, LOOPBACK, timeout_s)))
        self.cable = stack.enter_context(closing(Cable(self.roster.address.port)))
        self.radar, self.solver = Transmitter(), Transmitter()
        self.stop_radar = start_member(stack, Address(port=self.cable.port), radar=self.radar)
        start_member(stack, self.roster.address, solver=self.solver)
        until(self.roster.forgive)
        self.ask = self.roster.ask

    def close_services(self):
        return self.roster.confirmed(self.roster.close_services(self.roster.groups), PATIENCE_S)


def serve(stack, address=LOOPBACK, timeout_s=30):
    target = Transmitter()
    server = stack.enter_context(closing(AirServer(target, address, timeout_s)))
    stack.callback(target.release.set)
    return target, server, Address(port=int(server.endpoint.rpartition(":")[2]))


def dial(stack, address, timeout_s=30):
    caller = AirCaller(address, timeout_s)
    stack.callback(caller.dialer.close)
    return caller


def bare_socket(stack, kind):
    context = zmq.Context()
    stack.callback(context.destroy, 0)
    socket = context.socket(kind)
    socket.rcvtimeo = 1000 * PATIENCE_S
    return socket


def test_calls_to_one_role_run_in_order_while_other_roles_work(stack):
    pair = Pair(stack)
    pair.ask("radar", Transmitter.key_late)
    replies = [pair.ask("radar", Transmitter.note, k) for k in range(50)]
    assert pair.ask("solver", Transmitter.note, 4).result() == 8
    assert pair.radar.log == []
    pair.radar.release.set()
    assert [reply.result() for reply in reversed(replies)] == list(range(98, -1, -2))
    assert pair.radar.log == ["late", *range(50)]


def test_a_call_that_outlasts_the_time_out_is_no_alarm(stack):
    pair = Pair(stack, timeout_s=1.5)
    reply = pair.ask("radar", Transmitter.key_late)
    pair.roster.pause(2)
    pair.radar.release.set()
    reply.result()


def test_a_cut_fails_calls_to_every_role_and_the_node_mutes_in_mid_call(stack):
    pair = Pair(stack, timeout_s=1.5)
    pair.ask("radar", Transmitter.key).result()
    pair.ask("radar", Transmitter.key_late)
    pair.ask("radar", Transmitter.note, 1)
    elsewhere = pair.ask("solver", Transmitter.key_late)
    pair.radar.entered.wait(PATIENCE_S)
    pair.cable.cut()
    with pytest.raises(NodeLost, match=r"^radar has been silent for 1.5 s$") as lost:
        elsewhere.result()
    assert lost.value.role == "radar"
    until(lambda: not pair.radar.keyed)

    pair.radar.release.set()
    pair.cable.mend()
    until(pair.roster.forgive)
    pair.ask("radar", Transmitter.note, 2).result()
    assert pair.radar.log == ["late", 2], "the call that was queued behind the cut is void"
    assert not pair.radar.keyed, "the call that ended after the lease has been undone"


def test_closing_overtakes_calls_and_voids_their_replies(stack):
    pair = Pair(stack)
    pair.ask("solver", Transmitter.key).result()
    stale = pair.ask("solver", Transmitter.key_late)
    pair.ask("solver", Transmitter.key)
    pair.solver.entered.wait(PATIENCE_S)
    assert pair.close_services() == {("radar",), ("solver",)}
    assert not pair.solver.keyed
    pair.solver.release.set()
    assert pair.ask("solver", Transmitter.note, 5).result() == 10
    assert not pair.solver.keyed
    with pytest.raises(NodeLost):
        stale.result()


def test_a_node_that_cannot_mute_is_not_counted_as_muted(stack):
    pair = Pair(stack)
    pair.radar.close = lambda: 1 / 0
    assert pair.close_services() == {("solver",)}


def test_a_node_that_takes_a_lost_ones_place_does_not_vouch_for_its_radio(stack):
    pair = Pair(stack)
    pair.stop_radar.request()
    until(pair.roster.absent)
    start_member(stack, pair.roster.address, radar=Transmitter())
    until(lambda: not pair.roster.absent())
    assert pair.close_services() == {("solver",)}


def test_nothing_more_is_asked_of_anyone_after_a_loss(stack):
    pair = Pair(stack)
    pair.stop_radar.request()
    with pytest.raises(NodeLost, match=r"^radar was stopped$"):
        pair.roster.pause(PATIENCE_S)
    with pytest.raises(NodeLost):
        pair.ask("solver", Transmitter.note, 1).result()
    pair.close_services()
    assert pair.solver.log == []


def test_a_failure_is_blamed_on_the_node_that_fell_silent_before_it(stack):
    pair = Pair(stack, timeout_s=1.5)
    pair.solver.error = NodeFailure("no samples came")
    with pytest.raises(NodeFailure, match="no samples came"):
        pair.ask("solver", Transmitter.fail).result()
    pair.cable.cut()
    with pytest.raises(NodeLost, match=r"^radar"):
        pair.ask("solver", Transmitter.fail).result()


@pytest.mark.parametrize(
    ("role", "reason"), [("radar", "already has another radar"), ("fusion", "has no place")]
)
def test_a_process_that_is_not_wanted_is_told_why_and_disturbs_nobody(stack, role, reason):
    pair = Pair(stack)
    ending = Server({role: Transmitter()}, pair.roster.address, Stop()).serve_once(PATIENCE_S)
    assert reason in ending.reason
    pair.ask("radar", Transmitter.key).result()
    assert pair.radar.keyed


def test_a_radio_can_be_muted_while_its_capture_runs(stack):
    target, _, address = serve(stack)
    caller = dial(stack, address)
    slow = JobThread().start(lambda: caller.call(Transmitter.key_late))
    target.entered.wait(PATIENCE_S)
    assert caller.call(Transmitter.note, 1) == 2
    assert not slow.done()


def test_a_capture_that_takes_longer_than_the_time_out_to_arrive_is_no_alarm(stack):
    *_, address = serve(stack, timeout_s=1.5)
    cable = stack.enter_context(closing(Cable(address.port, bytes_per_s=4e6)))
    began = time.monotonic()
    counts = dial(stack, Address(port=cable.port)).call(Transmitter.capture, 2_000_000)
    assert time.monotonic() - began > 1.5
    np.testing.assert_array_equal(counts, Transmitter().capture(2_000_000))


def test_the_longest_capture_fits_in_a_message(stack):
    *_, address = serve(stack)
    counts = dial(stack, address).call(Transmitter.capture, 2**26)
    assert (counts.nbytes, counts[0, -1, 1]) == (256 * 2**20, -1)


def test_a_radio_learns_at_once_that_the_air_has_gone_and_can_dial_again(stack):
    target, _, address = serve(stack, timeout_s=600)
    cable = stack.enter_context(closing(Cable(address.port)))
    lines = stack.enter_context(closing(AirLines(None, 600)))
    endpoint = f"tcp://127.0.0.1:{cable.port}"
    caller = lines.connect(endpoint)
    waiting = JobThread().start(lambda: caller.call(Transmitter.key_late))
    target.entered.wait(PATIENCE_S)
    assert lines.connect(endpoint) is caller
    cable.mend()
    lost = waiting.exception(PATIENCE_S)
    assert (type(lost), lost.role) == (NodeLost, "air")
    assert lines.connect(endpoint).call(Transmitter.note, 1) == 2


def test_only_the_holder_of_the_node_key_can_call(stack, tmp_path):
    write_keys(tmp_path / "ours")
    write_keys(tmp_path / "other")
    ours, other = (read_keys(tmp_path / name, DIALER_FILE) for name in ("ours", "other"))
    target, _, address = serve(stack, Address(keys=read_keys(tmp_path / "ours", LISTENER_FILE)))
    knows_the_public_key = msgspec.structs.replace(other, peer=ours.peer)
    for keys in (None, other, knows_the_public_key):
        with pytest.raises(NodeLost, match=r"refused the connection.*network\.keys"):
            dial(stack, replace(address, keys=keys)).call(Transmitter.key)
    assert not target.keyed
    dial(stack, replace(address, keys=ours)).call(Transmitter.key)
    assert target.keyed


def test_a_node_does_not_serve_a_coordinator_without_the_key(stack, tmp_path):
    write_keys(tmp_path / "ours")
    write_keys(tmp_path / "other")
    for keys in (None, read_keys(tmp_path / "other", LISTENER_FILE)):
        roster = stack.enter_context(closing(ClientLinks([("radar",)], Address(keys=keys), 30)))
        address = replace(roster.address, keys=read_keys(tmp_path / "ours", DIALER_FILE))
        ending = Server({"radar": Transmitter()}, address, Stop()).serve_once(PATIENCE_S)
        assert "refused the connection" in ending.reason
        assert roster.absent() == {("radar",): None}


KEY = wire.frames(calls.request(1, "radar", Transmitter.key, (), {}))[0]
BAD_MESSAGES = st.one_of(
    st.binary().map(lambda noise: [noise]),
    st.integers(0, len(KEY) - 1).map(lambda length: [KEY[:length]]),
    st.integers(wire.VERSION + 1, 65535).map(
        lambda version: [KEY[:4] + version.to_bytes(2) + KEY[6:]]
    ),
    st.integers(2**29 + 1, 2**63).map(
        lambda n: [KEY[:-1] + msgspec.msgpack.encode([["|u1", [n]]])]
    ),
    st.just([KEY + bytes(wire.MAX_HEADER_BYTES)]),
    st.just([KEY, KEY]),
    st.just(wire.frames(Packet(Hello()))),
)


def test_a_live_node_refuses_bad_messages_mutes_and_carries_on(stack, monkeypatch):
    monkeypatch.setattr("hil._processes.server._REDIAL_S", 0)
    coordinator = bare_socket(stack, zmq.ROUTER)
    port = coordinator.bind_to_random_port("tcp://127.0.0.1")
    radar = Transmitter()
    start_member(stack, Address(port=port), radar=radar)

    def next_hello():
        while True:
            route, frame = coordinator.recv_multipart()
            if isinstance(wire.Reader().feed(frame).message, Hello):
                return route

    route = next_hello()

    @settings(seeded, max_examples=60)
    @given(BAD_MESSAGES)
    def check(parts):
        nonlocal route
        for frame in (*wire.frames(Packet(Welcome(600))), KEY):
            coordinator.send_multipart([route, frame])
        until(lambda: radar.keyed)
        coordinator.send_multipart([route, *parts])
        route = next_hello()
        assert not radar.keyed

    check()


def test_a_listener_refuses_strangers_and_its_own_peers_notice_nothing(stack):
    target, server, address = serve(stack)
    caller = dial(stack, address)

    @settings(seeded, max_examples=60)
    @given(st.just([KEY]) | BAD_MESSAGES, st.booleans())
    def check(parts, greets):
        with ExitStack() as inner:
            stranger = bare_socket(inner, zmq.DEALER)
            hung_up = stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            inner.callback(stranger.disable_monitor)
            stranger.connect(server.endpoint)
            if parts == (hello := wire.frames(Packet(Hello()))) or (greets and parts != [KEY]):
                stranger.send_multipart(hello)
            stranger.send_multipart(parts)
            if len(parts[0]) > wire.MAX_HEADER_BYTES:
                assert hung_up.poll(1000 * PATIENCE_S)
            else:
                until(lambda: isinstance(wire.Reader().feed(stranger.recv()).message, Bye))
        assert caller.call(Transmitter.note, 1) == 2
        assert not target.keyed

    check()

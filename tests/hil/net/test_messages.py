import time
import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import solver
from hil._errors import BadInput, NodeFailure, NodeLost
from hil._net import calls, wire
from hil._net.wire import Call, Malformed, Packet, Raise, Return
from tests.hil.processes.tools import Parcel, Transmitter, seeded

PREFIX = b"RHIL\0\2"
PARCEL = Parcel("ü", np.array([[1 + 2j, 3]]), {"a": np.ones(3)}, np.array([True]), (3, 1j))


def read(frames):
    reader = wire.Reader()
    return [packet for frame in frames if (packet := reader.feed(frame))]


def carried(packet):
    (received,) = read(wire.frames(packet))
    return received


def call(target, method, *args, **kwargs):
    packet = carried(calls.request(1, "radar", method, args, kwargs))
    answer = carried(calls.answer(target, packet.message, packet.arrays))
    return calls.result("radar", method, answer)


def header(layouts, message=None):
    return PREFIX + msgspec.msgpack.encode([message or Return(1), layouts])


@seeded
@given(
    st.lists(
        arrays.arrays(
            st.sampled_from(["?", "<i2", ">i4", "u1", "<f4", ">f8", "<c8", "<c16"]),
            arrays.array_shapes(min_dims=0, max_dims=3, min_side=0),
        ),
        max_size=4,
    )
)
def test_arrays_of_any_shape_layout_and_byte_order_arrive_unchanged(sent):
    sent = [array.T for array in sent]
    for before, after in zip(sent, carried(Packet(Return(1), sent)).arrays, strict=True):
        assert (after.shape, after.dtype.name) == (before.shape, before.dtype.name)
        np.testing.assert_array_equal(after, before)


def test_a_long_array_travels_as_raw_pieces_that_later_changes_do_not_reach():
    array = np.arange(200_000.0)
    expected = array.tobytes()
    frames = wire.frames(Packet(Return(1), [array]))
    array[:] = 0
    assert b"".join(frames[1:]) == expected
    assert max(map(len, frames)) == wire.PIECE_BYTES
    assert read(frames)[0].arrays[0].tobytes() == expected


def test_values_arrive_with_the_types_that_the_method_declares():
    back = call(Transmitter(), Transmitter.echo, PARCEL)
    assert (back.name, back.pair, back.mask.tolist()) == ("ü", (3, 1j), [True])
    np.testing.assert_array_equal(back.channel, PARCEL.channel)
    np.testing.assert_array_equal(back.by_name["a"], np.ones(3))
    assert call(Transmitter(), Transmitter.note, np.int64(3)) == 6
    assert call(Transmitter(), Transmitter.note, 3, scale=np.float32(0.5)) == 1.5


def test_a_real_array_will_do_for_a_complex_one_but_not_the_reverse():
    assert (
        call(Transmitter(), Transmitter.echo, Parcel("", np.ones(2), {})).channel.dtype == complex
    )
    with pytest.raises(NodeFailure, match=r"radar: message refused.*complex128.*by_name"):
        call(Transmitter(), Transmitter.echo, Parcel("", np.ones(2), {"a": np.ones(2, complex)}))


@pytest.mark.parametrize("name", ["private", "close", "__init__", "__class__", "keyed", ""])
def test_only_methods_marked_remote_can_be_called(name):
    target = Transmitter()
    answer = calls.answer(target, Call(1, "radar", name, msgspec.Raw(b"\x80")), [])
    assert "there is no method" in answer.message.text
    assert not target.keyed


@pytest.mark.parametrize(
    "error",
    [
        BadInput("radar.tx: too many"),
        NodeFailure("the radio is deaf"),
        NodeLost("air went away", "air"),
        solver.Infeasible(4, np.float64(3), 2.0, float("inf")),
    ],
)
def test_the_failures_that_users_meet_cross_as_themselves(error):
    target = Transmitter()
    target.error = error
    with pytest.raises(type(error)) as caught:
        call(target, Transmitter.fail)
    assert (type(caught.value), str(caught.value)) == (type(error), str(error))
    assert vars(caught.value) == vars(error)


def test_any_other_exception_becomes_a_failure_that_names_the_node(capsys):
    target = Transmitter()
    target.error = ZeroDivisionError("by \udcff zero")
    with pytest.raises(NodeFailure, match=r"^radar failed: ZeroDivisionError: by .* zero$"):
        call(target, Transmitter.fail)
    assert not capsys.readouterr().err


def test_another_version_is_refused_by_number():
    with pytest.raises(Malformed, match="format 1 met format 4"):
        read([b"RHIL\0\1" + header([])[6:]])


@pytest.mark.parametrize(
    "frame",
    [
        header([["<c16", [2**25 + 1]]]),
        header([["|u1", [2**28]]] * 3),
        header([["|u1", [0, 2**62, 2**62]]]),
        header([["|u1", [-1]]]),
        header([["|u1", [1] * 9]]),
        header([["|u1", []]] * (wire.MAX_ARRAYS + 1)),
        header([["|O", [1]]]),
        header([["|u1", [2**20]]], wire.Hello()),
        header([], wire.Bye("x" * wire.MAX_HEADER_BYTES)),
        header([])[:-1] + b"\xdd\xff\xff\xff\xff",
        PREFIX + b"\x91" * 100_000,
    ],
    ids=lambda frame: str(len(frame)),
)
def test_what_is_over_a_limit_is_refused_at_once_and_before_allocating(frame):
    tracemalloc.start()
    began = time.process_time()
    try:
        with pytest.raises(Malformed):
            read([frame])
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()
    assert time.process_time() - began < 1


def test_the_sender_keeps_to_the_limits_too():
    for array in (np.broadcast_to(0j, 2**26), np.array([object()])):
        with pytest.raises(Malformed):
            wire.frames(Packet(Return(1), [array]))


def test_every_truncation_of_every_frame_is_refused():
    frames = wire.frames(calls.request(1, "radar", Transmitter.echo, [PARCEL], {}))
    for k, frame in enumerate(frames):
        for length in range(len(frame)):
            with pytest.raises(Malformed):
                read([*frames[:k], frame[:length]])


@settings(seeded, max_examples=500)
@given(st.lists(st.binary() | st.binary().map(PREFIX.__add__), min_size=1, max_size=3))
def test_noise_is_refused(frames):
    with pytest.raises(Malformed):
        read(frames)


@settings(seeded, max_examples=1000)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_call_is_refused_or_answered_and_nothing_else(changes):
    first, *rest = wire.frames(calls.request(1, "radar", Transmitter.echo, [PARCEL], {}))
    damaged = bytearray(first)
    for position, byte in changes:
        damaged[position % len(damaged)] = byte
    try:
        packets = read([bytes(damaged), *rest])
    except Malformed:
        return
    for packet in packets:
        answer = carried(calls.answer(Transmitter(), packet.message, packet.arrays)).message
        assert not isinstance(answer, Raise) or "message refused" in answer.text

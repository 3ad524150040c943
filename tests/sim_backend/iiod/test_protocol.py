"""The emulated iiod refuses what is malformed, cut short or too big, and carries on."""

import io
import socket
from contextlib import ExitStack
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_backend._iiod import Emulator
from sim_backend._iiod.board import EmulatedBoard
from sim_backend._iiod.commands import MAX_LINE, AttributePath, Command, parse
from sim_backend._iiod.emulator import MAX_CONNECTIONS
from sim_backend._iiod.refusal import Refused
from sim_backend._iiod.session import MAX_VALUE, ClientSession
from tests.hil.radios.rig import MODELS, NAME, emulated, medium_of

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)

VERSION, ALIVE = b"VERSION\r\n", b"0.24.emulate\n"
PHY, DAC, ADC = b"iio:device0", b"iio:device1", b"iio:device2"
TX_GAIN = PHY + b" OUTPUT voltage0 hardwaregain"
GOOD_LINES = [
    b"PRINT",
    b"TIMEOUT 2500",
    b"GETTRIG " + ADC,
    b"SET %b BUFFERS_COUNT 2" % ADC,
    b"READ " + TX_GAIN,
    b"READ %b DEBUG loopback" % PHY,
    b"OPEN %b 64 00000003" % ADC,
    b"READBUF %b 256" % ADC,
    b"CLOSE " + ADC,
    b"OPEN %b 64 00000003 CYCLIC" % DAC,
    b"CLOSE " + DAC,
]


def new_board(model="pluto"):
    medium = medium_of(model)
    return EmulatedBoard(medium, medium.radios[NAME])


def talk(board, data, reader=io.BytesIO):
    replies = []
    ClientSession(board, reader(data), replies.append).run()
    return replies


def write(place, value):
    return b"WRITE %b %d\r\n%b\0" % (place, len(value) + 1, value)


def places(board):
    """Every attribute, from the board's own XML."""
    for device in ElementTree.fromstring(board.context.xml()).iter("device"):
        groups = {"attribute": "", "debug-attribute": " DEBUG", "buffer-attribute": " BUFFER"}
        for node in device:
            if node.tag != "channel":
                yield f"{device.get('id')}{groups[node.tag]} {node.get('name')}".encode()
                continue
            stem = f"{device.get('id')} {node.get('type').upper()} {node.get('id')}"
            yield from (f"{stem} {leaf.get('name')}".encode() for leaf in node.iter("attribute"))


def test_well_formed_lines_give_their_fields():
    assert parse(b"open d 10 0000000f CYCLIC\n") == Command("OPEN", "d", 10, mask=15, cyclic=True)
    assert parse(b"WRITE d INPUT c a 3\r\n").place == AttributePath("d", "INPUT", "c", "a")
    assert parse(b"READ d DEBUG a\r\n").place == AttributePath("d", "DEBUG", "", "a")
    assert parse(b"READ d a\r\n").place == AttributePath("d", "", "", "a")


@pytest.mark.parametrize(
    "line",
    [
        b"BINARY",
        b"ZPRINT",
        b"PRINT now",
        b"TIMEOUT -1",
        b"TIMEOUT 1e3",
        b"TIMEOUT " + b"9" * 11,
        "TIMEOUT ٣".encode(),
        b"READ",
        b"READ a b c d e",
        b"WRITE %b" % TX_GAIN,
        b"OPEN %b 64 3" % ADC,
        b"OPEN %b 64 00000003 TWICE" % ADC,
        b"SET %b TRIGGER 1" % ADC,
        b"\0",
    ],
)
def test_a_malformed_line_gets_einval_and_the_next_is_served(line):
    assert talk(new_board(), line + b"\r\n" + VERSION) == [b"-22\n", ALIVE]


@seeded
@given(st.binary(max_size=200).map(lambda line: b"?" + line.replace(b"\n", b"")))
def test_any_line_that_is_no_command_is_refused(line):
    assert talk(new_board(), line + b"\n" + VERSION) == [b"-22\n", ALIVE]


@seeded
@given(st.sampled_from(GOOD_LINES), st.integers(0, 60), st.integers(0, 4), st.binary(max_size=4))
def test_a_damaged_command_gets_one_answer_at_most_and_the_next_is_served(line, at, cut, junk):
    damaged = line[:at] + junk.replace(b"\n", b"") + line[at + cut :]
    replies = talk(new_board(), damaged + b"\r\n" + VERSION)
    assert replies[-1] == ALIVE
    assert len(replies) <= 2


@seeded
@given(st.lists(st.sampled_from(GOOD_LINES), max_size=12))
def test_commands_in_any_order_are_each_answered_and_leave_no_buffer_open(lines):
    board = new_board()
    assert len(talk(board, b"".join(line + b"\r\n" for line in lines))) == len(lines)
    assert (board.adc.opened, board.dac.opened) == (None, None)


def test_a_command_cut_short_at_any_byte_changes_nothing():
    board, gain = new_board(), write(TX_GAIN, b"-30")
    push = b"OPEN %b 2 00000003 CYCLIC\r\nWRITEBUF %b 8\r\n" % (DAC, DAC) + b"\x10" * 8
    for whole in (gain, push):
        for cut in range(len(whole)):
            assert not {b"4\n", b"8\n"} & set(talk(board, whole[:cut]))
            assert board.chips[0].radio.state.tx_gain_db == (-10,)
            assert board.dac.opened is None
    assert talk(board, gain + push) == [b"4\n", b"0\n", b"0\n", b"8\n"]
    with pytest.raises(Refused):
        parse(b"PRINT")


class Bounded(io.BytesIO):
    """Fails a session that asks for more at once than its limits allow."""

    def read(self, size):
        assert 0 <= size <= MAX_VALUE
        return super().read(size)

    def readline(self, size):
        assert 0 <= size <= MAX_LINE + 1
        return super().readline(size)


@seeded
@given(st.integers(MAX_LINE, 50 * MAX_LINE), st.sampled_from([b" ", b"A", b"PRINT "]))
def test_an_oversized_line_is_refused_once_without_being_held(size, filler):
    line = b"PRINT" + (filler * size)[:size]
    assert talk(new_board(), line + b"\r\n" + VERSION, Bounded) == [b"-22\n", ALIVE]


@seeded
@given(st.integers(MAX_VALUE, 20 * MAX_VALUE))
def test_an_oversized_value_is_refused_and_never_taken_for_commands(size):
    value = (b"EXIT\r\n" * size)[:size]
    assert talk(new_board(), write(TX_GAIN, value) + VERSION, Bounded) == [b"-27\n", ALIVE]


@seeded
@given(st.integers(2**24 + 1, 10**10 - 1))
def test_oversized_buffers_are_refused_before_anything_is_allocated(count):
    lines = [b"OPEN %b %d 00000003" % (device, count) for device in (ADC, DAC)]
    lines += [b"OPEN %b 64 00000003" % device for device in (ADC, DAC)]
    lines += [b"READBUF %b %d" % (ADC, count), b"WRITEBUF %b %d" % (DAC, count)]
    lines += [b"SET %b BUFFERS_COUNT %d" % (ADC, count), VERSION]
    replies = talk(new_board(), b"\r\n".join(lines), Bounded)
    assert [reply[:1] for reply in replies] == [b"-", b"-", b"0", b"0", b"-", b"-", b"-", b"0"]


VALUES = st.one_of(
    st.binary(max_size=12),
    st.floats().map(lambda x: repr(x).encode()),
    st.integers(-(10**19), 10**19).map(lambda n: b"%d" % n),
    st.sampled_from([b"0", b"1", b"2", b"alert", b"manual", b"3000000", b"-5.5 dB", b""]),
)


@seeded
@given(
    st.lists(st.tuples(st.sampled_from(list(places(new_board("fmcomms5")))), VALUES), max_size=6)
)
def test_any_value_in_any_attribute_is_taken_or_refused_and_the_board_still_reads(writes):
    data = b"".join(write(place, value) + b"READ %b\r\n" % place for place, value in writes)
    replies = talk(new_board("fmcomms5"), data)
    assert len(replies) == 2 * len(writes)
    assert not any(reply.startswith(b"-") for reply in replies[1::2])


@pytest.mark.parametrize("model", MODELS)
def test_every_attribute_in_the_xml_reads(model):
    board = new_board(model)
    replies = talk(board, b"".join(b"READ %b\r\n" % place for place in places(board)))
    assert len(replies) > 50
    assert not any(reply.startswith(b"-") for reply in replies)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"READ iio:device9 name\r\n", -19),
        (b"READ %b INPUT voltage7 hardwaregain\r\n" % PHY, -6),
        (write(PHY + b" nothing", b"1"), -2),
        (write(PHY + b" tx_path_rates", b"1"), -13),
        (b"READBUF %b 256\r\n" % ADC, -9),
        (b"OPEN %b 63 00000003\r\n" % ADC, -22),
        (b"OPEN %b 64 0000000f\r\n" % ADC, -22),
        (b"OPEN %b 64 00000003\r\n" % PHY, -22),
    ],
)
def test_errors_have_their_linux_numbers(data, code):
    assert talk(new_board(), data + VERSION) == [b"%d\n" % code, ALIVE]


def dial(uri):
    _, host, port = uri.split(":")
    return socket.create_connection((host, int(port)), timeout=60)


def ask(client, data):
    client.sendall(data)
    return client.recv(100)


def test_each_board_has_a_loopback_port_and_a_stalled_client_holds_up_nobody():
    with emulated("pluto", boards=3) as bench:
        uris = set(bench.emulator.uris.values())
        assert len(uris) == 3
        assert all(uri.startswith("ip:127.0.0.1:") for uri in uris)
        with dial(bench.uri) as stalled, dial(bench.uri) as other:
            stalled.sendall(write(TX_GAIN, b"-30")[:-2])
            assert ask(other, write(TX_GAIN, b"-50")) == b"4\n"
            assert ask(stalled, b"0\0") == b"4\n"
        assert bench.state.tx_gain_db == (-30,)


def test_only_the_owner_of_a_buffer_may_use_it():
    with emulated("pluto") as bench, dial(bench.uri) as owner, dial(bench.uri) as other:
        assert ask(owner, b"OPEN %b 64 00000003 CYCLIC\r\n" % DAC) == b"0\n"
        assert ask(other, b"OPEN %b 64 00000003 CYCLIC\r\n" % DAC) == b"-16\n"
        assert ask(other, b"CLOSE %b\r\n" % DAC) == b"-9\n"
        assert ask(owner, b"EXIT\r\n") == b""
        assert ask(other, b"OPEN %b 64 00000003 CYCLIC\r\n" % DAC) == b"0\n"


def test_connections_past_the_limit_are_dropped_and_the_rest_are_served():
    with emulated("pluto") as bench, ExitStack() as stack:
        clients = [stack.enter_context(dial(bench.uri)) for _ in range(MAX_CONNECTIONS + 1)]
        assert clients[-1].recv(1) == b""
        assert ask(clients[0], VERSION) == ALIVE


def test_closing_drops_the_clients_and_may_be_repeated():
    with emulated("pluto") as bench, dial(bench.uri) as client:
        assert ask(client, VERSION) == ALIVE
        bench.emulator.close()
        assert client.recv(1) == b""


def test_a_port_that_is_taken_or_does_not_exist_is_an_os_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 65536):
            with pytest.raises(OSError, match=str(port)):
                Emulator(medium_of("pluto"), port)

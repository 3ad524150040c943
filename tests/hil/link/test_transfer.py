import hashlib
import os
import tracemalloc
from collections import deque
from contextlib import closing

import numpy as np
import pytest

from hil._errors import BadInput, NodeFailure
from hil._link.modem import WORD_BYTES
from hil._link.modem.harq import incremented_frames
from hil._link.transfer import MAX_FILE_BYTES, Inbox, Outbox
from hil._link.transfer.layout import PIECE_BYTES, Label, WordSet, numbers_of, words_for
from tests.hil.link.link_model import Setting, carry, designed_snr, spread_snr


@pytest.fixture
def outbox(tmp_path):
    opened = []

    def make(size, name="photo.jpg"):
        (tmp_path / name).write_bytes(np.random.default_rng(size).bytes(size))
        opened.append(Outbox(tmp_path / name))
        return opened[-1]

    yield make
    for box in opened:
        box.close()


def missing(inbox):
    return None if inbox.size is None else inbox.size - inbox.received_bytes


def labelled(name, data=b"abc", size=None):
    """The words of a file, made without an Outbox."""
    body = Label(size or len(data), hashlib.sha256(data).digest(), name).pack() + data
    pieces = [body[at : at + PIECE_BYTES] for at in range(0, len(body), PIECE_BYTES)]
    made = [(n.to_bytes(3, "big") + p).ljust(WORD_BYTES, b"\0") for n, p in enumerate(pieces)]
    return np.array([list(word) for word in made], np.uint8)


def numbers(words):
    return numbers_of(words).tolist()


@pytest.mark.parametrize("size", [0, 1, 124, 125, 126, 625, 40_000])
@pytest.mark.parametrize("lost", [0, 0.5])
def test_a_file_arrives_through_lost_frames_and_late_reports(outbox, tmp_path, size, lost):
    rng, box, inbox, reports = (
        np.random.default_rng(size),
        outbox(size),
        Inbox(tmp_path / "in"),
        deque(),
    )
    for frame in range(400):
        words = box.take(int(rng.integers(0, 12)))
        box.sent(frame, words)
        assert inbox.done or not (tmp_path / "in/photo.jpg").exists()
        reports.append((frame, inbox.put(rng.permutation(words)[: 99 * (rng.random() >= lost)])))
        if len(reports) > 5:
            box.settle(*reports.popleft())
    assert (box.done, inbox.done, missing(inbox), len(box.take(5))) == (True, True, 0, 0)
    inbox.abandon()
    assert list((tmp_path / "in").iterdir()) == [inbox.path] == [tmp_path / "in/photo.jpg"]
    assert inbox.path.read_bytes() == box.path.read_bytes()


def test_repeats_come_first_and_only_for_frames_dealt_with(outbox):
    box = outbox(10_000)
    for frame in range(3):
        box.sent(frame, box.take(3))
    box.settle(1, [0, 2, 3, 4, 70, -1])
    assert numbers(box.take(4)) == [1, 5, 9, 10]
    box.settle(2, [7])
    box.settle(2, [8])
    assert numbers(box.take(2)) == [6, 11]


def test_spare_room_goes_round_the_unconfirmed_words(outbox):
    box = outbox(20 * PIECE_BYTES)
    box.take(23)
    box.settle(0, set(range(23)) - {1, 17, 22})
    assert numbers(box.take(5)) == [1, 17, 22, 1, 17]


def test_a_held_frame_is_repaired_once_and_sent_again_if_the_receiver_lets_go(outbox):
    box = outbox(10_000)
    box.sent(0, box.take(4))
    box.settle(0, [], {0: 2})
    box.settle(0, [], {0: 2})
    box.sent(1, second := box.take(4))
    assert (incremented_frames(second), numbers(second[2:])) == ([0, 0], [4, 5])
    box.settle(0, [], {0: 2})
    assert numbers(box.take(1)) == [6]

    box.settle(1, [], {0: 2})
    third = box.take(4)
    assert (incremented_frames(third), numbers(third[2:])) == ([0, 0], [4, 5])
    assert len(np.unique(np.r_[second[:2], third[:2]], axis=0)) == 4
    box.settle(1, [], {})
    assert numbers(box.take(4)) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "setting",
    [
        Setting(),
        Setting(increments=False, spare=0.05),
        Setting(ruined=0.2, lost=0.1, told_db=1, delay=3),
    ],
    ids=["repairs", "repeats", "rough"],
)
def test_a_file_crosses_the_modem(outbox, tmp_path, setting):
    rng, box, inbox = np.random.default_rng(0), outbox(40_000), Inbox(tmp_path / "in")
    outcome = carry(box, inbox, [spread_snr(rng), designed_snr(rng, 150)], rng, setting, 150)
    assert outcome.failed
    assert inbox.path.read_bytes() == box.path.read_bytes()


@pytest.mark.slow
def test_repairs_carry_more_than_repeats_through_wifi(outbox):
    rates = []
    for increments in (False, True):
        rng, inbox = np.random.default_rng(0), Inbox(None)
        designs = [designed_snr(rng) for _ in range(4)]
        outcome = carry(outbox(10**6), inbox, designs, rng, Setting(increments), 600)
        assert inbox.done
        rates.append(8e6 / outcome.air_s)
    assert rates[0] > 410e3
    assert rates[1] > max(455e3, 1.04 * rates[0])


def test_files_that_cannot_be_sent_are_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(tmp_path / "huge", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for name, cause in [
        ("no", "no such"),
        (".", "folder"),
        ("pipe", "pipe"),
        ("huge", "1,024 MiB"),
    ]:
        with pytest.raises(BadInput, match=cause):
            Outbox(tmp_path / name)
    assert words_for(MAX_FILE_BYTES) < 2**24 - 1


def test_a_read_error_is_named(outbox, monkeypatch):
    def fail(*_):
        raise OSError(5, "Input/output error")

    box = outbox(1000)
    monkeypatch.setattr(os, "pread", fail)
    monkeypatch.setattr(hashlib, "file_digest", fail)
    for read in (lambda: box.take(9), lambda: Outbox(box.path)):
        with pytest.raises(BadInput, match=r"photo\.jpg: cannot be read: Input/output"):
            read()


@pytest.mark.parametrize("size", [10, 1000, 2000])
def test_a_file_that_changes_is_refused(outbox, size):
    box = outbox(1000)
    box.take(4)
    box.path.write_bytes(bytes(size))
    os.utime(box.path, (1, 1))
    with pytest.raises(BadInput, match="changed while"):
        box.take(4)


def test_an_unfinished_file_says_what_is_missing_and_leaves_nothing(outbox, tmp_path):
    words, inbox = outbox(1010).take(12), Inbox(tmp_path / "received/selfish")
    inbox.put(words[[3, 3, 4, 0]])
    assert (inbox.name, inbox.size, missing(inbox)) == (None, None, None)
    inbox.put(words[:3])
    assert (inbox.name, inbox.size, missing(inbox)) == ("photo.jpg", 1010, 760)
    inbox.put(words[11:])
    assert (inbox.done, inbox.received_bytes, missing(inbox)) == (False, 260, 750)
    inbox.abandon()
    inbox.abandon()
    assert inbox.put(words) == []
    assert os.listdir(tmp_path) == ["photo.jpg"]


@pytest.mark.parametrize("keep", [True, False])
def test_the_checksum_decides(outbox, tmp_path, keep):
    words = outbox(1000).take(11).copy()
    with closing(Outbox(tmp_path / "photo.jpg")) as again:
        inbox = Inbox(None)
        inbox.put(again.take(11))
    assert (inbox.done, inbox.path) == (True, None)
    words[7, 50] ^= 1
    inbox = Inbox(tmp_path / "in" if keep else None)
    with pytest.raises(NodeFailure, match="SHA-256"):
        inbox.put(words)
    assert not inbox.done
    assert os.listdir(tmp_path) == ["photo.jpg"]


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        (b"../../up", "up"),
        (b"/top/most", "most"),
        (b"..\\..\\up.txt", "up.txt"),
        (b"..", "file"),
        (b"", "file"),
        (b"folder/", "file"),
        (b"a\0b\n\x1b", "a_b__"),
        (b"\xff" * 255, "_" * 255),
        ("Grüße 写真.jpg".encode(), "Grüße 写真.jpg"),
        (b".profile", ".profile"),
    ],
)
def test_any_name_stays_inside_the_folder(tmp_path, sent, kept):
    Inbox(tmp_path / "a/b").put(labelled(sent))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / "a/b" / kept]


def test_a_link_under_the_name_is_replaced_and_not_followed(tmp_path):
    inbox = Inbox(tmp_path / "in")
    (tmp_path / "outside").write_bytes(b"mine")
    (tmp_path / "in/x").symlink_to(tmp_path / "outside")
    inbox.put(labelled(b"x"))
    assert ((tmp_path / "outside").read_bytes(), inbox.path.read_bytes()) == (b"mine", b"abc")


def test_words_past_the_end_do_no_harm(tmp_path):
    inbox, stray = Inbox(tmp_path), np.full((3, WORD_BYTES), 255, np.uint8)
    stray[:2, :3] = [[0, 0, 4], [0, 1, 0]]
    inbox.put(np.r_[stray[1:], labelled(b"x")[:3], stray])
    assert (inbox.done, missing(inbox)) == (False, 3)
    inbox.put(labelled(b"x"))
    assert inbox.path.read_bytes() == b"abc"


def test_a_label_that_cannot_be_used_is_named(tmp_path):
    later = labelled(b"x")
    later[0, 3] = 2
    for words, cause in [(later, "format 2"), (labelled(b"x", size=2**40), "over the limit")]:
        with pytest.raises(NodeFailure, match=cause):
            Inbox(tmp_path).put(words)
    assert not os.listdir(tmp_path)


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "plain").touch()
    (tmp_path / "x").mkdir()
    with pytest.raises(BadInput, match="cannot be written"):
        Inbox(tmp_path / "plain/in")
    with pytest.raises(BadInput, match="cannot be written"):
        Inbox(tmp_path).put(labelled(b"x"))
    assert sorted(os.listdir(tmp_path)) == ["plain", "x"]


def test_a_tally_is_a_set():
    rng, tally = np.random.default_rng(0), WordSet()
    kept = {*range(5, 70), *rng.integers(200, size=150).tolist()}
    assert all(tally.add(number) for number in kept)
    assert not any(tally.add(number) for number in kept)
    for at in range(220):
        assert tally.count_below(at) == sum(number < at for number in kept)
        assert tally.first_absent(at) == min(set(range(at, 230)) - kept)


def test_the_ends_keep_two_bits_a_word_between_them(outbox):
    box, inbox, held = outbox(10**6), Inbox(None), []
    tracemalloc.start()
    try:
        for frame in range(80):
            words = box.take(100)
            box.sent(frame, words)
            box.settle(frame, inbox.put(words))
            if frame in (9, 79):
                snapshot = tracemalloc.take_snapshot()
                mine = snapshot.filter_traces([tracemalloc.Filter(True, "*/transfer/*")])
                held.append(sum(trace.size for trace in mine.traces))
    finally:
        tracemalloc.stop()
        inbox.abandon()
    assert held[1] - held[0] < 7000

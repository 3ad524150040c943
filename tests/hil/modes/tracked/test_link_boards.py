"""A link whose ends span boards with one reference and no trigger."""

from itertools import count

import numpy as np
import pytest
from scipy import fft

import hil
from hil._dsp.pulse import RATE, Wideband
from hil._errors import BadInput, NodeFailure
from hil._jobs.replay import replay
from hil._modes.tracked.dsp.board_sync import StackFollower
from hil._modes.tracked.dsp.channel import FollowedChannel
from hil._modes.tracked.dsp.frame_sync import ExpectedFrame
from hil._modes.tracked.dsp.precompensation import Correction
from hil._modes.tracked.dsp.pulses import PulseTrain
from hil._modes.tracked.dsp.shaping import Shaper
from hil._modes.tracked.layout import Layout
from hil._radios.sim import SimRadio
from hil._scenario.load import load
from sim_backend._draws import gaussian
from tests.hil.loop.runs import db, outcome_of
from tests.hil.simulation.miswired import miswire

LAYOUT = Layout(32, 5, 160, 5, 200e3, True, (slice(0, 2), slice(2, 4), slice(4, 5)))
WHITE = np.tile(np.eye(5, dtype=complex), (32, 1, 1))
STILL = {"channels.coherence_time_s": 1e6, "channels.delay_spread_ns": 0, "radio.background": False}
STACKS = STILL | {"comm.tx": 4, "comm.rx": 3, "comm.capacity": 5, "radio.radar_snr_db": 32}


def arrivals_of(rng, starts, delays, compensated):
    """Of four frames from boards that start so many samples late, and are held back by `delays`.

    `delays` has a row for each frame. Each pilot has an SNR of 9 dB at the radar's four antennas.
    """
    G2, antennas = gaussian(rng, (4, 5), 8 / 5), [2, 2, 1]
    shaper, blocks = Shaper(LAYOUT, np.repeat(starts, antennas) / 5), []
    follower = StackFollower(LAYOUT, FollowedChannel(G2, 1e-3), 0.0, False)
    first = -(-shaper.first // 36) * 36
    for number, held in enumerate(delays):
        frame = np.zeros((LAYOUT.pulses, 5, 36), np.complex64)
        frame[LAYOUT.pilots, :, :35] = LAYOUT.pilot_blocks(number, WHITE, compensated)
        middle = first + (number + 0.5) * LAYOUT.length
        blocks += shaper.add(frame, Correction(middle, 0.0, 0.0, 1.0, held))
        follower.announce(number, ExpectedFrame(compensated, WHITE))
    sent = np.hstack(blocks)
    late = np.outer(np.repeat(starts, antennas), fft.fftfreq(sent.shape[1]))
    heard = G2 @ fft.ifft(fft.fft(sent) * np.exp(-2j * np.pi * late))
    points = Wideband(heard + gaussian(rng, heard.shape, 5.0), 5).filtered().points
    trains = np.hsplit(points.reshape(4, -1, 36 * RATE), len(blocks))
    clean = np.zeros(LAYOUT.pulses, bool)
    return [a for train in trains for a in follower.take(PulseTrain(train, train, clean, 0, False))]


@pytest.mark.parametrize("starts", [(0, 2417.3, 951.6), (0, 3600.4, 41.8), (700.2, 0, 699.7)])
def test_the_radar_counts_the_whole_samples_between_boards_even_where_pilots_overlap(starts):
    found = arrivals_of(np.random.default_rng(0), starts, [()] * 5, compensated=False)
    assert len(found) >= 3
    earlier = 5 * np.median([arrival.earlier for arrival in found], axis=0)
    assert earlier == pytest.approx(np.rint(starts).max() - np.rint(starts), abs=0.25)


@pytest.mark.parametrize("slip", [0, 1, 180])
def test_boards_that_are_held_back_arrive_as_one_until_one_slips(slip):
    delays = [(360, 110, 302)] * 2 + [(360, 110 + slip, 302)] * 3
    found = arrivals_of(np.random.default_rng(1), (0, 250.4, 57.6), delays, compensated=True)
    assert [each.slipped for each in found] == ([False, False, True] if slip else [False] * 4)
    assert abs(found[0].timing) < 0.02
    assert found[0].fit.noise_var == pytest.approx(1, rel=0.15)


def test_pulses_too_short_to_tell_boards_apart_are_refused():
    with pytest.raises(BadInput, match=r"radar\.symbols: .* 16 symbols or more"):
        load("pluto-room", {"comm.tx": 4, "radar.symbols": 8})


@pytest.mark.slow
def test_a_design_from_the_sounding_alone_nulls_across_boards_and_a_file_replays(tmp_path):
    (tmp_path / "file").write_bytes(data := np.random.default_rng(0).bytes(50_000))
    keys = STACKS | {"design.refresh": False, "burst.seconds": 0.3, "network.timeout_s": 60}
    options = {"seed": 2, "send": tmp_path / "file", "out": tmp_path / "run"}
    found = hil.run("pluto-room", overrides=keys, methods=["cooperative"], **options)
    figures = found["methods"]["cooperative"]
    assert (tmp_path / "run/received/cooperative/file").read_bytes() == data
    assert figures["inr_db"] < -6
    assert figures["rate_measured"] > 0.8 * 5
    again = replay(tmp_path / "run", {})[0].result.methods["cooperative"]
    assert again.rate_measured == pytest.approx(figures["rate_measured"], rel=1e-6)


def after_a_fault(monkeypatch, verb, spoilt):
    """A burst in which `spoilt` stands for one verb of a node's second board."""
    usual, calls = getattr(SimRadio, verb), count()
    board = {"send": "comm_tx-2", "receive": "comm_rx-2"}[verb]

    def call(radio, *args):
        mine = radio._board == board
        return spoilt(usual, radio, next(calls), *args) if mine else usual(radio, *args)

    monkeypatch.setattr(SimRadio, verb, call)
    keys = STACKS | {"burst.seconds": 2.2 if verb == "send" else 1, "impairments.wifi_duty": 0}
    outcome = outcome_of("pluto-room", keys, ["cooperative"], seed=2)
    return outcome.result.methods["cooperative"], outcome.details["cooperative"].series


@pytest.mark.slow
def test_a_board_that_slips_by_one_sample_unflagged_makes_the_whole_node_lock_again(monkeypatch):
    def late(send, radio, number, samples):
        return send(radio, np.roll(samples, 1, axis=1) if 36 <= number < 44 else samples)

    found, series = after_a_fault(monkeypatch, "send", late)
    assert found.relocks == 1
    assert series.inr_db.max() > 0 > -6 > series.inr_db[-1]
    assert series.rate[-1] > 0.85 * 5


@pytest.mark.slow
def test_a_board_of_comm_rx_that_loses_samples_costs_a_few_frames_and_no_lock(monkeypatch):
    def lossy(receive, radio, number):
        if number == 42:
            receive(radio)
        return receive(radio)

    found, series = after_a_fault(monkeypatch, "receive", lossy)
    assert found.relocks == 0
    assert found.rate_measured > (0.95 - 4 * 0.047) * 0.95 * 5
    assert series.rate[-1] > 0.85 * 5
    assert db(found.eip_measured / found.eip_predicted) < 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"unplugged": ("comm_tx-2",)}, "other boards of comm_tx, but not comm_tx-2"),
        ({"off_reference": ("comm_tx-2",)}, "but not comm_tx-2.* 40 MHz"),
        ({"unplugged": ("comm_rx-2",)}, "did not hear radar on comm_rx-2"),
        ({"off_reference": ("comm_rx-2",)}, "comm_rx-2 is .* ppm off comm_rx-1"),
    ],
)
def test_a_board_that_is_unheard_or_off_the_reference_is_named(monkeypatch, mistake, message):
    miswire(monkeypatch, **mistake)
    with pytest.raises(NodeFailure, match=message):
        outcome_of("pluto-room", STACKS, ["selfish"], seed=2)

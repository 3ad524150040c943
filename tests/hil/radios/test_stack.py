"""A radar on boards with one reference and no trigger, on the simulated medium."""

import numpy as np
import pytest

from hil._dsp.delay import holes
from hil._dsp.frames import GUARD
from hil._dsp.pulse import Wideband, from_counts, modulate
from hil._dsp.pulse_search import find_pulse
from hil._errors import BadInput, NodeFailure
from hil._loop.testbed import draw_radar
from hil._modes.roles import build
from hil._net.clients import Direct, LocalClients
from hil._nodes.radar import RadarNode
from hil._nodes.radio_node import RadioNode
from hil._scenario.load import load
from hil._scenario.waveforms import checked_waveforms
from hil._simulation.air import Air
from tests.hil.simulation.miswired import miswire

SHORT = {"radar.symbols": 12, "impairments.host_delay_s": 0.0}
PERIOD = 5 * (12 + GUARD)


class Bench:
    """The radar and comm TX of pluto-room, at levels that suit it."""

    def __init__(self, tx, rx, settings=(), seed=0):
        sizes = {"radar.tx": tx, "radar.rx": rx}
        self.scenario = load("pluto-room", SHORT | sizes | dict(settings), seed=seed)
        self.air, self.S = Air(), draw_radar(self.scenario).S
        self.clients = LocalClients(
            build(("radar", "comm_tx"), lambda _: Direct(self.air.antennas))
        )
        addresses = self.air.open(self.scenario, {}, 0)
        for role in ("radar", "comm_tx"):
            self.ask(role, RadioNode.open, self.scenario, addresses)
            self.ask(role, RadioNode.set_gains, -20.0, 45.0)

    def ask(self, role, method, *args):
        return self.clients.ask(role, method, *args).result()

    def pulse(self):
        self.ask("radar", RadarNode.send_waveforms, self.S)

    def record(self, count):
        return from_counts(self.ask("radar", RadioNode.record, count), 1.0)


def unexplained(samples, S):
    """The share of the mean pulse that S, at one start for all antennas, leaves unexplained."""
    start, mean = find_pulse(Wideband(samples, 5).filtered(), S, S.shape[1] + GUARD, 64)
    heard = mean.at(start + np.arange(S.shape[1] + GUARD))
    padded = np.pad(S, ((0, 0), (0, GUARD)))
    rest = heard - heard @ np.linalg.pinv(padded) @ padded
    return np.sum(np.abs(rest) ** 2) / np.sum(np.abs(heard) ** 2)


@pytest.mark.parametrize(
    ("model", "tx", "rx"),
    [
        ("pluto-2r2t", 3, 6),
        pytest.param("pluto-2r2t", 4, 2, marks=pytest.mark.slow),
        pytest.param("pluto", 4, 8, marks=pytest.mark.slow),
        pytest.param("fmcomms5", 8, 8, marks=pytest.mark.slow),
    ],
)
def test_every_antenna_hears_the_whole_of_S_at_one_time(model, tx, rx):
    bench = Bench(tx, rx, {"radio.model": model, "comm.tx": 1})
    bench.pulse()
    bench.ask("radar", RadioNode.quiet)
    bench.ask("radar", RadioNode.mute)
    assert bench.ask("radar", RadarNode.in_line, bench.S)
    bench.pulse()
    samples = bench.record(200 * PERIOD)
    assert samples.shape == (rx, 200 * PERIOD)
    assert unexplained(samples, bench.S) < 2e-3  # One board a sample late would leave 3e-2.


@pytest.mark.parametrize("level", [0.02, 0.2])
def test_with_the_pulses_off_the_boards_hear_another_sender_on_the_same_samples(level):
    bench = Bench(2, 4, {"impairments.wifi_duty": 0})
    bench.pulse()
    bench.ask("radar", RadioNode.quiet)
    symbols = np.random.default_rng(0).normal(0, level, (1, 5000, 2)) @ [1, 1j]
    bench.ask("comm_tx", RadioNode.play, modulate(symbols, 5) * [[1], [0]])
    stream = Wideband(bench.record(10_000), 5).filtered().points
    strengths = np.linalg.svd(stream, compute_uv=False) ** 2
    assert strengths[1] < 0.1 * strengths[0]


def test_a_board_that_loses_samples_stays_on_the_others_pulses():
    """Wi-Fi reaches all boards at once and never repeats, so it shows any slip of whole pulses."""
    faults = {"impairments.dropouts_per_s": 3, "impairments.wifi_duty": 0.15}
    bench = Bench(2, 6, faults, seed=1)
    bench.pulse()
    radio = bench.clients._services["radar"].node.held.radio
    radio.start_receiving(500 * PERIOD, 16)
    samples = from_counts(np.hstack([radio.receive()[0] for _ in range(16)]), 1.0)
    lost = holes(samples).reshape(3, 2, -1, PERIOD).any(axis=(1, 3))
    assert lost.any(axis=1).sum() >= 2
    assert lost.mean() < 0.3
    pulses = samples.reshape(3, 2, -1, PERIOD)[:, :, ~lost.any(axis=0)]
    packets = (np.abs(pulses - pulses.mean(axis=2, keepdims=True)) ** 2).sum(axis=(1, 3))
    assert np.corrcoef(packets).min() > 0.9


@pytest.mark.parametrize(
    ("mistake", "board", "words"),
    [
        ("off_reference", "radar-2", "is off the others' reference"),
        ("off_reference", "radar-3", "is off the others' reference"),
        ("unplugged", "radar-1", "cannot be lined up"),
        ("unplugged", "radar-3", "cannot be lined up"),
    ],
)
def test_a_board_that_is_miswired_is_named(monkeypatch, mistake, board, words):
    miswire(monkeypatch, **{mistake: (board,)})
    with pytest.raises(NodeFailure, match=f"radar: {board} {words}"):
        Bench(4, 6).pulse()


def test_a_pulse_that_would_take_too_long_to_line_up_is_refused():
    load("pluto-stack", {"radar.symbols": 200})
    with pytest.raises(BadInput, match=r"radar\.symbols: .* at most 200 symbols"):
        load("pluto-stack", {"radar.symbols": 201})


def test_waveforms_that_cannot_line_boards_up_are_refused_by_name():
    scenario = load("pluto-stack")
    S = draw_radar(scenario).S
    np.testing.assert_array_equal(checked_waveforms(scenario, S, 8), S)
    with pytest.raises(BadInput, match="nearly dependent"):
        checked_waveforms(scenario, S[[0, 1, 2, 3, 4, 5, 6, 0]], 8)
    with pytest.raises(BadInput, match=r"S\[0:2\] looks the same when it is delayed"):
        checked_waveforms(scenario, np.fft.fft(np.eye(32), norm="ortho")[:8], 8)

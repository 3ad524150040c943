"""The link at symbol level: parallel Gaussian modes, Wi-Fi bursts, lost frames, late reports."""

import time
from collections import deque
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.sparse import lil_matrix
from scipy.stats import norm

import solver
from hil._link import modem
from hil._link.modem import ldpc
from hil._link.modem.loading import MARGIN_DB

BLOCK_S = 1 / 5556
SPARE_WITHOUT_HARQ = 0.11


def decode_frame(loading, frame, equalised, noise_var):
    """With no memory of other frames: the words that decoded, and how many failed."""
    decoded = modem.Receiver().decode(loading, frame, equalised, noise_var)
    return decoded.words, decoded.failed


@dataclass(frozen=True)
class Setting:
    increments: bool = True
    spare: float | None = None
    failing: float = 0.2
    ruined: float = 0.07
    lost: float = 0.01
    short_db: tuple[float, float] = (0.5, 1.0)
    """How far each frame's SNR is under the design's."""
    told_db: float = 0.0
    """How far the receiver overrates the SNR."""
    delay: int = 11
    """The frames that are sent before a report on one is acted on."""
    blocks: int = 256


@dataclass
class Outcome:
    frames: int = 0
    air_s: float = 0.0
    words: int = 0
    failed: int = 0
    receive_cpu_s: float = 0.0
    send_cpu_s: float = 0.0


def gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


def designed_snr(rng, bits=128):
    """The 64 modes of a cooperative design for a 2 x 2 link and radar in Rayleigh channels."""
    H = gaussian(rng, 2, 2)
    while True:
        problem = solver.Problem(
            H=H,
            G1=np.zeros((2, 2)),
            G2=gaussian(rng, 2, 2),
            S=solver.random_waveforms(2, 32, rng),
            mask=solver.random_mask(2, 32, 0.5, rng),
            scheme=1,
            capacity=bits / 32,
            power_budget=32.0,
            radar_power=1.0,
            jitter_var=0.0,
            noise_var=0.01,
        )
        try:
            covariances = solver.solve(problem, "cooperative").covariances
            return np.linalg.eigvalsh(H @ covariances @ H.conj().T / 0.01).ravel().clip(0)
        except solver.Infeasible:
            H = gaussian(rng, 2, 2)


def spread_snr(rng, bits=128):
    """64 modes from 0 to 25 dB, crowded towards 0 dB as far as `bits` of capacity needs."""
    place = rng.permutation(np.linspace(0, 1, 64))
    power = brentq(lambda p: np.log2(1 + 10 ** (2.5 * place**p)).sum() - bits, 0.01, 1000)
    return 10 ** (2.5 * place**power)


def bursts(rng, share, blocks):
    """For each frame, the blocks that bursts of 0.2 to 2 ms touch: `share` of all, on average."""
    starts = -np.log1p(-share) / (1 + 1.1e-3 / BLOCK_S)
    flagged = np.zeros(blocks + 16, bool)
    while True:
        flagged = np.r_[flagged[blocks:], np.zeros(blocks, bool)]
        for start in rng.uniform(0, blocks, rng.poisson(starts * blocks)):
            flagged[int(start) : int(start + rng.uniform(2e-4, 2e-3) / BLOCK_S) + 1] = True
        yield flagged[:blocks]


def carry(outbox, inbox, designs, rng, setting, most_frames=10**5):
    """Send until the file is there. Each frame has the next of `designs`, the modes' SNRs."""
    spare = modem.SPARE if setting.increments else SPARE_WITHOUT_HARQ
    spare = spare if setting.spare is None else setting.spare
    margin_db = MARGIN_DB
    data = np.arange(setting.blocks) % 16 > 0
    blocks = int(data.sum())
    receiver, reports, outcome = modem.Receiver(setting.failing), deque(), Outcome()
    for frame, flagged in enumerate(bursts(rng, setting.ruined, setting.blocks)):
        if inbox.done or frame == most_frames:
            break
        began = time.process_time()
        if len(reports) > setting.delay:
            *report, margin_db = reports.popleft()
            outbox.settle(*report)
        loading = modem.load_bits(designs[frame % len(designs)], margin_db, spare)
        words = outbox.take(modem.words_in(loading, blocks))
        outbox.sent(frame, words)
        symbols = modem.encode_frame(loading, blocks, frame, words)
        outcome.send_cpu_s += time.process_time() - began

        snr = designs[frame % len(designs)] * 10 ** (-rng.uniform(*setting.short_db) / 10)
        noise_var = np.where(flagged[data, None], 1 + 10**2.5, 1) / np.maximum(snr, 1e-9)
        heard = symbols + gaussian(rng, *symbols.shape) * np.sqrt(noise_var)
        told = np.where(flagged[data, None], 1e9, noise_var * 10 ** (-setting.told_db / 10))

        began = time.process_time()
        if rng.random() < setting.lost:
            got, failed = words[:0], len(words)
        elif setting.increments:
            decoded = receiver.decode(loading, frame, heard, told)
            got, failed = decoded.words, decoded.failed
        else:
            got, failed = decode_frame(loading, frame, heard, told)
        outcome.receive_cpu_s += time.process_time() - began
        wanted = receiver.wanted if setting.increments else None
        reports.append((frame, inbox.put(got), wanted, receiver.margin_db))
        outcome.frames += 1
        outcome.air_s += setting.blocks * BLOCK_S
        outcome.words += len(words)
        outcome.failed += failed
    return outcome


@cache
def binary_snr_db(rate):
    """The SNR at which a real Gaussian channel with inputs of +-1 has this capacity."""

    def capacity(snr_db):
        snr = 10 ** (snr_db / 10)
        lost = quad(lambda z: norm.pdf(z) * np.logaddexp(0, -2 * (snr + z * snr**0.5)), -9, 9)[0]
        return 1 - lost / np.log(2)

    return brentq(lambda snr_db: capacity(snr_db) - rate, -20, 15, xtol=1e-3)


def noisy_codeword(rng, lift, rate, over_db):
    """A random message, and its codeword's soft bits `over_db` above binary-input capacity."""
    message = rng.integers(2, size=ldpc.COLUMNS * lift, dtype=np.uint8)
    sent = ldpc.encode(message, round(len(message) / rate))
    snr = 10 ** ((binary_snr_db(rate) + over_db) / 10)
    soft = 2 * snr * (1 - 2.0 * sent + rng.normal(size=len(sent)) / snr**0.5)
    return message, ldpc.gather(soft.astype(np.float32), lift)


def parity_matrix(lift, columns):
    """The whole code as a sparse matrix, for a codeword of `columns` bits."""
    rows = ldpc.layers(lift, columns - ldpc.HIDDEN * lift)
    matrix = lil_matrix((len(rows) * lift, columns), dtype=np.uint8)
    k = np.arange(lift)
    for at, row in enumerate(rows):
        own = [((ldpc.COLUMNS + at) * lift, 0)] if at >= 4 else []
        for start, shift in (*row.runs, *own):
            matrix[at * lift + k, start + (k + shift) % lift] = 1
    return matrix.tocsr()

"""Symbols that both ends of a link know.

They come from NumPy's legacy generator, whose stream is frozen, so that a recording made today
still matches them in every later release.
"""

import threading
from functools import lru_cache

import numpy as np

from hil._types import Complex

_SENDERS = {"radar": 1, "comm_tx": 2}
_SYNC, _PILOTS, _DATA, _PILOT_BLOCKS = 1, 2, 3, 4
_generators = threading.local()


def legacy_generator(key: list[int]) -> np.random.RandomState:
    """This thread's generator, reseeded and good until the next call. A new one takes 0.3 ms."""
    if not hasattr(_generators, "rng"):
        _generators.rng = np.random.RandomState(0)
    rng: np.random.RandomState = _generators.rng
    rng.seed(key)
    return rng


def sync_length(antennas: int) -> int:
    return max(128, 8 * antennas)


def sync_word(sender: str, antennas: int) -> Complex:
    """What receivers search for: (antennas, sync_length), of total power 1 in each symbol."""
    return _orthogonal(_SYNC, sender, antennas, sync_length(antennas))


def pilots(sender: str, antennas: int, length: int) -> Complex:
    """What channels are estimated from: (antennas, length), of total power 1 in each symbol."""
    return _orthogonal(_PILOTS, sender, antennas, length)


def precoded(covariances: Complex, seed: int, blocks: int, roots: Complex | None = None) -> Complex:
    """x(l) = R_xl^(1/2) z(l) for circular Gaussian z: (blocks, antennas, L).

    z depends on the seed alone, so that every method sends the same data. With the `roots` of a
    `Plan`, the symbols of each segment are drawn together.
    """
    return _through(covariances, roots, blocks, [_DATA, seed % 2**32, seed >> 32])


def pilot_blocks(covariances: Complex, blocks: int, roots: Complex | None = None) -> Complex:
    """Blocks precoded as by `precoded`, from a z that every receiver knows."""
    return _through(covariances, roots, blocks, [_PILOT_BLOCKS])


def _through(covariances: Complex, roots: Complex | None, blocks: int, key: list[int]) -> Complex:
    symbols, antennas, _ = covariances.shape
    rng = np.random.RandomState(key)
    z = rng.normal(scale=np.sqrt(0.5), size=(blocks, symbols * antennas, 2)).view(np.complex128)
    if roots is None:
        power, directions = np.linalg.eigh(covariances)
        roots = directions * np.sqrt(np.maximum(power, 0))[:, None, :] @ directions.conj().mT
    padded = np.pad(z[..., 0], ((0, 0), (0, roots[..., 0].size - symbols * antennas)))
    return precode(roots, padded, antennas, symbols)


def precode(precoder: Complex, inputs: Complex, antennas: int, symbols: int) -> Complex:
    """(blocks, antennas, symbols), from (segments, m, m) and (blocks, segments * m) inputs."""
    sent = precoder @ inputs.T.reshape(*precoder.shape[:2], len(inputs))
    return sent.reshape(-1, antennas, len(inputs))[:symbols].T


@lru_cache(maxsize=16)
def _orthogonal(kind: int, sender: str, antennas: int, length: int) -> Complex:
    """Random QPSK, moved as little as possible to make its rows exactly orthogonal.

    DFT or Walsh rows would not do: a carrier offset turns one such row into another.
    """
    rng = np.random.RandomState([kind, _SENDERS[sender], antennas, length])
    while True:
        qpsk = np.exp(0.5j * np.pi * (rng.randint(4, size=(antennas, length)) + 0.5))
        left, strengths, right = np.linalg.svd(qpsk, full_matrices=False)
        if strengths[-1] > 0.01 * strengths[0]:
            break
    rows: Complex = left @ right * np.sqrt(length / antennas)
    rows.flags.writeable = False
    return rows

"""Words to a frame's symbols and back. A frame is one codeword, spread over all of it."""

import math

import numpy as np

from hil._kernels import kernel
from hil._link.modem import ldpc, qam
from hil._link.modem.frozen import SeedPurpose, generator
from hil._link.modem.harq import SoftBuffer
from hil._link.modem.loading import Loading, bits_in, words_in
from hil._link.modem.qam import Bits, Soft
from hil._link.modem.words import WORD_BYTES, Words, lift_for, pack
from hil._types import Complex, Index, Real

_ERASED = 1e12


def encode_frame(loading: Loading, blocks: int, frame: int, words: Words) -> Complex:
    """(blocks, modes) of white symbols of unit power, on every mode, whatever the words hold."""
    room = words_in(loading, blocks)
    if words.dtype != np.uint8 or words.shape[1:] != (WORD_BYTES,) or len(words) > room:
        raise ValueError(
            f"words must be uint8 (at most {room}, {WORD_BYTES}), not {words.dtype} {words.shape}"
        )
    length = bits_in(loading, blocks)
    rng = generator(SeedPurpose.FRAME, frame)
    order, bits = _scrambling(rng, length)
    shape = (blocks, len(loading.bits), 2)
    axes = qam.levels(1).take(_coins(rng, math.prod(shape))).reshape(shape)
    if room:  # After the last draw: building a code seeds the same generator anew.
        bits ^= ldpc.encode(pack(frame, room, words), length).take(order)
    for depth, modes, share in _groups(loading, blocks):
        axes[:, modes] = qam.modulate(bits[share].reshape(depth, -1)).reshape(blocks, -1, 2)
    return axes.view(np.complex128)[..., 0]


def demodulate_frame(
    loading: Loading, frame: int, equalised: Complex, noise_var: Real
) -> SoftBuffer:
    """A frame's soft bits, from (blocks, modes) unbiased symbols with noise of `noise_var`.

    A value that is not finite counts as erased, and so does a block that is far too strong.
    """
    if equalised.shape[1:] != loading.bits.shape:
        raise ValueError(f"equalised must be (blocks, {len(loading.bits)}), not {equalised.shape}")
    blocks = len(equalised)
    heard, noise = np.array(equalised, complex, order="C"), np.empty(equalised.shape)
    noise[:] = noise_var
    _erase(heard, noise, 1 + 8 / math.sqrt(len(loading.bits)))
    soft: Soft = np.empty(bits_in(loading, blocks), np.float32)
    for depth, modes, share in _groups(loading, blocks):
        axes = heard.take(modes, axis=1).view(float).ravel()
        soft[share] = qam.demodulate(depth, axes, noise.take(modes, axis=1).repeat(2)).ravel()
    order, flips = _scrambling(generator(SeedPurpose.FRAME, frame), len(soft))
    coded = np.empty_like(soft)
    coded[order] = soft * (1 - 2 * flips.astype(np.float32))
    room = words_in(loading, blocks)
    return SoftBuffer(frame, room, ldpc.gather(coded, lift_for(room)))


@kernel("c16[:, ::1]", "f8[:, ::1]", "f8")
def _erase(heard: Complex, noise: Real, most: float) -> None:
    """A block over `most` times as strong as its noise allows would mislead the decoder."""
    blocks, modes = heard.shape
    for block in range(blocks):
        excess = 0.0
        for mode in range(modes):
            power = heard[block, mode].real ** 2 + heard[block, mode].imag ** 2
            if power < _ERASED and noise[block, mode] >= 0:
                noise[block, mode] = min(max(noise[block, mode], 1e-9), _ERASED)
                excess += power / (1 + noise[block, mode])
            else:
                heard[block, mode], noise[block, mode] = 0, _ERASED
        if excess > most * modes:
            noise[block].fill(_ERASED)


def _scrambling(rng: np.random.RandomState, length: int) -> tuple[Index, Bits]:
    """Which coded bit each place of the frame carries, and whether it is flipped."""
    return rng.permutation(length), _coins(rng, length)


def _coins(rng: np.random.RandomState, count: int) -> Bits:
    return np.unpackbits(np.frombuffer(rng.bytes(count // 8 + 1), np.uint8), count=count)


def _groups(loading: Loading, blocks: int) -> list[tuple[int, Index, slice]]:
    """For each QAM in use: its depth, its modes, and its share of the frame's bits."""
    groups: list[tuple[int, Index, slice]] = []
    start = 0
    for depth in sorted({bits // 2 for bits in loading.bits.tolist()} & set(qam.DEPTHS)):
        modes = np.flatnonzero(loading.bits == 2 * depth)
        if size := 2 * depth * blocks * len(modes):
            groups.append((depth, modes, slice(start, start + size)))
            start += size
    if start != bits_in(loading, blocks):
        raise ValueError(f"a mode's bits must be even and at most {2 * qam.DEPTHS[-1]}")
    return groups

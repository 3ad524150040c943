"""A channel from every clean frame in a recording of the pilots that another tool made.

Nothing is assumed of that tool's clocks, so each frame's time, carrier and symbol rate are fitted.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from msgspec import structs
from scipy import fft
from scipy.ndimage import uniform_filter1d

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate, estimate_link, least_squares
from hil._dsp.frames import SILENCE, SoundingFrame
from hil._dsp.pulse import EDGE, RATE, Wideband, modulate
from hil._recordings.search import cut, sync_times
from hil._types import Complex, Real

MOST_FRAMES = 1000

_MARGIN = 2 * EDGE
_SETTLE = 32
_RATE_SPREAD = 1e-3
"""What is expected of a symbol rate's error, before the samples are seen."""
_FLOOR = 1e-6
"""Differences below this share of the signal's power are the filters' own."""


class PilotsDiffer(Exception):
    """A sync word is there, with room for the pilots after it, and they are not."""


class CutShort(Exception):
    """A sync word is there, and the recording ends before its pilots do."""


@dataclass(frozen=True)
class RecordedFrame:
    """One frame's known symbols as received. `noise_var` is NaN if no silence was recorded.

    `mended` is the share of them that a burst hit, and that were replaced by what the others fit.
    """

    start: float
    offset: float
    spacing: float
    received: Complex
    noise_var: float
    mended: float = 0.0


@dataclass(frozen=True)
class AveragedPilots:
    """The mean `received` of the frames `used`, and what one shows `mirrored` in the image band.

    `found` counts the whole frames, of which `disturbed` and `different` were set aside. `spread`
    is the variance of an entry from frame to frame, beyond what noise explains.
    """

    estimate: LinkEstimate
    received: Complex
    mirrored: Complex
    used: list[RecordedFrame]
    found: int
    disturbed: int
    different: int
    spread: float

    def image_ratio(self, known: Complex) -> float:
        """The pilots' power in the mirror image of their band, over that in the band."""
        image, direct = (each @ known.conj().T for each in (self.mirrored, self.used[0].received))
        return search.energy(image) / search.energy(direct)


def sound_recording(
    samples: Complex, oversampling: int, frame: SoundingFrame, offset: float
) -> AveragedPilots:
    """Average the frames near a carrier `offset`. Raises `PilotsDiffer` or `CutShort`."""
    known, pilots = frame.known, frame.pilots.shape[1]
    last = samples.shape[1] / oversampling - known.shape[1] + 1
    times = islice(sync_times(samples, oversampling, frame.sync, offset), MOST_FRAMES)
    slope = slopes(known)
    found = [
        _fit(samples, oversampling, known, slope, time, offset) for time in times if time <= last
    ]
    if not found:
        raise CutShort
    heard = [each for each in found if _holds(each.received, frame)]
    if not heard:
        raise PilotsDiffer
    clean = _undisturbed(heard, known)
    # The residual stands in for a silence that was not recorded, or that a burst filled.
    noises = [(each.noise_var, _left(each, known).mean()) for each in clean]
    noise_var = float(np.median([quiet if quiet < 2 * left else left for quiet, left in noises]))
    clean = [_mended(each, known) for each in clean]
    links = [_link(each, known, pilots, noise_var) for each in clean]
    kept, turns = _agreeing(links)
    used, links = [clean[k] for k in kept], [links[k] for k in kept]

    matrices = np.array([link.matrix * turn for link, turn in zip(links, turns, strict=True)])
    received = sum(each.received * turn for each, turn in zip(used, turns, strict=True))
    mean = np.asarray(received) / len(used)
    each_var = float(np.mean([link.error_var for link in links]))
    # What repeats in every frame does not average out, and stays in the mean's residual.
    error_var = estimate_link(mean, known, pilots, noise_var / len(used)).error_var
    scatter = float(matrices.var(axis=0, ddof=1).mean()) if len(used) > 1 else 0.0
    chance = 1 + 5 / np.sqrt(max(matrices[1:].size, 1))
    estimate = LinkEstimate(
        matrix=matrices.mean(axis=0),
        error_var=max(error_var, each_var / len(used)),
        noise_var=noise_var,
        jitter_var=float(np.mean([link.jitter_var for link in links])),
        offset=float(np.mean([each.offset for each in used])),
    )
    return AveragedPilots(
        estimate,
        mean,
        _mirrored(samples, oversampling, used[0]),
        used,
        len(found),
        len(found) - len(clean),
        len(clean) - len(used),
        scatter - each_var if scatter > chance * each_var else 0.0,
    )


def _equalised(received: Complex) -> Complex:
    scaled: Complex = received / (np.linalg.norm(received, axis=1, keepdims=True) + 1e-36)
    return scaled


def _holds(received: Complex, frame: SoundingFrame) -> bool:
    """Whether the pilots follow the sync word. A few pilots are judged by what it predicts."""
    sync, pilots = np.split(received * _trust(received), [frame.sync.shape[1]], axis=1)
    if any(search.is_heard(row[None], frame.pilots) for row in pilots):
        return True
    expected = least_squares(sync, frame.sync) @ frame.pilots
    return bool(np.vdot(expected, pilots).real > 0.5 * search.energy(expected))


def _residual(received: Complex, expected: Complex) -> Complex:
    """What is left once `expected` follows the slowly wandering phase of all antennas."""
    turn = uniform_filter1d(np.vecdot(expected.T, received.T), _SETTLE)
    residual: Complex = received - expected * np.exp(1j * np.angle(turn))
    return residual


def _left(frame: RecordedFrame, known: Complex) -> Real:
    """The power on each antenna that the pilots do not explain."""
    expected = least_squares(frame.received, known) @ known
    residual = _residual(frame.received, expected)
    power: Real = (np.abs(residual) ** 2).sum(axis=1) / (known.shape[1] - len(known))
    return power


def _undisturbed(frames: list[RecordedFrame], known: Complex) -> list[RecordedFrame]:
    """The frames that leave at most twice the share of their signal that the better ones leave."""
    left = np.array([_left(each, known) for each in frames])
    signal = np.array([search.energy(least_squares(f.received, known) @ known) for f in frames])
    share = left / signal[:, None] * frames[0].received.size + _FLOOR
    badness = (share / np.quantile(share, 0.25, axis=0, method="lower")).mean(axis=1)
    limit = 2 * max(badness.min(), 1)
    return [each for each, bad in zip(frames, badness, strict=True) if bad <= limit]


def _mended(frame: RecordedFrame, known: Complex) -> RecordedFrame:
    """A frame with its hit samples replaced, for a recording in which none escaped the bursts."""
    weights = _trust(frame.received)
    for _ in range(3):
        expected = (frame.received * weights) @ np.linalg.pinv(known * weights) @ known
        residual = _residual(frame.received, expected)
        left = uniform_filter1d((np.abs(residual) ** 2).sum(axis=0), _SETTLE)
        floor = 1e-3 * search.energy(expected) / known.shape[1]
        flagged = left > 10 * np.quantile(left, 0.25) + floor
        weights = 1.0 - flagged
    if flagged.mean() > 0.5:
        return frame
    return replace(
        frame, received=np.where(flagged, expected, frame.received), mended=flagged.mean()
    )


def _link(frame: RecordedFrame, known: Complex, pilots: int, noise_var: float) -> LinkEstimate:
    """Interference that came only with the pilots counts as noise, lest it pass for jitter."""
    expected = least_squares(frame.received, known) @ known
    along = np.vecdot(expected.T, (frame.received - expected).T).real
    in_frame = 2 * float(along @ along) / search.energy(expected)
    noise_var = in_frame if in_frame > 2 * noise_var else noise_var
    link = estimate_link(frame.received, known, pilots, noise_var)
    share = max(1 - frame.mended * known.shape[1] / pilots, 0.1)
    return structs.replace(link, error_var=link.error_var / share**2)


def _agreeing(links: list[LinkEstimate]) -> tuple[list[int], Complex]:
    """The frames near the most typical one, and the common phase that turns each onto it."""
    rows = np.array([link.matrix.ravel() for link in links])
    products = rows.conj() @ rows.T
    power = products.diagonal().real
    distances = np.maximum(power[:, None] + power - 2 * np.abs(products), 0)
    typical = int(np.sqrt(distances).sum(axis=1).argmin())
    noise = (2 * rows.shape[1] + 12) * np.median([link.error_var for link in links])
    limit = max(3 * noise, 9 * np.median(distances[typical]), _FLOOR * power[typical])
    # Antennas that did not start together give two kinds of frame, with different rows empty.
    antennas = np.array([(np.abs(link.matrix) ** 2).sum(axis=1) for link in links]) + noise + 1e-300
    alike = np.abs(np.log10(antennas / antennas[typical])).max(axis=1) < 1
    kept = np.flatnonzero((distances[typical] <= limit) & alike)
    return kept.tolist(), np.exp(1j * np.angle(products[kept, typical]))


def _around(samples: Complex, oversampling: int, start: float, known: int) -> tuple[Complex, int]:
    """The samples of one frame, and the symbol at which they begin."""
    first, symbols = int(start) - _MARGIN, int(1.005 * known) + SILENCE + 2 * _MARGIN
    return cut(samples, oversampling, first, fft.next_fast_len(symbols)), first


def _fit(
    samples: Complex, oversampling: int, known: Complex, slope: Complex, near: float, offset: float
) -> RecordedFrame:
    """Sharpen time, offset and rate over ever longer stretches, each safe thanks to the last."""
    count = known.shape[1]
    part, first = _around(samples, oversampling, near, count)
    capture, start, spacing, length = Wideband(part, oversampling), near - first, 1.0, 64
    stream, turning = capture.filtered(offset), 0.0
    while length < count:
        length = min(max(4 * length, 16 * len(known)), count)
        index, head = np.arange(length), known[:, :length]
        turning = _peak_offset(stream.at(start + spacing * index), head)
        for _ in range(2 + 2 * (length == count)):
            heard = stream.at(start + spacing * index) * np.exp(-2j * np.pi * turning * index)
            step = _step(heard, head, slope[:, :length], spacing)
            start, spacing, turning = start + step[0], spacing + step[1], turning + step[2]
    offset += turning / spacing
    symbols = capture.filtered(offset).at(start + spacing * np.arange(count + SILENCE))
    recorded = int((samples.shape[1] / oversampling - first - start) / spacing)
    quiet = symbols[:, count + _SETTLE : max(min(recorded, count + SILENCE) - _SETTLE, 0)]
    return RecordedFrame(
        first + start, offset, spacing, symbols[:, :count].astype(complex), _noise(quiet)
    )


def _peak_offset(received: Complex, known: Complex) -> float:
    """What the search over the sync word left of the offset, to a sixteenth of a turn."""
    size = fft.next_fast_len(8 * known.shape[1])
    steady = _equalised(received * _trust(received))
    products = (steady[:4, None] * known[:4].conj()).astype(np.complex64)
    strength, offsets = (np.abs(fft.fft(products, size)) ** 2).sum(axis=(0, 1)), fft.fftfreq(size)
    return float(offsets[np.where(np.abs(offsets) < 1 / 64, strength, 0).argmax()])


def _step(received: Complex, known: Complex, slope: Complex, spacing: float) -> Real:
    """One Gauss-Newton step in the start, the spacing and the offset."""
    index, weights = np.arange(known.shape[1]), _trust(received)
    centred, sent = index - index.mean(), known * weights
    now, inverse = _equalised(received * weights), np.linalg.pinv(sent)
    matrix = now @ inverse
    fitted, rising = matrix @ sent, matrix @ (slope * weights)
    ways = np.array([rising, rising * centred, -2j * np.pi * centred * fitted])
    flat = (ways - ways @ inverse @ sent).reshape(3, -1)
    curvature, pull = (flat.conj() @ flat.T).real, -(flat.conj() @ (now - fitted).ravel()).real
    prior = search.energy(now - fitted) / now.size / (2 * _RATE_SPREAD**2)
    pull[1] -= prior * (spacing - 1)
    curvature[1, 1] += prior
    limits = np.array([0.5, 1 / len(index), 0.25 / len(index)])
    step = np.linalg.solve(curvature + 1e-30 * np.eye(3), pull).clip(-limits, limits)
    return np.array([step[0] - step[1] * index.mean(), step[1], step[2]])


def _trust(received: Complex) -> Real:
    """A weight for each symbol, which is less than 1 where a burst raises the power."""
    power = uniform_filter1d((np.abs(_equalised(received)) ** 2).sum(axis=0), _SETTLE)
    usual = 2 * np.quantile(power, 0.25) + 1e-3 * power.mean() + 1e-30
    weights: Real = np.sqrt(usual / np.maximum(power, usual))
    return weights


def slopes(symbols: Complex) -> Complex:
    """The derivative of the matched filter's output, at the symbols."""
    padded = np.pad(symbols, ((0, 0), (_SETTLE, _SETTLE)))
    points = Wideband(modulate(padded, RATE), RATE).filtered().points
    rising = fft.ifft(fft.fft(points) * 2j * np.pi * fft.fftfreq(points.shape[1], 1 / RATE))
    return rising[:, _SETTLE * RATE : -_SETTLE * RATE : RATE]


def _noise(quiet: Complex) -> float:
    """The power in a silence, without the stretches that a burst hit."""
    blocks = quiet.shape[1] // _SETTLE
    if blocks < 4:
        return float("nan")
    power = np.abs(quiet[:, : blocks * _SETTLE].astype(complex)) ** 2
    means = power.reshape(len(quiet), blocks, _SETTLE).mean(axis=(0, 2))
    return float(means[means <= 3 * np.quantile(means, 0.25)].mean())


def _mirrored(samples: Complex, oversampling: int, frame: RecordedFrame) -> Complex:
    count = frame.received.shape[1]
    part, first = _around(samples, oversampling, frame.start, count)
    stream = Wideband(part.conj(), oversampling).filtered(frame.offset)
    return stream.at(frame.start - first + frame.spacing * np.arange(count)).astype(complex)

"""A channel from a recording of the pilots that another tool made."""

import numpy as np

from hil._dsp import search
from hil._dsp.estimation import LinkEstimate
from hil._dsp.frames import SILENCE, SoundingFrame
from hil._dsp.pulse import EDGE, Wideband
from hil._dsp.sounding import sound, symbol_powers, window_means
from hil._types import Complex

_LEAST_SILENCE = 256


def sound_recording(
    samples: Complex, oversampling: int, frame: SoundingFrame, carrier: float
) -> LinkEstimate:
    """Like `sound`, for a recording that holds the frame once or more, anywhere.

    Raises `NotHeard`, also where no frame in it is followed by enough silence.
    """
    known, margin = frame.known.shape[1], 2 * EDGE
    length = samples.shape[1] // oversampling
    if length < known + _LEAST_SILENCE:
        raise search.NotHeard
    loudness = window_means(symbol_powers(Wideband(samples, oversampling).filtered()), known)
    first = int(loudness[: length - known - _LEAST_SILENCE + 1].argmax())
    silence = min(SILENCE, length - first - known)
    padded = np.pad(samples, ((0, 0), (margin * oversampling,) * 2))
    part = padded[:, first * oversampling : (first + known + silence + 2 * margin) * oversampling]
    return sound(part, oversampling, frame, carrier, silence)

import numpy as np
import pytest
from msgspec.structs import replace

from hil._errors import BadInput
from hil._records.packing import pack, unpack
from hil._records.spool import interleaved


def test_samples_that_nearly_repeat_shrink_and_come_back_as_they_were():
    rng = np.random.default_rng(0)
    pulses = np.tile(rng.integers(-500, 500, (3, 180, 2)), (1, 50, 1))[:, :8901]
    counts = np.rint(pulses + rng.normal(0, 2, pulses.shape)).astype(np.int16)
    counts[1, 4000:4002] = [[-2048, 2047], [2047, -2048]]
    pieces = [interleaved(part).tobytes() for part in np.split(counts, [8800], axis=1)]
    packed = pack(pieces, 3, 180)
    assert packed.data.nbytes < 0.33 * counts.nbytes
    np.testing.assert_array_equal(unpack(packed, "lock.npz"), counts)
    with pytest.raises(BadInput, match=r"lock\.npz is damaged"):
        unpack(replace(packed, data=packed.data[:-9]), "lock.npz")

"""Elementary functions in single precision, good to about 1e-6.

The C library's take one value at a time. These are series without branches, so that a loop over
them becomes vector instructions.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import float32, int32
from numpy.polynomial import Chebyshev, Polynomial

from hil._kernels import inlined

Series = tuple[float32, ...]


def _fitted(function: Callable[[Any], Any], terms: int) -> Series:
    """A series in x² for x within ±1/2, by Chebyshev interpolation."""
    fit = Chebyshev.interpolate(lambda square: function(square**0.5), terms - 1, [0, 0.25])
    return tuple(fit.convert(kind=Polynomial).coef.astype(float32))


_COS = _fitted(lambda x: np.cos(math.tau * x), 7)
_SIN = _fitted(lambda x: np.sin(math.tau * x) / x, 6)
_EXP = tuple(float32(1 / math.factorial(k)) for k in range(7))
_ARTANH = tuple(float32(1 / (2 * k + 1)) for k in range(4))
_ONE, _LN_2 = float32(1), float32(math.log(2))
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
_ROOT_HALF_BITS = int(float32(0.5**0.5).view(int32))


@inlined
def _sum(series: Series, x: float32) -> float32:
    total = series[-1]
    for k in range(len(series) - 2, -1, -1):
        total = total * x + series[k]
    return total


@inlined
def cos_sin(turns: float32) -> tuple[float32, float32]:
    x = turns - np.rint(turns)
    return _sum(_COS, x * x), x * _sum(_SIN, x * x)


@inlined
def exp(x: float32) -> float32:
    """e to the power `x`, from -87 to 88."""
    octaves = np.rint(x * (_ONE / _LN_2))
    power: float32 = int32((int32(octaves) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(float32)
    return power * _sum(_EXP, x - octaves * _LN_2)


@inlined
def log(x: float32) -> float32:
    """The natural logarithm of a positive number that is neither subnormal nor infinite."""
    bits = float32(x).view(int32)
    octaves = int32(int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
    near_one = int32(bits - (octaves << _MANTISSA_BITS)).view(float32)
    z = (near_one - _ONE) / (near_one + _ONE)
    return float32(octaves) * _LN_2 + (z + z) * _sum(_ARTANH, z * z)

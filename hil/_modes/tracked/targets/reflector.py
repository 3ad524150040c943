"""The response of one moving reflector, for a calibration."""

from collections.abc import Iterable, Iterator

import numpy as np

from hil._loop.calibration import NoReflector
from hil._modes.tracked.targets.echo_model import SLOWEST_M_S, EchoModel
from hil._modes.tracked.targets.fusion import Pulses
from hil._types import Complex, Mask

_CPI_S = 1.0


def moving_response(model: EchoModel, stream: Iterable[Pulses]) -> tuple[Complex, float]:
    """The response D of the one thing that moves, at any speeds, and the error of an entry.

    Its phase differs from one CPI to the next, so D is the CPIs' first principal component.
    Whatever else moves counts as error.
    """
    cpis, noise_var = [], 0.0
    for values, clean in _stretches(stream, round(_CPI_S * model.pulses_s)):
        echoes = model.search(values, clean)
        if echoes is not None:
            cpis += [model.completed(m.response, echoes.error_root).response for m in echoes.movers]
            noise_var += echoes.error_var * len(echoes.movers)
    if not cpis:
        raise NoReflector(
            f"radar: nothing moved faster than {SLOWEST_M_S:g} m/s. Keep the reflector moving "
            "towards the radar or away from it, and raise burst.seconds for more time"
        )
    rows = np.reshape(cpis, (len(cpis), -1))
    _, strengths, directions = np.linalg.svd(rows, full_matrices=False)
    rest_var = float(np.sum(strengths[1:] ** 2)) / rows.shape[1]
    return strengths[0] * directions[0].reshape(cpis[0].shape), max(rest_var, noise_var)


def _stretches(stream: Iterable[Pulses], count: int) -> Iterator[tuple[Complex, Mask]]:
    """Runs of about `count` pulses with no gap in them."""

    def joined() -> tuple[Complex, Mask]:
        return np.concatenate([p.values for p in held]), np.concatenate([p.clean for p in held])

    held: list[Pulses] = []
    for pulses in stream:
        if held and (pulses.gap or sum(len(p.clean) for p in held) >= count):
            yield joined()
            held = []
        held.append(pulses)
    if held:
        yield joined()

"""Each figure of `hil reproduce`, as the sweep behind it."""

import cmath
import difflib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hil._errors import BadInput
from hil._scenario.schema import PAPER_REFLECTION
from hil._studies.axes import Axis
from hil._studies.grid import Grid, build_grid

QUICK_TRIALS = 2
SPACE_TIME = "space-time"
_PAPER_TRIALS, _TESTBED_TRIALS = 32, 12
_RHO_0 = 2000.0
"""1000 L / tx, for paper-b."""
_ANGLES_DEG = (30, -20, 10, -45, 55, -5, 20, -32)
_REFLECTIONS = {1: PAPER_REFLECTION, 2: cmath.rect(0.1, math.pi / 4)}
_SIZES = {"a": "radar 4 x 8, link 8 x 4", "b": "radar 16 x 32, link 4 x 4"}
_COHERENCE_S = 100.0

# The paper plots the EIP that a design predicts, so the shortest measurement will do.
_ON_THE_MODEL = {
    "radio.backend": "model",
    "burst.blocks": 4,
    "burst.repeats": 1,
    "fusion.blocks": 1,
}
_ON_WAVEFORMS = {"radio.backend": "sim", "fusion.blocks": 1}


@dataclass(frozen=True)
class Figure:
    """A figure of `hil reproduce`, as the sweep of one key.

    `x` is what the axis shows for each of `values`, and `quick` is the part of `x` for --quick.
    `number` is the figure's in the paper, or None if the paper has no such figure.
    """

    name: str
    number: int | None
    title: str
    preset: str
    settings: Mapping[str, object]
    key: str
    label: str
    x: Sequence[float]
    values: Sequence[object]
    quick: Sequence[float]
    log: bool = False

    @property
    def trials(self) -> int:
        return _PAPER_TRIALS if self.number else _TESTBED_TRIALS

    def places(self, quick: bool) -> Sequence[float]:
        return self.quick if quick else self.x

    @property
    def has_space_time(self) -> bool:
        """Whether it is drawn. In Scheme I it only adds tolerance to timing, which is exact."""
        return self.settings.get("scheme") == 2

    def grid(self, quick: bool, seed: int, methods: Sequence[str] | None = None) -> Grid:
        values = tuple(self.values[self.x.index(place)] for place in self.places(quick))
        if methods is None and not self.number:
            methods = ("selfish", "noncooperative", "cooperative")
        axes = [Axis(self.key, values)]
        return build_grid(self.preset, {**self.settings, "seed": seed}, axes, methods)


def _targets(scheme: int, count: int) -> list[dict[str, object]]:
    """Together they return the power of one."""
    beta = _REFLECTIONS[scheme] / math.sqrt(count)
    return [{"angle_deg": a, "reflection": [beta.real, beta.imag]} for a in _ANGLES_DEG[:count]]


def _of_the_paper(scheme: int, first_number: int) -> Iterator[Figure]:
    rates = [k / 10 for k in range(2, 11)]
    capacities, counts = [6, 8, 10, 12, 14], [1, 2, 3, 4, 6, 8]
    powers, variances = [0.1, 0.3, 1, 3, 10], [0.01, 0.03, 0.1, 0.3, 1]
    sweeps: list[tuple[str, str, str, str, Sequence[float], Sequence[object], Sequence[float]]] = [
        ("sampling", "ab", "radar.sampling", "Sampling rate p (share of samples kept)",
         rates, rates, [0.2, 0.4, 0.6, 1.0]),
        ("capacity", "ab", "comm.capacity", "Capacity C (bit/symbol)",
         capacities, capacities, [6, 14]),
        ("targets", "b", "targets", "Number of targets",
         counts, [_targets(scheme, count) for count in counts], [1, 8]),
        ("power", "b", "radar.power", "Radar power (multiples of 1000 L / tx)",
         powers, [share * _RHO_0 for share in powers], [0.1, 10]),
        ("g1", "b", "channels.g1_var", "Variance of G1 (H has 1)",
         variances, variances, [0.01, 1]),
    ]  # fmt: skip
    # radar.snr_db is that of a target of the usual reflection. The paper's is 25 dB for its own.
    snr_db = 25 + 20 * math.log10(abs(PAPER_REFLECTION / _REFLECTIONS[scheme]))
    settings = _ON_THE_MODEL | {
        "scheme": scheme,
        "radar.sampling": 0.5,
        "radar.snr_db": snr_db,
        "targets": _targets(scheme, 1),
    }
    number = first_number
    for subject, sizes, key, label, x, values, quick in sweeps:
        for size in sizes:
            yield Figure(
                name=f"{subject}-{scheme}{size}",
                number=number,
                title=f"Scheme {'I' * scheme}, {_SIZES[size]}",
                preset=f"paper-{size}",
                settings=settings,
                key=key,
                label=label,
                x=x,
                values=values,
                quick=quick,
                log=subject in ("power", "g1"),
            )
            number += 1


def _of_the_testbed() -> Iterator[Figure]:
    drifting = {"channels.coherence_time_s": _COHERENCE_S}
    sweeps: list[tuple[str, str, str, Sequence[float], Mapping[str, object]]] = [
        ("pilots", "pilots.length", "Pilot length (symbols)", [16, 64, 256, 1024, 4096], {}),
        ("timing", "comm.delay_symbols", "Timing error (symbols)",
         [1 / 128, 1 / 32, 1 / 8, 1 / 2], {}),
        ("age", "burst.age_s", f"Channel age (s), at a coherence time of {_COHERENCE_S:g} s",
         [0.1, 1, 3, 10, 30, 100], drifting),
    ]  # fmt: skip
    for name, key, label, x, settings in sweeps:
        yield Figure(
            name=name,
            number=None,
            title=f"Simulated radios, Scheme I, {_SIZES['a']}",
            preset="paper-a",
            settings={**_ON_WAVEFORMS, **settings},
            key=key,
            label=label,
            x=x,
            values=x,
            quick=[x[0], x[-2]],
            log=True,
        )


FIGURES = {
    figure.name: figure
    for figure in (*_of_the_paper(1, 2), *_of_the_paper(2, 9), *_of_the_testbed())
}


def chosen_figures(names: Sequence[str] | None) -> list[Figure]:
    """The figures by name, or by the part of it before the hyphen. None asks for all."""
    wanted = [name.strip().lower() for name in names or FIGURES]
    known = [*FIGURES, *(name.partition("-")[0] for name in FIGURES)]
    for name in wanted:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            raise BadInput(
                f"there is no figure {name!r}"
                + (f"; did you mean {near[0]}?" if near else ".")
                + f" The figures are {', '.join(FIGURES)}"
            )
    return [f for name, f in FIGURES.items() if {name, name.partition("-")[0]} & set(wanted)]

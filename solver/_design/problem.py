"""What a design starts from, what it returns, and how it fails."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

from numpy.typing import NDArray

from solver import _checks
from solver._design.arrays import Complex, Mask
from solver._design.segments import Segments

Limit = Literal["eip_target", "power_budget", "symbol_power", "capacity", "eip_limit"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A MIMO link that shares its band with a sub-sampling MIMO radar.

    In symbol l the link sends x(l) ~ CN(0, R_xl). The radar hears G2 x(l). The comm receiver
    hears H x(l) and, once it has cancelled the radar, noise of covariance

        R_wl = rho^2 sigma_alpha^2 G1 s(l) s(l)^H G1^H + sigma_C^2 I.

    A design must reach mean_l log2 |I + R_wl^-1 H R_xl H^H| >= C with sum_l tr R_xl <= P_t.

    The arrays are copied and made read-only. `dataclasses.replace` gives a checked variant.

    Attributes:
        H: The comm channel, shape (comm rx, comm tx).
        G1: The channel from the radar to the comm receiver, shape (comm rx, radar tx).
        G2: The channel from the comm transmitter to the radar, shape (radar rx, comm tx).
        S: The radar's waveforms, shape (radar tx, L).
        mask: Omega, 1 where the radar keeps a sample. Shape (radar rx, L) in Scheme I and
            (radar rx, radar tx) in Scheme II. Rows and columns may be empty.
        scheme: 1 if the radar keeps samples, 2 if it keeps outputs of matched filters.
        capacity: C, in bits per comm symbol.
        power_budget: P_t, summed over the block.
        radar_power: rho^2.
        jitter_var: sigma_alpha^2, the variance of the phase jitter in rad^2.
        noise_var: sigma_C^2, the noise power at each comm receive antenna.
        g2_error_var: The variance of the error in each entry of G2. Designs minimise, and
            report, the interference expected over that error.
        rate_ratio: f_C / f_R, the comm symbol rate over the radar's. The block holds
            ceil(L rate_ratio) comm symbols.
        symbol_power: A limit on tr R_xl in every symbol, or None for no limit.
        timing_window: How early or late the block may reach the radar, in comm symbols. Designs
            minimise, and report, the mean interference over that window, for a raised-cosine
            pulse of roll-off 0.35 and blocks that follow each other after 4 empty symbols.
        eip_target: An EIP that is low enough. A method that minimises interference then spends
            the least power that reaches it. With None, or out of reach, it minimises as far as
            it can.
        eip_limit: An EIP that comes before C. Where C would break it, or is out of reach, every
            method but "selfish" carries the most capacity that keeps it, and none is infeasible.
        null_window: The `timing_window` of "space-time" and "time-division", where that is 0.
        spill_var: The part of `g2_error_var` that stands for timing errors. Those two methods
            leave it out, since their window covers it.
        incoherent_share: Of the link's power, what phase noise makes independent from symbol to
            symbol. "space-time" counts it, and spends no power on a deeper null.
        real_filters: Whether "space-time" weighs unequal rates by the radios' filters, and not by
            the paper's formula. `hil.Lab.problem` sets these last four for its radios.

    Raises:
        ValueError: An argument has the wrong shape, type or range, or is not finite.

    Examples:
        >>> import numpy as np, solver
        >>> rng = np.random.default_rng(0)
        >>> problem = solver.Problem(
        ...     H=rng.normal(size=(2, 3)), G1=rng.normal(size=(2, 4)), G2=rng.normal(size=(6, 3)),
        ...     S=solver.random_waveforms(4, 16, rng), mask=solver.random_mask(6, 16, 0.5, rng),
        ...     scheme=1, capacity=4.0, power_budget=16.0,
        ...     radar_power=4000.0, jitter_var=1e-3, noise_var=0.01,
        ... )
        >>> import dataclasses
        >>> dataclasses.replace(problem, scheme=2)
        Traceback (most recent call last):
        ValueError: mask must have shape (radar rx = 6, radar tx = 4), got (6, 16)
    """

    H: NDArray[Any]
    G1: NDArray[Any]
    G2: NDArray[Any]
    S: NDArray[Any]
    mask: NDArray[Any]
    scheme: int
    capacity: float
    power_budget: float
    radar_power: float
    jitter_var: float
    noise_var: float
    g2_error_var: float = 0.0
    rate_ratio: float | Fraction = 1
    symbol_power: float | None = None
    timing_window: float = 0.0
    eip_target: float | None = None
    eip_limit: float | None = None
    null_window: float = 0.0
    spill_var: float = 0.0
    incoherent_share: float = 0.0
    real_filters: bool = False

    def __post_init__(self) -> None:
        scheme = _checks.scheme(self.scheme)
        H = _checks.complex_array("H", self.H, ("comm rx", "comm tx"))
        G1 = _checks.complex_array("G1", self.G1, (("comm rx", H.shape[0]), "radar tx"))
        G2 = _checks.complex_array("G2", self.G2, ("radar rx", ("comm tx", H.shape[1])))
        radar_tx = ("radar tx", G1.shape[1])
        S = _checks.complex_array("S", self.S, (radar_tx, "L"))
        columns = ("L", S.shape[1]) if scheme == 1 else radar_tx
        mask = _checks.binary_array("mask", self.mask, (("radar rx", G2.shape[0]), columns))

        clean = {"scheme": scheme, "H": H, "G1": G1, "G2": G2, "S": S, "mask": mask}
        for name in ("power_budget", "radar_power", "g2_error_var", "spill_var"):
            clean[name] = _checks.number(name, getattr(self, name))
        for name in ("capacity", "jitter_var", "timing_window", "null_window", "incoherent_share"):
            clean[name] = _checks.number(name, getattr(self, name), unitless=True)
        clean["noise_var"] = _checks.number("noise_var", self.noise_var, positive=True)
        ratio = _checks.number("rate_ratio", self.rate_ratio, positive=True)
        if not isinstance(self.rate_ratio, int | Fraction):
            clean["rate_ratio"] = ratio
        if self.symbol_power is not None:
            clean["symbol_power"] = _checks.number("symbol_power", self.symbol_power, positive=True)
        for name in ("eip_target", "eip_limit"):
            if getattr(self, name) is not None:
                clean[name] = _checks.number(name, getattr(self, name))
        if self.incoherent_share > 1:
            raise ValueError(f"incoherent_share must be at most 1, got {self.incoherent_share}")
        if self.real_filters not in (False, True):
            raise ValueError(f"real_filters must be true or false, got {self.real_filters!r}")
        vars(self).update(clean)


def for_nulls_in_time(problem: Problem) -> Problem:
    """The problem with `null_window` in the place of `spill_var`."""
    if not (problem.null_window or problem.spill_var):
        return problem
    return replace(
        problem,
        timing_window=problem.timing_window or problem.null_window,
        g2_error_var=max(problem.g2_error_var - problem.spill_var, 0.0),
        spill_var=0.0,
    )


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a solver.Problem, got {type(problem).__name__}")


class _Precoder:
    """A field that may be given as segments, and is then built when it is first read.

    The array grows with the square of the block's length, and the segments only linearly.
    """

    def __get__(self, design: "Design | None", owner: object = None) -> Complex | None:
        if design is None:
            return None
        held = held_precoder(design)
        return held.precoder if isinstance(held, Segments) else held

    def __set__(self, design: "Design", value: Complex | Segments | None) -> None:
        vars(design)["precoder"] = None if isinstance(value, _Precoder) else value


def held_precoder(design: "Design") -> Complex | Segments | None:
    """A design's precoder as it was given."""
    return vars(design).get("precoder")


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """Transmit covariances and a sampling mask, with what they achieve.

    `solve` and `evaluate` return it.

    Attributes:
        covariances: R_xl, shape (comm symbols, comm tx, comm tx).
        precoder: F, shape (comm symbols, comm tx, streams), if the design correlates its symbols:
            x(l) = F[l] @ z, with one z ~ CN(0, I) for the block. `covariances` then holds the
            diagonal blocks of the block's covariance. Otherwise None.
        mask: Omega, boolean. Only the joint methods and "time-division" change the problem's.
        eip: The effective interference power over the block, for the problem's scheme and this
            mask, expected over the error in G2, whichever objective the method minimised.
        capacity: The average capacity reached, in bits per comm symbol.
        power: sum_l tr R_xl.
        duality_gap: The distance from the objective to the dual function at the multipliers
            found, so a bound on how far the objective is from its optimum. It has the units of
            the method's own objective, which is the power once `eip_target` is met, and the
            capacity where `eip_limit` gives up on C. It certifies the covariances for the final
            mask, not the choice of mask. None from `evaluate`.
        method: The name of the method.
        limited_by: Why the EIP is no lower: "eip_target" if that is met, else "power_budget" or
            "symbol_power" if that binds, else "capacity": it is the least that C allows. It is
            "eip_limit" where the design stops at that. None for "selfish" and from
            `evaluate`.
    """

    covariances: Complex
    mask: Mask
    eip: float
    capacity: float
    power: float
    duality_gap: float | None
    method: str
    precoder: _Precoder = field(default=_Precoder(), repr=False)
    limited_by: Limit | None = None


class Infeasible(Exception):
    """No design reaches the capacity within the power limits.

    Attributes:
        capacity: C, as asked for.
        power_budget: P_t, as given.
        max_capacity: The highest capacity that the limits allow, in bits per symbol.
        required_power: The smallest budget that reaches C. It is infinite if none does: H is
            zero, the mask leaves "time-division" no symbol, or `symbol_power` is too low.
        symbol_power: The limit on each symbol, or None.

    Examples:
        >>> import solver
        >>> problem = solver.Problem(
        ...     H=[[1]], G1=[[0]], G2=[[1]], S=[[1]], mask=[[1]], scheme=1, capacity=4,
        ...     power_budget=3, radar_power=0, jitter_var=0, noise_var=1,
        ... )
        >>> try:
        ...     solver.solve(problem, "selfish")
        ... except solver.Infeasible as error:
        ...     print(round(error.max_capacity, 6), round(error.required_power, 6))
        2.0 15.0
    """

    def __init__(
        self,
        capacity: float,
        power_budget: float,
        max_capacity: float,
        required_power: float,
        symbol_power: float | None = None,
    ) -> None:
        super().__init__(capacity, power_budget, max_capacity, required_power, symbol_power)
        self.capacity = capacity
        self.power_budget = power_budget
        self.max_capacity = max_capacity
        self.required_power = required_power
        self.symbol_power = symbol_power
        self._method: str | None = None
        self._turn: tuple[int, int] | None = None
        """For "time-division": the link's symbols, and those of the block."""
        self._text = ""
        """The message, if another process has worded it."""

    def __str__(self) -> str:
        return self._text or self._worded()

    def _worded(self) -> str:
        # Enough digits to tell a near miss from what was asked for.
        digits = next(
            (n for n in range(4, 17) if f"{self.capacity:.{n}g}" != f"{self.max_capacity:.{n}g}"),
            17,
        )
        capacity = f"{self.capacity:.{digits}g}"
        limits = f"a power budget of {self.power_budget:.{digits}g}"
        if self.symbol_power is not None:
            limits += f" with at most {self.symbol_power:.{digits}g} in each symbol"
        if math.isfinite(self.required_power):
            remedy = f"{capacity} bits would need a power of {self.required_power:.{digits}g}"
        elif self.symbol_power is not None and self.max_capacity > 0:
            remedy = f"no budget reaches {capacity} bits unless symbol_power is raised"
        else:
            remedy = f"no finite power reaches {capacity} bits"
        cause = f"{limits} allows {self.max_capacity:.{digits}g} bits per symbol, and {remedy}"
        sending, symbols = self._turn or (1, 1)
        powered = self.power_budget and self.symbol_power != 0
        if not sending:
            cause = (
                "the mask keeps so many samples that the radar takes every symbol, and none is "
                "left for the link. Sample less, or use another method"
            )
        elif powered and not self.max_capacity and math.isinf(self.required_power):
            cause = "H is zero, so the link is blocked, and no finite power gets through"
        elif sending < symbols:
            cause = f"the mask leaves the link {sending} of {symbols} symbols, in which {cause}"
        name = self._method or ("time-division" if self._turn else None)
        method = f" of {name}" if name else ""
        return (
            f"a capacity of {capacity} bits per symbol is out of reach{method}: {cause}"
            f"{self._hint()}"
        )

    def _hint(self) -> str:
        """Advice for a link far under its noise, which is likely blocked or has mixed units."""
        heard = self.max_capacity > 0 or (self.power_budget and math.isfinite(self.required_power))
        if not heard or self.max_capacity > min(self.capacity / 30, 0.1):
            return ""
        snr = math.expm1(self.max_capacity * math.log(2))
        level = f"about {-10 * math.log10(snr):.0f} dB" if snr else "far"
        return (
            f". The signal arrives {level} below the noise, so the link may be blocked. If the "
            "channels are on a physical scale, give noise_var and the powers in the same units, "
            "or normalise the channels to entries near 1"
        )

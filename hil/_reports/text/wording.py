"""A result in words and rounded numbers, the same on the terminal and in report.html."""

import math
from collections.abc import Sequence

from msgspec.structs import asdict

from hil._reports.text import inr
from hil._reports.text.eips import Eip
from hil._results import MethodResult, Moment, Result, missed_targets

ABSENT, MISSED = "-", "missed"
SENSITIVITY = "Sensitivity loss is how much stronger an echo must be than with the link off."
KEYS = {
    "inr_worst_db": "Worst is the highest I/N of any 0.25 s, whose floor is higher than the "
    "burst's. Over is the share of those windows above the limit.",
    "sensitivity_loss_db": SENSITIVITY,
    "false_targets": "Found is the share of the true targets, or of a mover's time. False counts "
    "the other targets that were reported. RMSE is the error in the angles of those found.",
}
"""What a table says under it, if it has these figures."""
_EXACT_DB = -299.0

_ORIGINS = {
    "model": "No radio was used: this is the paper's matrix model, with no waveforms.",
    "sim": "The radios were simulated: nothing was sent over the air.",
    "iio-sim": "The radios were emulated, behind the real driver: nothing was sent over the air.",
    "iio": "Measured on the radios at the scenario's URIs.",
}


def origin(backend: str, emulated: bool = False) -> str:
    """Where the figures come from. `emulated` is what the radios of `iio` have reported."""
    backend = "iio-sim" if emulated else backend
    return _ORIGINS.get(backend, f"The backend was {backend}.")


def scheme_name(scheme: int) -> str:
    return "Scheme I" if scheme == 1 else "Scheme II"


def streamed(row: MethodResult) -> bool:
    """Whether the burst was a tracked one. No other has speeds, even an empty list of them."""
    return row.speeds_m_s is not None


def number(value: float | None) -> str:
    """Three significant digits, in at most seven characters from 1e-9 to 1e9."""
    if value is None or not math.isfinite(value):
        return ABSENT
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.2e}".split("e")
    if -3 < int(exponent) < 5:
        return f"{value:.{max(0, 2 - int(exponent))}f}"
    return f"{mantissa}e{int(exponent)}"


def fixed(value: float | None, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if value is not None and math.isfinite(value) else ABSENT


def error(value: float | None) -> str:
    """A relative error."""
    return f"{value:.3f}" if value is not None and 0.001 <= value < 10 else number(value)


def recovery(row: MethodResult, value: float | None) -> str:
    """A recovery error, which says nothing of a target that was not found."""
    return MISSED if value is not None and missed_targets(asdict(row)) else error(value)


def percent(share: float | None) -> str:
    """Two digits, or as many more as keep a part from reading as the whole."""
    if share is None or not math.isfinite(share):
        return ABSENT
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}%"
    if 0.01 <= share < 0.0995:
        return f"{100 * share:.1f}%"
    return "<0.01%" if 0 < share < 1e-4 else f"{float(f'{100 * share:.2g}'):g}%"


def share_selected(row: MethodResult) -> str:
    """A run with no EIP over all pulses recorded this share only for a vernier."""
    known = row.eip_all_pulses is not None or row.share_of_blocks_used < 1
    return percent(row.share_of_blocks_used if known else None)


def eip(found: Eip, at_most: str = "≤") -> str:
    return at_most * found.at_floor + number(found.value)


def against(found: Eip, baseline: Eip | None, at_most: str = "≤") -> str:
    """One EIP over another, in dB."""
    ratio_db = found.against_db(baseline)
    return ABSENT if ratio_db is None else at_most * found.at_floor + fixed(ratio_db, 1)


def marked_inr(inr_db: float | None, limit_db: float, bound: str = "") -> str:
    """An I/N for a table, where ! marks what is over the limit."""
    return "!" * inr.over_limit(inr_db, limit_db) + bound + fixed(inr_db, 1)


def real_time(moment: Moment) -> list[str]:
    parts = []
    if moment.headroom is not None:
        parts.append(f"headroom {headroom(moment.headroom)}")
    if moment.feedback_delay_s is not None:
        parts.append(f"feedback {moment.feedback_delay_s:.2f} s")
    return parts


def headroom(share: float | None) -> str:
    """The headroom as text. It is negative where a node cannot keep up."""
    return ABSENT if share is None else f"{share:z.0%}"


def speeds(speeds_m_s: Sequence[float] | None) -> str:
    return ABSENT if speeds_m_s is None else angles(speeds_m_s, 2)


def found_angles(row: MethodResult, decimals: int = 1) -> str:
    """A radar without an array finds targets, but no angles."""
    return ABSENT if row.speeds_m_s and not row.angles_deg else angles(row.angles_deg, decimals)


def angles(angles_deg: Sequence[float], decimals: int = 1) -> str:
    return ", ".join(fixed(angle, decimals) for angle in angles_deg) or "none"


def kbit_s(bits_s: float | None) -> str:
    return number(None if bits_s is None else bits_s / 1e3)


def link(rate: float, goodput_bits_s: float | None) -> str:
    """Goodput, or the rate where no file is sent."""
    if goodput_bits_s is None:
        return f"{fixed(rate, 2)} bit/symbol"
    return f"{kbit_s(goodput_bits_s)} kbit/s"


def delivered(share: float) -> str:
    return "the file has arrived" if share >= 1 else f"{math.floor(100 * share)}% of the file"


def channel_error(nmse_db: float) -> str:
    return "exact" if nmse_db <= _EXACT_DB else f"{fixed(nmse_db, 1)} dB"


def facts(result: Result) -> list[str]:
    """What is known of the air time, channels and clocks, a sentence each."""
    lines = []
    if spent := {name: s for name, s in result.air_time_s.items() if s > 0}:
        named = ", ".join(f"{name} {seconds:.2f}" for name, seconds in spent.items())
        lines.append(f"Air time, {sum(spent.values()):.2f} s: {named}.")
    if errors := result.channel_nmse_db:
        named = ", ".join(f"{name} {channel_error(value)}" for name, value in errors.items())
        lines.append(f"Channel errors (NMSE): {named}.")
    if not result.offsets_ppm:
        return lines
    rows = result.methods.values()
    timings = [row.timing_error_symbols for row in rows if row.timing_error_symbols is not None]
    if timings:
        lines.append(f"Timing error: {_span([f'{t:.3f}' for t in timings])} symbols.")
    offsets = ", ".join(f"{role} {ppm:+.2f} ppm" for role, ppm in result.offsets_ppm.items())
    lines.append(f"Oscillator offsets from the radar: {offsets}.")
    if rows:
        counts = _span([str(row.blocks_used) for row in rows])
        if any(map(streamed, rows)):
            lines.append(f"Pulses measured: {counts} for each method, all but those set aside.")
        else:
            shares = _span([f"{round(100 * row.share_of_blocks_used, 2):g}" for row in rows])
            lines.append(f"Blocks selected: {counts} for each method, {shares}% of those captured.")
    return lines


def _span(numbers: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([min(numbers, key=float), max(numbers, key=float)]))

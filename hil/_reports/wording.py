"""A result in words and rounded numbers, the same on the terminal and in report.html."""

import math
from collections.abc import Sequence

from hil._results import MethodResult, Result

ABSENT = "-"
_ROUNDING_ERROR = 1e-9
"""Of the measurement's floor. An EIP predicted below this is zero but for rounding."""
_EXACT_DB = -299.0

_ORIGINS = {
    "model": "No radio was used: this is the paper's matrix model, with no waveforms.",
    "sim": "The radios were simulated: nothing was sent over the air.",
    "iio-sim": "The radios were emulated, behind the real driver: nothing was sent over the air.",
    "iio": "Measured on the radios at the scenario's URIs.",
}


def origin(backend: str) -> str:
    """Where the figures come from."""
    return _ORIGINS.get(backend, f"The backend was {backend}.")


def scheme_name(scheme: int) -> str:
    return "Scheme I" if scheme == 1 else "Scheme II"


def at_floor(row: MethodResult) -> bool:
    """Whether the measured EIP is only an upper bound."""
    return 0 < row.eip_measured <= row.eip_floor


def predicted_eip(row: MethodResult) -> float:
    return 0.0 if row.eip_predicted <= _ROUNDING_ERROR * row.eip_floor else row.eip_predicted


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


def measured_eip(row: MethodResult, at_most: str = "≤") -> str:
    return (at_most if at_floor(row) else "") + number(row.eip_measured)


def has_baseline(result: Result) -> bool:
    """Whether selfish ran, and its EIP is more than a bound."""
    selfish = result.methods.get("selfish")
    return selfish is not None and selfish.eip_measured > selfish.eip_floor


def against_selfish(result: Result, method: str, at_most: str = "≤") -> str:
    """Measured EIP over selfish's, in dB."""
    row = result.methods[method]
    if not has_baseline(result) or row.eip_measured <= 0:
        return ABSENT
    ratio_db = 10 * math.log10(row.eip_measured / result.methods["selfish"].eip_measured)
    return (at_most if at_floor(row) else "") + fixed(ratio_db, 1)


def angles(angles_deg: Sequence[float], decimals: int = 1) -> str:
    return ", ".join(fixed(angle, decimals) for angle in angles_deg) or "none"


def channel_error(nmse_db: float) -> str:
    return "exact" if nmse_db <= _EXACT_DB else f"{fixed(nmse_db, 1)} dB"


def facts(result: Result) -> list[str]:
    """What is known of the channels and clocks, a sentence each."""
    lines = []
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
        shares = _span([f"{round(100 * row.share_of_blocks_used, 2):g}" for row in rows])
        lines.append(f"Blocks used: {counts} for each method, {shares}% of those captured.")
    return lines


def _span(numbers: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([min(numbers, key=float), max(numbers, key=float)]))

"""A method's main figures in one line, for the key of a figure."""

from collections.abc import Sequence
from statistics import median

from hil._dsp.estimation import decibels
from hil._reports.drawing.sheet import signed
from hil._reports.text import eips, inr, wording
from hil._results import Moment, Result


def of_result(result: Result, method: str) -> str:
    row = result.methods[method]
    eip = eips.leading(row)
    level = f"EIP {'≤ ' * eip.at_floor}{signed(decibels(eip.value))} dB"
    ratio_db = eip.against_db(eips.of_selfish(result))
    if ratio_db is not None and method != "selfish":
        side = "below" if ratio_db < 0 else "above"
        bound = ("at least " if ratio_db < 0 else "at most ") * eip.at_floor
        level = f"EIP {bound}{abs(ratio_db):.1f} dB {side} selfish"
    parts = [level if row.eip_all_pulses is not None else f"{level}, selected pulses only"]
    if row.share_of_pulses_set_aside:
        parts[0] += f" ({wording.percent(row.share_of_pulses_set_aside)} set aside)"
    parts[:0] = _inr(row.inr_db, inr.at_floor(row))
    parts.append(f"power {wording.number(row.power)}")
    parts.append(wording.link(row.rate_measured, row.goodput_bits_s))
    return ", ".join(parts)


def of_burst(result: Result, method: str, moments: Sequence[Moment]) -> str:
    """The radar's figures, then the link's. An echo's SNR comes with how often it was found."""
    row = result.methods[method]
    aside = f" ({wording.percent(row.share_of_pulses_set_aside)} set aside)"
    parts = [text + aside for text in _inr(row.inr_db, inr.at_floor(row))]
    if row.inr_worst_db is not None:
        parts.append(f"at worst {signed(row.inr_worst_db)} dB")
    if row.sensitivity_loss_db is not None:
        parts.append(f"sensitivity loss {signed(row.sensitivity_loss_db)} dB")
    snrs_db = [max(s.snr_db for s in moment.detections) for moment in moments if moment.detections]
    found = "no target found"
    if snrs_db and row.share_detected != 0:
        share = "" if row.share_detected is None else f" ({wording.percent(row.share_detected)})"
        found = f"SNR {median(snrs_db):.0f} dB where found{share}"
    return ", ".join([*parts, found, wording.link(row.rate_measured, row.goodput_bits_s)])


def of_moment(moment: Moment) -> str:
    if not moment.locked:
        return "locking again"
    parts = [
        f"EIP {signed(decibels(moment.eip))} dB "
        f"({wording.percent(moment.share_set_aside)} set aside)",
        wording.link(moment.rate, moment.goodput_bits_s),
    ]
    if moment.delivered is not None:
        parts = parts[:1] if moment.delivered >= 1 else parts
        parts.append(wording.delivered(moment.delivered))
    return ", ".join(_inr(moment.inr_db) + parts + wording.real_time(moment))


def _inr(inr_db: float | None, at_floor: bool = False) -> list[str]:
    return [] if inr_db is None else [f"I/N {'≤ ' * at_floor}{signed(inr_db)} dB"]

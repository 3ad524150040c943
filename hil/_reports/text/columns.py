"""A result's figures as columns of text, the same on the terminal and in report.html."""

from collections.abc import Callable

from hil._reports.text import eips, inr, wording
from hil._reports.text.layout import Group
from hil._results import MethodResult, Result

_Cell = Callable[[MethodResult], str]


def columns(result: Result, limit_db: float, at_most: str = "≤", full: bool = False) -> list[Group]:
    """What sharing did to the radar and the link, then the details, and last the targets.

    A column that no method has a figure for is left out. `full` is for a wide page.
    """

    def group(title: str, cells: dict[str, _Cell]) -> Group:
        rows = result.methods.values()
        return Group.filled(title, {name: list(map(cell, rows)) for name, cell in cells.items()})

    def eip(selected: bool) -> dict[str, _Cell]:
        pick, selfish = (
            eips.measured if selected else eips.leading,
            eips.of_selfish(result, selected),
        )
        return {
            "measured": lambda row: wording.eip(pick(row), at_most),
            "dB": lambda row: wording.against(pick(row), selfish, at_most),
            "floor": lambda row: wording.number(pick(row).floor),
        }

    predicted: dict[str, _Cell] = {"predicted": lambda row: wording.number(eips.predicted(row))}
    aside: dict[str, _Cell] = {
        "set aside": lambda row: wording.percent(row.share_of_pulses_set_aside)
    }
    share: dict[str, _Cell] = {"share": wording.share_selected}
    on_selection = group("EIP, selected pulses", eip(True) | share | predicted)
    if not eips.covers_all(result):
        interference = [Group("EIP, selected pulses only", on_selection.columns)]
    elif eips.has_selection(result):
        interference = [group("EIP, all pulses", eip(False) | aside), on_selection]
    else:
        interference = [group("EIP, all pulses", eip(False) | aside | predicted)]

    noise: dict[str, _Cell] = {
        "dB": lambda row: wording.marked_inr(row.inr_db, limit_db, at_most * inr.at_floor(row)),
        "worst": lambda row: wording.marked_inr(row.inr_worst_db, limit_db),
        "over": lambda row: wording.percent(row.share_over_limit),
    }
    if full:
        noise["floor"] = lambda row: wording.fixed(row.inr_floor_db, 1)
    link: dict[str, _Cell] = {
        "power": lambda row: wording.number(row.power),
        "bit/sym": lambda row: wording.fixed(row.rate_measured, 2),
    }
    if full:
        link["predicted bit/sym"] = lambda row: wording.fixed(row.rate_predicted, 2)
    lock: dict[str, _Cell] = {
        "seconds": lambda row: wording.fixed(row.lock_s if wording.streamed(row) else None, 2),
        "relocks": lambda row: str(row.relocks) if wording.streamed(row) else wording.ABSENT,
        "I/N dB": lambda row: wording.marked_inr(row.inr_lock_db, limit_db),
    }
    decimals, tracked = 2 if full else 1, any(row.tracks for row in result.methods.values())
    targets: dict[str, _Cell] = {
        "tracks": lambda row: str(len(row.tracks or ())) if tracked else wording.ABSENT,
        "m/s": lambda row: wording.speeds(row.speeds_m_s),
        "degrees": lambda row: wording.found_angles(row, decimals),
    }
    return [
        group("I/N", noise),
        group("sensitivity", _SENSITIVITY),
        group("link", link),
        group("detection", _DETECTION),
        *interference,
        group("file", _FILE),
        group("lock", lock),
        group("real time", _REAL_TIME),
        group("recovery", _RECOVERY),
        group("targets", targets),
    ]


def key(result: Result, limit_db: float, at_most: str = "≤") -> list[str]:
    """What the columns' names leave unsaid, a sentence each."""
    rows, lines = result.methods.values(), []
    if any(row.inr_db is not None for row in rows):
        lines.append(inr.key([limit_db]))
    for figure, text in wording.KEYS.items():
        if any(getattr(row, figure) is not None for row in rows):
            lines.append(text)
    if any(eips.leading(row).against_db(eips.of_selfish(result)) is not None for row in rows):
        lines.append("Under EIP, dB is the measured EIP against selfish's.")
    if any(eips.leading(row).at_floor or eips.measured(row).at_floor for row in rows):
        lines.append(
            f"{at_most} marks a figure at or below the floor, the least that could be measured."
        )
    if not eips.covers_all(result):
        lines.append(
            "This run has EIP for selected pulses only. Over all pulses it may be far higher."
        )
    elif any(row.share_of_pulses_set_aside for row in rows):
        lines.append("Set aside are pulses that outside interference hit or the radar lost.")
    if eips.has_selection(result):
        lines.append(
            "Selected are the few pulses that the vernier aligns; the radar meets them all."
            if result.offsets_ppm
            else "Selected are the pulses in whole repeats, which are averaged for a lower floor."
        )
    return lines


_SENSITIVITY: dict[str, _Cell] = {"loss dB": lambda row: wording.fixed(row.sensitivity_loss_db, 1)}
_DETECTION: dict[str, _Cell] = {
    "found": lambda row: wording.percent(row.share_detected),
    "false": lambda row: wording.fixed(row.false_targets, 0),
    "RMSE deg": lambda row: wording.fixed(row.angle_rmse_deg, 2),
}
_FILE: dict[str, _Cell] = {
    "kbit/s": lambda row: wording.kbit_s(row.goodput_bits_s),
    "word errors": lambda row: wording.percent(row.share_of_words_in_error),
}
_REAL_TIME: dict[str, _Cell] = {
    "headroom": lambda row: wording.headroom(row.headroom),
    "feedback s": lambda row: wording.fixed(row.feedback_delay_s, 2),
}
_RECOVERY: dict[str, _Cell] = {
    "error": lambda row: wording.recovery(row, row.recovery_error),
    "nuclear": lambda row: wording.recovery(row, row.recovery_error_nuclear),
    "least squares": lambda row: wording.recovery(row, row.recovery_error_least_squares),
}

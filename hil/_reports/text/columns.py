"""A result's figures as columns of text, the same on the terminal and in report.html."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hil._reports.text import eips, inr, wording
from hil._results import MethodResult, Result

_Cell = Callable[[MethodResult], str]


@dataclass(frozen=True)
class Group:
    """Columns under one title. Each has a name, and a cell for each method."""

    title: str
    columns: dict[str, Sequence[str]]


@dataclass(frozen=True)
class Columns:
    """`main` says how well the radar was protected, and what that cost the link."""

    main: list[Group]
    further: list[Group]
    targets: Group


def columns(result: Result, at_most: str = "≤", full: bool = False) -> Columns:
    """A column that no method has a figure for is left out. `full` is for a wide page."""

    def group(title: str, cells: dict[str, _Cell]) -> Group:
        filled = {name: list(map(cell, result.methods.values())) for name, cell in cells.items()}
        return Group(title, {k: v for k, v in filled.items() if set(v) != {wording.ABSENT}})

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
        first, further = Group("EIP, selected pulses only", on_selection.columns), []
    elif eips.has_selection(result):
        first, further = group("EIP, all pulses", eip(False) | aside), [on_selection]
    else:
        first, further = group("EIP, all pulses", eip(False) | aside | predicted), []

    noise: dict[str, _Cell] = {
        "dB": lambda row: wording.marked_inr(row.inr_db, at_most * inr.at_floor(row))
    }
    if full:
        noise["floor"] = lambda row: wording.fixed(row.inr_floor_db, 1)
    link: dict[str, _Cell] = {
        "power": lambda row: wording.number(row.power),
        "bit/sym": lambda row: wording.fixed(row.rate_measured, 2),
    }
    if full:
        link["predicted bit/sym"] = lambda row: wording.fixed(row.rate_predicted, 2)
    further += [group(title, cells) for title, cells in _FURTHER.items()]
    decimals, tracked = 2 if full else 1, any(row.tracks for row in result.methods.values())
    targets: dict[str, _Cell] = {
        "tracks": lambda row: str(len(row.tracks or ())) if tracked else wording.ABSENT,
        "m/s": lambda row: wording.speeds(row.speeds_m_s),
        "degrees": lambda row: wording.found_angles(row, decimals),
    }
    return Columns(
        [each for each in (group("I/N", noise), first, group("link", link)) if each.columns],
        [each for each in further if each.columns],
        group("targets", targets),
    )


def key(result: Result, at_most: str = "≤") -> list[str]:
    """What the columns' names leave unsaid, a sentence each."""
    rows, lines = result.methods.values(), []
    if any(row.inr_db is not None for row in rows):
        lines.append(inr.KEY)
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


def _kbit_s(row: MethodResult) -> str:
    return wording.number(None if row.goodput_bits_s is None else row.goodput_bits_s / 1e3)


_FURTHER: dict[str, dict[str, _Cell]] = {
    "file": {
        "kbit/s": _kbit_s,
        "word errors": lambda row: wording.percent(row.share_of_words_in_error),
    },
    "lock": {
        "seconds": lambda row: wording.fixed(row.lock_s if wording.streamed(row) else None, 2),
        "relocks": lambda row: str(row.relocks) if wording.streamed(row) else wording.ABSENT,
        "I/N dB": lambda row: wording.marked_inr(row.inr_lock_db),
    },
    "real time": {
        "headroom": lambda row: wording.headroom(row.headroom),
        "feedback s": lambda row: wording.fixed(row.feedback_delay_s, 2),
    },
    "recovery": {
        "error": lambda row: wording.error(row.recovery_error),
        "nuclear": lambda row: wording.error(row.recovery_error_nuclear),
    },
}

"""A run's figures and its report.html."""

from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from msgspec.structs import asdict

from hil._records.run_reader import read_cycles
from hil._reports.drawing import style
from hil._reports.drawing.page import Page
from hil._reports.drawing.setting import Setting
from hil._reports.run.burst_figure import burst_figure
from hil._reports.run.constellation_figure import constellation_figure
from hil._reports.run.cycle_figure import cycle_figure
from hil._reports.run.distribution_figure import distribution_figure
from hil._reports.run.eip_figure import eip_figure
from hil._reports.run.floor_plan import floor_plan_figure
from hil._reports.run.history import History
from hil._reports.run.map_figures import channel_figure, completion_figure, mask_figure
from hil._reports.run.spectrum_figures import angle_figure, spectra_figure
from hil._reports.text import eips, wording
from hil._reports.text.columns import columns, key
from hil._reports.text.layout import Group
from hil._results import Outcome, Result, missed_targets
from hil._scenario.printing import to_toml
from hil._scenario.room import floor_plan
from hil._scenario.schema import Scenario

REPORT = "report.html"
_CLOCKS = {
    "shared": "one clock and trigger",
    "free": "free-running clocks",
    "tracked": "free-running clocks with comm TX steered onto the radar's",
}


def write_run_report(folder: Path, outcome: Outcome) -> None:
    """Write report.html, and each of its figures as PNG and PDF. What is missing is left out."""
    scenario, result, details = outcome.scenario, outcome.result, outcome.details
    page = Page(f"Radar and link sharing a band: {wording.scheme_name(result.scheme)}")

    add, limit_db = partial(_add_figure, page, folder), scenario.inr_limit_db
    page.notice(wording.origin(result.backend, result.emulated))
    page.warnings(result.warnings)
    if result.methods:
        _results(page, result, limit_db)
        if any(detail.moments for detail in details.values()):
            add("Through the burst", "burst", burst_figure(outcome), _of_bursts(outcome))
        if series := {name: each.series for name, each in details.items() if each.series}:
            add(
                "The distribution of I/N",
                "inr",
                distribution_figure(series, limit_db),
                "The share of each burst's quarter seconds in which I/N was above a level. The low "
                "end of a curve may be the measurement's floor, which is an upper bound.",
            )
        add("Interference at the radar", "eip", eip_figure(result, limit_db), _of_eip(result))
    last = {method: detail.moments[-1] for method, detail in details.items() if detail.moments}
    if shown := {method: m.constellations for method, m in last.items() if m.constellations}:
        add(
            "Constellations",
            "constellations",
            constellation_figure(shown),
            "Some of the last symbols of each size that comm RX equalised, before decoding. The "
            "levels are unevenly spaced on purpose: closer to a Gaussian, they carry more. The "
            "clouds overlap because each mode is loaded with as many bits as the code can recover.",
        )
    history = History()
    for cycle in read_cycles(folder):
        history.add(cycle)
    if history.count > 1:
        add("Cycles", "cycles", cycle_figure(history, Setting.of(scenario)), _of_cycles(history))
    if details:
        add(
            "The mask over the interference",
            "mask",
            mask_figure(details, scenario.scheme),
            "The interference that each design puts into each entry of the radar's matrix. Only "
            "the samples that the radar keeps count towards EIP.",
        )
        _targets(page, folder, outcome)
    if outcome.estimates is not None:
        add(
            "Channel estimates",
            "channels",
            channel_figure(outcome.estimates),
            "The channels as the solver knew them. H is the link itself, G1 the radar's path into "
            "the comm receiver, and G2 the comm transmitter's path into the radar.",
        )
    if any(detail.spectra for detail in details.values()):
        add(
            "Spectra",
            "spectra",
            spectra_figure(details),
            "A short piece of each burst, as each receiver captured it, averaged over its "
            "antennas. Stretches with an outside packet in them are left out. "
            "The signal lies beside the carrier, clear of DC offset and LO leakage.",
        )
    if plan := floor_plan(scenario):
        add(
            "The room",
            "room",
            floor_plan_figure(plan),
            "The simulated room from above, with each link's direct path. The arrow is the radar's "
            "broadside, and angles are positive to its left.",
        )
    page.heading("Settings")
    page.table((), _main_settings(scenario, result), text_columns=2)
    page.settings(to_toml(scenario), "Every setting, as a scenario file")
    page.write(folder / REPORT)


def _add_figure(
    page: Page, folder: Path, heading: str, name: str, figure: Figure, caption: str
) -> None:
    page.heading(heading)
    page.figure(style.save(figure, folder / name), f"{caption} ({name}.png, {name}.pdf)")


def _targets(page: Page, folder: Path, outcome: Outcome) -> None:
    radar = outcome.scenario.radar
    if radar.tx * radar.rx == 1:
        page.heading("Targets")
        page.paragraph("A radar with one antenna each way measures no angle.")
    elif not any(detail.angle_power.any() for detail in outcome.details.values()):
        page.heading("Targets")
        page.paragraph(f"No echo was found, so there is no angle spectrum. {_truth(outcome)}")
    else:
        _add_figure(page, folder, "Targets", "angles", angle_figure(outcome), _of_angles(outcome))
    if any(detail.example for detail in outcome.details.values()):
        caption = (
            "The radar's matrix of the strongest echo, in dB: what the mask kept, and its "
            "completion. In a stream that is one Doppler bin. Beside it is the angle spectrum with "
            "and without completion."
        )
        _add_figure(page, folder, "Completion", "completion", completion_figure(outcome), caption)


def _results(page: Page, result: Result, limit_db: float) -> None:
    page.heading(
        "Results" if result.cycles <= 1 else f"Results of the last of {result.cycles} cycles"
    )
    labels = Group("", {"method": list(result.methods)})
    page.grouped_tables(labels, columns(result, limit_db, full=True))
    rows = result.methods.values()
    notes = [
        "EIP, the effective interference power, is the link's power in the samples that the radar "
        "keeps. It and the link's power are sums over a block, in the paper's units.",
        *key(result, limit_db),
    ]
    if any(row.goodput_bits_s is not None for row in rows):
        notes.append(
            "The file's kbit/s are its goodput, repeats included. Word errors are the share of "
            "the code's words that did not decode at once."
        )
    if any(map(wording.streamed, rows)):
        notes.append("The time to lock has an I/N of its own. Speeds are towards the radar.")
    if any(row.feedback_delay_s is not None for row in rows):
        notes.append("Feedback is the delay from the radar's samples to the frames that use them.")
    if any(row.headroom is not None for row in rows):
        notes.append("Headroom is the share of a frame's time that the busiest node had left.")
    if any(row.recovery_error is not None for row in rows):
        notes.append("Recovery errors are relative errors of the completed matrix.")
    if any(row.recovery_error is None or missed_targets(asdict(row)) for row in rows):
        notes.append("There is no recovery error without a target that was found.")
    page.note(" ".join(notes))
    if facts := wording.facts(result):
        page.paragraph(" ".join(facts))


def _of_eip(result: Result) -> str:
    pulses = "over all pulses" if eips.covers_all(result) else "on selected pulses only"
    return (
        f"EIP {pulses}, in dB above one of the paper's units. The floor is the least EIP that "
        "could be told from noise: a measurement on it is an upper bound."
    )


def _of_bursts(outcome: Outcome) -> str:
    moments = [moment for detail in outcome.details.values() for moment in detail.moments]
    caption = (
        "I/N, tracks and the link, while both systems were on the air. Each point of I/N covers a "
        "short stretch, whose floor is higher than the whole burst's. Under the tracks lies the "
        "Doppler spectrogram of the last burst, with clutter taken out. Hollow markers are still "
        "targets. The SNR is the median of the strongest echo's, where one was found."
    )
    if not all(moment.locked for moment in moments):
        caption += " In a stretch shaded in its colour, a method lost its lock or was regaining it."
    if any(moment.delivered == 1 for moment in moments):
        caption += " Goodput is averaged over a second, and ends where the file was complete."
    return caption


def _of_cycles(history: History) -> str:
    caption = (
        f"Measured EIP and rate, power, and wall time in each stage, over {history.count} cycles. "
        "An EIP on the dotted line is at or below the floor."
    )
    if aside := history.mean("aside"):
        caption += f" On average, {wording.percent(aside)} of the pulses were set aside."
    if history.cycles_per_point > 1:
        caption += (
            f" Each point is the mean of {history.cycles_per_point} cycles, and the bands reach "
            "from their least to their greatest."
        )
    return caption


def _of_angles(outcome: Outcome) -> str:
    caption = "The angle spectrum of the completed echoes, and above it the angles found."
    if missed := [name for name, row in outcome.result.methods.items() if not row.angles_deg]:
        caption += f" No target was found with {', '.join(missed)}."
    return f"{caption} {_truth(outcome)}"


def _truth(outcome: Outcome) -> str:
    if outcome.true_angles_deg is None:
        return "The true angles are not known."
    return f"True angles, in degrees: {wording.angles(outcome.true_angles_deg, 2)}."


def _channels(scenario: Scenario) -> str:
    room = scenario.room
    if room.file is not None:
        return f"the room in {room.file}"
    if room.size_m is not None:
        return f"a room of {' x '.join(f'{m:g}' for m in room.size_m)} m, with {room.walls} walls"
    return scenario.channels.file or "drawn from the seed"


def _main_settings(scenario: Scenario, result: Result) -> list[tuple[str, str]]:
    radar, comm, radio = scenario.radar, scenario.comm, scenario.radio
    rows = {
        "Run": f"{wording.scheme_name(scenario.scheme)}, seed {scenario.seed}, {radio.backend}",
        "Radar": f"{radar.tx} TX and {radar.rx} RX antennas, {radar.symbols} symbols a pulse, "
        f"{100 * scenario.sampling:.3g}% of the samples kept",
        "Link": f"{comm.tx} TX and {comm.rx} RX antennas, C = {comm.capacity:g} bits per symbol, "
        f"power budget {scenario.power_budget:g}",
    }
    if not radio.real:
        rows["Channels"] = _channels(scenario)
    if radio.backend != "model":
        rows["Radios"] = (
            f"{radio.model}, {_CLOCKS[radio.sync]}, carrier {radio.carrier_hz / 1e6:g} MHz, "
            f"{radio.sample_rate_hz / 1e6:g} MS/s, pilots of {scenario.pilots.length} symbols"
        )
    if result.gains_db:
        rows["Gains"] = ", ".join(f"{name} {gain:g} dB" for name, gain in result.gains_db.items())
    return list(rows.items())

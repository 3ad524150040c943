"""hil estimate"""

import json
from pathlib import Path
from typing import Annotated

import typer

from hil._cli import options
from hil._cli.options import OutFileOpt, check_output, warn
from hil._errors import BadInput


def command(
    out: OutFileOpt,
    scenario: options.ScenarioArg = options.DEFAULT_SCENARIO,
    settings: options.SetOpt = None,
    backend: options.BackendOpt = None,
    seed: options.SeedOpt = None,
    cycles: Annotated[
        int, typer.Option(metavar="N", help="Sound N times, burst.pause_s apart.")
    ] = 1,
    capture: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINK=FILE",
            help="Estimate H, G1 or G2 from a SigMF, WAV or raw recording. Repeat it for other "
            "links, or with one file for each antenna.",
        ),
    ] = None,
    datatype: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="The type of raw recordings: cf32_le, ci16_le, ci8, cu8 and so on."
        ),
    ] = None,
    as_json: options.JsonOpt = False,
) -> None:
    """Exchange pilots, and write H, G1, G2 and their error variances.

    The file opens in MATLAB or NumPy, and works as a scenario's channels.file.
    """
    import numpy as np

    from hil._dsp.estimation import decibels
    from hil._formats.arrays import FORMAT
    from hil._jobs.estimate import estimate
    from hil._loop.steps import LINKS
    from hil._reports.text.progress import progress
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(settings), backend=backend, seed=seed)
    check_output(out, Path(loaded.room.file or loaded.channels.file or ""))
    with progress(cycles) as watcher:
        survey = estimate(loaded, cycles, _captures(capture or []), out, watcher, datatype)
    arrays, last = survey.arrays, survey.last
    warn(survey.warnings)

    links = {}
    for link in (link for link in LINKS if link in arrays):
        power = float(np.mean(np.abs(arrays[link]) ** 2))
        error_var = float(np.mean(arrays[f"{link.lower()}_error_var"]))
        links[link] = {"shape": arrays[link].shape, "power": power, "error_var": error_var}
    nmse_db = last.nmse_db if last else None
    if as_json:
        offsets = last.offsets_ppm if last else {}
        report = {"format": FORMAT, "out": str(out), "links": links, "channel_nmse_db": nmse_db}
        print(json.dumps(report | {"offsets_ppm": offsets, "warnings": survey.warnings}, indent=2))
        return
    print(f"{'link':6}{'shape':>14}{'power':>11}{'expected error':>17}{'true error':>13}")
    for link, row in links.items():
        expected = decibels(row["error_var"] / row["power"]) if row["power"] else 0.0
        true = f"{nmse_db[link]:.1f} dB" if nmse_db else "unknown"
        shape = " x ".join(map(str, row["shape"]))
        print(f"{link:6}{shape:>14}{row['power']:11.3g}{expected:14.1f} dB{true:>13}")
    print(f"Wrote {out}")


def _captures(texts: list[str]) -> dict[str, list[str]]:
    captures: dict[str, list[str]] = {}
    for text in texts:
        link, equals, path = text.partition("=")
        if not equals or not path:
            raise BadInput(f"--capture {text}: name the link too, as in --capture H={text}")
        captures.setdefault(link.strip().upper(), []).append(path)
    return captures

"""hil calibrate"""

import cmath
import json
import math
from typing import Annotated

import typer

from hil._cli import options
from hil._cli.options import warn


def command(
    scenario: options.ScenarioArg = "pluto-2x2",
    angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="The reflector's angle. Simulated radios default to 0."),
    ] = None,
    moving: Annotated[
        bool,
        typer.Option(
            "--moving",
            help="The reflector moves along that bearing for burst.seconds, so the scene need not "
            'be cleared. Needs radio.sync = "tracked", as in pluto-room.',
        ),
    ] = False,
    settings: options.SetOpt = None,
    backend: options.BackendOpt = None,
    seed: options.SeedOpt = None,
    out: options.OutFolderOpt = None,
    as_json: options.JsonOpt = False,
) -> None:
    """Measure the oscillators, and the radar's array against a reflector at a known angle.

    The result is saved by serial number, LO and gains in the folder that radio.calibration names,
    where runs look for it.
    """
    import msgspec

    from hil._jobs.calibrate import calibrate
    from hil._reports.text.progress import progress
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(settings), backend=backend, seed=seed)
    with progress() as watcher:
        calibration, path, warnings = calibrate(loaded, angle, out, watcher, moving)
    warn(warnings)
    if as_json:
        document = msgspec.to_builtins(calibration) | {"out": str(path), "warnings": warnings}
        print(json.dumps(document, indent=2))
        return
    for side, gains in (("TX", calibration.tx), ("RX", calibration.rx)):
        for channel, pair in enumerate(gains[1:], 2):
            size, phase = cmath.polar(complex(*pair))
            print(
                f"radar {side}{channel} against {side}1: {20 * math.log10(size):+.2f} dB, "
                f"{math.degrees(phase):+.1f} degrees"
            )
    for role, ppm in calibration.offsets_ppm.items():
        print(f"{role} oscillator against the radar's: {ppm:+.2f} ppm")
    print(f"Wrote {path}")

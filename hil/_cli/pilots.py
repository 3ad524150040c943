"""hil pilots"""

from pathlib import Path
from typing import Annotated

import typer

from hil._cli import options


def command(
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The name gives the type: .sigmf-meta, .wav, .cf32, .cs16, .cs8, .cu8 and others.",
        ),
    ],
    scenario: options.ScenarioArg = options.DEFAULT_SCENARIO,
    link: Annotated[str, typer.Option(metavar="NAME", help="H, G1 or G2.")] = "H",
    settings: options.SetOpt = None,
) -> None:
    """Export a link's pilot waveform, to play with other tools.

    Play it at that sample rate, record it, and give the recording to `hil estimate --capture`.
    """
    from hil._formats.iq import write_iq
    from hil._jobs.offline import pilot_samples
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(settings))
    samples, radio = pilot_samples(loaded, link), loaded.radio
    form = write_iq(out, samples, round(radio.sample_rate_hz), radio.carrier_hz)
    print(
        f"Wrote {out}: {len(samples)} channel(s) of {samples.shape[1]} samples at "
        f"{radio.sample_rate_hz / 1e6:g} MS/s, as {form}."
    )

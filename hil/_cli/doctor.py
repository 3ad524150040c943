"""`hil doctor`: whether this host and a scenario's radios are fit for a run."""

import json
from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from hil._cli.options import BackendOpt, JsonOpt, ScenarioArg, SetOpt
from hil._errors import NodeFailure


def command(
    scenario: ScenarioArg = "pluto-2x2",
    assignments: SetOpt = None,
    backend: BackendOpt = None,
    transmit: Annotated[
        bool,
        typer.Option(
            "--transmit",
            help="Also check each RF port and crystal, by sending tones at up to "
            "radio.max_tx_gain_db. Fit attenuators, or hold a licence, first.",
        ),
    ] = False,
    as_json: JsonOpt = False,
) -> None:
    """Check the libraries and each radio, and give the remedy for what fails.

    With --backend iio it checks the radios at radio.uris, and with iio-sim emulated ones. Without
    --transmit they stay at their least TX gain.
    """
    from hil._jobs.doctor import diagnose
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(assignments), backend=backend)
    findings = []
    with closing(diagnose(loaded, transmit)) as diagnosis:
        for finding in diagnosis:
            findings.append(finding)
            if not as_json:
                row = f"{finding.radio or 'host':<11} {finding.check:<11} {finding.status:<8}"
                print(row, finding.detail, flush=True)
                if finding.remedy:
                    print(" " * len(row), finding.remedy, flush=True)
    failed = [f"{f.radio} {f.check}".strip() for f in findings if f.status == "failed"]
    backend = loaded.radio.backend
    if as_json:
        checks = list(map(asdict, findings))
        print(json.dumps({"ok": not failed, "backend": backend, "checks": checks}))
    elif backend in ("model", "sim"):
        print(f"The {backend} backend has no radios to check; add --backend iio or iio-sim.")
    elif not (transmit or failed):
        print("No RF port or crystal was checked. That needs tones on the air: add --transmit.")
    if failed:
        raise NodeFailure(f"failed: {', '.join(dict.fromkeys(failed))}")

"""`hil firmware`: what each Pluto must be told before it joins the rig."""

import json
from dataclasses import asdict

from hil._cli.options import JsonOpt, OutFolderOpt, ScenarioArg, SetOpt


def command(
    scenario: ScenarioArg = "pluto-2x2",
    assignments: SetOpt = None,
    out: OutFolderOpt = None,
    as_json: JsonOpt = False,
) -> None:
    """Print each Pluto's config.txt and boot settings, or write them with --out.

    No radio is contacted, and no file is overwritten.
    """
    from hil._radios.ad9361 import firmware
    from hil._scenario.load import load, parse_assignments

    loaded = load(scenario, parse_assignments(assignments), backend="model")
    units = firmware.plan(loaded)
    written = firmware.write(out, units) if out else []
    notes = firmware.cabling(loaded) if units else []
    if as_json:
        found = {"units": list(map(asdict, units)), "files": list(map(str, written))}
        print(json.dumps(found | {"notes": notes}))
        return
    if not units:
        print(f"The model {loaded.radio.model} needs no boot settings, so there is nothing to do.")
        return
    for note in notes:
        print(f"# {note}\n")
    for unit in units:
        copy = f"# {unit.name}, step 1: save this as config.txt on its USB drive, and eject it"
        run = f"# {unit.name}, step 2: run this on the unit"
        login = f"ssh root@{unit.address}"
        if out:
            print(copy, out / unit.name / "config.txt", sep="\n")
            print(run, f"{login} sh < {out / unit.name / 'boot.sh'}\n", sep="\n")
        else:
            print(copy, unit.config_txt.replace("\r", ""), sep="\n")
            print(f"{run}, after {login}", unit.boot_script, sep="\n")
    print("# These are for Analog Devices' Plutos. For a clone, follow its vendor's guide.\n")
    print("# Then, in the scenario file:", firmware.uris_toml(loaded, units), sep="\n", end="")

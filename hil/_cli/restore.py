"""`hil restore`: hands a scenario's radios back to other software."""

import json

from hil._cli.options import JsonOpt, ScenarioArg, SetOpt
from hil._errors import NodeFailure


def command(scenario: ScenarioArg, assignments: SetOpt = None, as_json: JsonOpt = False) -> None:
    """Put the radios at radio.uris back as after a boot, for other software.

    This ends their muting: the TX LO runs again, and leaks at 2.45 GHz. The TX gain is a boot's
    -10 dB, or radio.max_tx_gain_db if that is lower. A trim that a killed run left is undone.
    """
    from hil._radios.ad9361.restore import restore
    from hil._scenario.load import load, parse_assignments
    from hil._scenario.wiring import stations

    loaded = load(scenario, parse_assignments(assignments), backend="iio")
    gains_db, failures = {}, []
    for board in (board for station in stations(loaded) for board in station.boards):
        try:
            gain_db = restore(board.uri or "", loaded.radio.model, loaded.radio.max_tx_gain_db)
        except NodeFailure as failure:
            failures.append(f"{board.name}: {failure}")
            continue
        gains_db[board.name] = gain_db
        if not as_json:
            print(f"{board.name:<12}TX LO on, TX gain {gain_db:g} dB", flush=True)
    if as_json:
        print(json.dumps({"tx_gain_db": gains_db, "failures": failures}))
    if failures:
        raise NodeFailure("; ".join(failures))

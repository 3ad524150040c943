"""What the tracked loop's processing costs on this host, found with no radio."""

import os
import tempfile
from pathlib import Path

from msgspec.structs import replace

import solver
from hil._errors import NodeFailure
from hil._jobs.start import started
from hil._loop.journal import Journal
from hil._loop.steps import Sending
from hil._loop.watcher import Watcher
from hil._modes.tracked import tuning
from hil._modes.tracked.findings import slower_rate
from hil._modes.tracked.layout import stream_layout
from hil._radios.findings import Finding, Status
from hil._records.inputs import Inputs
from hil._scenario.schema import Network, Scenario

_SECONDS, _FILE_BYTES = 1.0, 20_000


def check_processing(scenario: Scenario) -> tuple[Finding, float]:
    """The finding, and the share of a frame's time that the busiest node works.

    On virtual time nothing has to keep up, so a slow host only gets a warning there.
    """
    try:
        busy_s = _rehearse(scenario)
    except (NodeFailure, solver.Infeasible) as error:
        remedy = "Try `hil run --backend sim` with this scenario."
        return Finding("", "processing", "warning", f"no rehearsal: {error}", remedy), 0.0
    pace, frame_s = scenario.radio.clock_pace, stream_layout(scenario).frame_s
    loads = {role: each_s * (pace or 1) / frame_s for role, each_s in busy_s.items()}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    load = max(*loads.values(), sum(loads.values()) / (cores or 1))
    detail = ", ".join(f"{role} {100 * each:.0f}%" for role, each in loads.items())
    detail = f"of a frame's time, with a file: {detail}, on {cores} core(s)"
    if load <= tuning.LOAD:
        return Finding("", "processing", "ok", detail), load
    status: Status = "failed" if pace and load > 1 - tuning.LEAST_HEADROOM else "warning"
    return Finding("", "processing", status, detail, slower_rate(scenario, load)), load


def _rehearse(scenario: Scenario) -> dict[str, float]:
    """A short burst on the simulated medium, with a process for each node."""
    radio = replace(scenario.radio, backend="sim", pace=None, background=False)
    burst = replace(scenario.burst, seconds=_SECONDS, age_s=0.0)
    scenario = replace(scenario, radio=radio, burst=burst, network=Network())
    inputs = Inputs.read(scenario, calibrated=False)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "file")
        file.write_bytes(os.urandom(_FILE_BYTES))
        with started(inputs, Journal(), Watcher()) as testbed:
            testbed.open()
            testbed.load(testbed.radar.S)
            sounding = testbed.sound(0)
            plan, reference = testbed.design("selfish", sounding), testbed.listen_alone(sounding)
            return testbed.transmit(plan, sounding, reference, Sending(file)).busy_s

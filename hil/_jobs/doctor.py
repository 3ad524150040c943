"""Checks this host and the radios of a scenario, serving emulated ones itself."""

from collections.abc import Iterator
from contextlib import contextmanager

from hil._errors import NodeFailure
from hil._radios.ad9361.checkup import Checkup, Finding
from hil._radios.ad9361.libraries import require_libraries
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._simulation.air import Air


def diagnose(scenario: Scenario) -> Iterator[Finding]:
    """On the model and sim backends, which have no IIO radios, only the libraries are checked."""
    try:
        yield Finding("", "libraries", "ok", require_libraries(scenario.radio.model))
    except NodeFailure as failure:
        problem, run, command = str(failure).rpartition("Run: ")
        yield Finding("", "libraries", "failed", problem.rstrip(". "), run + command)
        return
    checkup = Checkup(scenario.radio)
    with _uris(scenario) as uris:
        for name, uri in uris.items():
            yield from checkup.examine(name, uri)


@contextmanager
def _uris(scenario: Scenario) -> Iterator[dict[str, str]]:
    if scenario.radio.backend != "iio-sim":
        boards = [board for station in stations(scenario) for board in station.boards]
        yield {b.name: b.uri for b in boards if b.uri and scenario.radio.backend == "iio"}
        return

    air = Air()
    try:
        yield air.open(scenario, {}, 0)
    finally:
        air.shut_down()

"""Checks this host and the radios of a scenario, serving emulated ones itself."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager

from hil._errors import NodeFailure
from hil._jobs.rehearsal import check_processing
from hil._modes.tracked.layout import stream_layout
from hil._modes.tracked.tuning import LEAD_FRAMES, QUEUE_BLOCKS
from hil._radios.ad9361.checkup import Checkup
from hil._radios.ad9361.driver import IioRadio
from hil._radios.ad9361.libraries import require_libraries
from hil._radios.findings import Finding
from hil._radios.survey.bench import Bench
from hil._radios.survey.crystals import check_crystals
from hil._radios.survey.interference import check_interference
from hil._radios.survey.ports import check_images, check_ports
from hil._radios.survey.streams import StreamLoad, check_streams
from hil._radios.survey.tones import Tones
from hil._scenario.clocks import check_room_to_retune
from hil._scenario.schema import Scenario
from hil._scenario.wiring import stations
from hil._simulation.air import Air


def diagnose(scenario: Scenario, transmit: bool = False) -> Generator[Finding, None, None]:
    """The doctor's findings. With no IIO radios, on model and sim, only the libraries'.

    The rig is checked as a whole once every radio has passed alone. `transmit` is the user's
    consent to tones at up to `radio.max_tx_gain_db`.
    """
    check_room_to_retune(scenario)
    try:
        yield Finding("", "libraries", "ok", require_libraries(scenario.radio.model))
    except NodeFailure as failure:
        problem, run, command = str(failure).rpartition("Run: ")
        yield Finding("", "libraries", "failed", problem.rstrip(". "), run + command)
        return
    checkup, sound = Checkup(scenario.radio), True
    with _uris(scenario) as uris:
        for name, uri in uris.items():
            for finding in checkup.examine(name, uri):
                sound &= finding.status != "failed"
                yield finding
        if uris and sound:
            yield from _survey(scenario, uris, transmit)


def _survey(scenario: Scenario, uris: dict[str, str], transmit: bool) -> Iterator[Finding]:
    radio = scenario.radio
    try:
        with ExitStack() as stack:
            radios = {
                name: stack.enter_context(closing(IioRadio(uri, radio.model, radio.clock_pace)))
                for name, uri in uris.items()
            }
            yield from survey(Bench(scenario, radios), transmit)
    except NodeFailure as failure:
        remedy = "Check that radio's cable and power, and stop other programs that use it."
        yield Finding("", "rig", "failed", str(failure), remedy)


def survey(bench: Bench, transmit: bool) -> Iterator[Finding]:
    yield from check_interference(bench)
    if bench.scenario.radio.sync == "tracked":
        finding, busy = check_processing(bench.scenario)
        yield finding
        frame_s = stream_layout(bench.scenario).frame_s
        yield from check_streams(bench, StreamLoad(frame_s, LEAD_FRAMES, QUEUE_BLOCKS, busy))
    if transmit:
        tones = Tones(bench)
        yield from check_ports(tones)
        yield from check_images(tones)
        yield from check_crystals(tones)


@contextmanager
def _uris(scenario: Scenario) -> Iterator[dict[str, str]]:
    if scenario.radio.backend != "iio-sim":
        boards = [board for station in stations(scenario) for board in station.boards]
        yield {b.name: b.uri for b in boards if b.uri and scenario.radio.real}
        return

    air = Air()
    try:
        yield air.open(scenario, {}, 0)
    finally:
        air.shut_down()

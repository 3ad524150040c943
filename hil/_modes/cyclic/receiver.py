"""What the radar and comm RX have in common while they capture a burst."""

from hil._dsp import sequences
from hil._dsp.frames import BurstFrame, capture_symbols
from hil._dsp.hearing import FlaggedCapture
from hil._errors import NodeFailure
from hil._modes.cyclic.alignment import CommBlocks, find_blocks, find_piloted
from hil._modes.cyclic.cancelling import RadarLock
from hil._nodes import causes
from hil._nodes.messages import Plan
from hil._nodes.radio_node import RadioNode
from hil._scenario.frames import long_capture, measuring_capture, sounding_frame
from hil._scenario.schema import Scenario


def capture_burst(node: RadioNode, frame: BurstFrame) -> FlaggedCapture:
    """Twice as long where outside packets would take many of a sliding delay's few blocks."""
    symbols = frame.capture
    if frame.sliding and node.held.flagged_share > causes.HEAVY:
        symbols = min(capture_symbols(2 * symbols), long_capture(node.scenario, symbols))
    if node.role == "radar":
        symbols = max(symbols, measuring_capture(node.scenario, node.held.flagged_share))
    return node.capture(symbols)


def comm_blocks(
    scenario: Scenario, frame: BurstFrame, lock: RadarLock, plan: Plan, filter_rate: float = 1.0
) -> CommBlocks:
    """The comm blocks of a burst with this design. Raises `NotHeard`."""
    delay = scenario.comm.delay_symbols / frame.radar_rate
    if frame.piloted:
        pilots = sequences.pilot_blocks(plan.covariances, frame.periods - frame.blocks, plan.roots)
        return find_piloted(lock, frame, frame.pilot_word(pilots, filter_rate), delay)
    return find_blocks(lock, frame, sounding_frame(scenario, "comm_tx").sync, delay)


def too_few_blocks(role: str, frame: BurstFrame, hearing: FlaggedCapture) -> NodeFailure:
    cause = f". {causes.outside(hearing.share)}" if hearing.share > causes.HEAVY else ""
    key = "burst.passes" if frame.sliding else "burst.repeats"
    return NodeFailure(f"{role}: too few comm blocks met a pulse; raise {key}{cause}")

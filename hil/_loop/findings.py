"""What a burst's figures say is wrong, in plain words."""

from hil._dsp.estimation import decibels
from hil._loop.watcher import Warnings
from hil._nodes.messages import CommReport, Plan, RadarReport
from hil._scenario.schema import Scenario

_MOVED_DB = -20.0
_MOVED_UNDER_A_NULL_DB = -40.0
"""Where a null has failed, far less movement of G2 is worth naming."""
_EXCESS_DB = 6.0


def warn_of_burst(
    scenario: Scenario, plan: Plan, radar: RadarReport, comm: CommReport, warnings: Warnings
) -> None:
    measured = radar.interference
    excess_db = decibels(measured.eip / (plan.eip + measured.floor))
    failed = excess_db > _EXCESS_DB and not scenario.comm.delay_symbols
    if failed:
        warnings.add(
            "excess",
            f"The measured EIP of {plan.method} is {excess_db:.0f} dB above what the prediction "
            "and the floor allow. The prediction leaves out a channel that has moved, and jitter "
            "between one node's chips.",
        )
    for link, moved in (radar.reception.moved | comm.reception.moved).items():
        if decibels(moved) > (_MOVED_UNDER_A_NULL_DB if failed and link == "G2" else _MOVED_DB):
            warnings.add(
                f"moved {link}",
                f"Channel {link} moved between sounding and the {plan.method} burst, by "
                f"{decibels(moved):.0f} dB of its power, so the design no longer fits it.",
            )

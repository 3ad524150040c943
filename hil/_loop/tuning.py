"""Retuning the link's radios onto the radar's carrier, before any phase is sounded.

That keeps every LO's leakage at DC, outside the signal's band, and every signal in the sampled
band. Comm RX measures both CFOs, so the radar's radio is never touched.
"""

from firmware_configs._pluto import REFERENCE_HZ
from firmware_configs._profiles import PROFILES
from hil._net.crew import Crew
from hil._nodes.messages import Tuning
from hil._nodes.radio_node import RadioNode
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES, station_of

_LAST_TRIES = 6
"""Captures of a sender at its final level, of which outside packets may spoil most."""


def apply_tuning(crew: Crew, tuning: Tuning) -> None:
    for role in RADIO_ROLES:
        crew.ask(role, RadioNode.retune, tuning).result()


class Tuner:
    """Takes the radar first and then comm TX, each while it sends its pilots."""

    def __init__(self, scenario: Scenario, crew: Crew) -> None:
        self._scenario, self._crew = scenario, crew
        self._tuned = set(station_of(scenario, "radar").roles)
        self.tuning = Tuning()

    def listen(self, sender: str, last: bool = False) -> None:
        """Retune the radio whose CFO this sender's pilots show, unless that is done."""
        role = "comm_rx" if sender == "radar" else sender
        waiting = role == sender and "comm_rx" not in self._tuned
        if self._scenario.radio.sync == "shared" or role in self._tuned or waiting:
            return
        for _ in range(_LAST_TRIES if last else 1):
            cfo_hz = self._crew.ask("comm_rx", RadioNode.find_cfo_hz, sender).result()
            if cfo_hz is not None:
                self._retune(role, -cfo_hz if role == sender else cfo_hz)
                return

    def _retune(self, role: str, shift_hz: float) -> None:
        """At the end of its tuning range an LO can only be moved by trimming the reference."""
        radio, tuning = self._scenario.radio, self.tuning
        low, high = PROFILES[radio.model].carrier_hz
        for each in station_of(self._scenario, role).roles:
            if low <= radio.carrier_hz + shift_hz <= high:
                setattr(tuning, f"{each}_hz", round(shift_hz))
            else:
                steps = round(REFERENCE_HZ * shift_hz / (radio.carrier_hz + shift_hz))
                setattr(tuning, f"{each}_ppm", 1e6 * steps / (REFERENCE_HZ - steps))
            self._tuned.add(each)
        tuning.done = self._tuned == set(RADIO_ROLES)
        apply_tuning(self._crew, tuning)

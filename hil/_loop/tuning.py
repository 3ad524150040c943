"""Retuning the link's radios onto the radar's carrier, before any phase is sounded.

That keeps every LO's leakage at DC, outside the signal's band, and every signal in the sampled
band. Comm RX measures both CFOs, so the radar's radio is never touched.
"""

from firmware_configs._pluto import REFERENCE_HZ
from firmware_configs._profiles import PROFILES
from hil._net.clients import Clients
from hil._nodes.messages import Tuning
from hil._nodes.radio_node import RadioNode
from hil._scenario.schema import Scenario
from hil._scenario.wiring import RADIO_ROLES

_LAST_TRIES = 6
"""Captures of a sender at its final level, of which outside packets may spoil most."""


def apply_tuning(clients: Clients, tuning: Tuning) -> None:
    for role in RADIO_ROLES:
        clients.ask(role, RadioNode.retune, tuning).result()


class Tuner:
    """Takes the radar first and then comm TX, each while it sends its pilots."""

    def __init__(self, scenario: Scenario, clients: Clients) -> None:
        self._scenario, self._clients = scenario, clients
        self._waiting = [] if scenario.radio.sync == "shared" else ["radar", "comm_tx"]
        self.tuning = Tuning()

    def listen(self, sender: str, last: bool = False) -> None:
        """Retune the radio whose CFO this sender's pilots show, if it is that one's turn."""
        for _ in range(_LAST_TRIES if last else 1):
            if self._waiting[:1] != [sender]:
                return
            cfo_hz = self._clients.ask("comm_rx", RadioNode.find_cfo_hz, sender).result()
            if cfo_hz is not None:
                del self._waiting[0]
                self._retune(*(("comm_rx", cfo_hz) if sender == "radar" else (sender, -cfo_hz)))

    def _retune(self, role: str, shift_hz: float) -> None:
        """Shift an LO. At the end of its tuning range that means trimming the reference."""
        radio, tuning = self._scenario.radio, self.tuning
        low, high = PROFILES[radio.model].carrier_hz
        if low <= radio.carrier_hz + shift_hz <= high:
            setattr(tuning, f"{role}_hz", round(shift_hz))
        else:
            steps = round(REFERENCE_HZ * shift_hz / (radio.carrier_hz + shift_hz))
            setattr(tuning, f"{role}_ppm", 1e6 * steps / (REFERENCE_HZ - steps))
        tuning.done = not self._waiting
        apply_tuning(self._clients, tuning)

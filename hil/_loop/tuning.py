"""Retuning the link's radios onto the radar's carrier, before any phase is sounded.

That keeps every LO's leakage at DC, outside the signal's band, and every signal in the sampled
band. Comm RX measures both CFOs, so the radar's radio is never touched.
"""

from firmware_configs._profiles import PROFILES
from hil._dsp.sounding import MOST_OFFSET
from hil._errors import NodeFailure
from hil._net.crew import Crew
from hil._nodes.messages import Tuning
from hil._nodes.radio_node import RadioNode
from hil._scenario import units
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
        self._boards = {role: station_of(scenario, role).roles for role in RADIO_ROLES}
        self._shift_hz = dict.fromkeys(RADIO_ROLES, 0)
        self._left_hz = dict.fromkeys(RADIO_ROLES if scenario.radio.sync == "shared" else (), 0.0)
        self._left_hz |= dict.fromkeys(self._boards["radar"], 0.0)

    @property
    def tuning(self) -> Tuning:
        left, shift = self._left_hz.values(), self._shift_hz
        known = len(left) == len(RADIO_ROLES)
        return Tuning(shift["comm_tx"], shift["comm_rx"], max(left) - min(left) if known else None)

    def listen(self, sender: str, last: bool = False) -> None:
        """Retune the radio whose CFO this sender's pilots show, unless that is done."""
        role = "comm_rx" if sender == "radar" else sender
        if role in self._left_hz or (role == sender and "comm_rx" not in self._left_hz):
            return
        for _ in range(_LAST_TRIES if last else 1):
            cfo_hz = self._crew.ask("comm_rx", RadioNode.find_cfo_hz, sender).result()
            if cfo_hz is not None:
                self._retune(role, cfo_hz + self._left_hz["comm_rx"] if role == sender else -cfo_hz)
                return

    def _retune(self, role: str, above_hz: float) -> None:
        """A radio's LO lies this far above the radar's. It cannot leave its tuning range."""
        radio = self._scenario.radio
        carrier_hz, (low, high) = round(radio.carrier_hz), PROFILES[radio.model].carrier_hz
        shift_hz = round(min(high, max(low, carrier_hz - above_hz))) - carrier_hz
        self._shift_hz |= dict.fromkeys(self._boards[role], shift_hz)
        self._left_hz |= dict.fromkeys(self._boards[role], above_hz + shift_hz)
        if abs(above_hz + shift_hz) > MOST_OFFSET * units.symbol_rate_hz(self._scenario):
            inside_hz = min(high - 1e6, max(low + 1e6, carrier_hz))
            raise NodeFailure(
                f"The LO of {role} lies {abs(above_hz) / 1e3:.0f} kHz from the radar's, and the "
                f"radio cannot tune that far beyond the end of its range: set radio.carrier_hz = "
                f"{inside_hz:.0f}"
            )
        apply_tuning(self._crew, self.tuning)

"""Setting every gain, from the least TX power upward, before anything is sounded."""

import math

from msgspec import Struct
from msgspec.structs import asdict, replace

from firmware_configs._profiles import MIN_TX_GAIN_DB, TX_GAIN_STEP_DB, rx_gain_range_db
from hil._errors import NodeFailure
from hil._loop.trigger import check_trigger
from hil._loop.tuning import Tuner
from hil._loop.watcher import Warnings
from hil._net.clients import Clients
from hil._nodes.messages import Level
from hil._nodes.radio_node import RadioNode
from hil._scenario.clocks import shared_needs_trigger
from hil._scenario.schema import Scenario
from hil._scenario.units import REFERENCE_TX_GAIN_DB

SENDERS, RECEIVERS = ("radar", "comm_tx"), ("radar", "comm_rx")

_MOST_STEP_DB = 20.0
_MOST_STEPS = 12
_HEARD = 0.5
"""Below this signal-to-noise ratio, a level could be noise alone."""
_NEAR_CLIPPING, _RX_STEP_DB = 0.7, 15
_PILOT_PEAKS = 0.25
"""Where both senders' pilot peaks together should lie. Gaussian symbols need the rest."""


class Gains(Struct):
    """The nodes' gains in dB, each the same for all of a node's channels."""

    radar_tx: float = MIN_TX_GAIN_DB
    comm_tx: float = MIN_TX_GAIN_DB
    radar_rx: float = 0.0
    comm_rx: float = 0.0

    def tx(self, role: str) -> float:
        return {"radar": self.radar_tx, "comm_tx": self.comm_tx}.get(role, MIN_TX_GAIN_DB)

    def rx(self, role: str) -> float:
        return self.radar_rx if role == "radar" else self.comm_rx


def apply_gains(clients: Clients, gains: Gains) -> None:
    for role in ("radar", "comm_tx", "comm_rx"):
        clients.ask(role, RadioNode.set_gains, gains.tx(role), gains.rx(role)).result()


def with_fixed(scenario: Scenario, gains: Gains) -> Gains:
    """These gains, but for those that `radio.gains_db` fixes."""
    fixed = asdict(scenario.radio.gains_db)
    return replace(gains, **{name: gain for name, gain in fixed.items() if gain is not None})


def find_levels(scenario: Scenario, clients: Clients, warnings: Warnings, tuner: Tuner) -> Gains:
    """Raise each sender in turn until it is heard well enough, then fit the receivers to both.

    The `tuner` retunes the link's radios on the way, as soon as each sender can be heard. A
    trigger that the rig assumes is checked at the end.
    """
    search = _GainSearch(scenario, clients, warnings, tuner)
    peaks = [search.raise_sender(sender) for sender in SENDERS]
    low, high = rx_gain_range_db(scenario.radio.carrier_hz)
    rx = {
        role: min(high, max(low, math.floor(_db(_PILOT_PEAKS / sum(p[role] for p in peaks)))))
        for role in RECEIVERS
    }
    gains = with_fixed(scenario, Gains(*search.tx.values(), *rx.values()))
    if scenario.radio.sync == "shared" and shared_needs_trigger(scenario):
        apply_gains(clients, gains)
        check_trigger(scenario, clients, warnings)
    return gains


def _db(amplitude: float) -> float:
    return 20 * math.log10(amplitude)


def _on_grid(gain_db: float) -> float:
    return math.floor(gain_db / TX_GAIN_STEP_DB) * TX_GAIN_STEP_DB


class _GainSearch:
    def __init__(
        self, scenario: Scenario, clients: Clients, warnings: Warnings, tuner: Tuner
    ) -> None:
        self._tuner = tuner
        self._radio, self._clients, self._warnings = scenario.radio, clients, warnings
        self._least_rx, self._most_rx = rx_gain_range_db(scenario.radio.carrier_hz)
        self.tx = dict.fromkeys(SENDERS, MIN_TX_GAIN_DB)
        self._rx: dict[str, int] = {}
        self._lowest = with_fixed(scenario, Gains(radar_rx=self._least_rx, comm_rx=self._least_rx))

    def raise_sender(self, sender: str) -> dict[str, float]:
        """Returns the peak at each receiver, as it would be at 0 dB of RX gain."""
        radio = self._radio
        wanted_db = radio.radar_snr_db if sender == "radar" else radio.comm_snr_db
        judges = RECEIVERS if sender == "radar" else ("comm_rx",)
        ceiling = _on_grid(radio.max_tx_gain_db)
        if wanted_db is None:
            ceiling = min(ceiling, REFERENCE_TX_GAIN_DB)
        if (
            fixed := getattr(radio.gains_db, "radar_tx" if sender == "radar" else sender)
        ) is not None:
            ceiling, wanted_db = fixed, None
        self._rx = dict.fromkeys(RECEIVERS, self._most_rx - 10)
        self._clients.ask(sender, RadioNode.send_pilots).result()
        following = MIN_TX_GAIN_DB
        for _ in range(_MOST_STEPS):
            self.tx[sender] = gain = following
            levels = self._listen(sender)
            peaks = {r: max(v.peak, 1e-3) / 10 ** (self._rx[r] / 20) for r, v in levels.items()}
            snr = max(levels[role].snr for role in judges)
            short_db = math.inf
            if wanted_db is not None and snr > _HEARD:
                short_db = wanted_db - 10 * math.log10(snr)
            headroom_db = min(_db(_PILOT_PEAKS / peaks[r]) - self._lowest.rx(r) for r in RECEIVERS)
            step = min(short_db, headroom_db, _MOST_STEP_DB) if fixed is None else _MOST_STEP_DB
            following = max(MIN_TX_GAIN_DB, min(ceiling, _on_grid(gain + step)))
            if following == gain or abs(step) < 1:
                break
        self._tuner.listen(sender, last=True)
        self._clients.ask(sender, RadioNode.quiet).result()
        if wanted_db is not None and 3 < short_db < math.inf:
            limit = "radio.max_tx_gain_db" if gain == ceiling else "a receiver's full scale"
            needed_db = min(0, math.ceil(gain + short_db))
            remedy = f" Set radio.max_tx_gain_db = {needed_db}." * (gain == ceiling < needed_db)
            self._warnings.add(
                f"level {sender}",
                f"{sender} is heard {short_db:.0f} dB weaker than asked for: {limit} holds its "
                f"gain at {gain:g} dB.{remedy}",
            )
        return peaks

    def _listen(self, sender: str) -> dict[str, Level]:
        """Measure at both receivers, turning down any that is near clipping."""
        while True:
            gains = Gains(self.tx["radar"], self.tx["comm_tx"], *(self._rx[r] for r in RECEIVERS))
            apply_gains(self._clients, gains)
            self._tuner.listen(sender)
            levels = {r: self._clients.ask(r, RadioNode.level, sender).result() for r in RECEIVERS}
            loud = [role for role in RECEIVERS if levels[role].peak > _NEAR_CLIPPING]
            if not loud:
                return levels
            for role in loud:
                if self._rx[role] == self._least_rx:
                    raise NodeFailure(
                        f"{role} clips at its least RX gain, with {sender} at "
                        f"{self.tx[sender]:g} dB: add attenuation, or move the antennas apart"
                    )
                self._rx[role] = max(self._least_rx, self._rx[role] - _RX_STEP_DB)

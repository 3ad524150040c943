"""What each kind of radio can do, and the nominal levels of an AD9361."""

import math
from dataclasses import dataclass, replace

MIN_TX_GAIN_DB = -89.75
BOOT_TX_GAIN_DB = -10.0
TX_GAIN_STEP_DB = 0.25
ADC_FULL_SCALE = 2048
RX_FULL_SCALE_DBM = -5.0
"""Input that fills the ADC at 0 dB of gain. Nominal: it fixes units, and no result rests on it."""
NOISE_DBM_HZ = -169.0
"""Thermal noise with a 5 dB noise figure."""
TX_BYTES_S, RX_BYTES_S = 17e6, 20e6
"""What a Pluto's USB link sustains in each direction. A sample of one channel is four bytes."""
_ETHERNET_BYTES_S = 46e6
"""iiod on a Zynq-7000 with gigabit Ethernet. Users measured RX at 38 (libiio#305), 46 (libresdr#6)
and 83 MB/s (tezuka_fw#63). No figure was found for TX, which is taken to be alike."""


@dataclass(frozen=True)
class Profile:
    """One kind of radio. `channels` is None for the simulator's radio, which has any number."""

    channels: int | None
    carrier_hz: tuple[float, float]
    max_sample_rate_hz: float
    max_bandwidth_hz: float
    block_bytes: int = 2**26
    """The kernel's limit is 16 MiB, which a Pluto's boot script raises."""
    tx_bytes_s: float = TX_BYTES_S
    rx_bytes_s: float = RX_BYTES_S
    """What the link to the host sustains in each direction."""
    trims: bool = True
    """Whether `xo_correction` can be set. An FMComms board's device tree fixes its reference."""

    def max_samples(self) -> int:
        """The longest buffer, at four bytes a sample and channel."""
        return self.block_bytes // (4 * (self.channels or 1))


_FMCOMMS = Profile(
    2, (70e6, 6e9), 61.44e6, 56e6, 2**24, _ETHERNET_BYTES_S, _ETHERNET_BYTES_S, trims=False
)
PROFILES = {
    "generic": Profile(None, (70e6, 6e9), 61.44e6, 56e6, 2**26, math.inf, math.inf),
    "pluto": Profile(1, (325e6, 3.8e9), 61.44e6, 20e6),
    "pluto-2r2t": Profile(2, (70e6, 6e9), 30.72e6, 56e6),
    "ad9361": _FMCOMMS,
    "fmcomms5": replace(_FMCOMMS, channels=4),
}


def rx_gain_range_db(carrier_hz: float) -> tuple[int, int]:
    """The manual gain table that the driver loads for this band."""
    if carrier_hz <= 1.3e9:
        return -1, 73
    return (-3, 71) if carrier_hz <= 4e9 else (-10, 62)


def tx_full_scale_dbm(sample_rate_hz: float) -> float:
    """Output for a full-scale tone at 0 dB of gain. The stock filter halves it up to 20 MS/s."""
    return 1.0 if sample_rate_hz <= 20e6 else 7.0

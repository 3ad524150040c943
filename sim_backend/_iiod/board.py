"""One emulated board: its chips and sample streams, put together as its model has them."""

import threading

from firmware_configs._profiles import MIN_TX_GAIN_DB
from sim_backend._iiod import clocks, devices
from sim_backend._iiod.adc import Adc
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.context import IioContext
from sim_backend._iiod.dac import Dac
from sim_backend._iiod.dma import Dma
from sim_backend._iiod.refusal import Refused
from sim_backend._iiod.tdd import Tdd
from sim_backend._medium import Medium
from sim_backend._radio import SimulatedRadio

_MODELS = {
    "pluto": ("Emulated PlutoSDR Rev.C (Z7010-AD9363A)", "ad9363a"),
    "pluto-2r2t": ("Emulated PlutoSDR Rev.C (Z7010-AD9361)", "ad9361"),
    "ad9361": ("Emulated AD-FMCOMMS3-EBZ", "ad9361"),
    "fmcomms5": ("Emulated AD-FMCOMMS5-EBZ", "ad9361"),
}
_DAC = "cf-ad9361-dds-core-lpc"


class EmulatedBoard:
    """A board as iiod shows it. Every use holds `lock`. `timeout_ms` is the last that was set."""

    def __init__(self, medium: Medium, radio: SimulatedRadio) -> None:
        if radio.spec.model not in _MODELS:
            raise ValueError(f"only {', '.join(_MODELS)} can be emulated, not {radio.spec.model}")
        self.lock = threading.RLock()
        self.timeout_ms = 1000
        self.chips = [Chip(radio, k, self._changed) for k in range((radio.channels + 1) // 2)]
        self.tdd = Tdd(self._changed)
        self.dac = Dac(medium, radio, self.chips, self.tdd, self.lock)
        self.adc = Adc(medium.rig.seed, radio, self.chips, self.dac, self.tdd, self.lock)
        first, *others = self.chips
        adc_name = "cf-ad9361-A" if others else "cf-ad9361-lpc"
        parts = [
            devices.phy("ad9361-phy", first, self.adc),
            devices.dac_core(_DAC, first, self.dac),
            devices.adc_core(adc_name, first, self.adc),
        ]
        for second in others:
            parts += [
                devices.phy("ad9361-phy-B", second, self.adc),
                devices.dac_core("cf-ad9361-dds-core-B", second, self.dac),
                devices.adc_core("cf-ad9361-B", second, None),
            ]
        parts.append(devices.xadc())
        if radio.spec.model.startswith("pluto"):
            parts.append(self.tdd.device())
        self.streams: dict[str, Dma] = {_DAC: self.dac, adc_name: self.adc}
        self.context = IioContext(_facts(radio), parts)

    def stream(self, device: str) -> Dma:
        name = self.context.device(device).name
        if name not in self.streams:
            raise Refused
        return self.streams[name]

    def fail_to_start(self) -> None:
        """Become a unit whose AD9361 had no clock at boot: it answers, with no radio devices."""
        self.context = IioContext(self.context.facts, [devices.xadc()])

    def mute(self) -> None:
        """Mute as a client would: the least gain, no tones, and the TX LOs powered down."""
        with self.lock:
            for chip, core in zip(self.chips, self.dac.cores, strict=True):
                for channel in chip.channels:
                    chip.set_tx_gain(channel, str(MIN_TX_GAIN_DB))
                for tone in core.tones:
                    tone.scale = 0.0
                core.source = "zero"
                chip.power_down("tx", "1")

    def _changed(self) -> None:
        self.dac.refresh()


def _facts(radio: SimulatedRadio) -> dict[str, str]:
    board, part = _MODELS[radio.spec.model]
    facts = {
        "hw_model": board,
        "hw_serial": radio.serial,
        "ad9361-phy,model": part,
        "ad9361-phy,xo_correction": str(clocks.REFERENCE_HZ),
    }
    return facts | ({"fw_version": "v0.39"} if radio.spec.model.startswith("pluto") else {})

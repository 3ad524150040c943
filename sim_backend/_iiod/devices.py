"""The IIO devices of a board: every attribute, bound to the part that it controls."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from sim_backend._iiod import chip as ad9361
from sim_backend._iiod import dds, registers
from sim_backend._iiod.adc import Adc
from sim_backend._iiod.chip import Chip
from sim_backend._iiod.context import Attribute, Attributes, Channel, Device, constant
from sim_backend._iiod.dac import Dac
from sim_backend._iiod.dma import FPGA_FACTOR, Dma
from sim_backend._iiod.refusal import EBUSY, Refused, number

_ADVERTISED_BANDWIDTH_HZ = {"rx": 56_000_000, "tx": 40_000_000}
"""An AD9363 advertises these too, and clamps at 20 MHz."""
_UNDERFLOW, _OVERFLOW = 1, 4


def phy(name: str, chip: Chip, adc: Adc) -> Device:
    """The control device of one chip."""
    channels = [_lo(chip, "rx", "altvoltage0"), _lo(chip, "tx", "altvoltage1")]
    for k, channel in enumerate(chip.channels):
        channels.append(Channel(f"voltage{k}", "INPUT", _receiver(chip, adc, channel)))
        channels.append(Channel(f"voltage{k}", "OUTPUT", _transmitter(chip, channel)))
    channels.append(Channel("out", "INPUT", {"voltage_filter_fir_en": _filter_switch(chip)}))
    channels.append(Channel("temp0", "INPUT", {"input": constant(35_000)}))

    def loaded() -> str:
        shape = f"{chip.filter.taps},{chip.filter.factor}"
        return f"FIR Rx: {shape} Tx: {shape}"

    attributes = {
        "calib_mode": Attribute(lambda: chip.calibration_mode, chip.set_calibration),
        "calib_mode_available": _words(ad9361.CALIBRATION_MODES + ad9361.CALIBRATIONS),
        "ensm_mode": Attribute(lambda: chip.state, chip.set_state),
        "ensm_mode_available": _words(ad9361.STATES),
        "filter_fir_config": Attribute(loaded, chip.load_filter),
        "multichip_sync": Attribute(lambda: 0, chip.synchronise),
        "rx_path_rates": _path_rates(chip, "BBPLL ADC R2 R1 RF RXSAMP"),
        "tx_path_rates": _path_rates(chip, "BBPLL DAC T2 T1 TF TXSAMP"),
        "xo_correction": Attribute(lambda: chip.reference_hz, chip.set_reference),
        "xo_correction_available": _range(chip.reference_range_hz),
    }
    debug = {"loopback": Attribute(lambda: chip.loopback, chip.set_loopback)}
    return Device(name, channels, attributes, debug=debug | registers.of_chip())


def xadc() -> Device:
    """The processor's own thermometer, which is there whatever became of the AD9361."""
    scaling = {"offset": constant(-2219), "raw": constant(2600), "scale": constant(123.040771484)}
    return Device("xadc", [Channel("temp0", "INPUT", scaling)])


def adc_core(name: str, chip: Chip, dma: Dma | None) -> Device:
    """A board's first core streams for all of its chips; a second has no `dma`."""
    rails = _rails(chip, dma, "INPUT", "le:S12/16>>0")
    return Device(name, rails, buffer=_buffer(dma), debug=registers.of_core(dma, _OVERFLOW))


def dac_core(name: str, chip: Chip, dac: Dac) -> Device:
    dma, core = (None if chip.index else dac), dac.cores[chip.index]
    tones = [
        Channel(f"altvoltage{k}", "OUTPUT", _tone(chip, dac, core, tone), tone.name)
        for k, tone in enumerate(core.tones)
    ]
    channels = _rails(chip, dma, "OUTPUT", "le:S16/16>>0") + tones
    return Device(name, channels, buffer=_buffer(dma), debug=registers.of_core(dma, _UNDERFLOW))


def _lo(chip: Chip, side: str, identity: str) -> Channel:
    attributes = {
        "frequency": Attribute(lambda: int(chip.lo_hz[side]), partial(chip.set_lo, side)),
        "frequency_available": _range(lambda: chip.lo_range_hz(side)),
        "powerdown": Attribute(
            lambda: int(chip.powered_down[side]), partial(chip.power_down, side)
        ),
    }
    return Channel(identity, "OUTPUT", attributes, f"{side.upper()}_LO")


def _receiver(chip: Chip, adc: Adc, channel: int) -> Attributes:
    def tracking(loop: str) -> Attribute:
        return Attribute(
            lambda: int(chip.tracking[loop]), partial(chip.set_tracking, loop), shared=True
        )

    return _baseband(chip, "rx") | {
        "hardwaregain": Attribute(
            lambda: f"{chip.radio.state.rx_gain_db[channel]:f} dB",
            partial(chip.set_rx_gain, channel),
        ),
        "hardwaregain_available": _range(lambda: chip.rx_gain_range_db),
        "gain_control_mode": Attribute(
            lambda: chip.gain_modes[channel], partial(chip.set_gain_mode, channel)
        ),
        "gain_control_mode_available": replace(_words(ad9361.GAIN_MODES), shared=True),
        "rssi": Attribute(lambda: f"{adc.rssi_db(channel):.2f} dB"),
        **{loop: tracking(loop) for loop in ad9361.TRACKING_LOOPS},
    }


def _transmitter(chip: Chip, channel: int) -> Attributes:
    return _baseband(chip, "tx") | {
        "hardwaregain": Attribute(
            lambda: f"{chip.radio.state.tx_gain_db[channel]:f} dB",
            partial(chip.set_tx_gain, channel),
        ),
        "hardwaregain_available": constant("[-89.750000 0.250000 0.000000]"),
        "rssi": constant("0.00 dB"),
    }


def _baseband(chip: Chip, side: str) -> Attributes:
    common = {
        "filter_fir_en": _filter_switch(chip),
        "rf_port_select_available": _words(ad9361.PORTS[side]),
        "rf_bandwidth": Attribute(
            lambda: chip.bandwidth_hz[side], partial(chip.set_bandwidth, side)
        ),
        "rf_bandwidth_available": _range(lambda: (200_000, _ADVERTISED_BANDWIDTH_HZ[side])),
        "sampling_frequency": Attribute(lambda: chip.clock_chain_hz[-1], chip.set_rate),
        "sampling_frequency_available": _range(
            lambda: (chip.least_rate_hz, int(chip.profile.max_sample_rate_hz))
        ),
    }
    port = Attribute(lambda: chip.ports[side], partial(chip.select_port, side))
    return _shared(common) | {"rf_port_select": port}


def _rails(chip: Chip, dma: Dma | None, kind: str, form: str) -> list[Channel]:
    def rate_hz(factor: int = 1) -> int:
        return chip.clock_chain_hz[-1] // factor

    if dma is None:
        attributes = _shared({"sampling_frequency": Attribute(rate_hz)})
        return [Channel(f"voltage{k}", kind, attributes) for k in range(2 * len(chip.channels))]
    factors = (1, FPGA_FACTOR) if chip.radio.spec.model.startswith("pluto") else (1,)

    def set_rate(text: str) -> None:
        wanted_hz = number(text, 1)
        nearest = min(factors, key=lambda factor: abs(rate_hz(factor) - wanted_hz))
        if dma.opened and nearest != dma.factor:
            raise Refused(EBUSY)
        dma.factor = nearest

    attributes = {"sampling_frequency": Attribute(lambda: rate_hz(dma.factor), set_rate)}
    if len(factors) > 1:
        attributes["sampling_frequency_available"] = Attribute(
            lambda: " ".join(str(rate_hz(factor)) for factor in factors)
        )
    return [
        Channel(f"voltage{k}", kind, _shared(attributes), scan=(k, form))
        for k in range(2 * chip.radio.channels)
    ]


def _tone(chip: Chip, dac: Dac, core: dds.Core, tone: dds.DdsTone) -> Attributes:
    def heard(write: Callable[[str], None]) -> Callable[[str], None]:
        def write_and_refresh(text: str) -> None:
            write(text)
            dac.refresh()

        return write_and_refresh

    return {
        "frequency": Attribute(
            lambda: tone.step * chip.rate_hz // dds.PERIOD,
            heard(lambda text: tone.set_frequency(chip.rate_hz, text)),
        ),
        "phase": Attribute(lambda: tone.millidegrees, heard(tone.set_phase)),
        "raw": Attribute(lambda: int(core.source == "dds"), heard(core.enable)),
        "scale": Attribute(lambda: f"{tone.scale:f}", heard(tone.set_scale)),
    }


def _buffer(dma: Dma | None) -> Attributes:
    return {"length_align_bytes": constant(dma.align_bytes)} if dma else {}


def _filter_switch(chip: Chip) -> Attribute:
    return Attribute(lambda: int(chip.filtering), chip.enable_filter)


def _path_rates(chip: Chip, names: str) -> Attribute:
    return Attribute(
        lambda: " ".join(
            f"{name}:{rate}" for name, rate in zip(names.split(), chip.clock_chain_hz, strict=True)
        )
    )


def _shared(attributes: Attributes) -> Attributes:
    return {name: replace(attribute, shared=True) for name, attribute in attributes.items()}


def _range(ends: Callable[[], tuple[int, int]]) -> Attribute:
    return Attribute(lambda: "[{} 1 {}]".format(*ends()))


def _words(words: Iterable[str]) -> Attribute:
    return constant(" ".join(words))

"""The settings of an AD9361 board, written through pyadi-iio and read back."""

from collections.abc import Iterator, Sequence
from typing import Any

from firmware_configs import _profiles as profiles
from hil._radios.ad9361.link import Mismatch, attempt, chips_of
from hil._radios.protocol import RadioSettings

CLASSES = {"pluto": "Pluto", "pluto-2r2t": "ad9361", "ad9361": "ad9361", "fmcomms5": "FMComms5"}
"""pyadi-iio's class for each model."""

_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_MAX_TX_BANDWIDTH_HZ = 40_000_000
_SYNTHESISER_STEP_HZ = 10
_SYNC_FLAGS = 3
"""For multichip sync: copy the first chip's interface timing, and check the sample rates."""


def check(model: str, settings: RadioSettings) -> None:
    """Refuse what the model cannot do, before anything is written."""
    if cause := settings.refusal(model, profiles.PROFILES[model].channels, in_steps=True):
        raise Mismatch(cause)


def data_devices(context: Any, model: str) -> tuple[Any, Any]:
    """The RX and TX devices, by whose names the kinds of board differ."""
    chips_of(context)
    adc = context.find_device("cf-ad9361-A" if model == "fmcomms5" else "cf-ad9361-lpc")
    dac = context.find_device("cf-ad9361-dds-core-lpc")
    if adc is None or dac is None:
        found = context.attrs.get("hw_model", "another kind of board")
        raise Mismatch(f"it is no {model} but {found}; correct radio.model or the URI")
    return adc, dac


def check_channels(context: Any, model: str) -> int:
    """The board's channels. A model that has fewer uses the first ones."""
    needed = profiles.PROFILES[model].channels or 0
    devices = data_devices(context, model)
    found: int = min(sum(rail.scan_element for rail in d.channels) for d in devices) // 2
    if found < needed:
        raise Mismatch(
            f"it has {found} channel(s), and the model {model} has {needed}. `hil firmware` "
            "prints the boot settings that give a Pluto its second channel"
        )
    return found


def hand_back(context: Any) -> None:
    """Turn on again what other programs expect from a boot. None of this radiates."""
    for chip in chips_of(context):
        _put(chip.attrs["calib_mode"], "auto")
        for loop in _TRACKING:
            _put(chip.find_channel("voltage0").attrs[loop], "1")
        for channel in chip.channels:
            if "gain_control_mode" in channel.attrs:
                _put(channel.attrs["gain_control_mode"], "slow_attack")


class Controls:
    """A board's settings. It remembers them, to write only changes and check that they hold."""

    def __init__(self, context: Any, uri: str, model: str) -> None:
        import adi

        self._context, self._uri = context, uri
        kind = getattr(adi, CLASSES[model])
        # Only some of the classes accept an open context, but all of them keep one that they find.
        self._sdr = kind.__new__(kind)
        self._sdr._ctx = context
        self._sdr.__init__(uri)
        self._chips = {"": context.find_device("ad9361-phy")}
        if model == "fmcomms5":
            self._chips["_chip_b"] = context.find_device("ad9361-phy-B")
        names = [f"{chip}_chan{k}" for chip in self._chips for k in (0, 1)]
        self._channels = names[: profiles.PROFILES[model].channels]
        self._cores = [
            device.find_channel("voltage0", output).attrs
            for device, output in zip(data_devices(context, model), (False, True), strict=True)
        ]
        self._written: dict[str, float] = {}
        self._trim_ppm, self._reference_hz = 0.0, 0
        self._take_over()

    def differs(self, settings: RadioSettings) -> bool:
        """Whether these settings need a retune."""
        return settings.trim_ppm != self._trim_ppm or any(
            self._written.get(name) != value for name, value in self._tuning(settings)
        )

    def tune(self, settings: RadioSettings) -> None:
        """Set the rate, bandwidths and LOs, with the TX gains at their least.

        Left to itself the chip would calibrate its transmitter, and radiate tones, at nearly every
        write. It does so once here, at the end.
        """
        changes = [(n, v) for n, v in self._tuning(settings) if self._written.get(n) != v]
        self._lower_gains()
        for chip in self._chips.values():
            switch = chip.find_channel("altvoltage1", True).attrs["powerdown"]
            if switch.value != "0":
                switch.value = "0"
        self.trim(settings.trim_ppm)
        for name, value in changes:
            self._write(name, value)
        self._lower_gains()
        for core in self._cores:
            if "sampling_frequency_available" in core:  # A Pluto's FPGA may be dividing by 8.
                rates = core["sampling_frequency_available"].value.split()
                if core["sampling_frequency"].value != (full := max(rates, key=int)):
                    core["sampling_frequency"].value = full
        for chip in self._chips.values():
            chip.attrs["calib_mode"].value = "tx_quad"
        if len(self._chips) > 1:
            import ad9361

            ad9361.fmcomms5_multichip_sync(self._context, _SYNC_FLAGS)

    def trim(self, ppm: float) -> None:
        """Told that its reference is slower than it is, a chip runs faster. 0 undoes that."""
        if ppm != self._trim_ppm:
            references = [chip.attrs["xo_correction"] for chip in self._chips.values()]
            self._reference_hz = self._reference_hz or int(references[0].value)
            self._trim_ppm = ppm
            for reference in references:
                _put(reference, str(round(self._reference_hz / (1 + 1e-6 * ppm))))

    def set_tx_gains(self, gains_db: Sequence[float]) -> None:
        self._set_gains("tx", gains_db)

    def set_rx_gains(self, gains_db: Sequence[float]) -> None:
        self._set_gains("rx", gains_db)

    def silenced(self) -> None:
        """Note that the TX gains were put to their least by other means."""
        for channel in self._channels:
            self._written[f"tx_hardwaregain{channel}"] = profiles.MIN_TX_GAIN_DB

    def forget(self) -> None:
        """Have everything written again, since after a failure nothing is known."""
        self._written = {}

    def verify(self) -> None:
        """Read back all that was ever written. Rates and LOs may be a few hertz off."""
        for name, wanted in self._written.items():
            rounded = name == "sample_rate" or "_lo" in name
            _compare(name, getattr(self._sdr, name), wanted, _SYNTHESISER_STEP_HZ * rounded)
        for channel in self._channels:
            if (mode := getattr(self._sdr, f"gain_control_mode{channel}")) != "manual":
                raise Mismatch(f"gain_control_mode{channel} reads {mode}, not manual")
        if "sample_rate" not in self._written:
            return
        rates = [chip.find_channel("voltage0").attrs for chip in self._chips.values()] + self._cores
        for attributes in rates[1:]:
            found = float(attributes["sampling_frequency"].value)
            _compare(
                "sampling_frequency", found, self._written["sample_rate"], _SYNTHESISER_STEP_HZ
            )
        for chip in self._chips.values():
            if chip.find_channel("altvoltage1", True).attrs["powerdown"].value != "0":
                raise Mismatch("its TX LO was powered down; another program has muted it")

    def set_loopback(self, on: bool) -> None:
        for chip in self._chips:
            setattr(self._sdr, f"loopback{chip}", int(on))

    def _take_over(self) -> None:
        """Undo what a boot or an earlier user leaves: anything that moves gain or phase unasked."""
        for chip in self._chips.values():
            modes = chip.attrs["calib_mode_available"].value.split()
            _put(
                chip.attrs["calib_mode"],
                "manual_tx_quad" if "manual_tx_quad" in modes else "manual",
            )
            _put(chip.attrs["ensm_mode"], "fdd")
            _put(chip.find_channel("altvoltage0", True).attrs["powerdown"], "0")
            for loop in _TRACKING:
                _put(chip.find_channel("voltage0").attrs[loop], "0")
        for channel in self._channels:
            setattr(self._sdr, f"gain_control_mode{channel}", "manual")
        self.silenced()

    def _tuning(self, settings: RadioSettings) -> Iterator[tuple[str, int]]:
        """pyadi-iio's properties in the order to write them. It takes Python integers only."""
        yield "sample_rate", int(settings.sample_rate_hz)
        for chip in self._chips:
            yield f"rx_rf_bandwidth{chip}", int(settings.bandwidth_hz)
            yield f"tx_rf_bandwidth{chip}", min(int(settings.bandwidth_hz), _MAX_TX_BANDWIDTH_HZ)
            yield f"rx_lo{chip}", int(settings.carrier_hz)
            yield f"tx_lo{chip}", int(settings.carrier_hz)

    def _lower_gains(self) -> None:
        """Whatever they were last set to: a new rate or band can move TX and RX gains alike."""
        self._written = {name: v for name, v in self._written.items() if "gain" not in name}
        self.set_tx_gains([profiles.MIN_TX_GAIN_DB] * len(self._channels))

    def _set_gains(self, side: str, gains_db: Sequence[float]) -> None:
        for channel, gain_db in zip(self._channels, gains_db, strict=True):
            if self._written.get(name := f"{side}_hardwaregain{channel}") != gain_db:
                self._write(name, float(gain_db))

    def _write(self, name: str, value: float) -> None:
        self._written.pop(name, None)
        with attempt(self._uri, f"set {name} to {value}"):
            # Through the class, because an instance would accept a name that means nothing.
            getattr(type(self._sdr), name).fset(self._sdr, value)
        self._written[name] = value


def _put(attribute: Any, word: str) -> None:
    if attribute.value.split()[:1] != [word]:
        attribute.value = word
        if (found := attribute.value).split()[:1] != [word]:
            raise Mismatch(f"{attribute.name} reads {found} after {word} was set")


def _compare(name: str, found: float, wanted: float, tolerance: float) -> None:
    if abs(found - wanted) > tolerance:
        raise Mismatch(
            f"{name} reads {found:.10g} after {wanted:.10g} was set; the radio clamped or ignored "
            "it, or another program changed it"
        )

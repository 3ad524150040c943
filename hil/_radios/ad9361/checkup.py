"""The checks of `hil doctor` on one radio. It stays muted throughout."""

import secrets
import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from firmware_configs._profiles import ADC_FULL_SCALE, MIN_TX_GAIN_DB, PROFILES
from hil._errors import NodeFailure
from hil._radios.ad9361.controls import check_channels, data_devices
from hil._radios.ad9361.driver import IioRadio
from hil._radios.ad9361.link import Mismatch, attempt, chips_of, connected, serial_of
from hil._radios.ad9361.maker import is_clone, second_channel_advice
from hil._radios.findings import Finding
from hil._radios.protocol import RadioSettings
from hil._scenario.schema import Radio

_TIMED_SAMPLES = 2**18
_LEAST_MB_S = 1.0
_PATTERN_SAMPLES = 1024
_SCRATCH = 0x80000008
"""A register of the FPGA's core that holds any value, and does nothing."""
_KEEP_APART = (
    "Label the unit, and calibrate again whenever units change places. Clones may also share a MAC "
    "address, so give each a network link of its own."
)

_REMEDIES = {
    "reachable": "Check the power, the cable and the URI. Plutos on one host each need a subnet "
    "of their own: see `hil firmware`.",
    "chip": "Connect the 40 MHz reference and power-cycle the unit, or go back to its own crystal "
    "with the boot settings from `hil firmware`. Else check the URI and the power supply.",
    "model": "Set radio.model to this kind of board, or give the URI of the right one.",
    "identity": "Give each node its own radio, or write the same URI for nodes that share one.",
    "firmware": "",
    "channels": "Set radio.model to this kind of board, or see its maker's guide.",
    "settings": "Stop other programs that use the radio, and keep radio.carrier_hz and "
    "radio.sample_rate_hz within the part's range. Then power-cycle it.",
    "throughput": "Use a USB 2.0 port or better with no hub, or wired Ethernet.",
    "loopback": "Lower radio.sample_rate_hz and power-cycle the radio. If it still fails, the "
    "link between its FPGA and its AD9361 is faulty.",
    "mute": "Power the radio off.",
}
"""Every check, in the order in which they run."""


class Checkup:
    """Examines the radios of one scenario. A radio's checks stop at its first failure."""

    def __init__(self, radio: Radio, clock: Callable[[], float] = time.perf_counter) -> None:
        self._radio, self._clock = radio, clock
        self._names_by_serial: dict[str, str] = {}
        self._names_by_mark: dict[int, str] = {}

    def examine(self, name: str, uri: str) -> list[Finding]:
        findings: list[Finding] = []
        check, remedies = "reachable", dict(_REMEDIES)
        try:
            with attempt(uri, "use the radio"):
                for passed in chain(self._look(name, uri, remedies), self._exercise(name, uri)):
                    findings.append(passed)
                    check = _following(passed.check)
        except NodeFailure as failure:
            findings.append(Finding(name, check, "failed", str(failure), remedies[check]))
        return findings

    def _look(self, name: str, uri: str, remedies: dict[str, str]) -> Iterator[Finding]:
        """The findings of the checks that change no setting of the radio."""
        model = self._radio.model
        with connected(uri, "use the radio") as context:
            yield Finding(name, "reachable", "ok", uri)
            yield Finding(name, "chip", "ok", f"{len(chips_of(context))} AD9361 started")
            adc, _ = data_devices(context, model)
            yield Finding(name, "model", "ok", context.attrs.get("hw_model", model))
            yield self._identity(name, uri, serial_of(context, uri), adc)
            yield Finding(name, "firmware", "ok", _firmware(model, context.attrs))
            if model.startswith("pluto"):
                remedies["channels"] = second_channel_advice(context.attrs)
            count = check_channels(context, model)
            yield Finding(name, "channels", "ok", f"{count} TX and {count} RX")

    def _identity(self, name: str, uri: str, serial: str, core: Any) -> Finding:
        """Check that a unit is no other, by a mark: serial numbers may be blank or alike."""
        if "direct_reg_access" in core.debug_attrs:
            if other := self._names_by_mark.get(core.reg_read(_SCRATCH)):
                raise Mismatch(f"it is the same unit as {other}")
            mark = 1 + secrets.randbelow(2**31)
            core.reg_write(_SCRATCH, mark)
            self._names_by_mark[mark] = name
        elif other := self._names_by_serial.get(serial):
            raise Mismatch(f"it is the same unit as {other}, with the serial number {serial}")
        if serial == uri:
            detail = "it has no serial number, so its calibrations belong to its URI"
            return Finding(name, "identity", "warning", detail, _KEEP_APART)
        if (other := self._names_by_serial.setdefault(serial, name)) != name:
            detail = f"it shares the serial number {serial} with {other}, and is another unit"
            return Finding(name, "identity", "warning", detail, _KEEP_APART)
        return Finding(name, "identity", "ok", serial)

    def _exercise(self, name: str, uri: str) -> Iterator[Finding]:
        wanted, profile = self._radio, PROFILES[self._radio.model]
        rate_hz, channels = round(wanted.sample_rate_hz), profile.channels or 0
        settings = RadioSettings(
            carrier_hz=round(wanted.carrier_hz),
            sample_rate_hz=rate_hz,
            bandwidth_hz=min(rate_hz, round(profile.max_bandwidth_hz)),
            tx_gain_db=(MIN_TX_GAIN_DB,) * channels,
            rx_gain_db=(0.0,) * channels,
        )
        radio = IioRadio(uri, wanted.model, wanted.clock_pace)
        try:
            radio.configure(settings)
            tuned = f"{wanted.carrier_hz / 1e6:g} MHz at {rate_hz / 1e6:g} MS/s, read back"
            yield Finding(name, "settings", "ok", tuned)
            yield self._throughput(name, radio, rate_hz)
            yield Finding(name, "loopback", "ok", _loopback(radio))
        finally:
            radio.close()
        yield Finding(name, "mute", "ok", "least gain, no tones, TX LO off")

    def _throughput(self, name: str, radio: IioRadio, rate_hz: int) -> Finding:
        """Time a capture's download, which comes after it and need not keep up with the ADC."""
        began_s = self._clock()
        megabytes = radio.capture(_TIMED_SAMPLES).nbytes / 1e6
        took_s = max(self._clock() - began_s, 1e-6) * (self._radio.clock_pace or 1)
        detail = f"{megabytes:.1f} MB captured in {took_s:.2f} s, {megabytes / took_s:.1f} MB/s"
        if took_s <= _TIMED_SAMPLES / rate_hz + megabytes / _LEAST_MB_S:
            return Finding(name, "throughput", "ok", detail)
        if self._radio.backend == "iio-sim":
            return Finding(name, "throughput", "warning", detail, "Give this host less to do.")
        raise Mismatch(f"{detail}; under {_LEAST_MB_S:g} MB/s, long captures time out")


def _following(check: str) -> str:
    order = list(_REMEDIES)
    return order[min(order.index(check) + 1, len(order) - 1)]


def _firmware(model: str, facts: dict[str, str]) -> str:
    version = facts.get("fw_version") or "this board reports no version"
    if model.startswith("pluto") and is_clone(facts):
        return f"{version}; it looks like a clone, so take its firmware from its vendor only"
    return version


def _loopback(radio: IioRadio) -> str:
    """Random words on every channel must all come back."""
    shape = (radio.info.tx_channels, _PATTERN_SAMPLES, 2)
    words = np.random.default_rng(0).integers(-ADC_FULL_SCALE, ADC_FULL_SCALE, shape)
    sent = words.astype(float).view(np.complex128)[..., 0]
    heard = radio.loop_back(sent / ADC_FULL_SCALE, _PATTERN_SAMPLES) @ [1, 1j]
    match = np.fft.ifft(np.fft.fft(heard) * np.fft.fft(sent).conj())
    for channel, delay in enumerate(np.abs(match).argmax(axis=1)):
        if wrong := np.count_nonzero(heard[channel] != np.roll(sent[channel], delay)):
            raise Mismatch(
                f"{wrong} of {_PATTERN_SAMPLES} samples came back changed on channel {channel + 1}"
            )
    return f"{_PATTERN_SAMPLES} samples a channel came back unchanged"

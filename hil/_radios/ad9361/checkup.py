"""The checks of `hil doctor` on one radio. It stays muted throughout."""

import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Literal

import numpy as np

from firmware_configs._pluto import TWO_CHANNEL_FIRMWARE
from firmware_configs._profiles import ADC_FULL_SCALE, MIN_TX_GAIN_DB, PROFILES
from hil._errors import NodeFailure
from hil._radios.ad9361.controls import check_channels, data_devices
from hil._radios.ad9361.driver import IioRadio
from hil._radios.ad9361.link import Mismatch, attempt, connect, serial_of
from hil._radios.protocol import RadioSettings
from hil._scenario.schema import Radio

_TIMED_SAMPLES = 2**18
_LEAST_MB_S = 1.0
_PATTERN_SAMPLES = 1024

_REMEDIES = {
    "reachable": "Check the power, the cable and the URI. Plutos on one host each need a subnet "
    "of their own: see `hil firmware`.",
    "model": "Set radio.model to this kind of board, or give the URI of the right one.",
    "identity": "Give each node its own radio, or write the same URI for nodes that share one.",
    "firmware": "Copy a newer pluto.frm from Analog Devices to the Pluto's USB drive and eject it.",
    "channels": "Apply the boot settings from `hil firmware` to a rev C or D Pluto, or use a "
    "scenario with one antenna a node, such as pluto-1x1.",
    "settings": "Stop other programs that use the radio, and keep radio.carrier_hz and "
    "radio.sample_rate_hz within the part's range. Then power-cycle it.",
    "throughput": "Use a USB 2.0 port or better with no hub, or wired Ethernet.",
    "loopback": "Lower radio.sample_rate_hz and power-cycle the radio. If it still fails, the "
    "link between its FPGA and its AD9361 is faulty.",
    "mute": "Power the radio off.",
}
"""Every check, in the order in which they run."""


@dataclass(frozen=True)
class Finding:
    """`radio` is empty for what concerns this host."""

    radio: str
    check: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    remedy: str = ""


class Checkup:
    """Examines the radios of one scenario. A radio's checks stop at its first failure."""

    def __init__(self, radio: Radio, clock: Callable[[], float] = time.perf_counter) -> None:
        self._radio, self._clock = radio, clock
        self._names_by_serial: dict[str, str] = {}

    def examine(self, name: str, uri: str) -> list[Finding]:
        findings: list[Finding] = []
        check = "reachable"
        try:
            with attempt(uri, "use the radio"):
                for passed in chain(self._look(name, uri), self._exercise(name, uri)):
                    findings.append(passed)
                    check = _following(passed.check)
        except NodeFailure as failure:
            findings.append(Finding(name, check, "failed", str(failure), _REMEDIES[check]))
        return findings

    def _look(self, name: str, uri: str) -> Iterator[Finding]:
        """These checks change nothing on the radio."""
        model = self._radio.model
        context = connect(uri)
        yield Finding(name, "reachable", "ok", uri)
        data_devices(context, model)
        yield Finding(name, "model", "ok", context.attrs.get("hw_model", model))
        serial = serial_of(context, uri)
        if (other := self._names_by_serial.setdefault(serial, name)) != name:
            raise Mismatch(f"it is the same unit as {other}, with the serial number {serial}")
        yield Finding(name, "identity", "ok", serial)
        yield _firmware(name, model, context.attrs.get("fw_version", ""))
        count = check_channels(context, model)
        yield Finding(name, "channels", "ok", f"{count} TX and {count} RX")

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
        radio = IioRadio(uri, wanted.model)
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
        """A capture is sent after it is taken, so the link need not keep up with the ADC."""
        began_s = self._clock()
        megabytes = radio.capture(_TIMED_SAMPLES).nbytes / 1e6
        took_s = max(self._clock() - began_s, 1e-6)
        detail = f"{megabytes:.1f} MB captured in {took_s:.2f} s, {megabytes / took_s:.1f} MB/s"
        if took_s <= _TIMED_SAMPLES / rate_hz + megabytes / _LEAST_MB_S:
            return Finding(name, "throughput", "ok", detail)
        if self._radio.backend == "iio-sim":
            return Finding(name, "throughput", "warning", detail, "Give this host less to do.")
        raise Mismatch(f"{detail}; under {_LEAST_MB_S:g} MB/s, long captures time out")


def _following(check: str) -> str:
    order = list(_REMEDIES)
    return order[min(order.index(check) + 1, len(order) - 1)]


def _firmware(name: str, model: str, version: str) -> Finding:
    numbers = re.search(r"(\d+)\.(\d+)", version)
    old = numbers and tuple(map(int, numbers.groups())) < TWO_CHANNEL_FIRMWARE
    if model == "pluto-2r2t" and old:
        detail = "{}, and two channels call for v{}.{}".format(version, *TWO_CHANNEL_FIRMWARE)
        return Finding(name, "firmware", "warning", detail, _REMEDIES["firmware"])
    return Finding(name, "firmware", "ok", version or "this board reports no version")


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

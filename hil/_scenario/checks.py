"""What must hold between the keys of a scenario. Each message starts with the key to change."""

import math
import re

from msgspec.structs import asdict

from firmware_configs._profiles import MIN_TX_GAIN_DB, PROFILES, TX_GAIN_STEP_DB, rx_gain_range_db
from hil._dsp.frames import GUARD
from hil._dsp.pulse import BAND_EDGE, INTERMEDIATE
from hil._errors import BadInput
from hil._scenario import clocks, units, wiring
from hil._scenario.frames import check_size
from hil._scenario.room import check_room
from hil._scenario.schema import Scenario
from solver._design.rates import exact_ratio

TX_PEAK_DBM = 8.0
"""The most that one AD9361 transmitter puts out at 0 dB of gain."""
RX_DAMAGE_DBM = 2.5
MAX_ENTRIES = 2**26
"""The most complex numbers, 1 GiB of them, in one array of a design, a burst or a completion."""
MAX_REFLECTION = 1e6

_MOST_OVERSAMPLING, _MOST_TICKS = 16, 32
_LEAST_STACKED_SYMBOLS, _MOST_STACKED_SAMPLES = 16, 1024
_STREAM_LOAD = 0.75
"""Of the link to a radio. The rest fills the queue at the start, and after a delay."""
_HOST = r"\w[\w.:%-]*|\[[\w:][\w.:%-]+\](:\d+)?"
_EXPLICIT_URI = re.compile(rf"ip:({_HOST})|usb:\d+\.\d+(\.\d+)?|serial:[\w/]\S*|local:")


def check(scenario: Scenario) -> None:
    """Refuse a scenario that cannot run, or that could damage a radio. Nothing is allocated."""
    _check_sizes(scenario)
    _check_memory(scenario)
    _check_backend(scenario)
    _check_profile(scenario)
    _check_gains(scenario)
    _check_wiring(scenario)
    _check_cables(scenario)
    check_room(scenario)
    _check_streams(scenario)
    check_size(scenario)


def _check_sizes(scenario: Scenario) -> None:
    radar, comm = scenario.radar, scenario.comm
    if radar.tx > radar.symbols:
        raise BadInput(
            f"radar.symbols: {radar.tx} orthogonal waveforms (radar.tx) need at least "
            f"{radar.tx} symbols, got {radar.symbols}"
        )
    needed = 2 * max(radar.tx, comm.tx)
    if scenario.pilots.length < needed:
        raise BadInput(
            f"pilots.length: {needed // 2} transmit antennas need pilots of at least {needed} "
            f"symbols, got {scenario.pilots.length}"
        )
    rows, columns = scenario.mask_shape
    if scenario.sampling * rows * columns < 1 - 1e-15:
        raise BadInput(
            f"radar.sampling: {scenario.sampling:g} keeps no sample of a {rows} x {columns} "
            f"matrix; one sample is 1/{rows * columns}"
        )
    most = min(radar.rx, radar.tx)
    if (scenario.fusion.rank or 0) > most:
        raise BadInput(
            f"fusion.rank: the echo at a {radar.tx} x {radar.rx} radar has a rank of at most "
            f"{most}, got {scenario.fusion.rank}"
        )
    for index, reflection in enumerate(scenario.reflections):
        if abs(reflection) > MAX_REFLECTION:
            raise BadInput(
                f"targets.{index}.reflection: the magnitude may be at most {MAX_REFLECTION:g}"
            )


def _check_memory(scenario: Scenario) -> None:
    radar, comm = scenario.radar, scenario.comm
    antennas = {"radar.rx": radar.rx, "comm.tx": comm.tx, "comm.rx": comm.rx}
    key = max(antennas, key=antennas.__getitem__)
    symbols = math.ceil(radar.symbols * max(comm.rate_ratio, 1))
    block = symbols * antennas[key]
    if block * antennas[key] > MAX_ENTRIES:
        raise BadInput(
            f"{key}: {symbols} covariances of {antennas[key]} x {antennas[key]} are past the "
            f"limit of {MAX_ENTRIES} entries; lower it or radar.symbols"
        )
    if block * scenario.burst.blocks > MAX_ENTRIES:
        raise BadInput(
            f"burst.blocks: {scenario.burst.blocks} blocks of {symbols} symbols on "
            f"{antennas[key]} antennas are past the limit of {MAX_ENTRIES} entries"
        )


def _check_backend(scenario: Scenario) -> None:
    radio = scenario.radio
    if units.rate_ratio(scenario) != 1:
        _check_rate_ratio(scenario)
    if (
        scenario.design.inr_limit_db is not None
        and radio.sync == "free"
        and radio.backend != "model"
    ):
        raise BadInput(
            'design.inr_limit_db: with radio.sync = "free" the link slides past the radar\'s '
            'pulses, so no design protects them all. Use "tracked" or "shared"'
        )
    if radio.real:
        _check_uris(scenario)
    if radio.model == "generic" and radio.backend not in ("sim", "model"):
        kinds = ", ".join(model for model in PROFILES if model != "generic")
        raise BadInput(
            f"radio.model: the {radio.backend} backend needs a real kind of radio, not generic. "
            f"Set radio.model ({kinds}), or start from a Pluto preset such as pluto-2x2"
        )


def _check_rate_ratio(scenario: Scenario) -> None:
    radio, ratio = scenario.radio, exact_ratio(scenario.comm.rate_ratio)
    if radio.sync != "shared":
        raise BadInput(
            f'comm.rate_ratio: radio.sync = "{radio.sync}" needs equal symbol rates, got a ratio '
            f"of {float(ratio):g}. Set it to 1, or use --backend model. With "
            'radio.sync = "shared" it works too, but several real radios then need a trigger'
        )
    top = INTERMEDIATE + BAND_EDGE * ratio
    needed = math.ceil(top / units.PASSBAND)
    if ratio * GUARD < 1 or needed > _MOST_OVERSAMPLING or ratio.numerator > _MOST_TICKS:
        raise BadInput(
            f"comm.rate_ratio: on waveforms it must be a fraction from 1/{GUARD} to 9 with a "
            f"numerator of at most {_MOST_TICKS}, got {ratio}. No radio.oversampling holds more "
            "than that, and --backend model takes any"
        )
    if needed > radio.oversampling:
        raise BadInput(
            f"comm.rate_ratio: at {ratio} the link reaches {top:.3g} radar symbol rates above the "
            f"LO, which {radio.oversampling} samples a symbol cannot hold. "
            f"Set radio.oversampling = {needed} or more"
        )


def _check_uris(scenario: Scenario) -> None:
    for role in wiring.RADIO_ROLES:
        given = getattr(scenario.radio.uris, role)
        for uri in (given,) if isinstance(given, str) else given:
            if not _EXPLICIT_URI.fullmatch(uri):
                raise BadInput(
                    f"radio.uris.{role}: {uri!r} is not the URI of one radio. Write ip:ADDRESS or "
                    "usb:BUS.DEVICE.PORT in full; radios are never searched for"
                )
    for station in wiring.stations(scenario):
        for board in station.boards:
            if board.uri is None:
                raise BadInput(
                    f"radio.uris.{station.roles[0]}: the iio backend needs the URI of every radio "
                    "(radio.uris.radar, comm_tx and comm_rx), as ip:ADDRESS or usb:BUS.DEVICE.PORT."
                    " There is no default address, and no search for radios"
                )


def _check_profile(scenario: Scenario) -> None:
    radio = scenario.radio
    profile = PROFILES[radio.model]
    low, high = profile.carrier_hz
    if not low <= radio.carrier_hz <= high:
        raise BadInput(
            f"radio.carrier_hz: a {radio.model} tunes from {low / 1e6:g} to {high / 1e6:g} MHz, "
            f"got {radio.carrier_hz / 1e6:g} MHz"
        )
    if radio.sample_rate_hz > profile.max_sample_rate_hz:
        raise BadInput(
            f"radio.sample_rate_hz: a {radio.model} reaches {profile.max_sample_rate_hz / 1e6:g} "
            f"MS/s, got {radio.sample_rate_hz / 1e6:g} MS/s"
        )


def _check_gains(scenario: Scenario) -> None:
    radio = scenario.radio
    tx = TX_GAIN_STEP_DB, MIN_TX_GAIN_DB, radio.max_tx_gain_db, "radio.max_tx_gain_db allows"
    rx = 1, *rx_gain_range_db(radio.carrier_hz), "the radio offers at this carrier"
    for name, gain in asdict(radio.gains_db).items():
        step, low, high, whose = tx if name.endswith("tx") else rx
        if gain is not None and (gain % step or not low <= gain <= high):
            raise BadInput(
                f"radio.gains_db.{name}: got {gain:g}, and {whose} {low:g} to {high:g} dB in steps "
                f"of {step:g}"
            )


def _check_wiring(scenario: Scenario) -> None:
    for station in wiring.stations(scenario):
        if scenario.radio.sync == "shared":
            continue
        if len(station.roles) > 1:
            shared = ', or set radio.sync = "shared"' * (not clocks.shared_needs_trigger(scenario))
            raise BadInput(
                f"radio.sync: {' and '.join(station.roles)} are on one radio and so share its "
                f"clock; give each its own radio{shared}"
            )
        if len(station.boards) > 1 and scenario.radio.sync == "free":
            raise BadInput(
                f"radio.sync: {station.roles[0]} spans {len(station.boards)} "
                f'{scenario.radio.model} radios, which "free" cannot line up. Give them one '
                'reference and set radio.sync = "tracked", or use fewer antennas'
            )


def _check_streams(scenario: Scenario) -> None:
    radio, radar, comm = scenario.radio, scenario.radar, scenario.comm
    if radio.sync != "tracked" or radio.backend == "model":
        return
    if wiring.is_stack(scenario, "comm_tx") and radar.symbols < _LEAST_STACKED_SYMBOLS:
        raise BadInput(
            f"radar.symbols: the radar tells comm_tx's boards apart by their pilots, which need "
            f"{_LEAST_STACKED_SYMBOLS} symbols or more. Raise it, or lower comm.tx to one board's"
        )
    most = _MOST_STACKED_SAMPLES // radio.oversampling - GUARD
    if wiring.is_stack(scenario, "radar") and radar.symbols > most:
        raise BadInput(
            f"radar.symbols: a radar on several boards needs more tries to line up the longer its "
            f"pulse is, and takes at most {most} symbols at this radio.oversampling. Lower either, "
            "or use the antennas of one board"
        )
    profile = PROFILES[radio.model]
    channels = profile.channels or max(radar.rx, comm.tx, comm.rx)
    usual = min(profile.tx_bytes_s, profile.rx_bytes_s)
    bytes_s = 1e6 * radio.link_mb_s if radio.link_mb_s else usual
    most_hz = _STREAM_LOAD * bytes_s / (4 * channels)
    free = ', or use radio.sync = "free"' * clocks.can_run_free(scenario)
    if radio.sample_rate_hz > most_hz:
        raise BadInput(
            f"radio.sample_rate_hz: the link to a {radio.model} cannot sustain a stream of "
            f"{radio.sample_rate_hz / 1e6:g} MS/s on {channels} channel(s). Set it to "
            f"{math.floor(most_hz / 1e4) / 100:g}e6 or less{free}. If the "
            f"link sustains more than {bytes_s / 1e6:g} MB/s, say so with radio.link_mb_s"
        )


def _check_cables(scenario: Scenario) -> None:
    radio = scenario.radio
    if radio.attenuation_db is None:
        if radio.cabled:
            raise BadInput(
                "radio.attenuation_db: a cabled rig must state the least loss from any TX port "
                "to any RX port, so that no receiver is damaged"
            )
        return
    antennas = scenario.radar.tx + scenario.comm.tx
    level = TX_PEAK_DBM + radio.max_tx_gain_db + 20 * math.log10(antennas) - radio.attenuation_db
    if level > RX_DAMAGE_DBM:
        excess = math.ceil(10 * (level - RX_DAMAGE_DBM)) / 10
        raise BadInput(
            f"radio.attenuation_db: {antennas} transmitters in phase could put {level:+.1f} dBm "
            f"into a receiver, which is damaged above {RX_DAMAGE_DBM:+.1f} dBm. Add {excess:g} dB "
            "of attenuation, or lower radio.max_tx_gain_db by as much"
        )

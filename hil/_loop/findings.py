"""What the figures of a sounding or a burst say is wrong, in plain words."""

from collections.abc import Mapping

import numpy as np

from hil._dsp.estimation import LinkEstimate, decibels
from hil._dsp.sounding import clock_error
from hil._loop.steps import Measurement
from hil._loop.watcher import Subject, Warnings
from hil._nodes import causes
from hil._nodes.causes import Cause
from hil._nodes.fusion import illumination
from hil._nodes.messages import Plan
from hil._scenario import units
from hil._scenario.frames import free_carrier
from hil._scenario.schema import Scenario
from hil._scenario.waveforms import faint_waveforms
from hil._types import Complex
from solver._design import symbol_map

_MOVED_DB = -20.0
_MOVED_UNDER_A_NULL_DB = -40.0
"""Where a null has failed, far less movement of G2 is worth naming."""
_EXCESS_DB, _MISSED_DB = 6.0, 2.0
_EXPLAINS = 0.1
"""A leak is named if it comes to this share of an EIP that was not predicted."""
_DISTORTED_DB = -25.0
_CHANGE_IN_COHERENCE = 1.18
"""At the rate at which it starts, a channel moves by this much of its size in a coherence time."""
_NOISIER, _FAR_NOISIER = 2.0, 4.0
_ENOUGH_RATE = 0.85
_LEAST_CANCELLED = 1e3
"""With nothing measured against it, a radar must be this far over the noise to be suspected."""
_RATE_CAUSES: tuple[Subject, ...] = (
    Cause.SLOW_HOST,
    Cause.DROPOUTS,
    Cause.FAST_ROOM,
    Cause.FADES,
    (Cause.CHANNEL_MOVED, "H"),
    Cause.MULTIPATH,
    Cause.CRYSTALS,
    Cause.LOUD_RADAR,
    Cause.TONE,
    Cause.OUTSIDE,
    Cause.NOISE,
    (Cause.CLIPPING, "comm_rx"),
    (Cause.CLIPPING, "comm_tx"),
)
"""What can explain a low rate, the likeliest first."""
_ENDS = {"H": "comm_tx and comm_rx", "G1": "the radar and comm_rx", "G2": "comm_tx and the radar"}


def warn_of_sounding(
    scenario: Scenario, links: Mapping[str, LinkEstimate], warnings: Warnings
) -> None:
    """Name what makes this room hard, whether or not the run then holds."""
    rate_hz, carrier = units.symbol_rate_hz(scenario), free_carrier(scenario)
    share = float(np.mean([link.flagged_share for link in links.values()]))
    if share > causes.HEAVY:
        warnings.add(Cause.OUTSIDE, causes.outside(share) + " What it hits is left out.")
    tones = [
        tone
        for at_one_receiver in ([links["H"], links["G1"]], [links["G2"]])
        for tone in (link.tone for link in at_one_receiver)
        if tone and not causes.is_our_lo(tone.frequency, (k.offset for k in at_one_receiver))
    ]
    loudest = max(tones, key=lambda tone: tone.ratio, default=None)
    if loudest is not None and loudest.ratio > causes.LOUD_TONE:
        warnings.add(
            Cause.TONE,
            f"{causes.tone(scenario, loudest.frequency)} It is {decibels(loudest.ratio):.0f} dB "
            "above the noise, and the radar counts it as noise.",
        )
    name = max(links, key=lambda name: abs(links[name].cfo_drift))
    ppm_s = 1e6 * clock_error(links[name].cfo_drift, carrier) * rate_hz if carrier else 0.0
    if abs(ppm_s) > causes.COLD_PPM_S:
        warnings.add(Cause.CRYSTALS, causes.cold_crystal(_ENDS[name], ppm_s))
    distortion_db = decibels(max(links["G2"].distortion, links["H"].distortion))
    if distortion_db > _DISTORTED_DB:
        warnings.add(
            Cause.MULTIPATH,
            f"Multipath (delay spread), ripple or compression put "
            f"{distortion_db:.0f} dB of the "
            "link's power outside a flat channel, which limits its nulls and its rate: lower "
            "radio.sample_rate_hz, or radio.max_tx_gain_db if it is compression.",
        )
    change_s = float(np.median([link.change for link in links.values()])) * rate_hz
    if change_s * causes.SHORT_COHERENCE_S > _CHANGE_IN_COHERENCE:
        warnings.add(
            Cause.FAST_ROOM,
            f"The room changes fast, with a coherence time near "
            f"{_CHANGE_IN_COHERENCE / change_s:.1g} s, so a design is soon out of date: keep "
            "people and fans away from the antennas.",
        )
    G1 = links["G1"]
    left = G1.residual_var - G1.noise_var
    if G1.residual_var > _NOISIER * G1.noise_var and causes.radar_can_explain(G1.power, left):
        warnings.add(
            Cause.LOUD_RADAR,
            f"What cannot be cancelled of the radar lies "
            f"{decibels(G1.residual_var / G1.noise_var):.0f} dB above comm_rx's noise, and the "
            "link needs that much more power than its channel alone would: "
            f"{causes.LOWER_THE_RADAR}.",
        )
    nominal_var = scenario.comm.noise_var / units.rate_ratio(scenario)
    if G1.noise_var > _FAR_NOISIER * nominal_var:
        warnings.add(
            Cause.NOISE,
            f"The noise at comm_rx is "
            f"{decibels(G1.noise_var / nominal_var):.0f} dB above a "
            "nominal radio's, and the link needs that much more power than its channel alone "
            "would. Either wide outside interference never pauses (move radio.carrier_hz), or a "
            "loud sender holds the RX gain down (lower its level).",
        )


def warn_of_waveforms(scenario: Scenario, S: Complex, warnings: Warnings) -> None:
    lit, radar = illumination(scenario, S), scenario.radar
    rank = lit.mixing.shape[1]
    if text := faint_waveforms(S):
        warnings.add("faint waveforms", f"{text}.")
    if radar.tx > 1 and not lit.resolves_angles(radar.rx):
        warnings.add(
            "waveforms",
            f"The waveforms, of rank {rank}, cannot resolve angles with one receive antenna, so "
            "any angle that is reported means nothing.",
        )
    elif radar.tx > 1 == rank:
        warnings.add(
            "waveforms",
            "The waveforms have rank 1: they form one beam, and cannot resolve angles. Those come "
            "from the receive array alone, and a target in a null of the beam is not seen.",
        )


def unnulled_eip(scenario: Scenario, plan: Plan, S: Complex, G2: Complex) -> float:
    """The EIP of a design's powers through a channel as strong as G2 that it knows nothing of."""
    kept = plan.mask.sum(axis=0) if scenario.scheme == 1 else plan.mask.sum(axis=0) @ abs(S) ** 2
    powers = np.trace(plan.covariances, axis1=1, axis2=2).real
    seen = symbol_map(scenario.radar.symbols, scenario.comm.rate_ratio)[0]
    return float(kept @ powers[seen] * np.mean(np.abs(G2) ** 2))


def _leaks(scenario: Scenario, burst: Measurement, S: Complex) -> str | None:
    """What was measured of G2 that no design knew, if it is large enough to explain the EIP."""
    reception, measured = burst.radar.reception, burst.radar.interference
    unnulled = unnulled_eip(scenario, burst.plan, S, burst.estimates.G2)
    shares = {
        "G2 moved by {:.0f} dB of its power between sounding and burst": reception.moved.get("G2"),
        "multipath, ripple or compression put {:.0f} dB of it outside a flat channel": (
            reception.distortion
        ),
    }
    leaks = {text: share * unnulled for text, share in shares.items() if share}
    if sum(leaks.values()) < _EXPLAINS * measured.eip:
        return None
    named = [
        f"{text.format(decibels(leak / unnulled))}, which alone gives an I/N near "
        f"{decibels(leak / measured.noise):.0f} dB"
        for text, leak in leaks.items()
        if leak > burst.plan.eip + measured.floor
    ]
    return (
        f"The design is made once, for G2 as it was sounded, but {', and '.join(named)}. "
        'radio.sync = "tracked" follows G2, and allows for what it cannot follow.'
        if named
        else None
    )


def warn_of_burst(
    scenario: Scenario, burst: Measurement, S: Complex, warnings: Warnings, rate: bool
) -> None:
    """Name what spoilt a null and, if asked, the `rate`."""
    plan, radar, comm = burst.plan, burst.radar, burst.comm
    measured = radar.interference
    excess_db = decibels(measured.eip / (plan.eip + measured.floor))
    failed = excess_db > _EXCESS_DB and not scenario.comm.delay_symbols
    if failed:
        cause = warnings.first(Cause.DROPOUTS, Cause.TONE, Cause.FAST_ROOM, Cause.WALKER)
        unknown = (
            "Nothing that was measured explains it. The prediction leaves out jitter between one "
            "node's chips, and what a loud symbol spills into its neighbours."
        )
        warnings.add(
            "excess",
            f"The measured EIP of {plan.method} is {excess_db:.0f} dB above what the prediction "
            "and the floor allow. "
            + (_leaks(scenario, burst, S) or (_likely(cause) if cause else unknown)),
        )
    wanted_db, inr_db = scenario.design.inr_db, decibels(plan.eip / max(measured.noise, 1e-300))
    met = plan.eip_unfiltered is not None and plan.limited_by == "eip_target"
    if met and wanted_db is not None and inr_db > wanted_db + _MISSED_DB:
        warnings.add(
            f"filters {plan.method}",
            f"{plan.method} meets design.inr_db by the paper's formula for unequal rates, but "
            f"behind the filters its I/N is {inr_db:.0f} dB. space-time allows for them.",
        )
    if radar.set_aside > causes.HEAVY and not warnings.first(Cause.OUTSIDE):
        warnings.add(
            "set aside",
            f"{100 * radar.set_aside:.0f}% of the pulses of {plan.method} were set aside. If "
            "outside interference hit them, move radio.carrier_hz to a quieter channel.",
        )
    for link, moved in (radar.reception.moved | comm.reception.moved).items():
        if decibels(moved) > (_MOVED_UNDER_A_NULL_DB if failed and link == "G2" else _MOVED_DB):
            warnings.add(
                (Cause.CHANNEL_MOVED, link),
                f"Channel {link} moved between sounding and the {plan.method} burst, by "
                f"{decibels(moved):.0f} dB of its power, so the design no longer fits it: keep the "
                'room still, or use radio.sync = "tracked", which follows the channels.',
            )
    if rate:
        _warn_of_rate(scenario, burst, S, warnings)


def _warn_of_rate(scenario: Scenario, burst: Measurement, S: Complex, warnings: Warnings) -> None:
    """A rate from few blocks scatters, and only a shortfall beyond that is named."""
    plan, comm = burst.plan, burst.comm
    streams = min(scenario.comm.tx, scenario.comm.rx)
    scatter = np.sqrt(streams / max(1, comm.reception.blocks * len(plan.covariances))) / np.log(2)
    if comm.reception.blocks and comm.rate >= min(
        _ENOUGH_RATE * plan.capacity, plan.capacity - 2 * scatter
    ):
        return
    cause = warnings.first(*_RATE_CAUSES)
    warnings.add(
        "rate",
        f"The link carried {comm.rate:.2f} bits a symbol with {plan.method}, where "
        f"{plan.capacity:.3g} were designed for. "
        + (_likely(cause) if cause else _unnamed_loss(scenario, burst, S)),
    )


def _unnamed_loss(scenario: Scenario, burst: Measurement, S: Complex) -> str:
    """Why a rate is low where no other warning says."""
    lost = burst.radar.set_aside if burst.moments else 0.0
    if burst.comm.rate >= _ENOUGH_RATE * (1 - lost) * burst.plan.capacity:
        return f"Its pilots take 5% of the time, and {100 * lost:.0f}% was flagged or lost."
    over_noise = causes.radar_power(scenario, burst.estimates, S) / burst.estimates.noise_var
    if over_noise > _LEAST_CANCELLED:
        return _likely(
            f"The radar, which is {decibels(over_noise):.0f} dB above the noise at comm_rx and "
            f"cannot be cancelled fully: {causes.LOWER_THE_RADAR}."
        )
    return (
        f"The radar, at {decibels(over_noise):.0f} dB above the noise at comm_rx, is not the "
        "cause. H may change faster than the design does, or the link's own distortion limit it: "
        "keep the room still, or lower comm.capacity."
    )


def _likely(cause: str) -> str:
    return f"The likely cause: {cause[0].lower()}{cause[1:]}"

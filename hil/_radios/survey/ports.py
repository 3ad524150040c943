"""Whether each RF port passes a signal, judged against the others of its node, and its image."""

from collections import defaultdict
from collections.abc import Iterator

from hil._dsp.estimation import decibels
from hil._radios.findings import Finding
from hil._radios.survey.bench import RfPort
from hil._radios.survey.tones import Tones

_WEAK_DB = 15.0
"""Below the node's best port, towards every other node. Fading alone seldom does that."""
_MOST_IMAGE_DB = -25.0
"""The loop is tested up to this."""
_CLEAR_DB = 35.0
"""Over the noise in its bin, a tone shows such an image."""
_REMEDY = (
    "Check its antenna or cable, and press its U.FL pigtail home. Swap the cables of two ports: a "
    "fault that stays is the radio's, and a Pluto's second channel is not tested in the factory."
)


def check_ports(tones: Tones) -> Iterator[Finding]:
    for port in tones.bench.ports:
        snr_db = max(path.snr_db for ends, path in tones.paths.items() if port in ends)
        lag_db = _lag_db(tones, port)
        if lag_db is None:
            cap_db = tones.bench.scenario.radio.max_tx_gain_db
            what = "was heard by no receiver" if port.side == "TX" else "heard no transmitter"
            detail = f"{port} {what}, at TX gains up to radio.max_tx_gain_db = {cap_db:g}"
            yield Finding(port.board, "port", "failed", detail, _REMEDY)
        elif lag_db >= _WEAK_DB:
            detail = f"{port} is at least {lag_db:.0f} dB weaker than the best of {port.role}"
            yield Finding(port.board, "port", "failed", detail, _REMEDY)
        else:
            detail = f"{port} passed a tone, {snr_db:.0f} dB over the noise in its bin"
            yield Finding(port.board, "port", "ok", detail)


def check_images(tones: Tones) -> Iterator[Finding]:
    """Each RX port's image, from another board's tone if any, whose own image lies aside."""
    for port in (port for port in tones.bench.ports if port.side == "RX"):
        heard = [
            (tx.board != port.board, path.snr_db, path.image_db)
            for (tx, rx), path in tones.paths.items()
            if rx == port and path.snr_db >= _CLEAR_DB
        ]
        if not heard:
            continue
        image_db = max(heard)[2]
        detail = f"{port} has an IQ image of {image_db:.0f} dB or less"
        if round(image_db) <= _MOST_IMAGE_DB:
            yield Finding(port.board, "image", "ok", detail)
        else:
            remedy = "Power it up again once it is warm, so that the chip calibrates anew."
            yield Finding(port.board, "image", "warning", detail, remedy)


def _lag_db(tones: Tones, port: RfPort) -> float | None:
    """How far it is behind its node's best port, towards the node that favours it most."""
    totals: dict[str, dict[RfPort, float]] = defaultdict(lambda: defaultdict(float))
    for (tx, rx), path in tones.paths.items():
        near, far = (tx, rx) if port.side == "TX" else (rx, tx)
        if near.role == port.role:
            totals[far.role][near] += path.power
    lags = [decibels(max(by.values()) / by[port]) for by in totals.values() if by[port]]
    return min(lags, default=None)

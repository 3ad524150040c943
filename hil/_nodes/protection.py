"""What `design.inr_limit_db` allows the link, and how a design is turned down to keep it."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hil._dsp.estimation import Estimates
from hil._dsp.measures import noise_gains, segment_channels, whitening
from hil._nodes.messages import Plan
from hil._scenario.schema import Scenario
from hil._types import Complex, Mask
from solver._design import symbol_map
from solver._design.segments import hermitian_roots

HEADROOM = 0.9
"""The share of the limit that the link aims at. The rest is for a measurement's own noise."""
ERROR_MARGIN = 3.0
"""Over the variance of G2's error. Under a null, about one draw in 50 is worse than that."""
TOLERANCE = 1.03
"""A design that is over its allowance by no more than this is left as it is."""
GAVE_WAY = "eip_limit"
"""The `Plan.limited_by` of a design that the limit holds under C."""


class Outlook(Struct):
    """The G2 that a design must allow for, with the margin in the variance of its entries."""

    G2: Complex
    error_var: float

    @classmethod
    def sounded(cls, estimates: Estimates) -> "Outlook":
        return cls(estimates.G2, ERROR_MARGIN * estimates.g2_error_var)

    @property
    def moments(self) -> Complex:
        """E g^H g for each row g: (radar rx, comm tx, comm tx)."""
        return row_moments(self.G2, self.error_var)


def row_moments(G2: Complex, error_var: float) -> Complex:
    moments: Complex = G2.conj()[:, :, None] * G2[:, None, :] + error_var * np.eye(G2.shape[1])
    return moments


def eip_under(moments: Complex, plan: Plan) -> float:
    """The EIP of a bound design under rows of these moments, or the most if there are several."""
    assert plan.exposure is not None
    each = moments.reshape(-1, plan.exposure.size) @ plan.exposure.conj().ravel()
    return float(each.real.max())


def allowed_eip(scenario: Scenario, estimates: Estimates, S: Complex, mask: Mask) -> float:
    """The EIP that the link aims at in the kept entries."""
    noise = estimates.radar_noise_var * float((mask * noise_gains(S, scenario.scheme)).sum())
    return HEADROOM * noise * math.pow(10, scenario.inr_limit_db / 10)


def share_that_fits(eip: float, allowed: float) -> float:
    """The share of its power at which a design of this EIP keeps to what is allowed."""
    return allowed / eip if eip > TOLERANCE * allowed else 1.0


def turned_down(
    plan: Plan, share: float, scenario: Scenario, estimates: Estimates, S: Complex
) -> Plan:
    """A plan at this share of its power, with the capacity that it then has."""
    if share == 1:
        return plan
    roots = plan.roots
    if roots is None:
        roots = hermitian_roots(np.asarray(plan.covariances, np.complex128))
    pulse = (
        np.sqrt(scenario.radar_power) * S[:, symbol_map(S.shape[1], scenario.comm.rate_ratio)[1]]
    )
    channels = segment_channels(whitening(estimates, pulse) @ estimates.H, roots)
    snrs = np.maximum(np.linalg.eigvalsh(channels @ channels.conj().mT), 0)
    bits = float(np.log2(1 + share * snrs).sum()) / len(plan.covariances)
    return replace(
        plan,
        covariances=share * plan.covariances,
        roots=None if plan.roots is None else share**0.5 * plan.roots,
        exposure=None if plan.exposure is None else share * plan.exposure,
        interference=share * plan.interference,
        eip=share * plan.eip,
        eip_unfiltered=plan.eip_unfiltered and share * plan.eip_unfiltered,
        power=share * plan.power,
        capacity=min(bits, plan.capacity),
        duality_gap=None,
        limited_by=GAVE_WAY,
    )


def no_room_for_pilots(scenario: Scenario, why: str) -> str:
    return (
        f"design.inr_limit_db: not even the link's pilots fit under {scenario.inr_limit_db:g} dB: "
        f"{why}. Raise the limit, or move comm_tx away from the radar"
    )

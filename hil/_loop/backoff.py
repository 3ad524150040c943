"""`design.inr_limit_db` for bursts that are too short to steer: each is bound by the last."""

from msgspec import Struct
from msgspec.structs import replace

from hil._loop.context import Context
from hil._loop.steps import Measurement, Sounding
from hil._nodes import protection
from hil._nodes.messages import Plan
from hil._nodes.protection import Outlook
from hil._types import Complex

_RETURN = 2.0
"""The most by which a method's allowance rises from one burst to the next."""


class _Backoff(Struct):
    share: float


class Backoff:
    """Turns a design down for the latest sounding, and for what its last bursts let through."""

    def __init__(self) -> None:
        self._factors: dict[str, float] = {}
        self._expected = 0.0

    def bound(self, context: Context, plan: Plan, sounding: Sounding, S: Complex) -> Plan:
        scenario, estimates = context.scenario, sounding.estimates
        eip = protection.eip_under(Outlook.sounded(estimates).moments, plan)
        allowed = protection.allowed_eip(scenario, estimates, S, plan.mask)
        share = protection.share_that_fits(eip * self._factors.get(plan.method, 1), allowed)
        name = f"share-{plan.method}"
        found = context.journal.maybe(
            name, _Backoff, lambda: _Backoff(share) if share < 1 else None
        )
        share = found.share if found else 1.0
        self._expected = share * eip
        if share < 1:  # It may have been made for an earlier sounding.
            now = protection.row_moments(estimates.G2, estimates.g2_error_var)
            plan = replace(plan, eip=protection.eip_under(now, plan))
        return protection.turned_down(plan, share, scenario, estimates, S)

    def learn(self, context: Context, burst: Measurement) -> None:
        """Note by what factor the burst exceeded its prediction, if that broke the limit."""
        method, found = burst.plan.method, burst.radar.all_pulses
        missed = found.eip / max(self._expected, 1e-300) * (found.eip > found.floor)
        factor = self._factors.get(method, 1.0)
        if found.inr_db <= context.scenario.inr_limit_db:
            missed = min(missed, factor)
        self._factors[method] = max(missed, factor / _RETURN, 1.0)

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
        self._unexplained: dict[str, float] = {}
        """Each method's EIP beyond its prediction, for each unit of power."""
        self._expected = 0.0

    def bound(self, context: Context, plan: Plan, sounding: Sounding, S: Complex) -> Plan:
        scenario, estimates = context.scenario, sounding.estimates
        eip = protection.eip_under(Outlook.sounded(estimates).moments, plan)
        allowed = protection.allowed_eip(scenario, estimates, S, plan.mask)
        more = plan.power * self._unexplained.get(plan.method, 0.0)
        share = protection.share_that_fits(eip + more, allowed)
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
        """Note how far a burst exceeded its prediction. That counts if it broke the limit."""
        plan, found = burst.plan, burst.radar.all_pulses
        known = self._unexplained.get(plan.method, 0.0)
        shown = plan.power and found.eip > found.floor
        beyond = (found.eip - self._expected) / plan.power if shown else 0.0
        if found.inr_db <= context.scenario.inr_limit_db:
            beyond = min(beyond, known)
        self._unexplained[plan.method] = max(beyond, known / _RETURN)

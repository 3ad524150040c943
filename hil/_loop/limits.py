"""Which limit held a design back, and whether the radar's own was kept."""

from hil._dsp.estimation import decibels
from hil._loop.steps import Measurement
from hil._nodes.protection import GAVE_WAY
from hil._scenario.schema import Scenario

_NEAR_DB = 0.5
_NEARLY = 0.99
"""A link that keeps this share of C has not given way."""
_SELDOM = 0.05
"""A share of a burst's frames that a passing fade explains. Only the budget is named below it."""


def binding_limits(scenario: Scenario, burst: Measurement) -> str | None:
    """A warning for a design that ends at its power budget, or misses `design.inr_db`."""
    plan, wanted_db, comm = burst.plan, scenario.design.inr_db, scenario.comm
    shares = burst.limits or {plan.limited_by: 1.0}
    named = {
        "power_budget": (
            f"its power budget of {scenario.power_budget:g}",
            "raise comm.power_budget, or lower comm.capacity or radar.sampling",
        )
    }
    if wanted_db is not None:
        named["symbol_power"] = "the limit on one symbol's power", "raise comm.symbol_power"
        named["capacity"] = (
            f"the least interference that C = {comm.capacity:g} allows",
            "lower comm.capacity or radar.sampling, or try space-time",
        )
    limit = max(named, key=lambda limit: shares.get(limit, 0.0))
    if shares.get(limit, 0.0) <= _SELDOM * (limit != "power_budget"):
        return None
    what, remedy = named[limit]
    when = f", in {100 * shares[limit]:.2g}% of its frames" if shares[limit] < 0.995 else ""
    inr_db = decibels(plan.eip / max(burst.radar.all_pulses.noise, 1e-300))
    if limit != "power_budget" and wanted_db is not None and inr_db < wanted_db + _NEAR_DB:
        return None
    wanted = "" if wanted_db is None else f", where design.inr_db asks for {wanted_db:g}"
    return (
        f"The design of {plan.method} ends at {what}{when}. Its predicted I/N is {inr_db:.1f} dB"
        f"{wanted}. To protect the radar better, {remedy}."
    )


def gave_way(scenario: Scenario, burst: Measurement) -> str | None:
    """A warning for a link that carried less than C to keep `design.inr_limit_db`."""
    plan = burst.plan
    share = (burst.limits or {plan.limited_by: 1.0}).get(GAVE_WAY)
    if not share or plan.capacity > _NEARLY * scenario.comm.capacity:
        return None
    when = f" in {100 * share:.2g}% of its frames" if share < 0.995 else ""
    null = "time-division" if scenario.scheme == 1 else "space-time"
    remedy = "" if plan.method == null else f" A null in time, as {null} has, may cost less."
    return (
        f"The link gave way to the radar{when}, to keep design.inr_limit_db = "
        f"{scenario.inr_limit_db:g}: {plan.method} carried {burst.comm.rate:.2f} bits a symbol, "
        f"where C is {scenario.comm.capacity:g}.{remedy}"
    )


def excess(scenario: Scenario, burst: Measurement) -> str | None:
    """A warning for an I/N over the limit, where the mean hides it or the limit was to bind."""
    plan, limit_db, mean = burst.plan, scenario.inr_limit_db, burst.radar.all_pulses
    bound, hidden = plan.exposure is not None, mean.inr_db <= limit_db
    remedy = f"Set design.inr_limit_db = {limit_db:g}, and the link gives way when it must."
    if bound:
        remedy = (
            "That came faster than feedback. For more margin lower design.inr_limit_db, or use a "
            "null in time."
        )
    elif plan.method == "selfish":
        remedy = f"With design.inr_limit_db = {limit_db:g}, every method but selfish gives way."
    if burst.share_over_limit and (hidden or bound):
        return (
            f"The mean I/N of {plan.method}, {mean.inr_db:.1f} dB, "
            f"{'hides' if hidden else 'has'} an excess: {100 * burst.share_over_limit:.2g}% of its "
            f"quarter seconds were over {limit_db:g} dB, and the worst reached "
            f"{burst.inr_worst_db:.1f} dB. {remedy}"
        )
    if bound and not hidden and mean.eip > mean.floor:
        return (
            f"The I/N of {plan.method} was {mean.inr_db:.1f} dB, over design.inr_limit_db = "
            f"{limit_db:g}, by more than the sounding foretold. Its next burst is turned down for "
            'that. radio.sync = "tracked" follows a G2 that moves.'
        )
    return None

"""Which limit kept a design from protecting the radar better."""

from hil._dsp.estimation import decibels
from hil._loop.steps import Measurement
from hil._scenario.schema import Scenario

_NEAR_DB = 0.5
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


def hidden_excess(scenario: Scenario, burst: Measurement) -> str | None:
    """A warning for a burst whose mean I/N is under the limit, and some of its windows over."""
    method, limit_db, mean_db = (
        burst.plan.method,
        scenario.inr_limit_db,
        burst.radar.all_pulses.inr_db,
    )
    if not burst.share_over_limit or mean_db > limit_db:
        return None
    remedy = f"Set design.inr_limit_db = {limit_db:g}, and the link gives way when it must."
    if method == "selfish":
        remedy = f"With design.inr_limit_db = {limit_db:g}, every method but selfish gives way."
    return (
        f"The mean I/N of {method}, {mean_db:.1f} dB, hides an excess: "
        f"{100 * burst.share_over_limit:.2g}% of its quarter seconds were over {limit_db:g} dB, "
        f"and the worst reached {burst.inr_worst_db:.1f} dB. {remedy}"
    )

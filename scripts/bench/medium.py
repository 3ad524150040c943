"""What the simulated medium costs while every node streams: CPU time and memory.

It runs `hil run` on `sim` with one short burst and one that is --seconds longer, and takes the
difference in the `air` process, so that starting, sounding and locking drop out.
"""

from functools import partial

from scripts.bench.harness import Usage, at_least, hil, main, option, verdict

MOST_CPU_S = {"pluto-room": 0.35, "pluto-office": 0.5, "paper-a": None}
"""For a second of air."""
MOST_GROWTH = 1.1
SHORT_S = 1.0


def cost_of_the_air(preset: str, seconds: float) -> Usage:
    """The `air` process's whole CPU time, and its peak memory."""
    settings = {"radio.sync": "tracked", "burst.seconds": seconds, "record": "false"}
    with hil("run", preset, "--backend=sim", "--method=selfish", settings=settings) as run:
        seen = [air for _ in run.polls(0.02) if (air := run.usage().get("air"))]
        run.wait()
    return Usage(max(air.cpu_s for air in seen), max(air.mb for air in seen))


def measure(preset: str, seconds: float = 10.0) -> None:
    cost_of_the_air(preset, 0.1)  # Or the first run alone might pay for compiling kernels.
    short, long = (cost_of_the_air(preset, length) for length in (SHORT_S, SHORT_S + seconds))
    cpu_s, most_s = (long.cpu_s - short.cpu_s) / seconds, MOST_CPU_S[preset]
    limit = "" if most_s is None else verdict(0 < cpu_s <= most_s, f", at most {most_s}")
    print(f"{preset}: {cpu_s:.2f} s of CPU for a second of air{limit}")
    print(
        f"{preset}: a peak of {short.mb:.0f} MB with a burst of {SHORT_S:g} s and "
        f"{long.mb:.0f} MB with {SHORT_S + seconds:g} s,",
        verdict(long.mb <= MOST_GROWTH * short.mb, f"at most {MOST_GROWTH} times"),
    )


if __name__ == "__main__":
    parts = {preset: partial(measure, preset) for preset in MOST_CPU_S}
    main(__doc__, parts, seconds=option(at_least(1.0), "air time that is measured"))

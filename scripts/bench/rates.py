"""What real filters let through at unequal symbol rates: python -m scripts.bench.rates"""

import sys

import numpy as np

import solver
from scripts.bench.design import design, draw, verdict
from solver._design import block_roots, column_covariances, space_time


def behind_filters(problem, found):
    """The EIP of a design that meets real filters, timing errors and the problem's jitter."""
    names = ("G2", "S", "scheme", "rate_ratio", "timing_window")
    radar = {name: getattr(problem, name) for name in names}
    columns = column_covariances(
        block_roots(found), **radar, incoherent=problem.jitter_var, filtered=True
    )
    return float(np.diagonal(columns, axis1=1, axis2=2).real.T[found.mask].sum())


def unequal_rates(draws=8):
    print(f"\nBehind real filters, against selfish: medians (worst) of {draws} draws\n")
    print("| Size | Ratio | cooperative | space-time, with the filters | Its power |")
    print("|---" * 5 + "|")
    worst = {}
    for size, ratio in (("paper-a", 2), ("paper-a", 0.5), ("2 x 2", 2), ("2 x 2", 0.5)):
        rows = []
        for seed in range(draws):
            fields = draw(size, seed) | {"rate_ratio": ratio}
            problem = solver.Problem(**fields, timing_window=0.01)
            ours = space_time(problem, incoherent=problem.jitter_var, filtered=True)
            designs = (design(fields, "selfish"), design(fields), ours)
            levels = 10 * np.log10([behind_filters(problem, found) for found in designs])
            rows.append((*(levels[1:] - levels[0]), ours.power / designs[0].power))
        (papers, filters, power), most = np.median(rows, axis=0), np.max(rows, axis=0)
        worst[size, ratio] = most[1]
        print(
            f"| {size} | {ratio} | {papers:.1f} dB ({most[0]:.1f}) "
            f"| {filters:.1f} dB ({most[1]:.1f}) | {power:.1f} |",
            flush=True,
        )
    met = bool(worst["paper-a", 2] <= -25)
    print(f"\nTarget: 25 dB on paper-a at a ratio of 2, {verdict(met)}.")
    return met


if __name__ == "__main__":
    sys.exit(not unequal_rates())

"""What real filters let through at unequal symbol rates."""

from dataclasses import replace

import numpy as np

import solver
from scripts.bench.design import DRAWS, Fields, design, draw
from scripts.bench.harness import main, print_header, print_row, summary, verdict
from solver._design import block_roots, column_covariances


def behind_filters(problem: solver.Problem, found: solver.Design) -> float:
    """The EIP of a design that meets real filters, timing errors and the problem's jitter."""
    names = ("G2", "S", "scheme", "rate_ratio", "timing_window")
    radar = {name: getattr(problem, name) for name in names}
    columns = column_covariances(
        block_roots(found), **radar, incoherent=problem.jitter_var, filtered=True
    )
    return float(np.diagonal(columns, axis1=1, axis2=2).real.T[found.mask].sum())


def unequal_rates(draws: int = 8) -> None:
    title = f"Behind real filters, against selfish: medians (worst) of {draws} draws, in dB"
    print_header(title, "Size", "Ratio", "cooperative", "space-time, with the filters", "Its power")
    worst = {}
    for size, ratio in (("paper-a", 2), ("paper-a", 0.5), ("2 x 2", 2), ("2 x 2", 0.5)):
        rows = []
        for seed in range(draws):
            fields: Fields = draw(size, seed) | {"rate_ratio": ratio}
            problem = solver.Problem(**fields, timing_window=0.01)
            ours = solver.solve(
                replace(problem, incoherent_share=problem.jitter_var, real_filters=True),
                "space-time",
            )
            designs = (design(fields, "selfish"), design(fields), ours)
            levels = 10 * np.log10([behind_filters(problem, found) for found in designs])
            rows.append((*(levels[1:] - levels[0]), ours.power / designs[0].power))
        papers, filters, powers = np.transpose(rows)
        worst[size, ratio] = filters.max()
        print_row(
            size, ratio, summary(papers, ".1f"), summary(filters, ".1f"), summary(powers, ".1f")
        )
    print(verdict(worst["paper-a", 2] <= -25, "\n25 dB on paper-a at a ratio of 2"))


if __name__ == "__main__":
    main(__doc__, {"filters": unequal_rates}, draws=DRAWS)

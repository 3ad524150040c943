"""The designs: speed against CVXPY, growth with L, and the EIP of each method. Times are CPU's."""

import math
import time
import warnings
from functools import partial
from statistics import median
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

import solver
from scripts.bench.harness import (
    at_least,
    cpu_seconds,
    main,
    option,
    peak_bytes,
    print_header,
    print_row,
    summary,
    verdict,
)

Fields = dict[str, Any]

# Radar tx, radar rx, comm tx, comm rx.
SIZES = {"paper-a": (4, 8, 8, 4), "paper-b": (16, 32, 4, 4)}
PLUTO = (2, 2, 2, 2)
SYMBOLS = 32
DRAWS = option(at_least(1), "problems for each row")


def draw(size: str, seed: int, *, symbols: int = SYMBOLS, scheme: int = 1) -> Fields:
    """The arguments of a `Problem` with the paper's values."""
    rng = np.random.default_rng(seed)
    radar_tx, radar_rx, comm_tx, comm_rx = SIZES.get(size, PLUTO)
    # Half of a 2 x 2 mask would not be connected.
    sampling = 0.5 if size in SIZES or scheme == 1 else 0.75

    def channel(rows: int, columns: int, var: float) -> NDArray[Any]:
        shape = (rows, columns)
        return math.sqrt(var / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))

    return {
        "H": channel(comm_rx, comm_tx, 1.0),
        "G1": channel(comm_rx, radar_tx, 0.1),
        "G2": channel(radar_rx, comm_tx, 0.1),
        "S": solver.random_waveforms(radar_tx, symbols, rng),
        "mask": solver.random_mask(radar_rx, symbols if scheme == 1 else radar_tx, sampling, rng),
        "scheme": scheme,
        "capacity": 12.0 if size in SIZES else 4.0,
        "power_budget": float(symbols),
        "radar_power": 1000 * symbols / radar_tx,
        "jitter_var": 1e-3,
        "noise_var": 0.01,
    }


def design(fields: Fields, method: str = "cooperative") -> solver.Design:
    return solver.solve(solver.Problem(**fields), method)


def tighten(fields: Fields) -> Fields:
    """Put the budget halfway between the least power and what `cooperative` would take."""
    return fields | {"power_budget": (design(fields, "selfish").power + design(fields).power) / 2}


def cvxpy_eip(fields: Fields, backend: str) -> float:
    """Build and solve P1 in CVXPY.

    Each R_xl is a real vector in a basis of Hermitian matrices, and NumPy precomputes the maps
    from it, so that CVXPY has few expressions to compile and no redundant variable. This is
    faster than Hermitian variables, or real ones of twice the size.
    """
    H, G2, symbols = fields["H"], fields["G2"], fields["S"].shape[1]
    comm_rx, comm_tx = H.shape
    units = np.eye(comm_tx**2).reshape(-1, comm_tx, comm_tx)
    basis = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2

    def real_matrix(matrices: NDArray[Any], vector: Any) -> Any:
        real = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
        return cp.reshape(real.reshape(len(real), -1).T @ vector, real.shape[1:], order="C")

    x = cp.Variable((symbols, len(basis)))
    constraints, rates = [], []
    for symbol, leak in enumerate((fields["G1"] @ fields["S"]).T):
        noise = fields["radar_power"] * fields["jitter_var"] * np.outer(leak, leak.conj())
        A = np.linalg.solve(np.linalg.cholesky(noise + fields["noise_var"] * np.eye(comm_rx)), H)
        received = real_matrix(A @ basis @ A.conj().T, x[symbol])
        rates.append(cp.log_det(np.eye(2 * comm_rx) + received))
        constraints.append(real_matrix(basis, x[symbol]) >> 0)
    constraints += [
        cp.sum(cp.hstack(rates)) >= 2 * symbols * fields["capacity"] * math.log(2),
        cp.sum(x @ np.trace(basis, axis1=1, axis2=2).real) <= fields["power_budget"],
    ]
    heard = np.einsum("mi,kij,mj->mk", G2, basis, G2.conj()).real
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(fields["mask"].T @ heard, x))), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return float(program.solve(solver=backend))
        except cp.SolverError:
            return math.nan


def speed(draws: int = 3) -> None:
    print_header(
        f"`Problem` and `solve(..., 'cooperative')` against CVXPY, medians of {draws} draws",
        "Size",
        "Budget",
        "solver",
        "Clarabel",
        "SCS",
        "Speed-up (least)",
        "Target",
        "EIP differs",
    )
    for backend in ("CLARABEL", "SCS"):  # CVXPY's first call pays for imports
        cvxpy_eip(draw("paper-a", 0, symbols=4), backend)
    for size in SIZES:
        for budget, target in (("P_t = L", 1000), ("binding", 500)):
            rows = []
            for seed in range(draws):
                fields = tighten(draw(size, seed)) if budget == "binding" else draw(size, seed)
                # Ours is timed around each of theirs, so that both meet the same machine load.
                times, theirs, eips = [cpu_seconds(partial(design, fields))], [], []
                for backend in ("CLARABEL", "SCS"):
                    start = time.process_time()
                    eips.append(cvxpy_eip(fields, backend))
                    theirs.append(math.inf if math.isnan(eips[-1]) else time.process_time() - start)
                    times.append(cpu_seconds(partial(design, fields)))
                ours = median(times)
                differs = np.nanmin(abs(np.array(eips) - design(fields).eip))
                share = differs / design(fields, "selfish").eip
                rows.append((ours, *theirs, min(theirs) / ours, share))
            ours, clarabel, scs, ratio, _ = np.median(rows, axis=0)
            print(
                f"| {size} | {budget} | {1e3 * ours:.2f} ms | {clarabel:.2f} s | {scs:.2f} s "
                f"| {summary((row[3] for row in rows), '.0f', min)} "
                f"| {verdict(ratio >= target, str(target))} | {max(row[4] for row in rows):.0e} |"
            )
    print("\nThe last column is the largest difference from CVXPY, over the selfish EIP.")


def growth(draws: int = 3) -> None:
    print_header(
        f"From L = {SYMBOLS} to L = {10 * SYMBOLS}, medians of {draws} draws",
        "Size",
        "Design",
        "Time, short",
        "Time, long",
        "Time ratio",
        "Memory ratio",
        "Target",
    )
    cases = [(size, "cooperative", binding) for size in SIZES for binding in (False, True)]
    cases += [("paper-b", "joint", False), ("paper-b", "joint-swap", False)]
    for size, method, binding in cases:
        rows = []
        for seed in range(draws):
            pair = [draw(size, seed, symbols=symbols) for symbols in (SYMBOLS, 10 * SYMBOLS)]
            calls = [partial(design, tighten(f) if binding else f, method) for f in pair]
            short, long = (cpu_seconds(call) for call in calls)
            rows.append((short, long, long / short, peak_bytes(calls[1]) / peak_bytes(calls[0])))
        short, long, slower, larger = np.median(rows, axis=0)
        target = "none"
        if method == "cooperative":
            target = verdict(max(slower, larger) <= 12, "12")
        print(
            f"| {size} | {method}{', binding' if binding else ''} | {1e3 * short:.2f} ms "
            f"| {1e3 * long:.1f} ms | {slower:.1f} | {larger:.1f} | {target} |"
        )


def eip(draws: int = 40) -> None:
    title = f"The selfish EIP, and each method's share of it, medians of {draws} draws"
    print_header(title, "Size", "Scheme", *solver.methods(2))
    shown = {}
    for size in SIZES:
        for scheme in (1, 2):
            methods = solver.methods(scheme)
            problems = [draw(size, seed, scheme=scheme) for seed in range(draws)]
            eips = np.array([[design(fields, m).eip for m in methods] for fields in problems])
            eips[:, 1:] /= eips[:, :1]
            row = shown[size, scheme] = dict(zip(methods, np.median(eips, axis=0), strict=True))
            cells = (f"{row[m]:.3f}" if m in row else "" for m in solver.methods(2))
            print_row(size, scheme, *cells)
    print(
        verdict(
            shown["paper-b", 1]["joint-swap"] <= 0.65,
            "\njoint-swap at most 0.65 on paper-b, Scheme 1",
        )
    )


def whole_block(draws: int = 16) -> None:
    space_time_gains(draws)
    space_time_speed(min(draws, 8))


def space_time_gains(draws: int) -> None:
    print_header(
        f"EIP against selfish, and power as a multiple of its, medians of {draws} draws",
        "Size",
        "Scheme",
        "Known",
        "cooperative",
        "Power",
        "space-time",
        "Power",
    )
    cases: list[tuple[str, int, str, Fields]] = [
        ("paper-a", 2, "all", {}),
        ("paper-b", 2, "all", {}),
        ("2 x 2", 2, "G2 to -10 dB", {"g2_error_var": 0.01}),
        ("2 x 2", 2, "timing to 0.25", {"timing_window": 0.25}),
        ("2 x 2", 2, "timing to 2", {"timing_window": 2}),
        ("2 x 2", 1, "timing to 0.25", {"timing_window": 0.25}),
    ]
    for size, scheme, known, changes in cases:
        rows = []
        for seed in range(draws):
            fields = draw(size, seed, scheme=scheme) | changes
            least, *others = (design(fields, m) for m in ("selfish", "cooperative", "space-time"))
            rows.append([(found.eip / least.eip, found.power / least.power) for found in others])
        cells = (
            f"{'none left' if share < 1e-14 else f'{10 * math.log10(share):.1f} dB'} | {power:.1f}"
            for share, power in np.median(rows, axis=0)
        )
        print_row(size, scheme, known, *cells)


def space_time_speed(draws: int) -> None:
    print_header(
        f"space-time in Scheme II against one eigh of a segment, medians of {draws} draws",
        "Size",
        "Problem",
        "Time",
        "Multiple of eigh (most)",
        "Time, 10 L",
        "Memory, 10 L",
    )
    live = {"g2_error_var": 1e-3, "timing_window": 0.02, "symbol_power": 4}
    cases: list[tuple[str, str, Fields]] = [
        ("paper-b", "exact", {}),
        ("paper-b", "limit binds", {}),
        ("paper-a", "exact", {}),
        ("2 x 2", "live", live),
        ("2 x 2", "live, limit binds", live),
    ]

    def solve(fields: Fields) -> solver.Design:
        return solver.solve(solver.Problem(**fields), "space-time")

    def limited(fields: Fields) -> Fields:
        """Put the limit halfway between the peaks of `selfish` and `space-time`."""
        designs = (design(fields, method) for method in ("selfish", "space-time"))
        peaks = [np.trace(found.covariances, axis1=1, axis2=2).real.max() for found in designs]
        return fields | {"symbol_power": sum(peaks) / 2}

    multiples = []
    for size, name, changes in cases:
        rows = []
        for seed in range(draws):
            fields = draw(size, seed, scheme=2) | changes
            call = partial(solve, limited(fields) if "limit" in name else fields)
            side = SYMBOLS * fields["H"].shape[1]
            root = np.random.default_rng(seed).normal(size=(side, side, 2)) @ [1, 1j]
            ours, eigh = (
                cpu_seconds(call),
                cpu_seconds(partial(np.linalg.eigh, root @ root.conj().T)),
            )
            slower = larger = math.nan
            # A limit that binds in only one of the two lengths would hide the growth.
            if seed == 0 and "limit" not in name:
                long = draw(size, seed, scheme=2, symbols=10 * SYMBOLS) | changes
                longer = partial(solve, long)
                slower, larger = cpu_seconds(longer) / ours, peak_bytes(longer) / peak_bytes(call)
            rows.append((ours, ours / eigh, slower, larger))
        ours, multiple = np.median(rows, axis=0)[:2]
        multiples.append(multiple)
        growth = " | ".join("" if math.isnan(ratio) else f"{ratio:.1f}" for ratio in rows[0][2:])
        print(
            f"| {size} | {name} | {1e3 * ours:.1f} ms "
            f"| {summary((row[1] for row in rows), '.1f')} | {growth} |"
        )
    print("\nThe last two columns are for one draw.")
    print(verdict(multiples[0] <= 15, "At most 15 eigh on paper-b"))


def to_target(draws: int = 16) -> None:
    print_header(
        f"A target 20 dB under selfish on 2 x 2, medians of {draws} draws",
        "Scheme",
        "Method",
        "Met",
        "Power",
        "Power with no target",
        "Time (most)",
    )
    for scheme, method in ((1, "cooperative"), (1, "time-division"), (2, "space-time")):
        live = {"g2_error_var": 1e-4, "symbol_power": 4, "timing_window": 0.02}
        rows = []
        for seed in range(draws):
            fields = draw("2 x 2", seed, scheme=scheme) | live
            least = design(fields, "selfish")
            call = partial(design, fields | {"eip_target": least.eip / 100}, method)
            try:
                found, most = call(), design(fields, method)
            except solver.Infeasible:
                continue
            met = found.limited_by == "eip_target"
            rows.append(
                (met, found.power / least.power, most.power / least.power, cpu_seconds(call))
            )
        _, power, unbounded, _ = np.median(rows, axis=0)
        print(
            f"| {scheme} | {method} | {sum(row[0] for row in rows)} | {power:.2f} "
            f"| {unbounded:.2f} | {summary((1e3 * row[3] for row in rows), '.1f')} ms |"
        )


def within_limit(draws: int = 8) -> None:
    print_header(
        f"A limit 10 dB under the design for C, {draws} draws with and without a binding budget",
        "Size",
        "Scheme",
        "Method",
        "Share of C",
        "Time over a plain solve's (most)",
    )
    multiples = []
    cases = [(1, "noncooperative"), (1, "cooperative"), (1, "joint"), (1, "time-division")]
    for size in ("2 x 2", "paper-a"):
        for scheme, method in (*cases, (2, "partial"), (2, "space-time")):
            rows = []
            for seed in range(draws):
                fields = draw(size, seed, scheme=scheme)
                fields |= {"g2_error_var": 1e-3, "timing_window": 0.05, "power_budget": 1e4}
                power = design(fields, method).power
                least = design(fields, "selfish").power
                fields["power_budget"] = (power + least) / 2 if seed % 2 else 2 * power
                try:
                    plain = design(fields, method)
                except solver.Infeasible:
                    continue
                call = partial(design, fields | {"eip_limit": plain.eip / 10}, method)
                multiple = cpu_seconds(call) / cpu_seconds(partial(design, fields, method))
                rows.append((call().capacity / plain.capacity, multiple))
            share, multiple = np.median(rows, axis=0)
            multiples.append(multiple)
            times = summary((row[1] for row in rows), ".1f")
            print(f"| {size} | {scheme} | {method} | {share:.2f} | {times} |")
    print(verdict(max(multiples) <= 3, "At most three times a plain solve"))


if __name__ == "__main__":
    parts = {
        "speed": speed,
        "growth": growth,
        "eip": eip,
        "space-time": whole_block,
        "target": to_target,
        "limit": within_limit,
    }
    main(__doc__, parts, draws=DRAWS)

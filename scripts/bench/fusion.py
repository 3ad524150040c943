"""The fusion center: recovery error, targets found, CPU time against CVXPY, and growth with L."""

import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat

import solver
from scripts.bench.design import DRAWS, SIZES
from scripts.bench.harness import cpu_seconds, main, option, peak_bytes, verdict

Array = NDArray[Any]

METHODS = ("auto", "nuclear")
ANGLES_DEG = (30.0, -20.0, 5.0, 50.0, -45.0, 17.0, -7.0, -33.0)


@dataclass(frozen=True)
class FusionCase:
    """The paper's scenario, with what differs from it. `most` is the target for the error."""

    size: str = "paper-b"
    scheme: int = 1
    targets: int = 1
    sampling: float = 0.5
    design: str = "cooperative"
    symbols: int = 32
    g2_error_db: float = -np.inf
    cov_scale: float = 1.0
    most: float = np.inf

    def __str__(self) -> str:
        words = [self.size, "I" * self.scheme, f"K={self.targets}", f"p={self.sampling}"]
        words += [self.design] if self.design != "cooperative" else []
        words += [f"G2 {self.g2_error_db:g} dB"] if np.isfinite(self.g2_error_db) else []
        words += [f"cov x{self.cov_scale:g}"] if self.cov_scale != 1 else []
        return " ".join(words)


CASES = (
    FusionCase(most=0.03),
    FusionCase(targets=3, most=0.07),
    FusionCase(targets=8),
    FusionCase(design="selfish"),
    FusionCase(g2_error_db=-25),
    FusionCase(g2_error_db=-15),
    FusionCase(cov_scale=0.7),
    FusionCase(cov_scale=1.3),
    FusionCase(sampling=1.0),
    FusionCase(sampling=0.2),
    FusionCase(sampling=0.2, targets=3),
    FusionCase(sampling=0.2, targets=8),
    FusionCase(scheme=2),
    FusionCase(scheme=2, targets=3),
    FusionCase(scheme=2, targets=8),
    FusionCase(size="paper-a"),
    FusionCase(size="paper-a", targets=3),
    FusionCase(size="paper-a", design="selfish", sampling=0.2),
    FusionCase(size="paper-a", scheme=2),
    FusionCase(size="paper-a", scheme=2, targets=2),
)


@dataclass(frozen=True)
class ScoredBlock:
    """What the fusion center has, and the truth to score it by."""

    truth: Array
    samples: Array
    mask: Array
    noise_cov: Array
    waveforms: Array | None

    def complete(self, method: str) -> solver.Completion:
        return solver.complete(
            self.samples, self.mask, self.noise_cov, self.waveforms, method=method
        )


def draw(case: FusionCase, seed: int) -> ScoredBlock:
    """One block through the paper's model, with the link following its design."""
    rng = np.random.default_rng(seed)
    tx, rx, comm_tx, comm_rx = SIZES[case.size]
    L = case.symbols

    def gaussian(rows: int, columns: int, var: float) -> Array:
        pairs = rng.normal(scale=np.sqrt(var / 2), size=(rows, 2 * columns))
        return pairs.view(complex)

    S = solver.random_waveforms(tx, L, rng)
    mask = solver.random_mask(rx, L if case.scheme == 1 else tx, case.sampling, rng)
    G2 = gaussian(rx, comm_tx, 0.1)
    known_G2 = G2 + gaussian(rx, comm_tx, 0.1 * 10 ** (case.g2_error_db / 10))
    radar_power = 1000 * L / tx
    problem = solver.Problem(
        H=gaussian(comm_rx, comm_tx, 1.0),
        G1=gaussian(comm_rx, tx, 0.1),
        G2=known_G2,
        S=S,
        mask=mask,
        scheme=case.scheme,
        capacity=12.0,
        power_budget=float(L),
        radar_power=radar_power,
        jitter_var=1e-3,
        noise_var=0.01,
    )
    R = solver.solve(problem, case.design).covariances
    powers, modes = np.linalg.eigh(R)
    X = np.einsum("lij,lj->il", modes, np.sqrt(powers.clip(0)) * gaussian(L, comm_tx, 1.0))

    sines = np.sin(np.radians(ANGLES_DEG[: case.targets]))
    steering = np.exp(1j * np.pi * np.outer(np.arange(max(rx, tx)), sines))
    D = (0.2 + 0.1j) / np.sqrt(case.targets) * steering[:rx] @ steering[:tx].T
    truth = np.sqrt(1e-3 * radar_power) * D @ S
    noise_var = 10**-2.5 * float(np.mean(np.abs(truth) ** 2))
    received = truth + G2 @ X + gaussian(rx, L, noise_var)
    cov = case.cov_scale * (known_G2 @ R @ known_G2.conj().T + noise_var * np.eye(rx))
    if case.scheme == 1:
        return ScoredBlock(truth, received * mask, mask, cov, S)
    cov = np.einsum("kl,lij->kij", np.abs(S) ** 2, cov)
    return ScoredBlock(truth @ S.conj().T, received @ S.conj().T * mask, mask, cov, None)


def blocks(case: FusionCase, draws: int) -> list[ScoredBlock]:
    """The first `draws` seeds whose channels allow the capacity."""
    found: list[ScoredBlock] = []
    seed = 0
    while len(found) < draws:
        try:
            found.append(draw(case, seed))
        except solver.Infeasible:
            print(f"  ({case}: seed {seed} is infeasible)", file=sys.stderr)
        seed += 1
    return found


def distance(estimate: Array, truth: Array) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def accuracy(draws: int = 40) -> None:
    print(f"\nRecovery error over {draws} draws. 'worse': auto errs over 5% more than nuclear.")
    print(f"{'':38}nuclear   auto  worst worse  count right  worst angle  auto ms")
    for case in CASES:
        errors, misses_deg, seconds = [], [], []
        for block in blocks(case, draws):
            start = time.process_time()
            auto = block.complete("auto").matrix
            seconds.append(time.process_time() - start)
            nuclear = block.complete("nuclear").matrix
            errors.append((distance(auto, block.truth), distance(nuclear, block.truth)))
            angles = solver.find_targets(auto, waveforms=block.waveforms).angles_deg
            if len(angles) == case.targets:
                misses_deg.append(np.abs(angles - sorted(ANGLES_DEG[: case.targets])).max())
        ours, theirs = np.transpose(errors)
        target = verdict(np.median(ours) <= case.most, f"  at most {case.most}")
        print(
            f"{case!s:38}{np.median(theirs):7.3f}{np.median(ours):7.3f}{ours.max():7.3f}"
            f"{np.sum(ours > 1.05 * theirs):6d}{len(misses_deg):13d}"
            f"{max(misses_deg, default=np.nan):13.2f}{1e3 * np.median(seconds):9.0f}"
            + (target if np.isfinite(case.most) else "")
        )


def with_cvxpy(block: ScoredBlock, as_block_matrix: bool) -> Array:
    """Build and solve the baseline with SCS at CVXPY's default accuracy.

    The two formulations are CVXPY's own nuclear norm and its semidefinite form, written out. Both
    hold one vectorised constraint for the samples.
    """
    rows, columns = block.samples.shape
    kept = block.mask.astype(bool)
    radius = np.sqrt(np.einsum("lii->il", block.noise_cov).real[kept].sum())
    if as_block_matrix:
        whole = cp.Variable((rows + columns, rows + columns), hermitian=True)
        X = whole[:rows, rows:]
        norm, constraints = cp.real(cp.trace(whole)) / 2, [whole >> 0]
    else:
        X = cp.Variable((rows, columns), complex=True)
        norm, constraints = cp.normNuc(X), []
    constraints.append(cp.norm(X[kept] - block.samples[kept]) <= radius)
    cp.Problem(cp.Minimize(norm), constraints).solve(solver="SCS")
    return np.asarray(X.value)


def speed(draws: int = 7) -> None:
    print(f"\nSpeed on paper-b, Scheme I, one target: medians of {draws} draws.")
    seconds: dict[str, list[float]] = {name: [] for name in ("cvxpy", *METHODS)}
    differences = []
    for block in blocks(FusionCase(), draws):
        reference = with_cvxpy(block, as_block_matrix=False)
        differences.append(distance(block.complete("nuclear").matrix, reference))
        forms = (partial(with_cvxpy, block, form) for form in (False, True))
        seconds["cvxpy"].append(min(cpu_seconds(form, 2) for form in forms))
        for method in METHODS:
            seconds[method].append(cpu_seconds(partial(block.complete, method), 2))
    print(f"CVXPY, the faster formulation {1e3 * np.median(seconds['cvxpy']):7.1f} ms")
    most = max(differences)
    print(verdict(most <= 1e-3, f"nuclear differs from it by at most {most:.1e}, within 1e-3"))
    for method in METHODS:
        ratio = float(np.median(np.divide(seconds["cvxpy"], seconds[method])))
        print(
            f"{method:30}{1e3 * np.median(seconds[method]):7.1f} ms, {ratio:.0f} times faster,",
            verdict(ratio >= 20, "at least 20"),
        )


def growth(draws: int = 5) -> None:
    print(f"\nFrom L = 32 to L = 320 on paper-b, Scheme I: medians of {draws} draws.")
    short, long = (blocks(FusionCase(symbols=symbols), draws) for symbols in (32, 320))
    for method in METHODS:
        for name, cost in (("time", partial(cpu_seconds, batches=3)), ("memory", peak_bytes)):
            ratios = [
                cost(partial(large.complete, method)) / cost(partial(small.complete, method))
                for small, large in zip(short, long, strict=True)
            ]
            ratio = float(np.median(ratios))
            print(verdict(ratio <= 12, f"{method:8}{name:7}{ratio:5.1f} times, at most 12"))


def measured(file: Path | None = None) -> None:
    """Hide 30% of the largest matrix in a .mat file, and predict it."""
    if file is None or not file.is_file():
        sys.exit("measured needs --file, with a .mat file that exists")
    arrays = (value for name, value in loadmat(file).items() if not name.startswith("__"))
    data = max(arrays, key=np.size)
    masks = [np.random.default_rng(seed).random(data.shape) >= 0.3 for seed in range(5)]
    print(f"\nError in the hidden 30% of {file.name}, {data.shape}: medians of {len(masks)} masks.")
    errors = {}
    for method in METHODS:
        fits = (solver.complete(data, mask, method=method).matrix for mask in masks)
        errors[method] = np.median(
            [distance(fit[~mask], data[~mask]) for fit, mask in zip(fits, masks, strict=True)]
        )
        print(f"{method:8}{errors[method]:6.3f}")
    print(verdict(errors["auto"] <= errors["nuclear"], "auto no worse than nuclear"))


if __name__ == "__main__":
    main(
        __doc__,
        {"accuracy": accuracy, "speed": speed, "growth": growth, "measured": measured},
        default=["accuracy", "speed", "growth"],
        draws=DRAWS,
        file=option(Path, "for measured: a .mat file with a measured matrix"),
    )

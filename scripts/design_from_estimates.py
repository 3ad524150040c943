"""Compare the designs on channels that `hil estimate` saved, with no radio."""

import argparse
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

import solver


def problem_from(args: argparse.Namespace) -> solver.Problem:
    saved = loadmat(args.estimates) if args.estimates.suffix == ".mat" else np.load(args.estimates)
    rng = np.random.default_rng(args.seed)
    radar_tx, radar_rx = saved["G1"].shape[-1], saved["G2"].shape[-2]
    columns = args.symbols if args.scheme == 1 else radar_tx
    return solver.Problem(
        H=saved["H"],
        G1=saved["G1"],
        G2=saved["G2"],
        S=solver.random_waveforms(radar_tx, args.symbols, rng),
        mask=solver.random_mask(radar_rx, columns, args.sampling, rng),
        scheme=args.scheme,
        capacity=args.capacity,
        power_budget=args.symbols,
        radar_power=1000 * args.symbols / radar_tx,
        jitter_var=saved["jitter_var"].item(),
        noise_var=saved["noise_var"].item(),
        g2_error_var=saved["g2_error_var"].item(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("estimates", type=Path, help="one sounding, as .npz or .mat")
    parser.add_argument("--capacity", type=float, default=4.0, help="C, bits per symbol")
    parser.add_argument("--scheme", type=int, choices=[1, 2], default=1)
    parser.add_argument("--sampling", type=float, default=0.5)
    parser.add_argument("--symbols", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        problem = problem_from(args)
        designs = [solver.solve(problem, method) for method in solver.methods(args.scheme)]
    except solver.Infeasible as error:
        parser.exit(3, f"{error}\n")
    except (OSError, ValueError, LookupError, EOFError, MatReadError) as error:
        parser.exit(2, f"{args.estimates}: not one sounding of H, G1 and G2 ({error})\n")

    print(f"{'method':16}{'EIP':>10}{'power':>10}{'rate':>8}")
    for design in designs:
        print(f"{design.method:16}{design.eip:10.3g}{design.power:10.3g}{design.capacity:8.2f}")


if __name__ == "__main__":
    main()

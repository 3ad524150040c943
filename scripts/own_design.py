"""A design of your own: its curve beside cooperative's, and then a run on emulated Plutos."""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import hil
import solver


def steer_away(problem: solver.Problem, rng: np.random.Generator) -> solver.Design:
    """Scheme I: in each symbol, shun the radar's antennas that sample it. Power is uniform."""
    heard = problem.mask.T[:, :, None] * problem.G2
    shape = np.linalg.inv(heard.conj().mT @ heard + 1e-3 * np.eye(heard.shape[2]))
    shape /= np.linalg.trace(shape).real[:, None, None]
    power = min(problem.power_budget / len(shape), problem.symbol_power or np.inf)

    def spare(power: float) -> float:
        return solver.evaluate(problem, covariances=power * shape).capacity - problem.capacity

    power = brentq(spare, 0, power) if spare(power) > 0 else power
    return solver.evaluate(problem, covariances=power * shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("own-design"), help="a new folder")
    args = parser.parse_args()
    try:
        study = hil.sweep(
            "paper-a",
            vary={"radar.sampling": [0.3, 0.5, 0.7, 0.9]},
            trials=args.trials,
            methods=["selfish", "cooperative", steer_away],
            backend="model",
            out=args.out / "sweep",
        )
        print(f"{'sampling':10}{'method':14}{'EIP':>10}{'power':>8}{'rate':>8}")
        for point in study["points"]:
            for name, row in point["methods"].items():
                means = (row[key]["mean"] for key in ("eip_all_pulses", "power", "rate_measured"))
                sampling = point["values"]["radar.sampling"]
                print(f"{sampling:<10}{name:14}" + "{:10.2e}{:8.2f}{:8.2f}".format(*means))
        print(f"The curves are in {args.out / 'sweep/eip.png'}")

        result = hil.run(
            "pluto-2x2",
            methods=["selfish", "cooperative", steer_away],
            backend="iio-sim",
            out=args.out / "plutos",
        )
    except (ValueError, hil.NodeFailure) as error:
        parser.exit(2 if isinstance(error, ValueError) else 4, f"{error}\n")
    print("On emulated Plutos, over the blocks that the vernier lined up:")
    for name, row in result["methods"].items():
        figures = row["eip_measured"], row["power"], row["rate_measured"]
        print(f"{'Plutos':10}{name:14}" + "{:10.2e}{:8.2f}{:8.2f}".format(*figures))
    for warning in study["warnings"] + result["warnings"]:
        print(f"Warning: {warning}")


if __name__ == "__main__":
    main()

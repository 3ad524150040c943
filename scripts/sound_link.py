"""Sound one link, and print its matrix, its singular values and how well it is known."""

import argparse

import numpy as np

import hil


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="pluto-2x2")
    parser.add_argument("--link", choices=["H", "G1", "G2"], default="H")
    parser.add_argument("--backend")
    parser.add_argument("--seed", type=int)
    args = parser.parse_args()
    try:
        found = hil.estimate(args.scenario, backend=args.backend, seed=args.seed)
    except (ValueError, hil.NodeFailure) as error:
        parser.exit(2 if isinstance(error, ValueError) else 4, f"{error}\n")

    channel, error_var = found[args.link], found[f"{args.link.lower()}_error_var"]
    error_db = 10 * np.log10(max(error_var / np.mean(np.abs(channel) ** 2), 1e-30))
    with np.printoptions(precision=3, suppress=True, linewidth=140):
        print(f"{args.link} =\n{channel}")
        print(f"singular values: {np.linalg.svd(channel, compute_uv=False)}")
    print(f"expected error: {error_db:.1f} dB")


if __name__ == "__main__":
    main()

"""Estimate a channel from a recording of its pilots, with no radio.

The recording is a run's own capture, or one of the waveform that `hil pilots` exports.
"""

import argparse

import numpy as np

import hil


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "capture", nargs="+", help="SigMF, WAV or raw: one, or one for each antenna"
    )
    parser.add_argument("--link", choices=["H", "G1", "G2"], default="H")
    parser.add_argument("--scenario", default="paper-a", help="the one that the pilots came from")
    parser.add_argument("--out", help="also write the estimate, as .npz or .mat")
    args = parser.parse_args()
    try:
        found = hil.estimate(args.scenario, captures={args.link: args.capture}, out=args.out)
    except ValueError as error:
        parser.exit(2, f"{error}\n")

    with np.printoptions(precision=3, suppress=True, linewidth=140):
        print(f"{args.link} =\n{found[args.link]}")
    print(f"error variance: {found[f'{args.link.lower()}_error_var']:.3g}")
    print(f"carrier offset: {found[f'{args.link.lower()}_offset_hz']:.0f} Hz")


if __name__ == "__main__":
    main()

"""Trace a scene with Sionna RT 2.2 or later, and write the sampled room that `room.file` plays.

Each array is a row of vertical dipoles, half a wavelength apart. The walker is one point that
scatters alike in all directions and casts no shadow, so by reciprocity its echo is the product of
two traced legs.
"""

import argparse
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LINKS = {
    "H": ("comm_rx", "comm_tx"),
    "G1": ("comm_rx", "radar_tx"),
    "G2": ("radar_rx", "comm_tx"),
    "D": ("radar_rx", "radar_tx"),
}
OFFSETS_HZ = np.linspace(-1e6, 1e6, 5)
RADAR_GAP_M, WALKER_HEIGHT_M, WALKER_RCS_M2 = 0.5, 1.3, 0.73
PLACES_AT_ONCE = 32
NEEDS = 'This needs Sionna RT 2.2 or later: pip install "sionna-rt>=2.2"'


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", help="a Mitsuba .xml file with radio materials")
    parser.add_argument("out", help="the .npz file to write")
    place: dict[str, Any] = {"nargs": 4, "type": float, "metavar": ("X", "Y", "Z", "TURN")}
    for name in ("--radar", "--comm-tx", "--comm-rx"):
        parser.add_argument(name, required=True, help="metres, and degrees from x to y", **place)
    parser.add_argument("--walk", nargs=4, type=float, metavar=("X0", "Y0", "X1", "Y1"))
    parser.add_argument("--seconds", type=float, default=10.0, help="there and back")
    parser.add_argument("--antennas", type=int, default=2, help="in each array")
    parser.add_argument("--carrier-hz", type=float, default=2.45e9)
    return parser.parse_args()


def trace(rt: Any, scene: Any, to_m: Array, from_m: Array, pattern: str) -> Array:
    """From dipoles at `from_m` to antennas at `to_m`, as (frequency, to, from)."""
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=1, num_cols=1, pattern=each, polarization="V")
        for each in ("hw_dipole", pattern)
    )
    scene.add([rt.Transmitter(f"tx{k}", at) for k, at in enumerate(from_m.tolist())])
    scene.add([rt.Receiver(f"rx{k}", at) for k, at in enumerate(to_m.tolist())])
    paths = rt.PathSolver()(scene, max_depth=3, samples_per_src=20_000)
    gains: Array = paths.cfr(OFFSETS_HZ.tolist(), normalize_delays=False, out_type="numpy")
    return np.moveaxis(gains.reshape(len(to_m), len(from_m), -1), 2, 0)


def main() -> None:
    args = arguments()
    try:
        version = metadata.version("sionna-rt")
        if [int(part) for part in version.split(".")[:2]] < [2, 2]:  # Its Scene.add takes no list.
            raise SystemExit(f"{NEEDS} (found {version})")
        from sionna import rt
    except ImportError as error:
        raise SystemExit(f"{NEEDS} ({error})") from None
    scene = rt.load_scene(args.scene)
    scene.frequency = args.carrier_hz
    wavelength_m = 299_792_458 / args.carrier_hz

    def array(place: list[float], left_m: float = 0.0) -> Array:
        along_m = left_m + (np.arange(args.antennas) - (args.antennas - 1) / 2) * wavelength_m / 2
        turn = np.radians(place[3])
        return np.asarray(place[:3] + np.outer(along_m, [-np.sin(turn), np.cos(turn), 0]))

    at = {"comm_tx": array(args.comm_tx), "comm_rx": array(args.comm_rx)}
    at["radar_tx"], at["radar_rx"] = (array(args.radar, k * RADAR_GAP_M / 2) for k in (-1, 1))
    room: dict[str, Any] = {"times_s": [0.0], "frequencies_hz": args.carrier_hz + OFFSETS_HZ}
    for link, (rx, tx) in LINKS.items():
        room[link] = trace(rt, scene, at[rx], at[tx], "hw_dipole")[None]

    if args.walk:
        start, end = complex(*args.walk[:2]), complex(*args.walk[2:])
        # At the top speed, the highest Doppler shift is 0.3 of the rate.
        half = int(np.pi * abs(end - start) / wavelength_m / 0.3) + 8
        xy = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, half + 1))) / 2
        places_m = np.stack([xy.real, xy.imag, np.full(len(xy), WALKER_HEIGHT_M)], axis=1)
        batches = np.array_split(places_m, 1 + half // PLACES_AT_ONCE)
        antennas_m = np.concatenate(list(at.values()))
        out = np.concatenate([trace(rt, scene, each, antennas_m, "iso") for each in batches], 1)
        and_back = np.r_[0:half, half:0:-1]
        legs = dict(zip(at, np.split(out.swapaxes(0, 1)[and_back], 4, axis=2), strict=True))
        strength = np.sqrt(4 * np.pi * WALKER_RCS_M2) / wavelength_m
        for link, (rx, tx) in LINKS.items():
            room[link] = room[link] + strength * legs[rx][..., None] * legs[tx][..., None, :]
        seen = (xy[and_back] - complex(*args.radar[:2])) * np.exp(-1j * np.radians(args.radar[3]))
        step_s, range_m = args.seconds / len(seen), np.abs(seen)
        room["times_s"] = step_s * np.arange(len(seen))
        room["walker_range_m"], room["walker_angle_deg"] = range_m, np.angle(seen, deg=True)
        room["walker_speed_m_s"] = (np.roll(range_m, 1) - np.roll(range_m, -1)) / (2 * step_s)
    np.savez(args.out, **room)
    print(f"Wrote {args.out}. Play it with: hil run pluto-office --set room.file={args.out}")


if __name__ == "__main__":
    main()

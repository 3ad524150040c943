"""The modem: the code against capacity, goodput and CPU at symbol level, and memory."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from hil._link.modem import ldpc
from hil._link.modem.words import lift_for
from hil._link.transfer import Inbox, Outbox
from scripts.bench.harness import at_least, main, option, peak_bytes
from tests.hil.link.link_model import Setting, carry, designed_snr, noisy_codeword, spread_snr

CASES = {
    "designed, repairs": (designed_snr, 128, Setting()),
    "designed, repeats only": (designed_snr, 128, Setting(increments=False)),
    "spread, repairs": (spread_snr, 128, Setting()),
    "spread, repeats only": (spread_snr, 128, Setting(increments=False)),
    "designed, failing 0.07": (designed_snr, 128, Setting(failing=0.07)),
    "designed, SNR overrated 1 dB": (designed_snr, 128, Setting(told_db=1)),
    "designed, 30% ruined": (designed_snr, 128, Setting(ruined=0.3)),
    "designed, 64 bits": (designed_snr, 64, Setting()),
    "spread, 400 bits": (spread_snr, 400, Setting()),
}


def code(seeds: int = 3) -> None:
    count = 10 * seeds
    print(f"Codewords decoded of {count}, by dB over binary-input capacity; then Mbit/s at 1 dB")
    for room in (4, 20):
        for rate in (1 / 3, 0.5, 0.65, 0.75, 0.86):
            rng, lift, cells = np.random.default_rng(0), lift_for(room), []
            for over_db in (0.4, 0.6, 0.8, 1.0):
                cases = [noisy_codeword(rng, lift, rate, over_db) for _ in range(count)]
                began = time.process_time()
                decoded = [(ldpc.decode(soft, lift)[0], sent) for sent, soft in cases]
                right = sum(got is not None and (got == sent).all() for got, sent in decoded)
                speed = count * ldpc.COLUMNS * lift / (time.process_time() - began)
                cells.append(f"{over_db}: {right:3}")
            print(f"{room:2} words, rate {rate:.2f}", *cells, f"{speed / 1e6:.1f}", sep="   ")


def link(seeds: int = 3) -> None:
    print(f"1 MB, medians of {seeds} seeds. CPU is seconds for a second of air.")
    print(f"{'':30}kbit/s   lowest  highest  % failed  RX CPU  TX CPU")
    for name, (modes, bits, setting) in CASES.items():
        rows = []
        for seed in range(seeds):
            rng, inbox = np.random.default_rng(seed), Inbox(None)
            with random_file(10**6) as path, closing(Outbox(path)) as outbox:
                run = carry(outbox, inbox, [modes(rng, bits) for _ in range(8)], rng, setting, 3000)
            inbox.abandon()
            shares = np.array([8e3 * inbox.done, run.receive_cpu_s, run.send_cpu_s]) / run.air_s
            rows.append([*shares, 100 * run.failed / run.words])
        rate, rx, tx, failed = np.median(rows, axis=0)
        low, high = np.min(rows, axis=0)[0], np.max(rows, axis=0)[0]
        print(f"{name:30}{rate:6.0f}{low:9.0f}{high:9.0f}{failed:10.0f}{rx:8.2f}{tx:8.2f}")


def memory() -> None:
    def transfer(path: Path) -> None:
        inbox, frame = Inbox(None), 0
        with closing(Outbox(path)) as outbox:
            while not inbox.done:
                frame += 1
                outbox.sent(frame, words := outbox.take(22))
                outbox.settle(frame, inbox.put(words if frame % 10 else words[:0]))

    print("Peak of both ends together, without the modem, with every tenth frame lost")
    for size in (10**6, 10**7):
        with random_file(size) as path:
            print(f"{size // 10**6:3} MB: {peak_bytes(partial(transfer, path)) / 1e3:.0f} kB")


@contextmanager
def random_file(size: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(np.random.default_rng(0).bytes(size))
        yield Path(folder, "file")


if __name__ == "__main__":
    parts = {"code": code, "link": link, "memory": memory}
    main(__doc__, parts, seeds=option(at_least(1), "for each row"))

"""Speed and peak memory of reading 384 channels, each case in a process of its own."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import quantities as pq

from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, nsx_bytes, plx_block, plx_bytes, write_spikeglx

CHANNELS, RATE, SECONDS = 384, 2500, 300
CHUNK, WINDOW, WINDOWS = 4 * RATE, 750, 500


def write_binary(folder):
    second = counts(RATE, CHANNELS + 1)
    path = write_spikeglx(folder, "lf", second)
    with path.open("ab") as file:
        for _ in range(SECONDS - 1):
            file.write(second)
    return path


def write_blackrock(folder):
    second = counts(RATE, CHANNELS)
    head = nsx_bytes([], range(1, CHANNELS + 1), period=30000 // RATE)
    with (folder / "a.ns3").open("wb") as file:
        file.write(head + b"\1" + np.array([0, SECONDS * RATE], "<u4").tobytes())
        for _ in range(SECONDS):
            file.write(second)
    return folder / "a.ns3"


def write_plexon(folder, lengths=(25,), spikes=0):
    """Blocks whose lengths cycle through `lengths`, with `spikes` after each round of channels."""
    rounds, first = [], 0
    while first < RATE:
        length = lengths[len(rounds) % len(lengths)]
        blocks = np.zeros((CHANNELS, 8 + length), "<u2")
        blocks[:, 0], blocks[:, 4], blocks[:, 6], blocks[:, 7] = 5, range(CHANNELS), 1, length
        blocks[:, 8:] = counts(CHANNELS, length, seed=first) // 100
        rounds.append((first, blocks))
        first += length
    between = spikes * plx_block(1, 0, 1, counts(32, 1)[:, 0] // 100)
    with (folder / "a.plx").open("wb") as file:
        file.write(plx_bytes([(f"FP{c + 1:03}", c, RATE, 1, 1000) for c in range(CHANNELS)], []))
        for second in range(SECONDS):
            for first, blocks in rounds:
                blocks[:, 3], blocks[:, 2] = divmod(40000 * second + first * 40000 // RATE, 1 << 16)
                file.write(blocks.tobytes() + between)
    return folder / "a.plx"


def read(path, case):
    """Print the seconds that we take, those that the same bytes take, and our peak memory in MB."""
    spans = [(start, start + CHUNK) for start in range(0, SECONDS * RATE, CHUNK)]
    if case == "windows":
        starts = np.linspace(0, SECONDS * RATE - WINDOW, WINDOWS).astype(int).tolist()
        spans = [(start, start + WINDOW) for start in starts]
    began = time.perf_counter()
    # With positions given, no time goes into importing a library that finds them.
    lfp = read_lfp(path, lazy=True, geometry=np.arange(CHANNELS) * pq.um)
    for span in spans:
        lfp.read_samples(*span)
    ours, began = time.perf_counter() - began, time.perf_counter()
    # Unlike getrusage, this counts nothing of the parent process. It includes mapped pages.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    frame = Path(path).stat().st_size // (SECONDS * RATE) // 2
    for start, stop in spans:
        np.fromfile(path, "<i2", (stop - start) * frame, offset=2 * start * frame).astype("f4")
    print(ours, time.perf_counter() - began, int(peak[1]) * 1024 / 1e6)


def run(path, case):
    command = [sys.executable, "-m", "tests.benchmarks.reading", str(path), case]
    return map(float, subprocess.check_output(command, cwd=Path(__file__).parents[2]).split())


def measure() -> Iterator[tuple[str, str, str]]:
    for name, write in [
        ("SpikeGLX", write_binary),
        ("Blackrock", write_blackrock),
        ("Plexon in blocks of 10 ms", write_plexon),
        ("Plexon in uneven blocks among spikes", lambda folder: write_plexon(folder, (24, 26), 20)),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder))
            ours, bare, peak = run(path, "whole")
            yield (
                f"Open and read {path.stat().st_size / 1e9:.1f} GB of {name}, "
                "384 channels at 2.5 kHz",
                f"{SECONDS / ours:.0f}x real time, {peak:.0f} MB",
                f"NumPy, the same bytes to float32: {SECONDS / bare:.0f}x",
            )
            if write is write_binary:
                ours, bare, _ = run(path, "windows")
                yield (
                    f"Read {WINDOWS} windows of 0.3 s out of that file",
                    f"{ours:.2f} s",
                    f"NumPy, the same bytes to float32: {bare:.2f} s",
                )


if __name__ == "__main__":
    read(*sys.argv[1:])

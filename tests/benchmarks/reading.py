"""Speed and peak memory of reading 384 channels in chunks, each in a process of its own."""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import quantities as pq

from neo_csd.analysis.preprocessing.filters import band_pass, resample
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, nsx_bytes, plx_bytes, write_spikeglx

CHANNELS, RATE, SECONDS = 384, 2500, 520
CHUNK_SECONDS = 8
STEPS = {
    "plain": lambda lfp: lfp,
    "resample": lambda lfp: resample(lfp, 500 * pq.Hz),
    "band_pass": lambda lfp: band_pass(lfp, [1, 300] * pq.Hz),
}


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


def write_plexon(folder, length=25):
    """Blocks of 10 ms, which makes twenty million of them."""
    blocks = np.zeros((RATE // length, CHANNELS, 8 + length), "<u2")
    blocks[..., 0], blocks[..., 4], blocks[..., 6], blocks[..., 7] = 5, range(CHANNELS), 1, length
    blocks[..., 8:] = (counts(blocks.size, 1) // 100).reshape(blocks.shape)[..., 8:]
    with (folder / "a.plx").open("wb") as file:
        file.write(plx_bytes([(f"FP{c + 1:03}", c, RATE, 1, 1000) for c in range(CHANNELS)], []))
        for second in range(SECONDS):
            ticks = 40000 * second + np.arange(len(blocks))[:, None] * length * 40000 // RATE
            blocks[..., 2], blocks[..., 3] = ticks & 0xFFFF, ticks >> 16
            file.write(blocks)
    return folder / "a.plx"


def read_through(path, step):
    began = time.perf_counter()
    lfp = STEPS[step](read_lfp(path, lazy=True))
    if step != "plain":
        lfp = lfp.select(0, lfp.shape[0] // 5)
    chunk = CHUNK_SECONDS * int(lfp.sampling_rate)
    for start in range(0, lfp.shape[0], chunk):
        lfp.read_samples(start, min(start + chunk, lfp.shape[0]))
    speed = float(lfp.duration) / (time.perf_counter() - began)
    # Unlike getrusage, this counts nothing of the parent process. It includes mapped pages.
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(speed, int(peak[1]) * 1024 / 1e6)


def measure() -> list[tuple[str, str, str]]:
    rows = []
    for name, write, steps in [
        ("SpikeGLX", write_binary, {"resample": ", to 500 Hz", "band_pass": ", 1 to 300 Hz"}),
        ("Blackrock", write_blackrock, {}),
        ("Plexon", write_plexon, {}),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder))
            for step, detail in {"plain": "", **steps}.items():
                command = [sys.executable, "-m", "tests.benchmarks.reading", str(path), step]
                output = subprocess.check_output(command, cwd=Path(__file__).parents[2])
                speed, peak = map(float, output.split())
                size = path.stat().st_size / 1e9
                rows.append(
                    (
                        f"Read {size:.1f} GB of {name}, 384 channels at 2.5 kHz{detail}",
                        f"{speed:.0f}x real time, {peak:.0f} MB",
                        "600 MB" if detail else "20x, 600 MB",
                    )
                )
    return rows


if __name__ == "__main__":
    read_through(*sys.argv[1:])

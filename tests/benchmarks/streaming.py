"""Memory and speed of `neo-csd estimate` from a long 384-channel file into Zarr and NWB.

It needs about 5 GB in the temporary folder. Peak memory is the process's largest resident set,
which counts mapped pages.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHANNELS, RATE = 384, 2500
# A child's ru_maxrss starts from its parent's, so Linux's own figure is used where there is one.
RUN_AND_REPORT = """
import os, resource, sys
from neo_csd.cli.main import main
status = main(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if os.path.exists("/proc/self/status"):
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(peak)
sys.exit(status)
"""


def write_recording(path, n_bytes):
    """Write simulated 16-bit potentials, and return their duration in seconds."""
    random = np.random.default_rng(0)
    profiles = np.exp(-(((np.arange(CHANNELS) - random.uniform(0, 384, (12, 1))) / 25) ** 2))
    block = (200 * random.normal(size=(5000, 12)) @ profiles).astype("<i2")
    repeats = round(n_bytes / block.nbytes)
    with open(path, "wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": (repeats * 5000, CHANNELS)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(repeats):
            file.write((block + random.integers(-32, 32, block.shape, "<i2")).data)
    os.sync()
    return repeats * 5000 / RATE


def estimate(source, target, *extra):
    """Return the seconds until the result is on the disk, the peak memory, and the size."""
    geometry = source.with_name("probe.csv")
    options = ["--geometry", geometry, "--gain", "0.195uV", "--sampling-rate", f"{RATE}Hz"]
    command = [sys.executable, "-c", RUN_AND_REPORT, "estimate", source, "-o", target]
    command += [*options, *extra]
    start = time.perf_counter()
    peak = int(subprocess.check_output(command).split()[-1])
    os.sync()
    seconds = time.perf_counter() - start
    files = list(target.rglob("*")) if target.is_dir() else [target]
    size = sum(file.stat().st_size for file in files)
    shutil.rmtree(target) if target.is_dir() else target.unlink()
    return seconds, peak, size


def bare_write(path, n_bytes):
    """Return the seconds that the disk takes for this many bytes."""
    block = np.random.default_rng(0).bytes(2**23)
    start = time.perf_counter()
    with open(path, "wb") as file:
        for _ in range(round(n_bytes / len(block))):
            file.write(block)
    os.sync()
    seconds = time.perf_counter() - start
    path.unlink()
    return seconds


def measure() -> list[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sites = (f"{i},{(43, 11, 59, 27)[i % 4]},{i // 2 * 20}\n" for i in range(CHANNELS))
        (folder / "probe.csv").write_text("channel,x_um,y_um\n" + "".join(sites))
        source, runs = folder / "lfp.npy", []
        for n_bytes in (1e8, 5e8, 1e9):
            duration = write_recording(source, n_bytes)
            runs.append((duration, *estimate(source, folder / "csd.zarr")))
        nwb_seconds, nwb_peak, _ = estimate(source, folder / "csd.nwb")
        band_seconds, band_peak, _ = estimate(source, folder / "csd.zarr", "--band", "1Hz", "300Hz")
        durations, seconds, peaks, sizes = np.array(runs).T
        disk = bare_write(folder / "bare", sizes[-1])
    slopes = np.diff(seconds) / np.diff(durations)
    return [
        ("Peak memory, 1 GB file to Zarr", f"{peaks[-1] / 1e6:.0f} MB", "≤ 600 MB"),
        ("The same, against a 0.1 GB file", f"{peaks[-1] / peaks[0]:.2f}x", "≤ 1.3x"),
        ("Peak memory, 1 GB file to NWB", f"{nwb_peak / 1e6:.0f} MB", "≤ 600 MB"),
        (
            "Time for 0.1, 0.5 and 1 GB to Zarr, with start-up and fit",
            ", ".join(f"{value:.1f} s" for value in seconds),
            "linear",
        ),
        (
            "Time per added sample, 0.5 to 1 GB against 0.1 to 0.5 GB",
            f"{slopes[1] / slopes[0]:.2f}x",
            "1x",
        ),
        (
            "File to Zarr, 384 channels at 2.5 kHz, default method",
            f"{durations[-1] / seconds[-1]:.0f}x real time",
            "≥ 20x real time",
        ),
        (
            "The same with --band 1Hz 300Hz",
            f"{durations[-1] / band_seconds:.0f}x real time, {band_peak / 1e6:.0f} MB",
            "≤ 600 MB",
        ),
        ("File to NWB, with no filter", f"{durations[-1] / nwb_seconds:.0f}x real time", ""),
        (
            f"File to Zarr, against only writing its {sizes[-1] / 1e9:.1f} GB",
            f"{seconds[-1] / disk:.1f}x the time",
            "goal: 1x",
        ),
    ]


if __name__ == "__main__":
    for row in measure():
        print(" | ".join(row))

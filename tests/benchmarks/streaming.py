"""Speed and memory on a long Neuropixels file: 384 channels at 2.5 kHz, 1 GB and 10 GB.

Each case runs in a process of its own, and its time ends when the result is on the disk. The input
is in the system's cache. The 10 GB file needs 40 GB in the temporary folder, or is left out.
"""

import importlib.util
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import quantities as pq

import neo_csd
from neo_csd import analysis
from tests.io.recordings import write_spikeglx

CHANNELS, RATE, BLOCK = 384, 2500, 5000
BAND = [1, 300] * pq.Hz
ROOT = Path(__file__).resolve().parents[2]


def write_recording(folder, n_bytes):
    """Write SpikeGLX's LFP band with twelve generators, noise and hum; give its path."""
    random = np.random.default_rng(0)
    profiles = np.exp(-(((np.arange(CHANNELS + 1) - random.uniform(0, 384, (12, 1))) / 25) ** 2))
    courses = np.cumsum(random.normal(size=(BLOCK, 12)), axis=0)
    courses -= np.linspace(0, 1, BLOCK)[:, None] * courses[-1]
    angles = 2 * np.pi * 50 * np.arange(BLOCK) / RATE
    hum = 10 * np.sin(angles) + 3 * np.sin(3 * angles) + np.sin(5 * angles)
    block = 2 * courses @ profiles + np.outer(hum, random.normal(1, 0.3, CHANNELS + 1))
    block, noise = block.astype("<i2"), random.integers(-4, 5, (3 * BLOCK, CHANNELS + 1), "<i2")
    path = write_spikeglx(folder, "lf", block)
    with path.open("wb") as file:
        for start in random.integers(0, 2 * BLOCK, round(n_bytes / block.nbytes)):
            file.write((block + noise[start : start + BLOCK]).data)
        os.fsync(file.fileno())
    meta, size = path.with_suffix(".meta"), path.stat().st_size
    text = meta.read_text().replace(f"Bytes={block.nbytes}", f"Bytes={size}")
    meta.write_text(text.replace(" 500 125 1)", " 500 250 1)"))
    return path


def command(source, target, *options):
    """Run `neo-csd estimate`; the parent times it, with its start-up."""
    from neo_csd.cli.main import main

    assert main(["estimate", source, "-o", target, *options]) == 0


def stream(source, target, *steps):
    """Filter and stream from Python, with an operator that is already fitted."""
    lfp = neo_csd.read_lfp(source, lazy=True)
    operator = neo_csd.make_operator(lfp)
    start = time.perf_counter()
    for step in steps:
        lfp = analysis.band_pass(lfp, BAND) if step == "band_pass" else getattr(analysis, step)(lfp)
    neo_csd.stream_csd(operator, lfp, target)
    return {"seconds": time.perf_counter() - start, "points": len(operator.points)}


def read_filtered(source, _):
    """Read and band-pass, ten seconds at a time."""
    start = time.perf_counter()
    lfp = analysis.band_pass(neo_csd.read_lfp(source, lazy=True), BAND)
    for first in range(0, lfp.shape[0], 10 * RATE):
        lfp.read_samples(first, min(first + 10 * RATE, lfp.shape[0]))
    return {"seconds": time.perf_counter() - start}


def copy_bytes(source, target, points):
    """Read the input, and write as many bytes as its CSD has."""
    start = time.perf_counter()
    frames, out = bytearray(BLOCK * (CHANNELS + 1) * 2), os.urandom(BLOCK * int(points) * 4)
    with open(source, "rb") as reading, open(target, "wb") as writing:
        while reading.readinto(frames):
            writing.write(out)
        os.fsync(writing.fileno())
    return {"seconds": time.perf_counter() - start}


def spikeinterface(source, target):
    """The same band-pass, a 384 x 384 matrix and an uncompressed store, on every core."""
    import spikeinterface.core as core
    from spikeinterface.preprocessing import bandpass_filter, whiten

    raw = core.read_binary(source, RATE, "int16", CHANNELS + 1)
    raw = raw.select_channels(raw.channel_ids[:CHANNELS]).frame_slice(0, 250 * RATE)
    matrix = np.random.default_rng(0).normal(size=(CHANNELS, CHANNELS)).astype("float32")
    start = time.perf_counter()
    band = bandpass_filter(
        raw, 1, 300, filter_order=4, margin_ms=5000, dtype="float32", ignore_low_freq_error=True
    )
    whiten(band, W=matrix, dtype="float32").save(
        format="zarr",
        folder=target,
        compressor=None,
        n_jobs=os.cpu_count(),
        chunk_duration="25s",
        progress_bar=False,
    )
    os.sync()
    return {"speed": 250 / (time.perf_counter() - start)}


def average(source, _):
    """Average 500 trials of 300 ms, and only read their windows; the best of three each."""
    lfp = neo_csd.read_lfp(source, lazy=True)
    onsets = np.linspace(RATE, lfp.shape[0] - RATE, 500).astype(int)
    events = lfp.t_start + onsets / RATE * pq.s
    averaging, reading = [], []
    for _ in range(3):
        start = time.perf_counter()
        analysis.event_average(lfp, events, [-50, 250] * pq.ms)
        middle = time.perf_counter()
        for onset in onsets:
            lfp.read_samples(onset - 125, onset + 625)
        averaging.append(middle - start)
        reading.append(time.perf_counter() - middle)
    return {"seconds": min(averaging), "reading": min(reading)}


def run(case, source, *arguments, suffix=".zarr"):
    """Run a case in a new process; give its figures, with seconds, speed and peak memory."""
    target = source.parent.parent / f"result{suffix}"
    words = [sys.executable, "-m", "tests.benchmarks.streaming", case.__name__, source, target]
    start = time.perf_counter()
    output = subprocess.check_output([*words, *map(str, arguments)], cwd=ROOT)
    figures = {"seconds": time.perf_counter() - start, **json.loads(output.splitlines()[-1])}
    shutil.rmtree(target) if target.is_dir() else target.unlink(missing_ok=True)
    duration = source.stat().st_size / (2 * (CHANNELS + 1) * RATE)
    return {"speed": duration / figures["seconds"], "duration": duration, **figures}


def peak_memory():
    # A child's ru_maxrss starts from its parent's, so Linux's own figure is used if there is one.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def speed(figures):
    return f"{figures['speed']:.0f}× real time"


def whole(figures):
    return f"{figures['seconds']:.1f} s, {speed(figures)}, {figures['peak'] / 1e6:.0f} MB"


def commands(source, size):
    band = ["--band", "1Hz", "300Hz"]
    yield (
        f"`neo-csd estimate --band` on {size}, with start-up, checks and fit; peak memory",
        whole(run(command, source, *band, "--no-align-samples")),
        "",
    )
    yield "The same with mains and skew removed", whole(run(command, source, *band, "--mains")), ""


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "recording")
        folder.mkdir()
        source = write_recording(folder, 1e9)
        plain = run(stream, source)
        copied = run(copy_bytes, source, plain["points"], suffix=".bin")
        peer = ""
        if importlib.util.find_spec("spikeinterface"):
            peer = f"SpikeInterface: {speed(run(spikeinterface, source))}"
        yield (
            f"`stream_csd`, 384 channels at 2.5 kHz to {plain['points']} points: "
            "read, band-pass from 1 to 300 Hz, CSD, Zarr",
            speed(run(stream, source, "band_pass")),
            peer,
        )
        steps = ("remove_mains", "align_samples", "band_pass")
        yield "The same with mains and skew removed", speed(run(stream, source, *steps)), ""
        yield "The same with no filter", speed(plain), f"copying the bytes: {speed(copied)}"
        yield "The same into NWB", speed(run(stream, source, suffix=".nwb")), ""
        yield "Read and band-pass alone", speed(run(read_filtered, source)), ""
        yield from commands(source, "1 GB (9 min)")
        if shutil.disk_usage(folder).free > 40e9:
            source = write_recording(folder, 1e10)
            yield from commands(source, "10 GB (87 min)")
        trials = run(average, source)
        yield (
            f"Average of 500 trials of 300 ms out of {trials['duration'] / 60:.0f} min",
            f"{trials['seconds']:.2f} s",
            f"reading those windows: {trials['reading']:.2f} s",
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        figures = globals()[sys.argv[1]](*sys.argv[2:]) or {}
        print(json.dumps({**figures, "peak": peak_memory()}))
    else:
        for row in measure():
            print(" | ".join(row), flush=True)

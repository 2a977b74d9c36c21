"""Accuracy and speed of waveCSD in the set-up of Fig. 1 of Moshkforoush et al. (2018)."""

import time
import tracemalloc
import warnings

import neo
import numpy as np
import quantities as pq

from neo_csd import CSDWarning
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.wave.estimate import estimate_wave_csd, wave_profile
from neo_csd.analysis import register_landmarks, register_linear, relative_difference
from tests.analysis.wave import test_registration as warps
from tests.papers import test_moshkforoush_2018 as paper
from tests.papers import wave_reference as reference


def _timed(lfp, depths=paper.DEPTHS, **parameters):
    start = time.perf_counter()
    csd = estimate_wave_csd(lfp, depths, **parameters, progress=False)
    return csd, time.perf_counter() - start


def _accuracy():
    times = []
    for noise in (0, 0.01, 0.1):
        lfps = [paper.recording(noise, seed) for seed in range(5 if noise else 1)]
        fits = [_timed(lfp, **paper.FIGURE_1) for lfp in lfps]
        times += [seconds for _, seconds in fits]
        rdm, mag = np.transpose([paper.measures(wave_profile(csd)) for csd, _ in fits])
        worst = f" (worst of 5: {rdm.max():.3f})" if noise else ""
        column, smoothing = {"diameter": 4.4 * pq.mm}, 0.1 * pq.mm if noise else None
        rivals = {
            "the paper's prior": wave_profile(paper.figure_1(noise, "identity")),
            "iCSD": paper.mapped(lfps[0], "spline", **column, smoothing=smoothing),
            "kCSD": paper.mapped(lfps[0], "kcsd", **column),
        }
        yield (
            f"waveCSD, Fig. 1's set-up, {100 * noise:g} % noise",
            f"RDM {rdm.mean():.3f}{worst}, MAG {mag.mean():.3f}",
            ", ".join(f"{name} {paper.measures(p)[0]:.3f}" for name, p in rivals.items()),
        )
    yield "waveCSD, one fit with a known velocity and half-width", f"{np.median(times):.2f} s", ""


def _speed_by_depth():
    speeds = reference.speed(paper.DEPTHS.magnitude) * 60 * paper.MM_PER_MIN
    for noise in (0, 0.01):
        values = reference.noisy(reference.sheared_lfp(), noise)
        lfp = neo.AnalogSignal(values, units="mV", sampling_rate=1 * pq.Hz)
        figures = [
            "RDM {:.3f}, MAG {:.2f}, {:.1f} s".format(*paper.measures(wave_profile(csd)), seconds)
            for given in ({"velocity": speeds}, {})
            for csd, seconds in [_timed(lfp, **{**paper.FIGURE_1, **given})]
        ]
        work = f"waveCSD, speed 30 % higher at the top than at the bottom, {100 * noise:g} % noise"
        yield work, figures[0], f"the mean speed at all depths: {figures[1]}"


def _searched(lfp, **parameters):
    csd, seconds = _timed(lfp, **parameters)
    return *(float(csd.annotations[f"wave_{name}"]) for name in ("velocity", "half_width")), seconds


def _search():
    runs = [_searched(paper.recording(0.01, seed), length=3 * pq.mm) for seed in range(3)]
    velocities, half_widths, seconds = np.transpose(runs)
    yield "waveCSD, search for passage, velocity and half-width", f"{np.median(seconds):.1f} s", ""
    found = f"{_listed(velocities)} mm/min; {_listed(half_widths)} mm"
    yield "waveCSD, search for 4 mm/min and 3.5 mm at 1 % noise, 3 runs", found, ""

    options = {**paper.FIGURE_1, **paper.SEARCH, "n_nodes": (20, 10)}
    shapes = {
        "that fill the wave": reference.ten_gaussians,
        "in its middle": reference.central_gaussians,
    }
    for where, shape in shapes.items():
        lfps = [paper.figure_7(0.1, seed, shape) for seed in range(3)]
        ours, theirs = (
            _listed([_searched(lfp, **options, prior=prior)[0] for lfp in lfps])
            for prior in ("smooth", "identity")
        )
        work = f"waveCSD, search for 5 mm/min at 10 % noise, ten Gaussians {where}, 3 runs"
        yield work, f"{ours} mm/min", f"the paper's prior: {theirs} mm/min"


def _registration():
    true = warps.profile()
    stretched = warps.profile(lambda x, z: (1.2 * x - 0.1, 0.9 * z + 0.12))
    bent, marks = warps.profile(warps.bend(1)), warps.warped_marks(warps.inverse(warps.bend(1)))
    for name, before, after in [
        ("stretch, linearly", stretched, register_linear(stretched, true, transform="stretch")),
        ("bend, by 16 landmarks", bent, register_landmarks(bent, true, marks, warps.MARKS * pq.mm)),
    ]:
        first, last = (relative_difference(each, true) for each in (before, after.profile))
        yield f"Registration of a known {name}", f"RDM from {first:.2f} to {last:.3f}", ""


def _listed(values):
    return ", ".join(f"{value:.2f}" for value in values)


def _long_recording():
    rate, seconds = 25_000, 1800
    depths = tuple(np.linspace(0.05, 1.6, 32))
    # The wave changes little in 10 ms, so each value stands for 250 samples.
    slow = reference.lfp(np.clip(np.arange(0, seconds, 0.01) - 900, -1500, 1500), depths=depths)
    slow = slow.astype("float32")
    noise = np.random.default_rng(0).normal(0, 0.1 * slow.max(), (99_991, 32)).astype("float32")
    making = [0.0]

    def source(start, stop, channels):
        began, samples = time.perf_counter(), np.arange(start, stop)
        values = (slow[samples // 250] + noise[samples % len(noise)])[:, channels]
        making[0] += time.perf_counter() - began
        return values

    template = neo.AnalogSignal(np.empty((0, 32), "float32"), "mV", sampling_rate=rate * pq.Hz)
    tracemalloc.start()
    _, spent = _timed(
        LazySignal(source, rate * seconds, template),
        depths * pq.mm,
        **{**paper.FIGURE_1, "distance": None},
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    work = "waveCSD, 32 channels, 30 min at 25 kHz, lazy, passage found (reading not counted)"
    return [(work, f"{spent - making[0]:.1f} s, {peak / 1e6:.0f} MB", "")]


def measure() -> list[tuple[str, str, str]]:
    with warnings.catch_warnings():
        # Some cases are wrong models or weak data on purpose.
        warnings.simplefilter("ignore", CSDWarning)
        return [*_accuracy(), *_search(), *_speed_by_depth(), *_registration(), *_long_recording()]


if __name__ == "__main__":
    for row in measure():
        print(" | ".join(row))

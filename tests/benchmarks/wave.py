"""Accuracy and speed of waveCSD in the set-up of Fig. 1 of Moshkforoush et al. (2018)."""

import time
import tracemalloc
import warnings

import neo
import numpy as np
import quantities as pq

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
    rows, times = [], []
    for noise, bar in ((0, "RDM ≤ 0.01, MAG within 1 %"), (0.01, "RDM ≤ 0.2"), (0.1, "RDM ≤ 0.5")):
        fits = [
            _timed(paper.recording(noise, seed), **paper.FIGURE_1)
            for seed in range(5 if noise else 1)
        ]
        times += [seconds for _, seconds in fits]
        rdm, mag = np.transpose([paper.measures(wave_profile(csd)) for csd, _ in fits])
        worst = f" (worst of 5: {rdm.max():.3f})" if noise else ""
        work = f"waveCSD, Fig. 1, {noise:.0%} noise".replace("%", " %")
        rows.append((work, f"RDM {rdm.mean():.3f}{worst}, MAG {mag.mean():.3f}", bar))
        column = {"diameter": 4.4 * pq.mm}
        rivals = {
            "identity prior": wave_profile(paper.figure_1(noise, "identity")),
            "iCSD": paper.mapped(
                noise, "spline", **column, smoothing=0.1 * pq.mm if noise else None
            ),
            "kCSD": paper.mapped(noise, "kcsd", **column),
        }
        figures = ", ".join(f"{name} {paper.measures(p)[0]:.3f}" for name, p in rivals.items())
        rows.append((f"{work}: RDM of other methods", figures, "each above waveCSD's"))
    rows.append(("waveCSD, one fit of Fig. 1", f"{np.median(times):.2f} s", "aim 1 s"))
    return rows


def _searched(lfp, **parameters):
    csd, seconds = _timed(lfp, **parameters)
    return *(float(csd.annotations[f"wave_{name}"]) for name in ("velocity", "half_width")), seconds


def _search():
    runs = [_searched(paper.recording(0.01, seed), length=3 * pq.mm) for seed in range(3)]
    velocities, half_widths, seconds = np.transpose(runs)
    work = "waveCSD, search for passage, velocity and half-width"
    yield work, f"{np.median(seconds):.1f} s", "aim 20 s"
    yield (
        "waveCSD, velocity at 1 % noise, 3 runs",
        f"{_listed(velocities)} mm/min",
        "4 mm/min within 5 %",
    )
    yield (
        "waveCSD, half-width at 1 % noise, 3 runs",
        f"{_listed(half_widths)} mm",
        "3.5 mm within 15 %",
    )
    options = {**paper.FIGURE_1, **paper.SEARCH}
    velocity, half_width, _ = _searched(paper.figure_7(0), **options)
    work = "waveCSD, Fig. 7: ten random Gaussians"
    yield f"{work}, no noise", f"{velocity:.2f} mm/min, {half_width:.2f} mm", "5 mm/min, 3 mm"
    runs = [_searched(paper.figure_7(0.01, seed), **options) for seed in range(8)]
    errors = 100 * np.abs(np.array(runs)[:, :2] / [5, 3] - 1)
    for name, error, bar in zip(("velocity", "half-width"), errors.T, (5, 15), strict=True):
        yield (
            f"{work}, {name} at 1 % noise, 8 runs",
            f"off by {np.median(error):.1f} % (median), at worst {error.max():.1f} %",
            f"within {bar} %",
        )


def _trends():
    by_noise = [paper.figure_5(noise, 1)[0] for noise in (0.01, 0.05, 0.3)]
    yield "waveCSD, Fig. 5: RDM at 1, 5 and 30 % noise", _listed(by_noise), "rises"
    by_contacts = [paper.figure_5(0.01, every)[0] for every in (5, 3, 1)]
    yield "waveCSD, Fig. 5: RDM with 4, 6 and 16 contacts", _listed(by_contacts), "falls"
    before, after, _ = paper.figure_6()
    yield (
        "waveCSD, Fig. 6: RDM with 4.5, 5 (true) and 5.5 mm/min",
        f"{_listed(np.transpose(before)[0])}; after registration {_listed(after)}",
        "least at 5; level after registration",
    )


def _registration():
    true = warps.profile()
    stretched = warps.profile(lambda x, z: (1.2 * x - 0.1, 0.9 * z + 0.12))
    bent, marks = warps.profile(warps.bend(1)), warps.warped_marks(warps.inverse(warps.bend(1)))
    for name, before, after in [
        ("stretch, linearly", stretched, register_linear(stretched, true, transform="stretch")),
        ("bend, by 16 landmarks", bent, register_landmarks(bent, true, marks, warps.MARKS * pq.mm)),
    ]:
        first, last = (relative_difference(each, true) for each in (before, after.profile))
        yield f"Registration of a known {name}", f"RDM from {first:.2f} to {last:.3f}", "< 0.04"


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
        # kCSD rightly finds that no column fits a wave, and 30 % noise outweighs the wave.
        warnings.filterwarnings("ignore", "The chosen source_width|The wave explains only")
        return [*_accuracy(), *_search(), *_trends(), *_registration(), *_long_recording()]


if __name__ == "__main__":
    for row in measure():
        print(" | ".join(row))

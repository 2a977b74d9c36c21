"""Accuracy and speed of waveCSD in the set-up of Fig. 1 of Moshkforoush et al. (2018)."""

import time
import tracemalloc

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.wave import estimate_wave_csd, wave_profile
from tests.papers import test_moshkforoush_2018 as paper
from tests.papers import wave_reference as reference


def _timed(lfp, depths=paper.DEPTHS, **parameters):
    start = time.process_time()
    csd = estimate_wave_csd(lfp, depths, **parameters, progress=False)
    return csd, time.process_time() - start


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


def _search():
    csd, seconds = _timed(paper.recording(0.01), length=3 * pq.mm)
    velocity, half_width = (float(csd.annotations[f"wave_{n}"]) for n in ("velocity", "half_width"))
    return [
        ("waveCSD, search for passage, velocity and half-width", f"{seconds:.1f} s", "aim 20 s"),
        ("waveCSD, velocity at 1 % noise", f"{velocity:.2f} mm/min", "4 mm/min within 5 %"),
        ("waveCSD, half-width at 1 % noise", f"{half_width:.2f} mm", "3.5 mm within 15 %"),
    ]


def _long_recording():
    rate, seconds = 25_000, 1800
    depths = tuple(np.linspace(0.05, 1.6, 32))
    # The wave changes little in 10 ms, so each value stands for 250 samples.
    slow = reference.lfp(np.clip(np.arange(0, seconds, 0.01) - 900, -1500, 1500), depths=depths)
    slow = slow.astype("float32")
    noise = np.random.default_rng(0).normal(0, 0.1 * slow.max(), (99_991, 32)).astype("float32")
    making = [0.0]

    def source(start, stop, channels):
        began, samples = time.process_time(), np.arange(start, stop)
        values = (slow[samples // 250] + noise[samples % len(noise)])[:, channels]
        making[0] += time.process_time() - began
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
    return [*_accuracy(), *_search(), *_long_recording()]


if __name__ == "__main__":
    for row in measure():
        print(" | ".join(row))

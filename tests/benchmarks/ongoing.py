"""Speed, memory and accuracy of phase-realigned averaging and of coherence against distance."""

import time
import tracemalloc

import numpy as np
import quantities as pq
from scipy import fft

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.adapters.lazy import LazySignal
from neo_csd.analysis.conduction.coherence import coherence_by_distance
from neo_csd.analysis.conduction.volume_conduction import fit_volume_conduction
from neo_csd.analysis.rhythms.csd_mua import csd_mua_coherence
from neo_csd.analysis.rhythms.realignment import phase_realigned_average
from neo_csd.analysis.rhythms.spectra import csd_spectrum
from neo_csd.simulate.rhythms import rhythm_trials
from tests.analysis.ongoing_signals import (
    amplitudes,
    as_trials,
    known_process,
    point_source_lfp,
    profile_error,
    signal,
    sinusoids,
)


def measure() -> list[tuple[str, str, str]]:
    return [*_speed(), *_realignment(), *_coherence()]


def _speed():
    trials = rhythm_trials(n_contacts=32, seed=0).trials
    start = time.perf_counter()
    csd_spectrum(trials)
    seconds = time.perf_counter() - start
    yield "CSD spectrum: 76 frequencies, 500 trials, 32 contacts", f"{seconds:.2f} s", ""

    # Each read copies from a stock of noise, as a file in the page cache would.
    stock = np.random.default_rng(0).standard_normal((40_000, 384), dtype=np.float32)
    lfp = LazySignal(
        lambda first, stop, channels: stock[first % 19_997 :][: stop - first].take(channels, 1),
        600 * 2500,
        signal(stock[:1], rate=2500, depths=np.arange(384) * 10 * pq.um),
    )
    start = time.perf_counter()
    coherence_by_distance(lfp, progress=False)
    seconds, start = time.perf_counter() - start, time.perf_counter()
    for first in range(0, 600, 8):
        fft.rfft(lfp.load(time_slice=(first * pq.s, (first + 8) * pq.s)).magnitude, axis=0)
    baseline = time.perf_counter() - start
    tracemalloc.start()
    coherence_by_distance(lfp, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield (
        "Coherence of all pairs of 384 channels, 10 min at 2.5 kHz",
        f"{seconds:.1f} s, {peak / 1e9:.2f} GB allocated",
        f"reading the epochs and SciPy's FFT of them alone: {baseline:.1f} s",
    )


def _realignment():
    def csd(trials, alignment="others"):
        average = phase_realigned_average(trials, 10 * pq.Hz, alignment=alignment)
        return estimate_csd(average, method="standard", ends="drop")

    errors, chapter, ratios = [], [], []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        clean, noise = sinusoids(rng), 200 * rng.normal(size=(500, 40, 14))
        noisy, pure = as_trials(clean + noise), as_trials(noise)
        errors.append(profile_error(csd(noisy)))
        chapter.append(profile_error(csd(noisy, "reference")))
        ours, theirs = (np.abs(amplitudes(csd(pure, rule))) for rule in ("others", "reference"))
        ratios.append(ours.max() / theirs.max())
    yield "PRAT-CSD amplitude, clean", f"e = {profile_error(csd(as_trials(clean))):.4f}", ""
    yield (
        "PRAT-CSD amplitude, noise twice the peak, 10 runs",
        f"e = {np.median(errors):.2f}, at worst {max(errors):.2f}",
        f"the chapter's rule: e = {np.median(chapter):.2f}",
    )
    yield (
        "PRAT-CSD of pure noise over the chapter's rule's, 10 runs",
        f"{np.median(ratios):.2f}, at worst {max(ratios):.2f}",
        "",
    )


def _coherence():
    rng = np.random.default_rng(0)
    x, y, truth = known_process(rng, 1000)
    result = csd_mua_coherence(as_trials(x), as_trials(y))
    error = np.abs(result.coherence[:, 0] - truth(result.frequencies.magnitude)).max()
    yield (
        "Autoregressive coherence against its closed form, 1,000 trials",
        f"off by at most {error:.3f}",
        "",
    )

    lfps = (point_source_lfp(rng, np.arange(16) * 0.2, 1.2, 4096) for _ in range(5))
    radii = np.array([fit_volume_conduction(coherence_by_distance(lfp)).radius for lfp in lfps])
    worst = np.abs(radii / 1.2 - 1).max()
    yield (
        "Radius of point sources heard within 1.2 mm, 5 runs",
        f"off by {100 * worst:.1f} %",
        "",
    )

    mean = coherence_by_distance(signal(rng.normal(size=(2048, 16)), 128)).coherence.mean()
    yield "Mean coherence of independent noise, two epochs", f"{mean:.4f}", ""

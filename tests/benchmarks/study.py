"""A study's steps: false alarms of the cluster test, layers, alignment, and reading trials."""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import quantities as pq

import neo_csd
from neo_csd import analysis
from neo_csd.simulate import evoked_trials

STUDIES = 200
DATA = Path(os.environ.get("NEO_CSD_TEST_DATA", Path(__file__).parents[3] / "shared/data"))


def measure():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", neo_csd.CSDWarning)
        yield from false_alarms()
        yield from shifts()
        yield from real_mice()
        yield from trials_of_an_hour()


def false_alarms(studies=STUDIES):
    """Each study has its own operator, fitted by the default method."""
    depths, alarms = np.arange(12) * 80 * pq.um, np.zeros(3)
    for seed in range(studies):
        trials = [trial[40:90] for trial in evoked_trials(30, depths=depths, seed=seed)]
        silent = [
            trial[30:80] for trial in evoked_trials(15, depths=depths, gain=0, seed=seed + studies)
        ]
        designs = (
            ({"a": trials[:12], "b": trials[12:]}, False),
            ({"a": trials[:15], "b": trials[15:]}, True),
            ({"a": silent}, False),
        )
        for number, (conditions, paired) in enumerate(designs):
            result = analysis.compare_conditions(
                conditions, paired=paired, n_permutations=100, seed=seed, resolution=40 * pq.um
            )
            alarms[number] += bool(result.significant)
    for design, count in zip(("unpaired", "paired", "against the baseline"), alarms, strict=True):
        case = f"Share of {studies} null studies with a cluster at 0.05, {design}; correlated noise"
        yield case, f"{100 * count / studies:.1f} %", ""


def shifts():
    offsets = np.linspace(-300, 300, 9).round()
    depths = np.arange(28) * 50 * pq.um
    trials = (
        evoked_trials(40, depths=depths, input_layer=(600 + offset) * pq.um, seed=seed)
        for seed, offset in enumerate(offsets)
    )
    csds = [neo_csd.estimate_csd(analysis.event_average(each)) for each in trials]
    for name, landmarks in (("patterns", None), ("input layers", "input_layer")):
        errors = _shifts(csds, landmarks) + offsets
        worst = np.abs(errors - errors[4]).max()
        yield f"Worst error in known shifts of up to 300 µm, by {name}", f"{worst:.0f} µm", ""


def real_mice():
    if not (path := DATA / "real/allen_v1_flashes.npz").exists():
        return
    gaps, errors, counts = [], [], []
    timing = {"units": "uV", "sampling_rate": 1250 * pq.Hz, "t_start": -1 * pq.s}
    for values in np.load(path).values():
        depths = np.arange(values.shape[1]) * 40 * pq.um
        lfp = neo_csd.as_lfp(values - values[:1250].mean(axis=0), depths, **timing)
        odd, even = (analysis.find_layers(lfp[:, first::2]).input_layer for first in (0, 1))
        gaps.append(np.inf if odd is None or even is None else abs(float(odd - even)))
        counts.append(len(analysis.find_sinks(neo_csd.estimate_csd(lfp[1250:]))))
        # The same mouse through other contacts, whose depths are then misstated by 280 µm.
        moved = neo_csd.with_coordinates(lfp[:, 7:], depths[:-7])
        pair = [neo_csd.estimate_csd(each[1250:]) for each in (lfp, moved)]
        errors.append(abs(_shifts(pair, None)[1] - 280))
    case = "V1 mice whose odd and even contacts put the input layer within 80 µm"
    yield (
        case,
        f"{np.sum(np.less_equal(gaps, 80))} of {len(gaps)}; median {np.median(gaps):.0f} µm",
        "",
    )
    case = "V1 mice in which a shift of 280 µm comes back within 30 µm, by patterns"
    yield case, f"{np.sum(np.less_equal(errors, 30))} of {len(errors)}", ""
    case = "Sinks listed in 500 ms of a V1 average without its baseline"
    yield case, f"median {np.median(counts):.0f}, from {min(counts)} to {max(counts)}", ""


def trials_of_an_hour():
    rate, channels, length = 2500, 384, 625
    starts = 2000 + np.arange(500) * 17_900
    with tempfile.TemporaryDirectory() as folder:
        # Only the windows are written, so the file is sparse and takes 240 MB.
        file = np.lib.format.open_memmap(
            f"{folder}/hour.npy", "w+", "int16", (3600 * rate, channels)
        )
        trial = np.random.default_rng(0).integers(-500, 500, (length, channels))
        for start in starts:
            file[start : start + length] = trial
        del file
        lfp = neo_csd.read_lfp(
            f"{folder}/hour.npy", gain=2.3 * pq.uV, sampling_rate=rate * pq.Hz, lazy=True
        )

        def read():
            for start in starts:
                lfp.read_samples(start, start + length)

        def average():
            events = (starts + 125) / rate * pq.s
            analysis.event_average(lfp, events, [-50, 200] * pq.ms, baseline=[-50, 0] * pq.ms)

        ours, reading = np.min([[_seconds(average), _seconds(read)] for _ in range(5)], axis=0)
    case = "Average of 500 trials of 250 ms out of one hour of 384 channels"
    yield case, f"{ours:.2f} s", f"reading those windows: {reading:.2f} s"


def _shifts(csds, landmarks):
    aligned = analysis.align_depths(csds, landmarks=landmarks)
    return np.array([float(csd.annotations["depth_shift"]) for csd in aligned])


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start

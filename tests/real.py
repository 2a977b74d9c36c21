"""The public recordings and the column of reconstructed neurons, as (time, contacts) in mV."""

import os
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

DATA = Path(
    os.environ.get("NEO_CSD_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)
POINTS = np.arange(0.04, 1.8, 0.02)
FAULTS = {
    "clean": {},
    "10 % noise": {"noise": 0.1},
    "common and distant signal": {"common": 1, "distant": 1},
    "5 % gain errors": {"gains": 0.05},
    "all faults": {"common": 1, "distant": 1, "gains": 0.05, "noise": 0.03},
}


def v1_animals(folder):
    """Yield the depths and the mean flash response of each mouse, less its baseline."""
    with np.load(folder / "real" / "allen_v1_flashes.npz") as sessions:
        for microvolts in sessions.values():
            values = microvolts.astype(float) / 1e3
            yield 0.04 * np.arange(values.shape[1]), values - values[:1250].mean(axis=0)


def ibl_probe(folder):
    """Give the sites, tip first, and half a second of potentials."""
    sites = np.column_stack([np.resize([43, 11, 59, 27], 384), 20 + np.arange(384) // 2 * 20]) / 1e3
    return sites, np.load(folder / "real" / "ibl_neuropixels.npy").astype(float) / 1e3


def neuron_column(folder, diameter, pitch):
    """Give depths, potentials and the true CSD at POINTS, for a diameter and a pitch in µm."""
    with np.load(folder / "column" / "column.npz") as column:
        every = slice(None, None, pitch // 20)
        binned = gaussian_filter1d(column["csd"].T.astype(float), 1)
        truth = np.array([np.interp(POINTS, column["csd_depths"], row) for row in binned])
        return column["depths"][every], column[f"potentials_{diameter // 2}"][every].T, truth


def with_faults(values, depths, seed, noise=0.01, common=0.0, distant=0.0, gains=0.0):
    """Add faults, sized against the potentials' SD. Three dipoles lie 1 to 2 mm aside."""
    random, (length, count) = np.random.default_rng(seed), values.shape
    aside, below = random.uniform(1, 2, (3, 1)), depths - random.uniform(0.5, 3.5, (3, 1))
    fields = below / np.hypot(aside, below) ** 3
    fields *= distant / np.sqrt(3 * np.mean(fields**2, axis=1, keepdims=True))
    courses = gaussian_filter1d(random.normal(size=(length, 4)), 6, axis=0)
    added = courses / courses.std(axis=0) @ np.vstack([fields, np.full(count, common)])
    spoilt = (values + values.std() * added) * random.normal(1, gains, count)
    return spoilt + random.normal(
        0, noise * values.std() * random.lognormal(0, 0.4, count), values.shape
    )


def miswired(values, channel, seed):
    """Yield each fault's verdict, the channels that it touches, and the spoilt potentials."""
    noise = np.random.default_rng(seed).normal(0, values.std(), (len(values), 1))
    own, pair, far = values[:, [channel]], [channel, channel + 1], [channel, channel + 4]
    for verdict, channels, replaced in [
        ("dead", [channel], 0.02 * noise),
        ("noisy", [channel], own + 0.7 * noise),
        ("gain", [channel], 0.4 * own),
        ("inverted", [channel], -own),
        ("shorted", pair, values[:, pair].mean(axis=1, keepdims=True)),
        ("swapped", far, values[:, far[::-1]]),
    ]:
        spoilt = values.copy()
        spoilt[:, channels] = replaced
        yield verdict, channels, spoilt

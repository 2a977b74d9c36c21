"""Signals and measures shared by the tests of ongoing activity."""

import neo
import numpy as np
import quantities as pq
from scipy.signal import lfilter

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import with_coordinates

DEPTHS = np.arange(14) * 100 * pq.um
PROFILE = np.sin(2 * np.pi * np.arange(14) / 13)
# −σ·φ″ in µA/mm³ for φ = 100 µV·PROFILE over 1.3 mm at 0.3 S/m, at the inner contacts.
TRUE_CSD = (0.3 * 0.1 * (2 * np.pi / 1.3) ** 2 * PROFILE)[1:-1]


def signal(values, rate=200, units="uV", depths=None, t_start=0):
    made = neo.AnalogSignal(values, units=units, sampling_rate=rate * pq.Hz, t_start=t_start * pq.s)
    if depths is None:
        depths = np.arange(made.shape[1]) * 100 * pq.um
    return with_coordinates(made, depths)


def as_trials(values, **keywords):
    template = signal(values[0], **keywords)
    trials = [template.duplicate_with_new_data(trial) for trial in values]
    for trial in trials:
        trial.array_annotations.update(template.array_annotations)
    return trials


def lazy(loaded):
    values = loaded.magnitude
    return LazySignal(
        lambda start, stop, channels: values[start:stop, channels], len(values), loaded
    )


def sinusoids(rng, n_trials=500, frequency=10, n_samples=40, rate=200, profile=PROFILE):
    """Bare (trial, time, channel) values in µV, with a peak of 100 and random phases."""
    angles = 2 * np.pi * frequency * np.arange(n_samples)[:, None] / rate
    return (
        100 * (np.exp(1j * (angles + rng.uniform(0, 2 * np.pi, (n_trials, 1, 1)))) * profile).real
    )


def amplitudes(result, frequency=10):
    """Each channel's complex amplitude at one frequency, in the signal's unit."""
    angles = 2 * np.pi * frequency * result.times.rescale(pq.s).magnitude
    basis = np.column_stack([np.cos(angles), -np.sin(angles)])
    real, imaginary = np.linalg.lstsq(basis, result.magnitude, rcond=None)[0]
    return real + 1j * imaginary


def profile_error(csd, frequency=10):
    misfit = np.abs(amplitudes(csd, frequency)) - np.abs(TRUE_CSD)
    return float(np.sum(misfit**2) / np.sum(TRUE_CSD**2))


def stimulated_trials(rng, n_trials, link):
    """Trials from −200 to 400 ms. `link` ties the late response, alone, to the rhythm's size."""
    times = np.arange(-40, 80) / 200
    strength = rng.uniform(0.1, 1.5, (n_trials, 1, 1))
    values = strength * sinusoids(rng, n_trials, n_samples=120)
    shape = -200 * np.exp(-(((np.arange(14) - 6) / 2) ** 2))
    early, late = 1 + 0.2 * rng.normal(size=(2, n_trials, 1, 1))
    late += link * (strength - 0.8)
    values += early * np.outer(np.exp(-(((times - 0.075) / 0.01) ** 2)), shape)
    values += late * np.outer(np.exp(-(((times - 0.15) / 0.02) ** 2)), shape)
    return as_trials(values + 10 * rng.normal(size=values.shape), t_start=-0.2)


def known_process(rng, n_trials, n_samples=40):
    """A resonant x, and y = 0.3·x one sample later plus white noise; also their coherence."""
    x = lfilter([1], [1, -1.6, 0.75], rng.normal(size=(n_trials, n_samples + 101)))
    y = 0.3 * x[:, :-1] + rng.normal(size=(n_trials, n_samples + 100))

    def coherence(hertz):
        delay = np.exp(-2j * np.pi * hertz / 200)
        passed = 0.09 / np.abs(1 - 1.6 * delay + 0.75 * delay**2) ** 2
        return passed / (passed + 1)

    return x[:, -n_samples:, None], y[:, -n_samples:, None], coherence


def point_source_lfp(rng, depths_mm, radius_mm, n_samples, n_sources=12_000):
    """Every source with a trace of its own, sharing no code with the package's simulation."""
    low = [-radius_mm, -radius_mm, depths_mm.min() - radius_mm]
    high = [radius_mm, radius_mm, depths_mm.max() + radius_mm]
    sources = rng.uniform(low, high, (n_sources, 3))
    squared = (sources[:, :2] ** 2).sum(axis=1)[:, None] + (sources[:, 2:] - depths_mm) ** 2
    heard = (squared <= radius_mm**2).astype(np.float32)
    heard = heard[heard.any(axis=1)]
    values = rng.standard_normal((n_samples, len(heard)), dtype=np.float32) @ heard
    return signal(values, rate=128, depths=depths_mm * pq.mm)

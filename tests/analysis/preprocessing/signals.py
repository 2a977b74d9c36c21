"""Signals for the tests of filters."""

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.io.recordings.sources import InMemory

NEUROPIXELS_TURNS = np.arange(384) // 2 % 12 / 12


def signal_of(values, rate):
    return neo.AnalogSignal(values, units="uV", sampling_rate=rate * pq.Hz, t_start=2 * pq.s)


def lazy(signal):
    return LazySignal(InMemory(signal.magnitude), len(signal), signal)


def in_chunks(proxy, length, channels=None):
    """Read a proxy from its end to its start, so that nothing can be carried forward."""
    starts = range(0, proxy.shape[0], length)[::-1]
    parts = [proxy.read_samples(at, min(at + length, proxy.shape[0]), channels) for at in starts]
    return np.vstack(parts[::-1])


def tones(times, frequencies):
    return np.sin(2 * np.pi * np.outer(times, frequencies) + 0.7)


def hum(n_samples, frequency, rate=1000, n_channels=12, phase=1.0):
    """About 60 uV with two harmonics, differing between channels; `frequency` may vary in time."""
    angle = phase + 2 * np.pi * np.cumsum(np.broadcast_to(frequency, n_samples))[:, None] / rate
    random = np.random.default_rng(0)
    return sum(
        size
        * random.normal(1, 0.5, n_channels)
        * np.sin(n * angle + random.normal(size=n_channels))
        for n, size in [(1, 60), (3, 18), (4, 6)]
    )


def response(n_samples, period=1000, width=3, n_channels=12):
    """A sharp transient of 300 uV at sample 80 of every `period`, with much power at 50 Hz."""
    course = np.exp(-0.5 * ((np.arange(n_samples) % period - 80) / width) ** 2)
    return -300 * np.outer(course, np.sin(np.linspace(0.3, 5, n_channels)))

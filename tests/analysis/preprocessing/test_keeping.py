import numpy as np
import quantities as pq

from neo_csd.adapters.lazy import LazySignal
from neo_csd.analysis import align_samples, band_pass, remove_mains
from tests.analysis.preprocessing.signals import NEUROPIXELS_TURNS, hum, signal_of


def cleaned(signal):
    aligned = align_samples(signal, NEUROPIXELS_TURNS[:48] / (2500 * pq.Hz))
    return band_pass(remove_mains(aligned), [1, 300] * pq.Hz)


def test_a_chain_reads_its_input_about_once_and_gives_what_the_whole_gives():
    values = hum(80_000, 50.03, 2500, 48) + 30 * np.random.default_rng(0).normal(size=(80_000, 48))
    signal, rows = signal_of(values.astype("float32"), 2500), []

    def source(start, stop, channels):
        rows.append(stop - start)
        return signal.magnitude[start:stop, channels]

    proxy = cleaned(LazySignal(source, len(signal), signal))
    rows.clear()
    parts = [proxy.read_samples(start, start + 4000) for start in range(0, 80_000, 4000)]
    assert sum(rows) < 1.2 * len(signal)
    np.testing.assert_allclose(np.vstack(parts), cleaned(signal).magnitude, atol=2e-5)

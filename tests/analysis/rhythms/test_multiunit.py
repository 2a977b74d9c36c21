import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.analysis.preprocessing.filters import resample
from neo_csd.analysis.rhythms import multiunit
from neo_csd.analysis.rhythms.multiunit import multiunit_activity
from tests.analysis.ongoing_signals import lazy, signal


@pytest.mark.parametrize("rate", [20_000, 24_414.0625])
def test_it_follows_the_envelope_without_delay_and_ignores_the_lfp(rate, monkeypatch):
    def envelope(times):
        return 10 + 5 * np.cos(2 * np.pi * 10 * times)

    times = np.arange(30_011) / rate
    tone = envelope(times) * np.sin(2 * np.pi * 1310 * times) + 500 * np.sin(2 * np.pi * 8 * times)
    wideband = signal(np.column_stack([tone, -2 * tone]), rate, t_start=3)
    mua = multiunit_activity(wideband)
    expected = 2 / np.pi * np.outer(envelope(mua.times.rescale("s").magnitude - 3), [1, 2])
    assert_allclose(mua.magnitude[8:-8], expected[8:-8], rtol=0.025)
    assert mua.shape == resample(wideband, 200 * pq.Hz).shape
    assert get_coordinates(mua).shape == (2, 1)
    assert get_provenance(mua)["parameters"]["band"]["value"] == [300, 5000]

    monkeypatch.setattr(multiunit, "_CHUNK_VALUES", 9000)
    assert_allclose(multiunit_activity([lazy(wideband)])[0].magnitude, mua.magnitude, atol=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="1000 Hz holds no spike band"):
        multiunit_activity(signal(np.zeros((100, 2)), 1000))
    wideband = signal(np.zeros((100, 2)), 5000)
    with pytest.raises(ValueError, match="3000 Hz is above the Nyquist"):
        multiunit_activity(wideband, band=(300, 3000) * pq.Hz)
    with pytest.raises(ValueError, match="above the input's"):
        multiunit_activity(wideband, sampling_rate=10 * pq.kHz)

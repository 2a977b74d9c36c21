import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose
from scipy.signal import welch

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.analysis.evoked.measures import avrec
from neo_csd.analysis.rhythms import spectra as rhythm_spectra
from neo_csd.analysis.rhythms.realignment import phase_realigned_average
from neo_csd.analysis.rhythms.spectra import csd_spectrum, laminar_power
from tests.analysis.ongoing_signals import TRUE_CSD, amplitudes, as_trials, signal, sinusoids


def test_current_flow_in_absolute_units():
    trials = as_trials(sinusoids(np.random.default_rng(0), 10, n_samples=200, rate=1000), rate=1000)
    flow = csd_spectrum(trials, 10 * pq.Hz, ends="drop").current_flow.rescale("uA/mm**2")
    # The mean of |sin| is 2/π in depth and again in time.
    assert flow.item() == pytest.approx(1.3 * 0.03 * (2 * np.pi / 1.3) ** 2 * 4 / np.pi**2, 0.03)
    csd = estimate_csd(phase_realigned_average(trials, 10 * pq.Hz), method="standard", ends="drop")
    assert flow.item() == pytest.approx(1.2 * avrec(csd).magnitude.mean(), 1e-3)


@pytest.mark.parametrize("method", ["standard", "spline"])
def test_it_is_the_csd_of_each_frequencys_average(method, monkeypatch):
    monkeypatch.setattr(rhythm_spectra, "_AMPLITUDE_BYTES", 1)
    trials = as_trials(np.random.default_rng(0).normal(size=(20, 40, 6)))
    spectrum = csd_spectrum(trials, [7.5, 31] * pq.Hz, method=method)
    for frequency, found in zip(spectrum.frequencies, spectrum.amplitudes, strict=True):
        csd = estimate_csd(phase_realigned_average(trials, frequency), method=method)
        assert_allclose(found.magnitude, np.abs(amplitudes(csd, float(frequency))), atol=1e-10)


def test_a_bad_channel_sways_nothing():
    values = sinusoids(np.random.default_rng(0), 40)
    values[:, :, 6] = 1e5 * np.random.default_rng(1).normal(size=(40, 40))
    spectrum = csd_spectrum(
        as_trials(values), 10 * pq.Hz, alignment="reference", ends="drop", bad_channels=[6]
    )
    assert spectrum.amplitudes.magnitude.max() == pytest.approx(TRUE_CSD.max(), rel=0.03)
    assert spectrum.provenance["excluded_channels"] == [6]


@pytest.mark.parametrize(
    ("rate", "n_samples", "expected"), [(200, 40, (5, 80)), (50, 10, (5, 24)), (200, 20, (10, 80))]
)
def test_default_frequencies(rate, n_samples, expected):
    trials = as_trials(np.random.default_rng(0).normal(size=(4, n_samples, 3)), rate=rate)
    assert_allclose(
        csd_spectrum(trials).frequencies.magnitude, np.arange(expected[0], expected[1] + 1)
    )


def test_power_is_welchs():
    values = np.random.default_rng(0).normal(size=(800, 3)) + 5
    hertz, expected = welch(values * 1000, 200, nperseg=40, noverlap=0, axis=0)
    found = laminar_power(signal(values, units="mV"), hertz[1:-1] * pq.Hz, epoch_length=0.2 * pq.s)
    assert_allclose(found.power.rescale("uV**2/Hz").magnitude, expected[1:-1])


def test_refusals():
    values = np.random.default_rng(0).normal(size=(4, 40, 4))
    for function in (csd_spectrum, laminar_power):
        with pytest.raises(ValueError, match="above the Nyquist"):
            function(as_trials(values), [10, 101] * pq.Hz)
    square = [[0, 0], [0, 1], [1, 0], [1, 1]] * pq.mm
    with pytest.raises(ValueError, match="these contacts are planar"):
        csd_spectrum(as_trials(values, depths=square))

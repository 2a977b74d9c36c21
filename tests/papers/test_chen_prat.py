"""Chen, Dhamala, Bollimunta, Schroeder and Ding: CSD analysis of ongoing neural activity.

Each docstring says what the chapter states; all other numbers, and all other tests, are ours.
"""

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.analysis.rhythms.csd_mua import csd_mua_coherence
from neo_csd.analysis.rhythms.prestimulus import prestimulus_effect
from neo_csd.analysis.rhythms.realignment import phase_realigned_average
from neo_csd.analysis.rhythms.spectra import csd_spectrum, laminar_power
from neo_csd.simulate.rhythms import rhythm_trials
from tests.analysis.ongoing_signals import (
    TRUE_CSD,
    amplitudes,
    as_trials,
    known_process,
    profile_error,
    signal,
    sinusoids,
    stimulated_trials,
)

WINDOWS = [[50, 100], [100, 200]] * pq.ms


def standard(lfp):
    return estimate_csd(lfp, method="standard", ends="drop")


def prat_csd(trials, frequency=10, **keywords):
    return standard(phase_realigned_average(trials, frequency * pq.Hz, **keywords))


@pytest.mark.parametrize(
    ("dynamics", "rate", "alignment"),
    [
        ("sinusoid", 200, "others"),
        ("sinusoid", 200, "reference"),
        ("autoregressive", 200, "others"),
        ("autoregressive", 50, "others"),
    ],
)
def test_figures_1_and_2(dynamics, rate, alignment):
    """Chapter: a source and a sink around contacts 4 and 11, with a peak at 10 Hz."""
    trials = rhythm_trials(dynamics, sampling_rate=rate * pq.Hz, seed=0).trials
    profile = amplitudes(prat_csd(trials, alignment=alignment))
    # Around contacts 4 and 11, counted from 1 as in the chapter; the CSD starts at contact 2.
    contacts = np.arange(2, 14)
    extremes = sorted(contacts[[profile.real.argmax(), profile.real.argmin()]])
    assert_allclose(extremes, [4, 11], atol=1)
    centres = [np.average(contacts, weights=np.maximum(s * profile.real, 0)) for s in (1, -1)]
    assert_allclose(sorted(centres), [4.25, 10.75], atol=0.3)
    assert csd_spectrum(trials, alignment=alignment, ends="drop").peak_frequency == 10 * pq.Hz
    power = laminar_power(trials)
    assert power.frequencies[power.power.sum(axis=1).argmax()] == 10 * pq.Hz

    plain = signal(np.mean([trial.magnitude for trial in trials], axis=0), rate)
    generator = [
        abs(p @ TRUE_CSD) / (TRUE_CSD @ TRUE_CSD) for p in (profile, amplitudes(standard(plain)))
    ]
    assert generator[0] > 0.75
    assert generator[1] < 0.1


@pytest.mark.parametrize("frequency", [10, 5, 7.3, 12.6, 43.7, 80])
def test_amplitude_profile_when_clean(frequency):
    trials = as_trials(sinusoids(np.random.default_rng(0), 50, frequency))
    assert profile_error(prat_csd(trials, frequency), frequency) <= 0.005


@pytest.mark.parametrize(("seed", "frequency"), [(0, 10), (1, 10), (2, 11.3), (3, 37.7)])
def test_amplitude_profile_in_noise_twice_the_peak(seed, frequency):
    rng = np.random.default_rng(seed)
    trials = as_trials(sinusoids(rng, 500, frequency) + 200 * rng.normal(size=(500, 40, 14)))
    assert profile_error(prat_csd(trials, frequency), frequency) <= 0.2
    assert profile_error(prat_csd(trials, frequency, alignment="reference"), frequency) > 0.4


@pytest.mark.parametrize("seed", range(2))
def test_only_the_chapters_rule_makes_a_generator_of_pure_noise(seed):
    trials = as_trials(np.random.default_rng(seed).normal(size=(500, 40, 14)))
    chapter = amplitudes(prat_csd(trials, alignment="reference", reference_channel=6))
    assert list(np.sign(chapter.real[4:7])) == [-1, 1, -1]
    assert np.abs(amplitudes(prat_csd(trials))).max() <= 0.4 * np.abs(chapter).max()


def test_autoregressive_coherence_matches_the_closed_form():
    x, y, truth = known_process(np.random.default_rng(0), 1000)
    result = csd_mua_coherence(as_trials(x, units="uA/mm**3"), as_trials(y + 30))
    assert_allclose(result.coherence[:, 0], truth(result.frequencies.magnitude), atol=0.025)


def test_figure_5_finds_a_link_planted_in_the_late_response():
    """The chapter's recordings are not at hand, so this link is simulated."""
    trials = stimulated_trials(np.random.default_rng(0), 600, link=0.6)
    effect = prestimulus_effect(trials, 10 * pq.Hz, WINDOWS, ends="drop")
    assert effect.groups.shape == (31, 150)
    assert effect.correlations[1] > 0.9
    assert effect.p_values[1] <= 0.002
    assert effect.p_values[0] > 0.05


def test_no_link_is_found_where_none_is_planted():
    """The rhythm goes on through both windows, and more strongly in the later groups."""
    effects = [
        prestimulus_effect(
            stimulated_trials(np.random.default_rng(seed), 100, link=0),
            10 * pq.Hz,
            WINDOWS,
            n_permutations=99,
            ends="drop",
        )
        for seed in range(20)
    ]
    p_values = np.concatenate([effect.p_values for effect in effects])
    assert np.mean(p_values <= 0.05) <= 0.125
    assert 0.35 < p_values.mean() < 0.65
    # Over 31 independent groups, |r| > 0.36 would be significant; here it is commonplace.
    assert np.mean(np.abs([effect.correlations for effect in effects]) > 0.36) > 0.3

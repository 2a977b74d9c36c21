import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.analysis.rhythms.prestimulus import prestimulus_effect
from neo_csd.analysis.rhythms.realignment import phase_realigned_average
from neo_csd.analysis.rhythms.spectra import csd_spectrum
from neo_csd.analysis.rhythms.templates import match_template
from tests.analysis.ongoing_signals import as_trials, signal, sinusoids, stimulated_trials

TEN = 10 * pq.Hz
LATE = [100, 200] * pq.ms


def standard(lfp):
    return estimate_csd(lfp, method="standard", ends="drop")


@pytest.fixture(scope="module")
def trials():
    return stimulated_trials(np.random.default_rng(0), 80, link=0.5)


def test_a_template_is_found_where_it_was_put():
    rng = np.random.default_rng(0)
    template = rng.normal(size=(10, 4))
    values = 0.01 * rng.normal(size=(4, 40, 4))
    for trial, lag in enumerate([0, 17, 30]):
        values[trial, lag : lag + 10] += template
    values[3, 0, 0] = np.nan
    with pytest.warns(UserWarning, match="left out: 3"):
        match = match_template(as_trials(values), signal(template))
    assert_allclose(match.lags.rescale(pq.ms).magnitude, [0, 85, 150, np.nan])
    assert_allclose(match.scores, [1, 1, 1, np.nan], atol=1e-3)


def test_scores_rise_with_the_rhythms_strength():
    rng = np.random.default_rng(0)
    strength = np.linspace(0.1, 1.5, 100)
    trials = as_trials(
        strength[:, None, None] * sinusoids(rng, 100) + 8 * rng.normal(size=(100, 40, 14))
    )
    csds, template = standard(trials), standard(phase_realigned_average(trials, TEN))
    match = match_template(csds, template, frequency=TEN)
    assert match.length == 0.1 * pq.s
    assert np.corrcoef(match.scores, strength)[0, 1] > 0.9
    with pytest.raises(ValueError, match="cannot slide"):
        match_template(csds, template)
    with pytest.raises(ValueError, match="through one CSD operator"):
        match_template(trials, template, frequency=TEN)


def test_groups_and_their_flows_are_the_chapters(trials):
    effect = prestimulus_effect(trials, TEN, LATE, group_size=20, overlap=0.5, ends="drop")
    order = np.argsort(effect.scores)
    assert effect.groups.tolist() == [order[k : k + 20].tolist() for k in range(0, 61, 10)]
    values = np.array([trials[index].magnitude for index in effect.groups[2]])
    before = csd_spectrum(as_trials(values[:, :40]), TEN, ends="drop").current_flow
    assert effect.prestimulus_flow[2].item() == pytest.approx(before.item())
    evoked = values[:, 60:80].mean(axis=0) - values[:, :40].mean(axis=(0, 1))
    expected = 0.1 * np.abs(0.03 * np.diff(evoked, 2)).sum(axis=1).mean()
    assert effect.evoked_flow.rescale("uA/mm**2")[0, 2].item() == pytest.approx(expected)
    x, y = effect.prestimulus_flow.magnitude, effect.evoked_flow.magnitude[0]
    assert effect.correlations[0] == pytest.approx(np.corrcoef(x, y)[0, 1])
    assert effect.slopes[0] == pytest.approx(np.polyfit(x, y, 1)[0])


def test_trials_on_the_recordings_clock_need_an_onset(trials):
    moved = [signal(trial.magnitude, t_start=index) for index, trial in enumerate(trials)]
    with pytest.raises(ValueError, match="give onset"):
        prestimulus_effect(moved, TEN, LATE)
    found = prestimulus_effect(moved, TEN, LATE, onset=0.2 * pq.s, n_permutations=9)
    assert_allclose(found.slopes, prestimulus_effect(trials, TEN, LATE, n_permutations=9).slopes)


def test_identical_responses_show_no_effect():
    rng = np.random.default_rng(0)
    values = rng.uniform(0.2, 1, (40, 1, 1)) * sinusoids(rng, 40, n_samples=80)
    values[:, 40:] = rng.normal(size=(40, 14))
    effect = prestimulus_effect(as_trials(values, t_start=-0.2), TEN, LATE, n_permutations=19)
    assert effect.p_values[0] == 1
    assert np.isnan(effect.correlations[0])


@pytest.mark.parametrize(
    ("windows", "keywords", "message"),
    [
        ([300, 500] * pq.ms, {}, "lie within the trials, -200 to 400 ms"),
        ([200, 100] * pq.ms, {}, "a later stop"),
        ((100, 200), {}, "needs a unit"),
        (LATE, {"prestimulus": [-50, 0] * pq.ms}, "shorter than one cycle"),
        (LATE, {"prestimulus": [-200, 150] * pq.ms}, "before all of the windows"),
        (LATE, {"group_size": 500}, "fewer than three groups"),
        (LATE, {"overlap": 90}, "from 0 to under 1"),
    ],
)
def test_refusals(trials, windows, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        prestimulus_effect(trials, TEN, windows, **keywords)

import neo
import numpy as np
import pytest
import quantities as pq
from scipy import ndimage, stats

import neo_csd
from neo_csd.analysis import compare_conditions
from neo_csd.simulate import evoked_trials


def csds(values):
    timing = {"sampling_rate": 1 * pq.kHz, "t_start": -5 * pq.ms}
    depths = np.arange(values.shape[2]) * 50 * pq.um
    signals = [neo.AnalogSignal(each, units="uA/mm**3", **timing) for each in values]
    return [neo_csd.with_coordinates(signal, depths) for signal in signals]


def smooth_noise(generator, count):
    return ndimage.gaussian_filter(generator.normal(size=(count, 20, 8)), (0, 2, 1))


@pytest.fixture(scope="module")
def stronger():
    layers = neo_csd.Layers([350, 550] * pq.um, ["L2/3", "L4", "=L5"])
    bright = neo_csd.with_layers(evoked_trials(30, gain=1.5, noise=0.5, seed=0), layers)
    conditions = {"bright": bright, "dim": evoked_trials(40, noise=0.5, seed=1)}
    return conditions, compare_conditions(conditions, n_permutations=100, diameter=500 * pq.um)


def test_a_stronger_response_is_found_where_it_is_and_at_its_size(stronger):
    _, result = stronger
    largest = result.clusters[0]
    assert largest.p_value == 0.01
    assert float(largest.position[0]) == pytest.approx(750, abs=30)
    assert float(largest.peak_time) == pytest.approx(50, abs=4)
    assert float(largest.peak) == pytest.approx(-3, rel=0.15)
    assert float(result.means["dim"].min()) == pytest.approx(-6, rel=0.1)
    assert largest.mass == pytest.approx(result.t[largest.mask].sum())
    means = [mean.magnitude for mean in result.means.values()]
    np.testing.assert_allclose(result.difference.magnitude, means[0] - means[1], atol=1e-9)
    table = result.to_dataframe()
    assert (len(table), table.layer[0], table.p_value[0]) == (len(result.clusters), "=L5", 0.01)
    assert "bright (n = 30) minus dim (n = 40)" in repr(result)


def test_the_operator_does_not_see_the_labels(stronger):
    conditions, result = stronger
    trials = [*conditions["bright"], *conditions["dim"]]
    mixed = {"odd": trials[1::2], "even": trials[::2]}
    other = compare_conditions(mixed, n_permutations=20, diameter=500 * pq.um)
    weights = result.operator.matrix.magnitude
    np.testing.assert_allclose(other.operator.matrix.magnitude, weights, atol=1e-3 * weights.max())


def test_a_pattern_that_no_trial_has_still_passes_the_operator(stronger):
    unseen = evoked_trials(1, input_layer=520 * pq.um, noise=0)[0]
    csd = neo_csd.apply_operator(stronger[1].operator, unseen)
    assert float(csd.min()) == pytest.approx(-6, rel=0.2)


def test_a_difference_that_cancels_in_the_grand_mean_keeps_its_size():
    common = np.random.default_rng(0).normal(0, 1, (2, 100, 150, 1)) * pq.mV
    conditions = {
        name: [
            trial + hum
            for trial, hum in zip(evoked_trials(100, gain=gain, seed=n), common[n], strict=True)
        ]
        for n, (name, gain) in enumerate({"up": 0.25, "down": -0.25}.items())
    }
    result = compare_conditions(conditions, n_permutations=20, diameter=500 * pq.um)
    point = np.abs(neo_csd.get_coordinates(result.difference).magnitude - 750).argmin()
    expected = -3 * np.exp(-((np.arange(-4, 5) / 8) ** 2) / 2).mean()
    assert result.difference.magnitude[96:105, point].mean() == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("paired", [False, True])
def test_t_and_the_exact_p_value_follow_their_definitions(paired):
    first, second = smooth_noise(np.random.default_rng(0), 12).reshape(2, 6, 20, 8)
    first[:, 8:14, 2:5] += 0.3
    result = compare_conditions({"a": csds(first), "b": csds(second)}, paired=paired)

    def t_of(a, b):
        return (stats.ttest_rel(a, b) if paired else stats.ttest_ind(a, b, equal_var=False))[0]

    def largest_mass(a, b):
        t, masses = t_of(first_and_second[a], first_and_second[b]), [0.0]
        for sign in (1, -1):
            labels, count = ndimage.label(sign * t > stats.t.isf(0.025, 5 if paired else 10))
            masses += [abs(t[labels == n + 1].sum()) for n in range(count)]
        return max(masses)

    first_and_second = np.concatenate([first, second])
    reference = stats.permutation_test(
        (np.arange(6), np.arange(6, 12)),
        largest_mass,
        permutation_type="samples" if paired else "independent",
        alternative="greater",
        vectorized=False,
    )
    np.testing.assert_allclose(result.t, t_of(first, second), rtol=1e-6)
    assert abs(result.clusters[0].mass) == pytest.approx(reference.statistic)
    assert result.clusters[0].p_value == pytest.approx(reference.pvalue)


@pytest.mark.parametrize("design", ["unpaired", "paired", "baseline"])
def test_no_difference_is_rarely_a_cluster(design):
    from neo_csd.analysis.evoked.clusters import cluster_test

    generator, alarms = np.random.default_rng(1), 0
    for study in range(200):
        values = smooth_noise(generator, 14)
        if design != "unpaired":
            values = values[:7] - values[7:] if design == "paired" else values - values[:, :1]
        test = cluster_test(values, 5 if design == "unpaired" else None, np.arange(8), 40, study)
        alarms += test.p_values.min(initial=1) <= 0.05
    assert 0.02 <= alarms / 200 <= 0.08


def test_one_condition_is_tested_after_its_baseline():
    trials = [trial + np.arange(24) % 3 * pq.mV for trial in evoked_trials(20, seed=0)]
    result = compare_conditions({"flash": trials}, n_permutations=50, method="delta")
    assert np.isnan(result.t[:50]).all()
    assert np.abs(result.difference.magnitude[:50].mean(axis=0)).max() < 1e-9
    assert result.clusters[0].p_value == 0.02


def test_against_a_baseline_the_operator_does_not_see_the_signs():
    trials, options = evoked_trials(30, seed=0), {"n_permutations": 20, "diameter": 500 * pq.um}
    flipped = [trial * (-1) ** number for number, trial in enumerate(trials)]
    one, other = (compare_conditions({"a": each}, **options) for each in (trials, flipped))
    weights = one.operator.matrix.magnitude
    np.testing.assert_allclose(other.operator.matrix.magnitude, weights, atol=1e-3 * weights.max())
    assert float(one.difference.min()) == pytest.approx(-6, rel=0.1)


def test_animals_count_only_where_they_reach():
    values = smooth_noise(np.random.default_rng(0), 16)
    values[:3, :, 0] = values[1:8, :, 7] = np.nan
    result = compare_conditions({"a": csds(values[:8]), "b": csds(values[8:])}, n_permutations=20)
    expected = stats.ttest_ind(values[3:8, :, 0], values[8:, :, 0], equal_var=False)[0]
    np.testing.assert_allclose(result.t[:, 0], expected)
    assert np.isnan(result.t[:, 7]).all()


def test_depths_that_few_animals_reach_do_not_hide_a_difference():
    values = smooth_noise(np.random.default_rng(0), 8)
    values[:, 10:15, 3:6] += 0.5
    values[1, :, 0] = values[0, :, 0] * 1.001
    values[2:, :, 0] = np.nan
    result = compare_conditions({"a": csds(values), "b": csds(0 * values)}, paired=True)
    assert np.isnan(result.t[:, 0]).all()
    assert result.clusters[0].p_value == 2 / 256


def test_a_trial_with_a_gap_takes_its_partner_with_it():
    first, second = evoked_trials(8, seed=0), evoked_trials(8, seed=1)
    first[2][70, 3] = np.nan * pq.mV
    with pytest.warns(neo_csd.CSDWarning, match="dropped 1 of 16"):
        result = compare_conditions({"a": first, "b": second}, paired=True, method="delta")
    del first[2], second[2]
    whole = compare_conditions({"a": first, "b": second}, paired=True, method="delta")
    np.testing.assert_allclose(result.t, whole.t)


def test_too_few_animals_get_a_warning():
    with pytest.warns(neo_csd.CSDWarning, match="no p-value can fall below 0.0625"):
        compare_conditions({"a": csds(smooth_noise(np.random.default_rng(0), 5))})


def test_refusals():
    some, deeper = evoked_trials(3), evoked_trials(3, depths=np.arange(1, 25) * 50 * pq.um)
    for conditions, options, message in [
        (some, {}, "must be a dict"),
        (dict.fromkeys("abc", some), {}, "two at a time"),
        ({"a": some, "b": some[:2]}, {"paired": True}, "as many trials"),
        ({"a": some, "b": some[0]}, {}, "'b' has 1 usable"),
        ({"a": some, "b": deeper}, {}, "align_depths"),
        ({"a": [some[0], deeper[0]]}, {}, "align_depths"),
        ({"a": [trial[50:] for trial in some]}, {}, "no time before 0"),
        ({"a": some, "b": [trial[1:] for trial in some]}, {}, "differ in their times"),
        ({"a": some}, {"diam": 1 * pq.mm}, "diameter"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compare_conditions(conditions, **options)

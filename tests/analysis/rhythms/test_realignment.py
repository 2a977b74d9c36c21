import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.estimate import estimate_csd, make_operator
from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.analysis import epochs
from neo_csd.analysis.rhythms.realignment import phase_realigned_average, phase_realigned_interval
from tests.analysis.ongoing_signals import (
    DEPTHS,
    PROFILE,
    amplitudes,
    as_trials,
    lazy,
    signal,
    sinusoids,
)

TEN = 10 * pq.Hz
EPOCH = 200 * pq.ms


@pytest.fixture
def values():
    rng = np.random.default_rng(0)
    return sinusoids(rng, 30) + 20 * rng.normal(size=(30, 40, 14))


@given(st.floats(5, 95), st.sampled_from(["others", "reference"]), st.integers(0, 2))
def test_lags_between_channels_survive_and_offsets_do_not(frequency, alignment, channel):
    rng = np.random.default_rng(0)
    profile = np.array([1, 0.5 * np.exp(-0.7j), -0.2])
    values = sinusoids(rng, 8, frequency, profile=profile) + 500 * rng.normal(size=(8, 1, 3))
    average = phase_realigned_average(
        as_trials(values), frequency * pq.Hz, alignment=alignment, reference_channel=channel
    )
    carrier = np.exp(2j * np.pi * frequency * np.arange(40)[:, None] / 200)
    expected = 100 * carrier * profile * np.exp(-1j * np.angle(profile[channel]))
    assert_allclose(average.magnitude, expected.real, atol=1e-7)


def test_the_waveform_keeps_its_harmonics():
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (100, 1, 1))
    angles = 2 * np.pi * np.arange(40)[:, None] / 20

    def wave(angle):
        return (np.cos(angle) + 0.5 * np.sin(2 * angle)) * [1, -0.5]

    average = phase_realigned_average(as_trials(wave(angles + phases)), TEN)
    assert_allclose(average.magnitude, wave(angles), atol=0.01)


def test_the_end_of_an_epoch_does_not_wrap_round():
    values = sinusoids(np.random.default_rng(0), 200, n_samples=80, profile=np.array([1, 0]))
    values[:, -6:, 1] = [[1, 3, 5, 5, 3, 1]]
    average = phase_realigned_average(as_trials(values), TEN, alignment="reference").magnitude
    first, second, _, last = average[:, 1].reshape(4, 20).mean(axis=1)
    # Wrapping would carry a third of the bump, 0.3, into the first cycle.
    assert abs(first - second) < 0.1
    assert last - second > 0.5


def test_every_form_of_input_gives_one_average(values, monkeypatch):
    expected = phase_realigned_average(as_trials(values), TEN).magnitude
    monkeypatch.setattr(epochs, "_BATCH_VALUES", 4000)
    joined = values.reshape(-1, 14)
    continuous = signal(np.vstack([joined, joined[:7]]))
    for data in (continuous, lazy(continuous), [signal(joined[:400]), signal(joined[400:])]):
        found = phase_realigned_average(data, TEN, epoch_length=EPOCH)
        assert_allclose(found.magnitude, expected, atol=1e-9)
    mixed = as_trials(values)
    mixed[3] = signal(values[3] / 1000, units="mV")
    assert_allclose(phase_realigned_average(mixed, TEN).magnitude, expected, atol=1e-9)
    assert_array_equal(continuous.magnitude[:1200], joined)


def test_elephant_trials(values):
    module = pytest.importorskip("elephant.trials")
    trials = as_trials(values)
    found = phase_realigned_average(module.TrialsFromLists([[trial] for trial in trials]), TEN)
    assert_array_equal(found.magnitude, phase_realigned_average(trials, TEN).magnitude)


@pytest.mark.parametrize("method", ["auto", "standard", "delta", "step", "spline", "kcsd"])
def test_the_result_is_ready_for_any_method(values, method):
    bare = [neo.AnalogSignal(trial, units="uV", sampling_rate=200 * pq.Hz) for trial in values]
    average = phase_realigned_average(bare, TEN, coordinates=DEPTHS)
    assert_array_equal(get_coordinates(average).magnitude[:, 0], DEPTHS.magnitude)
    (step,) = get_provenance(estimate_csd(average, method=method))["steps"]
    used = step["parameters"]
    assert step["method"] == "phase_realigned_average"
    assert used["frequency"] == {"value": 10.0, "unit": "Hz", "origin": "given"}
    assert used["alignment"]["origin"] == "default"
    assert used["reference_channel"]["origin"] == "chosen"
    assert used["reference_channel"]["value"] in (3, 10)


def test_only_annotations_that_all_trials_share_are_kept(values):
    trials = as_trials(values)
    for index, trial in enumerate(trials):
        trial.annotate(animal="rat", event_time=index * pq.s)
    annotations = phase_realigned_average(trials, TEN).annotations
    assert annotations["animal"] == "rat"
    assert "event_time" not in annotations


def test_reference_channel_by_name(values):
    trials = as_trials(values)
    trials[0].array_annotate(channel_names=np.array(list("abcdefghijklmn")))
    average = phase_realigned_average(trials, TEN, reference_channel="k")
    assert amplitudes(average)[10].real > 90


def test_a_very_noisy_contact_does_not_spoil_the_others():
    rng = np.random.default_rng(0)
    values = sinusoids(rng, 200) + 30 * rng.normal(size=(200, 40, 14))
    values[:, :, 5] += 1e4 * rng.normal(size=(200, 40))
    found = np.abs(amplitudes(phase_realigned_average(as_trials(values), TEN)))
    assert_allclose(np.delete(found, 5), np.delete(100 * np.abs(PROFILE), 5), atol=3)


def test_an_unknown_reference_is_ignored():
    rng = np.random.default_rng(0)
    trials = as_trials(sinusoids(rng, 200) + 1000 * rng.normal(size=(200, 40, 1)))
    found = amplitudes(
        phase_realigned_average(trials, TEN, reference="unknown", reference_channel=3)
    )
    assert_allclose(found, 100 * PROFILE, atol=1e-6)
    noise = as_trials(rng.normal(size=(500, 40, 4)))
    assert np.abs(amplitudes(phase_realigned_average(noise, TEN, reference="unknown"))).max() < 0.04


def test_gaps_cost_their_epoch_and_an_empty_channel_stays_empty(values):
    expected = phase_realigned_average(as_trials(np.delete(values[1:], 4, axis=2)), TEN)
    values[:, :, 4] = np.nan
    values[0, :, 2] = np.nan
    with pytest.warns(UserWarning, match="channels 4 are all NaN|1 of 30 epochs") as caught:
        average = phase_realigned_average(as_trials(values), TEN)
    assert len(caught) == 2
    assert np.isnan(average.magnitude[:, 4]).all()
    assert_allclose(np.delete(average.magnitude, 4, axis=1), expected.magnitude, atol=1e-9)
    assert get_provenance(average)["excluded_channels"] == [4]


@pytest.mark.parametrize("of_csd", [False, True])
def test_the_interval_covers_the_truth_as_often_as_it_says(of_csd):
    rng = np.random.default_rng(0)
    truth = 100 * np.outer(np.cos(2 * np.pi * np.arange(40) / 20), PROFILE)
    covered = []
    for _ in range(5):
        trials = as_trials(sinusoids(rng, 100) + 60 * rng.normal(size=(100, 40, 14)))
        operator = make_operator(trials, method="standard", ends="drop") if of_csd else None
        interval = phase_realigned_interval(
            trials, TEN, operator=operator, confidence=0.9, n_resamples=300, reference_channel=3
        )
        target = -0.03 * np.diff(truth, 2) if of_csd else truth
        covered.append((interval.lower.magnitude < target) & (target < interval.upper.magnitude))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.03)
    assert interval.lower.units == interval.average.units
    assert_array_equal(get_coordinates(interval.upper), get_coordinates(interval.average))


@pytest.mark.parametrize(
    ("frequency", "keywords", "message"),
    [
        (4 * pq.Hz, {}, "200 ms is shorter than one cycle at 4 Hz"),
        (120 * pq.Hz, {}, "120 Hz is above the Nyquist frequency, 100 Hz"),
        (100 * pq.Hz, {}, "too near the Nyquist"),
        (10, {}, "frequency needs a unit"),
        ([10, 20] * pq.Hz, {}, "one value"),
        (TEN, {"alignment": "other"}, "alignment must be one of"),
        (TEN, {"reference_channel": 14}, "from 0 to 13"),
        (TEN, {"reference_channel": 1.5}, "index or name"),
        (TEN, {"reference_channel": "a"}, "no names"),
        (TEN, {"epoch_length": 1 * pq.s}, "last only 0.2 s"),
    ],
)
def test_bad_parameters(values, frequency, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        phase_realigned_average(as_trials(values), frequency, **keywords)


def test_bad_trials(values):
    first = signal(values[0])
    for trials, message in [
        ([first, signal(values[1, :39])], "trial 1 has 39 samples, and trial 0 has 40"),
        ([first, signal(values[1], rate=250)], "trial 1 is sampled at 250 Hz"),
        ([first, signal(values[1, :, :5])], "has 5 channels"),
        ([first], "at least 2"),
        (first, "give epoch_length"),
        (as_trials(values[:, :, :1]), "needs 2 channels"),
        (as_trials(values * np.nan), "every sample is NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            phase_realigned_average(trials, TEN)
    with pytest.raises(ValueError, match="n_resamples is 10; it must be at least 40"):
        phase_realigned_interval(as_trials(values), TEN, n_resamples=10)
    with pytest.raises(ValueError, match="between 0 and 1"):
        phase_realigned_interval(as_trials(values), TEN, confidence=95)

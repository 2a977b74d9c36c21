import json

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from neo_csd.adapters.estimate import estimate_csd
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.analysis.evoked.trials import cut_trials, event_average

WINDOW = (-10 * pq.ms, 0.03 * pq.s)
TIMES = (2.1 + 0.1 * np.arange(8)) * pq.s
RESPONSE = np.outer(np.r_[np.zeros(10), np.hanning(30)], [10.0, -40.0, 25.0, 5.0])


def recording(noise=0.0, dtype=float):
    values = np.random.default_rng(0).normal(0, noise, (1000, 4))
    for start in range(90, 890, 100):
        values[start : start + 40] += RESPONSE
    return neo.AnalogSignal(
        values.astype(dtype),
        units="uV",
        sampling_rate=1 * pq.kHz,
        t_start=2000 * pq.ms,
        array_annotations={"depth": [0, 100, 200, 300] * pq.um},
        rat="R7",
    )


@pytest.mark.parametrize(
    "events",
    [TIMES, TIMES.rescale("ms"), list(TIMES), neo.Event(TIMES), neo.Epoch(TIMES, durations=TIMES)],
)
def test_the_average_is_the_planted_response(events):
    average = event_average(recording(), events, WINDOW)
    np.testing.assert_allclose(average.rescale("uV").magnitude, RESPONSE, atol=1e-12)
    np.testing.assert_allclose(average.times.rescale("ms").magnitude, np.arange(-10, 30), atol=1e-9)
    np.testing.assert_allclose(get_coordinates(average).magnitude.ravel(), [0, 100, 200, 300])
    assert (average.annotations["n_trials"], average.annotations["rat"]) == (8, "R7")


@given(st.floats(2.02, 2.9), st.integers(-10, 5), st.integers(1, 20))
def test_a_trial_is_the_nearest_samples(time, first, length):
    clock = neo.AnalogSignal(
        2 + np.arange(1000) / 1000, units="V", sampling_rate=1 * pq.kHz, t_start=2 * pq.s
    )
    (trial,) = cut_trials(clock, time * pq.s, [first, first + length] * pq.ms)
    assert len(trial) == length
    true_times = time + trial.times.rescale("s").magnitude
    np.testing.assert_allclose(trial.magnitude.ravel(), true_times, atol=0.00050001, rtol=0)


def test_the_baseline_removes_each_trials_offset_and_the_input_is_untouched():
    lfp = recording()
    lfp.magnitude[:] += np.repeat(np.arange(20) * 1000.0, 50)[:, None][np.r_[25:1000, [999] * 25]]
    before = lfp.magnitude.copy()
    window, baseline = (-10 * pq.ms, 25 * pq.ms), (-10 * pq.ms, 0 * pq.ms)
    for trial in cut_trials(lfp, TIMES, window, baseline=baseline):
        np.testing.assert_allclose(trial.magnitude, RESPONSE[:35], atol=1e-9)
        trial.magnitude[:] = 0
    np.testing.assert_array_equal(lfp.magnitude, before)
    assert lfp.annotations == {"rat": "R7"}


def test_16_bit_samples_do_not_overflow():
    values = np.full((1000, 2), 30000, np.int16)
    values[::2] = -30000
    lfp = neo.AnalogSignal(values, units="uV", sampling_rate=1 * pq.kHz, t_start=2 * pq.s)
    average = event_average(lfp, TIMES, WINDOW)
    assert average.dtype == np.float32
    np.testing.assert_array_equal(np.abs(average.magnitude), 30000)
    with pytest.raises(ValueError, match="every trial has too large a range"):
        event_average(lfp, TIMES, WINDOW, reject=50 * pq.mV)


@pytest.mark.parametrize("reject", [0.5 * pq.mV, "auto"])
def test_dropped_trials_are_reported_with_their_reasons(reject):
    lfp = recording(noise=1.0)
    clean = event_average(lfp, TIMES[[0, 1, 3, 4, 6, 7]], WINDOW)
    lfp.magnitude[305, 1] = 1e15
    lfp.magnitude[605, 2] = np.nan
    events = neo.Event([*TIMES.magnitude, 2.005, 2.99, np.nan] * pq.s, labels=list("abcdefghijk"))
    told = (
        r"dropped 5 of 11 trials: 1 with no time \(10\); 2 outside the recording \(8, 9\); "
        r"1 with NaN samples \(5\); 1 with artefacts \(2\)"
    )
    with pytest.warns(UserWarning, match=told):
        average = event_average(lfp, events, WINDOW, reject=reject)
    np.testing.assert_allclose(average.magnitude, clean.magnitude)
    assert average.annotations["dropped_trials"] == [2, 5, 8, 9, 10]
    with pytest.warns(UserWarning, match=told):
        trials = cut_trials(lfp, events, WINDOW, reject=reject)
    assert [trial.annotations["event_label"] for trial in trials] == list("abdegh")
    assert [trial.annotations["event_index"] for trial in trials] == [0, 1, 3, 4, 6, 7]


@pytest.mark.filterwarnings("error")
def test_a_dead_or_flat_channel_costs_no_trial():
    lfp = recording(noise=1.0)
    lfp.magnitude[:, 0] = np.nan
    lfp.magnitude[:, 3] = 0
    average = event_average(lfp, TIMES, WINDOW, reject="auto")
    assert average.annotations["n_trials"] == 8
    assert np.isnan(average.magnitude).all(axis=0).tolist() == [True, False, False, False]


def test_only_the_windows_of_a_long_recording_are_read():
    counts = []

    def source(start, stop, channels):
        counts.append(stop - start)
        return np.ones((stop - start, len(channels)))

    average = event_average(LazySignal(source, 10**9, recording()), TIMES, WINDOW)
    np.testing.assert_array_equal(average.magnitude, 1)
    assert counts.count(40) == 8
    assert sum(counts) < 5000


def test_the_csd_of_the_average_is_the_average_of_the_trials_csds():
    lfp = recording(noise=5.0)
    each = estimate_csd(cut_trials(lfp, TIMES, WINDOW), method="step")
    csd = estimate_csd(event_average(lfp, TIMES, WINDOW), method="step")
    np.testing.assert_allclose(csd.magnitude, np.mean([c.magnitude for c in each], 0), atol=1e-10)
    late = event_average(estimate_csd(lfp, method="step"), TIMES, WINDOW)
    np.testing.assert_allclose(late.rescale(csd.units).magnitude, csd.magnitude, atol=1e-10)
    assert "event_average" in json.dumps(json.loads(csd.annotations["csd_provenance"]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"events": [2.1, 2.2]}, "times with a unit"),
        ({"events": {"trials": TIMES}}, "pick one of its entries: 'trials'"),
        ({"events": [2.1] * pq.mm}, "events"),
        ({"events": [] * pq.s}, "at least one time"),
        ({"window": (-50 * pq.ms, 200 * pq.s)}, r"longer than the recording \(1 s\)"),
        ({"events": [2.1] * pq.ms}, r"no window lies inside the recording \(2 s to 3 s\)"),
        ({"window": (-10, 30)}, "window"),
        ({"window": 30 * pq.ms}, r"must be \(start, stop\)"),
        ({"window": WINDOW[::-1]}, "holds no sample"),
        ({"baseline": (-20 * pq.ms, 0 * pq.ms)}, "must lie inside the window"),
        ({"reject": 500}, "reject"),
        ({"reject": "yes"}, "must be 'auto' or a range"),
        ({"reject": 30 * pq.uV}, "8 of 8 on channel 1"),
        ({"reject": "auto", "events": TIMES[:3]}, "at least 5 trials"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        event_average(recording(), **{"events": TIMES, "window": WINDOW, **changes})


def signal(values, start=0.0, units="uV"):
    return neo.AnalogSignal(values, units=units, sampling_rate=1 * pq.kHz, t_start=start * pq.s)


def test_a_list_of_trials_gives_the_average_around_their_events():
    lfp = signal(np.random.default_rng(0).normal(500, 20, (9000, 3)).astype("float32"))
    events, window = np.arange(1, 41) / 5 * pq.s, (-20 * pq.ms, 60 * pq.ms)
    baseline = (-20 * pq.ms, 0 * pq.ms)
    trials = cut_trials(lfp, events, window)
    expected = np.mean([t.magnitude - t.magnitude[:20].mean(0, float) for t in trials], axis=0)
    trials[3] = trials[3].rescale("mV")
    average = event_average(trials, baseline=baseline)
    for each in (average, event_average(lfp, events, window, baseline=baseline)):
        np.testing.assert_allclose(each.magnitude, expected, atol=2e-4)
    assert (average.t_start, average.annotations["n_trials"]) == (-0.02 * pq.s, 40)
    assert "event_index" not in average.annotations


def test_trials_meet_at_their_events_and_never_by_chance():
    early, late = signal(np.arange(-30.0, 50), -0.03), signal(np.arange(-20.0, 70), -0.02)
    with pytest.raises(ValueError, match=r"all of them cover -0.02 s to 0.05 s"):
        event_average([early, late])
    average = event_average([early, late], window=(-2 * pq.ms, 2 * pq.ms))
    assert average.magnitude.ravel().tolist() == [-2, -1, 0, 1]
    with pytest.raises(ValueError, match="inside every trial"):
        event_average([early, late], window=(0 * pq.ms, 60 * pq.ms))
    on_one_clock = event_average([signal([1.0, 2.0], 10), signal([3.0, 4.0], 20)])
    assert (on_one_clock.magnitude.ravel().tolist(), on_one_clock.t_start) == ([2, 3], 0 * pq.s)


def test_progress_is_shown_on_request_only(capsys):
    trials = [signal([1.0, 2.0])] * 3
    event_average(trials)
    assert capsys.readouterr() == ("", "")
    event_average(trials, progress=True)
    assert "trials" in capsys.readouterr().err

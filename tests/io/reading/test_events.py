import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.io.reading import thresholds
from neo_csd.io.reading.events import read_events
from tests.io.recordings import nsx_bytes


def only(path, **keywords):
    (event,) = read_events(path, **keywords).values()
    return event


@pytest.mark.parametrize("units", ["ms,", "ms,-", "(ms),(-)", "[ms],n/a", "milliseconds,name"])
def test_a_row_of_units_keeps_the_labels(tmp_path, units):
    (tmp_path / "a.csv").write_text(f"onset,condition\n{units}\n1500,left\n3250,right\n")
    event = only(tmp_path / "a.csv")
    assert (event.magnitude.tolist(), event.labels.tolist()) == ([1.5, 3.25], ["left", "right"])


def test_empty_and_quoted_cells_stay_in_their_columns(tmp_path):
    (tmp_path / "a.tsv").write_text(
        'time_s\tduration\tTrial Type\n-\t-\t-\n\t0.2\tleft\n3\t0.2\t"right\neye"\n'
    )
    with pytest.warns(UserWarning, match="line 3 .* has no time"):
        event = only(tmp_path / "a.tsv")
    assert (event.magnitude.tolist(), event.labels.tolist()) == ([3], ["right eye"])


def test_bids_onsets_are_in_seconds(tmp_path):
    path = tmp_path / "sub-01_task-flash_events.tsv"
    path.write_text(
        "onset\tduration\tsample\tresponse_time\ttrial_type\n"
        "1.5\t0.2\t1501\t0.4\tleft\n3.25\tn/a\t3251\tn/a\tright\n"
    )
    event = only(path)
    assert (event.magnitude.tolist(), event.labels.tolist()) == ([1.5, 3.25], ["left", "right"])


@pytest.mark.parametrize("name", ["a.npy", "bare.txt", "headed.csv"])
def test_sample_numbers_count_from_the_start_of_the_recording(tmp_path, name):
    np.save(tmp_path / "a.npy", [[0], [500]])
    (tmp_path / "bare.txt").write_text("0\n500\n")
    (tmp_path / "headed.csv").write_text("sample,label\n0,a\n500,b\n")
    units = None if name == "headed.csv" else "samples"
    event = only(tmp_path / name, units=units, sampling_rate=2 * pq.kHz, t_start=3 * pq.s)
    assert event.magnitude.tolist() == [3, 3.25]
    with pytest.raises(ValueError, match="give sampling_rate="):
        read_events(tmp_path / name, units=units)


def test_a_vector_needs_its_unit(tmp_path):
    np.save(tmp_path / "a.npy", [250.5, 100])
    assert_allclose(only(tmp_path / "a.npy", units="ms").magnitude, [0.1, 0.2505])
    with pytest.raises(ValueError, match="no unit"):
        read_events(tmp_path / "a.npy", sampling_rate=1 * pq.kHz)
    with pytest.raises(ValueError, match="no sample numbers"):
        read_events(tmp_path / "a.npy", units="samples", sampling_rate=1 * pq.kHz)


@pytest.fixture
def photodiode(tmp_path):
    """From 2 s at 1 kHz: noisy pulses of 3 V with slow edges. It starts high, and flickers once."""
    light = np.zeros(5000)
    for start, stop in [(0, 200), (1000, 1300), (2500, 2540), (2580, 2620), (4000, 4400)]:
        light[start:stop] = 6000
    light = np.convolve(light, np.ones(31) / 31, "same") + 6000 * (np.arange(5000) < 15) / 2
    values = np.random.default_rng(0).normal(0, 120, (5000, 2)) + np.outer(light, [0, 1])
    content = nsx_bytes(
        [(60000, values.astype("<i2"))], [1, 129], labels=["e", "ainp1"], analog=[129]
    )
    (tmp_path / "a.ns2").write_bytes(content)
    return tmp_path / "a.ns2"


@pytest.mark.parametrize("threshold", [None, 1.5 * pq.V])
@pytest.mark.parametrize("at_once", [1 << 20, 251])
def test_each_pulse_of_an_analog_channel_is_one_event(photodiode, monkeypatch, threshold, at_once):
    monkeypatch.setattr(thresholds, "_SAMPLES_AT_ONCE", at_once)

    def times(**more):
        return only(photodiode, channel="ainp1", threshold=threshold, **more).magnitude

    assert_allclose(times(), [3, 4.5, 4.58, 6], atol=0.0021)
    assert_allclose(times(min_interval=200 * pq.ms), [3, 4.5, 6], atol=0.0021)
    assert_allclose(times(edge="falling"), [2.2, 3.3, 4.54, 4.62, 6.4], atol=0.0021)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channel": "e"}, "no two clear levels"),
        ({"channel": "ainp1", "threshold": 9 * pq.V}, "never crosses"),
        ({"channel": "diode"}, r"no streams .* analog_inputs \(ainp1\)"),
        ({"channel": 0}, "2 streams"),
        ({"threshold": 1 * pq.V}, "name it with channel="),
    ],
)
def test_a_channel_without_events_says_why(photodiode, keywords, message):
    with pytest.raises(ValueError, match=message):
        read_events(photodiode, **keywords)


@pytest.mark.parametrize("units", ["#,ms,-,-", "-,ms,,deg", "no.,[ms],word,cd/m2"])
def test_a_row_of_units_may_begin_like_a_remark_and_hold_any_unit(tmp_path, units):
    (tmp_path / "a.csv").write_text(f"trial,onset,label,size\n{units}\n1,1500,left,4\n")
    event = read_events(tmp_path / "a.csv")["onset"]
    assert (event.magnitude.tolist(), event.labels.tolist()) == ([1.5], ["left"])

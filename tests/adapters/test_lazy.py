import pickle

import neo
import numpy as np
import pytest
import quantities as pq
from neo.io.proxyobjects import AnalogSignalProxy

from neo_csd.adapters.lazy import LazySignal


def ramp(start, stop, channels):
    return np.add.outer(np.arange(start, stop), 1000.0 * channels)


@pytest.fixture
def lazy():
    template = neo.AnalogSignal(
        np.empty((0, 3), "float32"),
        units="uV",
        sampling_rate=1 * pq.kHz,
        t_start=2000 * pq.ms,
        name="ramp",
        array_annotations={"depth": [0, 100, 200] * pq.um},
        subject="a",
    )
    return LazySignal(ramp, 100, template)


def test_is_a_neo_proxy(lazy):
    assert isinstance(lazy, AnalogSignalProxy)
    assert float(lazy.t_stop.rescale("s")) == pytest.approx(2.1)
    segment = neo.Segment()
    segment.analogsignals.append(lazy)
    assert segment.analogsignals[0].time_slice(2.01 * pq.s, 2.02 * pq.s).shape == (10, 3)


def test_load_takes_the_nearest_samples_and_the_channels_in_order(lazy):
    part = lazy.load(time_slice=(2.0104 * pq.s, 2012.6 * pq.ms), channel_indexes=[2, 0])
    np.testing.assert_array_equal(part.magnitude, [[2010, 10], [2011, 11], [2012, 12]])
    assert part.dtype == np.float32
    assert float(part.t_start.rescale("s")) == pytest.approx(2.010)
    np.testing.assert_array_equal(part.array_annotations["depth"].rescale("um"), [200, 0])


def test_a_selection_of_a_selection_survives_pickling(lazy):
    part = pickle.loads(pickle.dumps(lazy.select(10, 50, [2, 1]).select(5, 7, [1])))
    np.testing.assert_array_equal(part.read_samples(0, 2), [[1015], [1016]])
    assert part.array_annotations["depth"].units == pq.um
    assert (part.name, part.annotations) == ("ramp", {"subject": "a"})


def test_a_loaded_signal_shares_no_metadata(lazy):
    loaded = lazy.load()
    loaded.annotations["subject"] = "b"
    loaded.array_annotations["depth"][0] = 5 * pq.um
    assert lazy.annotations["subject"] == "a"
    assert lazy.array_annotations["depth"][0] == 0 * pq.um


def test_requests_outside_the_signal(lazy):
    with pytest.raises(ValueError, match=r"from 2 s to 2\.1 s"):
        lazy.load(time_slice=(0 * pq.s, None))
    assert lazy.load(time_slice=(0 * pq.s, 9 * pq.s), strict_slicing=False).shape == (100, 3)
    with pytest.raises(ValueError, match="0 to 100"):
        lazy.read_samples(90, 101)
    with pytest.raises(ValueError, match="from 0 to 2"):
        lazy.load(channel_indexes=[3])
    with pytest.raises(ValueError, match="before t_start"):
        lazy.load(time_slice=(2.05 * pq.s, 2.01 * pq.s))

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.estimate import make_operator

da = pytest.importorskip("dask.array")
VALUES = np.random.default_rng(0).normal(0, 100, (50, 6))


@pytest.fixture(scope="module")
def operator():
    lfp = neo.AnalogSignal(VALUES, units="uV", sampling_rate=1 * pq.kHz)
    return make_operator(lfp, np.arange(6) * 100 * pq.um, method="spline", bad_channels=[2])


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
@pytest.mark.parametrize("unit", [pq.uV, pq.V])
def test_the_lazy_result_is_the_eager_one(operator, dtype, unit):
    values = VALUES.astype(dtype)
    expected = operator.apply(pq.Quantity(values, unit)).magnitude
    lazy = operator.apply(da.from_array(values, chunks=(16, 4)), units=unit)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert lazy.chunks[0] == (16, 16, 16, 2)
    np.testing.assert_allclose(lazy.compute(), expected, atol=1e-5 * np.abs(expected).max())


def test_only_the_chunks_asked_for_are_computed(operator):
    touched = []

    def note(block, block_id=None):
        touched.append(block_id)
        return block

    source = da.from_array(VALUES, chunks=(10, 6)).map_blocks(note, meta=np.empty((0, 0)))
    lazy = operator.apply(source, units=pq.uV)
    assert touched == []
    lazy[20:25].compute()
    assert touched == [(2, 0)]


@pytest.mark.parametrize(
    ("values", "units", "message"),
    [
        (VALUES, None, "carries no unit"),
        (VALUES, 0.195 * pq.uV, "multiply counts by their gain"),
        (VALUES, pq.um, "must be a voltage"),
        (VALUES.T, pq.uV, "put time first"),
        (VALUES * 1j, pq.uV, "real numbers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_computed(operator, values, units, message):
    with pytest.raises((TypeError, ValueError), match=message):
        operator.apply(da.from_array(values), units=units)

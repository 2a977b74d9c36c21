import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from neo_csd.analysis.evoked.sinks import find_sinks

T = np.arange(-50.0, 150.0)[:, None]
Z = np.arange(0.0, 1600.0, 50.0)
# A Gaussian passes a fifth of its peak this many SDs early.
LEAD = np.sqrt(2 * np.log(5))


def blob(peak, time, depth, duration=5.0):
    return peak * np.exp(-((T - time) ** 2) / (2 * duration**2) - (Z - depth) ** 2 / (2 * 100**2))


def signal(values, units="uA/mm**3", **positions):
    return neo.AnalogSignal(
        values,
        units=units,
        sampling_rate=1 * pq.kHz,
        t_start=-50 * pq.ms,
        array_annotations=positions or {"depth": Z / 1000 * pq.mm},
    )


def summary(sinks):
    return np.array([[s.depth, s.onset, s.peak_time, s.peak] for s in sinks], dtype=float)


CORTEX = blob(-4, 20, 700) + blob(-10, 40, 250, 8) + blob(-3, 60, 1200) + blob(12, 90, 700)


def test_sinks_come_earliest_first_with_their_true_values():
    expected = [
        [700, 20 - 5 * LEAD, 20, -4],
        [250, 40 - 8 * LEAD, 40, -10],
        [1200, 60 - 5 * LEAD, 60, -3],
    ]
    np.testing.assert_allclose(summary(find_sinks(signal(CORTEX))), expected, atol=0.05)


@given(st.permutations(range(len(Z))))
def test_units_and_channel_order_do_not_matter(order):
    order = np.array(order)
    sinks = find_sinks(signal(CORTEX[:, order] * 1000, "A/m**3", depth=Z[order] * pq.um))
    np.testing.assert_allclose(summary(sinks), summary(find_sinks(signal(CORTEX))))
    assert Z[order][sinks[0].index] == 700


def test_touching_sinks_are_told_apart():
    sinks = find_sinks(signal(blob(-10, 20, 700) + blob(-8, 38, 700) + blob(-7, 27, 350)))
    found = summary(sinks)
    np.testing.assert_allclose(found[:, [0, 2]], [[700, 20], [350, 27], [700, 38]])
    assert found[2, 1] == pytest.approx(29.5, abs=1)


def test_noise_makes_no_sinks_and_splits_none():
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 0.4, CORTEX.shape)
        assert find_sinks(signal(noise)) == []
        found = summary(find_sinks(signal(CORTEX + noise)))
        np.testing.assert_allclose(found[:, 0], [700, 250, 1200], atol=50)


def test_window_and_threshold_select():
    csd = signal(CORTEX)
    assert summary(find_sinks(csd, threshold=0.35))[:, 0].tolist() == [700, 250]
    assert summary(find_sinks(csd, threshold=5000 * pq.A / pq.m**3))[:, 0].tolist() == [250]
    (late,) = find_sinks(csd, window=(58 * pq.ms, 1 * pq.s), threshold=2 * pq.uA / pq.mm**3)
    assert float(late.onset) == pytest.approx(60 - 5 * LEAD, abs=0.05)


def test_missing_samples_and_flat_tops_make_no_extra_sinks():
    values = np.maximum(CORTEX, -9.0)
    values[68] = np.nan
    np.testing.assert_allclose(summary(find_sinks(signal(values)))[:, 0], [700, 250, 1200])
    assert find_sinks(signal(np.abs(CORTEX))) == []
    assert find_sinks(signal(CORTEX * np.nan)) == []


def test_a_grid_gives_positions_and_no_depth():
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(4) * 400.0, np.arange(8) * 400.0))
    values = -np.exp(-((T - 20) ** 2) / 50 - ((x - 800) ** 2 + (y - 1200) ** 2) / 5e5)
    (sink,) = find_sinks(signal(values, x=x * pq.um, y=y * pq.um))
    assert sink.depth is None
    np.testing.assert_allclose(sink.position.magnitude, [800, 1200])
    with pytest.raises(ValueError, match="neither a line nor a grid"):
        find_sinks(signal(values, x=(x + y / 3) * pq.um, y=y * pq.um))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="is in mV, not a current per volume"):
        find_sinks(signal(CORTEX, "mV"))
    with pytest.raises(ValueError, match="threshold must be a share"):
        find_sinks(signal(CORTEX), threshold=20)
    with pytest.raises(ValueError, match="holds no sample"):
        find_sinks(signal(CORTEX), window=(1 * pq.s, 2 * pq.s))


@pytest.mark.parametrize("angle", [0, 0.4])
def test_a_grid_may_be_turned_and_lack_its_corners(angle):
    cells = 400.0 * np.array([(c, r) for c in range(10) for r in range(8) if c % 9 or r % 7])
    # The last point is a sink, which an empty node must not repeat.
    planted = [cells[-1], cells[20]]
    values = sum(
        -np.exp(-((T - time) ** 2) / 50 - ((cells - centre) ** 2).sum(axis=1) / 3e5)
        for time, centre in zip((20, 40), planted, strict=True)
    )
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    x, y = (cells @ turn).T
    sinks = find_sinks(signal(values, x=x * pq.um, y=y * pq.um))
    np.testing.assert_allclose([s.position.magnitude for s in sinks], planted @ turn, atol=1e-6)


@pytest.mark.parametrize(("deviation", "peaks"), [(None, 4), (0.5, 3), (1.5, 2), (4, 1), (6, 0)])
def test_without_a_baseline_sinks_must_stand_above_the_uncertainty(deviation, peaks):
    values = np.zeros((50, 5))
    values[[10, 20, 30, 40], 2] = -10, -6, -3, -1.5
    csd = neo.AnalogSignal(values, units="uA/mm**3", sampling_rate=1 * pq.kHz)
    csd.array_annotate(depth=np.arange(5) * 100 * pq.um)
    if deviation:
        csd.array_annotate(uncertainty=np.full(5, 1000.0 * deviation) * pq.A / pq.m**3)
    table = find_sinks(csd, threshold=0.1).to_dataframe()
    assert table.peak_uA_per_mm3.tolist() == [-10, -6, -3, -1.5][:peaks]

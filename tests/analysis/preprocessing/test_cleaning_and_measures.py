import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd import estimate_csd, get_coordinates, get_provenance
from neo_csd.analysis import avrec, denoise_in_time, interpolate_channels, sum_index
from tests.reference import (
    DEPTHS,
    as_lfp,
    column_potentials,
    error,
    grid,
    laminar_experiment,
    large_sources,
    plane_potentials,
    smooth_dipole,
)


def as_csd(values, depths):
    return neo.AnalogSignal(
        values, "uA/mm**3", sampling_rate=1 * pq.kHz, array_annotations={"depth": depths * pq.mm}
    )


def test_sum_index_and_avrec():
    csd = as_csd([[1.0, -3, 0], [2, 0, -4]], DEPTHS[:3])
    assert sum_index(csd) == pytest.approx(-0.4)
    np.testing.assert_allclose(avrec(csd).magnitude[:, 0], [4 / 3, 2])
    assert avrec(csd).units == csd.units


def test_uneven_points_count_by_their_share_of_depth():
    csd = as_csd([[2.0, -1, -1]], np.array([0, 0.1, 0.4]))
    assert sum_index(csd) == pytest.approx((0.2 - 0.2 - 0.3) / 0.7)


def test_denoising_in_time_shifts_nothing_and_is_recorded():
    clean, noisy, _ = laminar_experiment(0, count=40, noise=0.2, smoothness=4)
    result = denoise_in_time(as_lfp(noisy, DEPTHS))
    errors = [error(np.roll(result.magnitude, lag, axis=0), clean) for lag in (-1, 0, 1)]
    assert errors[1] < error(noisy, clean) / 4
    assert errors[0] == pytest.approx(errors[2], rel=0.05)
    assert result.units == pq.mV
    np.testing.assert_array_equal(get_coordinates(result)[:, 0], DEPTHS * pq.mm)
    steps = get_provenance(estimate_csd(result))["steps"]
    assert [step["method"] for step in steps] == ["denoise_in_time"]


def test_denoising_in_time_leaves_a_clean_signal_and_its_gaps_alone():
    clean = laminar_experiment(0)[0]
    np.testing.assert_allclose(denoise_in_time(as_lfp(clean)).magnitude, clean, atol=1e-6)
    clean[100, 3] = np.nan
    assert np.argwhere(np.isnan(denoise_in_time(as_lfp(clean)).magnitude)).tolist() == [[100, 3]]


@pytest.mark.parametrize(
    ("potentials", "contacts", "neighbours"),
    [
        (column_potentials(smooth_dipole), DEPTHS, [10, 12]),
        (plane_potentials(large_sources, grid(8, 8)), grid(8, 8), [3, 10, 12, 19]),
    ],
)
def test_interpolated_channels(potentials, contacts, neighbours):
    lfp = as_lfp(np.where(np.arange(len(contacts)) == 11, 99, potentials), contacts)
    by_kcsd, by_average = (
        interpolate_channels(lfp, [11], method=method).magnitude[0]
        for method in ("kcsd", "average")
    )
    assert by_kcsd[11] == pytest.approx(potentials[11], abs=1e-3 * np.abs(potentials).max())
    assert by_average[11] == pytest.approx(potentials[neighbours].mean())
    np.testing.assert_array_equal(np.delete(by_kcsd, 11), np.delete(potentials, 11))

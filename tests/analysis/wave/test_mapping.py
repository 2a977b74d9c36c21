import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd.adapters.placement.coordinates import with_coordinates
from neo_csd.analysis.wave.mapping import map_to_wave_profile
from neo_csd.analysis.wave.measures import magnitude_ratio, relative_difference
from neo_csd.estimators.problem.units import CSD_UNIT

WAVE = {"length": 3 * pq.mm, "velocity": 4 * pq.mm / pq.min}


@pytest.fixture
def csd():
    """The profile x + 10 z, in mm and µA/mm³, as it passes a probe 6 mm away."""
    depths = np.array([0.3, 0.1, 0.2])
    values = (6 - np.arange(240) / 2 / 15)[:, None] + 10 * depths
    signal = neo.AnalogSignal(1e3 * values, "A/m**3", sampling_rate=2 * pq.Hz, t_start=1 * pq.min)
    return with_coordinates(signal, depths * pq.mm)


@pytest.mark.parametrize("place", [{"distance": 6 * pq.mm}, {"passage_time": 127.5 * pq.s}])
@pytest.mark.parametrize("grid", [{}, {"x": [0.11, 2.9] * pq.mm, "z": [150, 300] * pq.um}])
def test_time_becomes_distance(csd, place, grid):
    x, z, profile = map_to_wave_profile(csd, **WAVE, **place, **grid)
    assert profile.shape == ((2, 2) if grid else (91, 3))
    np.testing.assert_allclose(profile.magnitude, x.magnitude[:, None] + 10 * z.magnitude)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "either distance or passage_time"),
        ({"distance": 9 * pq.mm}, "passes the probe from 150 to 195 s"),
        ({"distance": 6 * pq.mm, "z": [0, 0.2] * pq.mm}, "Keep z within"),
    ],
)
def test_nothing_is_extrapolated(csd, keywords, message):
    with pytest.raises(ValueError, match=message):
        map_to_wave_profile(csd, **WAVE, **keywords)


def test_measures_in_closed_form_and_across_units():
    first, second = [3.0, 0.0] * CSD_UNIT, [0.0, 2000.0] * pq.A / pq.m**3
    assert relative_difference(first, second) == pytest.approx(np.sqrt(2))
    assert magnitude_ratio(first, second) == pytest.approx(1.5)


def test_measures_refuse_what_cannot_be_compared():
    axis, values = [0, 1] * pq.mm, np.eye(2) * CSD_UNIT
    with pytest.raises(ValueError, match="different grids"):
        relative_difference((axis, axis, values), (2 * axis, axis, values))
    with pytest.raises(ValueError, match="shape"):
        magnitude_ratio(values, values[0])
    with pytest.raises(ValueError, match="truth is zero"):
        magnitude_ratio(values, 0 * values)

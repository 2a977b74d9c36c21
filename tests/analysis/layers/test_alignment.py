import neo
import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd.analysis import align_depths, event_average, grand_average
from neo_csd.simulate import evoked_trials

TIMES = np.arange(40)[:, None]


def pattern(depths):
    return sum(
        size * np.exp(-(((depths - depth) / 90) ** 2) - ((TIMES - time) / 5) ** 2)
        for size, depth, time in [(-3, 450, 10), (2, 250, 12), (-5, 700, 25), (3, 500, 27)]
    )


def animal(offset, pitch=20, gain=1):
    """A CSD whose pattern lies `offset` µm deeper than usual."""
    depths = np.arange(0, 1001.0, pitch)
    values = gain * pattern(depths - offset)
    csd = neo.AnalogSignal(values, units="uA/mm**3", sampling_rate=1 * pq.kHz)
    return neo_csd.with_coordinates(csd, depths * pq.um)


def shifts_of(aligned):
    return np.array([float(csd.annotations["depth_shift"].rescale(pq.um)) for csd in aligned])


@pytest.mark.parametrize("landmarks", [None, "input_layer"])
def test_known_shifts_come_back_through_noise(landmarks):
    offsets = np.array([0, 300, -300, 135, -70])
    depths = np.arange(28) * 50 * pq.um
    csds = [
        neo_csd.estimate_csd(
            event_average(evoked_trials(40, depths=depths, input_layer=layer * pq.um, seed=layer)),
            method="spline",
        )
        for layer in 600 + offsets
    ]
    shifts = shifts_of(align_depths(csds, landmarks=landmarks))
    assert shifts == pytest.approx(-offsets - (600 if landmarks else 0), abs=30)


def test_landmarks_become_zero_on_any_grid_and_in_either_direction():
    layers = neo_csd.Layers([470, 670] * pq.um, ["above", "L4", "below"])
    tip_first = neo_csd.with_coordinates(
        animal(-55).rescale("A/m**3"),
        np.column_stack([np.zeros(51), 1 - np.arange(51) / 50]) * pq.mm,
        depth_direction="decreasing",
    )
    tip_first = neo_csd.with_layers(
        tip_first, neo_csd.Layers([505, 705] * pq.um, layers.values[::-1])
    )
    csds = [neo_csd.with_layers(animal(120, pitch=25), layers), tip_first]
    aligned = align_depths(csds, landmarks=[570 * pq.um, 0.605 * pq.mm])
    depths = neo_csd.get_coordinates(aligned[0]).magnitude.ravel()
    assert (depths[0], depths[-1], np.diff(depths).max()) == (-560, 600, 20)
    for csd, (top, bottom) in zip(aligned, [(-570, 430), (-395, 605)], strict=True):
        expected = np.where((depths >= top) & (depths <= bottom), pattern(depths + 450), np.nan)
        np.testing.assert_allclose(csd.magnitude, expected, atol=2e-3)
        assert csd.annotations["layer_boundaries_um"] == pytest.approx([-100, 100])
        assert csd.annotations["layer_names"] == list(layers.values)
    assert grand_average(aligned).mean.annotations["layer_names"] == list(layers.values)


def test_mean_standard_error_and_count_at_each_depth(tmp_path):
    csds = [animal(0), animal(200, gain=2), animal(-100, gain=6)]
    average = grand_average(align_depths(csds))
    depths = neo_csd.get_coordinates(average.mean).magnitude.ravel()
    assert average.count.tolist() == [1] * 10 + [2] * 5 + [3] * 36 + [2] * 10 + [1] * 5
    shared = average.count == 3
    expected = pattern(depths)[:, shared]
    np.testing.assert_allclose(average.mean.magnitude[:, shared], 3 * expected, atol=1e-6)
    errors = average.standard_error.magnitude
    np.testing.assert_allclose(errors[:, shared], np.sqrt(7 / 3) * abs(expected), atol=1e-6)
    assert np.isnan(errors[:, average.count == 1]).all()
    assert "depth_shift" not in average.mean.annotations
    neo_csd.write_csd(average.mean, tmp_path / "mean.nix")
    assert neo_csd.read_csd(tmp_path / "mean.nix").array_annotations["count"].max() == 3


def test_what_would_misalign_is_refused_or_warned_of():
    with pytest.raises(ValueError, match="align_depths first"):
        grand_average(
            [animal(0), neo_csd.with_coordinates(animal(0), np.arange(1, 52) * 20 * pq.um)]
        )
    with pytest.raises(ValueError, match="differ in their times"):
        grand_average([animal(0)[1:], animal(0)[:-1]])
    unknown = neo_csd.with_coordinates(animal(0), [(0, 20 * n) for n in range(51)] * pq.um)
    with pytest.raises(ValueError, match="which way is down"):
        align_depths([animal(0), unknown])
    with pytest.raises(ValueError, match=r"No landmark was found for CSDs \[1\]"):
        align_depths([animal(0)] * 2, landmarks=[1 * pq.um, None])
    noise = animal(0, gain=0) + np.random.default_rng(0).normal(size=(40, 51)) * animal(0).units
    with pytest.warns(neo_csd.CSDWarning, match=r"CSDs \[2\] match the others poorly"):
        align_depths([animal(0), animal(50), noise])


@pytest.mark.parametrize("function", [align_depths, grand_average])
def test_a_dict_of_csds_is_refused_with_the_remedy(function):
    with pytest.raises(TypeError, match="a list"):
        function({"a": animal(0), "b": animal(0)})

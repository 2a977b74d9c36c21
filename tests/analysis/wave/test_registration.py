import numpy as np
import pytest
import quantities as pq

from neo_csd.analysis import grand_average
from neo_csd.analysis.wave.measures import magnitude_ratio, relative_difference
from neo_csd.analysis.wave.registration import register_landmarks, register_linear
from neo_csd.estimators.problem.units import CSD_UNIT
from tests.papers.wave_reference import two_gaussians

X, Z = np.linspace(0, 3, 40), np.linspace(0, 1.7, 30)
GRID = np.meshgrid(X, Z, indexing="ij")
MARKS = np.array([[x, z] for x in (0.5, 1.2, 1.8, 2.5) for z in (0.3, 0.65, 1.05, 1.4)])


def profile(warp=lambda x, z: (x, z), gain=1.0):
    """The two Gaussians; what they hold at warp(x, z) is put at (x, z)."""
    return X * pq.mm, Z * pq.mm, gain * two_gaussians(*warp(*GRID)) * CSD_UNIT


def bend(strength):
    return lambda x, z: (x + 0.2 * strength * np.sin(2 * z), z + 0.1 * strength * np.cos(1.5 * x))


def inverse(warp):
    def undo(x, z):
        found = np.array([x, z])
        for _ in range(40):
            found += np.array([x, z]) - warp(*found)
        return found

    return undo


def warped_marks(warp):
    return np.transpose(warp(*MARKS.T)) * pq.mm


@pytest.mark.parametrize(
    ("transform", "warp"),
    [
        ("shift", lambda x, z: (x + 0.53, z)),
        ("translation", lambda x, z: (x - 0.4, z + 0.17)),
        ("stretch", lambda x, z: (1.2 * x - 0.1, 0.9 * z + 0.12)),
    ],
)
def test_known_linear_warps_are_undone(transform, warp):
    moved = register_linear(profile(warp, gain=2), profile(), transform=transform)
    assert relative_difference(profile(warp), profile()) > 0.4
    assert relative_difference(moved.profile, profile()) < 0.04
    assert magnitude_ratio(moved.profile, profile()) == pytest.approx(2, rel=0.01)
    origins = np.stack(GRID) - np.moveaxis(moved.displacement.magnitude, -1, 0)
    np.testing.assert_allclose(warp(*origins), GRID, atol=0.01)


def test_a_shift_leaves_depths_alone():
    moved = register_linear(profile(lambda x, z: (x, z + 0.1)), profile())
    np.testing.assert_allclose(moved.displacement.magnitude[..., 1], 0, atol=1e-9)


def test_a_known_bend_is_undone_by_landmarks_and_not_by_a_linear_map():
    bent = profile(bend(1))
    moved = register_landmarks(bent, profile(), warped_marks(inverse(bend(1))), MARKS * pq.mm)
    assert relative_difference(moved.profile, profile()) < 0.04
    assert relative_difference(register_linear(bent, profile()).profile, profile()) > 0.2


def test_stiffness_runs_from_exact_to_affine():
    goals = np.array([[X[i], Z[j]] for i, j in [(8, 5), (30, 5), (8, 24), (30, 24), (19, 14)]])
    marks = goals.copy()
    marks[4] += 0.1

    def centre_moved(stiffness):
        moved = register_landmarks(
            profile(), profile(), marks * pq.mm, goals * pq.mm, stiffness=stiffness
        )
        return -float(moved.displacement[19, 14, 0])

    assert centre_moved(0) == pytest.approx(0.1)
    assert centre_moved(1e6) == pytest.approx(0.1 / 5, rel=0.01)
    assert centre_moved([0, 0, 0, 0, 1e6]) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("marks", [MARKS[np.r_[:5, 6, 5, 7:16]], MARKS * [-1, 1] + [3, 0]])
def test_a_folding_or_mirroring_warp_is_refused(marks):
    with pytest.raises(ValueError, match=r"folds.*same order"):
        register_landmarks(profile(), profile(), marks * pq.mm, MARKS * pq.mm)


def test_grand_average_recovers_the_common_profile():
    warps = [bend(1), bend(0), bend(-1)]
    animals = [
        profile(inverse(warp), gain) for warp, gain in zip(warps, (0.5, 1, 1.5), strict=True)
    ]
    average = grand_average(animals, [warped_marks(warp) for warp in warps])
    assert relative_difference(average.profile, profile()) < 0.06
    assert magnitude_ratio(average.profile, profile()) == pytest.approx(1, abs=0.02)
    assert float(average.standard_deviation[16, 11]) == pytest.approx(0.5, rel=0.06)


def test_grand_average_counts_only_the_profiles_that_reach_a_point():
    x, z, values = profile()
    average = grand_average([(x, z, values), (x, z[:15], values[:, :15])])
    np.testing.assert_allclose(average.profile[2].magnitude, values.magnitude, atol=0.02)
    assert average.count[20].tolist() == [2] * 15 + [1] * 15
    assert np.isnan(average.standard_deviation[20, 20])


@pytest.mark.parametrize(
    ("marks", "message"),
    [
        (MARKS[:2], "three or more"),
        (MARKS[:4], "on one line"),
        (MARKS * 1000, "outside their profile"),
        (MARKS[:-1], "same features"),
    ],
)
def test_bad_landmarks(marks, message):
    with pytest.raises(ValueError, match=message):
        register_landmarks(profile(), profile(), marks * pq.mm, MARKS * pq.mm)


def test_bad_profiles():
    with pytest.raises(TypeError, match="triple"):
        register_linear(profile()[2], profile())
    with pytest.raises(ValueError, match="zero everywhere"):
        register_linear(profile(gain=0), profile())
    with pytest.raises(ValueError, match="two or more"):
        grand_average([profile()])
    with pytest.raises(ValueError, match="applies to landmarks"):
        grand_average([profile()] * 2, stiffness=1)

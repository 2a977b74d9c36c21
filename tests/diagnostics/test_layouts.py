import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd import Layers
from neo_csd.diagnostics import compare_layouts
from neo_csd.plotting import plot_layouts
from tests.reference import SIEMENS, column_potentials, error, grid

PROBES = {f"{n}": np.linspace(0, 1.6, n) * pq.mm for n in (9, 17, 33)}
WIDTH = {"source_widths": [100] * pq.um}


@pytest.fixture(scope="module")
def compared():
    return compare_layouts(PROBES, noise=0.03, **WIDTH)


def test_denser_probes_err_less_and_resolve_more(compared):
    assert (np.diff(compared.error) < 0).all()
    assert (np.diff(compared.resolution.magnitude) < 0).all()
    table = compared.to_dataframe()
    assert table["contacts"].tolist() == [9, 17, 33]
    assert_allclose(table["extent_mm"], 1.6)
    assert "33 has the least error" in repr(compared)


def test_the_expected_error_is_met_on_independent_potentials(compared):
    random, operator = np.random.default_rng(5), compared.reliabilities[1].operator
    centres, amplitudes = np.arange(-1, 18)[:, None] / 10, random.normal(size=(400, 19))

    def sources(z):
        return amplitudes @ np.exp(-((z - centres) ** 2) / 0.02)

    clean = column_potentials(sources, PROBES["17"].magnitude)
    noisy = clean + random.normal(0, 0.03 * np.sqrt(np.mean(clean**2)), clean.shape)
    found = error(operator.apply(noisy * pq.mV), sources(operator.points.magnitude[:, 0]))
    assert found == pytest.approx(compared.error[1], rel=0.15)

    size = np.sqrt(np.mean(sources(PROBES["17"].magnitude) ** 2)) * pq.uA / pq.mm**3
    in_volts = {"noise": (noisy - clean).std() * pq.mV, "amplitude": size}
    again = compare_layouts([PROBES["17"]], **in_volts, **WIDTH)
    assert again.error[0] == pytest.approx(compared.error[1], rel=0.1)


def test_noise_and_the_tissue_count(compared):
    probe = [PROBES["17"]]
    noisier = compare_layouts(probe, noise=0.2, **WIDTH)
    assert noisier.error[0] > 3 * compared.error[1]
    assert noisier.resolution[0] > compared.resolution[1]
    narrow, wide = (
        compare_layouts(probe, noise=0, method="standard", diameter=d * pq.mm, **WIDTH).error[0]
        for d in (0.1, 0.5)
    )
    assert narrow > 0.7 > wide
    layers = Layers([0.75] * pq.mm, [0.3, 0.1] * SIEMENS)
    assert compare_layouts(probe, noise=0.03, conductivity=layers, **WIDTH).error[0] < 0.1


def test_planar_arrays_and_the_plot():
    arrays = {"$sparse": grid(4, 4, pitch=0.4) * pq.mm, "dense": grid(7, 7) * pq.mm}
    result = compare_layouts(arrays, noise=0.02, source_widths=[200] * pq.um, thickness=0.5 * pq.mm)
    assert result.error[1] < result.error[0] / 3
    ax = plot_layouts(result)
    ax.figure.canvas.draw()
    drawn = np.array([line.get_xydata()[0] for line in ax.lines])
    assert_allclose(drawn.T, [result.resolution.magnitude, 100 * result.error])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"layouts": PROBES["9"]}, "one or more candidates"),
        ({"noise": 5 * pq.uV}, "with the CSD's amplitude"),
        ({"noise": -1}, "zero or positive"),
        ({"diametre": 1 * pq.mm}, "Unknown parameter 'diametre'"),
        ({"thickness": 1 * pq.mm}, "does not use thickness"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_layouts(**{"layouts": PROBES, "noise": 0.1, **arguments})

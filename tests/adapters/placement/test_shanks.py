import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd import get_coordinates, split_shanks


def probe(sites, direction=None):
    values = np.arange(5.0 * len(sites)).reshape(5, -1)
    lfp = neo_csd.as_lfp(values, units="uV", sampling_rate=1 * pq.kHz)
    return neo_csd.with_coordinates(lfp, np.array(sites) * pq.um, depth_direction=direction)


def comb(spacing, pitch, columns=(0,)):
    return [(n * spacing + x, y * pitch) for n in range(4) for y in range(8) for x in columns]


TURN = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])


@pytest.mark.parametrize(
    "sites",
    [
        comb(250, 15, (0, 32)),
        comb(200, 100),
        comb(100, 25),
        np.array(comb(400, 50))[:, ::-1],
        np.array(comb(200, 50)) @ TURN,
        [(x, y, z) for x in (0, 400) for y in (0, 400) for z in range(0, 1600, 200)],
    ],
)
def test_shanks_are_found_from_the_geometry_in_any_order(sites):
    order = np.random.default_rng(0).permutation(len(sites))
    lfp = probe(np.array(sites)[order], "decreasing")
    shanks = split_shanks(lfp)
    assert list(shanks) == ["0", "1", "2", "3"]
    for name, shank in shanks.items():
        channels = np.flatnonzero(order // (len(sites) // 4) == int(name))
        assert np.array_equal(shank.magnitude, lfp.magnitude[:, channels])
        assert np.array_equal(get_coordinates(shank), get_coordinates(lfp)[channels])
        assert shank.annotations["depth_direction"] == "decreasing"


def test_the_annotation_decides_even_where_positions_coincide():
    lfp = probe([0, 50, 100] * 2)
    lfp.array_annotate(shank=np.repeat(["10", "9"], 3))
    shanks = split_shanks([lfp, lfp * 2])
    assert list(shanks) == ["9", "10"]
    assert np.array_equal(shanks["9"][1].magnitude, 2 * lfp.magnitude[:, 3:])


def test_one_staggered_shank_stays_whole():
    sites = [((43, 11, 59, 27)[n % 4], n // 2 * 20) for n in range(48)]
    assert [shank.shape[1] for shank in split_shanks(probe(sites)).values()] == [48]


def test_an_even_grid_is_split_only_if_it_stands_upright():
    with pytest.raises(ValueError, match="rows and columns could both"):
        split_shanks(probe(comb(200, 200)))
    assert len(split_shanks(probe(comb(200, 200), "increasing"))) == 4
    with pytest.raises(ValueError, match="parallel shanks"):
        split_shanks(probe(np.random.default_rng(0).uniform(0, 2000, (30, 2))))

import numpy as np
import quantities as pq
from numpy.testing import assert_allclose

from neo_csd.estimators import delta_icsd
from tests.reference import SIEMENS


def test_a_sheet_is_spread_over_only_its_share_of_the_tissue():
    depths = np.array([0.02, 0.12, 0.22, 0.42])
    direct, mirrored = (
        np.hypot(d, 0.25) - abs(d) for d in (depths[:, None] - depths, depths[:, None] + depths)
    )
    potentials = (direct + mirrored).sum(axis=1) / 0.6 * pq.mV
    csd = delta_icsd(depths * pq.mm, top_conductivity=0 * SIEMENS).apply(potentials)
    assert_allclose(csd.magnitude, 1 / np.array([0.07, 0.1, 0.15, 0.2]))

"""The manual's tables from Elephant's keywords to the native parameters."""

import numpy as np
import pytest
import quantities as pq

import neo_csd
from neo_csd import compat
from tests import reference
from tests.reference import SIEMENS, as_lfp, error


@pytest.mark.parametrize(
    ("method", "native", "per"),
    [
        ("StandardCSD", "standard", 0.1 * pq.mm),
        ("DeltaiCSD", "delta", 0.1 * pq.mm),
        ("StepiCSD", "step", 1),
    ],
)
def test_laminar_methods(method, native, per):
    lfp = neo_csd.io.read_rat_recording()
    keywords, parameters = {}, {}
    if native != "standard":
        keywords = {"diam": 0.4 * pq.mm, "sigma_top": 0 * SIEMENS}
        parameters = {"diameter": 0.4 * pq.mm, "top_conductivity": 0 * SIEMENS}
    old = compat.estimate_csd(lfp, method=method, f_type="triangular", f_order=3, **keywords)
    new = neo_csd.estimate_csd(lfp, method=native, smoothing="triangular", **parameters)
    assert error((old / per).rescale(new.units).magnitude, new.magnitude) < 1e-20


@pytest.mark.parametrize(
    ("method", "counts", "parameters"),
    [
        ("KCSD1D", (12,), {"diameter": 0.6 * pq.mm}),
        ("KCSD2D", (5, 5), {"thickness": 0.6 * pq.mm}),
        (
            "MoIKCSD",
            (5, 5),
            {"model": "slice", "thickness": 0.3 * pq.mm, "top_conductivity": 5 * SIEMENS},
        ),
        ("KCSD3D", (4, 4, 4), {}),
    ],
)
def test_kernel_methods(method, counts, parameters):
    contacts, letters = reference.grid(*counts), "xyz"[: len(counts)]
    lfp = as_lfp(np.cos(4 * contacts).prod(axis=1), contacts)
    grid = {f"gd{x}": 0.05 for x in letters} | {f"ext_{x}": 0.2 for x in letters}
    old = compat.estimate_csd(
        lfp, "coordinates", method, False, h=0.3, R_init=0.45, lambd=1e-5, **grid
    )
    new = neo_csd.estimate_csd(
        lfp,
        method="kcsd",
        conductivity=1 * SIEMENS,
        source_width=0.15 * pq.mm,
        source_spacing=(np.ptp(contacts) + 0.4) / (1000 ** (1 / len(counts)) - 1) * pq.mm,
        margin=0.2 * pq.mm,
        regularization=neo_csd.get_provenance(old)["derived"]["regularization"]["value"],
        points=np.column_stack([old.annotations[f"{x}_coords"].ravel() for x in letters]) * pq.mm,
        **parameters,
    )
    assert error(old.magnitude.reshape(new.shape), new.magnitude) < 1e-3

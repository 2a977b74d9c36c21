"""Files that earlier releases wrote must still open.

Each archive in released/ holds a result in every format, and its operator. None is ever rewritten.
When a format changes, add one with ``python -m tests.io.test_released_formats NAME``.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq

import neo_csd

RELEASED = Path(__file__).with_name("released")
DEPTHS = 100.0 * np.arange(1, 7)
POINTS = [250.0, 300.0, 350.0] * pq.um


def recording():
    """A parabola of 1 mV/mm², growing in time, with a dead channel."""
    values = np.outer([1, 2, 3, 4], (DEPTHS / 1000) ** 2)
    values[:, 4] = 0
    lfp = neo.AnalogSignal(values, "mV", sampling_rate=2 * pq.kHz, t_start=1.5 * pq.s, name="rat")
    lfp.annotate(animal={"id": 7, "weight": 310 * pq.g})
    return neo_csd.with_coordinates(lfp, DEPTHS * pq.um)


def write_archive(name):
    operator = neo_csd.make_operator(
        recording(),
        method="kcsd",
        points=POINTS,
        bad_channels=[4],
        source_width=150 * pq.um,
        regularization=1e-4,
    )
    csd = neo_csd.apply_operator(operator, recording())
    with tempfile.TemporaryDirectory() as folder:
        neo_csd.write_operator(operator, f"{folder}/operator.npz")
        for suffix in ("nix", "nwb", "zarr"):
            neo_csd.write_csd(csd, f"{folder}/csd.{suffix}")
        rows = np.vstack([csd.magnitude, operator.uncertainty.magnitude])
        np.savetxt(f"{folder}/expected.txt", rows, header="uA/mm**3: the CSD, then its uncertainty")
        shutil.make_archive(str(RELEASED / name), "xztar", folder, owner="root", group="root")


@pytest.fixture(scope="module", params=["format_1"])
def folder(request, tmp_path_factory):
    target = tmp_path_factory.mktemp(request.param)
    safely = {"filter": "data"} if sys.version_info >= (3, 12) else {}
    shutil.unpack_archive(RELEASED / f"{request.param}.tar.xz", target, **safely)
    return target


def assert_as_written(csd, folder):
    *values, uncertainty = np.loadtxt(folder / "expected.txt")
    np.testing.assert_allclose(csd.rescale("uA/mm**3").magnitude, values, rtol=1e-10)
    np.testing.assert_allclose(csd.array_annotations["uncertainty"].magnitude, uncertainty)
    np.testing.assert_array_equal(neo_csd.get_coordinates(csd)[:, 0], POINTS)
    assert (csd.name, csd.t_start, csd.sampling_rate) == ("CSD of rat", 1.5 * pq.s, 2 * pq.kHz)
    assert csd.annotations["animal"] == {"id": 7, "weight": 310 * pq.g}
    record = neo_csd.get_provenance(csd)
    assert (record["method"], record["excluded_channels"]) == ("kcsd", [4])
    assert record["parameters"]["source_width"] == {"value": 150, "unit": "um", "origin": "given"}


@pytest.mark.parametrize("suffix", ["nix", "nwb", "zarr"])
def test_a_result_still_opens(folder, suffix):
    if suffix == "zarr":
        pytest.importorskip("zarr")
    assert_as_written(neo_csd.read_csd(folder / f"csd.{suffix}"), folder)


def test_an_operator_still_gives_the_same_result(folder):
    operator = neo_csd.read_operator(folder / "operator.npz")
    assert_as_written(neo_csd.apply_operator(operator, recording()), folder)


if __name__ == "__main__":
    write_archive(sys.argv[1])

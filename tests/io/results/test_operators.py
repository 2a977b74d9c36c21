import json
import os
import pickle
import zipfile

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st

from neo_csd import (
    apply_operator,
    get_provenance,
    make_operator,
    read_operator,
    with_coordinates,
    write_operator,
)

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
LINE = np.arange(1, 13) * 0.1 * pq.mm
PLANE = np.indices((4, 4)).reshape(2, -1).T * 200 * pq.um
VOLUME = np.indices((3, 3, 3)).reshape(3, -1).T * 200 * pq.um
OPERATORS = [
    *((LINE, {"method": name}) for name in ("auto", "standard", "delta", "step", "spline", "kcsd")),
    *((PLANE, {"method": name}) for name in ("auto", "standard", "step", "spline")),
    *((VOLUME, {"method": name}) for name in ("auto", "standard", "step")),
    (PLANE, {"model": "slice", "thickness": 300 * pq.um}),
    (LINE[::-1], {"bad_channels": [3, 7], "reference": "unknown"}),
    (LINE, {"method": "delta", "diameter": np.linspace(1, 2, 12) * pq.mm, "smoothing": "hamming"}),
    (LINE, {"method": "step", "top_conductivity": np.inf * pq.S / pq.m}),
    (LINE, {"method": "spline", "conductivity": [0.2, 0.2, 0.4] * pq.S / pq.m}),
    (LINE, {"method": "kcsd", "selection": "loo", "points": [0.25, 0.5] * pq.mm}),
]


def recording(contacts):
    random = np.random.default_rng(0)
    positions = contacts.rescale(pq.mm).magnitude.reshape(len(contacts), -1)
    profiles = np.exp(-((positions - positions[[2, 8], None]) ** 2).sum(axis=2) / 0.1)
    values = random.normal(size=(400, 2)) @ profiles + random.normal(0, 0.01, (400, len(contacts)))
    return with_coordinates(neo.AnalogSignal(values, "mV", sampling_rate=1 * pq.kHz), contacts)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("operator") / "a.npz"
    write_operator(make_operator(recording(LINE), bad_channels=[3]), path)
    return path


def altered(saved, path, header=None, **changes):
    with np.load(saved) as archive:
        arrays = dict(archive)
    text = json.dumps({**json.loads(arrays["header"].tobytes()), **(header or {})})
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    np.savez(path, **{**arrays, **{name: make(arrays[name]) for name, make in changes.items()}})
    return path


@pytest.mark.parametrize(("contacts", "parameters"), OPERATORS)
def test_an_operator_comes_back_whole(contacts, parameters, tmp_path):
    lfp = recording(contacts)
    operator = make_operator(lfp, **parameters)
    write_operator(operator, tmp_path / "any name")
    assert os.listdir(tmp_path) == ["any name"]
    read = read_operator(tmp_path / "any name")
    before, after = (apply_operator(each, lfp) for each in (operator, read))
    np.testing.assert_allclose(after.magnitude, before.magnitude, rtol=0, atol=1e-12)
    np.testing.assert_array_equal(read.matrix, operator.matrix)
    assert get_provenance(after) == get_provenance(before)
    np.testing.assert_equal(dict(after.array_annotations), dict(before.array_annotations))
    for name in ("parameters", "origins", "excluded", "scores"):
        np.testing.assert_equal(dict(getattr(read, name)), dict(getattr(operator, name)))
    assert (read.contacts.units, read.points.units) == (contacts.units, operator.points.units)


def test_nothing_is_replaced_unasked(saved, tmp_path):
    operator, path = read_operator(saved), tmp_path / "a.npz"
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        write_operator(operator, path)
    with pytest.raises(TypeError, match="Expected an Operator"):
        write_operator(recording(LINE), path, overwrite=True)
    assert path.read_text() == "precious"
    write_operator(operator, path, overwrite=True)
    assert read_operator(path).excluded == {3: "given"}


def test_no_pickle_is_written_or_read(saved, tmp_path, monkeypatch):
    with np.load(saved, allow_pickle=False) as archive:
        assert {values.dtype.kind for values in archive.values()} == {"u", "f"}
    objects = altered(saved, tmp_path / "objects.npz", factor_0=lambda a: a.astype(object))
    (tmp_path / "pickled").write_bytes(pickle.dumps(read_operator(saved)))
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("a pickle was read"))
    for path in (objects, tmp_path / "pickled"):
        with pytest.raises(ValueError, match="is not an operator file"):
            read_operator(path)


@pytest.mark.parametrize(
    "changes",
    [
        {"header": {"format": "other"}},
        {"header": {"n_factors": 0}},
        {"header": {"excluded": []}},
        {"header": {"excluded": [[-1, "given"]]}},
        {"header": {"points": {"value": [[0.0]], "unit": "um"}}},
        {"header": {"contacts": {"value": [[float(n)] for n in range(12)], "unit": "s"}}},
        {"factor_0": lambda a: a[:, 1:]},
        {"factor_0": lambda a: a * np.nan},
        {"factor_1": lambda a: a.astype(complex)},
        {"uncertainty": lambda a: a[1:]},
    ],
)
def test_parts_that_do_not_fit_together_are_refused(saved, tmp_path, changes):
    assert len(read_operator(altered(saved, tmp_path / "a.npz")).factors) == 2
    with pytest.raises(ValueError, match=r"a\.npz is damaged"):
        read_operator(altered(saved, tmp_path / "a.npz", **changes))


def test_a_later_format_is_refused(saved, tmp_path):
    with pytest.raises(ValueError, match="Upgrade neo_csd"):
        read_operator(altered(saved, tmp_path / "a.npz", {"version": 2}))


def test_a_file_that_lost_any_member_is_refused(saved, tmp_path):
    with zipfile.ZipFile(saved) as whole:
        for lost in whole.namelist():
            with zipfile.ZipFile(tmp_path / "a.npz", "w") as part:
                for name in set(whole.namelist()) - {lost}:
                    part.writestr(name, whole.read(name))
            with pytest.raises(ValueError, match="is damaged"):
                read_operator(tmp_path / "a.npz")


@settings(max_examples=200)
@given(st.data())
def test_damaged_bytes_are_refused_or_change_nothing(saved, data):
    content = bytearray(saved.read_bytes())
    at = data.draw(st.integers(0, 400) | st.integers(-600, -1) | st.integers(0, len(content) - 1))
    content[at] ^= data.draw(st.integers(1, 255))
    path = saved.with_name("damaged.npz")
    path.write_bytes(content[:at])
    with pytest.raises(ValueError, match="is damaged"):
        read_operator(path)
    path.write_bytes(content)
    try:
        read = read_operator(path)
    except ValueError:
        return
    whole = read_operator(saved)
    np.testing.assert_array_equal(read.matrix, whole.matrix)
    np.testing.assert_array_equal(read.uncertainty, whole.uncertainty)
    np.testing.assert_equal(dict(read.scores), dict(whole.scores))

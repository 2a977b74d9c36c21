from itertools import permutations

import h5py
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_array_equal
from scipy.io import savemat

from neo_csd.io.reading.lfp import read_lfp
from neo_csd.io.reading.trials import read_trials
from tests.io.recordings import counts

AXES = ("trial", "time", "channel")
TRIALS = counts(5 * 20, 3).reshape(5, 20, 3) / 4
TIMES = np.arange(20)[None] / 1000 - 0.005
BARE = {"units": "uV", "sampling_rate": 1 * pq.kHz}


def save(path, variables, version):
    """Lists become cells, and dictionaries structs."""

    def as_cells(value):
        if isinstance(value, dict):
            return {key: as_cells(item) for key, item in value.items()}
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        for at, item in enumerate(value):
            cells[at] = item
        return cells

    def put(group, name, value):
        if isinstance(value, dict):
            for key, item in value.items():
                put(group.require_group(name), key, item)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[put(store, str(len(store)), item).ref] for item in value]
            group.create_dataset(name, data=cells, dtype=h5py.ref_dtype)
        elif isinstance(value, str):
            group[name] = np.array([[ord(letter)] for letter in value], "<u2")
            group[name].attrs["MATLAB_class"] = np.bytes_("char")
        else:
            group[name] = np.atleast_2d(value).T
        return group[name]

    if version == 5:
        savemat(path, as_cells(variables))
        return path
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)
    return path


@pytest.mark.parametrize("axes", list(permutations(AXES)))
@pytest.mark.parametrize("version", ["npy", 5, 7.3])
def test_an_array_with_its_axes_in_any_order(tmp_path, axes, version):
    array, path = TRIALS.transpose([AXES.index(axis) for axis in axes]), tmp_path / "a.npy"
    np.save(path, array)
    if version != "npy":
        path = save(tmp_path / "a.mat", {"lfp": array, "conditions": np.ones((5, 2))}, version)
    trials = read_trials(path, axes=axes, t_start=-5 * pq.ms, geometry=[0, 1, 2] * pq.mm, **BARE)
    assert_array_equal([trial.magnitude for trial in trials], TRIALS)
    assert {float(trial.t_start) for trial in trials} == {-0.005}
    assert trials[4].array_annotations["depth"].rescale("mm").magnitude.tolist() == [0, 1, 2]


def test_nothing_about_the_axes_is_guessed(tmp_path):
    np.save(tmp_path / "a.npy", TRIALS)
    np.save(tmp_path / "b.npy", TRIALS[0])
    with pytest.raises(ValueError, match=r"\(5, 20, 3\).*axes="):
        read_trials(tmp_path / "a.npy", geometry=[0, 1, 2] * pq.mm, **BARE)
    with pytest.raises(ValueError, match="axes must be"):
        read_trials(tmp_path / "a.npy", axes=("trial", "time", "time"), **BARE)
    with pytest.raises(ValueError, match="one matrix"):
        read_trials(tmp_path / "b.npy", axes=AXES, **BARE)


LABELLED = {
    "label": ["a", "b", "c"],
    "sampleinfo": np.ones((5, 2)),
    "trialinfo": np.arange(5.0)[:, None],
}
RAW = {**LABELLED, "trial": [trial.T for trial in TRIALS], "time": [TIMES] * 5, "fsample": 1000.0}
TIMELOCK = {
    **LABELLED,
    "time": TIMES,
    "trial": TRIALS.transpose(0, 2, 1),
    "dimord": "rpt_chan_time",
}


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize(
    "variables", [{"data": RAW}, RAW, {"data": {**TIMELOCK, "avg": TRIALS[0].T}}]
)
def test_fieldtrip_trials(tmp_path, version, variables):
    trials = read_trials(save(tmp_path / "a.mat", variables, version), units="uV")
    assert_array_equal([trial.magnitude for trial in trials], TRIALS)
    assert (float(trials[3].t_start), float(trials[3].sampling_rate)) == (-0.005, 1000)
    assert trials[3].array_annotations["channel_names"].tolist() == ["a", "b", "c"]
    assert trials[3].annotations["trialinfo"].tolist() == [3]


@pytest.mark.parametrize("version", [5, 7.3])
def test_read_lfp_takes_fieldtrips_average_or_one_trial_and_never_its_bookkeeping(
    tmp_path, version
):
    path = save(tmp_path / "a.mat", {"data": RAW}, version)
    with pytest.raises(ValueError, match=r"5 segments.*read_trials"):
        read_lfp(path, units="uV")
    assert_array_equal(read_lfp(path, units="uV", segment=2).magnitude, TRIALS[2])
    average = {**LABELLED, "time": TIMES, "avg": TRIALS[0].T, "var": TRIALS[1].T}
    path = save(tmp_path / "b.mat", {"erp": average}, version)
    assert_array_equal(read_lfp(path, units="uV").magnitude, TRIALS[0])
    with pytest.raises(ValueError, match=r"first sample is at -0.005 s"):
        read_trials(path, units="uV", t_start=0 * pq.s)

import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts

h5py = pytest.importorskip("h5py")

VALUES = counts(30, 4) / 8
BARE = {"units": "uV", "sampling_rate": 1 * pq.kHz}


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "c.npy": lambda path, values: np.save(path, np.ascontiguousarray(values)),
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values, ">f4")),
    "old.mat": lambda path, values: savemat(path, {"lfp": values, "fs": 1.0, "t": np.arange(30)}),
    "new.mat": lambda path, values: save_mat73(path, {"lfp": values, "note": np.ones((2, 9))}),
    "a.csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    "a.txt": np.savetxt,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("transposed", [False, True])
def test_either_way_round(tmp_path, name, transposed):
    WRITERS[name](tmp_path / name, VALUES.T if transposed else VALUES)
    lfp = read_lfp(tmp_path / name, channels=[3, 1], t_start=5 * pq.ms, **BARE)
    assert_array_equal(lfp.magnitude, VALUES[5:, [3, 1]])
    assert (
        "30 samples of 4 channels: time was taken to be the longer" in lfp.annotations["read_notes"]
    )
    short = read_lfp(tmp_path / name, geometry=np.arange(30) * pq.mm, **BARE)
    assert_array_equal(short.magnitude, VALUES.T)


@pytest.mark.parametrize("version", [5, 7.3])
def test_variables_are_listed_and_fields_reached(tmp_path, version):
    path = tmp_path / "a.mat"
    if version == 5:
        savemat(path, {"pot": VALUES, "data": {"lfp": 2 * VALUES}})
    else:
        save_mat73(path, {"pot": VALUES, "data/lfp": 2 * VALUES})
    with pytest.raises(ValueError, match=r"2 variables.*data\.lfp \(4 channels\).*variable="):
        read_lfp(path, **BARE)
    assert_array_equal(read_lfp(path, variable="data.lfp", **BARE).magnitude, 2 * VALUES)
    with pytest.raises(ValueError, match="no variables named 'x'"):
        read_lfp(path, variable="x", **BARE)


@pytest.mark.parametrize(("transposed", "whole"), [(False, 29), (True, 27)])
def test_truncated_npy(tmp_path, transposed, whole):
    path = tmp_path / "c.npy"
    WRITERS["c.npy"](path, VALUES.T if transposed else VALUES)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.warns(UserWarning, match="truncated"):
        assert_array_equal(read_lfp(path, **BARE).magnitude, VALUES[:whole])


@pytest.mark.parametrize("values", [np.ones((2, 3, 4)), np.ones((4, 2), complex), [{}, {}], []])
def test_what_is_no_real_matrix_is_refused(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(OSError, match="not a real matrix"):
        read_lfp(tmp_path / "a.npy", **BARE)


@pytest.mark.parametrize(("at", "byte"), [(176, 99), (176, 14), (145, 8)])
def test_damage_that_would_crash_scipy_is_an_error(tmp_path, at, byte):
    savemat(tmp_path / "a.mat", {"lfp": VALUES, "rate": 1.0})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[at] = byte
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(OSError, match="is damaged"):
        read_lfp(tmp_path / "a.mat", **BARE)


def test_a_square_array_warns(tmp_path):
    np.save(tmp_path / "a.npy", VALUES[:4])
    with pytest.warns(UserWarning, match="square"):
        assert_array_equal(read_lfp(tmp_path / "a.npy", **BARE).magnitude, VALUES[:4])


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2,3\n4,5,6.25\n7,8,9\n1,0,1\n",
        "Rat 7, day 2\n\na;b;c\n1,5;-2;3\n;;\n4;5;6,25\n7;8;9\n1;0;1",
        "1,5\t−2\t3\t\r\n4\t5\t6,25\t\r\n7\t8\t9\t\r\n1\t0\t1\t\r\n",
        '"a","b","c"\n"1.5","-2","3"\n"4","5","6.25"\n"7","8","9"\n"1","0","1"\n',
        "0,1,2\n1.5,-2,3\n4,5,6.25\n7,8,9\n1,0,1\n",
        ",0,1,2\n0,1.5,-2,3\n1,4,5,6.25\n2,7,8,9\n3,1,0,1\n",
        ",a,b,c\n0,1.5,-2,3\n1,4,5,6.25\n2,7,8,9\n3,1,0,1\n",
        "# time a b c\n0 1.5 -2 3\n1 4 5 6.25\n2 7 8 9\n3 1 0 1\n",
        '"a","b","c"\n"1",1.5,-2,3\n"2",4,5,6.25\n"3",7,8,9\n"4",1,0,1\n',
        "time,a,b,c\nms,uV,µV,uV\n0,1.5,-2,3\n1,4,5,6.25\n2,7,8,9\n3,1,0,1\n",
        "ch1,1.5,4,7,1\nch2,-2,5,8,0\nch3,3,6.25,9,1\n",
        "channel,0,1,2,3\n1,1.5,4,7,1\n2,-2,5,8,0\n3,3,6.25,9,1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_of_samples_as_they_are_saved(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    expected = [[1.5, -2, 3], [4, 5, 6.25], [7, 8, 9], [1, 0, 1]]
    assert_array_equal(read_lfp(tmp_path / "a.csv", **BARE).magnitude, expected)


def test_a_header_can_give_the_rate_the_start_the_unit_and_the_names(tmp_path):
    (tmp_path / "a.csv").write_text("Time (ms),top (mV),deep_uV\n-1,1,2\n-0.5,3,4\n0,5,6\n")
    lfp = read_lfp(tmp_path / "a.csv")
    assert_allclose(lfp.rescale("uV").magnitude, [[1000, 2], [3000, 4], [5000, 6]])
    assert (float(lfp.t_start), float(lfp.sampling_rate)) == pytest.approx((-0.001, 2000))
    assert lfp.array_annotations["channel_names"].tolist() == ["top", "deep"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,x\n5,6\n7,8\n", "line 2 .* 'x' where a number belongs"),
        ("1.5,x\n3,4\n5,6\n7,8\n", "line 1 .* mixes samples with text"),
        ("a,b,c\nabout 1,2,3\n4,5,6\n7,8,9\n", "line 2 .* 'about 1' where a number"),
        ("a,b,c\n1,2,3\n#DIV/0!,5,6\n7,8,9\n", "line 3 .* '#DIV/0!' where a number"),
        ("a,b,c\n1,2,3 mV\n4,5,6 mV\n7,8,9 mV\n", "line 2 .* '3 mV' where a number"),
        ("a,b,c\n1,2,x\n3,4,y\n" + "5,6,4\n" * 9, "line 3 .* mixes samples with text"),
        ("time_ms,a\n0,1\n,2\n2,3\n", "sample 2 .* has no time"),
        ("1,2\n3\n5,6\n7,8\n", "line 2 .* has 1 cells"),
        ("channel map\nnothing here\n", "not rows of numbers"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty cells")
def test_bad_tables_name_the_line(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(OSError, match=message):
        read_lfp(tmp_path / "a.csv", **BARE)


def test_an_unnamed_column_of_times_is_pointed_out(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.column_stack([np.arange(30) / 1000, VALUES]))
    with pytest.warns(UserWarning, match="rises evenly"):
        read_lfp(tmp_path / "a.txt", **BARE)


def test_a_table_cut_in_its_last_row(tmp_path):
    (tmp_path / "a.csv").write_text("1,2\n3,4\n5,6\n7")
    with pytest.warns(UserWarning, match="truncated"):
        assert read_lfp(tmp_path / "a.csv", **BARE).shape == (3, 2)


def table(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


ROWS = VALUES.tolist()
LAYERS = ["Layer V", "L2/3", "4"] * 10


@pytest.mark.parametrize(
    "rows",
    [
        [[100, 200, 300, 400], *ROWS],
        [[1600, 1500, 1400, 1300], ["uV"] * 4, *ROWS],
        [["", 0, 50, 100, 150], *([at, *row] for at, row in enumerate(ROWS))],
        [np.arange(30) / 1000, *VALUES.T],
        [[100 * at, *row] for at, row in enumerate(VALUES.T)],
        [["index", *"abcd"], ["-", *["uV"] * 4], *([at, *row] for at, row in enumerate(ROWS))],
        [[*"abcd", "layer"], *([*row, name] for row, name in zip(ROWS, LAYERS, strict=True))],
        [["layer", *"abcd"], *([name, *row] for row, name in zip(ROWS, LAYERS, strict=True))],
        [["Layer III", "Layer IV", "Layer V", "Layer VI"], *ROWS],
        [["a_uV", "b_uV", "C U V", "d_uV"], ["uV", "-", "-", "-"], *ROWS],
        [["Layer V", *row] for row in ROWS],
        [[f"ch{at}", "Layer V", *row] for at, row in enumerate(VALUES.T)],
    ],
)
def test_depths_units_and_remarks_around_the_samples_are_no_samples(tmp_path, rows):
    (tmp_path / "a.csv").write_text(table(rows))
    assert_array_equal(read_lfp(tmp_path / "a.csv", **BARE).magnitude, VALUES)


def test_a_first_row_that_may_be_depths_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text(table([[100, 150, 300, 700], *ROWS]))
    with pytest.raises(OSError, match="may be a header of depths"):
        read_lfp(tmp_path / "a.csv", **BARE)


def test_samples_that_all_rise_across_the_channels_have_no_header(tmp_path):
    values = 100 * np.arange(6) + np.arange(30)[:, None] % 5
    (tmp_path / "a.csv").write_text(table(values))
    assert_array_equal(read_lfp(tmp_path / "a.csv", **BARE).magnitude, values)


@pytest.mark.parametrize(
    "other", [np.ones((3, 40, 4)), np.ones(900), {"sampleinfo": np.ones((9, 2))}]
)
def test_a_matrix_is_not_the_recording_only_because_it_is_left(tmp_path, other):
    variables = other if isinstance(other, dict) else {"x": other, "conditions": np.ones((9, 2))}
    savemat(tmp_path / "a.mat", variables)
    with pytest.raises((ValueError, OSError), match=r"no clear LFP|read_trials"):
        read_lfp(tmp_path / "a.mat", **BARE)


def test_an_array_takes_the_time_of_its_first_sample(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    lfp = read_lfp(tmp_path / "a.npy", first_sample_time=-10 * pq.ms, t_start=0 * pq.s, **BARE)
    assert_array_equal(lfp.magnitude, VALUES[10:])


def test_a_lazy_signal_fails_once_its_file_is_replaced(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    lazy = read_lfp(tmp_path / "a.npy", lazy=True, **BARE)
    np.save(tmp_path / "a.npy", np.vstack([VALUES, VALUES]) * 2)
    with pytest.raises(OSError, match="changed or been replaced"):
        lazy.load()


@pytest.mark.parametrize(
    "header",
    ["100,200,300,400", "a,b,c,d\n100,200,300,400", "100,200,300,400\nL1,L4,Layer V,L6"],
)
def test_a_row_of_depths_among_other_headers_above_whole_numbers(tmp_path, header):
    values = counts(60, 4) // 100
    np.savetxt(tmp_path / "a.csv", values, "%d", ",", header=header, comments="")
    lfp = read_lfp(tmp_path / "a.csv", units="uV", sampling_rate=1 * pq.kHz)
    assert_array_equal(lfp.magnitude, values)


def test_a_first_column_named_depth_labels_the_rows_or_is_refused(tmp_path):
    def read(rows):
        header = ",".join(["Depth (um)", *map(str, range(rows.shape[1]))])
        table = np.column_stack([100 * np.arange(len(rows)), rows])
        np.savetxt(tmp_path / "a.csv", table, "%d", ",", header=header, comments="")
        return read_lfp(tmp_path / "a.csv", units="uV", sampling_rate=1 * pq.kHz)

    values = counts(60, 4)
    assert_array_equal(read(values.T).magnitude, values)
    with pytest.raises(OSError, match="header row or the first column"):
        read(values)

import neo
import numpy as np
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal

from neo_csd.adapters.placement.coordinates import get_coordinates
from neo_csd.io.geometry import read_geometry
from neo_csd.io.reading.lfp import read_lfp
from tests.io.recordings import counts, nsx_bytes

BARE = {"units": "uV", "sampling_rate": 1 * pq.kHz}


@pytest.fixture
def write(tmp_path):
    def write(text, name="probe.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def recording(write):
    labels = ["top", "middle", "deep"]
    return write(nsx_bytes([(0, counts(9, 3))], [33, 2, 7], labels=labels), "a.ns2")


@pytest.fixture
def array(tmp_path):
    np.save(tmp_path / "a.npy", counts(9, 3))
    return tmp_path / "a.npy"


def placed(path, geometry, **arguments):
    lfp = read_lfp(path, geometry=geometry, **arguments)
    return get_coordinates(lfp).rescale("um").magnitude.squeeze()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "channel,depth_um\n33,100\n2,250.5\n7,1200\n",
        "Depth of probe 3, left V1\r\n\r\nCHANNEL;Depth (µm)\r\n7;1200\r\n;\r\n33;100\r\n2;250,5",
        "depth [mm]\tnote\tCh\r1.2\t\t07\r0.1\tdead?\t33.0\r0.2505\t\t2\r9\t\t99\r",
        "# channel depth (microns)\n  33  100\n  2  250.5\n# the tip\n  7  1.2e3\n",
        'sep=,\n"Name","Depth, µm",\n"DEEP","1,200.0",\n top ,100,\nmiddle,250.5,\nground,,\n',
        "channel,depth\n-,mm\n33,0.1\n2,0.2505\n7,1.2\n",
        "channel;depth in µm\n33;100,0\n2;250,5\n7;1.200,0\n",
    ],
)
def test_tables_as_people_save_them(write, recording, text, encoding):
    assert_allclose(placed(recording, write(text, encoding=encoding)), [100, 250.5, 1200])


def test_columns_keep_their_own_units_and_axes(write):
    geometry = read_geometry(write("z_um,channel,x [mm]\n5,1,0.25\n"))
    assert_array_equal(geometry.positions.magnitude, [[250, 0, 5]])
    assert read_geometry(write("channel,depth\n1,2\n"), units="mm").positions[0, 0] == 2000 * pq.um


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,depth\n33,1\n", "column 'depth' .* no unit.*depth_um"),
        ("channel,x_um,y (in)\n33,1,1\n", "unknown unit 'in'"),
        ("channel,depth_um\n33,1\n7,2\n", r"no row .* channel 2 \(middle\)"),
        ("channel,depth_um\n33,1\n2,\n7,2\n", r"no row .* channel 2 \(middle\)"),
        ("channel,depth_um\n2,1\n02,2\n", "channel 2 more than once"),
        ("channel,depth_um\n33,1\n2,deep\n", "line 3 .* 'deep' where a number belongs"),
        ("channel,depth_um\n33,1,5\n", "line 2 .* 3 cells under 2 headings"),
        ("channel;depth_um\n33;900\n2;1.000\n", "line 3 .* decimals or thousands"),
        ("channel\tdepth_um\n33\t900\n2\t1,000\n", "line 3 .* decimals or thousands"),
        ("Kanal,depth_um\n33,1\n2,2\n7,3\n", "no column named channel"),
        ("channel,depth_um,y_um\n33,1,2\n", "both depth and y"),
        ("33,100\n2,200\n", "no header line"),
        (b"PK\3\4\0\0\7 a spreadsheet", "binary data"),
    ],
)
def test_bad_tables_name_the_cause(write, recording, text, message):
    with pytest.raises(ValueError, match=message):
        placed(recording, write(text))


def test_channels_without_a_row_can_be_left_out(write, recording):
    table = write("channel,depth_um\n33,1\n7,2\n")
    assert_array_equal(placed(recording, table, channel_ids=[7, 33]), [2, 1])


@pytest.mark.parametrize("rows", ["2,30\n0,10\n1,20", "3,30\n1,10\n2,20\n4,40"])
def test_a_bare_array_counts_from_0_or_1(write, array, rows):
    table = write(f"channel,depth_um\n{rows}")
    assert_array_equal(placed(array, table, **BARE), [10, 20, 30])
    assert_array_equal(placed(array, table, channels=[2, 1], **BARE), [30, 20])
    part = read_lfp(array, channels=[2, 1], **BARE)
    assert_array_equal(read_geometry(table).positions_for(part).magnitude, [[30], [20]])


def test_a_numbering_that_could_be_either_is_refused(write, array):
    with pytest.raises(ValueError, match="neither channel 0 nor channel 3"):
        placed(array, write("channel,depth_um\n1,10\n2,20\n"), channels=[0, 1], **BARE)


def test_positions_for_any_signal(write, recording):
    geometry = read_geometry(write("channel,depth_um\n1,5\n2,20\n3,7\n7,70\n33,330"))
    assert_array_equal(geometry.positions_for(read_lfp(recording)).magnitude.T, [[330, 20, 70]])
    plain = neo.AnalogSignal(np.ones((4, 3)), **BARE)
    assert_array_equal(geometry.positions_for(plain).magnitude.T, [[5, 20, 7]])


MAP = "// made up\n1024\n//col\trow\n0\t1\tB\t1\telec1-2\n3 0 a 7 elec1-33\n2,5,A,2,elec2-7\n"


def test_a_map_is_wired_by_bank_and_pin(write, recording):
    path = write(MAP, "a.cmp")
    with pytest.warns(UserWarning, match='2 arrays.*array="elec1"'):
        assert_array_equal(placed(recording, path), [[0, 400], [800, 2000], [1200, 0]])
    lfp = read_lfp(recording, geometry=read_geometry(path, array="elec1", pitch=0.1 * pq.mm))
    assert lfp.array_annotations["channel_ids"].tolist() == ["33", "7"]
    assert_array_equal(get_coordinates(lfp).magnitude, [[0, 100], [300, 0]])
    with pytest.raises(ValueError, match="no array 1; name one of elec1, elec2"):
        read_geometry(path, array=1)
    with pytest.raises(OSError, match="line 7"):
        read_geometry(write(MAP + "1 1 A 33 elec2-8", "b.cmp"))


def test_public_maps(public_data):
    default = read_geometry(public_data / "blackrock" / "96ChannelDefaultMapping.cmp")
    assert default.channels == tuple(str(number) for number in range(1, 97))
    assert_array_equal(default.positions.magnitude[[0, 95]], [[0, 2000], [6000, 0]])
    path = public_data / "blackrock" / "128ChannelManufacturerMapping.cmp"
    second = read_geometry(path, array="elec2")
    assert (len(second), second.channels[0]) == (64, "65")
    assert_array_equal(second.positions.magnitude[0], [0, 7200])


@pytest.mark.parametrize(
    "group",
    [
        "{'channels': [2, 0, 1], 'geometry': {0: (0, 0), 1: [0, 25.], 2: (-0, 2 * pitch)}}",
        "dict(channels=list(range(n)), geometry={c: (0, pitch * c) for c in np.arange(n)})",
        "{'channels': [np.int64(0)] + [1, 2], 'geometry': [[0, 0], [0, 25], [0, 50]]}",
    ],
)
def test_prb(write, recording, group):
    path = write(f"import numpy as np\nn = 3\npitch = 25\nchannel_groups = {{0: {group}}}", "a.prb")
    assert_array_equal(placed(recording, path), [[0, 0], [0, 25], [0, 50]])


@pytest.mark.parametrize(
    "code",
    [
        "open(r'{marker}', 'w')",
        "channel_groups = open(r'{marker}', 'w')",
        "a = 9 ** 9 ** 9 ** 9",
        "a = [0] * 10000000000",
        "a = list(range(10000000000))",
        "a = np.array([1, 2])\nb = a + a",
        "a = " + "[" * 500 + "]" * 500,
    ],
)
def test_prb_is_never_executed(write, tmp_path, code):
    marker = tmp_path / "marker"
    with pytest.raises(OSError, match=r"never done|more than 2,000,000|nested|Memory"):
        read_geometry(write(code.format(marker=marker), "a.prb"))
    assert not marker.exists()


def test_probes_and_their_files(tmp_path, recording):
    probeinterface = pytest.importorskip("probeinterface")

    probe = probeinterface.Probe(ndim=2, si_units="mm")
    probe.set_contacts([[0, 0], [0, 0.1], [0, 0.2], [0, 0.3]], shape_params={"radius": 0.005})
    with pytest.raises(ValueError, match="set_device_channel_indices"):
        placed(recording, probe)
    probe.set_device_channel_indices([2, -1, 0, 1])
    probeinterface.write_probeinterface(tmp_path / "a.json", probe)
    for geometry in (probe, tmp_path / "a.json"):
        assert_allclose(placed(recording, geometry), [[0, 200], [0, 300], [0, 0]])
        assert_allclose(placed(recording, geometry, channels=[2, 1]), [[0, 0], [0, 300]])
    assert read_lfp(recording, geometry=probe).annotations["depth_direction"] == "decreasing"
    group = probeinterface.read_probeinterface(tmp_path / "a.json")
    probeinterface.write_prb(tmp_path / "a.prb", group)
    in_mm = read_geometry(tmp_path / "a.prb", units=pq.mm)
    assert_allclose(placed(recording, in_mm), [[0, 200], [0, 300], [0, 0]])


def test_shanks_with_frames_of_their_own_are_read_one_at_a_time(write, recording):
    shanks = "1: {'channels': [0], 'geometry': {0: (0, 0)}}, "
    shanks += "2: {'channels': [1, 2], 'geometry': {1: (0, 0), 2: (0, 9)}}"
    path = write(f"channel_groups = {{{shanks}}}", "a.prb")
    with pytest.raises(ValueError, match="array=1"):
        read_geometry(path)
    assert_array_equal(placed(recording, read_geometry(path, array=2)), [[0, 0], [0, 9]])


def test_options_that_do_not_apply_are_refused(write):
    path = write("channel,depth_um\n1,2\n")
    with pytest.raises(ValueError, match="pitch given does not apply"):
        read_geometry(path, pitch=1 * pq.mm)
    with pytest.raises(ValueError, match="states its unit"):
        read_geometry(path, units="mm")


def test_tables_groups_and_probes_name_the_shanks(tmp_path):
    from probeinterface import Probe

    np.save(tmp_path / "a.npy", np.zeros((9, 4)))
    (tmp_path / "a.csv").write_text(
        "channel,shank,x_um,y_um\n2,1,200,0\n3,1,200,20\n0,0,0,0\n1,0,0,20\n"
    )
    (tmp_path / "a.prb").write_text(
        "channel_groups = {1: {'channels': [2, 3], 'geometry': [(200, 0), (200, 20)]},"
        " 0: {'channels': [0, 1], 'geometry': [(0, 0), (0, 20)]}}"
    )
    probe = Probe()
    probe.set_contacts([[200, 0], [200, 20], [0, 0], [0, 20]], shank_ids=[1, 1, 0, 0])
    probe.set_device_channel_indices([2, 3, 0, 1])
    for geometry in (tmp_path / "a.csv", tmp_path / "a.prb", probe):
        lfp = read_lfp(tmp_path / "a.npy", geometry=geometry, units="uV", sampling_rate=1 * pq.kHz)
        assert lfp.array_annotations["shank"].tolist() == ["0", "0", "1", "1"]
    assert lfp.annotations["depth_direction"] == "decreasing"

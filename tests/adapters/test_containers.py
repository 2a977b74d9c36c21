"""Every kind of input and of coordinates, with the real classes of each library."""

import copy
import pickle

import neo
import numpy as np
import probeinterface
import pytest
import quantities as pq
from neo.io.proxyobjects import AnalogSignalProxy

from neo_csd import (
    apply_operator,
    estimate_csd,
    get_coordinates,
    get_provenance,
    make_operator,
    read_geometry,
    read_lfp,
    replay,
    with_coordinates,
)
from neo_csd.adapters import recording
from tests.reference import as_lfp

needs_channel_index = pytest.mark.skipif(not hasattr(neo, "ChannelIndex"), reason="needs Neo 0.9")

DEPTHS = np.array([100.0, 200, 350, 400, 550, 700, 800, 1000])
VALUES = np.random.default_rng(0).normal(size=(40, 8))
NAMES = np.array(list("abcdefgh"))
ALL, SHUFFLED, PART = np.arange(8), np.array([3, 7, 0, 5, 1, 6, 2, 4]), np.array([6, 1, 4, 2, 7])
indices = pytest.mark.parametrize("index", [ALL, SHUFFLED, PART], ids=["all", "shuffled", "part"])


def signal(scale=1.0, **annotations):
    return as_lfp(scale * VALUES, **annotations)


def standard(lfp, coordinates=None, **parameters):
    return estimate_csd(lfp, coordinates, "standard", **parameters)


def assert_right(csd, index=ALL, values=VALUES):
    """Compare with differences of the chosen channels, sorted by depth."""
    index = np.sort(index)
    depths = DEPTHS[index] / 1e3
    slopes = np.diff(values[:, index]) / np.diff(depths)
    expected = -0.3 * np.diff(slopes) / ((depths[2:] - depths[:-2]) / 2)
    np.testing.assert_allclose(get_coordinates(csd).rescale("mm").magnitude[:, -1], depths)
    np.testing.assert_allclose(csd.magnitude[:, 1:-1], expected, atol=1e-5 * np.abs(expected).max())


def in_block(*signals):
    block = neo.Block()
    for member in signals:
        block.segments.append(neo.Segment())
        block.segments[-1].analogsignals.append(member)
    if hasattr(block, "create_many_to_one_relationship"):
        block.create_many_to_one_relationship()
    return block


def channel_index(index, *signals, form=lambda depths: depths[:, None] * pq.um):
    made = neo.ChannelIndex(index, NAMES[index], coordinates=form(DEPTHS[index]))
    made.analogsignals.extend(signals)
    return made


def probe(order=ALL, channels=None):
    """List the contacts in some order, each wired to its channel."""
    made = probeinterface.Probe(ndim=2, si_units="um")
    made.set_contacts(np.column_stack([0 * order, DEPTHS[order]]))
    made.set_device_channel_indices(order if channels is None else channels)
    return made


@pytest.mark.parametrize(
    ("annotations", "coordinates"),
    [
        ({}, DEPTHS * pq.um),
        ({}, [z * pq.um if z < 500 else z / 1e3 * pq.mm for z in DEPTHS]),
        ({}, [(0 * pq.mm, z * pq.um) for z in DEPTHS]),
        ({"coordinates": DEPTHS[:, None] * pq.um}, None),
        ({"array_annotations": {"depth": DEPTHS * pq.um}}, None),
        ({"array_annotations": {"coordinates": DEPTHS * pq.um}}, None),
        ({"array_annotations": {"x": 0 * DEPTHS * pq.mm, "y": DEPTHS * pq.um}}, None),
    ],
)
def test_plain_coordinates(annotations, coordinates):
    assert_right(standard(signal(**annotations), coordinates))


@needs_channel_index
@indices
@pytest.mark.parametrize(
    "form",
    [
        lambda depths: depths[:, None] * pq.um,
        lambda depths: depths / 1e3 * pq.mm,
        lambda depths: [(0 * pq.um, 1 * pq.mm, z * pq.um) for z in depths],
        lambda depths: DEPTHS * pq.um if len(depths) < 8 else depths * pq.um,
    ],
    ids=["column", "flat", "tuples", "whole signal"],
)
def test_channel_index_as_input_as_coordinates_and_by_look_up(index, form):
    first, second = signal(), signal(2)
    holder = channel_index(index, first, second, form=form)
    for csd, scale in zip(standard(holder), (1, 2), strict=True):
        assert_right(csd, index, scale * VALUES)
    assert_right(standard(first, holder), index)
    assert_right(standard(signal(), holder), index)
    first.channel_index = holder
    assert_right(standard(first), index)
    in_block(second).channel_indexes.append(holder)
    assert_right(standard(second), index, 2 * VALUES)


@needs_channel_index
def test_a_channel_index_is_not_applied_again_to_the_channels_that_it_picked():
    picked = np.array([2, 0, 3, 1])
    assert_right(standard(as_lfp(VALUES[:, picked]), channel_index(picked, signal())), picked)


@needs_channel_index
@indices
def test_channel_index_picks_channels_that_are_placed_otherwise(index):
    holder = channel_index(index, signal(), form=lambda depths: None)
    for coordinates in (DEPTHS[index] * pq.um, probe()):
        assert_right(standard(holder, coordinates)[0], index)
    holder.analogsignals[0].array_annotate(depth=DEPTHS * pq.um)
    assert_right(standard(holder)[0], index)
    assert_right(standard(holder, bad_channels="e")[0], index[index != 4])


@needs_channel_index
@indices
def test_channel_names_follow_the_index(index):
    lfp, rest = signal(), index[index != 4]
    holder = channel_index(index, lfp)
    assert_right(standard(holder, bad_channels="e")[0], rest)
    assert_right(standard(lfp, holder, bad_channels="e"), rest)
    lfp.channel_index = holder
    assert_right(standard(lfp, bad_channels="e"), rest)
    placed = with_coordinates(neo.ChannelView(lfp, index), holder)
    assert_right(standard(placed, bad_channels="e"), rest)
    assert lfp.channel_index is holder


@needs_channel_index
def test_a_result_has_a_channel_index_of_its_own():
    lfp = signal()
    lfp.channel_index = holder = channel_index(SHUFFLED, lfp)
    np.testing.assert_array_equal(get_coordinates(lfp).magnitude[:, 0], DEPTHS)
    csd = estimate_csd(lfp, method="spline")
    for result in (csd, pickle.loads(pickle.dumps(csd))):
        np.testing.assert_array_equal(result.channel_index.index, np.arange(csd.shape[1]))
        np.testing.assert_array_equal(result.channel_index.coordinates, get_coordinates(csd))
    assert csd.channel_index.analogsignals[0] is csd
    assert len(holder.analogsignals) == 1
    np.testing.assert_array_equal(get_coordinates(csd[:, 2:5]), get_coordinates(csd)[2:5])


@needs_channel_index
def test_a_channel_index_that_does_not_fit_is_refused():
    lfp = signal()
    with pytest.raises(ValueError, match="channels up to 9"):
        standard(lfp, neo.ChannelIndex([9, 1, 2], coordinates=DEPTHS[:3] * pq.um))
    with pytest.raises(ValueError, match="holds no coordinates"):
        standard(lfp, neo.ChannelIndex(ALL))
    with pytest.raises(ValueError, match="picks 3 of 8 channels, and this signal has 6"):
        standard(lfp[:, 2:], channel_index(ALL[:3], lfp))
    lfp.channel_index = channel_index(PART, lfp)
    with pytest.raises(ValueError, match=r"Channels \[0, 3, 5\] have no coordinates"):
        get_coordinates(lfp)


@indices
def test_channel_view(index):
    view = neo.ChannelView(signal(), index)
    for coordinates in (DEPTHS[index] * pq.um, probe(SHUFFLED), probe(index)):
        assert_right(standard(view, coordinates), index)
        placed = with_coordinates(view, coordinates)
        np.testing.assert_array_equal(placed.magnitude, VALUES[:, index])
        assert_right(standard(placed), index)
    view.obj.array_annotate(depth=DEPTHS * pq.um, channel_names=NAMES)
    np.testing.assert_array_equal(get_coordinates(view).magnitude[:, 0], DEPTHS[index])
    assert_right(standard(view, bad_channels="e"), index[index != 4])
    assert_right(standard(view, bad_channels=0), index[1:])
    assert_right(apply_operator(make_operator(view, method="standard"), view), index)
    assert_right(replay(standard(view), view), index)


@indices
@pytest.mark.parametrize("on_view", [False, True])
def test_group_as_input_as_coordinates_and_by_look_up(index, on_view):
    signals = [signal(), signal(2)]
    labels = {"channel_names": NAMES[index]} | ({"depth": DEPTHS[index] * pq.um} if on_view else {})
    views = [neo.ChannelView(lfp, index, array_annotations=labels) for lfp in signals]
    group = neo.Group(views, **({} if on_view else {"coordinates": DEPTHS[index] * pq.um}))
    for csd, scale in zip(standard(group), (1, 2), strict=True):
        assert_right(csd, index, scale * VALUES)
    assert_right(standard(signals[0], group, bad_channels="e"), index[index != 4])
    assert_right(standard(views[0], group), index)
    in_block(*signals).groups.append(neo.Group([group]))
    assert_right(standard(signals[0]), index)
    assert_right(standard(views[0]), index)


def test_group_of_whole_signals():
    signals = [signal(), signal(2)]
    group = neo.Group(signals, coordinates=DEPTHS * pq.um)
    assert_right(standard(group)[1], values=2 * VALUES)
    assert_right(standard(signal(), group))
    with pytest.raises(ValueError, match="holds no signals"):
        standard(neo.Group())


def test_the_views_of_a_group_apply_to_other_signals_only_where_that_is_clear():
    def group(index):
        return neo.Group([neo.ChannelView(signal(), index)], coordinates=DEPTHS[index] * pq.um)

    assert_right(standard(signal(), group(PART)), PART)
    assert_right(standard(as_lfp(VALUES[:, PART]), group(PART)), PART)
    with pytest.raises(ValueError, match="old order or the new"):
        standard(signal(), group(SHUFFLED))


def test_two_shanks_of_one_signal():
    lfp = signal()
    views = [neo.ChannelView(lfp, index) for index in (SHUFFLED[:4], SHUFFLED[4:])]
    block = in_block(lfp)
    for view in views:
        block.groups.append(neo.Group([view], coordinates=DEPTHS[view.index] * pq.um))
    for view in views:
        assert_right(standard(view), view.index)
    with pytest.raises(ValueError, match="2 groups of channels"):
        standard(lfp)
    with pytest.raises(ValueError, match="2 views of different channels"):
        standard(lfp, neo.Group(views, coordinates=DEPTHS[:4] * pq.um))


def test_elephant_trials_share_one_operator():
    trials = pytest.importorskip("elephant.trials")
    signals = [signal(), signal(2)[:30]]
    block = in_block(*signals)
    block.groups.append(neo.Group(signals, coordinates=DEPTHS * pq.um))
    train = neo.SpikeTrain([1] * pq.ms, t_stop=30 * pq.ms)
    for lfp in (
        trials.TrialsFromBlock(block),
        trials.TrialsFromLists([[s, train] for s in signals]),
    ):
        assert_right(standard(lfp)[1], values=2 * VALUES[:30])
        first, second = estimate_csd(lfp, method="kcsd", source_width=100 * pq.um)
        np.testing.assert_allclose(second.magnitude, 2 * first.magnitude[:30], atol=1e-12)
        assert get_provenance(first)["fitted_on"] == get_provenance(second)["fitted_on"]
    with pytest.raises(ValueError, match="Trial 0 holds 2 analog signals"):
        standard(trials.TrialsFromLists([signals]))


@pytest.mark.parametrize("order", [ALL, SHUFFLED])
def test_probe_is_wired_by_device_channel_indices(order):
    csd = standard(signal(), probe(order))
    assert_right(csd)
    assert csd.annotations["depth_direction"] == "decreasing"
    both = probeinterface.ProbeGroup()
    both.add_probe(probe(order))
    assert_right(standard(signal(), both))


def test_probe_with_unwired_contacts_and_channels():
    lfp = as_lfp(VALUES[:, PART])
    channels = np.full(8, -1)
    channels[PART] = np.arange(5)
    assert_right(standard(lfp, probe(ALL, channels)), PART)
    with pytest.raises(ValueError, match=r"channels \[5, 6, 7\] have no contact"):
        standard(signal(), probe(ALL, channels))
    with pytest.raises(ValueError, match="wires 8 contacts and the signal has 5"):
        standard(lfp, probe())
    with pytest.raises(ValueError, match="not wired"):
        standard(signal(), probeinterface.generate_linear_probe(8))


@pytest.fixture
def read_channels(tmp_path):
    np.save(tmp_path / "lfp.npy", VALUES)
    options = {"units": "mV", "sampling_rate": 1 * pq.kHz}
    return lambda index, **more: read_lfp(tmp_path / "lfp.npy", channels=index, **options, **more)


def test_probe_counts_the_channels_of_the_file_that_was_read_in_part(read_channels):
    assert_right(standard(read_channels(PART), probe(SHUFFLED)), PART)
    with pytest.raises(ValueError, match="unclear which order"):
        standard(read_channels(SHUFFLED), probe())


@indices
@pytest.mark.parametrize("column", ["channel_index", "name"])
def test_geometry_file_as_coordinates(index, column, tmp_path, read_channels):
    labels = ALL if column == "channel_index" else NAMES
    rows = [f"{column},depth_um", *(f"{labels[i]},{DEPTHS[i]}" for i in index[::-1])]
    (tmp_path / "map.csv").write_text("\n".join(rows))
    geometry = read_geometry(tmp_path / "map.csv")
    lfp = signal(array_annotations={"channel_names": NAMES})
    assert_right(standard(neo.ChannelView(lfp, index), geometry), index)
    if column == "name":
        assert_right(standard(lfp[:, index], geometry), index)
    else:
        assert_right(standard(read_channels(index), geometry), index)
        assert_right(standard(read_channels(index, lazy=True), geometry), index)
    if index is PART:
        with pytest.raises(ValueError, match="has no row"):
            standard(lfp, geometry)


@pytest.fixture
def proxy(tmp_path):
    """Neo's own proxy, at a rate whose sample times do not round evenly."""
    path = tmp_path / "lfp.raw"
    np.random.default_rng(1).integers(-999, 999, (1003, 8), dtype=np.int16).tofile(path)
    reader = neo.io.RawBinarySignalIO(
        str(path), "int16", sampling_rate=1017.25, nb_channel=8, signal_gain=0.25
    )
    reader.header["signal_channels"]["units"] = "mV"
    (found,) = reader.read_segment(lazy=True, signal_group_mode="group-by-same-units").analogsignals
    assert isinstance(found, AnalogSignalProxy)
    return found


@indices
@pytest.mark.parametrize("t_start", [0.0, 4321.0007])
@pytest.mark.parametrize("chunk_values", [200, 2**22])
def test_neo_proxy_gives_what_its_samples_give(proxy, index, t_start, chunk_values, monkeypatch):
    monkeypatch.setattr(recording, "_CHUNK_VALUES", chunk_values)
    proxy.t_start = t_start * pq.s
    csd = standard(neo.ChannelView(proxy, index), DEPTHS[index] * pq.um)
    assert_right(csd, index, proxy.load().magnitude)
    assert (csd.t_start, csd.sampling_rate) == (proxy.t_start, proxy.sampling_rate)


def test_any_range_of_a_neo_proxy_is_read_exactly(proxy):
    values, opened = proxy.load().magnitude, recording.Recording(proxy)
    for start in (0, 1, 2, 3, 517, 999, 1000, 1001, 1002):
        for stop in (start, start + 1, start + 2, 1003):
            np.testing.assert_array_equal(opened.read(start, stop), values[start:stop])


def test_neo_proxy_stays_lazy_when_placed_and_works_in_containers(proxy):
    loaded, before = proxy.load(), copy.deepcopy(dict(proxy.array_annotations))
    placed = with_coordinates(proxy, probe())
    assert isinstance(placed, AnalogSignalProxy)
    assert proxy.array_annotations.keys() == before.keys()
    group = neo.Group([proxy], coordinates=DEPTHS * pq.um)
    for csd in (standard(placed), standard(placed.load()), *standard(group), *standard([placed])):
        assert_right(csd, values=loaded.magnitude)
    np.testing.assert_array_equal(replay(standard(placed), loaded), standard(placed))
    part = with_coordinates(neo.ChannelView(proxy, PART), DEPTHS * pq.um)
    assert_right(standard(part), PART, loaded.magnitude)

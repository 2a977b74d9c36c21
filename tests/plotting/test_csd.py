import warnings
from itertools import pairwise

import matplotlib.pyplot as plt
import neo
import numpy as np
import pytest
import quantities as pq
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import neo_csd
from neo_csd import plot_csd
from tests.report.pages import moving_sink


@pytest.fixture
def ax():
    return Figure(figsize=(5, 4), layout="constrained").add_subplot()


@pytest.fixture(scope="module")
def rat():
    return neo_csd.io.read_rat_recording()


def colour_at(ax, x, y):
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    column, row = ax.transData.transform((x, y)).astype(int)
    return np.asarray(canvas.buffer_rgba())[-row - 1, column, :3].astype(int)


def marked(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_a_laminar_csd_has_red_sinks_with_time_rightward_and_depth_downward(rat, ax):
    csd = neo_csd.estimate_csd(rat, method="delta")
    assert plot_csd(csd, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time (ms)", "depth (mm)")
    assert ax.get_xlim() == pytest.approx((-0.25, 124.75))
    assert ax.get_ylim() == pytest.approx((2.35, 0.05))
    (red, _, blue), source = colour_at(ax, 69, 0.5), colour_at(ax, 69, 0.2)
    assert red > blue + 50
    assert source[2] > source[0] + 50
    peak = float(abs(csd).max())
    assert ax.collections[0].get_clim() == (-peak, peak)
    assert ax.figure.axes[1].get_ylabel().split() == ["←", "sink", "CSD", "(µA/mm³)", "source", "→"]


def test_a_limit_in_any_unit_and_no_colour_bar(rat):
    csd = neo_csd.estimate_csd(rat, method="standard")
    ax = plot_csd(csd, limit=5000 * pq.A / pq.m**3, colorbar=False)
    plt.close(ax.figure)
    assert ax.collections[0].get_clim() == pytest.approx((-5, 5))
    assert ax.figure.axes == [ax]


@pytest.mark.parametrize(
    ("direction", "inverted"), [("increasing", True), ("decreasing", False), (None, False)]
)
def test_down_is_never_guessed(rat, ax, direction, inverted):
    contacts = np.column_stack([np.zeros(23), np.arange(23) / 10]) * pq.mm
    lfp = neo_csd.with_coordinates(rat, contacts, depth_direction=direction)
    plot_csd(neo_csd.estimate_csd(lfp, method="standard"), lfp=lfp, ax=ax)
    assert ax.yaxis_inverted() == inverted
    assert ("deeper" in ax.get_ylabel()) == (direction is not None)


def test_traces_point_up_and_are_whole_and_to_the_scale_of_their_bar(rat, ax):
    plot_csd(neo_csd.estimate_csd(rat, method="step", bad_channels=[9]), lfp=rat, ax=ax)
    *traces, crosses = ax.lines
    assert len(traces) == 22
    assert crosses.get_ydata() == pytest.approx([1.0])
    ends = ax.collections[1].get_segments()[0][:, 1]
    size, unit = ax.texts[0].get_text().split()
    microvolts = (0.5 - traces[4].get_ydata()) * float(size) / np.ptp(ends)
    assert unit == "µV"
    assert microvolts == pytest.approx(rat.magnitude[:, 4] - np.median(rat.magnitude[:, 4]))
    heights = np.array([trace.get_ydata() for trace in traces])
    bottom, top = ax.get_ylim()
    assert top < heights.min() < heights.max() < ends.min() < ends.max() < bottom


def test_a_long_signal_keeps_a_single_sample_that_stands_out(ax):
    values = np.zeros((50_001, 3))
    values[33_333, 1] = -7
    csd = neo.AnalogSignal(values, units="uA/mm**3", sampling_rate=1 * pq.kHz)
    plot_csd(neo_csd.with_coordinates(csd, [0, 1, 2] * pq.mm), ax=ax)
    drawn = ax.collections[0].get_array()
    assert (drawn.size, drawn.min(), ax.get_xlabel()) == (6000, -7, "time (s)")


def test_times_late_in_a_recording_do_not_overlap(rat, ax):
    late = rat.copy()
    late.t_start = 3599.5 * pq.s
    plot_csd(neo_csd.estimate_csd(late, method="standard"), ax=ax)
    FigureCanvasAgg(ax.figure).draw()
    labels = ax.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    assert (ax.get_xlabel(), float(labels[1].get_text())) == ("time (s)", pytest.approx(3599.5))


def test_a_plane_at_a_time_with_its_contacts(ax):
    csd = neo_csd.estimate_csd(moving_sink((8, 6)), method="step", bad_channels=[7])
    plot_csd(csd, time=0.036 * pq.s, ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("x (mm)", "y (mm)", "t = 36 ms")
    assert len(marked(ax, "contact")) == 47
    assert marked(ax, "excluded") == pytest.approx(np.array([[0.2, 0.2]]))
    at_sink, mirrored = colour_at(ax, 1.05, 0.65), colour_at(ax, 0.65, 1.05)
    assert at_sink[0] > at_sink[2] + 50
    assert mirrored.min() > 200


def test_a_section_of_a_volume(ax):
    csd = neo_csd.estimate_csd(moving_sink((3, 4, 5)), method="standard")
    plot_csd(csd, time=5 * pq.ms, section=("y", 400 * pq.um), ax=ax)
    assert (ax.get_ylabel(), ax.get_title()) == ("z (mm)", "t = 5 ms, y = 0.4 mm")
    expected = neo_csd.to_grid(csd)[1].magnitude[5, :, 2, :].T
    assert np.array_equal(np.ravel(ax.collections[0].get_array()), expected.ravel())
    assert len(marked(ax, "contact")) == 15


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5,), {"time": 1 * pq.ms}, "for planes and volumes"),
        ((3, 3), {"time": 1 * pq.s}, "outside the signal"),
        ((3, 3), {"section": ("z", 0 * pq.mm)}, "lie in a plane"),
        ((3, 3, 3), {"section": ("z", 1 * pq.mm)}, "outside the volume"),
    ],
)
def test_refusals(shape, options, message, ax):
    with pytest.raises(ValueError, match=message):
        plot_csd(neo_csd.estimate_csd(moving_sink(shape), method="standard"), ax=ax, **options)


def laminar(values):
    csd = neo.AnalogSignal(values, units="uA/mm**3", sampling_rate=1 * pq.kHz)
    return neo_csd.with_coordinates(csd, np.arange(values.shape[1]) * 20 * pq.um)


@pytest.mark.parametrize(
    ("artefact", "arrows"),
    [(np.s_[:, 7:10], "max"), (np.s_[100:103], "max"), (np.s_[:0], "neither")],
)
def test_an_artefact_does_not_set_the_colours_and_a_narrow_response_does(ax, artefact, arrows):
    values = np.random.default_rng(0).normal(0, 0.02, (500, 100))
    values[200:230, 50:53] = -1
    values[artefact] = 500
    image = plot_csd(laminar(values), ax=ax).collections[0]
    assert 1 <= image.get_clim()[1] <= 2
    assert image.colorbar.extend == arrows


def test_a_probe_that_leaves_the_brain_keeps_its_colour(public_data, ax):
    sites = np.column_stack([np.tile([43, 11, 59, 27], 96), np.arange(384) // 2 * 20]) * pq.um
    values = np.load(public_data / "real/ibl_neuropixels.npy")
    lfp = neo_csd.as_lfp(values, sites, units="uV", sampling_rate=2.5 * pq.kHz)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", neo_csd.CSDWarning)
        image = plot_csd(neo_csd.estimate_csd(lfp, method="standard"), ax=ax).collections[0]
    assert np.mean(np.abs(image.get_array()) > 0.1 * image.get_clim()[1]) > 0.15


def test_a_time_range_a_colour_map_and_layers(rat, ax):
    layers = neo_csd.Layers([0.45, 0.75, 9] * pq.mm, ["L2/3", "L4", "$L5$", "far below"])
    csd = neo_csd.estimate_csd(neo_csd.with_layers(rat, layers), method="delta")
    plot_csd(csd, lfp=rat, ax=ax, time_range=(60 * pq.ms, 80 * pq.ms), cmap="jet_r")
    assert ax.get_xlim() == pytest.approx((59.75, 79.75))
    assert np.array_equal(np.ravel(ax.collections[0].get_array()), csd.magnitude[120:160].T.ravel())
    assert ax.collections[0].get_cmap().name == "jet_r"
    rules = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"]
    assert rules == pytest.approx([0.45, 0.75])
    assert [text.get_text() for text in ax.texts[1:]] == ["L2/3", "L4", r"\$L5\$"]


@pytest.mark.parametrize(
    ("shape", "direction", "section", "inverted"),
    [
        ((4, 5), "increasing", None, True),
        ((4, 5), "decreasing", None, False),
        ((3, 3, 4), "increasing", ("x", 0 * pq.um), True),
        ((3, 3, 4), "increasing", ("z", 0 * pq.um), False),
    ],
)
def test_depth_grows_downward_in_an_upright_array(ax, shape, direction, section, inverted):
    lfp = neo_csd.with_coordinates(moving_sink(shape), None, depth_direction=direction)
    plot_csd(neo_csd.estimate_csd(lfp, method="standard"), ax=ax, section=section)
    assert ax.yaxis_inverted() == inverted


def test_text_stays_text_in_print(rat, ax, tmp_path):
    plot_csd(neo_csd.estimate_csd(rat, method="delta"), ax=ax)
    for name in ("a.pdf", "a.svg"):
        neo_csd.plotting.save_figure(ax, tmp_path / name)
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in (tmp_path / "a.pdf").read_bytes()
    assert b">time (ms)</text>" in (tmp_path / "a.svg").read_bytes()
    assert plt.rcParams["pdf.fonttype"] == 3

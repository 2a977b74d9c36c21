import base64
import re
import tracemalloc
from io import BytesIO

import neo
import numpy as np
import pytest
import quantities as pq
from PIL import Image

import neo_csd
from neo_csd import analysis
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.results import result_template
from tests.report.pages import moving_sink, report

pytestmark = [
    pytest.mark.filterwarnings("ignore:The chosen source_width"),
    pytest.mark.usefixtures("unrendered"),
]


@pytest.fixture
def rat():
    return neo_csd.io.read_rat_recording()


def numbers(text):
    return [float(word.replace("−", "-")) for word in re.findall(r"−?\d+\.?\d*", text)]


def test_the_default_estimate_gets_every_part(rat, tmp_path):
    csd = neo_csd.estimate_csd(rat)
    page = report(csd, tmp_path, lfp=rat)
    parts = ("contacts", "what-was-set-aside", "odd-against-even-contacts", "assumed-diameter")
    assert [page.figures(part) for part in parts] == [2, 2, 1, 4]
    assert 'class="notice"' not in page.source
    assert "23 of 23 contacts are good" in page.text("contacts")
    disagreement = neo_csd.diagnostics.split_half(rat).disagreement
    assert numbers(page.text("odd-against-even-contacts"))[0] == pytest.approx(disagreement, 0.05)
    for words in ("adaptive method", "diameter 0.4 to 2.4 mm", "distant sources"):
        assert words in page.text("methods")
    assert np.array_equal(page.run()["csd"].magnitude, csd.magnitude)


def test_a_faulty_contact_that_was_used_stands_out(rat, tmp_path):
    rat[:, 7] *= -1
    page = report(neo_csd.estimate_csd(rat, method="delta"), tmp_path, lfp=rat)
    assert "inverted: channel 7. This CSD uses faulty ones" in page.text("contacts")


def test_kcsd_gets_every_part(rat, tmp_path):
    csd = neo_csd.estimate_csd(rat, method="kcsd", conductivity=0.42 * pq.S / pq.m)
    page = report(csd, tmp_path, lfp=rat)
    parts = ("lfp-and-csd", "contacts", "uncertainty", "assumed-diameter", "parameters")
    assert [page.figures(part) for part in parts] == [2, 2, 2, 4, 1]
    assert 'class="notice"' not in page.source
    width = neo_csd.get_provenance(csd)["parameters"]["source_width"]["value"]
    for words in ("0.42 S/m", "diameter 500 µm", f"SD of {width:.0f} µm", "NECO_a_00236"):
        assert words in page.text("methods")
    assert "conductivity 0.42 S/m given" in page.text("parameters")
    assert "test_data.mat" in page.text("provenance")
    assert np.array_equal(page.run()["csd"].magnitude, csd.magnitude)


def test_sinks_and_sweep_hold_the_known_values(rat, tmp_path):
    page = report(neo_csd.estimate_csd(rat, method="delta"), tmp_path, lfp=rat)
    assert "The strongest sink is −33.2 µA/mm³, at a depth of 500 µm and 69 ms." in page.source
    assert re.search(r" 500 \S+ 69 −33\.2", page.text("sinks"))
    rows = numbers(page.text("assumed-diameter").rpartition("(µA/mm³)")[2])
    for diameter, shown in zip(rows[::2], rows[1::2], strict=True):
        csd = neo_csd.estimate_csd(rat, method="delta", diameter=diameter * pq.um)
        assert shown == pytest.approx(csd.magnitude[138, 4], rel=5e-3)
    assert rows[::2] == [250, 500, 1000]


def test_a_diameter_for_each_contact_is_scaled_as_a_whole(rat, tmp_path):
    diameters = np.linspace(300, 800, 23) * pq.um
    page = report(neo_csd.estimate_csd(rat, method="delta", diameter=diameters), tmp_path, lfp=rat)
    doubled = neo_csd.estimate_csd(rat, method="delta", diameter=2 * diameters)
    assert numbers(page.text("assumed-diameter"))[-1] == pytest.approx(
        doubled.magnitude[138, 4], rel=0.01
    )
    assert "300 to 800 µm, varying with depth" in page.text("methods")


def test_the_standard_method_propagates_noise_and_has_no_diameter(rat, tmp_path):
    page = report(neo_csd.estimate_csd(rat, method="standard"), tmp_path, lfp=rat)
    # σ / h² · √(1 + 4 + 1) for 1 µV.
    assert f"(SD) of {0.03 * 6**0.5:.2g} µA/mm³" in page.text("uncertainty")
    assert "no diameter" in page.text("assumed-extent")
    assert "Pettersen KH" in page.text("methods")
    assert "Potworowski" not in page.source


def test_excluded_contacts_are_named_with_their_reasons(rat, tmp_path):
    rat.magnitude[:, 7] = np.nan
    rat.array_annotations["channel_names"] = np.array([f"site{n}" for n in range(23)])
    with pytest.warns(UserWarning, match="all NaN"):
        csd = neo_csd.estimate_csd(rat, method="step", bad_channels=["site12"])
    text = report(csd, tmp_path, lfp=rat).text("contacts")
    assert "21 of 23 contacts" in text
    assert "7 site7 800 holds no numbers" in text
    assert "12 site12 1300 named in bad_channels" in text


def test_without_the_lfp_the_page_says_what_is_missing(rat, tmp_path):
    neo_csd.write_csd(neo_csd.estimate_csd(rat), tmp_path / "csd.nix")
    page = report(neo_csd.read_csd(tmp_path / "csd.nix"), tmp_path)
    for part in ("lfp-and-csd", "assumed-diameter", "parameters"):
        assert "because the LFP was not given" in page.text(part)
    assert (page.figures("lfp-and-csd"), page.figures("uncertainty")) == (1, 2)


def shifted(lfp):
    lfp = lfp.copy()
    lfp.t_start = 10 * pq.ms
    return lfp


@pytest.mark.parametrize("change", [lambda lfp: lfp * 2, lambda lfp: lfp[:, :20], shifted])
def test_another_lfp_is_left_out(rat, tmp_path, change):
    with pytest.warns(UserWarning, match="differs from the recorded input"):
        page = report(neo_csd.estimate_csd(rat, method="delta"), tmp_path, lfp=change(rat))
    assert (page.figures("lfp-and-csd"), page.figures("assumed-diameter")) == (1, 0)
    assert "not the one that this result was computed from" in page.text("assumed-diameter")


def test_a_changed_csd_gets_no_sweep_and_fails_the_check_of_its_code(rat, tmp_path):
    page = report(neo_csd.estimate_csd(rat, method="delta") * 2, tmp_path, lfp=rat)
    assert page.figures("assumed-diameter") == 0
    assert "changed afterwards" in page.text("assumed-diameter")
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        page.run()


def test_an_operator_of_several_trials_is_swept_only_with_all_of_them(rat, tmp_path):
    trials = [rat, rat[::-1] * 0.5]
    csd = neo_csd.estimate_csd(trials)[0]
    assert "fitted on other data" in report(csd, tmp_path, lfp=rat).text("assumed-diameter")
    page = report(csd, tmp_path, lfp=trials)
    assert page.figures("assumed-diameter") == 4
    again = page.run(operator=neo_csd.make_operator(trials))["csd"]
    assert np.array_equal(again.magnitude, csd.magnitude)


@pytest.mark.parametrize(
    ("shape", "parameters", "words"),
    [
        ((5, 4), {"method": "spline"}, "a slab 1 mm thick"),
        ((5, 4), {"model": "slice", "thickness": 0.3 * pq.mm}, "saline above it as 1.5 S/m"),
        ((3, 3, 4), {"method": "standard"}, "standard method"),
    ],
)
def test_planes_and_volumes(shape, parameters, words, tmp_path):
    lfp = moving_sink(shape)
    csd = neo_csd.estimate_csd(lfp, **parameters)
    page = report(csd, tmp_path, lfp=lfp)
    assert page.markup("lfp-and-csd").count('type="range"') == len(shape) - 1
    assert words in page.text("methods")
    if len(shape) == 2:
        assert page.figures("assumed-thickness") == 4
    assert np.array_equal(page.run(lfp=lfp)["csd"].magnitude, csd.magnitude)


def test_points_off_any_grid_still_get_their_record(tmp_path):
    lfp = moving_sink((4, 4))
    points = np.random.default_rng(0).uniform(0, 600, (30, 2)) * pq.um
    csd = neo_csd.estimate_csd(lfp, points=points)
    page = report(csd, tmp_path, lfp=lfp)
    assert "no grid" in page.text("lfp-and-csd")
    assert np.array_equal(page.run(lfp=lfp)["csd"].magnitude, csd.magnitude)


def test_a_long_recording_gives_a_small_page_from_few_samples(tmp_path):
    n_samples, counts = 10**9, []

    def source(start, stop, channels):
        counts.append(stop - start)
        time = np.arange(start, stop)[:, None]
        return (1 + time / n_samples) * np.sin(time / 30) * np.cos(channels)

    template = neo.AnalogSignal(np.empty((0, 8)), units="mV", sampling_rate=1 * pq.kHz)
    lfp = neo_csd.with_coordinates(LazySignal(source, n_samples, template), np.arange(8) * pq.mm)
    operator = neo_csd.make_operator(lfp, method="delta")
    csd = LazySignal(
        lambda start, stop, points: operator.apply_to_array(lfp.read_samples(start, stop), pq.mV)[
            :, points
        ],
        n_samples,
        result_template(operator, open_recording(lfp)),
    )
    tracemalloc.start()
    page = report(csd, tmp_path, lfp=lfp)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "999999 s to 1000000 s" in page.text("lfp-and-csd")
    assert page.figures("assumed-diameter") == 4
    assert sum(counts) < 30_000
    assert peak < 100e6
    assert len(page.source) < 1e6


def test_refusals_leave_files_alone(rat, tmp_path):
    csd, path = neo_csd.estimate_csd(rat, method="standard"), tmp_path / "report.html"
    with pytest.raises(ValueError, match=r"must end in \.html"):
        neo_csd.write_report(csd, tmp_path / "report.pdf")
    with pytest.raises((TypeError, ValueError), match="The signal to report on"):
        neo_csd.write_report(analysis.band_pass(rat, [5, 100] * pq.Hz), path)
    with pytest.raises(TypeError, match="one signal"):
        neo_csd.write_report([csd, csd], path)
    with pytest.raises(ValueError, match="Elephant's form"):
        neo_csd.write_report(
            neo_csd.compat.estimate_csd(rat, neo_csd.get_coordinates(rat), "StandardCSD"), path
        )
    assert not list(tmp_path.iterdir())
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        neo_csd.write_report(csd, path)
    assert path.read_text() == "mine"


def test_the_slider_draws_an_upright_array_with_depth_downward(tmp_path):
    def first_frame(direction):
        lfp = neo_csd.with_coordinates(moving_sink((5, 6)), None, depth_direction=direction)
        page = report(neo_csd.estimate_csd(lfp, method="standard"), tmp_path)
        data = re.search(r"url\(data:image/png;base64,([^)]*)\)", page.source)[1]
        return np.asarray(Image.open(BytesIO(base64.b64decode(data))))

    deep_down, deep_up = first_frame("increasing"), first_frame("decreasing")
    assert np.array_equal(deep_down, deep_up[::-1])
    assert deep_down.min(axis=1).argmin() > len(deep_down) / 2

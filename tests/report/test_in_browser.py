import json
from io import BytesIO

import numpy as np
import pytest
import quantities as pq
from PIL import Image

import neo_csd
from tests.report.browser import Browser, find_chromium
from tests.report.pages import moving_sink, report

pytestmark = [
    pytest.mark.skipif(find_chromium() is None, reason="Chromium is not on PATH"),
    pytest.mark.filterwarnings("ignore:The chosen source_width"),
]

CSD_MAP = "document.querySelectorAll('canvas')[1]"
HOSTILE = "</title></pre></code><script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def redness(browser):
    """Return how red the CSD map is on the screen, as an image with its origin at the top left."""
    pixels = np.array(Image.open(BytesIO(browser.screenshot(CSD_MAP))).convert("RGB"), float)
    is_red = pixels[..., 0] > pixels[..., 2] + 25
    return np.where(is_red, 255 - pixels[..., 1], 0)


def sink_on_screen(browser):
    """Return the centre of the reddest part as shares of the map's width and height."""
    red = redness(browser)
    rows, columns = np.nonzero(red > 0.7 * np.quantile(red, 0.99))
    return columns.mean() / red.shape[1], 1 - rows.mean() / red.shape[0]


def label(browser, name):
    return browser.evaluate(f"document.querySelector('output[for={name}-slider]').textContent")


def assert_nothing_fetched_or_refused(browser, page):
    requests = [event["request"]["url"] for event in browser.reported("Network.requestWillBeSent")]
    assert [url for url in requests if not url.startswith("data:")] == [page.path.as_uri()]
    assert browser.reported("Log.entryAdded") == browser.reported("Runtime.exceptionThrown") == []


def test_the_keyboard_moves_a_sink_across_a_plane(browser, tmp_path):
    lfp = moving_sink((8, 6))
    page = report(neo_csd.estimate_csd(lfp, method="kcsd"), tmp_path, lfp=lfp)
    browser.open(page.path)
    for _ in range(1 + browser.evaluate("document.links.length")):
        browser.press("Tab")
    assert browser.evaluate("document.activeElement.id") == "time-slider"
    for key, time, x in (("Home", "0 ms", 0.15), ("End", "40 ms", 0.85)):
        browser.press(key)
        assert label(browser, "time") == time
        assert sink_on_screen(browser) == pytest.approx((x, 0.7), abs=0.05)
    browser.press("ArrowLeft")
    assert label(browser, "time") == "39 ms"
    assert_nothing_fetched_or_refused(browser, page)


def test_a_volume_opens_at_its_sink_and_can_be_cut_elsewhere(browser, tmp_path):
    lfp = moving_sink((4, 4, 6))
    csd = neo_csd.estimate_csd(lfp)
    browser.open(report(csd, tmp_path, lfp=lfp).path)
    assert float(label(browser, "section").split()[2]) == pytest.approx(0.7, abs=0.11)
    at_sink = redness(browser).sum()
    browser.evaluate("document.getElementById('section-slider').focus()")
    browser.press("Home")
    assert label(browser, "section") == "z = 0 mm"
    assert redness(browser).sum() < 0.2 * at_sink


def test_names_and_annotations_stay_text_and_fit_a_phone(browser, tmp_path):
    lfp = neo_csd.io.read_rat_recording()
    lfp.name, lfp.file_origin = f"name {HOSTILE} $title $x^$", f"file {HOSTILE}\udcff\0"
    lfp.array_annotations["channel_names"] = np.array([f"channel {HOSTILE}"] * 23)
    lfp.annotations |= {f"key {HOSTILE}": f"value {HOSTILE}", "long": "x" * 10**6}
    lfp.annotations |= {"read_notes": f"note {HOSTILE}", "recorded_channels": 23}
    lfp.annotations["read_choices"] = json.dumps({"stream": {"value": HOSTILE, "unit": None}})
    csd = neo_csd.estimate_csd(lfp, method="delta", bad_channels=[3], diameter=1 * pq.mm)
    csd.description = f"description {HOSTILE}"
    page = report(csd, tmp_path, lfp=lfp)
    browser.open(page.path, width=360)
    browser.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    shown = browser.evaluate("document.body.innerText")
    for word in ("name", "file", "channel", "key", "value", "note", "description"):
        assert f"{word} {HOSTILE}" in shown
    assert browser.evaluate("document.title") == csd.name
    assert browser.evaluate("document.getElementById('script').textContent") == page.code
    assert browser.evaluate("[window.ran, document.scripts.length]") == [None, 1]
    assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert browser.evaluate("document.documentElement.scrollWidth") <= 360
    assert len(shown) < 20_000
    assert_nothing_fetched_or_refused(browser, page)

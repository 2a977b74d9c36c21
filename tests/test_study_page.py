"""The manual's study runs as it is printed, and so does the example with real mice."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import neo_csd

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.filterwarnings("error::neo_csd.CSDWarning")
def test_the_study_finds_what_was_simulated():
    page = (ROOT / "doc/study.md").read_text(encoding="utf-8")
    simulation, study = re.findall("```python\n(.*?)```", page, re.DOTALL)
    assert len(list(filter(None, (simulation + study).splitlines()))) < 30
    exec(simulation, {})
    exec(study, found := {})
    depths = [float(layer.input_layer) for layer in found["layers"][::2]]
    assert depths == pytest.approx(300 + 45 * np.arange(8), abs=30)
    sink = pd.read_csv("clusters.csv").nsmallest(1, "t_sum").iloc[0]
    assert (sink.p_value, sink.layer) == (2 / 256, "deep")
    assert sink.peak_depth_um == pytest.approx(300, abs=40)
    dim = np.nanmin(found["result"].means["dim"].magnitude)
    assert dim == pytest.approx(-6, rel=0.25)
    assert sink.peak_uA_per_mm3 == pytest.approx(0.3 * dim, rel=0.15)
    assert Path("study.pdf").read_bytes().startswith(b"%PDF")


def test_the_mice_share_an_early_sink_at_their_input_layers(public_data, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", str(public_data)])
    average = runpy.run_path(str(ROOT / "examples/v1_grand_average.py"))["average"]
    at_45_ms, layer = 1250 + 56, np.abs(neo_csd.get_coordinates(average.mean).magnitude).argmin()
    assert average.count[layer] >= 14
    mean, error = (
        each.magnitude[at_45_ms, layer] for each in (average.mean, average.standard_error)
    )
    assert mean < -4 * error

import argparse
import subprocess
import sys

import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from neo_csd.cli.commands import info
from neo_csd.cli.main import build_parser
from neo_csd.cli.messages import in_option_terms
from neo_csd.cli.options.values import indices_or_names, quantities, quantity
from tests.cli.recordings import run


@pytest.mark.parametrize("command", ["", "info", "estimate", "batch"])
def test_help(capsys, command):
    status, out, err = run(capsys, f"{command} --help")
    assert (status, err) == (0, "")
    assert out.startswith(f"usage: neo-csd {command}")


def test_help_loads_no_heavy_library():
    code = "import sys; from neo_csd.cli.main import main; main(['-h']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "pynwb", "dask", "zarr", "elephant", "nixio"} & set(loaded)


def test_values_are_parsed_with_their_signs_and_units():
    line = (
        "estimate a --window -50ms .2s --surface -1e2µm --top-conductivity inf "
        "--conductivity 0.3,0.3,0.2S/m --diameter 0.5mm,400um --channels 3-1,7 --points -5,5,9um"
    )
    arguments = build_parser().parse_args(line.split())
    assert arguments.window == [-50 * pq.ms, 0.2 * pq.s]
    assert arguments.surface == -100 * pq.um
    assert arguments.top_conductivity == np.inf * pq.S / pq.m
    assert arguments.conductivity.rescale("S/m").magnitude.tolist() == [0.3, 0.3, 0.2]
    np.testing.assert_allclose(arguments.diameter.rescale("um").magnitude, [500, 400])
    assert arguments.channels == [3, 2, 1, 7]
    assert arguments.points.rescale("um").magnitude.tolist() == [-5, 5, 9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--pitch 100", "has no unit; write it like 100um"),
        ("--pitch 100ms", "'ms' is not a unit of length"),
        ("--pitch infum", "not finite"),
        ("--conductivity 0,3S/m", "decimal comma"),
        ("--channels 0:5", "write it like 0-7,12"),
        ("--channels 0-99999999999", "longer than any recording"),
        ("--method icsd", "invalid choice"),
        ("--diam 1mm", "unrecognized arguments"),
        ("--workers 0", "at least 1"),
        ("--workers 2 --scheduler a:1", "not allowed with"),
    ],
)
def test_wrong_usage_is_one_line(capsys, options, message):
    status, out, err = run(capsys, f"estimate a.npy -o a.nix {options}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@given(st.text("0123456789.,-e umSinf/", max_size=9))
def test_any_word_is_parsed_or_refused_clearly(word):
    for parse in (quantity("length"), quantities("conductivity"), indices_or_names):
        try:
            assert np.size(parse(word)) > 0
        except argparse.ArgumentTypeError:
            continue


def test_even_a_fault_of_ours_is_one_line_unless_debugging(capsys, monkeypatch):
    def fail(arguments):
        raise RuntimeError("two\nlines \x1b[2J")

    monkeypatch.setattr(info, "run", fail)
    status, _, err = run(capsys, "info a.npy")
    assert (status, err.count("\n")) == (1, 1)
    assert "unexpected RuntimeError: two lines ?[2J" in err
    with pytest.raises(RuntimeError):
        run(capsys, "info a.npy --debug")


@pytest.mark.parametrize(
    ("library", "shown"),
    [
        ("as sampling_rate=1 * pq.kHz", "as --sampling-rate 1kHz"),
        ("as conductivity=0.3 * pq.S / pq.m.", "as --conductivity 0.3S/m."),
        ('as units="uV", or segment=0', 'as --units "uV", or --segment 0'),
        ("with overwrite=True (--overwrite on the command line).", "with --overwrite."),
        ("leave out gain=, or", "leave out --gain, or"),
        ("with bad_channels=[2, 5].", "with --bad-channels 2,5."),
        ("data/stream=3/a.npy and lazy=True", "data/stream=3/a.npy and lazy=True"),
    ],
)
def test_remedies_are_given_as_options(library, shown):
    assert in_option_terms(library, build_parser().parse_args(["estimate", "a"])) == shown

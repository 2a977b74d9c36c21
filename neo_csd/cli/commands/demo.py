"""``neo-csd demo``: the CSD of a real recording, with nothing to prepare."""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from neo_csd.cli.messages import say

if TYPE_CHECKING:
    from neo_csd.adapters.types import Signal

_FILES = tuple(Path(f"neo_csd_demo{suffix}") for suffix in (".png", ".nix", ".html"))
_PICTURE, _RESULT, _REPORT = _FILES
# Each file holds these words, by which a later run knows what it may replace.
_MARK = "Written by neo-csd demo, which replaces this file when it runs again."
_CREDIT = "from the iCSD toolbox of Pettersen and Hagen (BSD licence), installed with Elephant"
_LARGEST_OWN_FILE = 2**23


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "demo",
        help="estimate the CSD of a real rat recording, as a first try",
        description="Estimate the CSD of a stimulus-averaged response in rat barrel cortex, and "
        f"write {', '.join(map(str, _FILES))} into the current folder. The files of an earlier "
        "demo are replaced; no other file is.",
        epilog=f"The recording is {_CREDIT}.",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Estimate, write, and say where the main sink is."""
    from neo_csd.adapters.estimate import estimate_csd
    from neo_csd.analysis.evoked.sinks import find_sinks
    from neo_csd.cli.summary import say_input, say_method
    from neo_csd.io.reading.rat_recording import read_rat_recording
    from neo_csd.io.results.files import write_csd
    from neo_csd.report.page import write_report

    _check_folder()
    lfp = read_rat_recording()
    say_input(lfp)
    say("Credit", f"a stimulus-averaged response {_CREDIT}")
    say("Assumed", "its sampling rate and depths, which the file does not state")
    csd = estimate_csd(lfp)
    csd.description = f"The recording is {_CREDIT}. {_MARK}"
    say_method(csd)
    sink = min(find_sinks(csd), key=lambda sink: float(sink.peak))
    say(
        "Main sink",
        f"{float(sink.peak):.1f} uA/mm**3 at a depth of {float(sink.position[0]):.0f} um, "
        f"{float(sink.peak_time):g} ms into the recording",
    )
    _draw(csd, lfp)
    say("Wrote", f"{_PICTURE} (the picture)")
    write_csd(csd, _RESULT, overwrite=True)
    say("Wrote", f"{_RESULT} (the result, for neo_csd.read_csd or Neo)")
    write_report(csd, _REPORT, lfp=lfp, overwrite=True)
    say("Wrote", f"{_REPORT} (the report: open it in a browser)")
    say("Next", "'neo-csd info FILE' says what a recording of your own holds")


def _check_folder() -> None:
    if not os.access(Path(), os.W_OK):
        raise PermissionError("the current folder cannot be written to; run the demo in another")
    for path in _FILES:
        if os.path.lexists(path) and not _is_own(path):
            raise FileExistsError(
                f"{path} exists and the demo did not write it, so nothing was written; "
                "rename it, or run the demo in another folder"
            )


def _is_own(path: Path) -> bool:
    if path.is_symlink() or not path.is_file() or path.stat().st_size > _LARGEST_OWN_FILE:
        return False
    return _MARK.encode() in path.read_bytes()


def _draw(csd: Signal, lfp: Signal) -> None:
    from matplotlib.figure import Figure

    from neo_csd.io.results.atomic import new_file
    from neo_csd.plotting.csd import plot_csd

    figure = Figure(figsize=(8, 5), layout="constrained")
    ax = plot_csd(csd, lfp=lfp, ax=figure.add_subplot())
    ax.set_title("Evoked response in rat barrel cortex: CSD in colour, LFP as traces")
    with new_file(_PICTURE, overwrite=True) as temporary:
        figure.savefig(temporary, dpi=150, metadata={"Description": csd.description})

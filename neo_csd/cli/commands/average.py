"""``neo-csd average``: the mean of many results, on one axis of depth."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from neo_csd.cli.messages import say
from neo_csd.cli.options.outputs import (
    SIGNAL_SUFFIXES,
    add_output_options,
    in_panels,
    write_outputs,
)
from neo_csd.cli.options.values import quantities

if TYPE_CHECKING:
    pass


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "average",
        usage="%(prog)s RESULT RESULT ... [options]",
        help="align the CSDs of many animals in depth, and average them",
        description="Put results of 'estimate' or 'layers' on one axis of depth, and give their "
        "mean, its standard error and the count at each depth.",
        epilog="example: %(prog)s rat*.nix --align input-layer -o mean.nix --plot mean.pdf",
    )
    parser.add_argument("results", type=Path, nargs="+", metavar="RESULT", help="the CSDs")
    how = parser.add_argument_group("alignment").add_mutually_exclusive_group()
    how.add_argument(
        "--align",
        choices=("pattern", "input-layer", "none"),
        default="pattern",
        help="by correlating the CSDs (default), on their input layers, or not at all",
    )
    how.add_argument(
        "--landmarks",
        type=quantities("length"),
        metavar="LIST",
        help="a depth in each result, such as the surface's, that becomes 0: 120um,40um,95um",
    )
    group = add_output_options(parser, what="the mean", table="count and peak at each depth")
    group.add_argument(
        "--standard-error", type=Path, metavar="FILE", help="write that of the mean, like -o"
    )
    parser.get_default("output_suffixes")["standard_error"] = SIGNAL_SUFFIXES
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Align, average, write, and say how far each result moved."""
    from neo_csd import read_csd, write_csd
    from neo_csd.analysis import align_depths, grand_average
    from neo_csd.cli.messages import print_table
    from neo_csd.plotting.study import plot_grand_average

    paths = arguments.results
    if len(paths) < 2 or len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("give two or more results, each only once")
    csds = [read_csd(path) for path in paths]
    rows = [[str(number), str(path), "0"] for number, path in enumerate(paths)]
    if arguments.align != "none":
        landmarks = "input_layer" if arguments.align == "input-layer" else arguments.landmarks
        csds = align_depths(csds, landmarks=landmarks)
        for row, csd in zip(rows, csds, strict=True):
            row[2] = f"{float(csd.annotations['depth_shift']):.0f}"
    print_table(["CSD", "Result", "Shift (um)"], rows)
    average = grand_average(csds)
    say("Average", average.summary())
    if (path := arguments.standard_error) is not None:
        write_csd(average.standard_error, path, overwrite=arguments.overwrite)
        say("Wrote", str(path))
    write_outputs(
        arguments,
        average,
        save=lambda path: write_csd(average.mean, path, overwrite=arguments.overwrite),
        draw=in_panels(plot_grand_average, average, 3, arguments),
        table=average,
        paths=paths,
    )

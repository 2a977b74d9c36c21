"""``neo-csd layers``: the depth of the input layer."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from neo_csd.cli.options.inputs import add_input_options
from neo_csd.cli.options.outputs import (
    add_output_options,
    in_panels,
    write_outputs,
)
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.shanks import add_shank_options, each_shank
from neo_csd.cli.options.trials import (
    add_cut_trial_option,
    add_trial_options,
    each_trial,
    open_recording_or_trials,
    prepared,
    trial_keywords,
)
from neo_csd.cli.options.values import TIME_SPAN

if TYPE_CHECKING:
    from neo_csd.adapters.types import Signal


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "layers",
        usage="%(prog)s FILE [--events EVENTS --window START STOP] [options]",
        help="find the input layer, from the earliest sink and from the spectrolaminar motif",
        description="Find the input layer of the cortex: with events from the earliest reliable "
        "sink, and with or without them from the crossing of alpha-beta and gamma power.",
        epilog="example: %(prog)s rat.nwb --events trials --window -100ms 200ms -o rat.nix "
        "--table layers.csv --plot layers.pdf --report layers.html",
    )
    parser.add_argument(
        "--search-window",
        **TIME_SPAN,
        help="in which to seek the sink (default 0ms 200ms); start later to skip an artefact",
    )
    what = "the average's CSD with its layers or, as .csv, the table"
    add_output_options(parser, what=what, table="the depth that each route found")
    add_input_options(parser)
    add_cut_trial_option(add_trial_options(parser))
    add_shank_options(parser, layers=False)
    add_parameter_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Find the layer, write, and give each route's evidence."""
    whole = open_recording_or_trials(arguments)
    keywords = trial_keywords(arguments)
    for _, lfp, job in each_shank(whole, arguments):
        lfp = prepared(lfp, job)
        _find(lfp if keywords is None else each_trial(lfp, keywords), job)


def _find(lfp: Signal | list[Signal], arguments: argparse.Namespace) -> None:
    from neo_csd import with_layers, write_csd, write_table
    from neo_csd.analysis.layers.finding import find_layers
    from neo_csd.cli.summary import say_method, say_table
    from neo_csd.plotting.study import plot_layers

    found = find_layers(lfp, window=arguments.search_window, **given_parameters(arguments))
    if found.csd is not None:
        say_method(found.csd)
    say_table("Layers", found)

    def save(path: Path) -> None:
        if path.suffix.lower() == ".csv":
            write_table(found, path, overwrite=arguments.overwrite)
        elif found.csd is None:
            raise ValueError(f"without --events there is no CSD for {path}; give -o a .csv")
        else:
            csd = found.csd if found.input_layer is None else with_layers(found.csd, found)
            write_csd(csd, path, overwrite=arguments.overwrite)

    draw = in_panels(plot_layers, found, 2.5, arguments)
    first = lfp[0] if isinstance(lfp, list) else lfp
    write_outputs(arguments, found, lfp=first, save=save, draw=draw, table=found)

"""``neo-csd estimate``: from a recording to its CSD."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from neo_csd.cli.messages import say
from neo_csd.cli.options.inputs import add_input_options
from neo_csd.cli.options.outputs import add_output_options, in_panels, save_plot, write_outputs
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.shanks import add_shank_options, each_shank
from neo_csd.cli.options.trials import (
    add_cut_trial_option,
    add_trial_options,
    has_events,
    open_recording_or_trials,
    prepared,
    trial_keywords,
)
from neo_csd.cli.options.workers import add_worker_options
from neo_csd.estimators.methods import METHODS, resolve

if TYPE_CHECKING:
    from neo_csd.adapters.types import Signal


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "estimate",
        usage="%(prog)s FILE -o OUT [options]",
        help="estimate the CSD of a recording, or of its average around events",
        description="Estimate the CSD of a recording, or of its average around events. "
        "Into .zarr or .nwb, a recording of any length is streamed.",
        epilog="example: %(prog)s rat.nwb --events trials --window -50ms 200ms "
        "-o csd.nix --plot csd.png",
    )
    add_output_options(parser, table="the sinks of an average", required=True)
    add_input_options(parser)
    add_cut_trial_option(add_trial_options(parser))
    add_shank_options(parser)
    add_parameter_options(parser)
    add_worker_options(parser)
    parser.set_defaults(run=run)


def is_streamed(arguments: argparse.Namespace, suffix: str | None) -> bool:
    """Tell whether a result with this suffix is streamed; refuse ``--resume`` if not to Zarr."""
    is_whole = not has_events(arguments) and getattr(arguments, "trials", None) is None
    streamed = is_whole and suffix in (".zarr", ".nwb")
    if arguments.resume and not (streamed and suffix == ".zarr"):
        raise ValueError("--resume is for a whole recording (no --events) that goes into .zarr")
    return streamed


def run(arguments: argparse.Namespace) -> None:
    """Estimate, write, and say what was chosen and assumed."""
    suffix = arguments.output and arguments.output.suffix.lower()
    streamed = is_streamed(arguments, suffix)
    if not streamed and (arguments.workers or arguments.scheduler):
        raise ValueError("workers are for a whole recording (no --events) into .zarr or .nwb")
    parameters = given_parameters(arguments)
    whole = open_recording_or_trials(arguments)
    trials = trial_keywords(arguments)
    csds = {
        title: _estimate(lfp, job, parameters, trials, streamed)
        for title, lfp, job in each_shank(whole, arguments, one_plot=True)
    }
    if arguments.plot is not None and "" not in csds:
        from neo_csd.plotting.study import plot_side_by_side

        save_plot(arguments, in_panels(plot_side_by_side, csds, len(csds), arguments))
        say("Wrote", str(arguments.plot))


def _estimate(
    lfp: Signal | list[Signal],
    arguments: argparse.Namespace,
    parameters: dict[str, Any],
    trials: dict[str, Any] | None,
    streamed: bool,
) -> Signal:
    from neo_csd.analysis.evoked.sinks import find_sinks
    from neo_csd.analysis.evoked.trials import event_average
    from neo_csd.cli.summary import say_method, say_result, say_sinks, say_suspects, say_trials

    is_checked = METHODS[resolve(parameters.get("method", "auto"))].checks_contacts
    if "bad_channels" not in parameters and not is_checked:
        say_suspects(lfp)
    lfp = prepared(lfp, arguments)
    if trials is not None:
        lfp = event_average(lfp, **trials)
        say_trials(lfp, arguments)
    if streamed:
        csd = _stream(arguments, lfp, parameters)
    else:
        is_nix = arguments.output is not None and arguments.output.suffix.lower() == ".nix"
        csd = _in_memory(lfp, parameters, copies=1 + is_nix)
        say_method(csd)
    say_result(csd)
    if trials is not None:
        say_sinks(csd)
    sinks = find_sinks(csd) if getattr(arguments, "table", None) else None
    write_outputs(arguments, csd, lfp=lfp, table=sinks, save=(lambda _: None) if streamed else None)
    return csd


def _in_memory(lfp: Signal, parameters: dict[str, Any], *, copies: int) -> Signal:
    """Estimate in memory, if ``copies`` of the result fit: writing NIX takes a second one."""
    from neo_csd.adapters.estimate import apply_operator, make_operator
    from neo_csd.estimators.problem.limits import require_memory

    def require(n_columns: int) -> None:
        require_memory(
            lfp.shape[0] * n_columns * lfp.dtype.itemsize,
            "Holding this recording and its CSD",
            "Stream it into -o OUT.zarr or -o OUT.nwb, or take a part with --t-start and --t-stop.",
        )

    require(lfp.shape[1] + 1)
    operator = make_operator(lfp, **parameters)
    require(lfp.shape[1] + copies * len(operator.points))
    return apply_operator(operator, lfp)


def _stream(arguments: argparse.Namespace, lfp: Signal, parameters: dict[str, Any]) -> Signal:
    from neo_csd.adapters.estimate import make_operator
    from neo_csd.adapters.recording import open_recording
    from neo_csd.adapters.results import result_template
    from neo_csd.cli.summary import say_method
    from neo_csd.io.results.files import read_csd
    from neo_csd.io.streaming.cluster import connect
    from neo_csd.io.streaming.stream import stream_csd

    operator = make_operator(lfp, **parameters)
    say_method(result_template(operator, open_recording(lfp)))
    with connect(workers=arguments.workers, scheduler=arguments.scheduler) as client:
        if client is not None:
            say("Workers", str(len(client.nthreads()) or "none yet; waiting for one to join"))
        sys.stdout.flush()
        stream_csd(
            operator,
            lfp,
            arguments.output,
            client=client,
            resume=arguments.resume,
            overwrite=arguments.overwrite,
            progress=arguments.progress,
        )
    return read_csd(arguments.output, lazy=True)

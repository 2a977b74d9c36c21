"""``neo-csd prat``: the CSD of an ongoing rhythm, by phase-realigned averaging."""

from __future__ import annotations

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

import quantities as pq

from neo_csd.cli.messages import say
from neo_csd.cli.options.inputs import add_input_options, open_input
from neo_csd.cli.options.outputs import add_output_options, picture_options, write_outputs
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.trials import add_trial_options, trial_keywords
from neo_csd.cli.options.values import quantity
from neo_csd.warning import warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_csd.adapters.types import Signal, Signals
    from neo_csd.analysis.rhythms.spectra import CsdSpectrum


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "prat",
        usage="%(prog)s FILE [options]",
        help="estimate the CSD of an ongoing rhythm by phase-realigned averaging",
        description="Cut a recording into epochs, shift each to one phase of a rhythm, average "
        "them, and estimate the CSD. With --events, each window is one epoch.",
        epilog="example: %(prog)s rat.nwb --resample 200Hz --frequency 10Hz -o alpha.nix "
        "--plot alpha.png",
    )
    add = parser.add_argument_group("rhythm").add_argument
    add(
        "--frequency",
        type=quantity("frequency"),
        help="of the rhythm (default: the peak of the CSD spectrum from 5Hz to 80Hz)",
    )
    add(
        "--epoch-length",
        type=quantity("time"),
        metavar="TIME",
        help="at least one cycle (default 200ms, or two cycles if that is longer)",
    )
    add(
        "--alignment",
        choices=("others", "reference"),
        default="others",
        help="align each channel on the others (default), or all on the reference channel",
    )
    add(
        "--reference-channel",
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="CHANNEL",
        help="index or name of the channel that peaks at time zero (default: highest power)",
    )
    add_output_options(parser)
    add_input_options(parser)
    add_trial_options(parser)
    add_parameter_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Average, estimate, write, and say what was chosen."""
    from neo_csd.adapters.estimate import apply_operator, fit_operator, make_operator
    from neo_csd.adapters.provenance.record import decode_parameters, get_provenance
    from neo_csd.adapters.recording import open_recording
    from neo_csd.analysis.rhythms.realignment import phase_realigned_average
    from neo_csd.cli.summary import say_input, say_method, say_result
    from neo_csd.estimators.names import check_names

    parameters = {"method": "auto", **given_parameters(arguments)}
    lfp = open_input(arguments)
    say_input(lfp)
    trials, epoch_length = _epochs(arguments, lfp)
    shared = {
        "alignment": arguments.alignment,
        "reference_channel": arguments.reference_channel,
        "reference": parameters.get("reference", "distant"),
        "epoch_length": epoch_length,
    }
    excluded = None
    if "bad_channels" in parameters:
        # "auto" must judge the recording: averaging hides a noisy contact.
        excluded = dict(make_operator(lfp, **parameters).excluded)
    shared["bad_channels"] = sorted(excluded or ()) or None
    frequency, spectrum = arguments.frequency, None
    if frequency is None:
        spectrum = _spectrum(trials, parameters | shared)
        frequency = spectrum.peak_frequency
    average = phase_realigned_average(trials, frequency, **shared)
    used = decode_parameters(get_provenance(average))
    rule = "the other channels" if arguments.alignment == "others" else "the reference channel"
    say(
        "Average",
        f"{used['n_trials']} epochs of {float(used['epoch_length'].rescale(pq.ms)):g} ms, "
        f"realigned at {float(used['frequency']):g} Hz on {rule}; "
        f"channel {used['reference_channel']} peaks at time zero",
    )
    recordings, method = [open_recording(average)], parameters.pop("method")
    check_names(method, parameters)
    csd = apply_operator(fit_operator(recordings, method, parameters, excluded), average)
    say_method(csd)
    say_result(csd)
    write_outputs(
        arguments,
        csd,
        lfp=average,
        draw=None
        if spectrum is None
        else partial(_draw, csd, average, spectrum, picture_options(arguments)),
        spectrum=spectrum,
    )


def _epochs(arguments: argparse.Namespace, lfp: Signal) -> tuple[Signals, pq.Quantity | None]:
    from neo_csd.analysis.evoked.trials import cut_trials
    from neo_csd.estimators.problem.units import scalar_si

    if (keywords := trial_keywords(arguments)) is not None:
        return cut_trials(lfp, **keywords), arguments.epoch_length
    if arguments.epoch_length is not None:
        return lfp, arguments.epoch_length
    if arguments.frequency is None:
        return lfp, 0.2 * pq.s
    return lfp, max(0.2, 2 / scalar_si(arguments.frequency, "--frequency", "frequency")) * pq.s


def _spectrum(trials: Signals, keywords: dict[str, Any]) -> CsdSpectrum:
    from neo_csd.analysis.rhythms.spectra import csd_spectrum

    spectrum = csd_spectrum(trials, **keywords)
    low, high = spectrum.frequencies.magnitude[[0, -1]]
    peak = float(spectrum.peak_frequency)
    say(
        "Spectrum",
        f"from {low:g} to {high:g} Hz, the current flow is largest at {peak:g} Hz: "
        f"{spectrum.current_flow.magnitude.max():.3g} uA/mm**2",
    )
    if peak in (low, high):
        warn(
            f"{peak:g} Hz is an end of the spectrum, and may be no rhythm; look at --plot, and "
            "give --frequency"
        )
    return spectrum


def _draw(
    csd: Signal, average: Signal, spectrum: CsdSpectrum, options: dict[str, Any], figure: Figure
) -> None:
    from neo_csd.plotting.csd import plot_csd
    from neo_csd.plotting.rhythms import plot_csd_spectrum

    figure.set_size_inches(11, 5)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_csd(csd, lfp=average, ax=left, **options)
    plot_csd_spectrum(spectrum, ax=right)

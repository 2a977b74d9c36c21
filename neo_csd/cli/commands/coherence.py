"""``neo-csd coherence``: coherence against distance, and how far an electrode hears."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import quantities as pq

from neo_csd.cli.messages import say
from neo_csd.cli.options.inputs import add_input_options, open_input
from neo_csd.cli.options.outputs import add_output_options, write_outputs
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.values import count, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_csd.adapters.types import Signal
    from neo_csd.analysis import CoherenceCurve, RhythmCoherence, VolumeConductionFit


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "coherence",
        usage="%(prog)s FILE [options]",
        help="measure volume conduction from coherence against distance",
        description="Measure the coherence of every pair of contacts in a band without rhythms, "
        "and fit the radius within which an electrode hears. The method options go with --csd.",
        epilog="example: %(prog)s rat.nwb --rhythm auto -o pairs.csv --plot pairs.png",
    )
    add = parser.add_argument_group("coherence").add_argument
    # In other commands --band filters the input, and open_input would do so under that name.
    add(
        "--band",
        dest="coherence_band",
        type=quantity("frequency"),
        nargs=2,
        default=(12, 30) * pq.Hz,
        metavar=("LOW", "HIGH"),
        help="over which coherence is averaged (default 12Hz 30Hz)",
    )
    add(
        "--epoch-length", type=quantity("time"), default=8 * pq.s, metavar="TIME", help="default 8s"
    )
    add(
        "--window-points",
        type=count,
        default=13,
        metavar="ODD",
        help="length of the Papoulis window over frequency (default 13)",
    )
    add("--electrode-noise", action="store_true", help="also fit the coherence at no distance")
    add(
        "--rhythm",
        type=lambda text: text if text == "auto" else quantity("frequency")(text),
        metavar="FREQUENCY",
        help="compare the band with a rhythm at this frequency, or auto for a peak in 3Hz to 10Hz",
    )
    add("--csd", action="store_true", help="compare the LFP with its CSD")
    add_output_options(
        parser, suffixes=(".csv",), what="one row for each pair of contacts", colours=False
    )
    add_input_options(parser, filters=False)
    add_parameter_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Measure, fit, write, and say what was found."""
    from neo_csd.analysis.conduction.coherence import coherence_by_distance, rhythm_coherence
    from neo_csd.analysis.conduction.volume_conduction import fit_volume_conduction
    from neo_csd.cli.summary import say_input
    from neo_csd.report.sections.coherence import Coherence

    parameters = given_parameters(arguments)
    if parameters and not arguments.csd:
        raise ValueError(f"--{next(iter(parameters)).replace('_', '-')} goes with --csd")
    lfp = open_input(arguments)
    say_input(lfp)
    keywords = {
        "band": arguments.coherence_band,
        "epoch_length": arguments.epoch_length,
        "window_points": arguments.window_points,
    }
    rhythm = None
    if arguments.rhythm is None:
        curve = coherence_by_distance(lfp, **keywords)
    else:
        frequency = None if isinstance(arguments.rhythm, str) else arguments.rhythm
        rhythm = rhythm_coherence(lfp, frequency=frequency, **keywords)
        curve = rhythm.background
    _say_curve("Coherence", curve)
    fit = None
    try:
        fit = fit_volume_conduction(curve, electrode_noise=arguments.electrode_noise)
    except ValueError as error:
        say("Radius", f"not fitted: {error}")
    else:
        _say_fit(fit)
    if rhythm is not None:
        say(
            "Rhythm",
            f"at {float(rhythm.frequency):g} Hz, mean coherence is {rhythm.coherence.mean():.2f}, "
            f"which exceeds the band's by {rhythm.excess.mean():.2f}",
        )
    csd_curve = None
    if arguments.csd:
        csd_curve = coherence_by_distance(_lazy_csd(lfp, parameters), **keywords)
        _say_curve("Of the CSD", csd_curve)
    write_outputs(
        arguments,
        Coherence(curve, fit, rhythm, csd_curve),
        lfp=lfp,
        save=lambda path: _write_table(path, curve, rhythm, arguments.overwrite),
        draw=lambda figure: _draw(figure, curve, fit, rhythm, csd_curve),
    )


def _lazy_csd(lfp: Signal, parameters: dict[str, Any]) -> Signal:
    from neo_csd.adapters.estimate import make_operator
    from neo_csd.adapters.lazy import LazySignal
    from neo_csd.adapters.recording import open_recording
    from neo_csd.adapters.results import result_template
    from neo_csd.cli.summary import say_method

    if parameters.get("method", "auto") == "auto":
        # Keeping only a few components would make distant points cohere.
        parameters = {"denoise": False, **parameters}
    recording, operator = open_recording(lfp), make_operator(lfp, **parameters)
    template = result_template(operator, recording)
    say_method(template)

    def read(start: int, stop: int, points: np.ndarray) -> np.ndarray:
        return operator.apply_to_array(recording.read(start, stop), recording.units)[:, points]

    return LazySignal(read, recording.n_samples, template)


def _say_curve(label: str, curve: CoherenceCurve) -> None:
    from neo_csd.analysis.conduction.volume_conduction import average_by_distance

    distances, means = average_by_distance(curve.distances.magnitude, curve.coherence)
    low, high = curve.band.magnitude
    n_epochs = curve.provenance["parameters"]["n_epochs"]["value"]
    say(
        label,
        f"{len(curve.coherence)} pair(s), {n_epochs} epoch(s), {low:g} to {high:g} Hz: "
        f"{means[0]:.2f} at {distances[0]:.3g} mm, {means[-1]:.2f} at {distances[-1]:.3g} mm",
    )


def _say_fit(fit: VolumeConductionFit) -> None:
    lower, upper = fit.radius_interval.magnitude
    bounds = f"95 % interval {lower:.3g} to {upper:.3g} mm" if np.isfinite(upper) else "not bounded"
    say("Radius", f"{float(fit.radius):.3g} mm ({bounds}); R^2 {fit.r_squared:.2f}")
    observed = float(fit.observed_separation)
    say(
        "Reach",
        f"{float(fit.reach):.3g} mm; the model falls to {0.1 * fit.ceiling:.2g} at "
        f"{float(fit.separation):.3g} mm"
        + (f", the data at {observed:.3g} mm" if np.isfinite(observed) else ""),
    )


def _write_table(
    path: Path, curve: CoherenceCurve, rhythm: RhythmCoherence | None, overwrite: bool
) -> None:
    from neo_csd.io.results.tables import write_table

    columns = {
        "first_channel": curve.pairs[:, 0],
        "second_channel": curve.pairs[:, 1],
        "distance_mm": curve.distances.magnitude.round(9),
        "coherence": curve.coherence,
    }
    if rhythm is not None:
        columns |= {
            "rhythm_frequency_hz": rhythm.frequencies.magnitude,
            "rhythm_coherence": rhythm.coherence,
            "excess": rhythm.excess,
            "phase_deg": rhythm.phase.magnitude,
            "amplitude_ratio": rhythm.amplitude_ratio,
        }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_table(path, list(columns), rows, overwrite=overwrite)


def _draw(
    figure: Figure,
    curve: CoherenceCurve,
    fit: VolumeConductionFit | None,
    rhythm: RhythmCoherence | None,
    csd_curve: CoherenceCurve | None,
) -> None:
    from neo_csd.plotting import coherence as plots

    if rhythm is None:
        ax = figure.add_subplot()
    else:
        figure.set_size_inches(11, 8)
        ax, *others = figure.subplots(2, 2).ravel()
        for other, show in zip(others, ("coherence", "phase", "amplitude"), strict=True):
            plots.plot_rhythm_coherence(rhythm, show=show, ax=other)
    if fit is None:
        plots.plot_coherence(curve, label="LFP", ax=ax)
    else:
        plots.plot_volume_conduction(fit, label="LFP", ax=ax)
    if csd_curve is not None:
        plots.plot_coherence(csd_curve, label="CSD", ax=ax)

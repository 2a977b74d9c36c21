"""``neo-csd wave``: the currents of a wave that travels past a laminar probe."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from neo_csd.cli.messages import say
from neo_csd.cli.options.inputs import add_input_options, open_input
from neo_csd.cli.options.outputs import add_output_options, picture_options, write_outputs
from neo_csd.cli.options.parameters import add_parameter_options, given_parameters
from neo_csd.cli.options.values import count, quantities, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_csd.estimators.wave.fit import WaveFit

_SHARED = (
    *("conductivity", "top_conductivity", "surface", "bad_channels", "reference"),
    *("points", "resolution"),
)


def _one(kind: str, text: str) -> dict[str, Any]:
    return {"type": quantity(kind), "metavar": kind.upper(), "help": text}


def _pair(kind: str, text: str) -> dict[str, Any]:
    return {"type": quantity(kind), "nargs": 2, "metavar": ("LOW", "HIGH"), "help": text}


_OPTIONS: dict[str, dict[str, dict[str, Any]]] = {
    "wave": {
        "length": {**_one("length", "of the wave along its travel, as 3mm"), "required": True},
        "distance": _one("length", "from its trailing edge to the probe at the first sample read"),
        "passage_time": _one("time", "when its centre passes the probe (default: found)"),
        "velocity": {
            **_one("velocity", "as 3mm/min, or one for each contact (default: searched for)"),
            "type": quantities("velocity"),
        },
        "velocity_limits": _pair("velocity", "of the search (default 1mm/min 10mm/min)"),
        "half_width": _one("length", "of its front (default: searched for)"),
        "half_width_limits": _pair("length", "of the search (default 0.5mm 10mm)"),
        "depth_limits": _pair("length", "of its currents (default: one spacing past the contacts)"),
    },
    "what the recording has been through": {
        "highpass": _one("frequency", "corner of its Butterworth high-pass filter"),
        "lowpass": _one("frequency", "corner of its Butterworth low-pass filter"),
        "filter_order": {"type": count, "metavar": "N", "help": "of that filter"},
        "zero_phase": {
            "action": argparse.BooleanOptionalAction,
            "help": "whether that filter ran forwards and backwards",
        },
        "baseline": {
            "choices": ("zero", "unknown"),
            "help": "unknown fits an offset to each channel (default zero)",
        },
    },
    "fit": {
        "time_step": _one("time", "the recording is reduced to this (default: from the velocity)"),
        "fit_window": _pair("time", "the times to fit (default: around the passage)"),
        "prior": {"choices": ("smooth", "identity"), "help": "default smooth"},
        "selection": {"choices": ("evidence", "gcv"), "help": "default evidence; gcv for identity"},
        "regularization": {"type": float, "metavar": "NUMBER", "help": "default: chosen"},
        "n_nodes": {"type": count, "nargs": 2, "metavar": ("X", "Z"), "help": "default 40 30"},
        "spline_ends": {"choices": ("clamped", "natural", "not-a-knot"), "help": "default clamped"},
        "progress": {
            "action": argparse.BooleanOptionalAction,
            "help": "show a progress bar during a search (default: on a terminal)",
        },
    },
}


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "wave",
        usage="%(prog)s FILE --length LENGTH [options]",
        help="estimate the CSD of a travelling wave, such as spreading depression",
        description="Estimate the CSD of a planar wave that travels past a laminar probe "
        "(waveCSD). A long recording is read a part at a time.",
        epilog="example: %(prog)s rat.nwb --length 3mm --velocity 3mm/min --baseline unknown "
        "-o wave.nix --plot wave.png",
    )
    for title, options in _OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, details in options.items():
            group.add_argument("--" + name.replace("_", "-"), **details)
    add_parameter_options(parser, _SHARED)
    add_output_options(parser, what="the CSD with its profile and fit")
    add_input_options(parser, filters=False)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Fit the wave, say what was found, and write it."""
    from neo_csd.adapters.wave.annotations import wave_fit
    from neo_csd.adapters.wave.estimate import estimate_wave_csd
    from neo_csd.cli.summary import say_input, say_method, say_result

    own = {name: getattr(arguments, name) for options in _OPTIONS.values() for name in options}
    lfp = open_input(arguments)
    say_input(lfp)
    csd = estimate_wave_csd(lfp, **own, **given_parameters(arguments))
    fit = wave_fit(csd)
    say_method(csd)
    _say_fit(fit)
    say_result(csd)
    write_outputs(arguments, csd, lfp=lfp, draw=lambda figure: _draw(figure, fit, arguments))


def _say_fit(fit: WaveFit) -> None:
    import numpy as np

    for label, name, unit in (
        ("Velocity", "velocity", "mm/min"),
        ("Half-width", "half_width", "mm"),
    ):
        if fit.origins[name] == "chosen":
            low, high = getattr(fit, f"{name}_interval").magnitude
            value = float(getattr(fit, name))
            say(label, f"{value:.3g} {unit}, 95 % interval {low:.3g} to {high:.3g}")
    residuals = fit.residuals.magnitude
    best, worst = np.nanargmin(residuals), np.nanargmax(residuals)
    say(
        "Residuals",
        f"RMS from {residuals[best]:.3g} (channel {best}) to {residuals[worst]:.3g} (channel "
        f"{worst}) {fit.lfp.dimensionality.string}; the LFP peaks at "
        f"{np.nanmax(np.abs(fit.lfp.magnitude)):.3g}",
    )


def _draw(figure: Figure, fit: WaveFit, arguments: argparse.Namespace) -> None:
    from neo_csd.plotting.wave import plot_wave_fit, plot_wave_profile, plot_wave_scores

    plots = [plot_wave_profile, plot_wave_fit, plot_wave_scores][: 2 + (fit.scores.size > 1)]
    figure.set_size_inches(5.5 * len(plots), 4.8)
    for plot, ax in zip(plots, figure.subplots(1, len(plots)), strict=True):
        colours = picture_options(arguments)
        times = colours.pop("time_range", None)
        plot(fit, ax=ax, **(colours if plot is plot_wave_profile else {}))
        if plot is plot_wave_fit and times is not None:
            unit = ax.get_xlabel().rpartition("(")[2].rstrip(")")
            ax.set_xlim([float(time.rescale(unit)) for time in times])

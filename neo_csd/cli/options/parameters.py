"""The estimators' parameters as options, under the same names."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neo_csd.cli.options.values import indices_or_names, quantities, quantity

_LENGTH = {"type": quantity("length"), "metavar": "LENGTH"}
_WINDOWS = ("hamming", "triangular")


def _smoothing(text: str) -> Any:
    if text in _WINDOWS:
        return text
    if text.isalpha():
        raise argparse.ArgumentTypeError(f"{text!r} is not a length, hamming or triangular")
    return quantity("length")(text)


def _bad_channels(text: str) -> Any:
    return text if text == "auto" else indices_or_names(text)


def _points(text: str) -> Any:
    if not Path(text).suffix[1:].isalpha():
        return quantities("length")(text).reshape(-1)
    return Path(text)


_OPTIONS: dict[str, dict[str, Any]] = {
    "method": {
        "choices": ("auto", "standard", "delta", "step", "spline", "kcsd"),
        "help": "default auto: the best method for the geometry",
    },
    "model": {
        "choices": ("laminar", "planar", "slice", "volume"),
        "help": "default: from the contacts",
    },
    "conductivity": {
        "type": quantities("conductivity"),
        "metavar": "SIGMA",
        "help": "one value or three, as 0.3,0.3,0.2S/m (default 0.3S/m)",
    },
    "top_conductivity": {
        "type": quantity("conductivity", infinite=True),
        "metavar": "SIGMA",
        "help": "of the medium above the surface: 0S/m for oil, inf allowed (default: as tissue)",
    },
    "surface": {**_LENGTH, "help": "where the probe crosses the pia (default 0um for depths)"},
    "diameter": {
        "type": quantities("length"),
        "metavar": "LENGTH",
        "help": "of the active column: one value, or one a contact (default 500um)",
    },
    "lateral_profile": {
        "choices": ("disc", "gaussian", "square"),
        "help": "of the active column (default disc)",
    },
    "offset": {**_LENGTH, "help": "of the probe's axis from the column's (default 0um)"},
    "thickness": {**_LENGTH, "help": "of the active slab (default 1mm; required for a slice)"},
    "slab_profile": {"choices": ("step", "gaussian"), "help": "of the active slab (default step)"},
    "points": {
        "type": _points,
        "metavar": "LIST_OR_FILE",
        "help": "where to estimate: depths, as 100,200,300um, or a geometry file",
    },
    "resolution": {**_LENGTH, "help": "spacing of the output grid"},
    "smoothing": {
        "type": _smoothing,
        "metavar": "SD",
        "help": "SD of a Gaussian in space, or hamming or triangular (default none)",
    },
    "bad_channels": {
        "type": _bad_channels,
        "metavar": "LIST",
        "help": "channels to leave out: indices among those read, names, or auto",
    },
    "reference": {
        "choices": ("distant", "unknown"),
        "help": "unknown if a common signal may sit on every channel (default distant)",
    },
    "denoise": {
        "action": argparse.BooleanOptionalAction,
        "help": "auto and kcsd: suppress what the channel covariance shows to be noise",
    },
    "source_spacing": {**_LENGTH, "help": "step, spline and kcsd: distance between sources"},
    "ends": {"choices": ("vaknin", "drop"), "help": "standard: the end contacts (default vaknin)"},
    "basis": {"choices": ("gaussian", "step"), "help": "kcsd: source shape (default gaussian)"},
    "source_width": {**_LENGTH, "help": "kcsd: SD or radius of a source (default: chosen)"},
    "regularization": {
        "type": float,
        "metavar": "NUMBER",
        "help": "kcsd: the ridge, relative to the kernel's mean diagonal (default: chosen)",
    },
    "margin": {**_LENGTH, "help": "kcsd: how far sources reach past the contacts"},
    "selection": {
        "choices": ("evidence", "loo", "kfold", "gcv", "lcurve"),
        "help": "kcsd: how parameters are chosen from the data (default evidence)",
    },
}


def add_parameter_options(
    parser: argparse.ArgumentParser, names: Sequence[str] = tuple(_OPTIONS)
) -> Any:
    """Add an option for each named parameter (all by default), and return their group."""
    group = parser.add_argument_group("method")
    for name in names:
        group.add_argument("--" + name.replace("_", "-"), **_OPTIONS[name])
    parser.set_defaults(parameter_names=tuple(names))
    return group


def given_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters that were typed, ``method`` among them, as keywords."""
    values = {name: getattr(arguments, name) for name in arguments.parameter_names}
    if isinstance(values.get("points"), Path):
        from neo_csd.io.geometry.reading import read_geometry

        values["points"] = read_geometry(values["points"]).positions
    return {name: value for name, value in values.items() if value is not None}

"""The estimators' parameters as options, under the same names."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from neo_csd.cli.options.values import indices_or_names, quantities, quantity
from neo_csd.estimators.methods import AUTOMATIC, METHOD_CHOICES, METHODS, PARAMETERS


def _smoothing(text: str) -> object:
    if text in PARAMETERS["smoothing"].choices:
        return text
    if text.isalpha():
        raise argparse.ArgumentTypeError(f"{text!r} is not a length, hamming or triangular")
    return quantity("length")(text)


def _bad_channels(text: str) -> object:
    return text if text == "auto" else indices_or_names(text)


def _points(text: str) -> object:
    if not Path(text).suffix[1:].isalpha():
        return quantities("length")(text).reshape(-1)
    return Path(text)


def _conductivity(text: str) -> object:
    """Parse one value, three, or layers such as ``0.3S/m,600um,0.15S/m``."""
    words = text.split(",")
    if len(words) < 2 or "S" in words[1] or not words[1].strip()[-1:].isalpha():
        return quantities("conductivity")(text)
    from neo_csd.estimators.problem.layers import Layers

    try:
        boundaries = [quantity("length")(word) for word in words[1::2]]
        return Layers(boundaries, [quantity("conductivity")(word) for word in words[::2]])
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


# How the parameters are typed that are more than one word or one length.
_SPELLINGS: dict[str, dict[str, Any]] = {
    "conductivity": {"type": _conductivity, "metavar": "SIGMA"},
    "top_conductivity": {"type": quantity("conductivity", infinite=True), "metavar": "SIGMA"},
    "diameter": {"type": quantities("length"), "metavar": "LENGTH"},
    "diameter_limits": {"type": quantities("length"), "metavar": "LEAST,MOST"},
    "points": {"type": _points, "metavar": "LIST_OR_FILE"},
    "smoothing": {"type": _smoothing, "metavar": "SD"},
    "bad_channels": {"type": _bad_channels, "metavar": "LIST"},
    "denoise": {"action": argparse.BooleanOptionalAction},
    "regularization": {"type": float, "metavar": "NUMBER"},
}
_EXAMPLES = {
    "conductivity": "0.3,0.3,0.2S/m, or layers with the depths between them: 0.3S/m,600um,0.15S/m",
    "points": "100,200,300um, or a geometry file",
    "smoothing": "50um, hamming or triangular",
}
# The direction of depth is among the options of the geometry.
_NAMES = ("method", *(name for name in PARAMETERS if name != "depth_direction"))


def _option(name: str) -> dict[str, Any]:
    if name == "method":
        lines = "; ".join(f"{word}: {method.help}" for word, method in METHODS.items())
        return {"choices": METHOD_CHOICES, "help": f"{lines} (default: auto, now {AUTOMATIC})"}
    entry = PARAMETERS[name]
    if name in _SPELLINGS:
        spelling = _SPELLINGS[name]
    elif entry.kind:
        spelling = {"type": quantity(entry.kind), "metavar": entry.kind.upper()}
    else:
        spelling = {"choices": entry.choices}
    example = f"; as {_EXAMPLES[name]}" if name in _EXAMPLES else ""
    return {**spelling, "help": f"{entry.help}{example} (default: {entry.spelt_default})"}


def add_parameter_options(
    parser: argparse.ArgumentParser, names: Sequence[str] = _NAMES
) -> argparse._ArgumentGroup:
    """Add an option for each named parameter (all by default), and return their group."""
    group = parser.add_argument_group("method")
    for name in names:
        group.add_argument("--" + name.replace("_", "-"), **_option(name))
    parser.set_defaults(parameter_names=tuple(names))
    return group


def given_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters that were typed, ``method`` among them, as keywords."""
    values = {name: getattr(arguments, name) for name in arguments.parameter_names}
    if isinstance(values.get("points"), Path):
        from neo_csd.io.geometry.reading import read_geometry

        values["points"] = read_geometry(values["points"]).positions
    return {name: value for name, value in values.items() if value is not None}

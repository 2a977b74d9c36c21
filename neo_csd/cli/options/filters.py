"""The steps between reading a recording and analysing it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from neo_csd.cli.options.values import quantity

if TYPE_CHECKING:
    from neo.io.proxyobjects import AnalogSignalProxy


def add_filter_options(group: argparse._ArgumentGroup) -> None:
    """Add the options that `filtered` follows."""
    group.add_argument(
        "--band",
        type=quantity("frequency"),
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="zero-phase band-pass, as 1Hz 300Hz; 0Hz for a low-pass",
    )


def filtered(lfp: AnalogSignalProxy, arguments: argparse.Namespace) -> AnalogSignalProxy:
    """Apply lazily the steps that the options ask for, of those that the command has."""
    from neo_csd.analysis.preprocessing.filters import band_pass

    band = getattr(arguments, "band", None)
    return lfp if band is None else band_pass(lfp, band)

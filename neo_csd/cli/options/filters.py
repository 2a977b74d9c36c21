"""The steps between reading a recording and analysing it."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from neo_csd.cli.messages import say
from neo_csd.cli.options.values import quantity

if TYPE_CHECKING:
    import quantities as pq
    from neo.io.proxyobjects import AnalogSignalProxy


def add_filter_options(group: argparse._ArgumentGroup, *, band: bool = True) -> None:
    """Add the options that `filtered` follows."""
    if band:
        group.add_argument(
            "--band",
            type=quantity("frequency"),
            nargs=2,
            metavar=("LOW", "HIGH"),
            help="zero-phase band-pass, as 1Hz 300Hz; 0Hz for a low-pass",
        )
    group.add_argument(
        "--mains",
        type=_mains,
        nargs="?",
        const="auto",
        metavar="FREQUENCY",
        help="remove mains hum and its harmonics: 50Hz, 60Hz, or by default whichever is found",
    )
    group.add_argument(
        "--align-samples",
        action=argparse.BooleanOptionalAction,
        help="bring channels that were sampled in turns, as on Neuropixels, to the same times "
        "(default: where the file tells their delays)",
    )


def filtered(
    lfp: AnalogSignalProxy, arguments: argparse.Namespace, *, in_trials: bool = False
) -> AnalogSignalProxy:
    """Apply lazily the steps that the options ask for, of those that the command has."""
    from neo_csd.analysis.preprocessing.filters import band_pass

    if (mains := getattr(arguments, "mains", None)) is not None:
        lfp = _without_mains(lfp, mains)
    if (band := getattr(arguments, "band", None)) is None:
        return _aligned(lfp, arguments)
    # The two commute. A band-pass reads seconds around each trial, which need no aligning. In a
    # stream it is cheapest last, where it can follow the operator's first factor.
    if in_trials:
        return _aligned(band_pass(lfp, band), arguments)
    return band_pass(_aligned(lfp, arguments), band)


def _aligned(lfp: AnalogSignalProxy, arguments: argparse.Namespace) -> AnalogSignalProxy:
    from neo_csd.analysis.preprocessing.skew import DELAY, align_samples

    align, delays = getattr(arguments, "align_samples", False), lfp.array_annotations.get(DELAY)
    if align and delays is None:
        raise ValueError(
            "the file does not tell when each channel was sampled; omit --align-samples"
        )
    if align is not False and delays is not None and delays.magnitude.any():
        lfp = align_samples(lfp)
        longest = float(abs(delays).max().rescale("ms"))
        say("Aligned", f"channels sampled up to {longest:.2g} ms late; --no-align-samples skips it")
    return lfp


def _mains(text: str) -> str | pq.Quantity:
    return text if text == "auto" else quantity("frequency")(text)


def _without_mains(lfp: AnalogSignalProxy, frequency: str | pq.Quantity) -> AnalogSignalProxy:
    from neo_csd.adapters.provenance.record import decode_parameters, get_provenance
    from neo_csd.analysis.preprocessing.mains import remove_mains

    lfp = remove_mains(lfp, frequency)
    chosen = decode_parameters(get_provenance(lfp))
    lines = [f"{n * float(chosen['frequency'].rescale('Hz')):g}" for n in chosen["harmonics"]]
    say("Mains", f"removed at {', '.join(lines)} Hz" if lines else "none found, so none removed")
    return lfp

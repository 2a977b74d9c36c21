"""The parts of a probe: its shanks, and the layers along them."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from neo_csd.cli.messages import say
from neo_csd.cli.options.outputs import check_outputs
from neo_csd.cli.options.values import quantity

if TYPE_CHECKING:
    from neo_csd.adapters.types import Signals
    from neo_csd.estimators.problem.layers import Layers


def add_shank_options(parser: argparse.ArgumentParser, *, layers: bool = True) -> None:
    """Add ``--per-shank`` and ``--layers``."""
    group = parser.add_argument_group("shanks and layers")
    group.add_argument(
        "--per-shank",
        action="store_true",
        help="treat each shank as a laminar probe; OUT.nix becomes OUT_shank0.nix and so on",
    )
    if layers:
        group.add_argument(
            "--layers",
            type=_layers,
            metavar="LIST",
            help="names with the depths between them, as L2/3,350um,L4,500um,L5",
        )


def each_shank(
    lfp: Signals, arguments: argparse.Namespace, *, one_plot: bool = False
) -> Iterator[tuple[str, Signals, argparse.Namespace]]:
    """Yield the title, signal and arguments of each shank or, without ``--per-shank``, the whole.

    With ``one_plot``, drawing the shanks is left to the caller.
    """
    from neo_csd.adapters.layers import with_layers
    from neo_csd.adapters.placement.shanks import split_shanks

    if getattr(arguments, "layers", None) is not None:
        lfp = with_layers(lfp, arguments.layers)
    if not getattr(arguments, "per_shank", False):
        yield "", lfp, arguments
        return
    if isinstance(getattr(arguments, "bad_channels", None), list):
        raise ValueError(
            "--bad-channels would count on each shank anew; give --bad-channels auto, or leave "
            "those contacts out of --channels"
        )
    shanks = split_shanks(lfp)
    endings = [re.sub(r"[^\w-]", "_", name) for name in shanks]
    if len({ending.casefold() for ending in endings}) < len(endings):
        endings = [str(number) for number in range(len(endings))]
    jobs = [_renamed(arguments, ending, one_plot) for ending in endings]
    for (name, shank), job in zip(shanks.items(), jobs, strict=True):
        say("Shank", name)
        yield f"shank {name}", shank, job


def _renamed(arguments: argparse.Namespace, ending: str, one_plot: bool) -> argparse.Namespace:
    job = argparse.Namespace(**{**vars(arguments), "per_shank": False, "output_required": False})
    for name in arguments.output_suffixes:
        if (path := getattr(arguments, name)) is not None:
            own = path.with_name(f"{path.stem}_shank{ending}{path.suffix}")
            setattr(job, name, None if name == "plot" and one_plot else own)
    check_outputs(job)
    return job


def _layers(text: str) -> Layers:
    from neo_csd.estimators.problem.layers import Layers

    words = [word.strip() for word in text.split(",")]
    if len(words) < 3 or len(words) % 2 == 0:
        raise argparse.ArgumentTypeError(f"write {text!r} like L2/3,350um,L4,500um,L5")
    try:
        return Layers([quantity("length")(word) for word in words[1::2]], words[::2])
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None

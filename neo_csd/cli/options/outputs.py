"""What a command writes: its options, their checks and the writing itself."""

import argparse
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from neo_csd.cli.messages import say

SIGNAL_SUFFIXES = (".nix", ".nwb", ".zarr")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
# Every output that a command can be asked for, by the name of its option.
OUTPUT_SUFFIXES = {"output": SIGNAL_SUFFIXES, "plot": PLOT_SUFFIXES, "report": (".html",)}


def add_output_options(
    parser: argparse.ArgumentParser,
    *,
    suffixes: Sequence[str] = SIGNAL_SUFFIXES,
    what: str = "the CSD",
    required: bool = False,
) -> Any:
    """Add ``-o``, ``--plot``, ``--report`` and ``--overwrite``, and return their group.

    ``main`` checks them before the command runs. With ``required``, one output must be asked for.
    """
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help=f"write {what} ({', '.join(suffixes)})"
    )
    group.add_argument(
        "--plot", type=Path, metavar="FILE", help=f"draw it ({', '.join(PLOT_SUFFIXES)})"
    )
    group.add_argument(
        "--report",
        type=Path,
        metavar="FILE",
        help="write a page with figures, checks, methods and code, which works offline (.html)",
    )
    group.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    parser.set_defaults(
        output_suffixes={**OUTPUT_SUFFIXES, "output": tuple(suffixes)},
        output_required=required,
    )
    return group


def check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, the outputs that could not or should not be written."""
    suffixes = getattr(arguments, "output_suffixes", {})
    wanted = {name: path for name in suffixes if (path := getattr(arguments, name)) is not None}
    if not wanted and getattr(arguments, "output_required", False):
        options = " or ".join(f"--{name}" for name in suffixes)
        raise ValueError(f"there is nowhere to put the result; give {options} and a file name")
    for name, path in wanted.items():
        _refuse_input(path, arguments)
        if path.suffix.lower() not in suffixes[name]:
            raise ValueError(f"--{name} {path} must end in one of {', '.join(suffixes[name])}")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"the folder {path.parent} does not exist; create it first")
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(f"the folder {path.parent} cannot be written to")
        if path.is_dir() and path.suffix.lower() != ".zarr":
            raise IsADirectoryError(f"{path} is a folder; give --{name} another name")
        if path.suffix.lower() == ".zarr":
            from neo_csd.io.results.zarr import import_zarr

            import_zarr()
        resumed = name == "output" and getattr(arguments, "resume", False)
        if path.exists() and not (arguments.overwrite or resumed):
            raise FileExistsError(f"{path} exists; give another name, or --overwrite to replace it")


def write_outputs(
    arguments: argparse.Namespace,
    result: Any,
    *,
    lfp: Any = None,
    save: Callable[[Path], None] | None = None,
    draw: Callable[[Any], Any] | None = None,
    spectrum: Any = None,
) -> None:
    """Write each output that was asked for, and say so.

    ``result`` is what the command computed, and ``lfp`` what it was computed from. For a CSD
    nothing else is needed. Otherwise ``save(path)`` writes ``-o``, honouring
    ``arguments.overwrite``, and ``draw(figure)`` fills an empty matplotlib Figure. The report
    shows the ``spectrum`` from which a rhythm's frequency was chosen.
    """
    if arguments.output is not None:
        if save is None:
            from neo_csd.io.results.files import write_csd

            write_csd(result, arguments.output, overwrite=arguments.overwrite)
        else:
            save(arguments.output)
        say("Wrote", str(arguments.output))
    if arguments.plot is not None:
        from matplotlib.figure import Figure

        from neo_csd.io.results.atomic import new_file

        figure = Figure(figsize=(8, 5), layout="constrained")
        if draw is None:
            from neo_csd.plotting.csd import plot_csd

            plot_csd(result, lfp=lfp, ax=figure.add_subplot())
        else:
            draw(figure)
        with new_file(arguments.plot, overwrite=arguments.overwrite) as temporary:
            figure.savefig(temporary, format=arguments.plot.suffix[1:].lower(), dpi=150)
        say("Wrote", str(arguments.plot))
    if arguments.report is not None:
        from neo_csd.report.page import write_page

        overwrite = arguments.overwrite
        write_page(result, arguments.report, lfp=lfp, overwrite=overwrite, spectrum=spectrum)
        say("Wrote", str(arguments.report))


def _refuse_input(path: Path, arguments: argparse.Namespace) -> None:
    if not path.exists():
        return
    for name in ("file", "geometry", "events", "points"):
        source = getattr(arguments, name, None)
        if isinstance(source, (str, Path)) and os.path.exists(source):
            source = Path(source).resolve()
            if any(path.samefile(place) for place in (source, *source.parents)):
                raise ValueError(f"{path} is an input, which is never replaced; give another name")

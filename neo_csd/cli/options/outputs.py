"""What a command writes: its options, their checks and the writing itself."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neo_csd.cli.messages import say
from neo_csd.cli.options.values import TIME_SPAN, quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from neo_csd.adapters.types import Signals

SIGNAL_SUFFIXES = (".nix", ".nwb", ".zarr", ".mat", ".nc", ".csv")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")
# Every output that a command can be asked for, by the name of its option.
OUTPUT_SUFFIXES = {"output": SIGNAL_SUFFIXES, "plot": PLOT_SUFFIXES, "report": (".html",)}


def add_output_options(
    parser: argparse.ArgumentParser,
    *,
    suffixes: Sequence[str] = SIGNAL_SUFFIXES,
    what: str = "the CSD",
    table: str | None = None,
    colours: bool = True,
    required: bool = False,
) -> argparse._ArgumentGroup:
    """Add ``-o``, ``--plot``, ``--report`` and ``--overwrite``, and return their group.

    ``main`` checks them before the command runs. With ``required``, one output must be asked for.
    ``table`` says what ``--table`` writes, and ``colours`` that the plot shows a CSD.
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
    outputs = {**OUTPUT_SUFFIXES, "output": tuple(suffixes)}
    if table is not None:
        group.add_argument("--table", type=Path, metavar="FILE", help=f"write {table} (.csv)")
        outputs["table"] = (".csv",)
    if colours:
        add_picture_options(group)
    parser.set_defaults(output_suffixes=outputs, output_required=required)
    return group


def add_picture_options(group: argparse._ArgumentGroup) -> None:
    """Add the options that `picture_options` passes to a plot."""
    group.add_argument(
        "--color-limit",
        "--colour-limit",
        type=quantity("csd"),
        metavar="CSD",
        help="at the ends of the plot's colour scale, as 5uA/mm3 (default: a robust largest)",
    )
    group.add_argument(
        "--colormap",
        "--colour-map",
        type=_colour_map,
        metavar="NAME",
        help="of the plot, from Matplotlib (default RdBu, in which sinks are red)",
    )
    group.add_argument(
        "--time-range",
        **TIME_SPAN,
        help="the times that the plot shows, as -10ms 80ms",
    )


def picture_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `plot_csd` that were typed."""
    names = {"limit": "color_limit", "cmap": "colormap", "time_range": "time_range"}
    values = {keyword: getattr(arguments, name, None) for keyword, name in names.items()}
    return {keyword: value for keyword, value in values.items() if value is not None}


def _colour_map(name: str) -> str:
    from matplotlib import colormaps

    if name not in colormaps:
        raise argparse.ArgumentTypeError(f"Matplotlib has no colour map {name!r}; try coolwarm")
    return name


def check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, the outputs that could not or should not be written."""
    suffixes = getattr(arguments, "output_suffixes", {})
    wanted = {name: path for name in suffixes if (path := getattr(arguments, name)) is not None}
    if not wanted and getattr(arguments, "output_required", False):
        options = " or ".join(f"--{name}" for name in suffixes)
        raise ValueError(f"there is nowhere to put the result; give {options} and a file name")
    if len({path.resolve() for path in wanted.values()}) < len(wanted):
        raise ValueError("two outputs have the same name; give each its own")
    for name, path in wanted.items():
        _refuse_input(path, arguments)
        if path.suffix.lower() not in suffixes[name]:
            raise ValueError(
                f"--{name.replace('_', '-')} {path} must end in one of {', '.join(suffixes[name])}"
            )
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
        # With --per-shank only the plot goes to the name that was typed.
        is_renamed = name != "plot" and getattr(arguments, "per_shank", False)
        if path.exists() and not (arguments.overwrite or resumed or is_renamed):
            raise FileExistsError(f"{path} exists; give another name, or --overwrite to replace it")


def write_outputs(
    arguments: argparse.Namespace,
    result: object,
    *,
    lfp: Signals | None = None,
    save: Callable[[Path], None] | None = None,
    draw: Callable[[Figure], object] | None = None,
    table: Any = None,
    **page: Any,
) -> None:
    """Write each output that was asked for, and say so.

    ``result`` is what the command computed, and ``lfp`` what it was computed from. For a CSD
    nothing else is needed. Otherwise ``save(path)`` writes ``-o``, honouring
    ``arguments.overwrite``, and ``draw(figure)`` fills an empty matplotlib Figure. ``page`` goes
    to the report.
    """
    import neo_csd

    overwrite = arguments.overwrite
    writers: dict[str, Callable[[Path], None]] = {
        "output": save or (lambda path: neo_csd.write_csd(result, path, overwrite=overwrite)),
        "table": lambda path: neo_csd.write_table(table, path, overwrite=overwrite),
        "plot": lambda path: save_plot(arguments, draw or _drawing(arguments, result, lfp)),
        "report": lambda path: _save_report(result, path, lfp=lfp, overwrite=overwrite, **page),
    }
    for name, write in writers.items():
        if (path := getattr(arguments, name, None)) is not None:
            write(path)
            say("Wrote", str(path))


def save_plot(arguments: argparse.Namespace, draw: Callable[[Figure], object]) -> None:
    """Draw on an empty Figure, and write it to ``--plot``."""
    from matplotlib.figure import Figure

    from neo_csd.plotting.style import save_figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    draw(figure)
    dpi = 150 if arguments.plot.suffix.lower() == ".png" else 300
    save_figure(figure, arguments.plot, dpi=dpi, overwrite=arguments.overwrite)


def in_panels(
    plot: Callable[..., Figure], result: object, panels: float, arguments: argparse.Namespace
) -> Callable[[Figure], Figure]:
    """Return the ``draw`` of a figure from `neo_csd.plotting.study`."""
    from neo_csd.plotting.study import size_for

    def draw(figure: Figure) -> Figure:
        figure.set_size_inches(size_for(panels))
        return plot(result, figure=figure, **picture_options(arguments))

    return draw


def _drawing(
    arguments: argparse.Namespace, csd: object, lfp: Signals | None
) -> Callable[[Figure], object]:
    from neo_csd.plotting.csd import plot_csd

    options = picture_options(arguments)
    return lambda figure: plot_csd(csd, lfp=lfp, ax=figure.add_subplot(), **options)


def _save_report(result: object, path: Path, **keywords: Any) -> None:
    from neo_csd.report.page import write_page

    write_page(result, path, **keywords)


def _refuse_input(path: Path, arguments: argparse.Namespace) -> None:
    if not path.exists():
        return
    names = ("file", "geometry", "events", "points", "trial_labels")
    sources = [getattr(arguments, name, None) for name in names]
    for source in [*sources, *(getattr(arguments, "results", None) or ())]:
        if isinstance(source, (str, Path)) and os.path.exists(source):
            source = Path(source).resolve()
            if any(path.samefile(place) for place in (source, *source.parents)):
                raise ValueError(f"{path} is an input, which is never replaced; give another name")

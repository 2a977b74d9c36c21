"""The lines that commands print."""

import argparse
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

PROGRAM = "neo-csd"

_KEYWORD = re.compile(
    r"""(?<![\w/\\.-]) (?P<name>[a-z_]+) = (?P<value>
        "[^"]*" | '[^']*' | \[[\d,\ ]+\]
        | (?:[-\d.]+ \s*\*\s*)? pq\.\w+ (?:\s*/\s*pq\.\w+)?
        | -?\w+ (?:\.\d+)?
    )?""",
    re.VERBOSE,
)

_PHRASES = {
    "diagnostics.check_contacts": "neo-csd check",
    "with analysis.remove_mains": "with --mains",
    'depth_direction ("increasing" or "decreasing") through with_coordinates': (
        "--depth-direction increasing or decreasing"
    ),
    "Stream it to a .zarr or .nwb file with stream_csd": "Stream it into -o OUT.zarr or -o OUT.nwb",
}


def say(label: str, text: str) -> None:
    """Print one labelled line of a command's account of what it did."""
    print(f"{label + ':' if label else '':<11} {one_line(text)}")


def print_table(header: list[str], rows: list[list[str]], *, indent: int = 0) -> None:
    """Print rows of text in aligned columns."""
    lines = [[one_line(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(width) for cell, width in zip(line, widths, strict=True))
        print(" " * indent + "  ".join(cells).rstrip())


@contextmanager
def reporting_warnings(arguments: argparse.Namespace, stream: TextIO) -> Iterator[set[str]]:
    """Print each distinct warning as one line, and yield the set of those seen."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = in_option_terms(one_line(str(message)), arguments)
        if text not in seen:
            seen.add(text)
            print(f"{PROGRAM}: warning: {text}", file=stream)

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        yield seen


def explain(error: BaseException, arguments: argparse.Namespace) -> str:
    """Return an error as one line."""
    text = one_line(str(error))
    if isinstance(error, OSError) and error.strerror and error.filename:
        return one_line(f"{error.filename}: {error.strerror}")
    if isinstance(error, OSError) and error.strerror:
        text = one_line(error.strerror)
    if isinstance(error, MemoryError):
        text = text or "out of memory"
    elif not isinstance(error, (ValueError, TypeError, OSError, ImportError)):
        return f"unexpected {type(error).__name__}: {text} (--debug shows where it happened)"
    return in_option_terms(text, arguments)


def in_option_terms(text: str, arguments: argparse.Namespace) -> str:
    """Turn the keywords in a library message, such as ``stream=``, into the command's options."""

    def option(match: re.Match[str]) -> str:
        name, value = match["name"], match["value"]
        # A run is resumed by the command that began it, whichever one found it unfinished.
        if not hasattr(arguments, name) and name != "resume":
            return match[0]
        flag = "--" + name.replace("_", "-")
        if value in (None, "True"):
            return flag
        if value.startswith("["):
            return f"{flag} {value[1:-1].replace(' ', '')}"
        return f"{flag} " + re.sub(r"\s*\*\s*pq\.|pq\.", "", value).replace(" / ", "/")

    for library, shown in _PHRASES.items():
        text = text.replace(library, shown)
    return _KEYWORD.sub(option, re.sub(r" \(--[a-z-]+ on the command line\)", "", text))


def one_line(text: str) -> str:
    """Join lines, and disarm the control characters that names in a file may hold."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))

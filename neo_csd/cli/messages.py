"""The lines that commands print."""

import argparse
import re
import sys

PROGRAM = "neo-csd"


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


def show_warning(text: str, arguments: argparse.Namespace) -> None:
    """Print a warning as one line on stderr."""
    print(f"{PROGRAM}: warning: {in_option_terms(one_line(text), arguments)}", file=sys.stderr)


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
        if not hasattr(arguments, name):
            return match[0]
        flag = "--" + name.replace("_", "-")
        if value in (None, "True"):
            return flag
        return f"{flag} " + re.sub(r"\s*\*\s*pq\.|pq\.", "", value).replace(" / ", "/")

    value = (
        r"""True|"[^"]*"|'[^']*'|(?:[-\d.]+\s*\*\s*)?pq\.\w+(?:\s*/\s*pq\.\w+)?|-?\w+(?:\.\d+)?"""
    )
    return re.sub(rf"(?<![\w/\\.-])(?P<name>[a-z_]+)=(?P<value>{value})?", option, text)


def one_line(text: str) -> str:
    """Join lines, and disarm the control characters that names in a file may hold."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))

"""The ``neo-csd`` command.

Each module of ``neo_csd.cli.commands`` has ``add_parser(subparsers)``, which adds one command and
names the function that runs it with ``set_defaults(run=...)``. That function takes the parsed
arguments and returns an exit status, or None for success. Every command module is imported for
``--help``, so they import the library inside their functions.
"""

import argparse
import importlib
import os
import pkgutil
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from neo_csd.cli import commands
from neo_csd.cli.messages import PROGRAM, explain, reporting_warnings
from neo_csd.cli.options.outputs import check_outputs
from neo_csd.version import __version__


class Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, and for which ``-50ms`` is a value."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(*args, **{**kwargs, "allow_abbrev": False})
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def build_parser() -> Parser:
    """Return the parser of all commands."""
    parser = Parser(
        prog=PROGRAM,
        description="Current source density (CSD) from recorded local field potentials.",
        epilog="Physical values carry their unit, as in 100um, 0.3S/m or -50ms. "
        f"'{PROGRAM} COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").add_parser(subparsers)
    for command in subparsers.choices.values():
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 0, 1 for a failure, 2 for wrong usage."""
    for stream in (sys.stdout, sys.stderr):
        # A console that lacks "µ" must not turn a finished analysis into an error.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    try:
        arguments = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        with _stopping_cleanly(), reporting_warnings(arguments, sys.stderr):
            check_outputs(arguments)
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        print(f"{PROGRAM}: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if arguments.debug:
            raise
        print(f"{PROGRAM}: error: {explain(error, arguments)}", file=sys.stderr)
        return 1


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Take SIGTERM, which ends a cluster job, as Ctrl-C, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)

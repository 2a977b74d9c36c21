"""Where a long job runs, and whether it goes on from an earlier one."""

import argparse

from neo_csd.cli.options.values import count


def add_worker_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--resume``, ``--workers``, ``--scheduler`` and ``--progress``."""
    group = parser.add_argument_group("long recordings")
    group.add_argument(
        "--resume", action="store_true", help="go on with an unfinished run into .zarr"
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=count, metavar="N", help="start N local Dask workers")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask scheduler, or its scheduler file"
    )
    group.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )

"""``neo-csd batch``: the same estimate for many recordings."""

import argparse
import io
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from neo_csd.cli.commands import estimate
from neo_csd.cli.messages import explain, one_line, print_table, reporting_warnings, say
from neo_csd.cli.options.inputs import add_input_options
from neo_csd.cli.options.outputs import OUTPUT_SUFFIXES, add_picture_options, check_outputs
from neo_csd.cli.options.parameters import add_parameter_options
from neo_csd.cli.options.shanks import add_shank_options
from neo_csd.cli.options.trials import add_cut_trial_option, add_trial_options, check_trial_options
from neo_csd.cli.options.workers import add_worker_options

if TYPE_CHECKING:
    from distributed import Client

# Printing and warnings are redirected for the whole process, whatever threads a worker has.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(NamedTuple):
    """What became of one recording."""

    account: str = ""
    n_warnings: int = 0
    error: str | None = None


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "batch",
        usage="%(prog)s FILE [FILE ...] -o FOLDER [options]",
        help="estimate the CSD of many recordings with the same parameters",
        description="Run 'estimate' on each recording, go on past any that fails, and end with a "
        "table of outcomes. Workers take one recording each.",
        epilog="example: %(prog)s day*/*.ns2 --pitch 100um -o results --plot png --workers 4",
    )
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="the recordings")
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o", "--output", dest="folder", type=Path, required=True, help="made if it is missing"
    )
    for name, suffixes in OUTPUT_SUFFIXES.items():
        main = name == "output"
        group.add_argument(
            "--format" if main else f"--{name}",
            dest=f"{name}_format",
            choices=[suffix[1:] for suffix in suffixes],
            default="nwb" if main else None,
            help="of the results (default nwb)" if main else f"also write a {name} of each",
        )
    group.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    add_picture_options(group)
    add_input_options(parser, file=False)
    add_cut_trial_option(add_trial_options(parser))
    add_shank_options(parser)
    add_parameter_options(parser)
    add_worker_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    """Run every recording; the status is 1 if any failed."""
    from tqdm import tqdm

    from neo_csd.io.streaming.cluster import connect

    estimate.is_streamed(arguments, f".{arguments.output_format}")
    check_trial_options(arguments)
    names = _output_names(arguments.files)
    jobs = [_job(arguments, file, name) for file, name in zip(arguments.files, names, strict=True)]
    inputs = {job.file.resolve() for job in jobs}
    for job in jobs:
        if job.output.resolve() in inputs:
            raise ValueError(f"{job.output} is one of the inputs; give -o another folder")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    progress = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    outcomes = {}
    with connect(workers=arguments.workers, scheduler=arguments.scheduler) as client:
        finished = _run_all(jobs, client)
        for index, outcome in tqdm(finished, total=len(jobs), unit="file", disable=not progress):
            outcomes[index] = outcome
            with tqdm.external_write_mode():
                print(f"== {one_line(str(arguments.files[index]))}\n{outcome.account}", end="")
                if outcome.error is not None:
                    say("Failed", outcome.error)
                print(flush=True)
    rows = []
    for index, file in enumerate(arguments.files):
        _, n_warnings, error = outcomes[index]
        output = arguments.folder / jobs[index].output.name
        result = error or str(output.with_stem(output.stem + "_shank*" * arguments.per_shank))
        rows.append([str(file), "failed" if error else "done", str(n_warnings), result])
    print_table(["Recording", "Outcome", "Warnings", "Result or cause"], rows)
    if failed := sum(outcome.error is not None for outcome in outcomes.values()):
        raise ValueError(f"{failed} of {len(jobs)} recordings failed; the table gives the causes")
    return 0


def _output_names(files: list[Path]) -> list[str]:
    """Name each result after its recording, with as much of the path as tells it from others."""
    paths = [Path(os.path.abspath(file)) for file in files]
    root = Path(os.path.commonpath([path.parent for path in paths]))
    relative = [path.relative_to(root) for path in paths]
    for names in (
        [path.stem for path in relative],
        ["_".join([*path.parent.parts, path.stem]) for path in relative],
        ["_".join(path.parts).replace(".", "_") for path in relative],
    ):
        name, uses = Counter(name.casefold() for name in names).most_common(1)[0]
        if uses == 1:
            return names
    twice = next(file for file, each in zip(files, names, strict=True) if each.casefold() == name)
    raise ValueError(f"{twice} is given twice, or another result would take its name")


def _job(arguments: argparse.Namespace, file: Path, name: str) -> argparse.Namespace:
    """Return the arguments of ``estimate`` for one recording, with paths that hold on a worker."""
    job = argparse.Namespace(**vars(arguments))
    job.file, job.files, job.output_suffixes = file.absolute(), None, OUTPUT_SUFFIXES
    job.workers, job.scheduler, job.progress = None, None, False
    for output in OUTPUT_SUFFIXES:
        suffix = getattr(arguments, f"{output}_format")
        setattr(job, output, suffix and arguments.folder.absolute() / f"{name}_csd.{suffix}")
    for source in ("geometry", "points"):
        if isinstance(getattr(job, source), Path):
            setattr(job, source, getattr(job, source).absolute())
    if job.events is not None and os.path.isfile(job.events):
        job.events = os.path.abspath(job.events)
    return job


def _run_all(
    jobs: list[argparse.Namespace], client: "Client | None"
) -> Iterator[tuple[int, Outcome]]:
    from neo_csd.io.results.files import unfinished_folder

    futures = {}
    for index, job in enumerate(jobs):
        try:
            check_outputs(job)
        except (ValueError, OSError) as error:
            yield index, Outcome(error=explain(error, job))
            continue
        if client is None:
            yield index, _run_one(job)
            continue
        if (
            estimate.is_streamed(job, job.output.suffix)
            and job.output.suffix == ".zarr"
            and not job.overwrite
        ):
            # If its worker dies, the next one goes on with what that one began.
            job.resume = job.resume or not unfinished_folder(job.output).exists()
        futures[client.submit(_run_one, job, pure=False)] = index
    if client is not None:
        from distributed import KilledWorker, as_completed

        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except KilledWorker:
                yield futures[future], Outcome(error="every worker that took it died")


def _run_one(job: argparse.Namespace) -> Outcome:
    account, cause = io.StringIO(), None
    with _ONE_AT_A_TIME, redirect_stdout(account), reporting_warnings(job, account) as seen:
        try:
            estimate.run(job)
        except Exception as error:
            if job.debug:
                raise
            cause = explain(error, job)
    return Outcome(account.getvalue(), len(seen), cause)

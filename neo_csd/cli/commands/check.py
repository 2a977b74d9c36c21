"""``neo-csd check``: a verdict on each contact."""

import argparse
from pathlib import Path

from neo_csd.cli.options.filters import filtered
from neo_csd.cli.options.inputs import add_input_options
from neo_csd.cli.options.outputs import PLOT_SUFFIXES, write_outputs
from neo_csd.cli.options.shanks import add_shank_options, each_shank


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "check",
        usage="%(prog)s FILE [options]",
        help="find faulty contacts, a wrong channel map, the end of the brain and mains hum",
        description="Judge each contact against its neighbours, on a sample of the recording. "
        "--bad-channels auto, in the other commands, leaves out those that are not good.",
        epilog="example: %(prog)s rat.ns2 --pitch 50um -o contacts.csv --plot contacts.png",
    )
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="write every contact's verdict (.csv)")
    add("--plot", type=Path, metavar="FILE", help=f"draw them ({', '.join(PLOT_SUFFIXES)})")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add_input_options(parser)
    add_shank_options(parser, layers=False)
    suffixes = {"output": (".csv",), "plot": PLOT_SUFFIXES}
    parser.set_defaults(run=run, output_suffixes=suffixes, output_required=False)


def run(arguments: argparse.Namespace) -> None:
    """Check, say what is faulty, and write."""
    from neo_csd import write_table
    from neo_csd.cli.options.inputs import open_input
    from neo_csd.cli.summary import say_input, say_table
    from neo_csd.diagnostics.contacts import ContactCheck, check_contacts
    from neo_csd.plotting.checks import plot_contact_check

    whole = open_input(arguments, raw=True)
    say_input(whole)

    def report(check: ContactCheck, job: argparse.Namespace) -> None:
        say_table("Verdict", check)
        write_outputs(
            job,
            check,
            save=lambda path: write_table(check, path, overwrite=job.overwrite),
            draw=lambda figure: plot_contact_check(check, ax=figure.add_subplot()),
        )

    for _, lfp, job in each_shank(whole, arguments):
        report(check_contacts(filtered(lfp, job)), job)

"""``neo-csd info``: what a recording or a result holds."""

import argparse
from typing import TYPE_CHECKING

import numpy as np
import quantities as pq

from neo_csd.cli.messages import explain, print_table, say
from neo_csd.cli.options.inputs import add_input_options, given_geometry, open_input
from neo_csd.cli.options.outputs import SIGNAL_SUFFIXES

if TYPE_CHECKING:
    from neo_csd.io.reading.contents import FileContents, StreamInfo

_MOST_ROWS = 12
_INDENT = 12


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "info",
        usage="%(prog)s FILE [options]",
        help="show a recording's streams, segments, events, geometry and suspect channels",
        description="Show a recording's streams, segments, events, geometry and suspect channels, "
        "or how a result was made. The options pick and place the channels that are checked.",
    )
    add_input_options(parser, filters=False, cleaning=False)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Describe the file."""
    from neo_csd.io.problems import listing
    from neo_csd.io.reading.contents import describe_file

    if _say_result(arguments):
        return
    contents = describe_file(arguments.file, geometry=given_geometry(arguments))
    say("File", f"{arguments.file} ({contents.format})")
    for note in contents.notes:
        say("", note)
    if not contents.streams:
        say("Streams", "none")
    for stream in contents.streams:
        _say_stream(stream, stream.name == contents.lfp)
    say("Events", "for --events NAME" if contents.events else "none")
    if contents.events:
        rows = []
        for name, event in contents.events.items():
            seconds = event.times.rescale(pq.s).magnitude
            span = f"{np.nanmin(seconds):.9g} to {np.nanmax(seconds):.9g}" if len(seconds) else ""
            labels = listing(np.unique(event.labels).astype(str), 6)
            rows.append([name, str(len(event)), span, labels])
        print_table(["name", "count", "times (s)", "labels"], rows, indent=_INDENT)
    if contents.streams:
        _say_channels(arguments, contents)


def _say_result(arguments: argparse.Namespace) -> bool:
    """Describe a file that this package wrote, and tell whether it was one."""
    from neo_csd.adapters.provenance.record import find_record
    from neo_csd.adapters.recording import open_recording
    from neo_csd.cli.summary import describe_positions, say_method, say_result
    from neo_csd.io.results.files import read_csd

    suffix = arguments.file.suffix.lower()
    if suffix not in (*SIGNAL_SUFFIXES, ".partial"):
        return False
    try:
        result = read_csd(arguments.file, lazy=True)
    except ValueError:
        if suffix in (".nix", ".nwb"):
            return False
        raise
    say("File", f"{arguments.file} (a result of neo-csd)")
    say_result(result)
    recording = open_recording(result, voltage=False, placed=False)
    if recording.positions is not None:
        say("Points", describe_positions(recording.positions, recording.depth_direction))
    if record := find_record(result):
        say("Made from", str(record["input"]["file"] or "a signal in memory"))
        if record["steps"]:
            say("Steps", ", ".join(step["method"] for step in record["steps"]))
        say_method(result)
    return True


def _say_stream(stream: "StreamInfo", is_default: bool) -> None:
    from neo_csd.cli.summary import describe_positions
    from neo_csd.io.problems import listing

    units = f"in {stream.units}" if stream.units else "of unknown scale"
    default = "; read by default" if is_default else ""
    say("Stream", f"{stream.name}: {stream.kind}, {stream.n_channels} channels {units}{default}")
    say("", f"ids: {listing(stream.channel_ids, 6)}")
    if stream.channel_names != stream.channel_ids:
        say("", f"names: {listing(stream.channel_names, 6)}")
    known = stream.positions is not None
    say("", f"positions: {describe_positions(stream.positions) if known else 'none in the file'}")
    for index, part in enumerate(stream.segments[:_MOST_ROWS]):
        timing = "at an unknown rate"
        if part.sampling_rate is not None:
            timing = (
                f"at {float(part.sampling_rate):g} Hz, "
                f"{float(part.t_start):.9g} s to {float(part.t_start + part.duration):.9g} s"
            )
        say("", f"segment {index}: {part.n_samples} samples {timing}")
    if len(stream.segments) > _MOST_ROWS:
        say("", f"and {len(stream.segments) - _MOST_ROWS} more segments")
    for note in stream.notes:
        say("", note)


def _say_channels(arguments: argparse.Namespace, contents: "FileContents") -> None:
    from neo_csd.adapters.recording import open_recording
    from neo_csd.adapters.sampling import fit_potentials
    from neo_csd.cli.summary import describe_positions
    from neo_csd.diagnostics.contacts import check_contacts

    asked = any(
        value is not None
        for name, value in vars(arguments).items()
        if name not in ("command", "run", "debug", "file")
    )
    name = arguments.stream or arguments.variable or contents.lfp
    segments = next((stream.segments for stream in contents.streams if stream.name == name), ())
    if arguments.segment is None and len(segments) > 1 and arguments.t_start is None:
        arguments.segment = int(np.argmax([part.n_samples for part in segments]))
    try:
        lfp = open_input(arguments, placed=False)
    except (ValueError, OSError) as error:
        if asked:
            raise
        say("Suspect", f"not checked: {explain(error, arguments)}")
        return
    recording = open_recording(lfp, placed=False)
    where = lfp.name + ("" if arguments.segment is None else f", segment {arguments.segment}")
    if recording.positions is None:
        say("Geometry", "unknown; give --geometry FILE, or --pitch for a linear probe")
        suspects = _dead_channels(fit_potentials([recording]).magnitude)
        where += "; without positions, only flat and empty channels are found"
    else:
        say("Geometry", describe_positions(recording.positions, recording.depth_direction))
        try:
            suspects = check_contacts(lfp).reasons
        except ValueError as error:
            say("Suspect", f"not checked: {explain(error, arguments)}")
            return
    say("Suspect", f"{len(suspects) or 'none'} of {recording.n_channels} channels ({where})")
    if suspects:
        ids, names = (lfp.array_annotations[key] for key in ("channel_ids", "channel_names"))
        rows = [[str(i), str(ids[i]), str(names[i]), suspects[i]] for i in sorted(suspects)]
        print_table(["index", "id", "name", "why"], rows, indent=_INDENT)


def _dead_channels(values: np.ndarray) -> dict[int, str]:
    suspects = {}
    for index, column in enumerate(values.T):
        finite = column[np.isfinite(column)]
        if not finite.size or finite.min() == finite.max():
            suspects[index] = "flat" if finite.size else "all NaN"
    return suspects

"""Which variables of a MATLAB file are recordings."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import neo

from neo_csd.io.formats.arrays.bare import array_stream, is_matrix, trials_stream
from neo_csd.io.formats.arrays.fieldtrip import fieldtrip_streams, is_fieldtrip
from neo_csd.io.formats.arrays.variables import Array, Variable, read_variables
from neo_csd.io.formats.through_neo.objects import open_whole
from neo_csd.io.recordings.streams import RecordingFile, Stream

_BOOKKEEPING = re.compile(
    r"(?i)(^|\.)(sampleinfo|trialinfo|trl|cfg|hdr|elec|events?|times?|timestamps|"
    r"coords|coordinates|positions?|geometry)($|\.)"
)


def open_mat(
    path: Path, n_contacts: int | None, axes: Sequence[str] | None = None
) -> RecordingFile:
    """Open a MATLAB file, with a stream for each numeric variable or field of a struct.

    A matrix counts as the recording only if the file has nothing larger that is not read as one.
    """
    format_name, variables = read_variables(path)
    if isinstance(block := variables.get("block"), dict) and "segments" in block:
        return open_whole(path, neo.io.NeoMatlabIO)
    streams: list[Stream] = []
    matrices, largest = [], 0
    for name, value in _fields("", variables):
        stream = None
        if isinstance(value, dict):
            streams += fieldtrip_streams(path, name, value)
        elif isinstance(value, Array) and len(value.shape) == 3:
            stream = trials_stream(path, name, value.shape, value.dtype, value.load, axes)
        elif isinstance(value, Array) and is_matrix(value.shape, value.dtype) and _size(value) > 1:
            stream = _matrix_stream(path, name, value, n_contacts)
            if _BOOKKEEPING.search(name):
                stream.kind = "auxiliary"
        streams += [stream] if stream else []
        if stream and stream.kind == "electrodes":
            matrices.append((stream, _size(value)))
        else:
            largest = max(largest, _size(value))
    for stream, size in matrices:
        if size < largest and "lfp" not in stream.name.lower():
            stream.kind = "auxiliary"
    return RecordingFile(format_name, sorted(streams, key=lambda stream: stream.kind == "trials"))


def _fields(name: str, value: Variable) -> Iterator[tuple[str, Variable]]:
    if isinstance(value, dict) and not is_fieldtrip(value):
        for key, field in value.items():
            yield from _fields(f"{name}.{key}".lstrip("."), field)
    else:
        yield name, value


def _size(value: Variable) -> int:
    if isinstance(value, (dict, list)):
        return sum(map(_size, value.values() if isinstance(value, dict) else value))
    return math.prod(value.shape) if isinstance(value, Array) else 0


def _matrix_stream(path: Path, name: str, array: Array, n_contacts: int | None) -> Stream:
    shape = (*array.shape, 1)
    return array_stream(
        path, name, array.shape, array.dtype, n_contacts, lambda t: (array.source(t), shape[t])
    )

"""Results in NWB files: a TimeSeries in SI units, with a table of its points."""

import datetime
import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import neo
import numpy as np
import quantities as pq

from neo_csd.io.problems import require_working_pynwb
from neo_csd.io.results.background import write_behind
from neo_csd.io.results.disk_space import rehearse_write
from neo_csd.io.results.metadata import point_columns, signal_kind

if TYPE_CHECKING:
    import h5py
    from pynwb import NWBFile

_MODULE = "ecephys"
_METADATA = "neo_csd"
_SI = {"csd": ("A/m^3", pq.A / pq.m**3), "potential": ("volts", pq.V)}


def write_nwb(
    path: Path,
    template: neo.AnalogSignal,
    metadata: str,
    n_samples: int,
    chunks: Iterable[np.ndarray],
) -> None:
    """Write a signal like ``template``, whose samples come as consecutive ``chunks``."""
    import h5py
    from pynwb import NWBHDF5IO

    require_working_pynwb()
    n_bytes = n_samples * template.shape[1] * template.dtype.itemsize
    rehearse_write(path, 2**19 + 4 * len(metadata), n_bytes)
    with NWBHDF5IO(str(path), "w") as io:
        io.write(_build_file(template, metadata, n_samples))
    with h5py.File(path, "r+") as file:
        data = _data(file)
        data[-1, -1] = 0
        offset, dtype = data.id.get_offset(), data.dtype
    # The data set is one run of bytes. Filled as a plain file, it fails cleanly on a full
    # disk, where HDF5 cannot even close.
    with open(path, "r+b") as stream:
        # Without its signature, what a killed run leaves behind opens in no program.
        signature = stream.read(8)
        stream.seek(0)
        stream.write(bytes(8))
        stream.seek(offset)

        def append(chunk: np.ndarray) -> None:
            stream.write(np.ascontiguousarray(chunk, dtype).data)
            # Now, while the next chunks are computed, and not all at the end.
            os.fsync(stream.fileno())

        write_behind(append, chunks)
        stream.seek(0)
        stream.write(signature)


def open_nwb(path: Path) -> tuple[str, tuple[int, ...], "NwbSamples"]:
    """Return the metadata text, the shape of the samples, and their reader."""
    import h5py

    with h5py.File(path, "r") as file:
        return file[f"scratch/{_METADATA}"][()], _data(file).shape, NwbSamples(path)


@dataclass(frozen=True)
class NwbSamples:
    """Reads samples from the file each time it is called."""

    path: Path

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        import h5py

        with h5py.File(self.path, "r") as file:
            data = _data(file)
            if np.array_equal(channels, np.arange(data.shape[1])):
                return data[start:stop]
            values = np.empty((stop - start, len(channels)), data.dtype)
            step = max(1, 2**21 // data.shape[1])
            for first in range(0, len(values), step):
                last = min(first + step, len(values))
                values[first:last] = data[start + first : start + last][:, channels]
            return values


def _data(file: "h5py.File") -> "h5py.Dataset":
    module = file[f"processing/{_MODULE}"]
    return module[next((kind for kind in _SI if kind in module), "signal")]["data"]


def _moment(value: object) -> datetime.datetime | None:
    if isinstance(value, str):
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(value.replace("Z", "+00:00"))
    return value if isinstance(value, datetime.datetime) else None


def _build_file(template: neo.AnalogSignal, metadata: str, n_samples: int) -> "NWBFile":
    from hdmf.common import DynamicTable, VectorData
    from pynwb import H5DataIO, NWBFile, TimeSeries

    start = _moment(template.annotations.get("session_start_time"))
    description = "A result of neo_csd."
    if start is None:
        start = datetime.datetime.fromtimestamp(0, datetime.timezone.utc)
        description += " The start time is a placeholder: see the original recording."
    elif start.tzinfo is None:
        description += " The recording names no time zone; that of the analysis is given."
    zero = _moment(template.annotations.get("timestamps_reference_time")) or start
    start, zero = (each if each.tzinfo else each.astimezone() for each in (start, zero))
    file = NWBFile(
        session_description=description,
        identifier=str(uuid.uuid4()),
        session_start_time=start,
        timestamps_reference_time=zero,
    )
    kind = signal_kind(template)
    base = template.units.simplified.units
    unit_name, unit = _SI.get(kind, (base.dimensionality.string.replace("**", "^"), base))
    module = file.create_processing_module(_MODULE, "Signals derived from field potentials.")
    module.add(
        TimeSeries(
            name=kind,
            description="Time by point. Row i of the table 'points' describes column i."
            + (" Current source density; sinks are negative." if kind == "csd" else ""),
            comments=str(template.annotations.get("csd_provenance", "no comments")),
            data=H5DataIO(shape=(n_samples, template.shape[1]), dtype=template.dtype),
            unit=unit_name,
            conversion=float(f"{float(template.units.rescale(unit)):.15g}"),
            starting_time=float(template.t_start.rescale(pq.s)),
            rate=float(template.sampling_rate.rescale(pq.Hz)),
            continuity="continuous",
        )
    )
    columns = [
        VectorData(name=name, description=f"{name}, in {units}" if units else name, data=values)
        for name, (values, units) in point_columns(template).items()
    ]
    module.add(
        DynamicTable(
            name="points",
            description=f"One row for each column of '{kind}'.",
            id=list(range(template.shape[1])),
            columns=columns,
        )
    )
    file.add_scratch(metadata, name=_METADATA, description="All metadata of the result, as JSON.")
    return file

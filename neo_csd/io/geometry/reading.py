"""Read contact positions from any geometry file."""

from __future__ import annotations

import os
from typing import TypeAlias

import quantities as pq

from neo_csd.adapters.types import Coordinates
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.units import scalar_si
from neo_csd.io.geometry.cmp import read_cmp
from neo_csd.io.geometry.geometry import LENGTH_UNITS, Geometry, channel_key
from neo_csd.io.geometry.prb import read_prb
from neo_csd.io.geometry.probes import is_probe, probe_geometry, read_probe_file
from neo_csd.io.geometry.table import read_geometry_table
from neo_csd.io.problems import existing_path

GeometryLike: TypeAlias = "str | os.PathLike[str] | Geometry | Coordinates"

_OPTIONS = {".cmp": ("pitch", "array"), ".prb": ("array", "units"), ".json": ("array",)}


def read_geometry(
    path: str | os.PathLike[str],
    *,
    pitch: pq.Quantity | None = None,
    array: str | int | None = None,
    units: str | pq.Quantity | None = None,
) -> Geometry:
    """Read contact positions, and the channel that each belongs to.

    Parameters
    ----------
    path
        A probeinterface ``.json``, a ``.prb`` (never executed), a Blackrock ``.cmp``, or a text
        table with the columns channel and depth, or x, y and z, and units in its header.
    pitch
        The distance between neighbouring electrodes of a ``.cmp`` map; 400 µm if not given.
    array
        One of several arrays: its label in a ``.cmp`` ("elec1"), a group's key in a ``.prb``,
        or a probe's name or index in a ``.json``. `read_lfp` then leaves the others out.
    units
        The unit of a table whose header gives none, or of a ``.prb`` that is not in µm.

    Returns
    -------
    Geometry
        To pass as ``geometry=`` or ``coordinates=``. Its `channels` and `positions` (in µm)
        are in the file's order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "probe.csv")
    ...     _ = path.write_text("Channel;Depth (mm)\\n2;0,25\\n1;0,1\\n")
    ...     geometry = read_geometry(path)
    >>> geometry.channels, geometry.positions.magnitude.tolist()
    (('2', '1'), [[250.0], [100.0]])
    """
    file = existing_path(path)
    suffix = file.suffix.lower()
    for name, value in [("pitch", pitch), ("array", array), ("units", units)]:
        if value is not None and name not in _OPTIONS.get(suffix, ("units",)):
            raise ValueError(f"the {name} given does not apply to {file.name}; leave it out")
    if suffix == ".cmp":
        spacing = None if pitch is None else round(1e6 * scalar_si(pitch, "pitch", "length"), 6)
        return read_cmp(file, spacing, array)
    if suffix == ".json":
        return read_probe_file(file, array)
    if suffix == ".prb":
        return read_prb(file, _micrometres(units), array)
    return read_geometry_table(file, _micrometres(units))


def as_geometry(value: GeometryLike | None) -> Geometry | pq.Quantity | None:
    """Turn a path or a probe into a Geometry, and coordinates into (n, d) positions."""
    if value is None or isinstance(value, Geometry):
        return value
    if isinstance(value, (str, os.PathLike)):
        return read_geometry(value)
    if is_probe(value):
        return probe_geometry(list(getattr(value, "probes", [value])), "the probe")
    return as_positions(value, "geometry")


def _micrometres(units: str | pq.Quantity | None) -> float | None:
    if units is None:
        return None
    if not isinstance(units, str):
        return round(1e6 * scalar_si(units, "units", "length"), 9)
    size = LENGTH_UNITS.get(channel_key(units).replace("μ", "u"))
    if size is None:
        raise ValueError(f"the geometry's unit must be um, mm, cm or m, not {units!r}")
    return size

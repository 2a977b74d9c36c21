"""Results for other programs: xarray, MATLAB, NetCDF and spreadsheets."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.layers import layer_names, layers_of
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.estimators.operator import require_result_fits
from neo_csd.estimators.problem.units import unit_name
from neo_csd.io.results.metadata import point_columns, signal_kind, stored_template
from neo_csd.io.results.tables import write_rows

if TYPE_CHECKING:
    import xarray

# Both MATLAB's version 5 and classic NetCDF count a variable's bytes in 31 bits.
MOST_BYTES = 2**31 - 2**16
_METADATA = "neo_csd"
# Attributes by which programs that read NetCDF would change or regroup the values.
_INTERPRETED = {
    *("scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "bounds", "units"),
    *("data", "dimensions", "shape", "typecode", "itemsize", "isrec", "maskandscale"),
}


def to_xarray(csd: Signal) -> xarray.DataArray:
    """Give a CSD, or any other signal, as a labelled array. It needs the package xarray.

    Parameters
    ----------
    csd : AnalogSignal or proxy
        A proxy is read whole.

    Returns
    -------
    xarray.DataArray
        A copy, with the dimensions ``time`` (s) and ``depth`` (µm); or ``time`` and ``point``
        with the coordinates ``x``, ``y`` and ``z``. Other coordinates are the ``uncertainty``,
        the ``layer`` and further array annotations. Each has its ``units``. The attributes are
        the provenance and the annotations that are text, numbers or rows of them.

    Examples
    --------
    >>> import neo_csd
    >>> csd = neo_csd.estimate_csd(neo_csd.io.read_rat_recording(), method="delta")
    >>> array = to_xarray(csd)
    >>> print(array.dims, float(array.sel(depth=500).min().round(1)), array.units)
    ('time', 'depth') -33.2 uA/mm**3
    """
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray needs xarray; run pip install xarray") from error
    recording = open_recording(csd, voltage=False, placed=False)
    template, scale = stored_template(recording)
    require_result_fits(recording.n_samples, recording.n_channels, template.dtype)
    labels = _Labels.of(template, recording.n_samples)
    coordinates = {
        name: (dimension, values, {"units": unit} if unit else {})
        for name, dimension, values, unit in labels.coordinates()
    }
    values = recording.read() * template.dtype.type(scale)
    attributes = {**labels.attributes, "units": labels.unit}
    return xarray.DataArray(values, coordinates, labels.dimensions, labels.name, attributes)


def write_mat(path: Path, template: neo.AnalogSignal, metadata: str, values: np.ndarray) -> None:
    """Write a variable for the samples and for each coordinate, and structs for the rest."""
    from scipy.io import savemat

    labels = _Labels.of(template, len(values))
    variables: dict[str, object] = {}
    units = {labels.name: labels.unit, "sampling_rate": "Hz"}
    for name, _, along, unit in labels.coordinates():
        variables[name] = _for_matlab(along[:, None] if name == "time" else along)
        units[name] = unit
    annotations = {name: _for_matlab(value) for name, value in labels.attributes.items()}
    variables |= {
        labels.name: values,
        "units": units,
        "sampling_rate": float(template.sampling_rate.rescale(pq.Hz)),
        "provenance": annotations.pop("csd_provenance", ""),
        "annotations": annotations,
        _METADATA: metadata,
    }
    with path.open("wb") as file:
        savemat(file, variables, long_field_names=True)


def open_mat(path: Path) -> tuple[str, tuple[int, ...], _Loaded]:
    """Return the metadata text, the shape of the samples, and their reader."""
    from scipy.io.matlab import MatReadError, loadmat

    try:
        text = loadmat(path, variable_names=[_METADATA])[_METADATA].item()
        variables = loadmat(path, variable_names=["csd", "potential", "signal"])
    except (MatReadError, ValueError) as error:
        raise OSError(error) from error
    values = variables[next((name for name in variables if name[0] != "_"), "csd")]
    return text, values.shape, _Loaded(values)


def write_netcdf(path: Path, template: neo.AnalogSignal, metadata: str, values: np.ndarray) -> None:
    """Write classic NetCDF, which every reader opens, laid out as `to_xarray` does."""
    from scipy.io import netcdf_file

    labels = _Labels.of(template, len(values))
    with path.open("wb") as stream, netcdf_file(stream, "w", version=2) as file:

        def add(
            name: str, axes: tuple[str, ...], data: np.ndarray, attributes: dict[str, object]
        ) -> None:
            data = _for_netcdf(data)
            if data.dtype.kind == "S":
                data = data[:, None].view("S1")
                axes, attributes["_Encoding"] = (*axes, f"{name}_characters"), "utf-8"
            for axis, length in zip(axes, data.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, length)
            variable = file.createVariable(name, data.dtype, axes)
            variable[:] = data
            for key, value in attributes.items():
                setattr(variable, key, _as_attribute(value))

        for name, dimension, along, unit in labels.coordinates():
            add(name, (dimension,), along, {"units": unit} if unit else {})
        others = " ".join(name for name in labels.columns if name not in labels.dimensions)
        described: dict[str, object] = {
            **labels.attributes,
            "units": labels.unit,
            "coordinates": others,
        }
        add(labels.name, labels.dimensions, values, described)
        setattr(file, _METADATA, metadata)


def open_netcdf(path: Path) -> tuple[str, tuple[int, ...], _Loaded]:
    """Return the metadata text, the shape of the samples, and their reader."""
    from scipy.io import netcdf_file

    try:
        with path.open("rb") as stream, netcdf_file(stream, mmap=False) as file:
            kinds = (name for name in ("csd", "potential") if name in file.variables)
            text, values = getattr(file, _METADATA), file.variables[next(kinds, "signal")].data
    except (AttributeError, ValueError) as error:
        raise OSError(error) from error
    return text, values.shape, _Loaded(values)


def write_csv(
    path: Path, template: neo.AnalogSignal, n_samples: int, chunks: Iterable[np.ndarray]
) -> None:
    """Write a row for each time, under rows that begin with "#" and hold all else."""
    labels = _Labels.of(template, n_samples)
    notes: list[list[object]] = [["# units", labels.unit]]
    for name, value in labels.attributes.items():
        items = value.splitlines() if isinstance(value, str) else np.atleast_1d(value).tolist()
        notes.append([f"# {name}", *items])
    for name, (values, unit) in labels.columns.items():
        notes.append([f"# {name} ({unit})" if unit else f"# {name}", *values.tolist()])
    # A line break inside a note would end it for programs that skip comments.
    notes = [[re.sub("[\r\n]", " ", x) if isinstance(x, str) else x for x in row] for row in notes]
    axes = [name for name in ("depth", "x", "y", "z") if labels.columns.get(name, (0, ""))[1]]
    places = (
        " ".join(f"{axis} {labels.columns[axis][0][point]:.10g} um" for axis in axes)
        for point in range(template.shape[1])
    )
    header = [
        f"{labels.name} ({labels.unit}) at {place or f'point {point}'}"
        for point, place in enumerate(places)
    ]
    times = (f"{time:.15g}" for time in labels.times)
    number = {4: "%.9g", 8: "%.17g"}.get(template.dtype.itemsize, "%.9g")
    pattern = f",{number}" * template.shape[1] + "\r\n"
    write_rows(path, [*notes, ["time (s)", *header]])
    with path.open("a", newline="", encoding="utf-8") as file:
        for time, row in zip(times, chain.from_iterable(chunks), strict=True):
            file.write(time + pattern % tuple(row.tolist()))


@dataclass(frozen=True)
class _Labels:
    """All that describes the samples, in the plain types that every format has."""

    name: str
    unit: str
    times: np.ndarray
    columns: dict[str, tuple[np.ndarray, str]]
    attributes: dict[str, str | np.ndarray]

    @classmethod
    def of(cls, template: neo.AnalogSignal, n_samples: int) -> _Labels:
        columns = point_columns(template, text=True)
        if layers_of(template) is not None and (positions := _positions(columns)) is not None:
            columns["layer"] = (np.array(layer_names(template, positions)), "")
        attributes: dict[str, str | np.ndarray] = {}
        for key, value in template.annotations.items():
            name = re.sub(r"^[^A-Za-z]+|\W", "_", str(key), flags=re.ASCII).lstrip("_")[:57]
            if name and name not in _INTERPRETED and (flat := _flat(value)) is not None:
                attributes[name] = flat
                if isinstance(value, pq.Quantity):
                    attributes[f"{name}_units"] = unit_name(value)
        rate = float(template.sampling_rate.rescale(pq.Hz))
        times = float(template.t_start.rescale(pq.s)) + np.arange(n_samples) / rate
        return cls(signal_kind(template), unit_name(template.units), times, columns, attributes)

    @property
    def dimensions(self) -> tuple[str, str]:
        return "time", "depth" if "depth" in self.columns else "point"

    def coordinates(self) -> Iterator[tuple[str, str, np.ndarray, str]]:
        """Yield the name, dimension, values and unit of each."""
        yield "time", "time", self.times, "s"
        for name, (values, unit) in self.columns.items():
            yield name, self.dimensions[1], values.copy(), unit


@dataclass(frozen=True, eq=False)
class _Loaded:
    values: np.ndarray

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        return self.values[start:stop].take(channels, axis=1)


def _positions(columns: dict[str, tuple[np.ndarray, str]]) -> pq.Quantity | None:
    axes = ["depth"] if "depth" in columns else [name for name in "xyz" if name in columns]
    return np.column_stack([columns[name][0] for name in axes]) * pq.um if axes else None


def _flat(value: object) -> str | np.ndarray | None:
    """Give text, a number or a row of either as such, and None for anything else."""
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, list | tuple) and (
        len({isinstance(item, str) for item in value}) > 1 or not all(map(np.isscalar, value))
    ):
        return None
    array = np.array(value if isinstance(value, list | tuple | np.ndarray) else [value])
    if array.ndim > 1 or not array.size or array.dtype.kind not in "biufU":
        return None
    array = array.astype(np.int8) if array.dtype == bool else array
    return array.reshape(())[()] if np.isscalar(value) or not array.ndim else array


def _for_matlab(value: str | np.ndarray) -> object:
    """Turn several texts into a cell array, which would else be padded to one length."""
    return value.astype(object) if not isinstance(value, str) and value.dtype.kind == "U" else value


def _for_netcdf(values: np.ndarray) -> np.ndarray:
    """Give values in one of the few types that classic NetCDF has."""
    if values.dtype.kind == "U":
        return np.char.encode(values, errors="replace")
    if values.dtype in (np.int8, np.int16, np.int32, np.float32, np.float64):
        return values
    fits = values.dtype.kind in "iu" and values.min() >= -(2**31) and values.max() < 2**31
    return values.astype(np.int32 if fits else float)


def _as_attribute(value: object) -> object:
    array = np.atleast_1d(np.asarray(value))
    return "\n".join(array.tolist()).encode() if array.dtype.kind == "U" else _for_netcdf(array)

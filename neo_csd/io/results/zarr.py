"""Results in Zarr stores that xarray opens, written one chunk at a time and in any order."""

import json
import os
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.io.results.atomic import flush
from neo_csd.io.results.metadata import FORMAT_VERSION, point_columns, signal_kind


@dataclass(frozen=True)
class ZarrChunks:
    """The chunks of an unfinished store. Any process that sees the folder can write them.

    Each is written in `scratch`, a folder on the same disk, and then renamed.
    """

    folder: Path
    scratch: Path
    kind: str
    shape: tuple[int, int]
    dtype: np.dtype
    length: int
    t_start: float
    rate: float

    @classmethod
    def of(
        cls, folder: Path, scratch: Path, template: neo.AnalogSignal, n_samples: int, length: int
    ) -> "ZarrChunks":
        """Describe a store of a signal like ``template``, in chunks of ``length`` samples."""
        return cls(
            folder.absolute(),
            scratch.absolute(),
            signal_kind(template),
            (n_samples, template.shape[1]),
            template.dtype,
            min(length, n_samples),
            float(template.t_start.rescale(pq.s)),
            float(template.sampling_rate.rescale(pq.Hz)),
        )

    def create(self, template: neo.AnalogSignal) -> None:
        """Lay out the arrays. They are no group yet, so that no reader takes them for a result."""
        columns = point_columns(template)
        dimensions = ["time", "point"]
        units = template.dimensionality.string
        data = self._array(self.kind, self.shape, self.dtype, dimensions, units)
        if columns:
            data.attrs["coordinates"] = " ".join(columns)
        self._array("time", self.shape[:1], np.dtype(float), ["time"], "s")
        for name, (values, units) in columns.items():
            self._array(name, values.shape, values.dtype, ["point"], units)[:] = values

    def with_stored_length(self) -> "ZarrChunks":
        """Return the same store with the chunk length that its folder was begun with."""
        data = import_zarr().open_array(str(self.folder / self.kind), mode="r")
        return replace(self, length=data.chunks[0])

    def missing(self) -> list[int]:
        """Return the first sample of each chunk that is not on the disk in full."""
        return [
            start
            for start in range(0, self.shape[0], self.length)
            if not all(_size(path) == size for path, size in self._files(start))
        ]

    def write(self, start: int, values: np.ndarray) -> None:
        """Write the chunk that begins at sample ``start``."""
        times = self.t_start + np.arange(start, start + len(values)) / self.rate
        # An uncompressed chunk is its bytes. Written here, it is spared the library's copies,
        # and a worker that cannot see the folder fails rather than starting one of its own.
        samples = np.ascontiguousarray(values, dtype=self.dtype)
        for (path, size), array in zip(self._files(start), (samples, times), strict=True):
            temporary = self.scratch / f"{uuid.uuid4().hex}.part"
            try:
                with open(temporary, "wb") as stream:
                    stream.write(array.data)
                    stream.truncate(size)
                    # A resumed run trusts every chunk that has its name and size.
                    os.fsync(stream.fileno())
                    # A hint, where the system takes it: reusing pages is cheaper than new ones.
                    with suppress(AttributeError, OSError):
                        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                os.replace(temporary, path)
            finally:
                temporary.unlink(missing_ok=True)

    def finish(self, template: neo.AnalogSignal, metadata: str, **attributes: str) -> None:
        """Make the arrays a group, once every chunk is there."""
        zarr = import_zarr()
        if missing := self.missing():
            raise OSError(
                f"{len(missing)} chunks did not arrive in {self.folder}; every worker must see "
                "that folder under the same path"
            )
        for stray in self.folder.glob("*/*.part"):
            stray.unlink(missing_ok=True)
        for name in ("csd_method", "csd_provenance", "depth_direction"):
            if isinstance(template.annotations.get(name), str):
                attributes[name] = template.annotations[name]
        group = zarr.open_group(str(self.folder), mode="a", **_format_2(zarr))
        group.attrs.update({**attributes, "format_version": FORMAT_VERSION, "neo_csd": metadata})
        # By hand, since the library would warn of the files by which a run holds its folder.
        described = {
            file.relative_to(self.folder).as_posix(): json.loads(file.read_bytes())
            for pattern in (".zgroup", ".zattrs", "*/.zarray", "*/.zattrs")
            for file in sorted(self.folder.glob(pattern))
        }
        consolidated = {"metadata": described, "zarr_consolidated_format": 1}
        (self.folder / ".zmetadata").write_text(json.dumps(consolidated), encoding="utf-8")
        for folder in (*filter(Path.is_dir, self.folder.iterdir()), self.folder):
            is_long = folder.name in (self.kind, "time") and folder != self.folder
            for file in folder.glob(".z*" if is_long or folder == self.folder else "*"):
                flush(file)
            flush(folder)

    def _files(self, start: int) -> list[tuple[Path, int]]:
        index = start // self.length
        return [
            (
                self.folder / self.kind / f"{index}.0",
                self.length * self.shape[1] * self.dtype.itemsize,
            ),
            (self.folder / "time" / str(index), self.length * 8),
        ]

    def _array(
        self, name: str, shape: tuple[int, ...], dtype: np.dtype, dimensions: list[str], units: str
    ) -> Any:
        zarr = import_zarr()
        array = zarr.create(
            shape,
            chunks=(self.length, *shape[1:]) if dimensions[0] == "time" else shape,
            dtype=dtype,
            store=str(self.folder / name),
            compressor=None,
            fill_value=np.nan if dtype.kind == "f" else None,
            **_format_2(zarr),
        )
        array.attrs.update({"_ARRAY_DIMENSIONS": dimensions, **({"units": units} if units else {})})
        return array


def open_zarr(path: Path) -> tuple[str, tuple[int, ...], "ZarrSamples"]:
    """Return the metadata text, the shape of the samples, and their reader."""
    text = group_attributes(path)["neo_csd"]
    kind = next((name for name in ("csd", "potential") if (path / name).is_dir()), "signal")
    data = import_zarr().open_array(str(path / kind), mode="r")
    # Zarr would fill in a missing chunk without a word.
    if data.nchunks_initialized < data.nchunks:
        raise ValueError(
            f"{path} lacks {data.nchunks - data.nchunks_initialized} of its {data.nchunks} "
            "chunks; copy or write it again"
        )
    return text, tuple(data.shape), ZarrSamples(path / kind)


@dataclass(frozen=True)
class ZarrSamples:
    """Reads samples from the store each time it is called."""

    path: Path

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        data = import_zarr().open_array(str(self.path), mode="r")
        values = np.empty((stop - start, len(channels)), data.dtype)
        length = data.chunks[0]
        for edge in range(start - start % length, stop, length):
            first, last = max(edge, start), min(edge + length, stop)
            try:
                values[first - start : last - start] = data[first:last][:, channels]
            except (ValueError, TypeError) as error:
                raise ValueError(
                    f"chunk {edge // length} of {self.path} is damaged; copy or write it again"
                ) from error
        return values


def group_attributes(path: Path) -> dict[str, Any]:
    """Return the attributes of a finished store."""
    return json.loads((path / ".zattrs").read_text(encoding="utf-8"))


def check_replaceable(path: Path) -> None:
    """Refuse to replace a folder that holds something other than a Zarr store."""
    marks = (".zgroup", ".zarray", "zarr.json")
    if path.is_dir() and any(path.iterdir()) and not any((path / m).exists() for m in marks):
        raise FileExistsError(f"{path} is a folder but no Zarr store; give another name")


def import_zarr() -> Any:
    """Return the zarr module, or say how to get it."""
    try:
        import zarr
    except ImportError as error:
        raise ImportError(
            "Zarr stores need the zarr package; run pip install 'neo_csd[dask]', or use .nwb"
        ) from error
    return zarr


def _format_2(zarr: Any) -> dict[str, int]:
    # Format 2 is the one that both major releases of the library read.
    return {} if zarr.__version__.startswith("2.") else {"zarr_format": 2}


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return -1

"""The groups, attributes and datasets of an NWB file, alike for HDF5 and for Zarr.

pynwb is not used: it builds every object of a file first, and its Zarr backend needs Zarr 2 and
unpickles what it reads.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from neo_csd.adapters.lazy import Source
from neo_csd.io.problems import damaged, library_errors
from neo_csd.io.recordings.sources import Hdf5Dataset, pick_columns

if TYPE_CHECKING:
    import h5py
    import zarr

KIND = "an NWB file"


class Dataset(NamedTuple):
    """Numbers that are read later. `file` changes when they are written again."""

    shape: tuple[int, ...]
    dtype: np.dtype
    source: Source
    file: Path


def text(value: object) -> str:
    """Spell a value that may be stored as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class Hdf5Tree:
    """An open HDF5 file."""

    def __init__(self, file: h5py.File) -> None:
        self.file = file

    def members(self, place: str) -> list[str]:
        """List what a group holds; nothing for a dataset."""
        item = self.file.get(place)
        return list(item) if hasattr(item, "keys") else []

    def is_link(self, place: str) -> bool:
        return type(self.file.get(place, getlink=True)).__name__ == "SoftLink"

    def attributes(self, place: str) -> Any:
        return self.file[place].attrs

    def target(self, place: str, attribute: str | None = None) -> str:
        """Follow a link, or the reference in an attribute."""
        if attribute is None:
            return self.file.get(place, getlink=True).path
        return self.file[self.attributes(place)[attribute]].name

    def values(self, place: str) -> np.ndarray | None:
        """Read numbers or texts; None for anything else."""
        import h5py

        item = self.file[place]
        if h5py.check_string_dtype(item.dtype):
            return np.array([text(value) for value in np.ravel(item[()])], str)
        return np.atleast_1d(item[()]) if item.dtype.kind in "biuf" else None

    def dataset(self, place: str) -> Dataset:
        item = self.file[place]
        path = Path(item.file.filename)
        return Dataset(item.shape, item.dtype, Hdf5Dataset(path, item.name), path)


class ZarrTree:
    """A folder in version 2 of the Zarr format, as hdmf-zarr writes it."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def _links(self, place: str) -> dict[str, dict[str, str]]:
        return {link["name"]: link for link in self.attributes(place).get("zarr_link", [])}

    def _folder(self, place: str) -> Path:
        if not self.is_link(place):
            return self.root / place.strip("/")
        parent, _, name = place.rpartition("/")
        link = self._links(parent)[name]
        return self.root / link["source"] / link["path"].strip("/")

    def members(self, place: str) -> list[str]:
        folder = self._folder(place)
        if not (folder / ".zgroup").is_file():
            return []
        return [entry.name for entry in os.scandir(folder) if entry.is_dir()] + [
            *self._links(place)
        ]

    def is_link(self, place: str) -> bool:
        parent, _, name = place.rpartition("/")
        return (
            bool(name)
            and not (self.root / place.strip("/")).is_dir()
            and name in self._links(parent)
        )

    def attributes(self, place: str) -> Any:
        path = self._folder(place) / ".zattrs"
        return json.loads(path.read_bytes()) if path.is_file() else {}

    def target(self, place: str, attribute: str | None = None) -> str:
        if attribute is None:
            parent, _, name = place.rpartition("/")
            return self._links(parent)[name]["path"]
        return self.attributes(place)[attribute]["value"]["path"]

    def values(self, place: str) -> np.ndarray | None:
        import numcodecs

        folder = self._folder(place)
        about = json.loads((folder / ".zarray").read_bytes())
        filters = [entry["id"] for entry in about["filters"] or []]
        if about["dtype"] != "|O":
            values = _zarr_array(folder)[...]
            if values.dtype.kind in "SU":
                return np.array([text(value) for value in np.ravel(values)], str)
            return np.atleast_1d(values) if values.dtype.kind in "biuf" else None
        if filters not in (["vlen-utf8"], ["vlen-bytes"]) or len(about["shape"]) != 1:
            return None
        # Zarr 3 refuses the fill value that hdmf-zarr gives to texts.
        texts: list[str] = []
        for chunk in range(-(-about["shape"][0] // about["chunks"][0])):
            data = (folder / str(chunk)).read_bytes()
            for codec in filter(None, [about["compressor"], *about["filters"]]):
                data = numcodecs.get_codec(codec).decode(data)
            texts += map(text, data)
        return np.array(texts[: about["shape"][0]], str)

    def dataset(self, place: str) -> Dataset:
        folder = self._folder(place)
        array = _zarr_array(folder)
        return Dataset(array.shape, array.dtype, _ZarrSamples(folder), folder / ".zarray")


def _zarr_array(folder: Path) -> zarr.Array:
    import zarr

    if b'"pickle"' in (folder / ".zarray").read_bytes():
        raise damaged(folder, KIND, "it holds pickled objects where numbers belong")
    return zarr.open_array(str(folder), mode="r")


@dataclass(frozen=True)
class _ZarrSamples:
    folder: Path

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        low = int(channels.min())
        with library_errors(self.folder, KIND):
            array = _zarr_array(self.folder)
            if array.ndim == 1:
                return array[start:stop][:, None].take(channels, axis=1)
            return pick_columns(array[start:stop, low : int(channels.max()) + 1], channels - low)


Tree = Hdf5Tree | ZarrTree


def is_nwb_zarr(folder: Path) -> bool:
    """Tell a folder that holds an NWB file as Zarr."""
    about = folder / ".zattrs"
    return about.is_file() and b"NWBFile" in about.read_bytes()


@contextmanager
def open_tree(path: Path) -> Iterator[Tree]:
    """Open a file or a folder; whatever goes wrong inside becomes one clear error."""
    import h5py

    with library_errors(path, KIND):
        if path.is_dir():
            try:
                import zarr  # noqa: F401
            except ImportError as error:
                raise ImportError(
                    f"reading {path.name} needs Zarr; run pip install zarr"
                ) from error
            yield ZarrTree(path)
            return
        with h5py.File(path, "r") as file:
            if "nwb_version" not in file.attrs:
                raise damaged(path, KIND, "it is not of NWB 2")
            yield Hdf5Tree(file)


def groups(tree: Tree, place: str = "") -> Iterator[tuple[str, list[str]]]:
    """Go through the groups below a place, each with the names of its members."""
    members = tree.members(place or "/")
    if members:
        yield place, members
    for name in members:
        if not tree.is_link(f"{place}/{name}") and (
            place or name not in ("specifications", "units")
        ):
            yield from groups(tree, f"{place}/{name}")

"""The groups, attributes and datasets of an NWB file, alike for HDF5 and for Zarr.

pynwb is not used: it builds every object of a file first, and its Zarr backend needs Zarr 2 and
unpickles what it reads.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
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


@dataclass(frozen=True)
class Hdf5Node:
    """A group or a dataset in an open HDF5 file, or in a file that it links to."""

    item: h5py.Group | h5py.Dataset

    @property
    def attributes(self) -> Mapping[str, Any]:
        return self.item.attrs

    @property
    def parent(self) -> Hdf5Node:
        return Hdf5Node(self.item.parent)

    @property
    def members(self) -> list[str]:
        """What a group holds; nothing for a dataset."""
        return list(self.item) if hasattr(self.item, "keys") else []

    def get(self, name: str) -> Hdf5Node | None:
        """Give a member; None if it is absent, or a link to a file that is."""
        item = self.item.get(name)
        return None if item is None else Hdf5Node(item)

    def is_alias(self, name: str) -> bool:
        """Tell a link to something that has its own place in the same file."""
        return type(self.item.get(name, getlink=True)).__name__ == "SoftLink"

    def table(self) -> Hdf5Node:
        """Give the table whose rows this dataset picks."""
        return Hdf5Node(self.item.file[self.attributes["table"]])

    def referents(self) -> list[str]:
        """Name the objects that a dataset of references points to."""
        items = [self.item.file[reference] for reference in self.item[()]]
        names = {item: item.name.rpartition("/")[2] for item in set(items)}
        return [names[item] for item in items]

    def values(self) -> np.ndarray | None:
        """Read numbers or texts; None for anything else."""
        import h5py

        if not isinstance(self.item, h5py.Dataset):
            return None
        if h5py.check_string_dtype(self.item.dtype):
            return _texts(self.item[()])
        return np.atleast_1d(self.item[()]) if self.item.dtype.kind in "biuf" else None

    def dataset(self) -> Dataset:
        path = Path(self.item.file.filename)
        return Dataset(self.item.shape, self.item.dtype, Hdf5Dataset(path, self.item.name), path)


@dataclass(frozen=True)
class ZarrNode:
    """A folder in version 2 of the Zarr format, as hdmf-zarr writes it."""

    root: Path
    folder: Path

    @cached_property
    def attributes(self) -> Mapping[str, Any]:
        path = self.folder / ".zattrs"
        return json.loads(path.read_bytes()) if path.is_file() else {}

    @property
    def parent(self) -> ZarrNode:
        return ZarrNode(self.root, self.folder.parent)

    @property
    def _links(self) -> dict[str, dict[str, str]]:
        return {link["name"]: link for link in self.attributes.get("zarr_link", [])}

    @property
    def members(self) -> list[str]:
        if not (self.folder / ".zgroup").is_file():
            return []
        return [*sorted(e.name for e in os.scandir(self.folder) if e.is_dir()), *self._links]

    def _follow(self, link: dict[str, str]) -> ZarrNode:
        root = (self.root / (link.get("source") or ".")).resolve()
        return ZarrNode(root, root / link["path"].strip("/"))

    def get(self, name: str) -> ZarrNode | None:
        link = self._links.get(name)
        node = self._follow(link) if link else ZarrNode(self.root, self.folder / name)
        return node if node.folder.is_dir() else None

    def is_alias(self, name: str) -> bool:
        return name in self._links and self._follow(self._links[name]).root == self.root

    def table(self) -> ZarrNode:
        return self._follow(self.attributes["table"]["value"])

    def referents(self) -> list[str]:
        """References are pickled, and so are not read."""
        return []

    def values(self) -> np.ndarray | None:
        import numcodecs

        if not (self.folder / ".zarray").is_file():
            return None
        about = json.loads((self.folder / ".zarray").read_bytes())
        filters = [entry["id"] for entry in about["filters"] or []]
        if about["dtype"] != "|O":
            if not isinstance(about["dtype"], str):
                return None
            values = np.atleast_1d(_zarr_array(self.folder)[...])
            return _texts(values) if values.dtype.kind in "SU" else values
        if filters not in (["vlen-utf8"], ["vlen-bytes"]) or len(about["shape"]) != 1:
            return None
        # Zarr 3 refuses the fill value that hdmf-zarr gives to texts.
        texts: list[object] = []
        for chunk in range(-(-about["shape"][0] // about["chunks"][0])):
            data = (self.folder / str(chunk)).read_bytes()
            for codec in filter(None, [about["compressor"], *about["filters"]]):
                data = numcodecs.get_codec(codec).decode(data)
            texts.extend(data)
        return _texts(texts[: about["shape"][0]])

    def dataset(self) -> Dataset:
        array = _zarr_array(self.folder)
        return Dataset(array.shape, array.dtype, _ZarrSamples(self.folder), self.folder / ".zarray")


def _texts(values: object) -> np.ndarray:
    stored = np.atleast_1d(np.asarray(values, object))
    return np.array([text(value) for value in stored.flat], str).reshape(stored.shape)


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


Node = Hdf5Node | ZarrNode


def is_nwb_zarr(folder: Path) -> bool:
    """Tell a folder that holds an NWB file as Zarr."""
    about = folder / ".zattrs"
    return about.is_file() and b"NWBFile" in about.read_bytes()


@contextmanager
def open_tree(path: Path) -> Iterator[Node]:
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
            yield ZarrNode(path.resolve(), path.resolve())
            return
        with h5py.File(path, "r") as file:
            if "nwb_version" not in file.attrs:
                raise damaged(path, KIND, "it is not of NWB 2")
            yield Hdf5Node(file)


def groups(node: Node, place: str = "") -> Iterator[tuple[str, Node]]:
    """Go through a group and all those below it, each with its place."""
    yield place, node
    for name in node.members:
        if not node.is_alias(name) and (place or name not in ("specifications", "units")):
            member = node.get(name)
            if member and member.members:
                yield from groups(member, f"{place}/{name}")

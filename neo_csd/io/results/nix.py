"""Results in NIX files, laid out so that Neo's NixIO reads them too."""

import os
import uuid
import warnings
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import neo
import numpy as np
import quantities as pq

from neo_csd.io.results.disk_space import rehearse_write

if TYPE_CHECKING:
    import h5py

_BLOCK, _SEGMENT, _SIGNAL, _SECTION = "result", "segment", "signal", "neo_csd"
_ARRAYS = f"data/{_BLOCK}/data_arrays"
# NixIO gives these names meanings of its own, or passes them to AnalogSignal as arguments.
_RESERVED = {
    *("nix_name", "neo_name", "name", "description", "file_origin", "signal", "units", "dtype"),
    *("copy", "t_start", "sampling_rate", "sampling_period", "array_annotations"),
}


def write_nix(path: Path, template: neo.AnalogSignal, metadata: str, values: np.ndarray) -> None:
    """Write ``values`` as a signal like ``template``, with its ``metadata`` text."""
    import h5py

    first = neo.AnalogSignal(
        values[:, :1],
        units=template.units,
        t_start=template.t_start.rescale(pq.s),
        sampling_period=template.sampling_period.rescale(pq.s),
        name=template.name,
        description=template.description,
    )
    for_each_channel = _storable(template.array_annotations)
    first.annotations = {**_storable(template.annotations), **for_each_channel, "nix_name": _SIGNAL}
    block, segment = neo.Block(nix_name=_BLOCK), neo.Segment(nix_name=_SEGMENT)
    block.segments.append(segment)
    segment.analogsignals.append(first)
    rehearse_write(
        path, 2**18 + 2**14 * len(first.annotations) + 8 * len(metadata) + 2 * first.nbytes
    )
    with warnings.catch_warnings(), neo.NixIO(str(path), mode="ow") as io:
        warnings.simplefilter("ignore", DeprecationWarning)
        io.write_block(block)
        properties = io.nix_file.blocks[_BLOCK].data_arrays[0].metadata.props
        for name in for_each_channel:
            properties[name].type = "ARRAYANNOTATION"
        io.nix_file.create_section(_SECTION, "neo_csd.metadata")["metadata"] = metadata
    # The rest is built in memory, where no write fails.
    image = BytesIO(path.read_bytes())
    os.truncate(path, 0)
    with h5py.File(image, "r+") as file:
        _add_channels(file, values)
    path.write_bytes(image.getbuffer())


def open_nix(path: Path) -> tuple[str, tuple[int, ...], "NixSamples"]:
    """Return the metadata text, the shape of the samples, and their reader."""
    import h5py

    with h5py.File(path, "r") as file:
        text = file[f"metadata/{_SECTION}/properties/metadata"][0]
        shape = (len(file[f"{_ARRAYS}/{_SIGNAL}.0/data"]), len(file[_ARRAYS]))
    return text, shape, NixSamples(path)


@dataclass(frozen=True)
class NixSamples:
    """Reads samples from the file each time it is called."""

    path: Path

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        import h5py

        with h5py.File(self.path, "r") as file:
            arrays = file[_ARRAYS]
            return np.column_stack([arrays[f"{_SIGNAL}.{i}/data"][start:stop] for i in channels])


def _add_channels(file: "h5py.File", values: np.ndarray) -> None:
    """Repeat the first channel's entry for the others, several times faster than NixIO would."""
    arrays, members = file[_ARRAYS], file[f"data/{_BLOCK}/groups/{_SEGMENT}/data_arrays"]
    first = arrays[f"{_SIGNAL}.0"]
    attributes, section, dimensions = dict(first.attrs), first["metadata"], first["dimensions"]
    for index in range(1, values.shape[1]):
        name, identity = f"{_SIGNAL}.{index}", str(uuid.uuid4())
        array = arrays.create_group(name, track_order=True)
        for key, value in {**attributes, "name": name, "entity_id": identity}.items():
            array.attrs[key] = value
        array.create_dataset("data", data=values[:, index])
        array["metadata"] = section
        file.copy(dimensions, array, "dimensions")
        members[identity] = array


def _storable(annotations: dict[str, Any]) -> dict[str, Any]:
    """Return the annotations that NixIO writes and reads back unharmed."""
    kept: dict[str, Any] = {}
    for name, value in annotations.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            continue
        if isinstance(value, (list, tuple)):
            if len({type(item) for item in value}) != 1 or not np.isscalar(value[0]):
                continue
        elif not isinstance(value, (str, int, float, np.generic, np.ndarray)):
            continue
        array = np.asarray(value)
        if array.ndim > 1 or not array.size or array.dtype.kind not in "biufU":
            continue
        if array.dtype.kind == "U":
            if all(_is_hdf5_text(text) for text in np.atleast_1d(array).tolist()):
                kept[name] = array.tolist()
        elif isinstance(value, pq.Quantity):
            plain = "(" not in value.dimensionality.string
            kept[name] = (value if plain else value.simplified).astype(float)
        elif array.dtype != np.uint64:
            kept[name] = array.tolist()
    return kept


def _is_hdf5_text(text: str) -> bool:
    return bool(text) and "\0" not in text and text.encode(errors="ignore").decode() == text

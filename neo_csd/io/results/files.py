"""Write a result to a file, and read it back."""

import errno
import json
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import neo
import numpy as np

from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.provenance.record import find_record
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.types import is_signal
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.results.atomic import check_target, new_file
from neo_csd.io.results.disk_space import naming_full_disk, require_space
from neo_csd.io.results.metadata import decode_metadata, encode_metadata
from neo_csd.io.results.nix import open_nix, write_nix
from neo_csd.io.results.nwb import open_nwb, write_nwb
from neo_csd.io.results.zarr import ZarrChunks, check_replaceable, move_into_place, open_zarr

_OPENERS: dict[str, Any] = {".nix": open_nix, ".nwb": open_nwb, ".zarr": open_zarr}
CHUNK_BYTES = 2**23


def write_csd(csd: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a CSD, or any other signal of this package, with all its annotations.

    The file appears whole or not at all.

    Parameters
    ----------
    csd
        An AnalogSignal, or a lazy one from `read_csd`.
    path
        Its suffix picks the format: ``.nix``, ``.nwb`` or ``.zarr``.
    overwrite
        Replace an existing file. The recording that `csd` came from is never replaced.

    Examples
    --------
    >>> import tempfile, neo, quantities as pq
    >>> csd = neo.AnalogSignal([[1.0, -2.0]], units="uA/mm**3", sampling_rate=1 * pq.kHz, rat=7)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_csd(csd, f"{folder}/csd.nix")
    ...     read_csd(f"{folder}/csd.nix").annotations
    {'rat': 7}
    """
    if not is_signal(csd):
        raise TypeError(
            f"csd must be one AnalogSignal, not a {type(csd).__name__}; "
            "write several signals to a file each"
        )
    if 0 in csd.shape or np.dtype(csd.dtype).kind not in "fiu":
        raise ValueError(f"csd must hold real samples, but has shape {csd.shape} of {csd.dtype}")
    path = Path(path)
    n_samples, n_channels = csd.shape
    template, scale = _template(csd)
    suffix = check_result_path(path, template, tuple(_OPENERS), overwrite=overwrite)
    n_bytes = n_samples * n_channels * template.dtype.itemsize
    require_space(path, n_bytes)
    metadata = encode_metadata(template, n_samples)
    length = max(1, CHUNK_BYTES // (n_channels * template.dtype.itemsize))

    def samples(start: int, count: int = length) -> np.ndarray:
        values = Recording(csd).read(start, start + count)
        return values if scale == 1 else values * scale

    with naming_full_disk(path):
        if suffix == ".nix":
            require_memory(2 * n_bytes, "A NIX file of this signal", "Write .nwb or .zarr.")
            with new_file(path, overwrite=overwrite) as temporary:
                write_nix(temporary, template, metadata, samples(0, n_samples))
        elif suffix == ".nwb":
            with new_file(path, overwrite=overwrite) as temporary:
                chunks = map(samples, range(0, n_samples, length))
                write_nwb(temporary, template, metadata, n_samples, chunks)
        else:
            folder = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
            try:
                store = ZarrChunks.of(folder, template, n_samples, length)
                store.create(template)
                for start in store.missing():
                    store.write(start, samples(start))
                store.finish(template, metadata)
                move_into_place(folder, path, overwrite=overwrite)
            finally:
                shutil.rmtree(folder, ignore_errors=True)


def read_csd(path: str | os.PathLike[str], *, lazy: bool = False) -> Any:
    """Read what `write_csd` or `stream_csd` wrote, with coordinates, uncertainty and provenance.

    Parameters
    ----------
    path
        A ``.nix`` or ``.nwb`` file, or a ``.zarr`` store.
    lazy
        Return a Neo proxy and read no samples yet. Its
        ``load(time_slice=(t_start, t_stop), channel_indexes=...)`` reads a part.

    Returns
    -------
    AnalogSignal or proxy

    Examples
    --------
    >>> import tempfile, neo, numpy as np, quantities as pq
    >>> csd = neo.AnalogSignal(np.ones((500, 4)), units="uA/mm**3", sampling_rate=1 * pq.kHz)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_csd(csd, f"{folder}/csd.nix")
    ...     proxy = read_csd(f"{folder}/csd.nix", lazy=True)
    ...     proxy.load(time_slice=(100 * pq.ms, 120 * pq.ms), channel_indexes=[0, 3]).shape
    (20, 2)
    """
    path = Path(path).absolute()
    unfinished = path if path.suffix == ".partial" else unfinished_folder(path)
    if unfinished.is_dir() and (unfinished == path or not path.exists()):
        raise FileNotFoundError(
            f"{unfinished} is an unfinished run, not a result; repeat the run with resume=True"
        )
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    suffix = _suffix(path, tuple(_OPENERS))
    try:
        text, shape, source = _OPENERS[suffix](path)
    except PermissionError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged, or is no result of write_csd or stream_csd; "
            "recordings are read with read_lfp"
        ) from error
    template, n_samples = decode_metadata(text, path)
    if shape != (n_samples, template.shape[1]):
        raise ValueError(
            f"{path} is damaged: it holds {shape} values, and its metadata describe "
            f"{(n_samples, template.shape[1])}; write it again"
        )
    proxy = LazySignal(source, n_samples, template)
    return proxy if lazy else proxy.load()


def unfinished_folder(path: Path) -> Path:
    """Return the folder in which a streamed Zarr store grows until it is finished."""
    return path.with_name(path.name + ".partial")


def check_result_path(
    path: Path, template: neo.AnalogSignal, suffixes: tuple[str, ...], *, overwrite: bool
) -> str:
    """Refuse a path that a signal like ``template`` may not be written to; return its suffix."""
    suffix = _suffix(path, suffixes)
    if path.exists():
        for source in input_files(template):
            if any(path.samefile(place) for place in (source, *source.parents)):
                raise ValueError(f"{path} is the input, which is never replaced; give another name")
        if suffix == ".zarr":
            check_replaceable(path)
    check_target(path, overwrite=overwrite)
    return suffix


def input_files(signal: Any) -> list[Path]:
    """Return the existing files or folders that a signal says it was read or computed from."""
    names = [signal.file_origin]
    with suppress(LookupError, ValueError):
        names.append((find_record(signal) or {})["input"]["file"])
    return sorted({Path(name).resolve() for name in names if name and os.path.exists(name)})


def _suffix(path: Path, allowed: tuple[str, ...]) -> str:
    if path.suffix.lower() not in allowed:
        raise ValueError(f"{path} must end in one of {', '.join(allowed)}")
    return path.suffix.lower()


def _template(signal: Any) -> tuple[neo.AnalogSignal, float]:
    """Return the signal without samples as it is stored, and the factor that its samples need."""
    units, dtype, scale = signal.units, Recording(signal).read(0, 1).dtype.newbyteorder("="), 1.0
    if any(unit.symbol.startswith("(") for unit in units.dimensionality):
        # A unit such as (0.195*uV) means nothing to other programs.
        scale, units = float(units.simplified), units.simplified.units
        dtype = np.result_type(dtype, np.float32)
    template = neo.AnalogSignal(
        np.empty((0, signal.shape[1]), dtype),
        units=units,
        t_start=signal.t_start,
        sampling_rate=signal.sampling_rate,
        name=signal.name,
        description=signal.description,
        file_origin=signal.file_origin,
        array_annotations=dict(signal.array_annotations),
    )
    template.annotations = dict(signal.annotations)
    return template, scale

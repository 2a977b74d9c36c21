"""Write a result to a file, and read it back."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import neo
import numpy as np

from neo_csd.adapters.lazy import LazySignal, Source
from neo_csd.adapters.provenance.record import find_record
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.types import Signal, is_signal
from neo_csd.chunks import map_on_threads, with_progress
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.io.results.atomic import check_target, move_into_place, new_file, restore_displaced
from neo_csd.io.results.disk_space import naming_full_disk, require_space
from neo_csd.io.results.exports import (
    MOST_BYTES,
    open_mat,
    open_netcdf,
    write_csv,
    write_mat,
    write_netcdf,
)
from neo_csd.io.results.metadata import decode_metadata, encode_metadata, stored_template
from neo_csd.io.results.nix import open_nix, write_nix
from neo_csd.io.results.nwb import open_nwb, write_nwb
from neo_csd.io.results.zarr import ZarrChunks, check_replaceable, open_zarr

SUFFIXES = (".nix", ".nwb", ".zarr", ".mat", ".nc", ".csv")
_OPENERS: dict[str, Callable[[Path], tuple[str, tuple[int, ...], Source]]] = {
    ".nix": open_nix,
    ".nwb": open_nwb,
    ".zarr": open_zarr,
    ".mat": open_mat,
    ".nc": open_netcdf,
}
_WRITTEN_AT_ONCE = {".nix": write_nix, ".mat": write_mat, ".nc": write_netcdf}
CHUNK_BYTES = 2**23


def write_csd(csd: Signal, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a CSD, or any other signal of this package, with all its annotations.

    The file appears whole or not at all.

    Parameters
    ----------
    csd
        An AnalogSignal, or a lazy one from `read_csd`.
    path
        Its suffix picks the format: ``.nix``, ``.nwb`` or ``.zarr``; or, for other programs,
        ``.mat``, ``.nc`` or ``.csv``. `read_csd` reads all but the last.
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
    path, recording = Path(path), Recording(csd)
    n_samples, n_channels = csd.shape
    template, scale = stored_template(recording)
    suffix = check_result_path(path, template, SUFFIXES, overwrite=overwrite)
    n_bytes = n_samples * n_channels * template.dtype.itemsize
    if suffix in (".mat", ".nc") and n_bytes > MOST_BYTES:
        raise ValueError(
            f"{path} would need {n_bytes / 1e9:.1f} GB, and the format holds 2.1 GB at most; "
            "write .nwb or .zarr, or a part of the signal"
        )
    require_space(path, n_samples * n_channels * 12 if suffix == ".csv" else n_bytes)
    metadata = encode_metadata(template, n_samples)
    length = max(1, CHUNK_BYTES // (n_channels * template.dtype.itemsize))
    starts = range(0, n_samples, length)

    def samples(start: int, count: int = length) -> np.ndarray:
        values = recording.read(start, start + count)
        return values if scale == 1 else values * scale

    # Neo's own proxies are not safe on several threads.
    spread = map_on_threads if isinstance(csd, LazySignal) else map
    chunks = with_progress(spread(samples, starts), len(starts), path.name)
    with naming_full_disk(path), closing(chunks):
        if suffix == ".zarr":
            folder = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
            try:
                store = ZarrChunks.of(folder, folder, template, n_samples, length)
                store.create(template)
                for start, chunk in zip(starts, chunks, strict=True):
                    store.write(start, chunk)
                store.finish(template, metadata)
                move_into_place(folder, path, overwrite=overwrite)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
            return
        with new_file(path, overwrite=overwrite) as temporary:
            if suffix == ".nwb":
                write_nwb(temporary, template, metadata, n_samples, chunks)
            elif suffix == ".csv":
                write_csv(temporary, template, n_samples, chunks)
            else:
                what = f"A {suffix} file of this signal"
                require_memory(2 * n_bytes, what, "Write .nwb or .zarr.")
                _WRITTEN_AT_ONCE[suffix](temporary, template, metadata, samples(0, n_samples))


def read_csd(path: str | os.PathLike[str], *, lazy: bool = False) -> neo.AnalogSignal | LazySignal:
    """Read what `write_csd` or `stream_csd` wrote, with coordinates, uncertainty and provenance.

    Parameters
    ----------
    path
        A ``.nix``, ``.nwb``, ``.mat`` or ``.nc`` file, or a ``.zarr`` store.
    lazy
        Return a Neo proxy and read no samples yet. Its
        ``load(time_slice=(t_start, t_stop), channel_indexes=...)`` reads a part, and fails if
        the file has been replaced since. A ``.mat`` or ``.nc`` file is read whole all the same.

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
    with suppress(OSError):
        restore_displaced(path)
    unfinished = path if path.suffix == ".partial" else unfinished_folder(path)
    if unfinished.is_dir() and (unfinished == path or not path.exists()):
        raise FileNotFoundError(
            f"{unfinished} is an unfinished run, not a result; repeat the run with resume=True"
        )
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    suffix = _suffix(path, tuple(_OPENERS))
    identity = _identity(path)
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
    proxy = LazySignal(_SameFile(source, path, identity), n_samples, template)
    return proxy if lazy else proxy.load()


def unfinished_folder(path: Path) -> Path:
    """Return the folder in which a streamed Zarr store grows until it is finished."""
    return path.with_name(path.name + ".partial")


def check_result_path(
    path: Path, template: neo.AnalogSignal, suffixes: tuple[str, ...], *, overwrite: bool
) -> str:
    """Refuse a path that a signal like ``template`` may not be written to; return its suffix."""
    suffix = _suffix(path, suffixes)
    restore_displaced(path)
    if path.exists():
        for source in input_files(template):
            if any(path.samefile(place) for place in (source, *source.parents)):
                raise ValueError(f"{path} is the input, which is never replaced; give another name")
        if suffix == ".zarr":
            check_replaceable(path)
    check_target(path, overwrite=overwrite)
    return suffix


def input_files(signal: neo.AnalogSignal) -> list[Path]:
    """Return the existing files or folders that a signal says it was read or computed from."""
    names = [signal.file_origin]
    with suppress(LookupError, ValueError):
        names.append((find_record(signal) or {})["input"]["file"])
    return sorted({Path(name).resolve() for name in names if name and os.path.exists(name)})


def _suffix(path: Path, allowed: tuple[str, ...]) -> str:
    if path.suffix.lower() not in allowed:
        raise ValueError(f"{path} must end in one of {', '.join(allowed)}")
    return path.suffix.lower()


def _identity(path: Path) -> tuple[int, ...] | None:
    """Return what changes when a result is replaced or rewritten; None if it is gone."""
    try:
        status = (path / ".zattrs" if path.is_dir() else path).stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(frozen=True, eq=False)
class _SameFile:
    """Reads from a file only as long as it is the one that was opened."""

    source: Source
    path: Path
    identity: tuple[int, ...] | None
    takes_threads = True

    def __call__(self, start: int, stop: int, channels: np.ndarray) -> np.ndarray:
        try:
            return self.source(start, stop, channels)
        finally:
            # Afterwards, so that a change during the read is seen too.
            if _identity(self.path) != self.identity:
                raise ValueError(
                    f"{self.path} has been replaced, changed or removed since it was opened; "
                    "open it again with read_csd"
                )

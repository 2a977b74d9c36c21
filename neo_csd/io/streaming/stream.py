"""Stream a recording of any length through one operator into a file."""

import os
import shutil
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import open_for
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import result_template
from neo_csd.estimators.operator import Operator
from neo_csd.io.results import files as results
from neo_csd.io.results.atomic import new_file
from neo_csd.io.results.background import write_behind
from neo_csd.io.results.disk_space import naming_full_disk, require_space
from neo_csd.io.results.metadata import encode_metadata
from neo_csd.io.results.nwb import write_nwb
from neo_csd.io.results.zarr import ZarrChunks, group_attributes, import_zarr, move_into_place
from neo_csd.io.streaming.cluster import map_in_order
from neo_csd.io.streaming.resuming import describe_run, require_same_run

_RUN = "neo_csd_run"
_LONGER_IF_FILTERED = 6


def stream_csd(
    operator: Operator,
    lfp: Any,
    path: str | os.PathLike[str],
    *,
    client: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Apply an operator to a recording chunk by chunk, and write the CSD to ``path``.

    Memory does not grow with the recording, and ``path`` appears only once it is complete.

    Parameters
    ----------
    operator
        From `make_operator` or `read_operator`.
    lfp
        A signal, usually from ``read_lfp(..., lazy=True)``.
    path
        A ``.zarr`` store or an ``.nwb`` file; `read_csd` reads both.
    client
        A ``dask.distributed.Client``. Its workers read their own parts of the recording and,
        for Zarr, write their own chunks, so they must see both under the same paths.
    resume
        Go on with the unfinished Zarr run in ``path + ".partial"``, which must have had the same
        input and parameters. If there is none, start one; if it is finished, do nothing.
    overwrite
        Replace an existing result. Without `resume`, also discard an unfinished run.
    progress
        Show a progress bar on stderr.

    Examples
    --------
    >>> import tempfile, neo, numpy as np, quantities as pq
    >>> from neo_csd import make_operator, read_csd
    >>> lfp = neo.AnalogSignal(np.eye(1000, 8), units="mV", sampling_rate=1 * pq.kHz)
    >>> operator = make_operator(lfp, np.arange(8) * 100 * pq.um, method="delta")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     stream_csd(operator, lfp, f"{folder}/csd.nwb")
    ...     read_csd(f"{folder}/csd.nwb").shape
    (1000, 8)
    """
    if client is not None and not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a dask.distributed.Client, not {client!r}")
    path = Path(path)
    if path.suffix.lower() == ".nix":
        raise ValueError(f"{path}: a NIX file cannot be written in chunks; use .zarr or .nwb")
    if resume and path.suffix.lower() == ".nwb":
        raise ValueError(f"{path}: only a .zarr run can be resumed; for NWB, start again")
    recording, *others = open_for(operator, lfp)[0]
    if others:
        raise TypeError(f"lfp holds {1 + len(others)} signals; stream each to a file of its own")
    template = result_template(operator, recording)
    suffix = results.check_result_path(
        path, template, (".zarr", ".nwb"), overwrite=overwrite or resume
    )
    run = _Run(operator, recording, _chunk_length(recording, template), client, progress)
    if suffix == ".zarr":
        _stream_to_zarr(run, template, path, resume=resume, overwrite=overwrite)
        return
    n_samples = recording.n_samples
    require_space(path, n_samples * template.shape[1] * template.dtype.itemsize)
    with (
        naming_full_disk(path),
        new_file(path, overwrite=overwrite) as temporary,
        closing(run.chunks(range(0, n_samples, run.length))) as chunks,
    ):
        metadata = encode_metadata(template, n_samples)
        write_nwb(temporary, template, metadata, n_samples, chunks)


def _chunk_length(recording: Recording, template: Any) -> int:
    row_bytes = max(recording.n_channels, template.shape[1]) * template.dtype.itemsize
    length = max(1, results.CHUNK_BYTES // row_bytes)
    # Each chunk is filtered together with seconds of margin, which would dwarf a short one.
    steps = [step["method"] for step in get_provenance(template)["steps"]]
    return length * (_LONGER_IF_FILTERED if recording.is_lazy and "band_pass" in steps else 1)


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. Without ``recording``, each task brings its own samples."""

    operator: Operator
    units: pq.Quantity
    recording: Recording | None
    store: ZarrChunks | None


def _work(job: _Job, start: int, stop: int, samples: Any) -> np.ndarray | None:
    if job.recording is not None:
        samples = job.recording.read(start, stop)
    values = job.operator.apply_to_array(samples, job.units)
    if job.store is None:
        return values
    job.store.write(start, values)
    return None


@dataclass(frozen=True)
class _Run:
    operator: Operator
    recording: Recording
    length: int
    client: Any
    progress: bool

    def chunks(self, starts: Sequence[int], store: ZarrChunks | None = None) -> Any:
        """Yield the chunks that begin at ``starts``, or write them if there is a ``store``."""
        from tqdm import tqdm

        recording = self.recording
        # Neo's own proxies would take their whole file along to a worker.
        travels = isinstance(recording.signal, LazySignal)
        job = _Job(self.operator, recording.units, recording if travels else None, store)
        spans = ((start, min(start + self.length, recording.n_samples)) for start in starts)
        tasks = ((*span, None if travels else recording.read(*span)) for span in spans)
        outcomes: Generator[Any, None, None]
        if self.client is None:
            outcomes = (_work(job, *task) for task in tasks)
        else:
            outcomes = map_in_order(self.client, _work, job, tasks)
        total = -(-recording.n_samples // self.length)
        bar = tqdm(
            total=total, initial=total - len(starts), unit="chunk", disable=not self.progress
        )
        with bar, closing(outcomes):
            for outcome in outcomes:
                yield outcome
                bar.update()

    def fill(self, store: ZarrChunks) -> None:
        """Write the chunks that a store lacks."""
        starts = store.missing()
        if self.client is None:
            with closing(self.chunks(starts)) as chunks:
                write_behind(store.write, zip(starts, chunks, strict=True))
        else:
            for _ in self.chunks(starts, store):
                pass


def _stream_to_zarr(run: _Run, template: Any, path: Path, *, resume: bool, overwrite: bool) -> None:
    import_zarr()
    n_samples, folder = run.recording.n_samples, results.unfinished_folder(path)
    description = describe_run(run.operator, run.recording, template)
    if resume and path.exists() and not overwrite:
        try:
            earlier = group_attributes(path).get(_RUN)
        except (OSError, ValueError):
            earlier = None
        require_same_run(earlier, description, path)
        return
    store = ZarrChunks.of(folder, template, n_samples, run.length)
    record = folder / store.kind / "run.json"
    going_on = resume and record.is_file()
    if going_on:
        require_same_run(record.read_text(encoding="utf-8"), description, folder)
        store = store.with_stored_length()
    elif folder.exists():
        if not (resume or overwrite):
            raise FileExistsError(
                f"{folder} holds an unfinished run; give resume=True to go on with it, "
                "or overwrite=True to start again"
            )
        record.unlink(missing_ok=True)
        shutil.rmtree(folder)
    n_left = len(store.missing()) * store.length if going_on else n_samples
    require_space(path, n_left * (template.shape[1] * template.dtype.itemsize + 8))
    with naming_full_disk(path, "make room, then repeat the run with resume=True"):
        if not going_on:
            store.create(template)
            with new_file(record, overwrite=True) as temporary:
                temporary.write_text(description, encoding="utf-8")
        replace(run, length=store.length).fill(store)
        store.finish(template, encode_metadata(template, n_samples), **{_RUN: description})
    record.unlink()
    move_into_place(folder, path, overwrite=overwrite)

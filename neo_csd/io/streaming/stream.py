"""Stream a recording of any length through one operator into a file."""

from __future__ import annotations

import os
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import neo
import numpy as np

from neo_csd.adapters.estimate import open_for
from neo_csd.adapters.lazy import LazySignal, Source
from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import result_template
from neo_csd.adapters.types import Signal
from neo_csd.chunks import map_on_threads, release_free_memory, with_progress
from neo_csd.estimators.operator import Operator
from neo_csd.io.results import files as results
from neo_csd.io.results.atomic import move_into_place, new_file
from neo_csd.io.results.background import write_behind
from neo_csd.io.results.disk_space import naming_full_disk, require_space
from neo_csd.io.results.metadata import encode_metadata
from neo_csd.io.results.nwb import write_nwb
from neo_csd.io.results.zarr import ZarrChunks, group_attributes, import_zarr
from neo_csd.io.streaming.claim import Claim, claim_folder
from neo_csd.io.streaming.cluster import map_in_order
from neo_csd.io.streaming.product import Product, plan
from neo_csd.io.streaming.resuming import describe_run, require_same_run

if TYPE_CHECKING:
    from distributed import Client

# A disk is kept busy only if a chunk is written while another is flushed.
_WRITERS = 3
_RUN = "neo_csd_run"
# These read seconds around each chunk, which only the chunks of one task can share.
_FAR_REACHING, _CHUNKS_A_TASK = {"band_pass", "remove_mains"}, 6


def stream_csd(
    operator: Operator,
    lfp: Signal,
    path: str | os.PathLike[str],
    *,
    client: Client | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Apply an operator to a recording chunk by chunk, and write the CSD to ``path``.

    Memory does not grow with the recording, and ``path`` appears only once it is complete. A
    second run into the same Zarr store is refused while the first lives.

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
        Show a progress bar on stderr. By default a long run does, in a terminal or a notebook.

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
    if path.suffix.lower() in set(results.SUFFIXES) - {".zarr", ".nwb"}:
        raise ValueError(f"{path}: this format cannot be written in chunks; use .zarr or .nwb")
    if resume and path.suffix.lower() == ".nwb":
        raise ValueError(f"{path}: only a .zarr run can be resumed; for NWB, start again")
    recording, *others = open_for(operator, lfp)[0]
    if others:
        raise TypeError(f"lfp holds {1 + len(others)} signals; stream each to a file of its own")
    template = result_template(operator, recording)
    suffix = results.check_result_path(
        path, template, (".zarr", ".nwb"), overwrite=overwrite or resume
    )
    row_bytes = max(recording.n_channels, template.shape[1]) * template.dtype.itemsize
    length = max(1, results.CHUNK_BYTES // row_bytes)
    run = _Run(*plan(operator, recording), recording, template, length, client, progress)
    if suffix == ".nwb":
        _stream_to_nwb(run, path, overwrite=overwrite)
        return
    import_zarr()
    description = describe_run(operator, recording, template)
    if resume and path.exists() and not overwrite:
        require_same_run(_finished_run(path), description, path)
        return
    with claim_folder(results.unfinished_folder(path)) as claim:
        _stream_to_zarr(run, description, claim, path, resume=resume, overwrite=overwrite)


@dataclass(frozen=True)
class _Job:
    """All that a thread or a worker needs. Without a `source`, each task brings its own samples."""

    product: Product
    source: Source | None
    store: ZarrChunks | None

    def chunk(self, span: tuple[int, int], samples: np.ndarray | None = None) -> np.ndarray | None:
        """Give the CSD of a range of samples, or write it if there is a store."""
        if self.source is not None:
            samples = self.source(*span, self.product.columns)
        values = self.product(np.asarray(samples))
        if self.store is None:
            return values
        self.store.write(span[0], values)
        return None


def _task(job: _Job, *chunks: tuple[tuple[int, int], np.ndarray | None]) -> list[np.ndarray | None]:
    return [job.chunk(*chunk) for chunk in chunks]


@dataclass(frozen=True)
class _Run:
    source: Source
    product: Product
    recording: Recording
    template: neo.AnalogSignal
    length: int
    client: Client | None
    progress: bool | None

    @property
    def row_bytes(self) -> int:
        return int(self.template.shape[1] * self.template.dtype.itemsize)

    def chunks(
        self, starts: Sequence[int], store: ZarrChunks | None = None
    ) -> Generator[np.ndarray | None, None, None]:
        """Yield the chunks that begin at `starts`, or write them if there is a `store`."""
        n_samples = self.recording.n_samples
        spans = [(start, min(start + self.length, n_samples)) for start in starts]
        job = _Job(self.product, self.source, store)
        if self.client is None:
            release_free_memory()
            outcomes = map_on_threads(job.chunk, spans)
        else:
            outcomes = self._on_workers(job, spans)
        total = -(-n_samples // self.length)
        with closing(outcomes):
            done = total - len(spans)
            yield from with_progress(
                outcomes, total, "CSD", done=done, show=self.progress, unit="chunk"
            )

    def fill(self, store: ZarrChunks) -> None:
        """Write the chunks that a store lacks."""
        starts = store.missing()
        if self.client is not None:
            for _ in self.chunks(starts, store):
                pass
            return
        with closing(self.chunks(starts)) as chunks:
            placed = zip(starts, map(np.asarray, chunks), strict=True)
            write_behind(lambda chunk: store.write(*chunk), placed, _WRITERS)

    def _on_workers(
        self, job: _Job, spans: list[tuple[int, int]]
    ) -> Generator[np.ndarray | None, None, None]:
        # Any other signal would take all its samples, or its open file, along to each worker.
        travels = isinstance(self.recording.signal, LazySignal)
        steps = {step["method"] for step in get_provenance(self.template)["steps"]}
        size = _CHUNKS_A_TASK if travels and steps & _FAR_REACHING else 1
        tasks = (
            tuple(
                (span, None if travels else self.source(*span, self.product.columns))
                for span in spans[at : at + size]
            )
            for at in range(0, len(spans), size)
        )
        job = job if travels else replace(job, source=None)
        with closing(map_in_order(self.client, _task, job, tasks)) as outcomes:
            for outcome in outcomes:
                yield from outcome


def _stream_to_nwb(run: _Run, path: Path, *, overwrite: bool) -> None:
    n_samples = run.recording.n_samples
    require_space(path, n_samples * run.row_bytes)
    with (
        naming_full_disk(path),
        new_file(path, overwrite=overwrite) as temporary,
        closing(run.chunks(range(0, n_samples, run.length))) as chunks,
    ):
        metadata = encode_metadata(run.template, n_samples)
        write_nwb(temporary, run.template, metadata, n_samples, map(np.asarray, chunks))


def _finished_run(path: Path) -> str | None:
    try:
        return group_attributes(path).get(_RUN)
    except (OSError, ValueError):
        return None


def _stream_to_zarr(
    run: _Run, description: str, claim: Claim, path: Path, *, resume: bool, overwrite: bool
) -> None:
    n_samples, template, folder = run.recording.n_samples, run.template, claim.folder
    store = ZarrChunks.of(folder, claim.scratch, template, n_samples, run.length)
    record = folder / store.kind / "run.json"
    going_on = resume and record.is_file()
    if going_on:
        require_same_run(record.read_text(encoding="utf-8"), description, folder)
        store = store.with_stored_length()
    elif claim.contents():
        if not (resume or overwrite):
            raise FileExistsError(
                f"{folder} holds an unfinished run; give resume=True to go on with it, "
                "or overwrite=True to start again"
            )
        record.unlink(missing_ok=True)
        claim.clear()
    n_left = len(store.missing()) * store.length if going_on else n_samples
    require_space(path, n_left * (run.row_bytes + 8))
    with naming_full_disk(path, "make room, then repeat the run with resume=True"):
        if not going_on:
            store.create(template)
            with new_file(record, overwrite=True) as temporary:
                temporary.write_text(description, encoding="utf-8")
        try:
            replace(run, length=store.length).fill(store)
        finally:
            claim.require_held()
        store.finish(template, encode_metadata(template, n_samples), **{_RUN: description})
    claim.prepare_to_move()
    move_into_place(folder, path, overwrite=overwrite)
    claim.forget(path)
    (path / record.relative_to(folder)).unlink(missing_ok=True)

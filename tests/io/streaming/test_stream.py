import contextlib
import dataclasses
import errno
import json
import os
import subprocess
import sys
import threading
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import quantities as pq

from neo_csd import chunks
from neo_csd.adapters.estimate import apply_operator, estimate_csd, make_operator
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.recording import open_recording
from neo_csd.analysis.preprocessing.filters import band_pass
from neo_csd.analysis.preprocessing.mains import remove_mains
from neo_csd.analysis.preprocessing.skew import align_samples
from neo_csd.io.results import files as results
from neo_csd.io.results.files import read_csd, write_csd
from neo_csd.io.results.zarr import ZarrChunks
from neo_csd.io.streaming import claim, product
from neo_csd.io.streaming.cluster import connect
from neo_csd.io.streaming.stream import stream_csd
from tests.io.streaming.streamed import (
    CHUNK,
    CHUNK_BYTES,
    N_SAMPLES,
    Watched,
    open_lfp,
    save_recording,
)

pytest.importorskip("zarr")
pytest.importorskip("pynwb")
ROOT = Path(__file__).resolve().parents[3]
both_formats = pytest.mark.parametrize("name", ["csd.zarr", "csd.nwb"])


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(results, "CHUNK_BYTES", CHUNK_BYTES)


@pytest.fixture
def lfp(tmp_path):
    return open_lfp(save_recording(tmp_path / "lfp.npy"))


@pytest.fixture
def operator(lfp):
    return make_operator(lfp, method="step")


@pytest.fixture(scope="module")
def client():
    pytest.importorskip("distributed")
    with connect(workers=2) as client:
        yield client


def assert_holds(path, expected):
    csd = read_csd(path)
    scale = np.abs(expected.magnitude).max()
    np.testing.assert_allclose(csd.magnitude, expected.magnitude, atol=2e-5 * scale, rtol=0)
    assert (csd.dtype, csd.units, csd.t_start) == (expected.dtype, expected.units, expected.t_start)
    assert csd.sampling_rate == expected.sampling_rate
    np.testing.assert_array_equal(*(s.array_annotations["depth"] for s in (csd, expected)))
    assert not results.unfinished_folder(path).exists()


def assert_no_result(folder):
    xarray = pytest.importorskip("xarray")
    h5py = pytest.importorskip("h5py")
    for entry in folder.iterdir():
        with pytest.raises((ValueError, FileNotFoundError)):
            read_csd(entry)
        with pytest.raises((OSError, ValueError)):
            xarray.open_zarr(entry) if entry.is_dir() else h5py.File(entry)


@contextlib.contextmanager
def disk_full_at(sample):
    write = ZarrChunks.write

    def write_until_full(self, start, values):
        if start >= sample:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(self, start, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ZarrChunks, "write", write_until_full)
        with pytest.raises(OSError, match=r"no space left on device; make room.*resume=True"):
            yield


@both_formats
@pytest.mark.filterwarnings("ignore:The chosen source_width")
def test_a_streamed_result_is_the_whole_one(lfp, tmp_path, name, capsys):
    operator = make_operator(lfp)
    stream_csd(operator, lfp, tmp_path / name)
    assert capsys.readouterr() == ("", "")
    whole = estimate_csd(lfp.load())
    assert_holds(tmp_path / name, whole)
    read = read_csd(tmp_path / name, lazy=True)
    assert read.annotations == whole.annotations
    np.testing.assert_array_equal(*(s.array_annotations["uncertainty"] for s in (read, whole)))


@pytest.mark.parametrize(("rank", "n_factors"), [(2, 2), (8, 1)])
def test_a_matrix_of_low_rank_is_streamed_as_two_factors(lfp, operator, tmp_path, rank, n_factors):
    left, sizes, right = np.linalg.svd(operator.factors[0])
    # What is far smaller than the rest, but above single precision, must stay.
    sizes = sizes[0] * np.where(np.arange(8) < rank, [1] + 7 * [1e-5], 1e-9)
    operator = dataclasses.replace(operator, factors=(left * sizes @ right,))
    assert len(product._thinned(operator.factors, open_recording(lfp))) == n_factors
    stream_csd(operator, lfp, tmp_path / "csd.zarr")
    whole = apply_operator(operator, lfp)
    assert (read_csd(tmp_path / "csd.zarr") - whole).std() < 1e-6 * whole.std()


def test_filters_leave_no_seam_between_chunks(tmp_path, capsys):
    lfp = open_lfp(save_recording(tmp_path / "lfp.npy"), resample=750 * pq.Hz, t_start=1 * pq.s)
    operator = make_operator(lfp, method="delta")
    stream_csd(operator, band_pass(lfp, [5, 100] * pq.Hz), tmp_path / "csd.zarr", progress=True)
    assert "7/7" in capsys.readouterr().err
    whole = apply_operator(operator, band_pass(lfp.load(), [5, 100] * pq.Hz))
    assert_holds(tmp_path / "csd.zarr", whole)


@both_formats
def test_memory_does_not_grow_with_the_recording(lfp, operator, tmp_path, name, monkeypatch):
    monkeypatch.setattr(results, "CHUNK_BYTES", 2**19)
    stream_csd(operator, lfp, tmp_path / name)

    def ones(start, stop, channels):
        return np.ones((stop - start, len(channels)), np.float32)

    tracemalloc.start()
    try:
        long = LazySignal(ones, 10**6, lfp.select(0, 0).load())
        stream_csd(operator, long, tmp_path / name, overwrite=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert read_csd(tmp_path / name, lazy=True).shape == (10**6, 8)
    assert peak < 32e6 / 4


@both_formats
def test_a_killed_run_leaves_no_result_and_zarr_resumes(lfp, operator, tmp_path, name):
    target = tmp_path / "out" / name
    target.parent.mkdir()
    command = [sys.executable, "-m", "tests.io.streaming.streamed", tmp_path / "lfp.npy", target]
    assert subprocess.run(command, cwd=ROOT, timeout=120, check=False).returncode != 0
    watched = Watched(lfp, tmp_path / "lfp.log")
    assert 7 * CHUNK in dict(watched.reads())
    assert len(list(target.parent.iterdir())) == 1
    assert_no_result(target.parent)
    if name == "csd.nwb":
        return
    with pytest.raises(FileNotFoundError, match="unfinished run"):
        read_csd(target)
    with pytest.raises(FileExistsError, match="resume=True"):
        stream_csd(operator, lfp, target)
    (tmp_path / "out/csd.zarr.partial/csd/2.0").write_bytes(b"cut short")
    folder = results.unfinished_folder(target)
    kept = {n for n in range(20) if n != 2 and (folder / "time" / str(n)).exists()}
    watched.log.unlink()
    stream_csd(operator, watched.signal(), target, resume=True)
    assert len(kept) >= 2
    assert {start // CHUNK for start, _ in watched.reads()} == set(range(20)) - kept
    assert not [file for file in target.rglob("*") if file.name[:2] in (".l", ".w", "ru")]
    assert_holds(target, apply_operator(operator, lfp))
    watched.log.unlink()
    stream_csd(operator, watched.signal(), target, resume=True)
    assert watched.reads() == []


def test_a_run_resumes_after_a_full_disk_even_with_another_chunk_size(
    lfp, operator, tmp_path, monkeypatch
):
    with disk_full_at(5 * CHUNK):
        stream_csd(operator, lfp, tmp_path / "csd.zarr")
    assert_no_result(tmp_path)
    monkeypatch.setattr(results, "CHUNK_BYTES", 3 * CHUNK_BYTES)
    stream_csd(operator, lfp, tmp_path / "csd.zarr", resume=True)
    assert_holds(tmp_path / "csd.zarr", apply_operator(operator, lfp))


@pytest.mark.parametrize("sample", [None, 0, 5 * CHUNK])
@pytest.mark.parametrize("name", ["a.zarr", "a.nwb", "a.nix"])
def test_writes_that_the_system_refuses_leave_no_result(lfp, operator, tmp_path, name, sample):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)

    def refuse_writes(past):
        resource.setrlimit(resource.RLIMIT_FSIZE, (past, before[1]))

    def source(start, stop, channels):
        if start == sample and stop - start == CHUNK:
            refuse_writes(20_000)
        return lfp.read_samples(start, stop, channels)

    signal = LazySignal(source, N_SAMPLES, lfp.select(0, 0).load())
    write = partial(stream_csd, operator, signal)
    try:
        if name == "a.nix":
            write = partial(write_csd, apply_operator(operator, lfp))
            refuse_writes(650_000 if sample else 20_000)
        if sample is None:
            refuse_writes(100)
        with pytest.raises(OSError, match=f"{name} is not finished: file too large; make room"):
            write(tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert_no_result(tmp_path)


def test_only_the_same_run_resumes(lfp, operator, tmp_path):
    target = tmp_path / "csd.zarr"
    with disk_full_at(5 * CHUNK):
        stream_csd(operator, lfp, target)
    wider = make_operator(lfp, method="step", diameter=501 * pq.um)
    with pytest.raises(ValueError, match=r"other parameters \(diameter\)"):
        stream_csd(wider, lfp, target, resume=True)
    with pytest.raises(ValueError, match="other parameters"):
        stream_csd(make_operator(lfp, method="delta"), lfp, target, resume=True)
    for other in (
        open_lfp(save_recording(tmp_path / "other.npy", seed=1)),
        band_pass(lfp, [0, 900] * pq.Hz),
        lfp.select(1),
    ):
        with pytest.raises(ValueError, match="another input"):
            stream_csd(operator, other, target, resume=True)
    os.utime(tmp_path / "lfp.npy", (0, 0))
    lfp = open_lfp(tmp_path / "lfp.npy")
    with pytest.raises(ValueError, match="another size or date"):
        stream_csd(operator, lfp, target, resume=True)
    stream_csd(wider, lfp, target, overwrite=True)
    assert_holds(target, apply_operator(wider, lfp))
    with pytest.raises(ValueError, match="other parameters"):
        stream_csd(operator, lfp, target, resume=True)


@pytest.mark.parametrize("options", [{}, {"resume": True}, {"overwrite": True}])
def test_a_second_run_is_refused_while_the_first_lives(lfp, operator, tmp_path, options):
    target, refusals = tmp_path / "csd.zarr", []

    def source(start, stop, channels):
        if (start, stop) == (5 * CHUNK, 6 * CHUNK):
            with pytest.raises(FileExistsError, match="another run is writing") as refusal:
                stream_csd(operator, lfp, target, **options)
            refusals.append(refusal)
        return lfp.read_samples(start, stop, channels)

    stream_csd(operator, LazySignal(source, N_SAMPLES, lfp.select(0, 0).load()), target)
    assert len(refusals) == 1
    assert_holds(target, apply_operator(operator, lfp))


def test_without_locks_the_later_run_stops_the_earlier(lfp, operator, tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "_take", lambda _: True)
    target, other = tmp_path / "csd.zarr", make_operator(lfp, method="delta")

    def source(start, stop, channels):
        if (start, stop) == (5 * CHUNK, 6 * CHUNK):
            with disk_full_at(9 * CHUNK):
                stream_csd(other, lfp, target, overwrite=True)
        return lfp.read_samples(start, stop, channels)

    monkeypatch.setattr(chunks._BLAS, "allowed_threads", lambda: 1)
    with pytest.raises(OSError, match="taken over by another run"):
        stream_csd(operator, LazySignal(source, N_SAMPLES, lfp.select(0, 0).load()), target)
    stream_csd(other, lfp, target, resume=True)
    assert_holds(target, apply_operator(other, lfp))


def test_a_source_is_never_called_by_two_threads_at_once(lfp, operator, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks._BLAS, "allowed_threads", lambda: 3)
    busy, threads = threading.Lock(), set()

    def source(start, stop, channels):
        assert busy.acquire(blocking=False)
        threads.add(threading.get_ident())
        time.sleep(0.002)
        busy.release()
        return lfp.read_samples(start, stop, channels)

    signal = LazySignal(source, N_SAMPLES, lfp.select(0, 0).load())
    stream_csd(operator, signal, tmp_path / "csd.zarr")
    assert len(threads) > 2
    assert_holds(tmp_path / "csd.zarr", apply_operator(operator, lfp))


def test_what_cannot_be_done_is_refused_before_any_work(lfp, operator, tmp_path):
    endless = LazySignal(lambda a, b, c: np.ones((b - a, 8)), 10**15, lfp.select(0, 0).load())
    for signal, name, options, message in [
        (lfp, "a.nix", {}, r"use \.zarr or \.nwb"),
        (lfp, "a.nwb", {"resume": True}, r"only a \.zarr run"),
        (lfp, "a.zarr", {"client": "tcp://localhost"}, "must be a dask.distributed.Client"),
        (lfp.select(channels=[0, 1]), "a.zarr", {}, "made for 8 channels"),
        (lfp.select(channels=slice(None, None, -1)), "a.zarr", {}, "coordinates differ"),
        ([lfp, lfp], "a.zarr", {}, "holds 2 signals"),
        (endless, "a.zarr", {}, "GB free"),
        (endless, "a.nwb", {}, "GB free"),
    ]:
        with pytest.raises((ValueError, TypeError, OSError), match=message):
            stream_csd(operator, signal, tmp_path / name, **options)
    assert [entry.name for entry in tmp_path.iterdir()] == ["lfp.npy"]


@both_formats
def test_workers_read_their_own_parts_and_give_the_same_bits(client, lfp, operator, tmp_path, name):
    stream_csd(operator, lfp, tmp_path / f"alone{name}")
    watched = Watched(lfp, tmp_path / "reads.log")
    stream_csd(operator, watched.signal(), tmp_path / name, client=client)
    readers = {process for _, process in watched.reads()}
    assert readers
    assert readers <= set(client.run(os.getpid).values()) - {os.getpid()}
    alone = read_csd(tmp_path / f"alone{name}").magnitude
    np.testing.assert_array_equal(read_csd(tmp_path / name).magnitude, alone)
    stream_csd(operator, lfp.load(), tmp_path / name, client=client, overwrite=True)
    np.testing.assert_array_equal(read_csd(tmp_path / name).magnitude, alone)


def test_a_local_cluster_listens_on_loopback_only(client):
    psutil = pytest.importorskip("psutil")
    processes = [os.getpid(), *client.run(os.getpid).values()]
    sockets = [each for pid in processes for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_scheduler_is_joined_by_address_or_file(client, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    for scheduler in (client.scheduler.address, str(tmp_path / "scheduler.json")):
        with connect(scheduler=scheduler) as joined:
            assert joined.nthreads() == client.nthreads()
    with pytest.raises(ValueError, match="neither a file nor an address"):
        connect(scheduler="missing.json").__enter__()


def test_a_workers_error_stops_the_run(client, lfp, operator, tmp_path):
    unreadable = Watched(lfp, tmp_path / "no folder" / "reads.log").signal()
    with pytest.raises(FileNotFoundError, match="no folder"):
        stream_csd(operator, unreadable, tmp_path / "csd.zarr", client=client)
    assert_no_result(tmp_path)


@both_formats
def test_a_worker_killed_in_mid_run_changes_nothing(client, lfp, operator, tmp_path, name):
    stream_csd(operator, lfp, tmp_path / f"alone{name}")
    watched = Watched(lfp, tmp_path / "reads.log", fatal=9 * CHUNK)
    stream_csd(operator, watched.signal(), tmp_path / name, client=client)
    assert len({process for start, process in watched.reads() if start == 9 * CHUNK}) == 2
    csd = read_csd(tmp_path / name)
    assert len(csd) == N_SAMPLES
    np.testing.assert_array_equal(csd.magnitude, read_csd(tmp_path / f"alone{name}").magnitude)


def test_a_killed_worker_changes_no_byte_of_a_cleaned_and_filtered_run(
    client, lfp, operator, tmp_path, monkeypatch
):
    def cleaned(signal):
        aligned = align_samples(signal, np.linspace(0, 0.4, 8) * pq.ms)
        return band_pass(remove_mains(aligned, 50 * pq.Hz), [1, 300] * pq.Hz)

    monkeypatch.setattr(chunks._BLAS, "allowed_threads", lambda: 2)
    stream_csd(operator, cleaned(lfp), tmp_path / "alone.zarr")
    doomed = Watched(cleaned(lfp), tmp_path / "reads.log", fatal=9 * CHUNK)
    stream_csd(operator, doomed.signal(), tmp_path / "csd.zarr", client=client)
    assert len({process for start, process in doomed.reads() if start == 9 * CHUNK}) == 2
    alone, shared = (
        [file.read_bytes() for file in sorted(tmp_path.glob(f"{name}.zarr/csd/*.0"))]
        for name in ("alone", "csd")
    )
    assert len(alone) == 21
    assert shared == alone

import dataclasses

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd import apply_operator, make_operator, read_csd, stream_csd
from neo_csd.adapters.lazy import LazySignal
from neo_csd.adapters.recording import open_recording
from neo_csd.analysis import align_samples, band_pass, remove_mains, resample
from neo_csd.analysis.preprocessing.hum_fit import WithoutHum
from neo_csd.analysis.preprocessing.stages import Kernel
from neo_csd.io.recordings.sources import InMemory, Scaled
from neo_csd.io.results import files as results
from neo_csd.io.streaming.cluster import connect
from neo_csd.io.streaming.product import plan

pytest.importorskip("zarr")
N_SAMPLES, N_CHANNELS, RANK = 24_000, 72, 5
DEPTHS = 20 * np.arange(N_CHANNELS) * pq.um
STEPS = {
    "band": lambda lfp: band_pass(lfp, [2, 200] * pq.Hz),
    "low": lambda lfp: band_pass(lfp, [0, 40] * pq.Hz),
    "mains": remove_mains,
    "align": lambda lfp: align_samples(lfp, np.arange(N_CHANNELS) // 2 % 5 * 0.1 * pq.ms),
    "resample": lambda lfp: resample(lfp, 800 * pq.Hz),
    "part": lambda lfp: lfp.select(700, None, slice(None, None, -1)),
    "load": lambda lfp: lfp.load(),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(results, "CHUNK_BYTES", 1500 * N_CHANNELS * 4)


def recording(*steps, offsets=0.0, holes=()):
    """Noise and hum on large steady potentials, stored with a gain for each channel."""
    random = np.random.default_rng(0)
    hum = np.outer(np.sin(0.1 * np.pi * np.arange(N_SAMPLES)), random.normal(0, 80, N_CHANNELS))
    stored = random.normal(random.normal(0, 3000, N_CHANNELS), 100, hum.shape) + hum
    stored = stored.astype(np.float32 if holes else np.int16)
    for hole in holes:
        stored[hole] = np.nan
    gains, single = random.uniform(0.5, 2, N_CHANNELS), np.dtype(np.float32)
    source = Scaled(InMemory(stored), gains, offsets * gains, single)
    empty = neo.AnalogSignal(np.empty((0, N_CHANNELS), single), "uV", sampling_rate=1 * pq.kHz)
    lfp = LazySignal(source, N_SAMPLES, empty)
    for step in steps:
        lfp = STEPS[step](lfp)
    return lfp


def operator_of_rank(rank):
    operator = make_operator(recording(), DEPTHS, "step", bad_channels=[35])
    left, sizes, right = np.linalg.svd(operator.factors[0], full_matrices=False)
    # What is far smaller than the rest, but above single precision, must stay.
    sizes = sizes[0] * np.geomspace(1, 1e-5, rank)
    return dataclasses.replace(operator, factors=(left[:, :rank] * sizes @ right[:rank],))


def assert_streams_as_whole(lfp, path):
    operator = operator_of_rank(RANK)
    stream_csd(operator, lfp, path)
    streamed, whole = read_csd(path).magnitude, apply_operator(operator, lfp).magnitude
    np.testing.assert_array_equal(np.isnan(streamed), np.isnan(whole))
    assert np.nanmean((streamed - whole) ** 2) ** 0.5 < 1e-4 * np.nanstd(whole)
    return streamed


@pytest.mark.parametrize(("rank", "n_columns"), [(RANK, RANK), (60, N_CHANNELS - 1)])
def test_only_a_matrix_of_low_rank_is_split(rank, n_columns):
    _, product = plan(operator_of_rank(rank), open_recording(recording(), placed=False))
    assert len(product.columns) == n_columns


@pytest.mark.parametrize(
    "steps",
    [
        "",
        "band",
        "low band",
        "part band part",
        "mains align band",
        "mains band align",
        "band resample",
        "band load",
    ],
)
def test_the_first_factor_may_come_before_the_filters(steps, tmp_path, monkeypatch):
    monkeypatch.setattr("neo_csd.io.streaming.product._WORTH_SPLITTING", 1)
    assert_streams_as_whole(recording(*steps.split()), tmp_path / "csd.zarr")


def test_stored_offsets_are_kept(tmp_path):
    assert_streams_as_whole(recording(offsets=-2000.0), tmp_path / "csd.zarr")


def test_a_nan_spreads_only_from_a_channel_that_is_used(tmp_path):
    lfp = recording("band", holes=[(slice(None), 35), (12_000, 3)])
    is_lost = np.isnan(assert_streams_as_whole(lfp, tmp_path / "csd.zarr")).all(axis=1)
    assert is_lost[12_000]
    assert not is_lost[:9000].any()


def test_a_last_band_pass_sees_few_columns_and_no_sample_is_cleaned_twice(monkeypatch):
    source, product = plan(
        operator_of_rank(RANK), open_recording(recording("mains", "band"), placed=False)
    )
    widths, cleaned, apply, clean = set(), [], Kernel.apply, WithoutHum.__call__

    def watch_filter(self, values, *span):
        widths.add(values.shape[1])
        return apply(self, values, *span)

    def watch_cleaning(self, start, stop, channels):
        cleaned.append(stop - start)
        return clean(self, start, stop, channels)

    monkeypatch.setattr(Kernel, "apply", watch_filter)
    monkeypatch.setattr(WithoutHum, "__call__", watch_cleaning)
    for start in range(0, N_SAMPLES, 1500):
        source(start, start + 1500, product.columns)
    assert (widths, sum(cleaned)) == ({RANK}, N_SAMPLES)


def test_workers_give_the_same_bits_through_thin_factors(tmp_path):
    pytest.importorskip("distributed")
    operator, lazy = operator_of_rank(RANK), recording("mains", "align", "band")
    with connect(workers=2) as client:
        for lfp in (lazy, lazy.load()):
            stream_csd(operator, lfp, tmp_path / "alone.zarr", overwrite=True)
            stream_csd(operator, lfp, tmp_path / "shared.zarr", client=client, overwrite=True)
            alone, shared = (read_csd(tmp_path / f"{name}.zarr") for name in ("alone", "shared"))
            np.testing.assert_array_equal(shared.magnitude, alone.magnitude)

"""A long recording, and ways for a run over it to go wrong. Workers import this module."""

import os
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import make_operator
from neo_csd.adapters.lazy import LazySignal
from neo_csd.io.reading.lfp import read_lfp
from neo_csd.io.results import files as results
from neo_csd.io.streaming.stream import stream_csd

N_SAMPLES, N_CHANNELS, CHUNK = 20_100, 8, 1000
CHUNK_BYTES = CHUNK * N_CHANNELS * 4


def save_recording(path, seed=0):
    values = np.random.default_rng(seed).integers(-500, 500, (N_SAMPLES, N_CHANNELS))
    np.save(path, values.astype(np.int16))
    return path


def open_lfp(path, **options):
    depths = 100 * np.arange(N_CHANNELS) * pq.um
    return read_lfp(
        path, geometry=depths, gain=0.25 * pq.uV, sampling_rate=2 * pq.kHz, lazy=True, **options
    )


@dataclass
class Watched:
    """Logs who reads each whole chunk, and kills the first process that reads `fatal`."""

    lfp: LazySignal
    log: Path
    fatal: int | None = None

    def __call__(self, start, stop, channels):
        if stop - start == CHUNK and start % CHUNK == 0:
            first_time = start not in [at for at, _ in self.reads()]
            with self.log.open("a") as log:
                log.write(f"{start} {os.getpid()}\n")
            if start == self.fatal and first_time:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return self.lfp.read_samples(start, stop, channels)

    def reads(self):
        lines = self.log.read_text().splitlines() if self.log.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    def signal(self):
        return LazySignal(self, N_SAMPLES, self.lfp.select(0, 0).load())


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    results.CHUNK_BYTES = CHUNK_BYTES
    doomed = Watched(open_lfp(source), source.with_suffix(".log"), fatal=7 * CHUNK).signal()
    stream_csd(make_operator(open_lfp(source), method="step"), doomed, target)

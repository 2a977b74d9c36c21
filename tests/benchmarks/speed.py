"""The time of the instantaneous methods, beside their peers."""

import contextlib
import os
import subprocess
import sys
import time

import neo
import numpy as np
import quantities as pq

from neo_csd import estimate_csd
from tests.benchmarks.peers import cross_validated_kcsd, elephant_icsd, quietly
from tests.reference import (
    as_lfp,
    blob_potentials,
    grid,
    neuropixels_sites,
)

_ELEPHANTS_CONTACTS = 96
_LARGEST_ARRAY = """
import resource, time, neo_csd
from tests.benchmarks.speed import as_lfp, grid, mixture
contacts = grid(64, 64, pitch=0.042)
lfp = as_lfp(mixture(contacts, 1000), contacts)
start = time.perf_counter()
neo_csd.estimate_csd(lfp, method={method!r})
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""


def once(work):
    with quietly():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start


def typical(timed):
    """Give the median of `timed(number)` over the calls that three seconds allow."""
    times = []
    while sum(times) < 3:
        times.append(timed(len(times)))
    return float(np.median(times))


def ours(values, contacts, **parameters):
    """Time whole calls, each on contacts that no earlier call has seen."""

    def timed(number):
        lfp = as_lfp(values.copy(), contacts * (1 + 1e-6 * number))
        return once(lambda: estimate_csd(lfp, **parameters))

    return typical(timed)


def mixture(contacts, n_samples, count=6):
    """Give the potentials of a few blobs with random time courses, in 3 % noise."""
    random = np.random.default_rng(0)
    contacts = np.pad(contacts, ((0, 0), (0, 3 - contacts.shape[1])))
    centres = contacts[random.choice(len(contacts), count)]
    patterns = np.array([blob_potentials(contacts, [(1, at, 0.2)]) for at in centres])
    clean = random.normal(size=(n_samples, count)) @ patterns
    return clean + random.normal(0, 0.03 * clean.std(), clean.shape)


def races():
    """Yield the work, our time and the peer's time."""
    yield from _inverse_races()
    for work, contacts, widths in [
        ("8 × 8 contacts", grid(8, 8), np.linspace(0.2, 1, 5)),
        ("32 laminar contacts", grid(32, pitch=0.1), np.linspace(0.1, 0.7, 5)),
        ("384 Neuropixels sites", neuropixels_sites(), np.linspace(0.1, 0.7, 5)),
    ]:
        values = mixture(contacts, 1000)
        peer = _kcsd(values, contacts, widths)
        yield f"kCSD with selection, {work}", ours(values, contacts, method="kcsd"), peer
        yield f"The default, {work}", ours(values, contacts), peer


def _inverse_races():
    elephant_icsd(as_lfp(np.ones(8)), np.arange(1, 9) / 10, "delta")
    for count, pitch in [(32, 0.1), (384, 0.02)]:
        depths = np.arange(1, count + 1) * pitch
        values = mixture(depths[:, None], 2500)
        for method in ("delta", "step", "spline"):
            smooth = {"method": method, "smoothing": pitch * pq.mm}
            work = f"{method.capitalize()} iCSD, {count} contacts"
            if method == "spline":
                peer = _elephant(values[:1], depths, method)
                yield f"{work}, one sample", ours(values[:1], depths, **smooth), peer
                work += ", 2,500 samples to Elephant's one"
            elif count <= _ELEPHANTS_CONTACTS:
                peer = _elephant(values, depths, method)
            else:
                whole, matrix = (
                    _elephant(part, depths[:_ELEPHANTS_CONTACTS], method)
                    for part in (values, values[:1])
                )
                peer = matrix * (count / _ELEPHANTS_CONTACTS) ** 2 + max(whole - matrix, 0)
            yield work, ours(values, depths, **smooth), peer
            if (method, count) == ("step", 32):
                with _cores_filled():
                    busy = ours(values, depths, **smooth), _elephant(values, depths, method)
                yield f"{work}, while other processes fill the cores", *busy


@contextlib.contextmanager
def _cores_filled():
    spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
    others = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def _elephant(values, depths, method):
    lfp = as_lfp(values[:, : len(depths)])
    return typical(lambda _: once(lambda: elephant_icsd(lfp, depths, method)))


def _kcsd(values, contacts, widths):
    return typical(lambda _: once(lambda: cross_validated_kcsd(values, contacts, widths)))


def measure():
    yield from _products()
    contacts = grid(4, 5, 7)
    seconds = ours(mixture(contacts, 1000), contacts)
    yield "The default, 4 × 5 × 7 contacts by 1,000 samples", f"{seconds:.2f} s", ""
    for method, name in [("kcsd", "kCSD with selection"), ("auto", "The default")]:
        seconds, peak = map(float, _python(_LARGEST_ARRAY.format(method=method)).split())
        yield f"{name}, 64 × 64 contacts by 1,000 samples", f"{seconds:.1f} s, {peak:.1f} GB", ""
    for statement in ("import neo_csd", "from neo_csd import estimate_csd"):
        yield (
            f"`{statement}`",
            *_ratio(lambda s=statement: _python(s), lambda: _python("import neo"), "`import neo`"),
        )


def _python(code):
    return subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True)


def _ratio(work, yardstick, name):
    own, other = np.median([(once(work), once(yardstick)) for _ in range(7)], axis=0)
    return f"{own:.3f} s, {own / other:.2f} times as long", f"{other:.3f} s ({name})"


def _products():
    random = np.random.default_rng(0)
    values = mixture(neuropixels_sites(), 150_000).astype(np.float32)
    lfp = neo.AnalogSignal(values, units="mV", sampling_rate=2.5 * pq.kHz)
    depths = np.arange(384) * 10 * pq.um
    matrix = random.standard_normal((384, 384), np.float32)
    yield (
        "`estimate_csd`, step, 384 × 150,000 float32",
        *_ratio(
            lambda: estimate_csd(lfp, depths, "step"), lambda: values @ matrix, "one bare product"
        ),
    )

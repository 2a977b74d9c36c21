"""Holsheimer and Feenstra's model: independent point sources, each heard within one radius."""

import neo
import numpy as np
import quantities as pq
from scipy.spatial.distance import cdist

from neo_csd.adapters.placement.coordinates import with_coordinates
from neo_csd.adapters.recording import open_recording
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import scalar_si, to_si
from neo_csd.simulate.rhythms import cycles_per_sample, microvolts, sample_count


def sphere_lfp(
    coordinates: pq.Quantity,
    *,
    radius: pq.Quantity = 1.2 * pq.mm,
    duration: pq.Quantity = 64 * pq.s,
    sampling_rate: pq.Quantity = 128 * pq.Hz,
    sources_per_sphere: int = 10_000,
    amplitude: pq.Quantity = 100 * pq.uV,
    white_noise: pq.Quantity = 0 * pq.uV,
    common_noise: pq.Quantity = 0 * pq.uV,
    rhythm_amplitude: pq.Quantity = 0 * pq.uV,
    rhythm_frequency: pq.Quantity = 4.5 * pq.Hz,
    rhythm_phase: pq.Quantity = 0 * pq.deg,
    seed: int | None = None,
) -> neo.AnalogSignal:
    """Simulate electrodes that each add up the white-noise sources within `radius` of them.

    Parameters
    ----------
    coordinates : pq.Quantity
        Of the contacts, shaped (n,) or (n, 1..3). The sources always fill three dimensions.
    radius, duration, sampling_rate : pq.Quantity
    sources_per_sphere : int
        How many randomly placed sources an electrode hears, on average.
    amplitude : pq.Quantity
        SD of their sum.
    white_noise, common_noise : pq.Quantity
        SD of each electrode's own noise, and of one signal on all, as from a shared reference.
    rhythm_amplitude, rhythm_frequency, rhythm_phase : pq.Quantity
        A sinusoid to add. Amplitude and phase are one value, or one for each contact.
    seed : int, optional

    Returns
    -------
    neo.AnalogSignal
        The LFP in µV, with coordinates.

    Examples
    --------
    >>> sphere_lfp([0, 0.5, 3] * pq.mm, duration=8 * pq.s, seed=0).shape
    (1024, 3)
    """
    reach = scalar_si(radius, "radius", "length")
    rate = scalar_si(sampling_rate, "sampling_rate", "frequency")
    n_samples = sample_count(duration, "duration", rate)
    if not isinstance(sources_per_sphere, (int, np.integer)) or sources_per_sphere < 1:
        raise ValueError(
            f"sources_per_sphere is {sources_per_sphere!r}; give a whole number from 1"
        )
    n_contacts = len(np.atleast_1d(to_si(coordinates, "coordinates", "length")))
    require_memory(
        24 * n_contacts * (n_samples + sources_per_sphere + n_contacts),
        "The simulated LFP",
        "Shorten it, or lower sources_per_sphere.",
    )
    empty = neo.AnalogSignal(np.zeros((1, n_contacts)), units="uV", sampling_rate=rate * pq.Hz)
    positions = open_recording(empty, coordinates).positions
    assert positions is not None
    contacts = np.zeros((n_contacts, 3))
    contacts[:, : positions.shape[1]] = positions.rescale(pq.m).magnitude

    rng = np.random.default_rng(seed)
    shared = _shared_sources(rng, contacts / reach, sources_per_sphere) / sources_per_sphere
    # Sums of Gaussian sources are fixed by their covariance, so no source needs its own trace.
    covariance = microvolts(amplitude, "amplitude") ** 2 * shared
    covariance += microvolts(white_noise, "white_noise") ** 2 * np.eye(n_contacts)
    covariance += microvolts(common_noise, "common_noise") ** 2
    variances, directions = np.linalg.eigh(covariance)
    mixing = (directions * np.sqrt(np.clip(variances, 0, None))) @ directions.T
    values = rng.standard_normal((n_samples, n_contacts)) @ mixing

    heights = 1e6 * to_si(rhythm_amplitude, "rhythm_amplitude", "voltage")
    phases = _radians(rhythm_phase)
    for name, given in (("rhythm_amplitude", heights), ("rhythm_phase", phases)):
        if np.shape(given) not in ((), (n_contacts,)):
            raise ValueError(f"{name} has shape {np.shape(given)}; give 1 value or {n_contacts}")
    if np.any(heights):
        cycles = cycles_per_sample(rhythm_frequency, "rhythm_frequency", rate)
        values += heights * np.cos(2 * np.pi * cycles * np.arange(n_samples)[:, None] + phases)
    lfp = neo.AnalogSignal(values, units="uV", sampling_rate=rate * pq.Hz, name="simulated spheres")
    return with_coordinates(lfp, coordinates)


def _radians(phase: object) -> np.ndarray:
    if not isinstance(phase, pq.Quantity) or phase.dimensionality.string not in ("deg", "rad"):
        raise TypeError(f"rhythm_phase is {phase!r}; give an angle, such as 90 * pq.deg")
    return np.asarray(phase.rescale(pq.rad).magnitude)


def _shared_sources(rng: np.random.Generator, contacts: np.ndarray, per_sphere: int) -> np.ndarray:
    """Count the sources that each pair of contacts both hear, for spheres of radius one."""
    counts = np.zeros((len(contacts), len(contacts)))
    for index, centre in enumerate(contacts):
        directions = rng.standard_normal((per_sphere, 3))
        lengths = np.cbrt(rng.random(per_sphere)) / np.linalg.norm(directions, axis=1)
        heard = cdist(centre + directions * lengths[:, None], contacts) <= 1
        # Where an earlier sphere overlaps this one, the tissue has its sources already.
        new = heard[~heard[:, :index].any(axis=1)].astype(float)
        counts += new.T @ new
    return counts

"""waveCSD: the currents of a planar wave that passes a laminar probe."""

from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np
import quantities as pq

from neo_csd.chunks import one_blas_thread, with_progress
from neo_csd.estimators.problem.layers import Layers
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.points import take_grid
from neo_csd.estimators.problem.problem import BadChannels, Problem
from neo_csd.estimators.problem.settings import Settings
from neo_csd.estimators.problem.units import CSD_UNIT, factor, scalar_si
from neo_csd.estimators.wave.doubts import (
    warn_if_cramped,
    warn_if_undetermined,
    warn_if_unexplained,
)
from neo_csd.estimators.wave.fit import WaveFit
from neo_csd.estimators.wave.model.forward import WaveKernel
from neo_csd.estimators.wave.model.inverse import Candidate, WaveProblem
from neo_csd.estimators.wave.model.landscape import SearchSpace
from neo_csd.estimators.wave.model.sampling import Sampling
from neo_csd.estimators.wave.model.search import SearchResult, search_wave
from neo_csd.estimators.wave.model.sheared import ShearedProblem, Speeds
from neo_csd.estimators.wave.model.splines import SPLINE_ENDS, interpolate_profile
from neo_csd.estimators.wave.parameters import (
    take_filter,
    take_limits,
    take_regularization,
    take_speeds,
    take_tissue,
)
from neo_csd.estimators.wave.profiles import millimetres, per_minute, profile_from_si
from neo_csd.estimators.wave.samples import SampleSource, as_source, reduced_volts, usable_steps
from neo_csd.estimators.wave.timing import check_fitted_passage, locate_wave, take_timing


def wave_csd(
    potentials: pq.Quantity | SampleSource,
    coordinates: pq.Quantity,
    *,
    sampling_rate: pq.Quantity,
    length: pq.Quantity,
    t_start: pq.Quantity = 0 * pq.s,
    distance: pq.Quantity | None = None,
    passage_time: pq.Quantity | None = None,
    velocity: pq.Quantity | None = None,
    velocity_limits: pq.Quantity | None = None,
    half_width: pq.Quantity | None = None,
    half_width_limits: pq.Quantity | None = None,
    depth_limits: pq.Quantity | None = None,
    time_step: pq.Quantity | None = None,
    fit_window: pq.Quantity | None = None,
    prior: str | None = None,
    selection: str | None = None,
    regularization: float | None = None,
    n_nodes: tuple[int, int] | None = None,
    spline_ends: str | None = None,
    highpass: pq.Quantity | None = None,
    lowpass: pq.Quantity | None = None,
    filter_order: int | None = None,
    zero_phase: bool | None = None,
    baseline: str | None = None,
    reference: str | None = None,
    conductivity: pq.Quantity | Layers | None = None,
    top_conductivity: pq.Quantity | None = None,
    surface: pq.Quantity | None = None,
    depth_direction: str | None = None,
    model: str | None = None,
    bad_channels: BadChannels | None = None,
    points: pq.Quantity | None = None,
    resolution: pq.Quantity | None = None,
    progress: bool | None = None,
) -> WaveFit:
    r"""Fit a planar wave of CSD to the potentials at a laminar probe (Moshkforoush et al. 2018).

    A wave with the profile :math:`C(x, z)`, velocity :math:`v` and half-width :math:`\alpha`, whose
    trailing edge starts a distance :math:`d` from the probe, gives a contact at :math:`z_e`

    .. math::

        \varphi_e(t) = \frac{1}{2\pi\sigma} \iint C(x, z)\, \operatorname{arsinh}
        \frac{\alpha}{\sqrt{(x + vt - d)^2 + (z - z_e)^2}} \,dx\,dz .

    Parameters
    ----------
    potentials : Quantity, shape (time, channels)
        Or an object with ``n_samples``, ``n_channels``, ``units`` and ``read(start, stop)``.
    coordinates : Quantity, shape (channels,) or (channels, 1 to 3)
    sampling_rate, t_start : Quantity
        Of the potentials.
    length, distance, passage_time, velocity, half_width, ...
        As in `estimate_wave_csd`, except that `bad_channels` takes only indices.

    Returns
    -------
    WaveFit

    Examples
    --------
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.01, seed=0)
    >>> fit = wave_csd(
    ...     lfp.magnitude * pq.mV, depths, sampling_rate=1 * pq.Hz, length=3 * pq.mm,
    ...     distance=6 * pq.mm, velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm,
    ... )
    >>> fit
    WaveFit(velocity=4 mm/min, half_width=3.5 mm, passage_time=67.5 s, n_nodes=(40, 30))
    """
    problem = Problem.of(
        coordinates,
        length=length,
        distance=distance,
        passage_time=passage_time,
        velocity=velocity,
        velocity_limits=velocity_limits,
        half_width=half_width,
        half_width_limits=half_width_limits,
        depth_limits=depth_limits,
        time_step=time_step,
        fit_window=fit_window,
        prior=prior,
        selection=selection,
        regularization=regularization,
        n_nodes=n_nodes,
        spline_ends=spline_ends,
        highpass=highpass,
        lowpass=lowpass,
        filter_order=filter_order,
        zero_phase=zero_phase,
        baseline=baseline,
        reference=reference,
        conductivity=conductivity,
        top_conductivity=top_conductivity,
        surface=surface,
        depth_direction=depth_direction,
        model=model,
        bad_channels=bad_channels,
        points=points,
        resolution=resolution,
    )
    settings = problem.settings
    source = as_source(potentials, len(problem.layout.coordinates))
    rate = scalar_si(sampling_rate, "sampling_rate", "frequency")
    origin = scalar_si(t_start, "t_start", "time", positive=False)

    medium, nodes = take_tissue(problem)
    depths = take_grid(problem)
    ends = settings.take_word("spline_ends", SPLINE_ENDS)
    velocities, by_row = take_speeds(problem)
    half_widths = take_limits(settings, "half_width", "length")
    smooth = settings.take_word("prior", ("smooth", "identity")) == "smooth"
    rule = settings.take_word("selection", ("evidence", "gcv") if smooth else ("gcv", "evidence"))
    ridge = take_regularization(settings)
    recording_filter = take_filter(settings)
    offsets = settings.take_word("baseline", ("zero", "unknown")) == "unknown"
    common = problem.take_unknown_reference()

    timing = take_timing(settings, source.n_samples, rate, origin, nodes[0], velocities)
    space, steps, values = locate_wave(
        settings,
        timing,
        velocities,
        half_widths,
        smooth,
        lambda steps: reduced_volts(source, problem.used, timing.factor, steps),
    )
    usable = usable_steps(values)
    require_memory(
        2e4 * len(steps),
        f"A fit to {len(steps):,} time steps",
        "Lengthen time_step, or narrow velocity_limits or fit_window.",
    )
    sampling = Sampling(source.n_samples, rate, timing.factor, steps, recording_filter)
    # A passage that is found from the data may yet move by a length or so.
    reach = np.abs(sampling.times - space.time).max() * velocities[1] + abs(space.lead)
    pose: Callable[..., WaveProblem] = WaveProblem
    speeds = Speeds(
        problem.rows[0], np.ones(len(problem.rows[0])) if by_row is None else by_row, space.lead
    )
    if by_row is not None:
        pose, reach = partial(ShearedProblem, speeds), reach * (1 + np.ptp(speeds.ratios))
        require_memory(
            16 * len(speeds.slices(nodes)) * len(nodes[0]) * values.size,
            f"A velocity by depth, with {values.shape[1]} contacts and {len(steps):,} time steps,",
            "Lengthen time_step, lower n_nodes, or use fewer contacts.",
        )
    with one_blas_thread():
        kernel = WaveKernel(nodes, ends, problem.local[:, 0], medium, reach + 2 * timing.length)
    inverse = pose(
        kernel, sampling, values, selection=rule, ridge=ridge, offsets=offsets, common=common
    )
    if usable.sum() < 2 or not np.ptp(values[usable], axis=0).any() or not inverse.energy:
        raise ValueError(
            "The potentials do not change, or no time step is finite on every channel, so there "
            "is no wave to fit. Check the channels and times."
        )

    found = _search(inverse, space, progress)
    best = found.best
    passage = best.passage_time + np.array(speeds.passage(timing.length)) / best.velocity
    check_fitted_passage(timing, steps, usable, timing.length / np.ptp(passage), passage.mean())
    with one_blas_thread():
        profile, ridge = inverse.solve(best)
    warn_if_undetermined(found, space)
    warn_if_cramped(profile, space)
    warn_if_unexplained(inverse, best, profile)
    _record_choices(settings, best, ridge, origin)

    times = timing.step * np.array(timing.steps_within(*passage))
    travelled = speeds.travelled(best.velocity * (times - best.passage_time), depths[:, 0])
    at_probe = interpolate_profile(
        profile, nodes, ends, timing.length / 2 - travelled, depths[:, 0]
    )
    lfp, fitted_lfp = np.full((2, len(steps), source.n_channels), np.nan)
    lfp[:, problem.used], fitted_lfp[:, problem.used] = values, inverse.predict(best, profile)
    return WaveFit(
        *profile_from_si(*nodes, profile),
        csd=at_probe * factor(pq.A / pq.m**3, CSD_UNIT) * CSD_UNIT,
        times=(origin + times) * pq.s,
        points=problem.layout.to_world(depths),
        contacts=problem.layout.coordinates,
        velocity=per_minute(best.velocity),
        half_width=millimetres(best.half_width),
        passage_time=(origin + best.passage_time) * pq.s,
        velocity_interval=per_minute(found.intervals[0]),
        half_width_interval=millimetres(found.intervals[1]),
        velocities=per_minute(found.axes[0]),
        half_widths=millimetres(found.axes[1]),
        scores=found.scores - found.scores.min(),
        lfp=lfp * factor(pq.V, source.units) * source.units,
        fitted_lfp=fitted_lfp * factor(pq.V, source.units) * source.units,
        lfp_times=(origin + timing.step * np.array(steps)) * pq.s,
        parameters=settings.values,
        origins=settings.origins,
        excluded=problem.excluded,
    )


def _search(inverse: WaveProblem, space: SearchSpace, progress: bool | None) -> SearchResult:
    done = 0
    ticks = with_progress(range(100), 100, "waveCSD", show=progress, unit="%")

    def report(share: float) -> None:
        nonlocal done
        while done < round(100 * share) + 1:
            done = next(ticks, 100) + 1

    with closing(ticks), one_blas_thread():
        return search_wave(inverse, space, report)


def _record_choices(settings: Settings, best: Candidate, ridge: float, origin: float) -> None:
    choices = {
        "velocity": per_minute(best.velocity),
        "half_width": millimetres(best.half_width),
        "passage_time": (origin + best.passage_time) * pq.s,
        "regularization": ridge,
    }
    if best.prior is not None:
        choices |= {f"prior_{name}": millimetres(size) for name, size in vars(best.prior).items()}
    for name, value in choices.items():
        if not settings.is_given(name):
            settings.choose(name, value)

"""Trials of a cortical column's response to a stimulus."""

import neo
import numpy as np
import quantities as pq
from scipy.signal import lfilter

from neo_csd.adapters.placement.coordinates import place
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.units import CSD_UNIT, scalar_si
from neo_csd.simulate.laminar import laminar_lfp

_DEPTHS = np.arange(24) * 50.0 * pq.um
_INPUT_LAYER = 450.0 * pq.um
_TIMES = np.arange(-50, 100)
# Each sink's distance below the input layer in mm, its peak in µA/mm³, and its time and SD in ms.
_SINKS = np.array([(0.0, 4.0, 25.0, 4.0), (0.3, 6.0, 50.0, 8.0), (-0.25, 3.0, 65.0, 8.0)])
_WIDTH, _MEMORY, _CONTACT_NOISE = 0.1, 0.9, 0.01


def evoked_trials(
    n_trials: int,
    *,
    depths: pq.Quantity = _DEPTHS,
    input_layer: pq.Quantity = _INPUT_LAYER,
    gain: float = 1.0,
    noise: float = 1.0,
    seed: int | None = None,
) -> list[neo.AnalogSignal]:
    """Simulate responses in a 500 µm column: a sink in the input layer, then one below and above.

    The sinks peak at 25, 50 and 65 ms with 4, 6 and 3 µA/mm³, and each has its return sources
    beside it. Ongoing activity is correlated in depth and time, and contacts add white noise.

    Parameters
    ----------
    n_trials : int
    depths : Quantity
        Of the contacts; by default 24, 50 µm apart.
    input_layer : Quantity
        The depth of the first sink.
    gain, noise : float
        Factors for the response, and for both kinds of noise.
    seed : int, optional

    Returns
    -------
    list of AnalogSignal
        From −50 to 100 ms at 1 kHz, in mV.

    Examples
    --------
    >>> [trial.shape for trial in evoked_trials(2, seed=0)]
    [(150, 24), (150, 24)]
    """
    positions, generator = as_positions(depths, "depths"), np.random.default_rng(seed)
    layer = scalar_si(input_layer, "input_layer", "length", positive=False) * 1e3
    below, peaks, latencies, durations = _SINKS.T
    centres = layer + np.r_[below, np.arange(-0.6, 1.0, _WIDTH)]

    def balanced_sinks(z: pq.Quantity) -> pq.Quantity:
        u = np.add.outer(-centres, z.rescale(pq.mm).magnitude) / _WIDTH
        return -(1 - u**2) * np.exp(-(u**2) / 2) * CSD_UNIT

    fields = laminar_lfp(balanced_sinks, positions, time_courses=np.eye(len(centres))).magnitude
    courses = gain * peaks * np.exp(-(((_TIMES[:, None] - latencies) / durations) ** 2) / 2)
    shocks = generator.normal(size=(n_trials, 2 * len(_TIMES), len(centres) - len(below)))
    ongoing = lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], shocks, axis=1)[:, len(_TIMES) :]
    values = ongoing @ fields[len(below) :]
    values += generator.normal(0, _CONTACT_NOISE, values.shape)
    values = courses @ fields[: len(below)] + noise * values
    timing = {"sampling_rate": 1 * pq.kHz, "t_start": _TIMES[0] / 1e3 * pq.s}
    trials = [neo.AnalogSignal(trial, units="mV", **timing) for trial in values]
    for trial in trials:
        place(trial, positions, None)
    return trials

"""One operator for trials whose means will be looked at."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import make_operator
from neo_csd.adapters.recording import Recording
from neo_csd.adapters.results import derived_signal
from neo_csd.analysis.evoked.trials import average_signal
from neo_csd.analysis.evoked.windows import Trials
from neo_csd.estimators.methods import resolve
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import CSD_UNIT

_PATTERNS = 2


def is_csd(recording: Recording) -> bool:
    """Tell a CSD from a potential."""
    return bool(recording.units.simplified.dimensionality == CSD_UNIT.simplified.dimensionality)


def fit_for_means(
    values: np.ndarray, trials: Trials, parameters: Mapping[str, Any], *, any_signs: bool = False
) -> Operator:
    """Fit an operator for the mean of any half of some (trial, time, channel) potentials.

    A fit to single trials would take their noise for that of a mean, and shrink the mean. A fit to
    the grand mean would miss a difference that cancels in it. So the fit is to the grand mean and
    to the strongest contrasts between trials, weighted to be as noisy as that mean. None of this
    depends on the order of the trials, and so on their labels.

    A test that flips the trials' signs must not see the grand mean either. With `any_signs` it is
    left to stand out as one more contrast, and the fit is the same whatever the signs.
    """
    if len(values) == 1:
        return make_operator(average_signal(trials, values[0], [0]), **parameters)
    count, mean = len(values), values.mean(axis=0, dtype=float)
    live = np.isfinite(mean).all(axis=0)
    mean *= not any_signs
    deviations = (values[:, :, live] - mean[:, live].astype(values.dtype)).reshape(-1, live.sum())
    # Whitening keeps one loud source, such as a common signal, from taking every contrast.
    variances, components = np.linalg.eigh((deviations.T @ deviations).astype(float))
    whitener = components / np.sqrt(np.abs(variances) + (1e-5 * variances[-1] or 1.0))
    white = (deviations @ whitener.astype(values.dtype)).reshape(count, -1)
    contrasts = np.linalg.eigh(white @ white.T)[1][:, ::-1][
        :, : min(_PATTERNS, count - 1) + any_signs
    ]
    patterns = np.full((contrasts.shape[1], *mean.shape), np.nan)
    weighted = contrasts.T @ deviations.reshape(count, -1) / np.sqrt(count)
    # An eigenvector's sign does depend on the order.
    weighted *= np.copysign(1, (weighted**3).sum(axis=1, keepdims=True))
    patterns[:, :, live] = weighted.reshape(len(patterns), len(mean), -1)
    if resolve(parameters.get("method", "auto")) == "kcsd":
        # It would keep only the components seen here, and a weak difference may not be among them.
        parameters = {"denoise": False, **parameters}
    parts = patterns if any_signs else [mean, *patterns]
    sample = derived_signal(np.concatenate(parts), trials.recording, "contrasts", {})
    if trials.recording.names is not None:
        sample.array_annotate(channel_names=np.array(trials.recording.names))
    # As trials, for which the adaptive method lets patterns pass that this sample lacks.
    operator = make_operator([sample, sample], **parameters)
    if "averaged_trials" not in operator.parameters:
        return operator
    return replace(operator, parameters={**operator.parameters, "averaged_trials": count})


def each_csd(operator: Operator, values: np.ndarray, units: pq.Quantity) -> np.ndarray:
    """Map (trial, time, channel) potentials to (trial, time, point) CSDs."""
    require_memory(
        16 * len(values) * values.shape[1] * len(operator.points),
        f"The CSDs of {len(values)} trials",
        "Shorten or resample the trials, or ask for fewer points with resolution=.",
    )
    flat = operator.apply_to_array(values.reshape(-1, values.shape[2]), units)
    return flat.reshape(*values.shape[:2], -1)

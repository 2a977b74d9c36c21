"""A WaveFit as annotations that every result format keeps: scalars and 1-D Quantities."""

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode, decode_parameters, find_record
from neo_csd.adapters.recording import open_recording
from neo_csd.adapters.types import Signal
from neo_csd.estimators.wave.fit import WaveFit

_SCALARS = ("velocity", "half_width", "passage_time")
_VECTORS = (
    *("x", "z", "profile", "velocity_interval", "half_width_interval", "velocities"),
    *("half_widths", "scores", "lfp", "fitted_lfp", "lfp_times"),
)


def annotate_wave(csd: Signal, fit: WaveFit) -> None:
    """Put a fit on a signal that was just made."""
    for name in _SCALARS:
        csd.annotations[f"wave_{name}"] = getattr(fit, name)
    for name in (*_VECTORS, "residuals"):
        csd.annotations[f"wave_{name}"] = pq.Quantity(getattr(fit, name)).flatten()


def wave_fit(csd: Signal) -> WaveFit:
    """Give all that `estimate_wave_csd` found: the fitted LFP, residuals, scores and intervals.

    Parameters
    ----------
    csd : AnalogSignal or proxy
        As it was returned, or read from a file.

    Returns
    -------
    WaveFit

    Examples
    --------
    >>> from neo_csd import estimate_wave_csd
    >>> from neo_csd.simulate import random_wave_profile, travelling_wave_lfp
    >>> depths = np.arange(1, 17) * 100 * pq.um
    >>> lfp = travelling_wave_lfp(random_wave_profile(seed=0), depths, noise=0.01, seed=0)
    >>> csd = estimate_wave_csd(
    ...     lfp, length=3 * pq.mm, velocity=4 * pq.mm / pq.min, half_width=3.5 * pq.mm,
    ...     n_nodes=(20, 15),
    ... )
    >>> wave_fit(csd).fitted_lfp.shape
    (136, 16)
    """
    record = find_record(csd)
    if record is None or record["method"] != "wave":
        made = "has no provenance" if record is None else f"was made by {record['method']!r}"
        raise ValueError(
            f"The signal {made}, so it holds no fitted wave. Pass a result of estimate_wave_csd, "
            "or map any laminar CSD to a wave with analysis.map_to_wave_profile."
        )
    fields = {}
    for name in (*_SCALARS, *_VECTORS):
        if f"wave_{name}" not in csd.annotations:
            raise ValueError(
                f"The signal has lost its annotation 'wave_{name}'. Pass the result as it was "
                "returned or read."
            )
        # NIX gives back a single value as a scalar, and one without a unit as a list.
        stored = pq.Quantity(csd.annotations[f"wave_{name}"]).copy()
        fields[name] = stored.reshape(() if name in _SCALARS else -1)
    fields["profile"] = fields["profile"].reshape(len(fields["x"]), -1)
    fields["scores"] = fields["scores"].magnitude.reshape(len(fields["velocities"]), -1)
    for name in ("lfp", "fitted_lfp"):
        fields[name] = fields[name].reshape(len(fields["lfp_times"]), -1)

    recording = open_recording(csd, voltage=False)
    origins = {name: entry["origin"] for name, entry in record["parameters"].items()}
    excluded = dict(zip(record["excluded_channels"], record["exclusion_reasons"], strict=True))
    return WaveFit(
        csd=recording.read() * recording.units,
        times=csd.t_start.rescale(pq.s) + np.arange(recording.n_samples) / recording.rate * pq.s,
        points=recording.positions,
        contacts=decode(record["contacts"]),
        parameters=decode_parameters(record),
        origins=origins,
        excluded=excluded,
        **fields,
    )

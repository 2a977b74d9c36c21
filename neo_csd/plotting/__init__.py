"""Matplotlib figures of results. Each function returns its Axes."""

from neo_csd.plotting.coherence import plot_coherence, plot_rhythm_coherence, plot_volume_conduction
from neo_csd.plotting.csd import plot_csd
from neo_csd.plotting.diagnostics import (
    plot_eigensources,
    plot_noise_propagation,
    plot_reliability,
    plot_resolution,
    plot_selection_scores,
    plot_sweep,
    plot_uncertainty,
)
from neo_csd.plotting.rhythms import (
    plot_csd_mua_coherence,
    plot_csd_spectrum,
    plot_laminar_power,
    plot_multiunit_activity,
    plot_prestimulus_effect,
    plot_realigned_interval,
    plot_template_match,
)
from neo_csd.plotting.wave import plot_wave_fit, plot_wave_profile, plot_wave_scores

__all__ = [
    "plot_coherence",
    "plot_csd",
    "plot_csd_mua_coherence",
    "plot_csd_spectrum",
    "plot_eigensources",
    "plot_laminar_power",
    "plot_multiunit_activity",
    "plot_noise_propagation",
    "plot_prestimulus_effect",
    "plot_realigned_interval",
    "plot_reliability",
    "plot_resolution",
    "plot_rhythm_coherence",
    "plot_selection_scores",
    "plot_sweep",
    "plot_template_match",
    "plot_uncertainty",
    "plot_volume_conduction",
    "plot_wave_fit",
    "plot_wave_profile",
    "plot_wave_scores",
]

"""Steps before and after the CSD, on Neo signals."""

from neo_csd.analysis.cleaning import denoise_in_time, interpolate_channels
from neo_csd.analysis.coherence import (
    CoherenceCurve,
    RhythmCoherence,
    coherence_by_distance,
    rhythm_coherence,
)
from neo_csd.analysis.csd_mua import CsdMuaCoherence, csd_mua_coherence
from neo_csd.analysis.filters import band_pass, resample
from neo_csd.analysis.measures import avrec, sum_index
from neo_csd.analysis.multiunit import multiunit_activity
from neo_csd.analysis.prestimulus import PrestimulusEffect, prestimulus_effect
from neo_csd.analysis.realignment import (
    RealignedInterval,
    phase_realigned_average,
    phase_realigned_interval,
)
from neo_csd.analysis.registration import (
    GrandAverage,
    Registration,
    grand_average,
    register_landmarks,
    register_linear,
)
from neo_csd.analysis.rhythm_spectra import CsdSpectrum, LaminarPower, csd_spectrum, laminar_power
from neo_csd.analysis.sinks import Sink, find_sinks
from neo_csd.analysis.templates import TemplateMatch, match_template
from neo_csd.analysis.trials import cut_trials, event_average
from neo_csd.analysis.volume_conduction import VolumeConductionFit, fit_volume_conduction
from neo_csd.analysis.wave_mapping import map_to_wave_profile
from neo_csd.analysis.wave_measures import magnitude_ratio, relative_difference

__all__ = [
    "CoherenceCurve",
    "CsdMuaCoherence",
    "CsdSpectrum",
    "GrandAverage",
    "LaminarPower",
    "PrestimulusEffect",
    "RealignedInterval",
    "Registration",
    "RhythmCoherence",
    "Sink",
    "TemplateMatch",
    "VolumeConductionFit",
    "avrec",
    "band_pass",
    "coherence_by_distance",
    "csd_mua_coherence",
    "csd_spectrum",
    "cut_trials",
    "denoise_in_time",
    "event_average",
    "find_sinks",
    "fit_volume_conduction",
    "grand_average",
    "interpolate_channels",
    "laminar_power",
    "magnitude_ratio",
    "map_to_wave_profile",
    "match_template",
    "multiunit_activity",
    "phase_realigned_average",
    "phase_realigned_interval",
    "prestimulus_effect",
    "register_landmarks",
    "register_linear",
    "relative_difference",
    "resample",
    "rhythm_coherence",
    "sum_index",
]

"""Unit-aware estimators: Quantities in, an Operator out."""

from neo_csd.estimators.delta import delta_icsd
from neo_csd.estimators.kernel import kernel_csd
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.spline import spline_icsd
from neo_csd.estimators.standard import standard_csd
from neo_csd.estimators.step import step_icsd
from neo_csd.estimators.wave import wave_csd
from neo_csd.estimators.wave_fit import WaveFit

__all__ = [
    "Operator",
    "WaveFit",
    "delta_icsd",
    "kernel_csd",
    "spline_icsd",
    "standard_csd",
    "step_icsd",
    "wave_csd",
]

"""What to trust in an estimate."""

from neo_csd.diagnostics.kernel import (
    Eigensources,
    SelectionScores,
    basis_activations,
    eigensources,
    selection_scores,
)
from neo_csd.diagnostics.noise import NoisePropagation, noise_propagation
from neo_csd.diagnostics.point_spread import Resolution, resolution
from neo_csd.diagnostics.simulated_error import Reliability, reliability
from neo_csd.diagnostics.sweeps import Sweep, sweep

__all__ = [
    "Eigensources",
    "NoisePropagation",
    "Reliability",
    "Resolution",
    "SelectionScores",
    "Sweep",
    "basis_activations",
    "eigensources",
    "noise_propagation",
    "reliability",
    "resolution",
    "selection_scores",
    "sweep",
]

"""The one table of methods and their parameters.

`estimate_csd`, the command line, the report's methods paragraph and the manual all read it. A
method takes the parameters that its estimator's signature names.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import quantities as pq

from neo_csd import estimators


@dataclass(frozen=True)
class Method:
    """A method as prose names it, its estimator in `neo_csd.estimators`, and what to cite.

    One that `takes_trials` is given them stacked. One that `checks_contacts` warns of faults and
    hum, which takes longer than the other methods' whole work.
    """

    title: str
    function: str
    citation: str
    help: str
    takes_trials: bool = False
    checks_contacts: bool = False

    @property
    def estimator(self) -> Callable[..., Any]:
        return getattr(estimators, self.function)

    @property
    def reads_potentials(self) -> bool:
        """Whether the estimator takes the data, after the coordinates."""
        return "potentials" in _signature(self.function)


@dataclass(frozen=True)
class Parameter:
    """What a parameter means, the `kind` of unit that it carries, and the words that it takes.

    `default` is a value or, where none fits every case, a phrase. What is `peculiar` to some
    methods is not taken by "auto", whose meaning may change.
    """

    help: str
    kind: str | None = None
    choices: tuple[str, ...] = ()
    default: pq.Quantity | str | None = None
    peculiar: bool = False

    @property
    def spelt_default(self) -> str:
        if isinstance(self.default, pq.Quantity):
            numbers = " to ".join(f"{value:g}" for value in self.default.magnitude.ravel())
            return f"{numbers} {self.default.dimensionality.string}"
        return self.default or self.choices[0]

    @property
    def summary(self) -> str:
        words = f" ({', '.join(self.choices)})" if self.choices else ""
        return f"{self.help}{words}. Default: {self.spelt_default}."


_PETTERSEN = "Pettersen et al., 2006"
_POTWOROWSKI = "Potworowski et al., 2012"

METHODS = {
    "standard": Method(
        "the standard method",
        "standard_csd",
        f"the second spatial derivative; see {_PETTERSEN}",
        "the second difference, which takes the activity to be infinitely wide",
    ),
    "delta": Method(
        "delta inverse CSD", "delta_icsd", _PETTERSEN, "a thin sheet of current at each contact"
    ),
    "step": Method(
        "step inverse CSD", "step_icsd", _PETTERSEN, "a constant CSD round each contact"
    ),
    "spline": Method(
        "spline inverse CSD", "spline_icsd", _PETTERSEN, "a cubic spline through the contacts"
    ),
    "kcsd": Method(
        "kernel CSD", "kernel_csd", _POTWOROWSKI, "many overlapping sources and a ridge"
    ),
    "adaptive": Method(
        "the adaptive method",
        "adaptive_csd",
        f"a Gaussian-process extension of kernel CSD; {_POTWOROWSKI}",
        "local sources, told apart from a common signal, distant sources, gains and noise",
        takes_trials=True,
        checks_contacts=True,
    ),
}
AUTOMATIC = "adaptive"
METHOD_CHOICES = ("auto", *METHODS)

PARAMETERS = {
    "model": Parameter(
        "where the sources lie: round a probe, in a slab, in a slice on an insulating array under "
        "saline, or in a volume",
        choices=("laminar", "planar", "slice", "volume"),
        default="laminar within 100 um of a line, planar in a plane, else volume",
    ),
    "conductivity": Parameter(
        "of the tissue: one value; three (across, across and along a laminar probe, else along x, "
        "y and z); or layers along a laminar probe",
        "conductivity",
        default=0.3 * pq.S / pq.m,
    ),
    "top_conductivity": Parameter(
        "of the medium above the surface or the slice: 0 for oil, inf allowed",
        "conductivity",
        default="as the tissue; 1.5 S/m above a slice",
    ),
    "surface": Parameter(
        "where the probe crosses the pia; matters only with top_conductivity",
        "length",
        default="0 for depths, else required",
    ),
    "depth_direction": Parameter(
        "how the coordinate along the probe changes with depth",
        choices=("increasing", "decreasing"),
        default="as annotated",
    ),
    "diameter": Parameter(
        "of the active column: one value, or one for each contact; without it, adaptive takes it "
        "as unknown within diameter_limits",
        "length",
        default=500.0 * pq.um,
    ),
    "diameter_limits": Parameter(
        "the least and the greatest diameter that the column may have",
        "length",
        default=[0.4, 2.4] * pq.mm,
    ),
    "lateral_profile": Parameter(
        "the column's cross-section; a Gaussian's SD is half the diameter",
        choices=("disc", "gaussian", "square"),
    ),
    "offset": Parameter(
        "from the column's axis to the probe's, normal to the probe's face",
        "length",
        default=0.0 * pq.um,
    ),
    "thickness": Parameter(
        "of the active slab, or of the slice, where it is required", "length", default=1.0 * pq.mm
    ),
    "slab_profile": Parameter(
        "the slab's cross-section; a Gaussian's SD is half the thickness",
        choices=("step", "gaussian"),
    ),
    "points": Parameter(
        "where to estimate, shaped like the coordinates",
        "length",
        default="the rows of contacts for standard, delta and step, else an even grid",
    ),
    "resolution": Parameter(
        "the exact spacing of a grid of points", "length", default="up to 4 points a pitch"
    ),
    "smoothing": Parameter(
        "the SD of a Gaussian in space, or a three-point filter",
        "length",
        ("hamming", "triangular"),
        "none",
    ),
    "bad_channels": Parameter(
        "channels to leave out: indices from 0, names, or auto to find the faulty ones",
        default="none",
    ),
    "reference": Parameter(
        "unknown ignores any signal that is common to all channels",
        choices=("distant", "unknown"),
        default="distant; adaptive fits a common signal",
    ),
    "denoise": Parameter(
        "suppress what the channel covariance shows to be noise",
        default="off for kcsd; else on, given enough samples",
    ),
    "source_spacing": Parameter(
        "between sources; step and spline fit fewer sources than contacts by least squares",
        "length",
        default="one source a row; for kcsd, from the width",
        peculiar=True,
    ),
    "ends": Parameter(
        "take the potential as constant beyond the end contacts, or give no estimate there",
        choices=("vaknin", "drop"),
        peculiar=True,
    ),
    "basis": Parameter("the shape of a source", choices=("gaussian", "step"), peculiar=True),
    "source_width": Parameter(
        "the SD or radius of a source", "length", default="chosen", peculiar=True
    ),
    "regularization": Parameter(
        "the ridge, relative to the kernel's mean diagonal", default="chosen", peculiar=True
    ),
    "margin": Parameter(
        "how far sources reach past the contacts", "length", default="chosen", peculiar=True
    ),
    "selection": Parameter(
        "the rule that chooses from the data",
        choices=("evidence", "loo", "kfold", "gcv", "lcurve"),
        peculiar=True,
    ),
}

# Each paper under the words by which a methods paragraph cites it.
PAPERS = {
    "Chen et al., 2011": "Chen Y, Dhamala M, Bollimunta A, Schroeder CE, Ding M (2011). Current "
    "source density analysis of ongoing neural activity: theory and application. In Vertes RP, "
    "Stackman RW (eds), Electrophysiological Recording Techniques, chapter 2. Humana Press.",
    "Holsheimer and Feenstra, 1977": "Holsheimer J, Feenstra BW (1977). Volume conduction and EEG "
    "measurements within the brain: a quantitative approach to the influence of electrical spread "
    "on the linear relationship of activity measured at different locations.",
    "Moshkforoush et al., 2018": "Moshkforoush A, Valdes-Hernandez PA, Rivera DE, Mori Y, Riera J "
    "(2018). waveCSD: A method for estimating transmembrane currents originated from propagating "
    "neuronal activity in the neocortex: Application to study cortical spreading depression. "
    "J Neurosci Methods 307:106–124. doi:10.1016/j.jneumeth.2018.06.024",
    _PETTERSEN: "Pettersen KH, Devor A, Ulbert I, Dale AM, Einevoll GT (2006). "
    "Current-source density estimation based on inversion of electrostatic forward solution: "
    "effects of finite extent of neuronal activity and conductivity discontinuities. "
    "J Neurosci Methods 154:116–133.",
    _POTWOROWSKI: "Potworowski J, Jakuczun W, Łęski S, Wójcik D (2012). Kernel "
    "current source density method. Neural Comput 24:541–575. doi:10.1162/NECO_a_00236",
}


def resolve(method: str) -> str:
    """Give the method that a name stands for."""
    return AUTOMATIC if method == "auto" else method


def parameter_names(method: str) -> tuple[str, ...]:
    """List the keyword parameters of a method."""
    taken = (name for name in _signature(METHODS[resolve(method)].function) if name in PARAMETERS)
    return tuple(name for name in taken if method != "auto" or not PARAMETERS[name].peculiar)


@cache
def _signature(function: str) -> tuple[str, ...]:
    return tuple(inspect.signature(getattr(estimators, function)).parameters)

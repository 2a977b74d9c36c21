"""Each kind of bad input gets a message with its cause and its remedy."""

import neo
import numpy as np
import pytest
import quantities as pq

from neo_csd import estimate_csd, get_provenance
from tests.reference import SIEMENS, grid

DEPTHS = np.arange(1, 9) * 0.1 * pq.mm
UPRIGHT = np.column_stack([np.zeros(8), DEPTHS.magnitude]) * pq.mm
OIL = 0 * SIEMENS
METHODS = ["auto", "standard", "delta", "step", "spline", "kcsd"]


def signal(shape=(30, 8), units="uV", dtype=float):
    values = np.random.default_rng(0).normal(size=shape).astype(dtype)
    return neo.AnalogSignal(values, units=units, sampling_rate=1 * pq.kHz)


def refuses(message, lfp, coordinates, **parameters):
    with pytest.raises((TypeError, ValueError), match=message):
        estimate_csd(lfp, coordinates, **parameters)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("lfp", "coordinates", "message"),
    [
        (signal(units="dimensionless"), DEPTHS, "has no unit.*uV or mV"),
        (signal(units="pA"), DEPTHS, "is in pA.*must be a voltage"),
        (signal(dtype=complex), DEPTHS, "complex128.*real"),
        (signal((0, 8)), DEPTHS, "no samples"),
        (signal() * np.nan, DEPTHS, "Every sample of every channel is NaN"),
        (np.zeros((30, 8)), DEPTHS, "got ndarray.*neo.AnalogSignal"),
        ("rat.nwb", DEPTHS, "read_lfp"),
        ([], DEPTHS, "no signals"),
        (
            neo.IrregularlySampledSignal([0, 1, 3] * pq.ms, np.zeros((3, 8)), units="uV"),
            DEPTHS,
            "IrregularlySampledSignal. Resample",
        ),
        (signal(), None, "no coordinates.*with_coordinates"),
        (signal(), DEPTHS.magnitude, "coordinates needs a unit"),
        (signal(), DEPTHS.magnitude * pq.s, "must be a length, but its unit is s"),
        (signal(), DEPTHS[:7], "7 coordinates for 8 channels. Give one"),
        (signal((8, 30)), DEPTHS, "8 coordinates for 30 channels.*transposed"),
        (signal(), UPRIGHT.T, r"shape \(n,\) or \(n, 1 to 3\).*transpose"),
        (signal(), DEPTHS * np.where(np.arange(8) == 2, np.nan, 1), r"not finite in rows \[2\]"),
        (signal((30, 2)), DEPTHS[:2], "Too few contacts.*at least 3"),
        (signal(), DEPTHS[[0, 1, 2, 3, 1, 5, 6, 7]], r"Channels \[1, 4\] are at the same position"),
        (signal(), DEPTHS.magnitude * pq.um, "Too few contacts.*unit of the coordinates"),
    ],
)
def test_bad_signals_and_coordinates(lfp, coordinates, message, method):
    refuses(message, lfp, coordinates, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"conductivity": 0.3}, "conductivity needs a unit.*pq.S / pq.m"),
        ({"conductivity": 0 * SIEMENS}, "conductivity must be positive, but got 0"),
        ({"conductivity": [0.3, 0.3, -0.3] * SIEMENS}, "conductivity must be positive"),
        ({"conductivity": np.nan * SIEMENS}, "conductivity must be finite"),
        ({"conductivity": 0.3 * pq.S}, "must be a conductivity, but its unit is S"),
        ({"conductivity": [0.3, 0.3] * SIEMENS}, "2 values. Give one, or three"),
        ({"conductivty": 0.3 * SIEMENS}, "Did you mean 'conductivity'"),
        ({"sigma": 0.3 * SIEMENS}, "Elephant's name; here it is conductivity"),
        ({"diam": 1 * pq.mm}, "here it is diameter"),
        ({"smoothing": 2}, "smoothing needs a unit"),
        ({"smoothing": "boxcar"}, "'hamming', 'triangular'; got 'boxcar'"),
        ({"resolution": -5 * pq.um}, "resolution must be positive"),
        ({"resolution": 5 * pq.um, "points": DEPTHS}, "both points and resolution"),
        ({"bad_channels": [8]}, "holds 8, but the channels are 0 to 7"),
        ({"bad_channels": [True] * 8}, "np.flatnonzero"),
        ({"bad_channels": ["A1"]}, "no channel_names"),
        ({"bad_channels": range(6)}, "Too few contacts"),
        ({"reference": "average"}, "'distant', 'unknown'; got 'average'"),
        ({"model": "volume"}, "span 3 dimensions, and these span 1"),
    ],
)
def test_bad_parameters_of_any_method(parameters, message, method):
    refuses(message, signal(), DEPTHS, method=method, **parameters)


@pytest.mark.parametrize(
    ("coordinates", "parameters", "message"),
    [
        (DEPTHS, {"method": "SplineiCSD"}, "Did you mean 'spline'"),
        (DEPTHS, {"method": "standard", "diameter": 1 * pq.mm}, "does not use diameter"),
        (DEPTHS, {"source_width": 1 * pq.mm}, "does not use source_width.*method='kcsd'"),
        (DEPTHS, {"thickness": 1 * pq.mm}, "laminar model does not use thickness"),
        (DEPTHS, {"diameter": [1, 2] * pq.mm}, "2 values for 8 contacts"),
        (DEPTHS, {"top_conductivity": -1 * SIEMENS}, r"from 0 \(oil\) to inf"),
        (
            DEPTHS,
            {"top_conductivity": OIL, "surface": 0.25 * pq.mm},
            r"both sides of the surface.*channels \[0, 1\]",
        ),
        (UPRIGHT, {"top_conductivity": OIL}, "which way is down"),
        (UPRIGHT, {"top_conductivity": OIL, "depth_direction": "increasing"}, "needs surface"),
        (DEPTHS, {"method": "delta", "points": [2] * pq.mm}, "1200 µm beyond the contacts"),
        (DEPTHS, {"method": "step", "source_spacing": 10 * pq.um}, "more than these 8"),
        (DEPTHS, {"method": "kcsd", "regularization": -1}, "zero or positive"),
        (grid(4, 2) * pq.mm, {"diameter": 1 * pq.mm}, "planar model does not use diameter"),
        (grid(4, 2) * pq.mm, {"model": "slice"}, "needs the thickness"),
        (grid(4, 2) * pq.mm, {"method": "delta"}, "needs a laminar probe"),
        (
            np.random.default_rng(0).uniform(size=(8, 2)) * pq.mm,
            {"method": "spline"},
            "rectangular grid.*kcsd",
        ),
    ],
)
def test_parameters_that_do_not_suit_the_method_or_the_layout(coordinates, parameters, message):
    refuses(message, signal(), coordinates, **parameters)


def test_trials_with_other_channels():
    refuses("Signal 1 has 7 channels|8 coordinates for 7", [signal(), signal((30, 7))], DEPTHS)


def test_a_signal_without_provenance():
    with pytest.raises(ValueError, match="no provenance"):
        get_provenance(signal())

"""How alike two profiles are, in shape and in size (Moshkforoush et al. 2018, Eqs. 15 and 16)."""

import numpy as np
import quantities as pq

from neo_csd.estimators.problem.units import to_si
from neo_csd.estimators.wave.profiles import Profile, profile_to_si


def relative_difference(estimate: Profile | pq.Quantity, truth: Profile | pq.Quantity) -> float:
    """Give the relative difference measure, RDM = ‖ a/‖a‖ − b/‖b‖ ‖.

    Parameters
    ----------
    estimate, truth : Quantity or (x, z, values)
        CSDs at the same points.

    Returns
    -------
    float
        0 for the same shape, √2 for unrelated shapes and 2 for opposite ones.

    Examples
    --------
    >>> csd = [1.0, -2.0] * pq.uA / pq.mm**3
    >>> round(relative_difference(-3 * csd, csd), 6)
    2.0
    """
    first, second = _paired(estimate, truth)
    return float(np.linalg.norm(first / _size(first, "estimate") - second / _size(second, "truth")))


def magnitude_ratio(estimate: Profile | pq.Quantity, truth: Profile | pq.Quantity) -> float:
    """Give the magnitude ratio, MAG = ‖estimate‖ / ‖truth‖.

    Parameters
    ----------
    estimate, truth : Quantity or (x, z, values)
        CSDs at the same points.

    Returns
    -------
    float

    Examples
    --------
    >>> csd = [1.0, -2.0] * pq.uA / pq.mm**3
    >>> round(magnitude_ratio(-3 * csd, csd), 6)
    3.0
    """
    first, second = _paired(estimate, truth)
    return float(np.linalg.norm(first)) / _size(second, "truth")


def _paired(estimate: object, truth: object) -> tuple[np.ndarray, np.ndarray]:
    values, grids = [], []
    for name, given in (("estimate", estimate), ("truth", truth)):
        if isinstance(given, tuple):
            x, z, profile = profile_to_si(given, name)
            grids.append(np.r_[x, z])
            values.append(profile)
        else:
            values.append(to_si(given, name, "csd"))
    remedy = "Evaluate both at the same points, as with wave_profile(csd, x=x, z=z)."
    if values[0].shape != values[1].shape:
        raise ValueError(
            f"estimate has the shape {values[0].shape} and truth {values[1].shape}. {remedy}"
        )
    if len(grids) == 2 and not np.allclose(grids[0], grids[1], rtol=0, atol=1e-8):
        raise ValueError(f"estimate and truth lie on different grids. {remedy}")
    return values[0].ravel(), values[1].ravel()


def _size(values: np.ndarray, name: str) -> float:
    if not values.any():
        raise ValueError(f"{name} is zero everywhere, so there is nothing to compare with.")
    return float(np.linalg.norm(values))

"""What the adaptive method took for local sources, and what it set aside."""

from dataclasses import dataclass

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.estimate import open_for
from neo_csd.adapters.results import derived_signal
from neo_csd.adapters.types import Signal
from neo_csd.analysis.tables import Columns, Tabular
from neo_csd.diagnostics.forward import adaptive_fit, adaptive_inverse, require_operator
from neo_csd.estimators.operator import Operator, multiply

PARTS = {"local": "local sources", "distant": "common and distant signal", "noise": "noise"}


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Tabular):
    """Three signals that add up to the potentials, and each contact's fitted gain and noise.

    Channels that the operator leaves out are NaN throughout.

    Attributes
    ----------
    operator : Operator
    local : AnalogSignal
        The potentials of the sources that make the CSD.
    distant : AnalogSignal
        The signal common to all contacts, and that of distant sources.
    noise : AnalogSignal
    gains : ndarray, shape (channels,)
        Relative to the neighbours. A gain that varies smoothly along the array cannot be seen.
    noise_levels : Quantity, shape (channels,)
        The SD of each contact's own noise.
    """

    operator: Operator
    local: neo.AnalogSignal
    distant: neo.AnalogSignal
    noise: neo.AnalogSignal
    gains: np.ndarray
    noise_levels: pq.Quantity

    @property
    def shares(self) -> dict[str, float]:
        """Each part's share of their summed power."""
        powers = {name: np.nansum(self.size_of(name).magnitude ** 2) for name in PARTS}
        return {name: float(power / sum(powers.values())) for name, power in powers.items()}

    def size_of(self, part: str) -> pq.Quantity:
        """Give the root mean square of "local", "distant" or "noise" on each channel, in µV."""
        signal = getattr(self, part)
        squares = np.ma.masked_invalid(signal.magnitude.astype(float) ** 2).mean(axis=0)
        return pq.Quantity(np.sqrt(squares.filled(np.nan)), signal.units).rescale(pq.uV)

    def columns(self) -> Columns:
        columns = {"channel": np.arange(len(self.gains)), "gain": self.gains}
        columns["noise_level_uV"] = self.noise_levels.magnitude
        columns |= {f"{name}_rms_uV": self.size_of(name).magnitude for name in PARTS}
        return {name: values.tolist() for name, values in columns.items()}

    def summary(self) -> str:
        shares = (f"{PARTS[name]} {100 * share:.3g} %" for name, share in self.shares.items())
        return f"Share of the power: {', '.join(shares)}."


def explain(operator: Operator, lfp: Signal) -> Explanation:
    """Split potentials into local sources, common and distant signal, and noise.

    Parameters
    ----------
    operator : Operator
        Of the adaptive method, which is the default.
    lfp : AnalogSignal
        From the operator's contacts. The three parts are held in memory.

    Returns
    -------
    Explanation

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> explain(neo_csd.make_operator(lfp), lfp).shares["noise"] < 0.01
    True
    """
    require_operator(operator)
    if operator.method != "adaptive":
        raise ValueError(
            f'method="{operator.method}" takes all potentials for local sources or noise, so it '
            'has nothing to explain. Make the operator with method="adaptive".'
        )
    recordings, _ = open_for(operator, lfp)
    if len(recordings) != 1:
        raise ValueError("explain takes one signal. Pass one of the trials, or their average.")
    terms, mixture = adaptive_fit(operator)
    inverse, n_sets = adaptive_inverse(operator, terms), len(terms.sets)
    local = terms.signal(mixture, range(n_sets)) @ inverse
    distant = terms.signal(mixture, range(n_sets, n_sets + 2 * terms.is_full)) @ inverse
    noise = np.eye(len(local)) - local - distant
    if terms.ignore_constant:
        distant, noise = distant + noise.mean(axis=0), noise - noise.mean(axis=0)
    used = operator.used_channels

    def spread(values: np.ndarray) -> np.ndarray:
        whole = np.full((*values.shape[:-1], len(operator.contacts)), np.nan, values.dtype)
        whole[..., used] = values
        return whole

    def part(name: str, matrix: np.ndarray) -> neo.AnalogSignal:
        values = recordings[0].map(lambda chunk, _: spread(multiply(chunk, (matrix,), 1.0, used)))
        return derived_signal(values, recordings[0], "explain", {"part": PARTS[name]})

    levels = spread(np.sqrt(terms.noise(mixture) + operator.scores.get("floor", 0))) * 1e6 * pq.uV
    parts = part("local", local), part("distant", distant), part("noise", noise)
    return Explanation(operator, *parts, spread(mixture.gains), levels)

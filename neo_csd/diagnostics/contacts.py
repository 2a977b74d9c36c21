"""A verdict on each contact."""

from dataclasses import dataclass

import numpy as np
import quantities as pq

from neo_csd.adapters.exclusion import find_mains, marked_channels
from neo_csd.adapters.recording import open_recordings, require_one_frame
from neo_csd.adapters.sampling import fit_potentials
from neo_csd.adapters.types import Coordinates, Signals
from neo_csd.analysis.tables import Columns, Tabular, position_names
from neo_csd.estimators.contacts.faults import Findings, find_faults
from neo_csd.estimators.problem.units import micrometres

VERDICTS = ("good", "dead", "noisy", "gain", "inverted", "shorted", "swapped", "outside")


@dataclass(frozen=True, eq=False, repr=False)
class ContactCheck(Tabular):
    """What `check_contacts` found. It prints the faulty contacts; `to_dataframe` gives all.

    Attributes
    ----------
    verdicts : ndarray of str, shape (channels,)
        "good", "dead", "noisy", "gain", "inverted", "shorted", "swapped" or "outside".
    scores : ndarray, shape (channels,)
        How far each contact departs from its neighbours, where 1 is usual in this recording.
        It is infinite for a stuck channel, and NaN for one that was not judged.
    reasons : dict
        For each contact that is not good, its verdict or, if it is dead, why: such as "railed",
        "all NaN" or "reference site".
    partners : dict
        For each swapped or shorted channel, the other one.
    surface : Quantity or None
        Where the probe leaves the brain, as a depth or a position along the probe.
    suggested_order : ndarray or None
        If the channel map looks wrong, the channel that belongs at each position: try
        ``with_coordinates(lfp[:, order], contacts)``. The data cannot tell it from its mirror
        image. Other faults of the wiring are not sought until the order is right.
    mains : Quantity or None
        The frequency of hum that is strong enough to matter.
    contacts : Quantity, shape (channels, d)
    names : list of str or None
    depth_direction : str or None
    """

    verdicts: np.ndarray
    scores: np.ndarray
    reasons: dict[int, str]
    partners: dict[int, int]
    surface: pq.Quantity | None
    suggested_order: np.ndarray | None
    mains: pq.Quantity | None
    contacts: pq.Quantity
    names: list[str] | None
    depth_direction: str | None

    def columns(self) -> Columns:
        count, places = len(self.verdicts), self.contacts.rescale(pq.um).magnitude.round(6).T
        notes = [""] * count
        for channel, reason in self.reasons.items():
            partner = self.partners.get(channel)
            notes[channel] = (
                reason * (reason not in VERDICTS) if partner is None else f"with {partner}"
            )
        return {
            "channel": list(range(count)),
            **({} if self.names is None else {"name": self.names}),
            **{
                f"{name}_um": c.tolist()
                for name, c in zip(position_names(len(places)), places, strict=True)
            },
            "verdict": self.verdicts.tolist(),
            "score": self.scores.round(2).tolist(),
            "note": notes,
            **(
                {}
                if self.suggested_order is None
                else {"suggested_channel": self.suggested_order.tolist()}
            ),
        }

    def printed_columns(self) -> Columns:
        return {name: [cells[at] for at in self.reasons] for name, cells in self.columns().items()}

    def summary(self) -> str:
        faults = Findings(self.scores, self.reasons, self.partners).describe()
        good, count = len(self.verdicts) - len(self.reasons), len(self.verdicts)
        lines = [f"{good} of {count} contacts are good" + (f"; {faults}." if faults else ".")]
        if self.suggested_order is not None:
            order = ", ".join(map(str, self.suggested_order))
            lines = [
                f"The channel map looks wrong. The potentials are smoothest in the order {order}."
            ]
        if self.surface is not None:
            lines.append(f"The probe leaves the brain at {float(self.surface):.0f} um.")
        if self.mains is not None:
            lines.append(f"The contacts pick up {float(self.mains):g} Hz hum unequally.")
        return " ".join(lines)


def check_contacts(lfp: Signals, coordinates: Coordinates | None = None) -> ContactCheck:
    """Judge each contact against its neighbours, and the channel map as a whole.

    ``bad_channels="auto"`` leaves out every contact that is not "good". Nothing is changed.

    Parameters
    ----------
    lfp : AnalogSignal
        Ongoing data, an average or a list of trials, on any layout, with at least 20 samples.
        A long or lazy recording is judged by 32 windows spread over it.
    coordinates : optional
        As for `neo_csd.estimate_csd`.

    Returns
    -------
    ContactCheck

    Examples
    --------
    >>> import neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> lfp[:, 7] *= 0.4
    >>> check_contacts(lfp).summary()
    '22 of 23 contacts are good; gain: channel 7.'
    """
    recordings, _ = open_recordings(lfp, coordinates)
    first = recordings[0]
    require_one_frame(first)
    potentials, direction = fit_potentials(recordings), first.depth_direction
    found = find_faults(first.positions, potentials, direction, marked_channels(first))
    verdicts = [found.reasons.get(channel, "good") for channel in range(first.n_channels)]
    mains = find_mains(first, found.reasons)
    return ContactCheck(
        np.array([verdict if verdict in VERDICTS else "dead" for verdict in verdicts]),
        found.scores,
        found.reasons,
        found.partners,
        None if found.surface is None else micrometres(found.surface),
        found.order,
        None if mains is None else mains * pq.Hz,
        first.positions,
        first.names,
        direction,
    )

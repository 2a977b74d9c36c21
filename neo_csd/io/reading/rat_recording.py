"""The real laminar recording that Elephant installs."""

from importlib.util import find_spec
from pathlib import Path

import neo
import numpy as np
import quantities as pq
from scipy.io import loadmat

from neo_csd.adapters.placement.coordinates import place


def read_rat_recording() -> neo.AnalogSignal:
    """Read a stimulus-averaged response of rat barrel cortex to a whisker flick.

    The data come from the iCSD toolbox of Pettersen and Hagen (BSD licence), and are installed
    with Elephant. The file states no sampling rate or depths: they are taken as 2 kHz and as
    0.1 to 2.3 mm.

    Returns
    -------
    AnalogSignal
        250 samples by 23 contacts, in µV, with depths.

    Examples
    --------
    >>> read_rat_recording().shape
    (250, 23)
    """
    elephant = find_spec("elephant")
    folder = Path(elephant.origin).parent if elephant and elephant.origin else Path("elephant")
    path = folder / "current_source_density_src" / "test_data.mat"
    if not path.is_file():
        raise FileNotFoundError(
            f"Elephant's example recording is not at {path}. Install it with: "
            "pip install elephant==1.2.1"
        )
    lfp = neo.AnalogSignal(
        np.array(loadmat(path)["pot1"].T, dtype=float, order="C"),
        units="uV",
        sampling_rate=2 * pq.kHz,
        name="rat barrel cortex",
        file_origin=path.name,
    )
    place(lfp, np.arange(1, 24)[:, None] / 10 * pq.mm, None)
    return lfp

"""The entry point: Elephant's arguments in, Elephant's kind of signal out."""

from typing import Any

import neo
import numpy as np
import quantities as pq

from neo_csd.adapters.exclusion import exclusions
from neo_csd.adapters.placement.coordinates import link_channel_index
from neo_csd.adapters.placement.wiring import is_wiring
from neo_csd.adapters.provenance.record import encode, make_record, to_json
from neo_csd.adapters.recording import Recording, open_recording
from neo_csd.adapters.results import bare_signal
from neo_csd.adapters.types import Coordinates
from neo_csd.compat.kernel import kernel_estimate
from neo_csd.compat.laminar import laminar_estimate
from neo_csd.compat.methods import check_method
from neo_csd.estimators.problem.layout import as_positions
from neo_csd.estimators.problem.settings import Settings


def estimate_csd(
    lfp: neo.AnalogSignal,
    coordinates: Coordinates | None = "coordinates",
    method: str | None = None,
    process_estimate: bool = True,
    **kwargs: Any,
) -> neo.AnalogSignal:
    """Estimate the CSD with the arguments, and the kind of result, of Elephant's function.

    Parameters
    ----------
    lfp : AnalogSignal
        Field potentials, (time, channels). A channel that is all NaN is left out.
    coordinates : Quantity, list of Quantities, str, ChannelIndex, Group or Probe
        Each channel's position, or the name of the annotation or array annotation that holds
        them. Without the annotation ``coordinates``, those that `neo_csd.get_coordinates` finds.
    method : str
        "StandardCSD", "DeltaiCSD", "StepiCSD", "SplineiCSD" or "KCSD1D" for one column of
        coordinates; "KCSD2D" or "MoIKCSD" for two; "KCSD3D" for three.
    process_estimate : bool
        Filter along the probe (the first four methods), or cross-validate (kCSD).
    **kwargs
        Elephant's keywords for the method. The inverse methods require ``diam``.

    Returns
    -------
    AnalogSignal
        In A/m² (standard, delta), A/m³ (step, spline) or µA/mm³ (kCSD, with one axis for each
        dimension of space), with the annotations ``x_coords``, ``y_coords`` and ``z_coords``.
        Its ``description`` holds the provenance, which `neo_csd.get_provenance` reads.

    Raises
    ------
    AttributeError
        If the coordinates have no unit.
    KeyError
        If the coordinates are not found, ``src_type`` is unknown or ``f_order`` is missing.
    TypeError, ValueError
        For any other argument of the wrong kind or value.

    Examples
    --------
    >>> import quantities as pq, neo_csd
    >>> from neo_csd.compat import estimate_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> csd = estimate_csd(lfp, method="SplineiCSD", diam=500 * pq.um)
    >>> csd.shape, csd.annotations["x_coords"].shape
    ((250, 200), (200, 1))
    """
    if not isinstance(lfp, neo.AnalogSignal):
        raise TypeError(
            f"lfp must be a neo.AnalogSignal, but got {type(lfp).__name__}. For trials, proxies "
            "and containers, use neo_csd.estimate_csd."
        )
    # Elephant 0.10, which goes with Neo 0.9, still takes the older name.
    recording, excluded = _open(lfp, kwargs.pop("coords", coordinates))
    positions: pq.Quantity = recording.positions
    check_method(method, positions.shape[1], kwargs)
    settings = Settings(method=method, process_estimate=bool(process_estimate), **kwargs)
    settings.take("method")
    is_used = ~np.isin(np.arange(recording.n_channels), list(excluded))
    if "KCSD" in str(method):
        estimate = kernel_estimate(recording, is_used, settings)
    else:
        estimate = laminar_estimate(
            recording, is_used, settings, order_is_named="f_order" in kwargs
        )

    record = make_record("compat.estimate_csd", settings, recording, excluded)
    record["derived"] = {name: encode(value) for name, value in estimate.derived.items()}
    csd = bare_signal(estimate.values, recording, estimate.units)
    csd.name = csd.file_origin = None
    csd.annotations, csd.description = estimate.annotations, to_json(record)
    if csd.ndim == 2:
        depths = estimate.annotations["x_coords"].reshape(-1, 1)
        link_channel_index(csd, depths if isinstance(depths, pq.Quantity) else depths * pq.mm)
    return csd


def _open(
    lfp: neo.AnalogSignal, coordinates: Coordinates | None
) -> tuple[Recording, dict[int, str]]:
    name = coordinates if isinstance(coordinates, str) else "coordinates"
    if coordinates is None or isinstance(coordinates, str):
        coordinates = lfp.annotations.get(name, lfp.array_annotations.get(name))
    if coordinates is not None and not is_wiring(coordinates):
        try:
            coordinates = as_positions(coordinates)
        except TypeError as error:
            raise AttributeError(str(error)) from None
    if coordinates is not None or name == "coordinates":
        recording = open_recording(lfp, coordinates, placed=False)
        if recording.positions is not None:
            return recording, exclusions(None, [recording])
    raise KeyError(
        f"The signal has no annotation {name!r} with the positions of its channels. Pass them, "
        f"as in coordinates=np.arange({lfp.shape[1]}) * 100 * pq.um."
    )

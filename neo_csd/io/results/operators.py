"""Operators on disk: a NumPy .npz archive of plain arrays and one JSON header."""

import json
import os
import zipfile
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance.record import decode, decode_parameters, encode, encode_parameters
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.problem.limits import require_memory
from neo_csd.estimators.problem.units import CSD_UNIT, to_si
from neo_csd.io.results.atomic import new_file

FORMAT = "neo_csd operator"
FORMAT_VERSION = 1


def write_operator(
    operator: Operator, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Save an operator, to apply it to other recordings later.

    Parameters
    ----------
    operator : Operator
    path : str or Path
        The file is an ``.npz`` archive whatever its name, and holds no pickle.
    overwrite : bool

    Examples
    --------
    >>> import tempfile, neo_csd
    >>> operator = neo_csd.make_operator(neo_csd.io.read_rat_recording())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     neo_csd.write_operator(operator, f"{folder}/rat.npz")
    ...     neo_csd.read_operator(f"{folder}/rat.npz")
    <Operator adaptive: 23 of 23 contacts to 89 points>
    """
    if not isinstance(operator, Operator):
        raise TypeError(
            f"Expected an Operator first, but got {type(operator).__name__}. "
            "Make one with make_operator; write_csd saves signals."
        )
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "method": operator.method,
        "contacts": encode(operator.contacts),
        "points": encode(operator.points),
        "parameters": encode_parameters(operator.parameters, operator.origins),
        "excluded": list(operator.excluded.items()),
        "fitted_on": operator.fitted_on,
        "n_factors": len(operator.factors),
    }
    arrays: dict[str, Any] = {
        f"factor_{number}": factor for number, factor in enumerate(operator.factors)
    }
    arrays.update({f"scores_{name}": values for name, values in operator.scores.items()})
    if operator.uncertainty is not None:
        arrays["uncertainty"] = operator.uncertainty.magnitude
    # A damaged zip directory can lose a member without failing any checksum.
    text = json.dumps({**header, "arrays": sorted(arrays)})
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    with new_file(path, overwrite=overwrite) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def read_operator(path: str | os.PathLike[str]) -> Operator:
    """Read an operator that `write_operator` saved.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Operator

    Examples
    --------
    >>> import tempfile, neo_csd
    >>> lfp = neo_csd.io.read_rat_recording()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     neo_csd.write_operator(neo_csd.make_operator(lfp, method="step"), f"{folder}/rat.npz")
    ...     neo_csd.apply_operator(neo_csd.read_operator(f"{folder}/rat.npz"), lfp).shape
    (250, 23)
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
                require_memory(size, "Its content", "")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays.pop("header").tobytes())
            if header["format"] != FORMAT:
                raise ValueError("it is of another format")
            is_readable = header["version"] <= FORMAT_VERSION
            operator = _assemble(header, arrays) if is_readable else None
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged bytes
            raise ValueError(
                f"{path} is damaged, or is not an operator file ({error}). "
                "Write it again with write_operator."
            ) from None
    if operator is None:
        raise ValueError(
            f"{path} has operator format {header['version']}, and this neo_csd reads up to "
            f"{FORMAT_VERSION}. Upgrade neo_csd."
        )
    return operator


def _assemble(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Operator:
    if sorted(arrays) != header["arrays"]:
        raise ValueError("some of its arrays are missing")
    uncertainty = arrays.get("uncertainty")
    operator = Operator(
        method=header["method"],
        contacts=decode(header["contacts"]),
        points=decode(header["points"]),
        factors=tuple(arrays[f"factor_{number}"] for number in range(header["n_factors"])),
        parameters=decode_parameters(header),
        origins={name: entry["origin"] for name, entry in header["parameters"].items()},
        excluded=dict(header["excluded"]),
        uncertainty=None if uncertainty is None else pq.Quantity(uncertainty, CSD_UNIT),
        scores={name[7:]: values for name, values in arrays.items() if name.startswith("scores_")},
        fitted_on=header["fitted_on"],
    )
    _check_parts(operator)
    return operator


def _check_parts(operator: Operator) -> None:
    for name in ("contacts", "points"):
        if to_si(getattr(operator, name), name, "length").ndim != 2:
            raise ValueError(f"its {name} are not rows of coordinates")
    if not all(channel in range(len(operator.contacts)) for channel in operator.excluded):
        raise ValueError("it excludes channels that it does not have")
    factors = operator.factors
    if not all(f.dtype.kind == "f" and f.ndim == 2 and np.isfinite(f).all() for f in factors):
        raise ValueError("its matrix does not hold finite real numbers")
    rows = [len(matrix) for matrix in factors] + [len(operator.used_channels)]
    if not factors or rows != [len(operator.points)] + [matrix.shape[1] for matrix in factors]:
        raise ValueError("its matrix does not fit its contacts and points")
    if operator.uncertainty is not None and operator.uncertainty.shape != (len(operator.points),):
        raise ValueError("its uncertainty does not fit its points")

"""Operators on disk: a NumPy .npz archive of plain arrays and one JSON header."""

import json
import os
import zipfile
from typing import Any

import numpy as np
import quantities as pq

from neo_csd.adapters.provenance import decode, decode_parameters, encode, encode_parameters
from neo_csd.estimators.limits import require_memory
from neo_csd.estimators.operator import Operator
from neo_csd.estimators.units import CSD_UNIT
from neo_csd.io.atomic import new_file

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
    <Operator kcsd: 23 of 23 contacts to 89 points>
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
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
    arrays.update({f"factor_{number}": factor for number, factor in enumerate(operator.factors)})
    arrays.update({f"scores_{name}": values for name, values in operator.scores.items()})
    if operator.uncertainty is not None:
        arrays["uncertainty"] = operator.uncertainty.magnitude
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
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(member.file_size for member in archive.infolist())
                require_memory(size, "Its content", "")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(arrays["header"].tobytes())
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
    shape = operator.factors[0].shape[0], operator.factors[-1].shape[1]
    if shape != (len(operator.points), len(operator.used_channels)):
        raise ValueError("its matrix does not fit its contacts and points")
    return operator

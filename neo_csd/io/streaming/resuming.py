"""Tell whether a streamed run is the same as an earlier one."""

import hashlib
import json
from pathlib import Path

import neo
import numpy as np

from neo_csd.adapters.provenance.record import get_provenance
from neo_csd.adapters.recording import Recording
from neo_csd.estimators.operator import Operator
from neo_csd.io.results.files import input_files

_PROBES = 8


def describe_run(operator: Operator, recording: Recording, template: neo.AnalogSignal) -> str:
    """Return, as JSON, what decides the samples of a run's result."""
    matrix = np.asarray(operator.matrix, dtype=float)
    rows, columns = (
        np.cos(np.outer(1 + np.arange(_PROBES), np.arange(n) ** 2 + 1.0)) for n in matrix.shape
    )
    record = get_provenance(template)
    return json.dumps(
        {
            "input": {
                "shape": [recording.n_samples, recording.n_channels],
                "timing": [float(template.t_start.rescale("s")), recording.rate],
                "units": recording.units.dimensionality.string,
                "earlier steps": [[step["method"], step["parameters"]] for step in record["steps"]],
                "samples": [record["input"]["fingerprint"], _digest_loaded(recording)],
                "files": _digest_files(template),
            },
            "method": [operator.method, template.dtype.name, template.shape[1]],
            "given": {
                name: entry
                for name, entry in record["parameters"].items()
                if operator.origins.get(name) != "chosen"
            },
            # A fit repeated on another node agrees only to rounding, so a hash would not do.
            "matrix": np.einsum("ki,ki->k", rows @ matrix, columns).tolist(),
        }
    )


def require_same_run(earlier: str | None, current: str, path: Path) -> None:
    """Refuse to resume the run that ``earlier`` describes, unless it is ``current``."""
    new = json.loads(current)
    try:
        old = json.loads(earlier or "")
        changed = [name for name in new["input"] if old["input"][name] != new["input"][name]]
        names = sorted({*old["given"], *new["given"]})
        parameters = [name for name in names if old["given"].get(name) != new["given"].get(name)]
        gap = np.linalg.norm(np.subtract(old["matrix"], new["matrix"]))
        same_matrix = old["method"] == new["method"] and gap <= 1e-7 * np.linalg.norm(new["matrix"])
    except (TypeError, ValueError, LookupError):
        reason = "it holds no record of a streamed run"
    else:
        if changed == ["files"]:
            reason = "the input's file has another size or date"
        elif changed:
            reason = f"it was made from another input, which differs in its {changed[0]}"
        elif parameters:
            reason = f"it was made with other parameters ({', '.join(parameters)})"
        elif not same_matrix:
            reason = "it was made with other parameters or contacts"
        else:
            return
    raise ValueError(f"cannot resume {path}: {reason}; start again with overwrite=True alone")


def _digest_loaded(recording: Recording) -> str:
    """Hash every sample of a signal in memory, which no file vouches for."""
    digest = hashlib.sha256()
    for start in range(0, 0 if recording.is_lazy else recording.n_samples, 4096):
        digest.update(np.ascontiguousarray(recording.read(start, start + 4096)).data)
    return digest.hexdigest()


def _digest_files(template: neo.AnalogSignal) -> str:
    """Hash the sizes and dates of the input's files, which show what a fingerprint misses."""
    facts = set()
    for source in input_files(template):
        for file in source.rglob("*") if source.is_dir() else [source]:
            # Results kept inside a recording's folder are no part of the recording.
            results = (".zarr", ".partial", ".nix", ".nwb", ".png", ".pdf", ".svg", ".html", ".log")
            inside = file.relative_to(source).parts
            if file.is_file() and not any(part.lower().endswith(results) for part in inside):
                facts.add((inside, file.stat().st_size, int(file.stat().st_mtime)))
    return hashlib.sha256(repr(sorted(facts)).encode()).hexdigest()

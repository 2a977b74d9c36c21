"""A result's rows as a CSV file."""

import os
from pathlib import Path

from neo_csd.analysis.tables import Tabular
from neo_csd.io.results import tables


def write_table(result: Tabular, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write sinks, clusters, layers or an average's depths as a table for a spreadsheet.

    A label that a spreadsheet would run as a formula gets a leading apostrophe. The file appears
    whole or not at all.

    Parameters
    ----------
    result
        Of `analysis.find_sinks`, `compare_conditions`, `find_layers` or `grand_average`.
    path : str or path
        Ends in ``.csv``.
    overwrite : bool

    Examples
    --------
    >>> import tempfile, neo_csd
    >>> sinks = neo_csd.analysis.find_sinks(neo_csd.estimate_csd(neo_csd.io.read_rat_recording()))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(sinks, f"{folder}/sinks.csv")
    ...     Path(folder, "sinks.csv").read_text().split()[0]
    'depth_um,onset_ms,peak_time_ms,peak_uA_per_mm3'
    """
    if not isinstance(result, Tabular):
        raise TypeError(f"A {type(result).__name__} has no rows. Write a CSD with write_csd.")
    if Path(path).suffix.lower() != ".csv":
        raise ValueError(f"A table is written as CSV, so {path} must end in .csv.")
    columns = result.columns()
    rows = zip(*columns.values(), strict=True)
    # A spreadsheet would take "nan" for a word, and then the whole column.
    cells = ([cell if cell == cell else None for cell in row] for row in rows)
    tables.write_table(path, list(columns), cells, overwrite=overwrite)

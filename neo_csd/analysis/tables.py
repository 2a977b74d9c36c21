"""Results that have rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

Cell = float | int | str | None
Columns = dict[str, Sequence[Cell]]

_MOST_PRINTED_ROWS = 12


class Tabular:
    """Prints as a short table and becomes a DataFrame. A column's name ends in its unit."""

    def columns(self) -> Columns:
        """Give the table's columns by name."""
        raise NotImplementedError

    def summary(self) -> str:
        """Say in a sentence or two what was found."""
        raise NotImplementedError

    def to_dataframe(self) -> pd.DataFrame:
        """Give the rows as a pandas table, whose column names end in their units."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def printed_columns(self) -> Columns:
        """Give the rows that are worth printing."""
        return self.columns()

    def spelt_rows(self) -> list[list[str]]:
        """Give the header and the first rows as text."""
        columns = self.printed_columns()
        rows = list(zip(*columns.values(), strict=True))[:_MOST_PRINTED_ROWS]
        return [list(columns), *([_spelt(cell) for cell in row] for row in rows)]

    def __repr__(self) -> str:
        rows = self.spelt_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        hidden = max(map(len, self.printed_columns().values())) + 1 - len(rows)
        more = [f"and {hidden} more rows"] * (hidden > 0)
        return "\n".join([self.summary(), *lines * (len(rows) > 1), *more])


def position_names(count: int) -> tuple[str, ...]:
    """Name the columns of coordinates."""
    return ("depth",) if count == 1 else ("x", "y", "z")[:count]


def _spelt(cell: Cell) -> str:
    if isinstance(cell, float):
        return "-" if cell != cell else f"{cell:.1f}" if abs(cell) >= 1e4 else f"{cell + 0.0:.4g}"
    return "-" if cell is None else str(cell)

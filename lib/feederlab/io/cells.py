"""The cells of a table as text, whatever they came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from feederlab.basics.errors import Problem

HEADER_DEPTH = 50
"""The header is among this many rows from the top, not counting empty ones."""
MOST_CELLS = 50_000_000
FAULT = "\0"
"""Starts the text of a cell that cannot be used as it is. No cell can hold this character."""

Columns: TypeAlias = Mapping[Any, Any] | Sequence[str | None]
"""What the user says that columns mean: by header, by place from 0, or all in order."""


@dataclass(frozen=True)
class Sheet:
    """Raw cells, and the row of the file at which each row of them starts.

    `decimal_point` says that the format makes a point the decimal mark, as commas between cells do.
    """

    file: str
    cells: list[list[str]]
    rows: list[int]
    decimal_point: bool = True
    exact: frozenset[str] = frozenset()
    """Cells that the file stores as numbers, which leaves no doubt about their point."""
    title: str = ""
    columns: Columns | None = None


def frame_sheet(frame: pd.DataFrame, title: str = "") -> Sheet:
    """An index counts as a column if it has a name. Rows are counted from 1, below the header."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [header_text(name) for name in frame.columns]
    body = [list(map(cell_text, row)) for row in frame.itertuples(index=False, name=None)]
    floats = (cell for row in frame.to_numpy(object) for cell in row if isinstance(cell, float))
    labelled = not isinstance(frame.columns, pd.RangeIndex)
    cells, rows = [header] * labelled + body, list(range(1 - labelled, len(body) + 1))
    return Sheet(title or "DataFrame", cells, rows, True, frozenset(map(cell_text, floats)), title)


def header_text(name: object) -> str:
    parts = map(cell_text, name if isinstance(name, tuple) else [name])
    return " ".join(part for part in parts if not part.startswith("Unnamed: ")).strip()


def cell_text(value: object) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    return str(value)


def faulty_cells(
    file: str, columns: dict[int, list[str]], meanings: dict[int, str], rows: list[int]
) -> list[Problem]:
    """Dates name periods, and are kept in free text. Elsewhere Excel has mistaken something."""
    faults = []
    for place, cells in columns.items():
        for at in (k for k, cell in enumerate(cells) if cell.startswith(FAULT)):
            cells[at] = text = cells[at][1:]
            name, dated = meanings.get(place, "name"), text[0].isdigit()
            if name != "name" and not (dated and name in ("period", "date")):
                cause = f"is the date or time {text}; format the cell as text and retype it"
                faults.append(Problem(file, rows[at], f"{name} {cause if dated else text}"))
    return faults

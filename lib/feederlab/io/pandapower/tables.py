"""Typed access to a network's element tables, collecting faults on the way."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import Problem
from feederlab.network.reading import Reading

TABLE_COLUMN = "pandapower_table"
"""The column of branches that says where each came from."""
IDENTIFIER = "feederlab_identifier"
"""The column in which a row that stands for another element has that one's identifier."""


def identifier(table: str, index: object) -> str:
    return str(index) if table in ("bus", "line") else f"{table}:{index}"


def place_of(name: str, default: str) -> tuple[str, str]:
    """The table and the index that an identifier names."""
    table, _, rest = name.partition(":")
    return (table, rest.partition(":")[0]) if rest else (default, name)


class Net:
    """`file` names the network in messages."""

    def __init__(self, entries: Mapping[str, Any], file: str) -> None:
        self.entries, self.file = entries, file
        self.problems: list[Problem] = []
        self.reading = Reading()

    def __getitem__(self, name: str) -> Elements:
        frame = self.entries.get(name)
        return Elements(self, name, frame if isinstance(frame, pd.DataFrame) else pd.DataFrame())

    def report(self, table: str, index: object, cause: str) -> None:
        row = int(index) if isinstance(index, int | np.integer) else None
        problem = Problem(f"{self.file}, table {table}", row, cause)
        if problem not in self.problems:
            self.problems.append(problem)


class Elements:
    """One table. A faulty cell is reported and read as NaN."""

    def __init__(self, net: Net, name: str, frame: pd.DataFrame) -> None:
        self.net, self.name, self.frame = net, name, frame

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def where(self, mask: np.ndarray) -> Elements:
        return Elements(self.net, self.name, self.frame[mask])

    def refuse(self, mask: np.ndarray, cause: str) -> None:
        for name in self.where(mask).identifiers if mask.any() else ():
            table, index = place_of(name, self.name)
            self.net.report(
                table, int(index) if index.isdecimal() else None, f"{table} {index} {cause}"
            )

    @property
    def identifiers(self) -> list[str]:
        rows = zip(self.frame.index, self.text(IDENTIFIER), strict=True)
        return [other or identifier(self.name, index) for index, other in rows]

    @property
    def in_service(self) -> np.ndarray:
        return self.flag("in_service", True)

    def number(self, column: str, default: Any = None) -> np.ndarray:
        """Without a default, every cell must be filled."""
        if column not in self:
            if default is None and len(self):
                self.net.report(self.name, None, f"missing column {column!r}")
            return np.full(len(self), np.nan if default is None else default, dtype=float)
        cells = self.frame[column]
        plain = cells.where(~cells.map(lambda cell: isinstance(cell, list | dict)).astype(bool))
        values = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        faulty = np.isnan(values) & (cells.notna().to_numpy() | (default is None))
        if default is not np.nan:  # Only a limit, which may be left out, may be infinite.
            faulty |= np.isinf(values)
        self.refuse(faulty, f"has no number in {column}")
        return values if default is None else np.where(np.isnan(values), default, values)

    def flag(self, column: str, default: bool) -> np.ndarray:
        return self.number(column, float(default)) != 0

    def text(self, column: str) -> np.ndarray:
        cells = self.frame[column].tolist() if column in self else [None] * len(self)
        empty = (cell is None or cell is pd.NA or cell != cell for cell in cells)
        return np.array(
            ["" if gap else str(c) for c, gap in zip(cells, empty, strict=True)], object
        )

    def rows_in(self, other: Elements, column: str) -> np.ndarray:
        """The position in the other table of what each row refers to; -1, reported, if none."""
        wanted = self.number(column)
        rows = other.frame.index.get_indexer(pd.Index(wanted))
        for at in np.flatnonzero((rows < 0) & ~np.isnan(wanted)):
            cause = f"unknown {other.name} {wanted[at]:g} in {column}"
            self.net.report(self.name, self.frame.index[at], cause)
        return rows

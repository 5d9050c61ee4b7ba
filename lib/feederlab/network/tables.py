"""Bring one raw table to the types of its schema, noting each cell that resists."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseWarning, Problem
from feederlab.network.schema import PROFILES, TABLES, Column, Table
from feederlab.network.times import distinct_times

TRUE = ("1", "1.0", "true", "yes", "y", "closed", "on")
FALSE = ("0", "0.0", "false", "no", "n", "open", "off")


@dataclass(frozen=True)
class Origin:
    """Where a table came from: its file, and the row there of each of its rows, in order."""

    file: str
    rows: tuple[int, ...] = ()
    known: frozenset[str] = frozenset()
    """Columns outside the schema that need no warning, or have had one."""


@dataclass
class Report:
    """Collects the problems of a case, each with its file and row."""

    origins: Mapping[str, Origin]
    problems: list[Problem] = field(default_factory=list)

    def add(self, table: str, position: int | np.integer | None, cause: str) -> None:
        origin = self.origins.get(table, Origin(table))
        row = None
        if position is not None:
            row = origin.rows[position] if position < len(origin.rows) else int(position) + 1
        self.problems.append(Problem(origin.file, row, cause))


def typed_table(raw: pd.DataFrame | None, table: Table, report: Report) -> pd.DataFrame:
    """The table with every schema column typed and defaulted, indexed by its identifiers.

    A faulty cell is reported and left empty, so that later checks can still run.
    Columns outside the schema are kept.
    """
    if raw is None or (
        not len(raw) and table.name in TABLES and raw.columns.equals(_empty(table.name).columns)
    ):
        return _empty(table.name).copy()
    return _typed_table(raw, table, report)


@cache
def _empty(name: str) -> pd.DataFrame:
    needed = [column.name for column in TABLES[name].columns if column.default is None]
    return _typed_table(pd.DataFrame(columns=needed), TABLES[name], Report({}))


def _typed_table(raw: pd.DataFrame, table: Table, report: Report) -> pd.DataFrame:
    timed = table is PROFILES and isinstance(raw.index, pd.DatetimeIndex)
    by_index = table.key not in raw.columns and (raw.index.name == table.key or timed)
    raw = raw.copy(deep=False)
    raw.columns = [str(name).strip() for name in raw.columns]
    for name in raw.columns[raw.columns.duplicated()]:
        report.add(table.name, None, f"column {name!r} appears twice")
    if not raw.columns.is_unique:
        raw = raw.loc[:, ~raw.columns.duplicated()].copy()
    if by_index:
        raw[table.key] = raw.index.to_numpy(object)

    known = [column.name for column in table.columns]
    extra = [name for name in raw.columns if name not in known]
    columns = list(table.columns)
    if table is PROFILES:
        columns += [Column(name, "number", None, "Profile") for name in extra]
        extra = []
    _warn_of_unused(extra, known, report.origins.get(table.name, Origin(table.name)))

    data = {column.name: _typed_column(raw, column, table, report) for column in columns}
    data |= {name: _texts(raw[name]) for name in extra}
    index = pd.Index(data.pop(table.key), name=table.key)
    if table is PROFILES and index.has_duplicates:
        index = pd.Index(distinct_times(index.to_numpy()), name=table.key)
    frame = pd.DataFrame(data, index)
    for position in np.flatnonzero(frame.index.duplicated()):
        if name := frame.index[position]:
            report.add(table.name, position, f"duplicate {table.key} {name!r}")
    return frame


def own_columns(frame: pd.DataFrame, table: str) -> list[str]:
    known = {column.name for column in TABLES[table].columns}
    return [name for name in frame.columns if name not in known]


def _warn_of_unused(extra: list[str], known: list[str], origin: Origin) -> None:
    for name in (name for name in extra if name not in origin.known):
        meant = difflib.get_close_matches(name.lower()[:200], known, 1, 0)[0]
        message = f"{origin.file}: column {name!r} is not used; did you mean {meant!r}?"
        warnings.warn(message, CaseWarning, stacklevel=2)


def _typed_column(raw: pd.DataFrame, column: Column, table: Table, report: Report) -> np.ndarray:
    blank: Any = {"text": "", "number": np.nan, "flag": False}[column.kind]
    dtype = {"text": object, "number": float, "flag": bool}[column.kind]
    fill = blank if column.default is None else column.default
    if column.name not in raw.columns:
        if column.default is None:
            report.add(table.name, None, f"missing column {column.name!r}")
        return np.full(len(raw), fill, dtype=dtype)

    cells = raw[column.name]
    parse = {"text": _parse_text, "number": _parse_numbers, "flag": _parse_flags}[column.kind]
    values, empty, faults = parse(cells, column)
    if column.default is None:
        for position in np.flatnonzero(empty):
            report.add(table.name, position, f"{column.name} is empty")
    for mask, cause in faults:
        for position in np.flatnonzero(mask & ~empty):
            cell = cells.iloc[position]
            shown = repr(cell) if isinstance(cell, str) else str(cell)
            report.add(table.name, position, f"{column.name} {cause}: {shown}")
            values[position] = blank
    values[empty] = fill
    return values


_Parsed = tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, str]]]
"""The values, which cells are empty, and each kind of fault with the cells that have it."""


def cell_name(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def _texts(cells: pd.Series) -> np.ndarray:
    values = np.asarray(cells.array, dtype=object).tolist()
    try:
        return np.array(list(map(str.strip, values)), dtype=object)
    except TypeError:
        return np.array([cell_name(cell) for cell in cells.tolist()], dtype=object)


def _parse_text(cells: pd.Series, column: Column) -> _Parsed:
    values = _texts(cells)
    if not column.choices:
        return values, values == "", []
    values = np.array(list(map(str.lower, values)), dtype=object)
    unknown = ~pd.Index(values, dtype=object).isin(column.choices)
    return values, values == "", [(unknown, f"must be one of {', '.join(column.choices)}")]


def _parse_flags(cells: pd.Series, column: Column) -> _Parsed:
    if cells.dtype == bool:
        return cells.to_numpy(copy=True), np.zeros(len(cells), dtype=bool), []
    words = pd.Index([word.lower() for word in _texts(cells)], dtype=object)
    return words.isin(TRUE), words == "", [(~words.isin(TRUE + FALSE), "must be 1 or 0")]


def _float(text: str) -> float:
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _parse_numbers(cells: pd.Series, column: Column) -> _Parsed:
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        empty = np.isnan(values)
    else:
        texts = _texts(cells)
        values = np.array([_float(text) for text in texts], dtype=float)
        empty = texts == ""
    finite = np.isfinite(values)
    if column.above_low:
        low = (finite & (values <= column.low), "must be positive")
    else:
        low = (finite & (values < column.low), "must not be negative")
    high = (finite & (values > column.high), f"must be at most {column.high:g}")
    return values, empty, [(~finite, "is not a number"), low, high]

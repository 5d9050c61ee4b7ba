"""Find a table in a sheet of text cells, and bring its header and cells to the schema's form.

Nothing here depends on the kind of file that the cells came from.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from math import isclose

import pandas as pd

from feederlab.basics.errors import Problem
from feederlab.io.headers import Match, header_score, match
from feederlab.io.numerals import AmbiguousNumberError, Numerals, scaled
from feederlab.io.text import refusal, warn
from feederlab.network.schema import MOST_BUSES, PROFILES, Column, Table
from feederlab.network.tables import Origin

HEADER_DEPTH = 50
"""The header is among this many rows from the top, not counting empty ones."""

MOST_CELLS = 50_000_000

_MOST_COLUMNS = 20_000
_NOT_GIVEN = frozenset({"na", "n/a", "nan", "null", "none", "-"})
_NUMERIC = re.compile(r"[+-]?[\d.,]+")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_FLAG = re.compile(r"([01])[.,]0+")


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


@dataclass(frozen=True)
class RawTable:
    """A table ready for `Case`, with its faults so far and the rows too broken to check further."""

    frame: pd.DataFrame
    origin: Origin
    problems: list[Problem]
    broken_rows: frozenset[int]


def check_rows(file: str, table: str, count: int) -> None:
    """Refuse a table that is far beyond real use, before any work is spent on it."""
    if count > (most := MOST_BUSES * (1 if table == "buses" else 3)) + HEADER_DEPTH:
        raise refusal(file, f"is too large: it has {count:,} rows, and the limit is {most:,}")


def tidy(sheet: Sheet, table: Table, decimal: str | None = None) -> RawTable:
    """The table in a sheet. Raises `CaseError` if the sheet holds none."""
    filled = [i for i, cells in enumerate(sheet.cells) if "".join(cells).strip()]
    width = max((len(sheet.cells[i]) for i in filled), default=0)
    if width > _MOST_COLUMNS or width * len(filled) > MOST_CELLS:
        limits = f"{_MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells"
        raise refusal(sheet.file, f"is too large: a table may have {limits}")
    top = _find_header(sheet, filled, table)
    header = [cell.strip() for cell in sheet.cells[top]]
    kept = [i for i in filled if i > top and not _is_comment(sheet.cells[i], header)]
    body, rows = [sheet.cells[i] for i in kept], [sheet.rows[i] for i in kept]

    problems = [
        Problem(sheet.file, sheet.rows[i], "this row of numbers is above the header")
        for i in filled
        if i < top and _is_data(sheet.cells[i], header)
    ]
    meanings = _meanings(sheet.file, sheet.rows[top], header, table, problems)
    ragged = _ragged_rows(sheet.file, body, rows, header, meanings)
    columns = {
        place: [cells[place].strip() if place < len(cells) else "" for cells in body]
        for place in range(len(header))
    }
    numeric = {place: hit for place, hit in meanings.items() if hit.column.kind == "number"}
    numerals = Numerals(
        chain.from_iterable(columns[place] for place in numeric),
        decimal,
        sheet.decimal_point,
        sheet.exact,
    )
    for place, hit in meanings.items():
        if place in numeric:
            columns[place], doubts = _numbers(columns[place], hit, numerals)
            problems += [Problem(sheet.file, rows[i], cause) for i, cause in doubts]
        elif hit.column.kind == "flag":
            plain = {
                cell: flag[1] for cell in set(columns[place]) if (flag := _FLAG.fullmatch(cell))
            }
            columns[place] = [plain.get(cell, cell) for cell in columns[place]]

    for place, name in enumerate(header):
        if not name and any(columns.pop(place)):
            warn(sheet.file, f"column {place + 1} has no name and is not used", sheet.rows[top])
    frame = pd.DataFrame(columns, dtype=object)
    frame.columns = [meanings[p].column.name if p in meanings else header[p] for p in columns]
    if not ragged and _ends_with_totals(frame, table):
        warn(sheet.file, "this row of totals is not used", rows[-1])
        problems = [problem for problem in problems if problem.row != rows[-1]]
        frame, rows = frame.iloc[:-1], rows[:-1]
    broken = frozenset(problem.row for problem in ragged if problem.row)
    return RawTable(frame, Origin(sheet.file, tuple(rows)), problems + ragged, broken)


def _find_header(sheet: Sheet, filled: list[int], table: Table) -> int:
    if not filled:
        raise refusal(sheet.file, "is empty")

    def rank(i: int) -> tuple[int, int]:
        return header_score(sheet.cells[i], table), sum(map(bool, sheet.cells[i]))

    best = max(filled[:HEADER_DEPTH], key=rank)
    if not rank(best)[0]:
        needed = ", ".join(column.name for column in table.columns if column.default is None)
        cause = f"no header found; it must name {needed}, between commas, semicolons or tabs"
        raise refusal(sheet.file, cause, sheet.rows[filled[0]])
    return best


def _is_comment(cells: list[str], header: list[str]) -> bool:
    return len(cells) == 1 < len(header) and cells[0].startswith("#")


def _is_data(cells: list[str], header: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell.strip())) for cell in cells)
    return numbers >= max(2, sum(map(bool, header)) / 2)


def _ends_with_totals(frame: pd.DataFrame, table: Table) -> bool:
    """Whether the last row is called a total and does add up a column of numbers."""
    if len(frame) < 3 or not _TOTAL.fullmatch(frame.iloc[-1, 0]):
        return False
    quantities = {column.name for column in table.columns if column.kind == "number"}
    for name, cells in frame.items():
        if name in quantities or table is PROFILES:
            *parts, last = pd.to_numeric(cells, errors="coerce").fillna(0).tolist()
            if sum(map(bool, parts)) > 1 and last and isclose(sum(parts), last, rel_tol=1e-4):
                return True
    return False


def _meanings(
    file: str, row: int, header: list[str], table: Table, problems: list[Problem]
) -> dict[int, Match]:
    """The schema column at each place of the header. A column's exact name beats its aliases."""
    claims: dict[str, list[tuple[int, Match]]] = {}
    for place, name in enumerate(header):
        if hit := match(name, table):
            claims.setdefault(hit.column.name, []).append((place, hit))
    meanings = {}
    for name, rivals in claims.items():
        exact = [claim for claim in rivals if header[claim[0]] == name]
        alike = [claim for claim in rivals if header[claim[0]].lower() == name]
        with_unit = [claim for claim in rivals if claim[1].exponent is not None]
        best = exact or alike or with_unit or rivals
        place, meanings[best[0][0]] = best[0]
        if len(best) > 1 and not exact:
            listed = " and ".join(repr(header[other]) for other, _ in best)
            problems.append(Problem(file, row, f"columns {listed} both mean {name}; keep one"))
        elif meanings[place].exponent is None:
            cause = f"column {header[place]!r} states no unit; convert it to {name} and name it so"
            problems.append(Problem(file, row, cause))
    if table is PROFILES:
        for place, name in enumerate(header):
            if name and place not in meanings:
                meanings[place] = Match(Column(name, "number", None, "Profile"))
    return meanings


def _ragged_rows(
    file: str, body: list[list[str]], rows: list[int], header: list[str], meanings: dict[int, Match]
) -> list[Problem]:
    """Rows that lack a required cell or overflow the header. Other uneven rows get a warning."""
    width = len(header)
    named = max(place for place, name in enumerate(header) if name) + 1
    needed = max((p + 1 for p, hit in meanings.items() if hit.column.default is None), default=0)
    even = len(set(map(len, body))) == 1
    problems, uneven = [], []
    for row, cells in zip(rows, body, strict=True):
        if named <= len(cells) <= width:
            continue
        count = f"has {len(cells)} cell{'s' * (len(cells) > 1)} where the header has {width}"
        if "".join(cells[width:]).strip():
            hint = "a decimal comma, or a comma in text, needs quotation marks"
            problems.append(Problem(file, row, f"{count}; {hint}"))
        elif len(cells) < needed:
            problems.append(Problem(file, row, f"{count}; {header[needed - 1]} is missing"))
        elif len(cells) < named or not even:
            uneven.append((row, count))
    if uneven:
        others = f", and so do {len(uneven) - 1} more rows" if len(uneven) > 1 else ""
        warn(file, f"{uneven[0][1]}{others}; the last are taken as empty", uneven[0][0])
    return problems


def _numbers(
    cells: Sequence[str], hit: Match, numerals: Numerals
) -> tuple[list[str], list[tuple[int, str]]]:
    """The cells in standard form and the schema's unit, and the place of each doubtful one."""
    column, doubts = hit.column, {}
    if column.default != column.default:
        cells = ["" if cell.lower() in _NOT_GIVEN else cell for cell in cells]
    if not hit.exponent and numerals.all_standard(cells):
        return list(cells), []
    clean = {}
    for cell in set(cells):
        try:
            text = numerals.standard(cell)
        except AmbiguousNumberError as doubt:
            text, doubts[cell] = cell.replace(",", "."), f"{column.name} {doubt}"
        clean[cell] = scaled(text, hit.exponent) if hit.exponent else text
    doubtful = [(i, doubts[cell]) for i, cell in enumerate(cells) if cell in doubts]
    return [clean[cell] for cell in cells], doubtful

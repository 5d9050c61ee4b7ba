"""Find a table in a sheet of text cells, and bring its header and cells to the schema's form.

Nothing here depends on the kind of file that the cells came from.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import chain
from math import isclose
from typing import SupportsIndex

import pandas as pd

from feederlab.basics.errors import Problem
from feederlab.io.cells import HEADER_DEPTH, MOST_CELLS, Sheet, faulty_cells
from feederlab.io.header_row import Header, find_header, meanings_of
from feederlab.io.headers import Match, nearest
from feederlab.io.numerals import AmbiguousNumberError, Numerals, scaled
from feederlab.io.text import refusal, warn
from feederlab.network.reading import Reading
from feederlab.network.schema import MOST_BUSES, Table
from feederlab.network.tables import Origin

_MOST_COLUMNS = 20_000
_NOT_GIVEN = frozenset({"na", "n/a", "nan", "null", "none", "-", "--", "---", "–", "—"})
_NUMERIC = re.compile(r"[+-]?[\d.,]+")
_TOTAL = re.compile(r"(grand )?(totals?|sum)( loads?)?:?", re.IGNORECASE)
_TIES = re.compile(r"\b(ties?|tie-?lines?|normally open)\b", re.IGNORECASE)
_FLAG = re.compile(r"([01])[.,]0+")


@dataclass(frozen=True)
class RawTable:
    """A table ready for `Case`, with its faults so far and the rows too broken to check further."""

    frame: pd.DataFrame
    origin: Origin
    problems: list[Problem]
    broken_rows: frozenset[int]
    headers: dict[str, str] = field(default_factory=dict)
    """By column, what the file calls it."""
    first_tie: int | None = None
    """The place of the row below a heading such as "Tie lines"."""

    def report(self, position: SupportsIndex | None, cause: str) -> None:
        row = None if position is None else self.origin.rows[position]
        self.problems.append(Problem(self.origin.file, row, cause))


def check_rows(file: str, table: str, count: int) -> None:
    """Refuse a table that is far beyond real use, before any work is spent on it."""
    if count > (most := MOST_BUSES * (1 if table == "buses" else 3)) + HEADER_DEPTH:
        raise refusal(file, f"is too large: it has {count:,} rows, and the limit is {most:,}")


def tidy(
    sheet: Sheet,
    table: Table,
    reading: Reading,
    decimal: str | None = None,
    own: Collection[str] = (),
) -> RawTable:
    """The table in a sheet. Raises `CaseError` if the sheet holds none.

    `own` are the headers of columns that are known to be the user's own.
    """
    filled = [i for i, cells in enumerate(sheet.cells) if "".join(cells).strip()]
    width = max((len(sheet.cells[i]) for i in filled), default=0)
    if width > _MOST_COLUMNS or width * len(filled) > MOST_CELLS:
        limits = f"{_MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells"
        raise refusal(sheet.file, f"is too large: a table may have {limits}")
    header = find_header(sheet, filled, table)
    kept, first_tie = _body(sheet, filled, header, table)
    body, rows = [sheet.cells[i] for i in kept], [sheet.rows[i] for i in kept]
    problems = [
        Problem(sheet.file, sheet.rows[i], "this row of numbers is above the header")
        for i in filled
        if i < header.first and _is_data(sheet.cells[i], header.names)
    ]
    columns = {
        place: [cells[place].strip() if place < len(cells) else "" for cells in body]
        for place in range(len(header.names))
    }
    meanings = meanings_of(header, columns, table, own, problems)
    ragged = _ragged_rows(sheet.file, body, rows, header.names, meanings, table)
    faults = faulty_cells(
        sheet.file, columns, {p: m.column.name for p, m in meanings.items()}, rows
    )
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

    _account(header, columns, meanings, table, own, reading)
    names = {p: meanings[p].column.name if p in meanings else header.names[p] for p in columns}
    frame = pd.DataFrame(columns, dtype=object).set_axis(list(names.values()), axis=1)
    if not ragged and _ends_with_totals(frame, {hit.column.name for hit in numeric.values()}):
        warn(sheet.file, "this row of totals is not used", rows[-1])
        problems = [problem for problem in problems if problem.row != rows[-1]]
        frame, rows = frame.iloc[:-1].copy(), rows[:-1]
    broken = frozenset(problem.row for problem in ragged + faults if problem.row)
    origin = Origin(sheet.file, tuple(rows), frozenset(names.values()))
    headers = {names[place]: header.given[place] for place in meanings}
    return RawTable(frame, origin, problems + ragged + faults, broken, headers, first_tie)


def _body(
    sheet: Sheet, filled: list[int], header: Header, table: Table
) -> tuple[list[int], int | None]:
    """The rows of data, and where the ties begin. A header may be repeated, as on a new page."""
    kept: list[int] = []
    first_tie, top = None, sheet.cells[header.first : header.last + 1]
    for i in (i for i in filled if i > header.last):
        cells = sheet.cells[i]
        if cells in top or (len(cells) == 1 < len(header.names) and cells[0].startswith("#")):
            continue
        heading = table.name == "branches" and _TIES.search(text := " ".join(cells))
        if heading and len(text) < 80 and not any(map(_NUMERIC.fullmatch, cells)):
            first_tie = len(kept)
        else:
            kept.append(i)
    return kept, first_tie


def _account(
    header: Header,
    columns: dict[int, list[str]],
    meanings: dict[int, Match],
    table: Table,
    own: Collection[str],
    reading: Reading,
) -> None:
    """Note what each column is read as, warn of the others, and drop those without a name."""
    for place, name in enumerate(header.names):
        given = f"column {header.given[place]!r}" if header.given[place] else f"column {place + 1}"
        if hit := meanings.get(place):
            remark = "" if hit.factor in ("1", None) else f"from {hit.unit}, times {hit.factor}"
            reading.add(header.file, given, hit.column.name, remark)
        elif not name:
            if any(columns.pop(place)) and place not in header.skipped:
                reading.leave_out(header.file, given, "it has no name", header.row)
        elif name not in own and any(columns[place]):
            meant = nearest(name, table)
            taken = any(hit.column.name == meant for hit in meanings.values())
            hint = f"the nearest that we know is {meant!r}" + ", which is given too" * taken
            reading.leave_out(header.file, given, hint, header.row)


def _is_data(cells: list[str], header: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell.strip())) for cell in cells)
    return numbers >= max(2, sum(map(bool, header)) / 2)


def _ends_with_totals(frame: pd.DataFrame, quantities: set[str]) -> bool:
    """Whether the last row is called a total and does add up a column of numbers."""
    if len(frame) < 3 or not _TOTAL.fullmatch(next(filter(None, frame.iloc[-1]), "")):
        return False
    for name, cells in frame.items():
        if name in quantities:
            *parts, last = pd.to_numeric(cells, errors="coerce").fillna(0).tolist()
            if sum(map(bool, parts)) > 1 and last and isclose(sum(parts), last, rel_tol=1e-4):
                return True
    return False


def _ragged_rows(
    file: str,
    body: list[list[str]],
    rows: list[int],
    header: list[str],
    meanings: dict[int, Match],
    table: Table,
) -> list[Problem]:
    """Rows that lack a required cell or overflow the header. Other uneven rows get a warning,
    except for a tie that has no load."""
    width, loads = len(header), ("p_kw", "q_kvar", "p_pu", "q_pu") * (table.name == "branches")
    unloaded = [p for p, hit in meanings.items() if hit.column.name in loads]
    named = max(place for place, name in enumerate(header) if name and place not in unloaded) + 1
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
    column, doubts, factor = hit.column, {}, hit.factor or "1"
    if column.default != column.default:
        cells = ["" if cell.lower() in _NOT_GIVEN else cell for cell in cells]
    if factor == "1" and numerals.all_standard(cells):
        return list(cells), []
    clean = {}
    for cell in set(cells):
        try:
            text = numerals.standard(cell)
        except AmbiguousNumberError as doubt:
            text, doubts[cell] = cell.replace(",", "."), f"{column.name} {doubt}"
        clean[cell] = text if factor == "1" else scaled(text, factor)
    doubtful = [(i, doubts[cell]) for i, cell in enumerate(cells) if cell in doubts]
    return [clean[cell] for cell in cells], doubtful

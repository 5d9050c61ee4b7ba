"""Excel workbooks: a sheet for each table, and optionally a sheet `case` like case.json."""

from __future__ import annotations

import datetime
import difflib
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.assemble import assemble
from feederlab.io.atomic import replacing
from feederlab.io.folder import written_tables
from feederlab.io.manifest import Manifest, checked_manifest
from feederlab.io.sheet import MOST_CELLS, RawTable, Sheet, check_rows, tidy
from feederlab.io.text import MOST_BYTES, refusal, warn
from feederlab.network.case import Case
from feederlab.network.schema import FORMAT_VERSION, PROFILES, TABLES, Table

_OTHER_NAMES = {"bus": "buses", "nodes": "buses", "branch": "branches", "lines": "branches"}
_MOST_PARTS = 10_000
_SHEET_ROWS = 1_048_576
_FAULT = "\0"
"""Starts the text of a cell that cannot be used as it is. No cell can hold this character."""


def read_workbook(path: str | Path) -> Case:
    """The case in an `.xlsx` file. One `CaseError` lists every fault of every sheet."""
    path = Path(path)
    sheets = _read_sheets(path)
    problems: list[Problem] = []
    manifest = Manifest()
    if "case" in sheets:
        rows = ([*cells, "", ""] for cells in sheets.pop("case").cells)
        entries = {key.strip().lower(): value for key, value, *_ in rows if key.strip() and value}
        manifest = checked_manifest(entries, f"{path} [case]", problems)
    tables: dict[str, RawTable | None] = {}
    for name, table in TABLES.items():
        try:
            if name in sheets and (table.required or sheets[name].cells):
                tables[name] = _tidied(sheets[name], table, manifest.decimal)
            elif table.required:
                raise refusal(path, f"has no sheet named {name}")
        except CaseError as error:
            tables[name] = None
            problems += error.problems
    return assemble(tables, problems, manifest.name or path.stem, manifest.description)


def is_case_workbook(path: Path) -> bool:
    """Whether a file is a workbook with a sheet of buses, other than an exported result."""
    try:
        _check_archive(path)
        with path.open("rb") as file:
            titles = openpyxl.load_workbook(file, True).sheetnames
        return "result" not in titles and "buses" in _titles(path, titles)
    except Exception:  # Whatever it is, it cannot be read as a case.
        return False


def _check_archive(path: Path) -> None:
    if path.stat().st_size > MOST_BYTES:
        raise refusal(path, f"is larger than {MOST_BYTES >> 20} MB")
    if not zipfile.is_zipfile(path):
        raise refusal(path, "is no .xlsx workbook, or has a password; save it as .xlsx without one")
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    # Python stops unpacking a part at its declared size, so that size can be trusted.
    if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MOST_BYTES:
        raise refusal(path, f"is too large: it unpacks to more than {MOST_BYTES >> 20} MB")


def _read_sheets(path: Path) -> dict[str, Sheet]:
    books: list[Any] = []
    try:
        _check_archive(path)
        with path.open("rb") as one, path.open("rb") as other:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of styles and extensions, which are not used.
                for file, values in ((one, True), (other, False)):
                    books.append(
                        openpyxl.load_workbook(file, True, data_only=values, keep_links=False)
                    )
            titles = _titles(path, books[0].sheetnames)
            return {
                name: _sheet(path, name, *(b[title] for b in books))
                for name, title in titles.items()
            }
    except CaseError:
        raise
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror or error}") from None
    except Exception as error:  # A damaged part raises whatever its parser met.
        raise refusal(path, f"is a damaged workbook: {str(error)[:200]}") from None


def _titles(path: Path, titles: list[str]) -> dict[str, str]:
    plain = {title: "".join(title.lower().split()).removesuffix(".csv") for title in titles}
    found: dict[str, str] = {}
    for title, name in plain.items():
        if _OTHER_NAMES.get(name) not in (None, *plain.values()):
            name = _OTHER_NAMES[name]
        if name in found:
            raise refusal(path, f"sheets {found[name]!r} and {title!r} are both {name}; keep one")
        if name in (*TABLES, "case"):
            found[name] = title
    for title in (title for title in titles if title not in found.values()):
        absent = [name for name in TABLES if name not in found]
        for meant in difflib.get_close_matches(plain[title], absent, n=1, cutoff=0.75):
            warn(path, f"sheet {title!r} is not used; did you mean {meant}?")
    return found


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # What a file declares may be wrong, or vast.
    return sheet.iter_rows()


def _sheet(path: Path, name: str, values: Any, formulas: Any) -> Sheet:
    file, table, rows, exact, count = f"{path} [{values.title}]", [], [], set(), 0
    written, read = _rows(formulas), 0
    for row, cells in enumerate(_rows(values), 1):
        if (count := count + len(cells)) > MOST_CELLS or row > _SHEET_ROWS:
            raise refusal(file, f"is too large: it has more than {MOST_CELLS:,} cells")
        texts = list(map(_text, cells))
        exact |= {
            text for text, cell in zip(texts, cells, strict=True) if type(cell.value) is float
        }
        # A formula that was never calculated reads as an empty cell that is yet in the file.
        if any(c.value is None and c.data_type == "n" and hasattr(c, "row") for c in cells):
            for _ in range(row - read):
                as_written = next(written)
            read = row
            for place in (
                k for k, c in enumerate(as_written) if c.data_type == "f" and not texts[k]
            ):
                if cells[place].data_type == "n":
                    texts[place] = f"{_FAULT}is a formula without a value; recalculate and save it"
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            table.append(texts)
            rows.append(row)
    check_rows(file, name, len(table))
    width = max(map(len, table), default=0)
    if width * len(table) > MOST_CELLS:
        raise refusal(file, f"is too large: it spans more than {MOST_CELLS:,} cells")
    padded = [cells + [""] * (width - len(cells)) for cells in table]
    return Sheet(file, padded, rows, decimal_point=False, exact=frozenset(exact))


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return f"{_FAULT}holds the error {value}" if cell.data_type == "e" else value or ""
    if isinstance(value, datetime.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{_FAULT}{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, datetime.date | datetime.time):
        return _FAULT + str(value).removesuffix(":00")
    if isinstance(value, bool) or not float(value).is_integer():
        return str(value)
    zeros = cell.number_format if set(cell.number_format or "") == {"0"} else ""
    return str(int(value)).zfill(len(zeros))


def _tidied(sheet: Sheet, table: Table, decimal: str | None) -> RawTable:
    """Dates name periods, and are kept in free text. Elsewhere Excel has mistaken something."""
    read = tidy(sheet, table, decimal)
    known = {column.name for column in table.columns} - {"name"}
    faults = []
    for place, name in enumerate(read.frame.columns):
        cells = read.frame.iloc[:, place]
        for row in np.flatnonzero([cell.startswith(_FAULT) for cell in cells]):
            text = cells.iloc[row][1:]
            read.frame.iloc[row, place], dated = text, text[0].isdigit()
            if (name in known or table is PROFILES) and not (dated and name == "period"):
                cause = f"is the date or time {text}; format the cell as text and retype it"
                faults.append(
                    Problem(sheet.file, read.origin.rows[row], f"{name} {cause if dated else text}")
                )
    broken = read.broken_rows | {fault.row or 0 for fault in faults}
    return RawTable(read.frame, read.origin, read.problems + faults, broken)


def write_workbook(case: object, path: str | Path) -> None:
    """Write a case as an `.xlsx` file that `load_case` reads back."""
    from feederlab.io.load import load_case

    case, path = load_case(case), checked_path("path", path)
    entries = {"name": case.name, "description": case.description}
    about = pd.DataFrame({FORMAT_VERSION: entries}).rename_axis("format_version")
    write_sheets(written_tables(case.replace()) | {"case": about}, path)


def write_sheets(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table. Text is stored as text, whatever it starts with."""
    book = openpyxl.Workbook(write_only=True)
    if long := [name for name, frame in tables.items() if len(frame) >= _SHEET_ROWS]:
        raise InputError(f"{path}: {long[0]} has more rows than a sheet holds; save a folder")
    with replacing(path) as draft:
        for name, frame in tables.items():
            sheet, flat = book.create_sheet(name[:31]), frame.reset_index(allow_duplicates=True)
            sheet.freeze_panes = "A2"
            for row in (flat.columns, *flat.itertuples(index=False, name=None)):
                sheet.append([_cell(sheet, value) for value in row])
        book.save(draft)


def _cell(sheet: Any, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or value != value or value == "":
        return None
    if isinstance(value, int | float) and np.isfinite(value):
        return value
    text = str(value).encode(errors="backslashreplace").decode()
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda c: ascii(c[0])[1:-1], text))
    cell.data_type, cell.quotePrefix = "s", text[0] in "=+-@"
    return cell

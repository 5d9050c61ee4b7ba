"""Workbooks: a sheet for each table, and optionally a sheet `case` like case.json."""

from __future__ import annotations

import datetime
import io
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.atomic import replacing
from feederlab.io.cells import FAULT, MOST_CELLS, Sheet
from feederlab.io.folder import written_tables
from feederlab.io.given import Given
from feederlab.io.layout import by_name, kind_of
from feederlab.io.manifest import Manifest, checked_manifest, manifest_entries
from feederlab.io.sheet import check_rows
from feederlab.io.text import MOST_BYTES, read_bytes, refusal
from feederlab.io.typed import case_from
from feederlab.network.case import Case
from feederlab.network.reading import Reading

_MOST_PARTS = 10_000
_SHEET_ROWS = 1_048_576


def read_workbook(path: str | Path, given: Given | None = None) -> Case:
    """The case in a workbook. One `CaseError` lists every fault of every sheet."""
    path = Path(path)
    sheets = read_sheets(path)
    problems: list[Problem] = []
    manifest, about = Manifest(), by_name([sheet.title for sheet in sheets], str(path)).get("case")
    for sheet in (sheet for sheet in sheets if sheet.title == about):
        rows = ([*cells, "", ""] for cells in sheet.cells)
        entries = {key.strip().lower(): value for key, value, *_ in rows if key.strip() and value}
        manifest = checked_manifest(entries, f"{path} [case]", problems)
    manifest = replace(manifest, name=manifest.name or path.stem)
    sheets = [sheet for sheet in sheets if sheet.title != about and sheet.cells]
    return case_from(sheets, str(path), given or Given(), manifest, Reading(), problems)


def is_case_workbook(path: Path) -> bool:
    """Whether a file is a workbook with a table of branches, other than an exported result."""
    try:
        _check_archive(path)
        with path.open("rb") as file:
            titles = openpyxl.load_workbook(file, True).sheetnames
        return "result" not in titles and any(
            kind_of(each) == "branches" for each in read_sheets(path)
        )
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


def read_sheets(path: Path) -> list[Sheet]:
    books: list[Any] = []
    try:
        if path.suffix.lower() in (".xls", ".ods"):
            return _by_calamine(path)
        _check_archive(path)
        with path.open("rb") as one, path.open("rb") as other, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which are not used.
            for file, values in ((one, True), (other, False)):
                books.append(openpyxl.load_workbook(file, True, data_only=values, keep_links=False))
            titles = [sheet.title for sheet in books[0].worksheets]
            return [_sheet(path, *(book[title] for book in books)) for title in titles]
    except CaseError:
        raise
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror or error}") from None
    except Exception as error:  # A damaged part raises whatever its parser met.
        raise refusal(path, f"is a damaged workbook: {str(error)[:200]}") from None


def _by_calamine(path: Path) -> list[Sheet]:
    """These formats give only the saved values."""
    from python_calamine import CalamineWorkbook

    data, sheets = read_bytes(path), []
    if zipfile.is_zipfile(path):
        _check_archive(path)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for title in book.sheet_names:
            sheet, file = book.get_sheet_by_name(title), f"{path} [{title}]"
            if (sheet.total_height + 1) * (sheet.total_width + 1) > MOST_CELLS:
                raise refusal(file, f"is too large: it spans more than {MOST_CELLS:,} cells")
            values = sheet.to_python(skip_empty_area=False)
            exact = frozenset(_value_text(v) for row in values for v in row if type(v) is float)
            cells = [list(map(_value_text, row)) for row in values]
            sheets.append(Sheet(file, cells, list(range(1, len(cells) + 1)), False, exact, title))
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Its way to refuse some damaged files.
            raise
        raise ValueError(error) from None
    return sheets


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # What a file declares may be wrong, or vast.
    return sheet.iter_rows()


def _sheet(path: Path, values: Any, formulas: Any) -> Sheet:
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
                    texts[place] = f"{FAULT}is a formula without a value; recalculate and save it"
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            table.append(texts)
            rows.append(row)
    check_rows(file, values.title.strip().lower(), len(table))
    width = max(map(len, table), default=0)
    if width * len(table) > MOST_CELLS:
        raise refusal(file, f"is too large: it spans more than {MOST_CELLS:,} cells")
    padded = [cells + [""] * (width - len(cells)) for cells in table]
    return Sheet(
        file, padded, rows, decimal_point=False, exact=frozenset(exact), title=values.title
    )


def _text(cell: Any) -> str:
    if cell.data_type == "e":
        return f"{FAULT}holds the error {cell.value}"
    text = _value_text(cell.value)
    padded = type(cell.value) in (int, float) and set(cell.number_format or "") == {"0"}
    return text.zfill(len(cell.number_format)) if padded and text.isdecimal() else text


def _value_text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{FAULT}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}".removesuffix(":00")
    if isinstance(value, datetime.date):
        return FAULT + str(pd.Timestamp(value).round("s")).removesuffix(":00")
    return str(value if isinstance(value, bool) or not float(value).is_integer() else int(value))


def write_workbook(case: object, path: str | Path) -> None:
    """Write a case as an `.xlsx` file that `load_case` reads back."""
    from feederlab.io.load import load_balanced

    case, path = load_balanced(case, "write_workbook"), checked_path("path", path)
    entries = {
        k: json.dumps(v) if isinstance(v, dict) else v for k, v in manifest_entries(case).items()
    }
    about = pd.DataFrame({entries.pop("format_version"): entries}).rename_axis("format_version")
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

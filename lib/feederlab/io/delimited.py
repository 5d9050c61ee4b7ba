"""Split CSV files into cells of text, and write frames as CSV that reads back exactly."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.headers import header_score
from feederlab.io.sheet import HEADER_DEPTH, MOST_CELLS, Sheet, check_rows
from feederlab.io.text import read_text, refusal
from feederlab.network.schema import MOST_BUSES, Table

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_FORMULA = re.compile(r"'*[=+\-@\s]")
_FILLED_ROW = re.compile(r"[^\s,;|][^\r\n]*")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


def read_sheet(path: Path, table: Table, code_page: str | None = None) -> Sheet:
    """The cells of a file, split at the delimiter that gives the best-scoring header."""
    text = read_text(path, code_page)
    if text.count("\n") + text.count("\r") > MOST_BUSES:
        check_rows(str(path), table.name, sum(1 for _ in _FILLED_ROW.finditer(text)))
    if max(map(text.count, _DELIMITERS)) > MOST_CELLS:
        raise refusal(path, f"is too large: it has more than {MOST_CELLS:,} cells")
    if declared := _DECLARED.match(text):
        return _split(path, text[declared.end() :], declared[1])
    lines = (line for line in io.StringIO(text, newline="") if line.strip(_DELIMITERS + " \r\n"))
    top = list(islice(lines, HEADER_DEPTH))

    def score(delimiter: str) -> int:
        return max(
            (header_score(row, table) for row in _reader(top, delimiter, len(text))), default=0
        )

    return _split(path, text, max(_DELIMITERS, key=score))


def read_csv(path: str | Path) -> pd.DataFrame:
    """A file from `write_csv` as cells of text, indexed by its first column."""
    sheet = _split(Path(path), read_text(Path(path)), ",")
    if not sheet.cells:
        raise refusal(path, "is empty")
    header, *body = sheet.cells
    ragged = [
        Problem(sheet.file, row, f"has {len(cells)} cells where the header has {len(header)}")
        for row, cells in zip(sheet.rows, sheet.cells, strict=True)
        if len(cells) != len(header)
    ]
    if ragged:
        raise CaseError(ragged)
    index = pd.Index([cells[0] for cells in body], name=header[0] or None, dtype=object)
    return pd.DataFrame([cells[1:] for cells in body], index, header[1:], dtype=object)


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a frame as UTF-8 with its index as first column.

    Numbers keep every bit, flags are 1 and 0, and missing values are empty. Text that a
    spreadsheet would run as a formula gets a leading apostrophe, which the readers remove.
    """
    header = [_cell(frame.index.name), *(_cell(str(name)) for name in frame.columns)]
    columns = [frame.index.tolist(), *(values.tolist() for _, values in frame.items())]
    rows = zip(*(map(_cell, column) for column in columns), strict=True)
    text = "".join((",".join(row) or '""') + "\n" for row in (header, *rows))
    if bad := re.search("[\0\ud800-\udfff]", text):
        raise InputError(f"{Path(path).name}: cannot write the character {bad[0]!r} as text")
    Path(path).write_bytes(text.encode())


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value)
    if _FORMULA.match(text) and not isinstance(value, Decimal):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _reader(
    lines: Iterable[str], delimiter: str, longest: int, strict: bool = False
) -> Iterable[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), longest))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(path: Path, text: str, delimiter: str) -> Sheet:
    lines = io.StringIO(text, newline="").readlines()
    record: list[str] = []

    def feed() -> Iterable[str]:
        for line in lines:
            record.append(line)
            yield line

    guarded = "'" in text
    table, rows, row = [], [], 1
    for cells in _reader(feed(), delimiter, len(text)):
        # A stray quote swallows the rows below it, so a cell of several lines must be well formed.
        if len(record) > 1:
            try:
                list(_reader(record, delimiter, len(text), strict=True))
            except csv.Error:
                raise refusal(path, "a quotation mark is not closed", row) from None
        if cells:
            table.append([_unguarded(cell) for cell in cells] if guarded else cells)
            rows.append(row)
        row += len(record)
        record.clear()
    return Sheet(str(path), table, rows, decimal_point=delimiter == ",")

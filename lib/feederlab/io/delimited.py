"""Split CSV files and pasted tables into cells, and write frames as CSV that reads back exactly."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from itertools import islice, product
from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.cells import HEADER_DEPTH, MOST_CELLS, Sheet
from feederlab.io.headers import header_score, match
from feederlab.io.sheet import check_rows
from feederlab.io.text import read_text, refusal
from feederlab.io.vocabulary import TYPED
from feederlab.network.schema import MOST_BUSES

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_FENCE = re.compile(r"^ *```\w* *(?=[\r\n]|\Z)", re.MULTILINE)
_FORMULA = re.compile(r"'*[=+\-@\s]")
_FILLED_ROW = re.compile(r"[^\s,;|][^\r\n]*")
_RULE = re.compile(r"[\s|:+=-]*")
_NEEDS_QUOTES = re.compile(r'[",;\t|\r\n]')


def read_sheet(path: Path, code_page: str | None = None) -> Sheet:
    return replace(text_sheet(read_text(path, code_page), str(path)), title=path.stem)


def text_sheet(text: str, file: str) -> Sheet:
    """The cells of a text, split at the delimiter that gives the best header or, failing any
    header, the most cells. Columns may also be set apart by spaces."""
    if text.count("\n") + text.count("\r") > MOST_BUSES:
        table = Path(file).stem.strip().lower()
        check_rows(file, table, sum(1 for _ in _FILLED_ROW.finditer(text)))
    if max(map(text.count, _DELIMITERS)) > MOST_CELLS:
        raise refusal(file, f"is too large: it has more than {MOST_CELLS:,} cells")
    if text.lstrip().startswith("```"):  # Copied from Markdown. The rows keep their numbers.
        text = _FENCE.sub("", text)
    if declared := _DECLARED.match(text):
        return _split(file, text[declared.end() :], declared[1])
    lines = (line for line in io.StringIO(text, newline="") if line.strip(_DELIMITERS + " \r\n"))
    top = list(islice(lines, HEADER_DEPTH))

    def score(delimiter: str) -> tuple[int, bool, bool]:
        rows = list(_reader(top, delimiter, len(text)))
        named = [row for row in rows if 1 < len(row) < 1000 and not row[-1].strip()[:1].isdigit()]
        known = max((header_score(row, t) for row in named for t in TYPED.values()), default=0)
        split = sum(len(row) > 1 for row in rows) > len(rows) / 2
        # Commas that only come between digits may be decimal marks.
        return known, split and delimiter != ",", split

    best = max(_DELIMITERS, key=score)
    spaced = sum(len(line.split()) > 2 for line in top) > len(top) / 2
    commas = all(re.search(r"\D,|,\D", line) is None for line in top)
    if spaced and not score(best)[0] and (not score(best)[2] or (best == "," and commas)):
        return _at_spaces(file, text)
    return _split(file, text, best)


def _at_spaces(file: str, text: str) -> Sheet:
    lines = text.splitlines()
    width = max((len(line.split()) for line in lines if line.strip()[:1].isdigit()), default=0)
    cells = [[] if _RULE.fullmatch(line) else split_at_spaces(line, width) for line in lines]
    return Sheet(file, cells, list(range(1, len(cells) + 1)))


def split_at_spaces(line: str, width: int) -> list[str]:
    """Into as many cells as `width` if that can be done, since a header may have several words."""
    words = line.split()
    if len(words) <= width or len(words) > 60:
        return words
    if len(wide := re.split(r"\s{2,}|\t", line.strip())) == width:
        return wide
    # By the words and cells that are used up, the split in which most cells are known headers.
    best: dict[tuple[int, int], tuple[float, list[str]]] = {(0, 0): (0, [])}
    for first, count in product(range(len(words)), range(width)):
        for stop in (
            range(first + 1, min(first + 6, len(words)) + 1) if (first, count) in best else ()
        ):
            (known, cells), cell = best[first, count], " ".join(words[first:stop])
            hits = [hit for table in TYPED.values() if (hit := match(cell, table))]
            known += max((1 + bool(hit.factor) + (not hit.loose) / 9 for hit in hits), default=0)
            tried = known - 9 * cell.startswith(("(", "[")), [*cells, cell]
            best[stop, count + 1] = max(best.get((stop, count + 1), tried), tried)
    known, cells = best.get((len(words), width), (0, []))
    return cells if known > 2 else [line.strip()]


def read_csv(path: str | Path) -> pd.DataFrame:
    """A file from `write_csv` as cells of text, indexed by its first column."""
    sheet = _split(str(path), read_text(Path(path)), ",")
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


def _split(path: str, text: str, delimiter: str) -> Sheet:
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
        if cells and not (delimiter == "|" and _RULE.fullmatch(record[0])):
            table.append([_unguarded(cell) for cell in cells] if guarded else cells)
            rows.append(row)
        row += len(record)
        record.clear()
    return Sheet(path, table, rows, decimal_point=delimiter == ",")

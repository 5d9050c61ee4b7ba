"""Case folders: a CSV file for each table, and optionally case.json."""

from __future__ import annotations

import difflib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.delimited import read_sheet, write_csv
from feederlab.io.given import Given
from feederlab.io.layout import kind_of
from feederlab.io.manifest import Manifest, read_manifest, write_manifest
from feederlab.io.text import refusal
from feederlab.io.typed import case_from
from feederlab.network.case import Case
from feederlab.network.reading import Reading
from feederlab.network.schema import TABLES, Column, Table

_MANIFEST = "case.json"
_OURS = (*(f"{name}.csv" for name in TABLES), _MANIFEST)
_OTHER_DATA = (".txt", ".dat", ".xlsx", ".xls", ".ods", ".m")


def is_case_folder(path: Path) -> bool:
    """Whether a path is a folder with a table of buses or of branches."""
    try:
        return not {"buses.csv", "branches.csv"}.isdisjoint(_files(path))
    except (OSError, ValueError):
        return False


def read_folder(path: str | Path, given: Given | None = None) -> Case:
    """The case in a folder. One `CaseError` lists every fault of every file."""
    folder = Path(path)
    try:
        if not folder.is_dir():
            raise refusal(folder, "is not a folder" if folder.exists() else "no such folder")
        files = _files(folder)
    except OSError as error:
        raise refusal(folder, f"cannot be read: {error.strerror}") from None
    problems = [
        Problem(str(folder), None, f"{found[0].name!r} and {found[1].name!r} are both {name}")
        for name, found in files.items()
        if name in _OURS and len(found) > 1
    ]
    manifest = read_manifest(files[_MANIFEST][0], problems) if _MANIFEST in files else Manifest()
    manifest = replace(manifest, name=folder.resolve().name) if manifest.name is None else manifest
    sheets, unread, reading = [], [], Reading()
    for name in dict.fromkeys([*(name for name in _OURS if name in files), *files]):
        file = files[name][0]
        if name.endswith((".csv", ".tsv")) and not name.startswith("."):
            try:
                sheets.append(read_sheet(file, manifest.encoding))
            except CaseError as error:
                if name in _OURS:
                    problems += error.problems
                    unread.append(name.removesuffix(".csv"))
                else:
                    reading.leave_out(str(folder), repr(file.name), f"it {error.problems[0].cause}")
        elif name.endswith(_OTHER_DATA) and not name.startswith((".", "~$", "readme", "licen")):
            meant = difflib.get_close_matches(name, _OURS, 1, 0)[0]
            reading.leave_out(str(folder), repr(file.name), f"the nearest that we read is {meant}")
    # One of the two tables that is missing is named, unless something stands in for it.
    others = any(kind_of(sheet) for sheet in sheets if sheet.title.lower() not in TABLES)
    for name in ("branches",) if given and given.base_kv else ("branches", "buses"):
        if f"{name}.csv" not in files and not others:
            problems.insert(0, Problem(str(folder / f"{name}.csv"), None, "no such file"))
            unread.append(name)
    return case_from(
        sheets, str(folder), given or Given(), manifest, reading, problems, tuple(unread)
    )


def write_folder(case: object, path: str | Path) -> None:
    """Write a case so that `load_case` returns it exactly.

    A case already in the folder is replaced and other files are left alone. If writing fails,
    the folder is as it was.
    """
    from feederlab.io.load import load_balanced

    case, folder = load_balanced(case, "write_folder").replace(), checked_path("path", path)
    try:
        exists = folder.exists()
        if exists and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a folder")
        folder.parent.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder if exists else folder.parent))
        try:
            _write_files(case, work / "new")
            if exists:
                _swap_files(folder, work / "new", work / "old")
            else:
                (work / "new").rename(folder)
        finally:
            if not any(work.glob("old/*")):
                shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def _files(folder: Path) -> dict[str, list[Path]]:
    """The folder's entries by their name in lower case and without spaces."""
    files: dict[str, list[Path]] = {}
    for entry in sorted(folder.iterdir()):
        files.setdefault("".join(entry.name.lower().split()), []).append(entry)
    return files


def _write_files(case: Case, folder: Path) -> None:
    folder.mkdir()
    write_manifest(case, folder / _MANIFEST)
    for name, frame in written_tables(case).items():
        write_csv(frame, folder / f"{name}.csv")


def written_tables(case: Case) -> dict[str, pd.DataFrame]:
    """The tables and columns that say something."""
    tables = {}
    for name, frame in case.tables.items():
        table = TABLES[name]
        if "" in frame.columns:
            raise InputError(f"{name}: cannot write a column that has no name")
        extra = frame.columns.difference([column.name for column in table.columns])
        if table.required or len(frame) or len(extra):
            tables[name] = frame.drop(columns=_needless(frame, table))
    return tables


def _needless(frame: pd.DataFrame, table: Table) -> list[str]:
    return [
        column.name
        for column in table.columns
        if column.default is not None and _all_default(frame[column.name], column)
    ]


def _all_default(values: pd.Series, column: Column) -> bool:
    if column.default != column.default:
        return bool(values.isna().all())
    negative_zero = column.default == 0 and np.signbit(values).any()
    return bool((values == column.default).all() and not negative_zero)


def _swap_files(folder: Path, new: Path, old: Path) -> None:
    """Replace the folder's case by the files in `new`, undoing every move if one fails.

    The buses leave first and arrive last, so not even a killed process leaves a readable mixture.
    """
    files = _files(folder)
    present = [entry for name in _OURS for entry in files.get(name, [])]
    for entry in present:
        if entry.is_dir() or not is_case_folder(folder):
            raise InputError(f"{entry}: is in the way and not part of a case; move it first")
    old.mkdir()
    moves = [(entry, old / entry.name) for entry in present]
    moves += [(new / name, folder / name) for name in reversed(_OURS) if (new / name).exists()]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
    shutil.rmtree(old)

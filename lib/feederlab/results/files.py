"""Save and load results."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import InputError
from feederlab.io.atomic import replacing
from feederlab.io.delimited import write_csv
from feederlab.io.folder import is_case_folder
from feederlab.io.text import read_text, refusal
from feederlab.results.records import FORMAT, RESULT_VERSION, from_record, to_record
from feederlab.results.result import Result

FILE_NAME = "result.json"
T = TypeVar("T")


def check_destination(folder: Path) -> None:
    """Refuse a folder in which saving a result would overwrite someone's case."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    if is_case_folder(folder) and not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder}: holds a case, whose tables a result would overwrite")


def exported_tables(result: Result) -> dict[str, pd.DataFrame]:
    orders = ("operations", "switching")
    names = () if result.solution is None else ("buses", "branches", "generators", *orders)
    tables = {name: getattr(result, name) for name in names}
    if (switching := tables.get("switching")) is not None:
        tables["switching"] = switching.assign(interrupted=switching.interrupted.map(", ".join))
    tables |= result.tables
    return {name: table for name, table in tables.items() if len(table) or name in orders}


def save_result(result: Result, path: Path) -> None:
    if path.suffix.lower() == ".xlsx":
        return _save_workbook(result, path)
    single = path.suffix.lower() == ".json"
    if not single:
        check_destination(path)
    tables = {} if single else exported_tables(result)
    outdated = [] if single else _earlier_exports(path)
    record = to_record(result) | {"exports": list(tables)}
    with replacing(path if single else path / FILE_NAME) as draft:
        draft.write_text(json.dumps(record, allow_nan=False) + "\n")
    for name, table in tables.items():
        with replacing(path / f"{name}.csv") as draft:
            write_csv(table, draft)
    for file in outdated:
        if file.stem not in tables:
            file.unlink()
    return None


def _save_workbook(result: Result, path: Path) -> None:
    from feederlab.io.workbook import is_case_workbook, write_sheets

    if is_case_workbook(path):
        raise InputError(f"{path}: holds a case, which a result would overwrite")
    figures = result.to_dict() | {"violations": list(map(str, result.violations))}
    cells = {
        k: json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v
        for k, v in figures.items()
    }
    summary = pd.Series(cells, name="value", dtype=object).rename_axis("figure").to_frame()
    write_sheets({"result": summary} | exported_tables(result), path)


def _earlier_exports(folder: Path) -> list[Path]:
    """The tables that an earlier result left in the folder."""
    try:
        names = json.loads((folder / FILE_NAME).read_text())["exports"]
        return [file for file in folder.glob("*.csv") if file.stem in names]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def load_result(path: str | Path) -> Result:
    """The result that `Result.save` wrote to this file or folder."""
    path = checked_path("path", path)
    file = path / FILE_NAME if path.is_dir() else path
    return read_record(file, FORMAT, from_record)


def read_record(file: Path, kind: str, build: Callable[[dict[str, Any]], T]) -> T:
    """What `build` makes of a JSON file in one of our formats."""
    try:
        record = json.loads(read_text(file))
    except json.JSONDecodeError as error:
        raise refusal(file, f"is not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise refusal(file, "is nested too deeply") from None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise refusal(file, f"is not a saved {kind.split()[-1]}")
    if (version := record.get("format_version")) != RESULT_VERSION:
        cause = f"has format version {version}, and this release reads {RESULT_VERSION}"
        raise refusal(file, f"{cause}; upgrade feederlab")
    try:
        return build(record)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise refusal(file, f"is damaged: {type(error).__name__}: {error}") from None

"""The files of a result: a JSON record with tables as CSV beside it, or a workbook."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.io.atomic import replacing
from feederlab.io.delimited import write_csv
from feederlab.io.folder import is_case_folder
from feederlab.io.text import read_text, refusal
from feederlab.results.records import RESULT_VERSION, migrated

FILE_NAME = "result.json"
_COMMANDS = "answer.dss"
T = TypeVar("T")


def check_destination(folder: Path) -> None:
    """Refuse a folder in which saving a result would overwrite someone's case."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    if is_case_folder(folder) and not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder}: holds a case, whose tables a result would overwrite")


def write_record(record: dict[str, Any], file: Path, exports: Iterable[str] = ()) -> None:
    with replacing(file) as draft:
        draft.write_text(json.dumps(record | {"exports": list(exports)}, allow_nan=False) + "\n")


def write_result_folder(
    record: dict[str, Any], tables: dict[str, pd.DataFrame], folder: Path, commands: str | None
) -> None:
    check_destination(folder)
    outdated = _earlier_exports(folder)
    write_record(record, folder / FILE_NAME, [*tables, *[_COMMANDS] * bool(commands)])
    if commands:
        with replacing(folder / _COMMANDS) as draft:
            draft.write_text(commands, encoding="utf-8")
    for name, table in tables.items():
        with replacing(folder / f"{name}.csv") as draft:
            write_csv(table, draft)
    for file in outdated:
        if not (commands if file.name == _COMMANDS else file.stem in tables):
            file.unlink()


def write_result_workbook(
    figures: dict[str, Any], tables: dict[str, pd.DataFrame], path: Path
) -> None:
    from feederlab.io.workbook import is_case_workbook, write_sheets

    if is_case_workbook(path):
        raise InputError(f"{path}: holds a case, which a result would overwrite")
    cells = {
        k: json.dumps(v, ensure_ascii=False) if isinstance(v, list | dict) else v
        for k, v in figures.items()
    }
    summary = pd.Series(cells, name="value", dtype=object).rename_axis("figure").to_frame()
    write_sheets({"result": summary} | tables, path)


def _earlier_exports(folder: Path) -> list[Path]:
    """The tables that an earlier result left in the folder."""
    try:
        names = json.loads((folder / FILE_NAME).read_text())["exports"]
        tables = [file for file in folder.glob("*.csv") if file.stem in names]
        return tables + [file for file in folder.glob(_COMMANDS) if _COMMANDS in names]
    except (OSError, ValueError, KeyError, TypeError):
        return []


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
    if (version := record.get("format_version")) not in (1, RESULT_VERSION):
        cause = f"has format version {version}, and this release reads up to {RESULT_VERSION}"
        raise refusal(file, f"{cause}; upgrade feederlab")
    try:
        return build(migrated(record, str(file)) if version == 1 else record)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise refusal(file, f"is damaged: {type(error).__name__}: {error}") from None

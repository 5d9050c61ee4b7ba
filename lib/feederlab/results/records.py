"""A result as plain JSON values, whole: its cases and tables are inside."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import pandas as pd

from feederlab.network.case import Case
from feederlab.results.result import Result, plain

FORMAT = "feederlab result"
RESULT_VERSION = 1
_CASES = ("solution", "closest")


def to_record(result: Result) -> dict[str, Any]:
    """The figures of `to_dict` on top, for other programs, and what rebuilds them below."""
    stored = {field.name: getattr(result, field.name) for field in fields(result)}
    stored["case"] = case_record(result.case)
    for name in _CASES:
        stored[name] = stored[name] and case_record(stored[name], result.case)
    stored["tables"] = {name: frame_record(frame) for name, frame in result.tables.items()}
    head = {"format": FORMAT, "format_version": RESULT_VERSION}
    return head | result.to_dict() | {"stored": plain(stored)}


def from_record(record: dict[str, Any]) -> Result:
    stored = dict(record["stored"])
    stored["case"] = case = _case_from(stored["case"])
    for name in _CASES:
        stored[name] = stored[name] and _case_from(stored[name], case)
    stored["tables"] = {name: frame_from(frame) for name, frame in stored["tables"].items()}
    return Result(**stored)


def frame_record(frame: pd.DataFrame) -> dict[str, Any]:
    """NaN becomes None."""
    flat = frame.reset_index()
    return {
        "index": list(frame.index.names),
        "columns": {str(name): plain(flat[name].tolist()) for name in flat.columns},
        "numbers": [str(name) for name in flat.columns if flat[name].dtype.kind == "f"],
    }


def frame_from(record: dict[str, Any]) -> pd.DataFrame:
    flat = pd.DataFrame(record["columns"]).astype(dict.fromkeys(record["numbers"], float))
    frame = flat.set_index(list(flat.columns[: len(record["index"])]))
    return frame.rename_axis(record["index"])


def case_record(case: Case, base: Case | None = None) -> dict[str, Any]:
    """Tables that are as in `base` are left out."""
    tables = {
        name: frame_record(frame)
        for name, frame in case.tables.items()
        if base is None or not frame.equals(base.tables[name])
    }
    return {"name": case.name, "description": case.description, "tables": tables}


def _case_from(record: dict[str, Any], base: Case | None = None) -> Case:
    tables = {} if base is None else base.tables
    tables |= {name: frame_from(frame) for name, frame in record["tables"].items()}
    return Case(**tables, name=record["name"], description=record["description"])

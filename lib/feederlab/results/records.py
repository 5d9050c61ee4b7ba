"""A result as plain JSON values, whole: its cases and tables are inside."""

from __future__ import annotations

from base64 import b64decode, b64encode
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.migration import own_name
from feederlab.network.case import Case, derived
from feederlab.network.circuit import Circuit
from feederlab.network.tables import Origin

FORMAT = "feederlab result"
RESULT_VERSION = 2
_CASES = ("solution", "closest")


class _Plain(list):
    """A long list that needs no second look."""


def plain(value: Any) -> Any:
    """A value as JSON can hold it: Python's own types, and None for what is not finite."""
    if isinstance(value, _Plain):
        return value
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def fields_record(fields: dict[str, Any]) -> dict[str, Any]:
    """A result's fields, by name."""
    stored = fields | {"case": case_record(fields["case"])}
    for name in _CASES:
        stored[name] = fields[name] and case_record(fields[name], fields["case"])
    stored["tables"] = {name: frame_record(frame) for name, frame in fields["tables"].items()}
    return plain(stored)


def fields_from(record: dict[str, Any]) -> dict[str, Any]:
    fields = dict(record)
    fields["case"] = case = _case_from(record["case"])
    for name in _CASES:
        fields[name] = record[name] and _case_from(record[name], case)
    fields["tables"] = {name: frame_from(frame) for name, frame in record["tables"].items()}
    return fields


def frame_record(frame: pd.DataFrame) -> dict[str, Any]:
    """NaN becomes None."""
    flat = frame.reset_index()
    return {
        "index": list(frame.index.names),
        "columns": {str(name): _plain_column(flat[name]) for name in flat.columns},
        "numbers": [str(name) for name in flat.columns if flat[name].dtype.kind == "f"],
    }


def _plain_column(values: pd.Series) -> list[Any]:
    if values.dtype == float and np.isfinite(values).all():
        return _Plain(values.tolist())
    return _Plain(plain(values.tolist()))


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
    record = {"name": case.name, "description": case.description, "tables": tables}
    if base is not None or (circuit := case.circuit) is None:
        return record
    files = {name: b64encode(data).decode() for name, data in circuit.files.items()}
    limit = circuit.max_unbalance_percent
    return record | {
        "circuit": {"script": circuit.script, "files": files, "max_unbalance_percent": limit}
    }


def _case_from(record: dict[str, Any], base: Case | None = None) -> Case:
    tables = {} if base is None else base.tables
    tables |= {name: frame_from(frame) for name, frame in record["tables"].items()}
    origins = {name: Origin(name, known=frozenset(frame)) for name, frame in tables.items()}
    case = Case(**tables, name=record["name"], description=record["description"], origins=origins)
    case = case if base is None else derived(case, base)
    if saved := record.get("circuit"):
        files = {name: b64decode(text) for name, text in saved["files"].items()}
        case.circuit = Circuit(str(saved["script"]), files, saved["max_unbalance_percent"])
    return case


def migrated(record: Any, file: str) -> Any:
    """A record of format 1 as one of format 2. They differ in the columns of their cases."""
    if isinstance(record, list):
        return [migrated(each, file) for each in record]
    if not isinstance(record, dict):
        return record
    if record.keys() != {"name", "description", "tables"}:
        return {key: migrated(value, file) for key, value in record.items()}
    for name, frame in record["tables"].items():
        names = {column: own_name(name, column, file) for column in frame["columns"]}
        frame["columns"] = dict(zip(names.values(), frame["columns"].values(), strict=True))
        frame["numbers"] = [names[column] for column in frame["numbers"]]
    return record

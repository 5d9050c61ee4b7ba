"""A folder's case.json: format version, name, description, and hints for reading the tables."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.headers import match
from feederlab.io.text import read_text, refusal, warn
from feederlab.network.case import Case
from feederlab.network.schema import FORMAT_VERSION, TABLES
from feederlab.network.tables import own_columns

_TEXT_KEYS = ("name", "description", "encoding", "decimal")


@dataclass(frozen=True)
class Manifest:
    """What case.json says. None is "not stated"."""

    name: str | None = None
    description: str = ""
    encoding: str | None = None
    decimal: str | None = None
    version: float | None = None
    own_columns: dict[str, list[str]] = field(default_factory=dict)
    """By table, the columns that are the user's own, and are neither read nor warned of."""


def read_manifest(path: Path, problems: list[Problem]) -> Manifest:
    """The usable entries; faults go to `problems`. A newer format raises `CaseError` at once."""
    try:
        entries = _entries(path)
    except CaseError as error:
        problems += error.problems
        return Manifest()
    return checked_manifest(entries, path, problems)


def checked_manifest(
    entries: dict[str, Any], path: str | Path, problems: list[Problem]
) -> Manifest:
    stated, version = "format_version" in entries, entries.pop("format_version", FORMAT_VERSION)
    if isinstance(version, str) and version.strip().isdecimal():
        version = float(version)
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        problems.append(Problem(str(path), None, f"format_version is not a version: {version!r}"))
    elif version > FORMAT_VERSION:
        raise refusal(
            path,
            f"format version {str(version).removesuffix('.0')} is newer than version "
            f"{FORMAT_VERSION}, which this release reads; upgrade feederlab",
        )

    usable: dict[str, Any] = {"version": version if stated else None}
    if (own := _own_columns(entries.pop("own_columns", {}))) is None:
        cause = 'own_columns must list headers by table, as in {"buses": ["owner"]}'
        problems.append(Problem(str(path), None, cause))
    usable["own_columns"] = own or {}
    for key, value in entries.items():
        if key not in _TEXT_KEYS:
            keys = ", ".join(["format_version", *_TEXT_KEYS, "own_columns"])
            warn(path, f"{key!r} is not used; the keys are {keys}")
        elif fault := _fault(key, value):
            problems.append(Problem(str(path), None, f"{key} {fault}: {value!r}"))
        else:
            usable[key] = str(value)
    return Manifest(**usable)


def _own_columns(value: Any) -> dict[str, list[str]] | None:
    """A workbook holds them as JSON in a cell."""
    with suppress(ValueError, RecursionError):
        value = json.loads(value) if isinstance(value, str) else value
    valid = isinstance(value, dict) and all(isinstance(names, list) for names in value.values())
    return value if valid else None


def manifest_entries(case: Case) -> dict[str, Any]:
    own = {name: own_columns(frame, name) for name, frame in case.tables.items()}
    own["profiles"] = [n for n in own["profiles"] if n != "weight" and match(n, TABLES["profiles"])]
    entries = {"format_version": FORMAT_VERSION, "name": case.name, "description": case.description}
    listed = {name: columns for name, columns in own.items() if columns}
    return entries | ({"own_columns": listed} if listed else {})


def write_manifest(case: Case, path: Path) -> None:
    text = json.dumps(manifest_entries(case), indent=2, ensure_ascii=False) + "\n"
    path.write_bytes(text.encode(errors="backslashreplace"))


def _entries(path: Path) -> dict[str, object]:
    text = read_text(path)
    try:
        entries = json.loads(text)
    except json.JSONDecodeError as error:
        raise refusal(path, f"is not valid JSON: {error.msg}", error.lineno) from None
    except (RecursionError, ValueError):
        raise refusal(path, "is nested too deeply or holds too long a number") from None
    if not isinstance(entries, dict):
        raise refusal(path, 'must hold one object, such as {"name": "my feeder"}')
    return {key.strip().lower(): value for key, value in entries.items() if value is not None}


def _fault(key: str, value: object) -> str | None:
    if not isinstance(value, str):
        return "must be text"
    if key == "decimal" and value not in (".", ","):
        return 'must be "." or ","'
    if key == "encoding":
        try:
            b"text".decode(value)
        except (LookupError, ValueError):
            return "is not a known code page"
    return None

"""Read pandapower's JSON as data. The modules and classes that a file names are never looked up."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.io.pandapower.convert import convert
from feederlab.io.text import read_text, refusal
from feederlab.network.case import Case


def read_pandapower(path: str | Path) -> Case:
    """The case in a file from `pandapower.to_json`. pandapower need not be installed."""
    path = Path(path)
    try:
        entries = _unwrapped(json.loads(read_text(path)))
    except json.JSONDecodeError as error:
        raise refusal(path, f"is not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise refusal(path, "is nested too deeply") from None
    if not isinstance(entries, dict) or not _is_table(entries.get("bus")):
        raise refusal(path, "is not a pandapower network: it has no table of buses")
    return convert(
        {name: _entry(path, name, v) for name, v in entries.items()}, str(path), path.stem
    )


def _unwrapped(value: Any) -> Any:
    """What a wrapper holds, which may itself be JSON in a string."""
    if not isinstance(value, dict) or "_object" not in value:
        return value
    return json.loads(value["_object"]) if isinstance(value["_object"], str) else value["_object"]


def _is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _entry(path: Path, name: str, value: Any) -> Any:
    if name == "profiles" and isinstance(value, dict) and not _is_table(value):
        return {
            k: _entry(path, f"profiles.{k}", table)
            for k, table in value.items()
            if _is_table(table)
        }
    if name.startswith(("res_", "_")) or not (_is_table(value) or name == "f_hz"):
        return value
    try:
        content = _unwrapped(value)
        if name == "f_hz":
            return content
        if value.get("orient") == "columns":
            return pd.DataFrame(content)
        if len(set(content["columns"])) < len(content["columns"]):
            raise ValueError("a column appears twice")
        kind = None if name.startswith("profiles.") else object
        return pd.DataFrame(content["data"], content["index"], content["columns"], dtype=kind)
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise refusal(path, f"{name} is damaged: {error}") from None

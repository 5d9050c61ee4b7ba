"""The fields of the struct that a MATPOWER file returns, checked for shape."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.matlab.statements import evaluate
from feederlab.io.matlab.values import Matrix, Value
from feederlab.io.matpower_columns import CONSTANTS, INDEX_FUNCTIONS
from feederlab.io.text import read_text

_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_UNDERSTOOD = {*_VERSION_1_OUTPUTS, "version", "f", "et", "success", "iterations"}
_ELEMENTS = {"dcline": "DC lines", "bus3p": "three-phase buses", "if": "interface limits"}


@dataclass(frozen=True)
class Rows:
    """A matrix whose columns go by MATPOWER's names, with the line of each row."""

    data: np.ndarray
    lines: np.ndarray

    def __getitem__(self, column: str) -> np.ndarray:
        return self.data[:, CONSTANTS[column] - 1]


@dataclass
class MatpowerFile:
    """A file's data, and the problems found in it so far."""

    file: str
    base_mva: float
    bus: Rows
    gen: Rows
    branch: Rows
    gencost: Rows | None
    bus_names: list[str] | None
    problems: list[Problem] = field(default_factory=list)

    def flag(self, rows: Rows, faulty: np.ndarray, cause: str) -> None:
        self.problems += [Problem(self.file, int(line), cause) for line in rows.lines[faulty]]


def read_fields(path: Path) -> MatpowerFile:
    """Evaluate a file. Raises `CaseError` if it does not give the matrices of a case."""
    file = str(path)
    # Only comments and names can be outside ASCII, so no code page changes a number.
    source = read_text(path, code_page="latin-1")
    outcome = evaluate(source, INDEX_FUNCTIONS, {"define_constants": CONSTANTS})
    if outcome.faults:
        raise CaseError(Problem(file, line, cause) for line, cause in outcome.faults)

    if len(outcome.outputs) > 1:
        prefix, names = "", dict(zip(_VERSION_1_OUTPUTS, outcome.outputs, strict=False))
    else:
        prefix = (outcome.outputs or ["mpc"])[0] + "."
        names = {
            key.removeprefix(prefix): key for key in outcome.variables if key.startswith(prefix)
        }
    fields = {
        key: outcome.variables[name] for key, name in names.items() if name in outcome.variables
    }

    def problem(key: str, cause: str) -> Problem:
        return Problem(file, outcome.lines.get(names.get(key, "")), f"{prefix}{key} {cause}")

    refused = [
        problem(
            key, f"holds {_ELEMENTS.get(key.partition('.')[0], 'data')} that cannot be modelled"
        )
        for key, value in fields.items()
        if key not in _UNDERSTOOD and isinstance(value, Matrix) and value.data.size
    ]
    malformed = [
        problem(key, cause)
        for key in ("version", "baseMVA", *_LEAST_COLUMNS)
        if (cause := _fault(key, fields.get(key)))
    ]
    if malformed:
        raise CaseError(malformed + refused)

    def rows(key: str) -> Rows:
        value = fields[key]
        assert isinstance(value, Matrix)
        if not value.data.size:
            return Rows(np.zeros((0, _LEAST_COLUMNS.get(key, 0))), np.zeros(0, dtype=int))
        return Rows(value.data.astype(float), value.lines)

    bus, labels, bus_names = rows("bus"), fields.get("bus_name"), None
    if isinstance(labels, list) and labels:
        bus_names = [label for label in labels if isinstance(label, str)]
        if not len(bus_names) == len(labels) == len(bus.data):
            bus_names = None
            refused.append(problem("bus_name", f"must hold {len(bus.data)} names, one per bus"))
    gencost = rows("gencost") if isinstance(fields.get("gencost"), Matrix) else None
    base_mva = rows("baseMVA").data.item()
    return MatpowerFile(
        file, base_mva, bus, rows("gen"), rows("branch"), gencost, bus_names, refused
    )


def _fault(key: str, value: Value | None) -> str | None:
    if key == "version":
        known = (
            value.data.tolist() in ([[1]], [[2]])
            if isinstance(value, Matrix)
            else value in ("1", "2")
        )
        return None if value is None or known else "must be '1' or '2'"
    if value is None:
        return "is missing"
    if not isinstance(value, Matrix):
        return "must hold numbers"
    if key == "baseMVA":
        usable = value.data.size == 1 and 0 < value.data.item() < np.inf
        return None if usable else "must be one positive number"
    if value.data.size and value.data.shape[1] < _LEAST_COLUMNS[key]:
        return f"has {value.data.shape[1]} columns and needs {_LEAST_COLUMNS[key]}"
    return "is empty" if key == "bus" and not value.data.size else None

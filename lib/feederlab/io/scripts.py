"""Feeders typed as bare matrices in a MATLAB script."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.cells import Sheet, cell_text
from feederlab.io.delimited import split_at_spaces, text_sheet
from feederlab.io.given import Given
from feederlab.io.manifest import Manifest
from feederlab.io.matlab.statements import evaluate
from feederlab.io.matlab.values import Matrix
from feederlab.io.text import read_text
from feederlab.io.typed import case_from
from feederlab.network.case import Case
from feederlab.network.reading import Reading

_MATPOWER = re.compile(
    r"\w\.(bus|branch|gen|baseMVA)\s*=|^\s*function\s*\[\s*baseMVA\s*,?\s*bus\s*,?\s*gen", re.M
)
_BASES = {
    "base_kv": re.compile(r"base_?kv|kv_?b(ase)?|vb(ase)?_kv", re.IGNORECASE),
    "base_mva": re.compile(r"base_?mva|mva_?b(ase)?|sb(ase)?_mva", re.IGNORECASE),
}


def is_matpower(path: Path) -> bool:
    source = read_text(path, code_page="latin-1")
    return bool(_MATPOWER.search(source)) or not re.search(r"=\s*\[|^\s*\d+\s+\d", source, re.M)


def read_script(path: Path, given: Given) -> Case:
    """Each matrix is a table, as it is typed. A comment just above its rows may be its header."""
    source, reading, place = read_text(path, code_page="latin-1"), Reading(), str(path)
    source = (
        source.encode("latin-1", "replace").decode("utf-8", "ignore") if "Î" in source else source
    )
    if not re.search(r"^[^%\n]*=", source, re.MULTILINE):
        sheet = text_sheet(re.sub(r"[%;]", " ", source), place)
        return case_from([sheet], place, given, Manifest(path.stem), reading)
    outcome, lines = evaluate(source, {}, {}), source.splitlines()
    typed = {name: value for name, value in outcome.typed.items() if min(value.data.shape) > 1}
    faults = [Problem(place, line, cause) for line, cause in outcome.faults if "row has" in cause]
    if faults or not typed:
        raise CaseError(faults or [Problem(place, None, "holds no matrix of numbers")])
    for name, value in outcome.typed.items():
        base = next((key for key, pattern in _BASES.items() if pattern.fullmatch(name)), None)
        if base and value.data.size == 1 and value.data.item() > 0 and getattr(given, base) is None:
            stated: dict[str, Any] = {base: float(value.data.item())}
            given = replace(given, **stated)
            reading.add(place, f"the variable {name}", base, f"{value.data.item():g}")
        elif name not in typed:
            reading.leave_out(place, f"the variable {name}", "only matrices are read, as tables")
    if line := min([*outcome.computed, *(line for line, _ in outcome.faults)], default=None):
        remark = "the matrices are read as they are typed, and nothing is run"
        reading.leave_out(place, "the code", remark, line)
    sheets = [_sheet(place, name, value, lines) for name, value in typed.items()]
    return case_from(sheets, place, given, Manifest(path.stem), reading)


def _sheet(place: str, name: str, matrix: Matrix, lines: list[str]) -> Sheet:
    cells, rows = [list(map(cell_text, row)) for row in matrix.data.tolist()], matrix.lines.tolist()
    for line in range(rows[0], max(rows[0] - 6, 0), -1):
        code, _, comment = lines[line - 1].partition("%") if line <= len(lines) else ("", "", "")
        if line < rows[0] and "]" in code:
            break
        words = split_at_spaces(re.sub(r"[|,;%\[\]]", "  ", comment), len(cells[0]))
        if len(words) == len(cells[0]):
            cells, rows = [words, *cells], [line, *rows]
            break
    return Sheet(place, cells, rows, title=name)

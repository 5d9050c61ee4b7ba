"""A problem as an LP or MPS file, for other solvers to read."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pyscipopt
import scipy.sparse as sp

from feederlab.basics.errors import InputError
from feederlab.io.atomic import replacing
from feederlab.solvers.program import Compiled

Entries = Callable[[cp.Variable], Sequence[str]]
"""Names a variable's entries, column after column."""


def write(
    problem: cp.Problem, path: str | os.PathLike[str], entries: Entries | None = None
) -> Path:
    """The suffix gives the format. A column is named as `p(3)`, by position unless `entries` is
    given. A cone becomes a quadratic row, which SCIP reads and HiGHS does not."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"a model is written to a path that ends in .lp or .mps, not {path!r}")
    compiled, target = Compiled(problem), Path(path).expanduser()
    model = _model(compiled, _column_names(problem, compiled, entries))
    with replacing(target) as draft:
        draft.touch()  # SCIP would not say why it cannot.
        model.writeProblem(str(draft), verbose=False)
    return target


def _column_names(problem: cp.Problem, compiled: Compiled, entries: Entries | None) -> list[str]:
    """Distinct, and of the characters that every reader takes. CVXPY adds the auxiliary ones."""
    names = [f"auxiliary({k})" for k in range(len(compiled.program.cost))]
    taken = set(names)
    for variable in problem.variables():
        columns = np.flatnonzero(~np.isnan(compiled.vector({variable: np.zeros(variable.shape)})))
        stem = re.sub(r"^(?=\d|e\d|inf|nan|$)", "_", _plain(variable.name()), flags=re.IGNORECASE)
        places = entries(variable) if entries else _positions(variable.shape)
        for column, place in zip(columns, places, strict=False):
            name = f"{stem}({','.join(map(_plain, place.split(',')))[:120]})"
            names[column] = f"{name}_{column}" if name in taken else name
            taken.add(name)
    return names


def _plain(text: str) -> str:
    return re.sub(r"\W", "_", text, flags=re.ASCII)[:60]


def _positions(shape: tuple[int, ...]) -> list[str]:
    return [",".join(map(str, at[::-1])) or "0" for at in np.ndindex(shape[::-1])]


def _model(compiled: Compiled, names: list[str]) -> pyscipopt.Model:
    program, cones = compiled.program, compiled.program.cones
    model = pyscipopt.Model("feederlab")
    model.hideOutput()
    costs = compiled.sign * program.cost
    columns = [
        model.addVar(name, "I" if integer else "C", _finite(low), _finite(high), cost)
        for name, integer, low, high, cost in zip(
            names, program.integer, program.low, program.high, costs, strict=True
        )
    ]
    model.addObjoffset(compiled.sign * program.constant)
    if compiled.sign < 0:
        model.setMaximize()
    rows = _sums(program.rows, columns)
    for k, (row, low, high) in enumerate(zip(rows, program.row_low, program.row_high, strict=True)):
        if np.isfinite(low) or np.isfinite(high):
            model.addCons(pyscipopt.ExprCons(row, _finite(low), _finite(high)), f"row({k})")

    rows = _sums(cones.matrix, columns)
    for k, (first, size) in enumerate(zip(cones.first, cones.sizes, strict=True)):
        sides = [model.addVar(f"cone.side({k},{j})", lb=None if j else 0) for j in range(size)]
        for j, side in enumerate(sides):
            model.addCons(side - rows[first + j] == cones.offset[first + j], f"cone.row({k},{j})")
        squares = pyscipopt.quicksum(side * side for side in sides[1:])
        model.addCons(squares <= sides[0] * sides[0], f"cone({k})")
    return model


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _sums(matrix: sp.csr_array, columns: list[Any]) -> list[Any]:
    at, weights, ends = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    return [
        pyscipopt.quicksum(weights[k] * columns[at[k]] for k in range(first, last))
        for first, last in pairwise(ends)
    ]

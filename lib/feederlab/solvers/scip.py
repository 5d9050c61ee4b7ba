"""SCIP, for linear and cone programs with or without integers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import pyscipopt
import scipy.sparse as sp
from pyscipopt.scip import Expr, ExprCons, Term

from feederlab.basics.clock import Budget
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, progress_line, refusals

T = TypeVar("T")
_POOL = 10


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


class _OutOfTime(Exception):
    pass


def _timed(items: Iterable[T], budget: Budget) -> Iterator[T]:
    """SCIP takes a model row by row, which can outlast the time limit."""
    for count, item in enumerate(items):
        if count % 1000 == 0 and budget.spent:
            raise _OutOfTime
        yield item


def _expressions(matrix: sp.csr_array, terms: list[Term]) -> Iterator[Expr]:
    columns, values, ends = matrix.indices.tolist(), matrix.data.tolist(), matrix.indptr.tolist()
    for row in range(matrix.shape[0]):
        yield Expr({terms[columns[k]]: values[k] for k in range(ends[row], ends[row + 1])})


def _load(program: Program, budget: Budget) -> tuple[pyscipopt.Model, list[Any], list[Any]]:
    """The model, its columns, and a variable for each row of the cones."""
    model = pyscipopt.Model()
    model.hideOutput()
    columns = [
        model.addVar(vtype="I" if integer else "C", lb=_finite(low), ub=_finite(high), obj=cost)
        for integer, low, high, cost in zip(
            _timed(program.integer, budget), program.low, program.high, program.cost, strict=True
        )
    ]
    model.addObjoffset(program.constant)
    terms = [Term(column) for column in columns]
    rows = _timed(_expressions(program.rows, terms), budget)
    for row, low, high in zip(rows, program.row_low, program.row_high, strict=True):
        if np.isfinite(low) or np.isfinite(high):
            model.addCons(ExprCons(row, lhs=_finite(low), rhs=_finite(high)))

    cones = program.cones
    entries = [model.addVar(lb=None) for _ in cones.offset]
    rows = _timed(_expressions(cones.matrix, terms), budget)
    for entry, row, offset in zip(entries, rows, cones.offset, strict=True):
        model.addCons(entry - row == offset)
    for first, size in zip(_timed(cones.first, budget), cones.sizes, strict=True):
        model.chgVarLb(entries[first], 0)
        squares = pyscipopt.quicksum(entry * entry for entry in entries[first + 1 : first + size])
        model.addCons(squares <= entries[first] * entries[first])
    return model, columns, entries


def solve(
    program: Program, request: Request, budget: Budget, options: Mapping[str, Any] = NO_OPTIONS
) -> Answer:
    try:
        model, columns, entries = _load(program, budget)
    except _OutOfTime:
        return Answer(None, -np.inf)
    if request.proving:
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setParams(
        {
            "limits/time": min(budget.left, 1e19),
            "limits/gap": request.gap,
            "randomization/randomseedshift": request.seed % 2**31,
            "misc/catchctrlc": False,
            "misc/usesymmetry": 0,  # Its detection can crash the process.
        }
    )
    if np.isfinite(request.cutoff):
        model.setObjlimit(request.limit)
        model.setParam("limits/dual", request.cutoff)
    for name, value in options.items():
        with refusals("SCIP", f"the option {name}={value!r}"):
            model.setParam(name, value)
    if not request.presolve:
        model.setPresolve(pyscipopt.SCIP_PARAMSETTING.OFF)
    if request.start is not None:
        start = model.createSol()
        values = np.append(request.start, program.cones.at(request.start))
        for variable, value in zip(columns + entries, values, strict=True):
            model.setSolVal(start, variable, value)
        model.addSol(start)

    def watch(model: pyscipopt.Model, _: object) -> None:
        budget.say(progress_line("SCIP", model.getPrimalbound(), model.getDualbound()), often=True)
        if budget.spent:
            model.interruptSolve()

    events = pyscipopt.SCIP_EVENTTYPE
    model.attachEventHandlerCallback(watch, [events.NODESOLVED, events.LPSOLVED])

    def interrupt() -> None:
        """For the long steps between two events."""
        if model.getStage() in (pyscipopt.SCIP_STAGE.PRESOLVING, pyscipopt.SCIP_STAGE.SOLVING):
            model.interruptSolve()

    budget.run([model.optimizeNogil], interrupt)

    found = [
        np.array([model.getSolVal(solution, column) for column in columns])
        for solution in model.getSols()[:_POOL]
    ]
    status, bound = model.getStatus(), model.getDualbound()
    if status == "infeasible":
        bound = np.inf
    elif status in ("unbounded", "inforunbd") or bound < -1e19:
        bound = -np.inf
    return Answer(found[0] if found else None, min(bound, request.limit), tuple(found[:0:-1]))

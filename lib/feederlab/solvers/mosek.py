"""MOSEK, for everything, where it is licensed."""

from __future__ import annotations

from typing import Any

import mosek
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.solvers.program import Answer, Program, Request, progress_line


def licence_fault() -> str:
    """Why MOSEK refuses to solve a tiny problem, or "" if it solves it."""
    with mosek.Task() as task:
        task.appendvars(1)
        task.putvarbound(0, mosek.boundkey.ra, 0.0, 1.0)
        try:
            task.optimize()
        except mosek.Error as error:
            return f"its licence does not work ({str(error).strip()})"
    return ""


def _keys(low: np.ndarray, high: np.ndarray) -> list[Any]:
    key = mosek.boundkey
    kinds = (key.fr, key.lo, key.up, key.ra, key.fx)
    return [kinds[k] for k in np.isfinite(low) + 2 * np.isfinite(high) + (low == high)]


def load(task: mosek.Task, program: Program) -> None:
    n_row, n_column = program.rows.shape
    task.appendvars(n_column)
    task.appendcons(n_row)
    task.putclist(np.arange(n_column, dtype=np.int32), program.cost)
    task.putcfix(program.constant)
    task.putvarboundslice(0, n_column, _keys(program.low, program.high), program.low, program.high)
    low, high = program.row_low, program.row_high
    task.putconboundslice(0, n_row, _keys(low, high), low, high)
    rows = program.rows.tocoo()
    task.putaijlist(rows.row.tolist(), rows.col.tolist(), rows.data)
    for column in np.flatnonzero(program.integer).tolist():
        task.putvartype(column, mosek.variabletype.type_int)
    cones, entries = program.cones, program.cones.matrix.tocoo()
    if len(cones):
        task.appendafes(len(cones.offset))
        task.putafefentrylist(entries.row.tolist(), entries.col.tolist(), entries.data)
        task.putafegslice(0, len(cones.offset), cones.offset)
        for first, size in zip(cones.first.tolist(), cones.sizes.tolist(), strict=True):
            task.appendaccseq(task.appendquadraticconedomain(size), first, None)


def solve(program: Program, request: Request, budget: Budget) -> Answer:
    integers = bool(program.integer.any())
    kind = mosek.soltype.itg if integers else mosek.soltype.itr
    if np.isfinite(request.cutoff) and integers:
        program = program.with_cost_at_most(request.limit)
    with mosek.Task() as task:
        load(task, program)
        task.putdouparam(mosek.dparam.optimizer_max_time, budget.left)
        task.putdouparam(mosek.dparam.mio_tol_rel_gap, request.gap)
        task.putintparam(mosek.iparam.mio_seed, request.seed % 2**31)
        if not request.presolve:
            task.putintparam(mosek.iparam.presolve_use, mosek.presolvemode.off)
        if request.start is not None and integers:
            task.putxx(kind, request.start)

        def watch(_: object, figures: Any, *__: object) -> int:
            best, bound = figures[mosek.dinfitem.mio_obj_int], figures[mosek.dinfitem.mio_obj_bound]
            budget.say(progress_line("MOSEK", best, bound), often=True)
            return int(budget.spent)

        task.set_InfoCallback(watch)
        budget.run([task.optimize])

        if task.getprosta(kind) == mosek.prosta.prim_infeas:
            return Answer(None, request.limit if integers else np.inf)
        state = mosek.solsta
        status = task.getsolsta(kind)
        usable = (state.optimal, state.integer_optimal, state.prim_feas, state.prim_and_dual_feas)
        x = np.array(task.getxx(kind)) if status in usable else None
        bound = -np.inf
        if integers and task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
            bound = min(task.getdouinf(mosek.dinfitem.mio_obj_bound), request.limit)
        elif status in (state.optimal, state.integer_optimal):
            bound = task.getprimalobj(kind) if integers else task.getdualobj(kind)
        return Answer(x, bound)

"""MOSEK, for everything, where it is licensed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import mosek
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, progress_line, refusals

_State = mosek.solsta
_FEASIBLE = (_State.optimal, _State.integer_optimal, _State.prim_feas, _State.prim_and_dual_feas)


def _keys(low: np.ndarray, high: np.ndarray) -> list[Any]:
    key = mosek.boundkey
    kinds = (key.fr, key.lo, key.up, key.ra, key.fx)
    return [kinds[k] for k in np.isfinite(low) + 2 * np.isfinite(high) + (low == high)]


def load(task: mosek.Task, program: Program) -> None:
    n_row, n_column = program.rows.shape
    task.appendvars(n_column)
    task.appendcons(n_row)
    task.putclist(np.arange(n_column, dtype=np.int32), program.cost)
    task.putobjsense(mosek.objsense.minimize)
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


def solve(
    program: Program, request: Request, budget: Budget, options: Mapping[str, Any] = NO_OPTIONS
) -> Answer:
    integers = bool(program.integer.any())
    # MOSEK's own objective cuts do not prune branch and bound, so the cutoff is a row.
    limit = request.limit if integers else np.inf
    program = program.with_cost_at_most(limit) if np.isfinite(limit) else program
    found: list[np.ndarray] = []
    with refusals("MOSEK"), mosek.Task() as task:
        load(task, program)
        task.putdouparam(mosek.dparam.optimizer_max_time, min(budget.left, 1e19))
        task.putdouparam(mosek.dparam.mio_tol_rel_gap, request.gap)
        task.putintparam(mosek.iparam.mio_seed, request.seed % 2**31)
        if request.start is not None and integers:
            task.putxx(
                mosek.soltype.itg, np.where(program.integer, request.start.round(), request.start)
            )
            # The start then survives even if it misses MOSEK's tolerances.
            task.putintparam(mosek.iparam.mio_construct_sol, mosek.onoffkey.on)
        for name, value in options.items():
            with refusals("MOSEK", f"the option {name}={value!r}"):
                task.putparam(name, str(int(value) if isinstance(value, bool) else value))
        if not request.presolve:
            task.putintparam(mosek.iparam.presolve_use, mosek.presolvemode.off)

        def watch(caller: Any, figures: Any, counts: Any, _: object) -> int:
            """Of the task's methods, a callback may only fetch a new integer solution."""
            if caller == mosek.callbackcode.new_int_mio:
                found.append(np.array(task.getxx(mosek.soltype.itg)))
            if not counts[mosek.iinfitem.mio_obj_bound_defined]:
                return int(budget.spent)
            best = program.value(found[-1]) if found else np.inf
            bound = figures[mosek.dinfitem.mio_obj_bound]
            budget.say(progress_line("MOSEK", best, bound), often=True)
            return int(budget.spent or bound >= request.cutoff)

        task.set_InfoCallback(watch)
        budget.run([task.optimize])
        x, bound = _integer_answer(task) if integers else _continuous_answer(task)
        return Answer(x, min(bound, limit), tuple(found))


def _integer_answer(task: mosek.Task) -> tuple[np.ndarray | None, float]:
    kind = mosek.soltype.itg
    if not task.solutiondef(kind):
        return None, -np.inf
    if task.getprosta(kind) == mosek.prosta.prim_infeas:
        return None, np.inf
    status = task.getsolsta(kind)
    x = np.array(task.getxx(kind)) if status in _FEASIBLE else None
    if task.getintinf(mosek.iinfitem.mio_obj_bound_defined):
        return x, task.getdouinf(mosek.dinfitem.mio_obj_bound)
    return x, task.getprimalobj(kind) if status == _State.integer_optimal else -np.inf


def _continuous_answer(task: mosek.Task) -> tuple[np.ndarray | None, float]:
    """Cones have only an interior solution, and the simplex method only a basic one."""
    x = None
    for kind in filter(task.solutiondef, (mosek.soltype.bas, mosek.soltype.itr)):
        status = task.getsolsta(kind)
        if status == _State.prim_infeas_cer:
            return None, np.inf
        x = np.array(task.getxx(kind)) if status in _FEASIBLE else x
        if status == _State.optimal:
            return x, min(task.getprimalobj(kind), task.getdualobj(kind))
    return x, -np.inf

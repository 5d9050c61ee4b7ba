"""Any other solver, through CVXPY's interface to it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.solvers.dialects import DIALECTS, Dialect
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, refusals

INTERFACES = {**SOLVER_MAP_QP, **SOLVER_MAP_CONIC}


class Posed:
    """A program as a CVXPY problem again, compiled for one solver.

    The constant is the cost of a column fixed at 1. CVXPY would hide it from the solver, whose
    gap, cutoff and bound would then be those of another objective.
    """

    def __init__(self, name: str, program: Program, start: np.ndarray | None) -> None:
        self._size, self._parts = len(program.cost), []
        for integer in (True, False):
            if len(at := np.flatnonzero(program.integer == integer)):
                bounds = [program.low[at], program.high[at]]
                part = cp.Variable(len(at), integer=integer, bounds=bounds)
                part.save_value(None if start is None else start[at])
                self._parts.append((at, part))
        one = cp.Variable()
        one.save_value(None if start is None else np.array(1.0))
        cost = self._times(program.cost[None])[0] + program.constant * one
        constraints = [one == 1, *self._rows(program), *self._cones(program)]
        self._problem = cp.Problem(cp.Minimize(cost), constraints)
        self.data, self._chain, self._inverse = self._problem.get_problem_data(name)
        self._warm = start is not None

    def _times(self, matrix: Any) -> cp.Expression:
        return sum(matrix[:, at] @ part for at, part in self._parts)

    def _rows(self, program: Program) -> list[cp.Constraint]:
        rows, low, high = program.rows, program.row_low, program.row_high
        equal = low == high
        constraints = [self._times(rows[equal]) == high[equal]] if equal.any() else []
        for sign, side in ((1, high), (-1, low)):
            if (at := np.isfinite(side) & ~equal).any():
                constraints.append(self._times(sign * rows[at]) <= sign * side[at])
        return constraints

    def _cones(self, program: Program) -> list[cp.Constraint]:
        cones, constraints = program.cones, []
        for size in np.unique(cones.sizes).tolist():
            at = (cones.first[cones.sizes == size] + np.arange(size)[:, None]).ravel()
            entries = self._times(cones.matrix[at]) + cones.offset[at]
            entries = cp.reshape(entries, (size, -1), order="C")
            constraints.append(cp.SOC(entries[0], entries[1:]) if size > 1 else entries >= 0)
        return constraints

    def run(self, options: dict[str, Any]) -> Any:
        """The interface's raw result."""
        return self._chain.solve_via_data(self._problem, self.data, self._warm, False, options)

    def read(self, raw: Any) -> tuple[str, np.ndarray | None]:
        """CVXPY's status, and the point that comes with it."""
        solution = self._chain.invert(raw, self._inverse)
        if solution.status not in cp.settings.SOLUTION_PRESENT:
            return solution.status, None
        return solution.status, self._joined(lambda part: solution.primal_vars[part.id])

    def point(self, columns: np.ndarray) -> np.ndarray:
        """The program's point, from the values of the solver's columns."""
        first = self.data["param_prob"].var_id_to_col
        return self._joined(lambda part: columns[first[part.id] :][: part.size])

    def _joined(self, value: Callable[[cp.Variable], Any]) -> np.ndarray:
        x = np.empty(self._size)
        for at, part in self._parts:
            x[at] = np.ravel(value(part))
        return x


def solve(
    name: str,
    program: Program,
    request: Request,
    budget: Budget,
    options: Mapping[str, Any] = NO_OPTIONS,
) -> Answer:
    dialect, integers = DIALECTS.get(name, Dialect()), bool(program.integer.any())
    for option in options:
        if dialect.known is not None and option not in dialect.known():
            raise InputError(f"{name} has no option {option!r}")
    limit = request.limit if integers else np.inf
    program = program.with_cost_at_most(limit) if np.isfinite(limit) else program
    # Some interfaces drop a row without entries, even one that cannot hold.
    empty = np.diff(program.rows.indptr) == 0
    if (program.row_low[empty] > 1e-7).any() or (program.row_high[empty] < -1e-7).any():
        return Answer(None, limit)

    with refusals(name):
        posed = Posed(name, program, request.start)
        settings = dialect.options(request, budget.left, integers, options)
        raw = None if budget.spent else _awaited(lambda: posed.run(settings), budget)
        if raw is None:
            return Answer(None, -np.inf)
        if dialect.raise_hidden is not None:
            dialect.raise_hidden(raw)
        status, x = posed.read(raw)
        if status == cp.INFEASIBLE:
            return Answer(None, limit)
        if status == cp.settings.INFEASIBLE_OR_UNBOUNDED:
            proved = _infeasible(name, program, request, budget, options)
            return Answer(None, limit if proved else -np.inf)
        bound = dialect.bound(raw) if integers and dialect.bound is not None else None

    if x is not None and status != cp.OPTIMAL and not program.admits(x):
        x = None
    if bound is None and x is not None and status == cp.OPTIMAL:
        # With integers, "optimal" means within the solver's gap, which must be the one asked for.
        cost, own_gap = program.value(x), any(map(_sets_a_gap, options))
        if not integers:
            bound = cost
        elif dialect.gap and not own_gap:
            bound = cost - request.gap * abs(cost)
    return Answer(x, min(bound, limit) if bound is not None and abs(bound) < 1e19 else -np.inf)


def _infeasible(
    name: str, program: Program, request: Request, budget: Budget, options: Mapping[str, Any]
) -> bool:
    """For a program that is infeasible or unbounded. Without its cost, it cannot be the latter."""
    if not program.cost.any():
        return True
    costless = program.replace(cost=np.zeros_like(program.cost))
    return (
        solve(name, costless, Request(presolve=request.presolve), budget, options).bound == np.inf
    )


def _sets_a_gap(option: str) -> bool:
    return any(word in option.lower() for word in ("gap", "stop", "cutoff"))


def _awaited(call: Callable[[], Any], budget: Budget) -> Any:
    """CVXPY gives no way to stop a solver. So if the budget ends early, this returns None and
    leaves the solver to run into its own time limit."""
    future: Future[Any] = Future()
    over, due = threading.Event(), budget.elapsed + budget.left

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)
        finally:
            over.set()

    def leave() -> None:
        if budget.interrupted or budget.elapsed < due - 0.1:
            over.set()

    threading.Thread(target=work, daemon=True).start()
    budget.run([over.wait], leave)
    return future.result() if future.done() else None

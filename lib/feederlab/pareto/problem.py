"""The Pareto front of any CVXPY problem."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_count, checked_list, checked_number, checked_type
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import InputError
from feederlab.pareto.epsilon import Solved, Tracer
from feederlab.pareto.front import Front, payoff_table, point_table
from feederlab.solvers.choice import chosen_solver
from feederlab.solvers.interface import Outcome, solve
from feederlab.solvers.program import Compiled, checked_constraints


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of a CVXPY problem. `point[expression]` is that expression's value in it."""

    objectives: dict[str, float]
    values: dict[cp.Variable, np.ndarray]
    status: str

    def restore(self) -> None:
        """Give the problem's variables these values."""
        for variable, value in self.values.items():
            variable.save_value(value)

    def __getitem__(self, expression: cp.Expression) -> Any:
        checked_type("a point's index", expression, cp.Expression, "a CVXPY expression")
        self.restore()
        return expression.value


class Weighted:
    """Convex objectives to minimise, compiled once for any weights and limits."""

    def __init__(self, objectives: Sequence[Any], constraints: Iterable[cp.Constraint]) -> None:
        self._objectives = [cp.sum(each) for each in objectives]
        self._totals = totals = cp.Variable(len(objectives), name="objectives")
        above = [totals[k] >= each for k, each in enumerate(self._objectives)]
        problem = cp.Problem(cp.Minimize(cp.sum(totals)), [*constraints, *above])
        self._variables, self._compiled = problem.variables(), Compiled(problem)
        self._known: list[Solved] = []

    def solve(self, weights: Any, limits: Any, budget: Budget, **options: Any) -> Outcome:
        """`options` are those of the solver layer."""
        return solve(self.posed(weights, limits), budget, **options)

    def posed(self, weights: Any, limits: Any) -> Compiled:
        limited = self._compiled.with_bounds({}, {self._totals: limits})
        return limited.with_cost({self._totals: weights})

    @property
    def values(self) -> np.ndarray:
        return np.array([float(each.value) for each in self._objectives])

    def solved(self, weights: Any, limits: Any, budget: Budget, **options: Any) -> Solved:
        """As an oracle, with the variables' values as its payload. The best earlier solution within
        the limits is the start."""
        within = [known for known in self._known if (known.values <= limits).all()]
        within.sort(key=lambda known: weights @ known.values)
        starts = [known.payload for known in within[:1]]
        outcome = self.solve(weights, limits, budget, starts=starts, **options)
        if outcome.objective is None:
            return Solved(None, outcome.status == "infeasible")
        values = {v: v.value for v in self._variables if v is not self._totals}
        self._known.append(Solved(self.values, outcome.status == "optimal", values))
        return self._known[-1]


def pareto_front(
    objectives: Mapping[str, Any] | Sequence[Any],
    constraints: Iterable[cp.Constraint] = (),
    *,
    method: str = "augmecon2",
    points: int = 10,
    step: float | Sequence[float] | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 0,
    seed: int = 0,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Front:
    """The trade-off between two or more objectives: `cp.Minimize`, `cp.Maximize`, or expressions
    to minimise, by name or in a list. The front's results are `Point`s.

    The first objective is optimised under `points` limits on each of the others, or under limits
    that are `step` apart. With whole-number objectives, `step=1` gives the complete front.
    `method` is `augmecon2` or the plain `epsilon`. `solver_options` are the named solver's own.
    """
    budget = Budget(checked_number("time_limit", time_limit, above_low=True), progress, cancel)
    if not isinstance(objectives, Mapping):
        listed = checked_list("objectives", objectives)
        objectives = {f"f{k + 1}": each for k, each in enumerate(listed)}
    if len(objectives) < 2:
        raise InputError("a front needs two or more objectives")
    names = list(map(str, objectives))
    signs = np.array([-1 if isinstance(each, cp.Maximize) else 1 for each in objectives.values()])
    minimised = []
    for name, sign, each in zip(names, signs, objectives.values(), strict=True):
        each = each.expr if isinstance(each, cp.Minimize | cp.Maximize) else each
        single = isinstance(each, cp.Expression) and each.size == 1 and each.is_real()
        if not single or not (sign * each).is_convex():
            raise InputError(
                f"objective {name!r} must be one number: convex, or concave if maximised"
            )
        minimised.append(sign * each)
    options: dict[str, Any] = {"gap": checked_number("gap", gap, 0, 1)}
    options["seed"] = checked_count("seed", seed)
    options["solver"] = chosen_solver(solver, solver_options)
    tracer = Tracer(len(names), method, points, step)
    problem = Weighted(minimised, checked_constraints(constraints))
    trace = tracer.trace(lambda *asked: problem.solved(*asked, **options), budget)
    rows = [signs * point.values for point in trace.points]
    results = [
        Point(dict(zip(names, row.tolist(), strict=True)), p.payload, _STATUS[p.proved])
        for row, p in zip(rows, trace.points, strict=True)
    ]
    empty = "The problem is infeasible." if trace.proved else "No optimum was found."
    return Front(
        objectives={n: "min" if s > 0 else "max" for n, s in zip(names, signs, strict=True)},
        table=point_table(rows, names),
        results=results,
        payoff=payoff_table([signs * row for row in trace.payoff], names),
        proved=trace.proved,
        solves=trace.solves,
        seconds=budget.elapsed,
        message="" if rows else empty,
    )


_STATUS = {True: "optimal", False: "feasible"}

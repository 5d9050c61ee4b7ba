"""One way to solve a CVXPY problem, with the same limits, start, status and bound on any solver."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.basics.gap import relative_gap
from feederlab.solvers import clarabel, outer
from feederlab.solvers.backends import Backend, backend, takes_cones, takes_integers
from feederlab.solvers.choice import Solver, free_solver
from feederlab.solvers.ordered_sets import Branching, branch
from feederlab.solvers.program import NO_OPTIONS, Answer, Compiled, Program, Request, Values

Hint = tuple[Values, float]
"""Values near which the cones matter, and the error in a cone that is tolerable there."""


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `objective` and `bound` include constants, and are None if unknown.

    `status` is `optimal` (within the gap of the bound), `feasible`, `infeasible` (proved) or
    `no_solution`, which is also the status when nothing beats a cutoff.
    """

    status: str
    objective: float | None
    bound: float | None
    solver: str


def solve(
    problem: cp.Problem | Compiled,
    budget: Budget,
    *,
    solver: Solver | None = None,
    gap: float = 1e-4,
    seed: int = 0,
    starts: Iterable[Values] = (),
    cutoff: float | None = None,
    known: float | None = None,
    hints: Iterable[Hint] = (),
    pinned: Values | None = None,
    relax: bool = False,
    branching: Branching | None = None,
) -> Outcome:
    """Solve a problem and leave the solution, if any, in its variables.

    The first of `starts` whose integers can be completed to a feasible point is the start.
    Only solutions better than `cutoff` are sought. `known` is an objective that some feasible point
    reaches, against which the solver's bound is checked.

    With `hints`, a model with integers gets its cones as tangents, as it always does on a solver
    without cones. `pinned` variables keep their values, but for NaN entries, and `relax` lets
    integers be fractions. Pass a `Compiled` to solve one problem many times.

    The ordered sets of `branching` restrict a linear problem further, which HiGHS then solves.
    A start must then also pin weights at 0, so that it keeps the sets.

    Without a `solver`, a free one is taken, as it is to complete the starts.
    """
    compiled = problem if isinstance(problem, Compiled) else Compiled(problem)
    program, sign = compiled.program, compiled.sign
    program = program.pinned(compiled.vector(pinned or {}))
    program = program.relaxed() if relax else program
    integers, cones = bool(program.integer.any()), bool(len(program.cones))
    name = free_solver(integers, cones) if solver is None else solver.name_for(integers, cones)
    if integers and not takes_integers(name):
        raise InputError(f"{name} cannot solve a model with integers; choose SCIP or HIGHS")

    request = Request(gap, seed, cutoff=np.inf if cutoff is None else sign * cutoff)
    points = [(compiled.vector(values), tolerance) for values, tolerance in hints]
    for values in starts if integers else ():
        if budget.spent or request.start is not None:
            break
        rest = (program.pinned if branching else program.fixed)(compiled.vector(values))
        helper = free_solver(bool(rest.integer.any()), cones)
        completed = _run(rest, Request(gap, seed), budget.share(0.25), helper)
        request = replace(request, start=completed.x)
    reached = [] if request.start is None else [program.value(request.start)]
    reached += [] if known is None else [sign * known]
    request = replace(request, proving=cutoff is not None, known=min(reached, default=np.inf))
    if branching:
        answer, name = branch(program, branching, request, budget), "HIGHS"
    else:
        answer = _run(program, request, budget, name, solver.options if solver else {}, points)

    found = [x for x in (answer.x, request.start) if x is not None]
    x = min(found, key=program.value, default=None)
    if x is not None and program.value(x) >= request.cutoff:
        x = None
    compiled.store(x if x is None else np.where(program.integer, np.round(x), x))
    if x is None:
        status = "infeasible" if answer.bound == np.inf else "no_solution"
        objective, bound = None, answer.bound
    else:
        objective = sign * program.value(x)
        bound = min(answer.bound, program.value(x))
        proved = relative_gap(program.value(x), bound) <= gap + 1e-6
        status = "optimal" if proved else "feasible"
    return Outcome(status, objective, sign * bound if np.isfinite(bound) else None, name)


def _run(
    program: Program,
    request: Request,
    budget: Budget,
    name: str,
    options: Mapping[str, Any] = NO_OPTIONS,
    hints: Sequence[tuple[np.ndarray, float]] = (),
) -> Answer:
    if budget.spent:
        return Answer(None, -np.inf)
    if (program.low > program.high).any():
        return Answer(None, np.inf)
    integers, cones = bool(program.integer.any()), bool(len(program.cones))
    call = partial(_checked, backend(name, options))
    hinted = hints and (integers or name == "SCIP")
    if cones and (hinted or not takes_cones(name, integers)):
        if not integers:
            return clarabel.solve(program, request, budget)
        return outer.solve(program, request, budget, call, hints)
    return call(program, request, budget)


def _checked(call: Backend, program: Program, request: Request, budget: Budget) -> Answer:
    """Presolve can lose feasible points to rounding, which would pass for a proof.

    So a bound above a known point, or a claim that integers make the problem infeasible, is
    believed only if a run without presolve does not contradict it.
    """
    answer = call(program, request, budget)
    unwitnessed = answer.bound == np.inf and program.integer.any()
    if not (unwitnessed or request.refutes(answer.bound)):
        return answer
    again = call(program, replace(request, presolve=False), budget)
    return replace(again, bound=-np.inf) if request.refutes(again.bound) else again

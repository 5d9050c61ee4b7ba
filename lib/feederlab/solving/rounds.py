"""Solve a model, check its answer by AC power flow, and solve again until the two agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.modeling.formulation import Formulation, Pose, Solve
from feederlab.modeling.radiality import other_than
from feederlab.search.plan import Plan
from feederlab.solvers.interface import Outcome, solve
from feederlab.solvers.program import Values
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run


@dataclass(frozen=True)
class Task:
    """A problem on a formulation, and the ways between its solutions and plans."""

    formulation: Formulation
    pose: Pose
    decisions: cp.Expression
    """The binaries that, with the settings, make a plan."""
    checked: Callable[[Formulation], Plan | None]
    """The plan that the variables hold, under AC."""
    start: Callable[[Plan], Values]
    bounds_ac: bool
    has_settings: bool
    """Whether the binaries leave anything to decide."""
    patience: float = np.inf
    """Rounds without a better plan after which an inexact relaxation is given up."""
    attempts: int = 5
    """The most rounds of an approximation whose answers break the limits."""
    own_starts: Callable[[Formulation, cp.Problem, Solve, list[Values]], list[Values]] | None = None
    """Better starts than those given, which the model finds by itself."""


class Rounds:
    """Improves the plan and the bound in `found`.

    Where the AC check finds the model's answer worse than claimed, or outside the limits, those
    decisions are excluded and the model is solved again. If they leave settings open, the AC value
    is only a local optimum, so the model's claim for them stays in the bound.
    """

    def __init__(self, task: Task, run: Run, found: Findings) -> None:
        self._task, self._run, self._found = task, run, found
        self._excluded: list[cp.Constraint] = []
        self._values: dict[cp.Variable, Any] = {}
        self.solved: Formulation | None = None
        """The formulation whose solution the variables are left with: that of the best plan."""
        self.plan: Plan | None = None
        self.infeasible = False
        """Whether the model itself has no solution."""

    def run(self, known: Sequence[Plan] = ()) -> None:
        """`known` are good plans, which guide the solver."""
        try:
            self._rounds(known)
        finally:
            for variable, value in self._values.items():
                variable.save_value(value)

    def _pose(self, formulation: Formulation) -> cp.Problem:
        problem = self._task.pose(formulation)
        if not self._excluded:
            return problem
        return cp.Problem(problem.objective, problem.constraints + self._excluded)

    def _rounds(self, known: Sequence[Plan]) -> None:
        task, run, found, budget = self._task, self._run, self._found, self._run.budget
        formulation, witness = task.formulation, found.best
        hints = formulation.hints([plan.state for plan in known])
        sign = -1 if isinstance(task.pose(formulation).objective, cp.Maximize) else 1
        unresolved, rounds, last_gain = np.inf, 0, 0
        while not budget.spent and not found.settled(run.gap):
            rounds += 1
            cutoff = found.cutoff(run.gap) if task.bounds_ac else np.inf
            proving = bool(np.isfinite(cutoff))
            starts = [] if proving else [task.start(plan) for plan in known]
            solver = partial(
                solve,
                solver=run.solver.preferring(formulation.default_solver),
                gap=run.gap / 2 if formulation.relaxation else run.gap,
                seed=run.seed,
                cutoff=sign * cutoff if proving else None,
                known=sign * found.cost if proving and found.best is witness else None,
                hints=hints,
            )
            if task.own_starts and not proving:
                problem = self._pose(formulation)
                starts = task.own_starts(formulation, problem, solver, starts) + starts
            solved = formulation.solve(self._pose, partial(solver, starts=starts), budget)
            outcome = solved.outcome
            bound = -np.inf if outcome.bound is None else sign * outcome.bound
            found.solver = outcome.solver
            if rounds == 1:
                self._note_first(outcome)
                found.tables |= solved.tables
            if task.bounds_ac:
                found.raise_bound(
                    min(np.inf if outcome.status == "infeasible" else bound, unresolved)
                )
            if outcome.objective is None:
                return
            values = {v: v.value for v in task.pose(solved.formulation).variables()}
            decided = np.round(task.decisions.value) > 0
            plan, before = task.checked(solved.formulation), found.cutoff(run.gap)
            if (better := found.offer(plan)) or rounds == 1:
                self._values, self.solved, self.plan = values, solved.formulation, plan
            last_gain = rounds if better and found.cost < before else last_gain
            if not task.bounds_ac and (found.cost < np.inf or rounds == task.attempts):
                return
            if rounds - last_gain >= task.patience and found.cost < np.inf:
                return
            if plan is not None:
                budget.say(
                    f"model {outcome.objective:.6g}, by AC power flow {sign * plan.cost:.6g}"
                )
                if not task.bounds_ac and (narrower := formulation.narrowed(plan.state)):
                    formulation = narrower
                    found.metrics["narrowed_limits"] = found.metrics.get("narrowed_limits", 0) + 1
                    continue
                hints = [*formulation.hints([plan.state])[:1], *hints]
            unresolved = min(unresolved, bound) if task.has_settings else unresolved
            if not (plan and witness and plan.cost > witness.cost + abs(witness.cost) * run.gap):
                witness = None  # It may be the plan that is now excluded.
            self._excluded.append(other_than(decided, task.decisions))

    def _note_first(self, outcome: Outcome) -> None:
        self.infeasible = outcome.status == "infeasible"
        if not self._task.bounds_ac or self._task.formulation.paper:
            figures = {"status": outcome.status, "bound": outcome.bound}
            figures["objective"] = outcome.objective
            self._found.metrics |= {f"model_{name}": value for name, value in figures.items()}

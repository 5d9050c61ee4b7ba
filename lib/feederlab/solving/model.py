"""The open model of a study: a formulation that the user can read, change and solve."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_count, checked_path, checked_type, named_options
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.inspection import conflict, values
from feederlab.inspection.equations import Equations
from feederlab.inspection.labels import Labels
from feederlab.modeling.equation import Block, Equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import TOLERANCE
from feederlab.results.result import Result
from feederlab.search.plan import Cost, Plan, best_of, loss_kw
from feederlab.search.tuning import has_controls
from feederlab.solvers import files
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Values, checked_constraints
from feederlab.solving.building import check_size, formulate
from feederlab.solving.claims import note_claims
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity, network_quantities
from feederlab.solving.question import Question, attempt
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.run import Options, Run
from feederlab.solving.user_terms import UserTerms, checked_cost

Added: TypeAlias = cp.Constraint | Iterable[cp.Constraint]
_PATIENCE = 5
_CONFLICT_SECONDS = 20.0


class Model:
    """Made by `model`. Index a quantity by identifiers: `model.closed["17"]`.

    In a study over time that gives its value in each period, and `model.closed["T1", "17"]` in one.
    """

    formulation: Formulation
    """Its variables, in per unit, are for writing replacements of equations."""
    closed: Labelled
    """By branch: 1 if it is closed."""
    operated: Labelled
    """By branch: 1 if it leaves its present state, or in `schedule` that of the period before."""
    p_kw: Labelled
    """By branch: the active power that enters its series impedance at `from_bus`."""
    q_kvar: Labelled
    v_squared: Labelled
    """By bus: the squared voltage in per unit."""
    supply_kw: Labelled
    """By bus: what a source delivers."""
    generator_kw: Labelled
    generator_kvar: Labelled
    loss_kw: cp.Expression
    """In the studies of one period."""
    energised: Labelled
    """By bus, in `restore` and the priced studies: 1 if it has supply."""
    served: Labelled
    """By bus, there too: 1 if its load is on."""
    running: Labelled
    """By generator, there too: 1 if it is connected."""
    built: Labelled
    """By candidate in the priced studies, and by device in `site`: 1 if it is built."""
    device_kw: Labelled
    """By device, in the studies over time: what it injects."""
    loss_kwh: cp.Expression
    """In the studies over time."""

    _needs: tuple[str, ...] = ("topology", "p", "q", "v_squared", "output", "supply", "loss")
    _attempts = 5
    _scaled_by: int | None = 1
    _always_repairs = False

    def __init__(
        self,
        question: Question,
        kind: type[Formulation],
        parameters: Mapping[str, Any] | None,
        budget: Budget,
    ) -> None:
        self._question, self.case = question, question.case
        self._grid = self._modelled(kind)
        self.formulation = formulate(kind, self._grid, budget, parameters)
        if lacking := [name for name in self._needs if not hasattr(self.formulation, name)]:
            raise InputError(f"{kind.name}'s declare must set {', '.join(lacking)} for this study")
        self._blocks = self._declare(budget)
        self._replaced: dict[str, list[cp.Constraint] | None] = {}
        self._added: dict[str, list[cp.Constraint]] = {}
        self._costs: list[cp.Expression] = []
        self._minimised: cp.Expression | None = None
        self._terms: UserTerms | None = None
        self._solved: Formulation | None = None
        self._equations(self.formulation)  # A faulty equation is refused here, and not on use.
        self._quantities = self._measure()
        for name, quantity in self._quantities.items():
            setattr(self, name, self._labelled(quantity) if quantity.table else quantity.expression)

    # What the user calls.

    @cached_property
    def equations(self) -> Equations:
        """By name or by the paper's number. In a notebook it shows as a table."""
        return Equations(self._equations(self.formulation), self.formulation.absent)

    @cached_property
    def problem(self) -> cp.Problem:
        """The CVXPY problem, which stays the same object until the model is changed."""
        return cp.Problem(self._objective(), self._constraints(self.formulation))

    def add(self, *constraints: Added, name: str | None = None) -> None:
        """Add constraints, or lists of them, as one equation: by default `added_1`, and so on."""
        rows, taken = checked_constraints(constraints), self._equations(self.formulation)
        free = (f"added_{k}" for k in range(len(self._added) + 1, 2 * len(taken) + 3))
        if name is not None and checked_type("name", name, str, "text") in taken:
            raise InputError(f"the model has an equation {name!r} already; use replace")
        self._added[name or next(each for each in free if each not in taken)] = rows
        self._forget()

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex term, in the objective's unit, to what is minimised."""
        self._costs.append(checked_cost(cost))
        self._forget()

    def minimize(self, expression: cp.Expression) -> None:
        """Minimise this instead of the study's objective and the costs added so far."""
        self._minimised, self._costs = checked_cost(expression), []
        self._forget()

    def remove(self, name: str) -> None:
        """Drop an equation. Unless it is an added one, the model then bounds nothing."""
        if self._added.pop(name := self.equations.name_of(name), None) is None:
            self._replaced[name] = None
            self._release(name)
        self._forget()

    def replace(self, name: str, constraints: Added) -> None:
        """Put these in an equation's place. As with `remove`, the model then bounds nothing."""
        name, rows = self.equations.name_of(name), checked_constraints(constraints)
        (self._added if name in self._added else self._replaced)[name] = rows
        self._release(name)
        self._forget()

    @named_options
    def solve(
        self,
        *,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> Result:
        """Solve by the formulation's own procedure, and check the answer by AC power flow.

        The options are those of `reconfigure`. If the model has no solution, the result's `message`
        and its table `conflict` name the equations and rows that conflict.
        """
        options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
        return self.solve_in(Run(options, type(self.formulation)), explain=True)

    @named_options
    def front(
        self,
        *,
        points: int = 10,
        tracing: str = "augmecon2",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> Front:
        """The trade-off of `schedule_front` or `site_front` on this model, changes included."""
        options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
        run = Run(options, type(self.formulation))
        return self.front_in(run, checked_count("points", points, 2), tracing)

    @property
    def values(self) -> dict[str, pd.DataFrame]:
        """Each variable in the last solution, by identifier and in the user's units."""
        problem = self._pose(self._last())
        return values.values(problem.variables(), self._grid, self._labels())

    @property
    def slacks(self) -> dict[str, pd.DataFrame]:
        """By equation, how far each row is from binding in the last solution."""
        labels, equations = self._labels(), self._equations(self._last())
        return {k: values.slacks(each, self._grid, labels) for k, each in equations.items()}

    @cached_property
    def duals(self) -> dict[str, pd.DataFrame]:
        """By equation, what a unit more in each row adds to the objective, at fixed integers."""
        last = self._last()
        return values.duals(self._pose(last), self._equations(last), self._grid, self._labels())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the problem as an `.lp` or `.mps` file."""
        files.write(self.problem, checked_path("path", path), self._labels().of_variable)

    def __repr__(self) -> str:
        variables = self.problem.variables()
        binaries = sum(v.size for v in variables if v.attributes["boolean"])
        return (
            f"<{self.formulation.name} model of {self.case.name!r}: "
            f"{sum(v.size for v in variables)} variables, {binaries} of them binary; "
            f"{sum(map(len, self._added.values()))} added constraints>"
        )

    # What a study's model defines.

    def _modelled(self, kind: type[Formulation]) -> Grid:
        return self._question.grid

    def _declare(self, budget: Budget) -> list[Block]:
        """The study's own equations."""
        return []

    def _measure(self) -> dict[str, Quantity]:
        return network_quantities(self.formulation, self._grid)

    def _cost(self) -> cp.Expression:
        raise NotImplementedError

    def _release(self, equation: str) -> None:
        """Stop holding plans to the study's option behind an equation that the user has changed."""

    def _known(self, run: Run) -> list[Plan]:
        """Plans to start from."""
        return []

    def _start(self, plan: Plan) -> Values:
        return self.formulation.start(plan.state)

    def _decisions(self) -> cp.Expression:
        return self.formulation.decisions

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        """The last solution under AC, at the model's own settings."""
        raise NotImplementedError

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        """The same decisions at better settings."""
        return own

    def _judged(self, plan: Plan, budget: Budget) -> Plan | None:
        """A plan with new settings, under the study's further rules."""
        return plan

    def _state_cost(self) -> Cost | None:
        """The study's cost of a state, if its settings can be tuned one by one."""
        return None

    def _shown(self) -> cp.Problem:
        """The problem that gives the variables their values at an answer's decisions."""
        return self.problem

    def _patience(self) -> float:
        return _PATIENCE if self._terms and has_controls(self._grid) else np.inf

    def _labels(self) -> Labels:
        return Labels(self.case)

    def _labelled(self, quantity: Quantity) -> Labelled:
        return Labelled(quantity.expression, self.case.tables[quantity.table].index)

    def front_in(self, run: Run, points: int | None, tracing: str) -> Front:
        raise InputError(f"{self._question.study} has one objective; schedule and site have fronts")

    # How it is solved.

    @classmethod
    def relaxed(cls, question: Question, run: Run, known: Sequence[Plan]) -> Self:
        """The model behind the default method's bound, scaled to these plans."""
        kind = question.relaxation()
        loss = max((loss_kw(plan.state) for plan in known[: cls._scaled_by]), default=0.0)
        return cls(question, kind, kind.scaled_to(max(loss, 0.0)), run.budget)

    @classmethod
    def prove(cls, question: Question, run: Run, found: Findings, known: Sequence[Plan]) -> None:
        try:
            cls.relaxed(question, run, known).improve(run, found, known)
        finally:
            found.model_loss_kw = None

    def _forget(self) -> None:
        self._solved = None
        for name in ("equations", "problem", "duals"):
            vars(self).pop(name, None)

    def _last(self) -> Formulation:
        if self._solved is None:
            raise InputError("the model has no solution as it now stands: solve it first")
        return self._solved

    def _equations(self, formulation: Formulation) -> dict[str, Equation]:
        found = dict(formulation.equations)
        for block in self._blocks:
            found |= formulation.cited(block.equations)
        for name, rows in self._replaced.items():
            old = found.pop(name) if rows is None else found[name]
            if rows is not None:
                meaning = "Replaced by the user."
                found[name] = replace(
                    old, latex="", meaning=meaning, constraints=rows, written=None
                )
        added = self._added.items()
        return found | {k: Equation(k, "", "", "Added by the user.", rows) for k, rows in added}

    def _constraints(self, formulation: Formulation) -> list[cp.Constraint]:
        return [row for each in self._equations(formulation).values() for row in each.constraints]

    def _own_costs(self) -> list[cp.Expression]:
        return self._costs if self._minimised is None else [self._minimised, *self._costs]

    def _objective(self) -> cp.Minimize | cp.Maximize:
        if self._question.maximised and self._minimised is None:
            return cp.Maximize(-sum(self._costs, self._cost()))
        return cp.Minimize(sum(self._own_costs(), self._cost() if self._minimised is None else 0))

    def _pose(self, formulation: Formulation) -> cp.Problem:
        if formulation is self.formulation:
            return self.problem
        return cp.Problem(self.problem.objective, self._constraints(formulation))

    @property
    def _bounds_ac(self) -> bool:
        """Whether every AC plan that keeps the user's terms satisfies the model, at its cost."""
        unchecked = self._terms is not None and self._terms.unchecked
        return self.formulation.bounds_ac and not (self._replaced or unchecked)

    @property
    def _as_published(self) -> bool:
        """Whether no equation of the user's could be broken by new settings."""
        unchecked = self._terms is not None and self._terms.unchecked
        return "paper" in vars(type(self.formulation)) and not (self._replaced or unchecked)

    def _prepare(self, run: Run, found: Findings) -> None:
        check_size(self._grid, run.budget)
        self._terms, self._solved = None, None
        vars(self).pop("duals", None)
        replaced = {name: rows for name, rows in self._replaced.items() if rows}
        if self._added or replaced or self._own_costs():
            own = {
                k: e for k, e in self._equations(self.formulation).items() if k not in self._added
            }
            inner = [row for each in own.values() for row in each.constraints]
            self._terms = UserTerms(self._quantities, inner, replaced | self._added)
            found.user_objective = self._terms.charge(self._own_costs(), self._minimised is None)
            if self._terms.unchecked:
                found.say("Terms in the formulation's own variables are not checked under AC.")

    def _admit(self, plan: Plan | None, budget: Budget) -> Plan | None:
        return plan if plan is None or self._terms is None else self._terms.judge(plan, budget)

    def _checked(self, solved: Formulation, run: Run, found: Findings) -> Plan | None:
        """An approximation keeps its own settings, unless they break a limit."""
        budget, cost = run.budget.with_grace(), self._state_cost()
        unjudged = self._plan(solved, budget)
        plan = own = self._admit(unjudged, budget)
        repairs = self._bounds_ac or (self._always_repairs and self._as_published)
        if own is None or not own.feasible or repairs:
            if unjudged is not None and self._terms is not None and cost is not None:
                plan = self._admit(
                    self._judged(self._terms.tune(unjudged, cost, budget), budget), budget
                )
            else:
                plan = self._admit(self._repaired(solved, unjudged, run, found), budget)
            plan = best_of(plan, own)
        if plan is not None and not self._bounds_ac and (faults := self._question.unfit(plan)):
            plan = replace(plan, excess=plan.excess + 1)
            found.note = f"In the model's answer {faults}."
        if plan is not None and best_of(found.best, plan) is plan:
            self._claim(solved, own, found)
        return plan

    def _claim(self, solved: Formulation, own: Plan | None, found: Findings) -> None:
        note_claims(solved, None if self._bounds_ac else own, self.case, found)

    def improve(
        self,
        run: Run,
        found: Findings,
        known: Sequence[Plan],
        adapt: Callable[[Task], Task] = lambda task: task,
    ) -> Rounds:
        task = Task(
            self.formulation,
            self._pose,
            self._decisions(),
            lambda solved: self._checked(solved, run, found),
            self._start,
            self._bounds_ac,
            has_controls(self._grid),
            self._patience(),
            self._attempts,
        )
        (rounds := Rounds(adapt(task), run, found)).run(known)
        return rounds

    def _search(self, run: Run, found: Findings) -> Rounds | None:
        known = self._known(run)
        try:
            return self.improve(run, found, known)
        finally:
            for plan in known if self._bounds_ac and not found.settled(run.gap) else ():
                found.offer(self._admit(plan, run.budget))

    def solve_in(self, run: Run, explain: bool = False) -> Result:
        question, found, rounds = self._question, Findings(), None
        with attempt(run, found):
            if not self._replaced and (note := question.obstacle()):
                found.note, found.bound = note, np.inf
            else:
                self._prepare(run, found)
                rounds = self._search(run, found)
            if explain and rounds is not None and rounds.infeasible:
                self._explain(run, found)
        if found.user_objective or not self._own_costs():  # Else the costs have no AC value.
            question.hold_against_present(run, found, lambda plan: self._within(plan, run))
        if found.cost < np.inf and found.best and (rounds is None or found.best is not rounds.plan):
            shown = explain and self._holds(self._shown(), found.best, run, keep=True)
            self._solved = self.formulation if shown else None
        elif rounds is not None:
            self._solved = rounds.solved
        if found.best is not None and self._terms is not None:
            found.say(self._terms.verdict(found.best, found.bound == np.inf, run.budget))
        return question.result(run, found)

    def _holds(self, problem: cp.Problem, plan: Plan, run: Run, keep: bool = False) -> bool:
        """Whether there is a solution with a plan's decisions. The variables may `keep` it."""
        before = {variable: variable.value for variable in problem.variables()}
        budget = run.budget.share(1, 10).with_grace(1).quiet()
        held = solve(problem, budget, pinned=self._start(plan), gap=run.gap).objective is not None
        for variable, value in () if held and keep else before.items():
            variable.save_value(value)
        return held

    def _within(self, plan: Plan, run: Run) -> Plan:
        """A plan from elsewhere, checked at its own outputs against the model as it stands."""
        judged = self._admit(plan, run.budget) or plan
        if self._bounds_ac or not judged.feasible:
            return judged
        rows = self.problem.constraints
        if len(given := np.flatnonzero(~plan.state.grid.generators.reference)):
            apart = self.formulation.output.p[given] - plan.state.output.real[given]
            rows = [*rows, cp.abs(apart) <= TOLERANCE]
        held = self._holds(cp.Problem(self.problem.objective, rows), plan, run)
        return judged if held else replace(judged, excess=1.0)

    def _explain(self, run: Run, found: Findings) -> None:
        budget = run.budget.share(1, _CONFLICT_SECONDS).with_grace(2).quiet()
        table = conflict.conflict(
            self._equations(self.formulation), self._labels(), run.solver, budget
        )
        found.tables["conflict"] = table
        found.say(conflict.describe(table))

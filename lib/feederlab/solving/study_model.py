"""How a model answers a study: from known plans, through rounds of solves, to a result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import fields, replace
from functools import partial
from typing import Any, Self, cast

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_choice
from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.formulations.tight import Tight
from feederlab.grid.grid import Grid
from feederlab.inspection import conflict
from feederlab.modeling.equation import Block
from feederlab.modeling.formulation import Formulation, Solve
from feederlab.modeling.labelled import Labelled
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import TOLERANCE
from feederlab.results.result import Result
from feederlab.search.plan import Cost, Plan, best_of, loss_kw
from feederlab.search.tuning import has_controls
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Values
from feederlab.solving import by_tree
from feederlab.solving.building import check_size, formulate
from feederlab.solving.claims import note_claims
from feederlab.solving.findings import Findings
from feederlab.solving.model import Model
from feederlab.solving.quantities import Quantity, network_quantities
from feederlab.solving.question import Question, attempt
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.run import Run
from feederlab.solving.starts import loops
from feederlab.solving.user_terms import UserTerms

_PATIENCE = 5
_CONFLICT_SECONDS = 20.0
_STARTS = ("present", "model", "search")
_FALLBACK_SECONDS = 20.0


class StudyModel(Model):
    """Each study subclasses it with its own equations, quantities, cost and AC check."""

    _needs: tuple[str, ...] = ("topology", "p", "q", "v_squared", "output", "supply", "loss")
    _attempts = 5
    _scaled_by: int | None = 1
    _always_repairs = False
    _fallback_share = 0.2

    def __init__(
        self,
        question: Question,
        kind: type[Formulation],
        parameters: Mapping[str, Any] | None,
        budget: Budget,
    ) -> None:
        self._question = question
        self._grid = self._modelled(kind)
        parameters, self._starts_from = dict(parameters or {}), str(kind.starts_from)
        if "start" in parameters.keys() - {each.name for each in fields(kind.Parameters)}:
            self._starts_from = checked_choice("start", parameters.pop("start"), _STARTS)
        self.formulation = formulate(kind, self._grid, budget, parameters)
        if lacking := [name for name in self._needs if not hasattr(self.formulation, name)]:
            raise InputError(f"{kind.name}'s declare must set {', '.join(lacking)} for this study")
        blocks = self._declare(budget)
        super().__init__(question.case, self._grid, self.formulation, blocks, question.maximised)
        self._terms: UserTerms | None = None
        self._quantities = self._measure()
        for name, quantity in self._quantities.items():
            setattr(self, name, self._labelled(quantity) if quantity.table else quantity.expression)

    # What a study's model defines.

    def _modelled(self, kind: type[Formulation]) -> Grid:
        return self._question.grid

    def _declare(self, budget: Budget) -> list[Block]:
        """The study's own equations."""
        return []

    def _measure(self) -> dict[str, Quantity]:
        return network_quantities(self.formulation, self._grid)

    def _present(self, run: Run) -> Plan | None:
        """The radial state nearest to the present one, if it is of use as a start."""
        return None

    def _searched(self, run: Run) -> list[Plan]:
        """The best plans of the default search."""
        raise NotImplementedError

    def _start(self, plan: Plan) -> Values:
        return self.formulation.start(plan.state)

    def _own_starts(
        self,
        run: Run,
        searched: bool,
        model: Formulation,
        problem: cp.Problem,
        solver: Solve,
        given: list[Values],
    ) -> list[Values]:
        """What the model finds by itself, to be tried before the given starts."""
        return [] if searched else loops.own_starts(model, problem, solver, run.budget, run.seed)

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
            model = cls.relaxed(question, run, known)
            # Where settings are left open, more rounds would not raise an inexact bound.
            own, grid = model.formulation, model._grid
            few = type(own) is Tight and has_controls(grid) and by_tree.applies(grid)
            model.improve(
                run, found, known, lambda task: replace(task, patience=0) if few else task
            )
            if few and found.cost < np.inf and not (found.settled(run.gap) or run.budget.spent):
                checked = partial(model._checked, own, run, found)
                by_tree.bound_by_tree(cast(Tight, own), model.problem, checked, run, found)
        finally:
            found.model_loss_kw = None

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
            if plan is not None and not self._as_published:
                plan = self._allowed(plan, run)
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
        searched: bool = True,
    ) -> Rounds:
        """`searched` says whether the known plans are from our search."""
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
            partial(self._own_starts, run, searched) if self.formulation.fix_and_optimise else None,
        )
        (rounds := Rounds(adapt(task), run, found)).run(known)
        return rounds

    def _search(self, run: Run, found: Findings) -> Rounds | None:
        """A paper's model that has no start keeps some time back, to fall back on our search."""
        if self._starts_from == "search":
            return self._from(self._searched(run), "search", run, found)
        present = self._present(run) if self._starts_from == "present" else None
        known, start = [present] if present else [], "model"
        if present and present.feasible:
            start = "present"
        if start == "present" or not self.formulation.paper:
            return self._from(known, start, run, found)
        alone, left = copy(run), run.budget.left
        kept_back = min(self._fallback_share * left, _FALLBACK_SECONDS)
        alone.budget = run.budget.share(1, left - kept_back)
        rounds = self._from(known, start, alone, found)
        ended = rounds.infeasible or run.budget.spent
        stuck = not ended and (rounds.solved is None or alone.budget.spent)
        searched = self._searched(run) if stuck and found.cost == np.inf else []
        if searched := [plan for plan in searched if plan.feasible]:
            found.say("The model found no answer by itself, so it started from our search.")
            return self._from(searched, "search", run, found)
        if alone.budget.spent:
            run.budget.finish()
        return rounds

    def _note_start(self, start: str, found: Findings) -> None:
        if self.formulation.paper or self._starts_from != self.formulation.starts_from:
            found.metrics["start"] = start

    def _from(self, known: Sequence[Plan], start: str, run: Run, found: Findings) -> Rounds:
        self._note_start(start if known else "model", found)
        try:
            return self.improve(run, found, known, searched=start == "search")
        finally:
            for plan in known if found.best is None or not found.settled(run.gap) else ():
                # Only a relaxation may answer with one. Any model may show one as the closest.
                if self._bounds_ac:
                    found.offer(self._admit(plan, run.budget))
                elif self._terms and not (judged := self._terms.judge(plan, run.budget)).feasible:
                    found.offer(judged)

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
        """A plan from elsewhere, checked against the model as it stands."""
        return self._allowed(self._admit(plan, run.budget) or plan, run)

    def _allowed(self, plan: Plan, run: Run) -> Plan:
        """With an excess, unless the model has a solution at its decisions and active outputs."""
        if self._bounds_ac or not plan.feasible:
            return plan
        rows = list(self.problem.constraints)
        for each in map(self._quantities.get, ("generator_kw", "device_kw")):
            if each is not None and each.expression.size:
                rows.append(cp.abs(each.expression / each.unit - each.of_plan(plan)) <= TOLERANCE)
        held = self._holds(cp.Problem(self.problem.objective, rows), plan, run)
        return plan if held else replace(plan, excess=1.0)

    def _explain(self, run: Run, found: Findings) -> None:
        budget = run.budget.share(1, _CONFLICT_SECONDS).with_grace(2).quiet()
        table = conflict.conflict(
            self._equations(self.formulation), self._labels(), run.solver, budget
        )
        found.tables["conflict"] = table
        found.say(conflict.describe(table))

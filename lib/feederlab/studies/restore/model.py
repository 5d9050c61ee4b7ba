"""The open model of restoration."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.modeling.equation import Block, Constraints, Equation, equation
from feederlab.modeling.formulation import Formulation, Solve
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.radiality import operations
from feederlab.powerflow.limits import excess
from feederlab.search.plan import Cost, Plan
from feederlab.search.tuning import has_controls
from feederlab.solvers.program import Values
from feederlab.solving.building import formulate
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity, supply_quantities
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.rules import not_radial
from feederlab.solving.run import Run
from feederlab.solving.starts import regions
from feederlab.solving.study_model import StudyModel
from feederlab.studies.restore.aims import Aims
from feederlab.studies.restore.question import Restoration


class PickUpState(Block):
    """A second copy of a formulation, for the moment of pick-up, with the same decisions."""

    def __init__(self, later: Formulation, first: Formulation) -> None:
        self._later, self._first = later, first

    @equation(latex=r"x^\text{pick-up} = x")
    def same_decisions(self) -> Constraints:
        """The switches and generators that are on at pick-up stay so."""
        return [self._first.decisions == self._later.decisions]

    @cached_property
    def equations(self) -> dict[str, Equation]:
        own = {"same_decisions": self._equation("same_decisions", None)}
        copies = (self._first.equations | own).items()
        return {f"pickup_{k}": replace(each, name=f"pickup_{k}", numbers="") for k, each in copies}


class RestorationModel(StudyModel):
    """A relaxation holds both states and all three aims. An approximation has one state, that at
    pick-up, and looks at the load alone. Its answer is checked in both."""

    _question: Restoration
    _always_repairs = True

    def _modelled(self, kind: type[Formulation]) -> Grid:
        return self._question.grids[0 if kind.relaxation else -1]

    def _declare(self, budget: Budget) -> list[Block]:
        own, question = self.formulation, self._question
        blocks: list[Block] = [OperationsCap(operations(self._grid, own.closed), question.cap)]
        if own.relaxation and len(question.grids) > 1:
            first = formulate(type(own), question.grids[1], budget, vars(own.parameters))
            blocks.append(PickUpState(own, first))
        return blocks

    def _measure(self) -> dict[str, Quantity]:
        return super()._measure() | supply_quantities(self.formulation)

    def _release(self, equation: str) -> None:
        if equation == "max_operations":
            self._question.cap = np.inf

    def _cost(self) -> cp.Expression:
        return -self._question.weights @ self.energised[:]

    def _state_cost(self) -> Cost:
        return self._question.cost

    def _shown(self) -> cp.Problem:
        """The decisions fix the load and the operations, which leaves the third aim."""
        if self._own_costs():
            return self.problem
        return cp.Problem(cp.Minimize(self.loss_kw), self.problem.constraints)

    def _patience(self) -> float:
        return 4 if has_controls(self._grid) else np.inf

    def _present(self, run: Run) -> Plan | None:
        question = self._question
        radial = not not_radial(question.case, question.grid)
        return question.present(np.inf, run.budget) if radial else None

    def _searched(self, run: Run) -> list[Plan]:
        Aims(self._question, run, found := Findings()).search(0.3)
        return [] if found.best is None else [found.best]

    def _own_starts(
        self,
        run: Run,
        searched: bool,
        model: Formulation,
        problem: cp.Problem,
        solver: Solve,
        given: list[Values],
    ) -> list[Values]:
        return regions.own_starts(model, problem, given, run.budget.share(0.65), run.seed)

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        question = self._question
        plan = question.by_loss.plan(solved.settings(question.grid), solved.topology.choice)
        return question.judged(plan, budget)

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        question, budget = self._question, run.budget.with_grace()
        plan = question.by_loss.plan(solved.settings(question.grid), solved.topology.choice, budget)
        return question.judged(plan, budget)

    def _judged(self, plan: Plan, budget: Budget) -> Plan | None:
        return self._question.judged(replace(plan, excess=excess(plan.state)), budget)

    def _search(self, run: Run, found: Findings) -> Rounds | None:
        if not self._bounds_ac or self._own_costs():
            return super()._search(run, found)
        aims, rounds = (
            Aims(self._question, run, found, lambda a: self._admit(a, run.budget) or a),
            None,
        )
        self._note_start("search" if self._starts_from == "search" else "model", found)
        if self._starts_from == "search":
            aims.search(0.3)
        for aim in aims.open_aims():
            rounds = self.prove_aim(aims, aim, run, found)
        return rounds

    def prove_aim(self, aims: Aims, aim: int, run: Run, found: Findings) -> Rounds:
        """Improve one aim and its bound, among the plans that meet the earlier ones as well."""
        best = aims.best if aims.best is not None and aims.best.feasible else None
        reached = (np.inf,) * 3 if best is None else aims.rank(best)[1:]
        costs = [self._cost(), cp.sum(self.operated[:]), self.loss_kw]
        kept = [costs[k] <= reached[k] + 1e-6 * (1 + abs(reached[k])) for k in range(aim)]
        problem = cp.Problem(cp.Minimize(costs[aim]), self.problem.constraints + kept)

        def for_aim(plan: Plan | None) -> Plan | None:
            if plan is None:
                return None
            aims.keep(plan)
            over, *figures = aims.rank(plan)
            worse = any(figures[k] > reached[k] for k in range(aim))
            return replace(plan, excess=over + worse, cost=figures[aim])

        def adapt(task: Task) -> Task:
            return replace(task, pose=lambda _: problem, checked=lambda f: for_aim(task.checked(f)))

        run = copy(run)
        run.gap = 0.5 / max(reached[1], 1) if aim == 1 else run.gap
        stage = Findings(for_aim(best), aims.bounds[aim])
        try:
            return self.improve(run, stage, [] if best is None else [best], adapt)
        finally:
            aims.raise_bound(aim, stage.bound)
            found.solver = stage.solver

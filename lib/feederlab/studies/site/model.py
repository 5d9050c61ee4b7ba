"""The open model of siting."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.modeling.equation import Block, Constraints, equation
from feederlab.modeling.formulation import Formulation, Solve
from feederlab.modeling.periods import OneTopology
from feederlab.modeling.radiality import operations
from feederlab.pareto.epsilon import Oracle, Solved, Tracer
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import TOLERANCE
from feederlab.search.plan import Plan
from feederlab.solvers.program import Compiled, Values
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.model import HorizonModel
from feederlab.studies.periods.timeline import HorizonPlan
from feederlab.studies.site.designs import Designs
from feederlab.studies.site.neighbours import Design
from feederlab.studies.site.own_start import OwnStart
from feederlab.studies.site.question import OBJECTIVES, Siting
from feederlab.studies.site.search import best_plan, search


class CensCap(Block):
    def __init__(self, cens: cp.Expression, most: float) -> None:
        self._cens, self._most = cens, most

    @equation(latex=r"\text{CENS} \le \overline{\text{CENS}}")
    def max_cens(self) -> Constraints:
        """The cost of energy not supplied is no more than `max_cens` allows."""
        return [self._cens <= self._most] if self._most < np.inf else []


class SiteModel(HorizonModel):
    _question: Siting
    _once = ("closed", "operated", "built")
    _afresh = False

    def _declare(self, budget: Budget) -> list[Block]:
        blocks, question = super()._declare(budget), self._question
        self._objectives = self._operating.objectives(question.accounts)
        return [
            *blocks,
            OneTopology(self.formulation),
            CensCap(self._objectives[1], question.limits[1]),
        ]

    def _measure(self) -> dict[str, Quantity]:
        found, grid = super()._measure(), self._question.grid
        x = self.formulation.closed[: grid.n_branch]
        found["closed"] = Quantity(
            x + grid.chord, lambda a: a.closed[0] | grid.chord, 1, "branches"
        )
        found["operated"] = Quantity(
            operations(grid, x), lambda a: a.closed[0] != grid.closed, 1, "branches"
        )
        if (devices := self._operating.devices) is not None:
            found["built"] = Quantity(devices.placed, self._built, 1, "devices")
        return found

    def _release(self, equation: str) -> None:
        if equation == "max_cens":
            self._question.limits = np.full(2, np.inf)

    def _cost(self) -> cp.Expression:
        return self._objectives[self._question.weights.argmax()]

    def _placed(self) -> list[cp.Variable]:
        placed = getattr(self._operating.devices, "placed", None)
        return placed.variables() if isinstance(placed, cp.Expression) else []

    def _decisions(self) -> cp.Expression:
        return cp.hstack([self.formulation.decisions, *self._placed()])

    def _start(self, plan: Plan) -> Values:
        assert isinstance(plan, HorizonPlan)
        built = self._built(plan)[self._question.fleet["optional"]]
        return {**super()._start(plan), **dict.fromkeys(self._placed(), built)}

    @cached_property
    def _own_start(self) -> OwnStart | None:
        """None where branching is quick, or the formulation has switches for each period."""
        own = self.formulation
        if not (own.fix_and_optimise and own.one_topology) or Designs(self._question, 0).few:
            return None
        return OwnStart(self._question, own, self._placed())

    def _own_starts(
        self,
        run: Run,
        searched: bool,
        model: Formulation,
        problem: cp.Problem,
        solver: Solve,
        given: list[Values],
    ) -> list[Values]:
        return (
            []
            if searched or self._own_start is None
            else self._point_starts(Compiled(problem), run.budget)
        )

    def _point_starts(self, posed: Compiled, budget: Budget) -> list[Values]:
        if self._own_start is None:
            return []
        return self._own_start(posed, budget.share(0.85), afresh=self._afresh)

    def refined(self, known: Sequence[Design], budget: Budget) -> Design:
        """The best design that small changes to these lead to."""
        own = OwnStart(self._question, self.formulation, self._placed())
        own.known += known
        own(Compiled(self.problem), budget, patience=1.5)
        return own.known[-1]

    def _searched(self, run: Run) -> list[Plan]:
        search(self._question, designs := Designs(self._question, run.seed), run.budget.share(0.4))
        return list(filter(None, [best_plan(self._question, designs)]))

    def _rescheduled(self, weights: np.ndarray, limits: np.ndarray, run: Run) -> HorizonPlan | None:
        """The design of the last solution, at the schedule that the AC check likes best."""
        question, devices = self._question, self._operating.devices
        placed = () if devices is None else np.round(cp.hstack([devices.placed]).value)
        closed = self.formulation.topology.value("closed")[: question.grid.n_branch]
        designs = Designs(question, run.seed)
        designs.tried.clear()
        design = Design(tuple(np.flatnonzero(placed).tolist()), closed.tobytes())
        designs.schedule(design, designs.tied(weights), limits, run.budget.with_grace(1.5))
        return question.judged(designs.tried[0].plan) if designs.tried else None

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        return self._rescheduled(self._question.weights, self._question.limits, run)

    def _front_names(self) -> Sequence[str]:
        return OBJECTIVES

    def _explore(self, solve: Oracle, budget: Budget) -> None:
        """Designs for both ends of the front and for its middle. A cap on CENS would hide the
        good designs that only just break it, so these are for weighted sums."""
        free, self._afresh = np.full(2, np.inf), True
        try:
            ends = [solve(np.eye(2)[k], free, budget.share(0.25 * (k + 1))).values for k in (0, 1)]
            if ends[0] is not None and ends[1] is not None:
                cost, cens = np.abs(ends[1] - ends[0])
                solve(np.array([1, cost / max(cens, 1e-9)]), free, budget)
        finally:
            self._afresh = False

    def _front(self, run: Run, points: int | None, tracing: str) -> Front:
        question = self._question.minimising("cost", None)
        question.check_data(OBJECTIVES)
        solve = self._oracle(self._objectives, run)
        if self._own_start is not None:
            with run.budget.interruptible():
                self._explore(solve, run.budget.share(0.65))
        each_solve = run.budget.left / ((points or 10) + 6)

        def oracle(weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
            if self._own_start is not None:  # No solve will end by itself, so each gets its share.
                budget = run.budget.share(1, each_solve)
            if (point := solve(weights, limits, budget)).values is None:
                return point
            tried = [self._rescheduled(weights, limits, run)] if self._bounds_ac else []
            for each in (*tried, self._plan(self.formulation, budget)):
                plan = self._admit(each, budget)
                if isinstance(plan, HorizonPlan) and plan.feasible:
                    values = question.accounts.of(plan)
                    if (values <= limits + TOLERANCE * np.abs(values)).all():
                        return Solved(values, point.proved, replace(plan, cost=values[0]))
            return Solved(None, False)

        trace = Tracer(2, tracing, points or 10, tolerance=1e-5).trace(oracle, run.budget)
        results = [question.result(run, Findings(point.payload)) for point in trace.points]
        return study_front(OBJECTIVES, results, run, trace)

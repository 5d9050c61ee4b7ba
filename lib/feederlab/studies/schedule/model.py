"""The open model of a schedule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.modeling.equation import Block
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.periods import SwitchChanges
from feederlab.pareto.epsilon import Solved, Tracer
from feederlab.pareto.front import Front
from feederlab.search.plan import Plan
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.model import HorizonModel
from feederlab.studies.periods.timeline import HorizonPlan
from feederlab.studies.schedule.question import Scheduling
from feederlab.studies.schedule.search import ScheduleSearch, dispatched

_TIE_BREAK = 1e-7
"""A weight on switching that picks, among equal losses, the schedule with the least."""


class ScheduleModel(HorizonModel):
    _question: Scheduling

    def _declare(self, budget: Budget) -> list[Block]:
        question, model = self._question, self.formulation
        if model.one_topology:
            raise InputError(
                f"{model.name} has one topology for all periods, so it cannot schedule"
            )
        self._changes = SwitchChanges(model, None if question.free_start else question.grid.closed)
        self._switching = np.tile(question.prices, len(question.hours)) @ self._changes.changes
        return [
            *super()._declare(budget),
            self._changes,
            OperationsCap(self._switching, question.cap),
        ]

    def _measure(self) -> dict[str, Quantity]:
        operated = Quantity(
            self._changes.changes, lambda a: self._question.operated(a).ravel(), 1, "branches"
        )
        return super()._measure() | {"operated": operated}

    def _release(self, equation: str) -> None:
        if equation == "max_operations":
            self._question.cap = np.inf

    def _cost(self) -> cp.Expression:
        loss, switching = self._question.weights
        return (
            loss * self.loss_kwh
            + (switching + _TIE_BREAK * (not self.formulation.relaxation)) * self._switching
        )

    def _searched(self, run: Run) -> list[Plan]:
        budget = run.budget.share(0.4)
        return ScheduleSearch(self._question, budget.share(0.7), run.seed).best(budget)

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        """A paper's approximation keeps its own dispatch, whatever that breaks."""
        if not (self._bounds_ac and isinstance(own, HorizonPlan)):
            return own
        return dispatched(self._question, own.closed, run.budget.with_grace(1.5), own)

    def _front_names(self) -> Sequence[str]:
        return self._question.names

    def _front(self, run: Run, points: int | None, tracing: str) -> Front:
        """Without `points`, every cost of switching is tried: a multiple of the prices' divisor."""
        question = self._question.by_loss()
        step = None if points else np.gcd.reduce(np.round(100 * question.prices).astype(int)) / 100
        tracer = Tracer(2, tracing, points or 10, step or None, tolerance=run.gap / 3)
        solve = self._oracle([self.loss_kwh, self._switching], run)

        def oracle(weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
            if (point := solve(weights, limits, budget)).values is None:
                return point
            closed = question.by_period(self.formulation.topology.value("closed"))
            own = question.judged(self._operating.plan(closed))
            if own and (plan := self._admit(own, budget)) and plan.excess > own.excess:
                return replace(point, proved=False, payload=Findings())
            return replace(
                point, payload=Findings(own, metrics={"model_loss_kwh": point.values[0]})
            )

        trace = tracer.trace(oracle, run.budget)
        results = [question.result(run, point.payload) for point in trace.points]
        return study_front(["model_loss_kwh", question.names[1]], results, run, trace, ["loss_kwh"])

"""The open model of the priced studies."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.search.choices import search_choices
from feederlab.search.plan import Cost, Plan, best_of
from feederlab.search.tuning import has_controls
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity, supply_quantities
from feederlab.solving.rounds import Rounds
from feederlab.solving.run import Run
from feederlab.solving.study_model import StudyModel
from feederlab.studies.plan.question import Planning

_PATIENCE = 2


class PlanningModel(StudyModel):
    _question: Planning
    _fallback_share = 0.05
    _scaled_by = None

    def _measure(self) -> dict[str, Quantity]:
        found, topology = (
            super()._measure() | supply_quantities(self.formulation),
            self.formulation.topology,
        )
        names, rows = self._question.buildable()
        parts = [part for part in (topology.closed[rows], topology.connected) if part.size]

        def built(plan: Plan) -> np.ndarray:
            assert plan.choice is not None
            return np.append(plan.state.closed[rows], plan.choice.connected)

        return found | (
            {"built": Quantity(cp.hstack(parts), built, 1, "candidates")} if len(names) else {}
        )

    def _labelled(self, quantity: Quantity) -> Labelled:
        if quantity.table == "candidates":
            return Labelled(quantity.expression, self._question.buildable()[0])
        return super()._labelled(quantity)

    def _cost(self) -> cp.Expression:
        model, prices = self.formulation, self._question.appraiser.prices
        terms = prices.terms(self._grid, model.topology, model.output.p, model.supply, model.loss)
        return sum(terms.values(), cp.Constant(0.0))

    def _state_cost(self) -> Cost:
        return lambda state: self._question.appraiser.cost(state.grid.choice, state)  # type: ignore[arg-type]

    def _patience(self) -> float:
        return _PATIENCE if has_controls(self._grid) or not self._grid.freedom.radial else np.inf

    def _searched(self, run: Run) -> list[Plan]:
        return search_choices(self._question.appraiser, run.budget.share(0.3), run.seed)

    def _search(self, run: Run, found: Findings) -> Rounds | None:
        if self._bounds_ac and not found.user_objective:
            found.raise_bound(self._question.appraiser.prices.floor)
        return super()._search(run, found)

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        return self._question.appraiser.plan(solved.settings(self._grid), solved.topology.choice)

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        """Where a relaxation has invented losses, the decisions may be wrong too."""
        appraiser, budget = self._question.appraiser, run.budget.with_grace()
        if not self._bounds_ac:
            return appraiser.tuned(own, run.budget.with_grace(2))
        claim = float(self._cost().value)
        if own is not None and own.feasible and own.cost <= claim + run.gap * abs(claim):
            return own
        found.metrics["relaxation_exact"] = False
        plan = appraiser.tuned(own, budget)
        if (
            plan is None
            or not self._grid.freedom.radial
            or (plan.feasible and plan.cost < found.cost)
        ):
            return plan
        return best_of(plan, *search_choices(appraiser, budget.share(0.3), run.seed, plan, 0.25))

"""The open model of reconfiguration."""

from __future__ import annotations

import cvxpy as cp

from feederlab.basics.clock import Budget
from feederlab.grid.radial import spanning_state
from feederlab.modeling.equation import Block
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.radiality import operations
from feederlab.powerflow.state import solve_state
from feederlab.search.evolve import search_trees
from feederlab.search.joint import search_plans
from feederlab.search.plan import Cost, Plan, judge, loss_kw
from feederlab.search.tuning import tune, within_ratings
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.solving.study_model import StudyModel
from feederlab.studies.reconfigure.question import Reconfiguration


class ReconfigurationModel(StudyModel):
    _question: Reconfiguration

    def _declare(self, budget: Budget) -> list[Block]:
        return [OperationsCap(operations(self._grid, self.formulation.closed), self._question.cap)]

    def _release(self, equation: str) -> None:
        if equation == "max_operations":
            self._question.cap = None

    def _cost(self) -> cp.Expression:
        return self.loss_kw

    def _state_cost(self) -> Cost:
        return loss_kw

    def _known(self, run: Run) -> list[Plan]:
        grid, cap, start = self._grid, self._question.cap, self.formulation.starts_from
        if start == "search":
            return search_plans(grid, run.budget.share(0.3), seed=run.seed, max_operations=cap)
        nearest = judge(solve_state(grid, spanning_state(grid, grid.closed)), loss_kw)
        if start == "feasible" and not (nearest is not None and nearest.feasible):
            nearest = self._within_limits(run) or nearest
        return [] if nearest is None else [nearest]

    def _within_limits(self, run: Run) -> Plan | None:
        """A state a few operations away, for models whose first solution free solvers miss."""
        grid, cap, budget = self._grid, self._question.cap, run.budget.share(0.1).quiet()
        least = int((spanning_state(grid, grid.closed) != grid.closed).sum())
        for more in (2, 4, 8, 16):
            most = least + more if cap is None else min(cap, least + more)
            tree = search_trees(grid, budget, seed=run.seed, max_operations=most, effort=0.25)[0]
            if tree.excess == 0:
                return judge(solve_state(grid, tree.closed), loss_kw)
        return None

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        grid = solved.settings(self._grid)
        grid = grid.with_output(within_ratings(grid, grid.generators.output))
        return judge(solve_state(grid, solved.topology.value("closed")), loss_kw)

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        closed = solved.topology.value("closed")
        return tune(solved.settings(self._grid), closed, loss_kw, run.budget.with_grace())

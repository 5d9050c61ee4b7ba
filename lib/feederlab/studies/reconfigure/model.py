"""The open model of reconfiguration."""

from __future__ import annotations

import cvxpy as cp

from feederlab.basics.clock import Budget
from feederlab.grid.radial import spanning_state
from feederlab.grid.ranges import within_ratings
from feederlab.modeling.equation import Block
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.radiality import operations
from feederlab.powerflow.state import solve_state
from feederlab.search.joint import search_plans
from feederlab.search.plan import Cost, Plan, judge, loss_kw
from feederlab.search.tuning import tune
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

    def _present(self, run: Run) -> Plan | None:
        grid = self._grid
        return judge(solve_state(grid, spanning_state(grid, grid.closed)), loss_kw)

    def _searched(self, run: Run) -> list[Plan]:
        budget, cap = run.budget.share(0.3), self._question.cap
        return search_plans(self._grid, budget, seed=run.seed, max_operations=cap)

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        grid = solved.settings(self._grid)
        grid = grid.with_output(within_ratings(grid, grid.generators.output))
        return judge(solve_state(grid, solved.topology.value("closed")), loss_kw)

    def _repaired(
        self, solved: Formulation, own: Plan | None, run: Run, found: Findings
    ) -> Plan | None:
        closed = solved.topology.value("closed")
        return tune(solved.settings(self._grid), closed, loss_kw, run.budget.with_grace())

"""Which radial state loses least?"""

from __future__ import annotations

import numpy as np

from feederlab.basics.checks import (
    checked_count,
)
from feederlab.basics.clock import Budget
from feederlab.grid.radial import spanning_state
from feederlab.grid.switchgear import switched_grid
from feederlab.network.case import Case
from feederlab.powerflow.collapse import collapse_error
from feederlab.powerflow.state import solve_state
from feederlab.results.result import Result
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.solving.decided import decided_case
from feederlab.solving.findings import Findings
from feederlab.solving.question import Question
from feederlab.solving.rules import radial_obstacle
from feederlab.solving.run import Run

_LARGEST_MESH = 20_000
"""Buses, beyond which the power flow of a meshed present state would outlast the time limit."""


class Reconfiguration(Question):
    study = "reconfigure"
    objective_name = "loss_kw"

    def __init__(self, case: Case, max_operations: int | None) -> None:
        self.case = case
        self.cap = (
            None if max_operations is None else checked_count("max_operations", max_operations)
        )
        self.grid = switched_grid(case, ends="all" if self.cap is None else "opened")

    def obstacle(self) -> str:
        return radial_obstacle(self.case, self.grid, self.cap)

    def present(self, below: float, budget: Budget) -> Plan | None:
        grid = self.grid
        if grid.n_bus > _LARGEST_MESH and grid.closed.sum() > grid.n_bus - grid.is_source.sum():
            return None
        return judge(solve_state(grid, grid.closed), loss_kw)

    def result(self, run: Run, found: Findings) -> Result:
        if found.best is None and not found.note:
            self._check_collapse(found)
        elif found.cost == np.inf and self.cap is not None and not found.note:
            found.note = f"max_operations allows {self.cap} switch operations."
        decided = None if found.best is None else decided_case(self.case, found.best.state)
        return self.concluded(run, found, self.case, decided)

    def _check_collapse(self, found: Findings) -> None:
        """With nothing to show, show the nearest radial state or blame the load."""
        closed = spanning_state(self.grid, self.grid.closed)
        plan = judge(solve_state(self.grid, closed), loss_kw)
        if plan is None:
            raise collapse_error(self.case, self.grid, closed, "in every radial state tried")
        if plan.feasible or np.isfinite(found.bound):
            found.note = "The model gave no answer."
        else:
            found.offer(plan)

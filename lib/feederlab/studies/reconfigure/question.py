"""A reconfiguration question, ready for any method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from feederlab.basics.checks import checked_count
from feederlab.grid.radial import spanning_state
from feederlab.grid.switchgear import switched_grid
from feederlab.io.load import load_case
from feederlab.powerflow.collapse import collapse_error
from feederlab.powerflow.state import State, solve_state
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.search.tuning import has_controls
from feederlab.solving.present import hold_against_present
from feederlab.solving.run import Findings, Run, decided_case

_LARGEST_MESH = 20_000
_by_loss = partial(judge, cost=loss_kw)


class Setting:
    """The case under the given limits, its grid, and the cap on switch operations."""

    def __init__(
        self,
        case: object,
        v_min_pu: float | None,
        v_max_pu: float | None,
        cap: int | None,
        choose_ends: bool = True,
    ) -> None:
        self.case = load_case(case).with_limits(v_min_pu, v_max_pu)
        self.cap = None if cap is None else checked_count("max_operations", cap)
        ends = "given" if not choose_ends else "all" if cap is None else "opened"
        self.grid = switched_grid(self.case, ends=ends)

    @property
    def has_settings(self) -> bool:
        return has_controls(self.grid)

    def obstacle(self) -> str:
        """Why no radial state can serve the load, if that is plain without a power flow."""
        grid, case = self.grid, self.case
        if len(dark := case.buses.index[~grid.energised(grid.usable) & (grid.load != 0)]):
            return f"No switching joins these loads to a source: bus {listed(dark, 10)}."
        least = int((spanning_state(grid, grid.closed) != grid.closed).sum())
        if self.cap is not None and least > self.cap:
            return (
                f"max_operations is {self.cap}, but a radial state that supplies every bus takes "
                f"at least {least} switch operations."
            )
        return ""

    def result(
        self,
        run: Run,
        found: Findings,
        objective_name: str = "loss_kw",
        appraise: Callable[[State | None], Plan | None] = _by_loss,
    ) -> Result:
        if found.best is None and not found.note:
            self._check_collapse(found)
        if self._is_worth_comparing(found):
            state = solve_state(self.grid, self.grid.closed)
            hold_against_present(self.case, self.grid, found, appraise(state))
        decided = None if found.best is None else decided_case(self.case, found.best.state)
        if found.cost == np.inf and self.cap is not None and not found.note:
            found.note = f"max_operations allows {self.cap} switch operations."
        return run.result(self.case, found, decided, objective_name=objective_name)

    def _is_worth_comparing(self, found: Findings) -> bool:
        """The power flow of a very large mesh would outlast the time limit."""
        grid = self.grid
        meshed = grid.closed.sum() > grid.n_bus - grid.is_source.sum()
        return found.cost < np.inf and not (meshed and grid.n_bus > _LARGEST_MESH)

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

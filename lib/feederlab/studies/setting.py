"""A reconfiguration question, ready for any method."""

from __future__ import annotations

import numpy as np

from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.network.grid import Grid
from feederlab.network.options import checked_count
from feederlab.network.parallel import merge_parallel
from feederlab.network.radial import fixed_loop, spanning_state
from feederlab.powerflow.collapse import collapse_error
from feederlab.powerflow.state import solve_state
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.search.tuning import has_controls
from feederlab.studies.run import Findings, Run, decided_case


def loop_obstacle(case: Case, grid: Grid) -> str:
    if (branch := fixed_loop(grid)) is None:
        return ""
    return (
        f"No radial state exists: branch {case.branches.index[branch]} closes a loop, or "
        "joins two sources, together with other branches that cannot be switched."
    )


class Setting:
    """The case under the given limits, its grid, and the cap on switch operations."""

    def __init__(
        self, case: object, v_min_pu: float | None, v_max_pu: float | None, cap: int | None
    ) -> None:
        self.case = load_case(case).with_limits(v_min_pu, v_max_pu)
        self.cap = None if cap is None else checked_count("max_operations", cap)
        self._whole = Grid.from_case(self.case)
        self.grid = merge_parallel(self._whole, self.case.branches.kind.to_numpy() == "transformer")

    @property
    def banked(self) -> np.ndarray:
        """The closed branches that the grid has merged into another."""
        return self._whole.closed & ~self.grid.closed

    @property
    def has_settings(self) -> bool:
        return has_controls(self.grid)

    def obstacle(self) -> str:
        """Why no radial state can serve the load, if that is plain without a power flow."""
        grid, case = self.grid, self.case
        if looped := loop_obstacle(case, grid):
            return looped
        if len(dark := case.buses.index[~grid.energised(grid.usable) & (grid.load != 0)]):
            return f"No switching joins these loads to a source: bus {listed(dark, 10)}."
        least = int((spanning_state(grid, grid.closed) != grid.closed).sum())
        if self.cap is not None and least > self.cap:
            return (
                f"max_operations is {self.cap}, but a radial state that supplies every bus takes "
                f"at least {least} switch operations."
            )
        return ""

    def choose_open_ends(self, plan: Plan) -> Plan:
        """Open each branch that has a switch at both ends at the better one, from now on."""
        case, closed = self.case, plan.state.closed
        both = case.switches.groupby("branch").end.nunique() == 2
        free = case.branches.index.isin(both.index[both]) & (self.grid.open_end != "both")
        for branch in np.flatnonzero(free & self.grid.closed & ~closed & (self.grid.charging != 0)):
            ends = plan.state.grid.open_end.copy()
            ends[branch] = "to" if ends[branch] == "from" else "from"
            trial = judge(solve_state(plan.state.grid.replace(open_end=ends), closed), loss_kw)
            plan = plan if trial is None else min(plan, trial)
        if ((ends := plan.state.grid.open_end) != self.grid.open_end).any():
            self.case = case.replace(branches=case.branches.assign(open_end=ends))
            self.grid = self.grid.replace(open_end=ends)
        return plan

    def result(self, run: Run, found: Findings, objective_name: str = "loss_kw") -> Result:
        if found.best is None and not found.note:
            self._check_collapse(found)
        decided = None
        if found.best is not None:
            state = found.best.state
            decided = decided_case(self.case, state, state.closed | self.banked)
        if found.cost == np.inf and self.cap is not None and not found.note:
            found.note = f"max_operations allows {self.cap} switch operations."
        return run.result(self.case, found, decided, objective_name=objective_name)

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

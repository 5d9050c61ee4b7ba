"""The reconfiguration problem as a CVXPY model that the user can extend."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.formulations.base import Formulation
from feederlab.formulations.names import FORMULATIONS, formulate
from feederlab.modeling.labelled import Labelled
from feederlab.modeling.radiality import operations
from feederlab.network.budget import Progress
from feederlab.network.errors import InputError
from feederlab.network.options import checked_choice
from feederlab.network.radial import is_spanning, spanning_state
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.result import Result
from feederlab.search.evolve import search_trees
from feederlab.search.joint import search_plans
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.search.tuning import tune, within_ratings
from feederlab.studies.proof import Task, pursue
from feederlab.studies.run import Findings, Run, voltage_errors
from feederlab.studies.setting import Setting


def reconfiguration_model(
    case: object,
    formulation: str = "tight",
    *,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    **parameters: Any,
) -> ReconfigurationModel:
    """The model behind `reconfigure`, to read, extend and solve.

    `parameters` go to the formulation, such as a paper's number of linear pieces.
    """
    name = checked_choice("formulation", formulation, FORMULATIONS)
    setting = Setting(case, v_min_pu, v_max_pu, max_operations)
    return ReconfigurationModel(setting, name, formulate(name, setting.grid, parameters))


class ReconfigurationModel:
    """Made by `reconfiguration_model`. Index a quantity by identifiers: `model.closed["17"]`."""

    closed: Labelled
    """By branch: 1 if it is closed."""
    operated: Labelled
    """By branch: 1 if it leaves its present state."""
    p_kw: Labelled
    """By branch: the active power through it, towards `to_bus`."""
    q_kvar: Labelled
    v_squared: Labelled
    """By bus: the squared voltage in per unit."""
    generator_kw: Labelled
    generator_kvar: Labelled
    loss_kw: cp.Expression

    def __init__(self, setting: Setting, name: str, model: Formulation) -> None:
        self._setting, self._name = setting, name
        self.case, grid = setting.case, setting.grid
        self._formulation = model
        operated, base = operations(grid, model.closed), grid.base_kva
        self._constraints = list(model.constraints)
        if setting.cap is not None:
            self._constraints.append(cp.sum(operated) <= setting.cap)
        self._added: list[cp.Constraint] = []
        self._costs: list[cp.Expression] = []

        branches, generators = self.case.branches.index, self.case.generators.index
        self.closed = Labelled(model.closed + grid.chord, branches)
        self.operated = Labelled(operated, branches)
        self.p_kw = Labelled(base * model.p, branches)
        self.q_kvar = Labelled(base * model.q, branches)
        self.v_squared = Labelled(model.v_squared, self.case.buses.index)
        self.generator_kw = Labelled(base * model.output.p, generators)
        self.generator_kvar = Labelled(base * model.output.q, generators)
        self.loss_kw = base * model.loss

    def add(self, *constraints: cp.Constraint | Iterable[cp.Constraint]) -> None:
        """Add constraints, or lists of them."""
        flat: list[Any] = []
        for item in constraints:
            flat += item if isinstance(item, list | tuple) else [item]
        for item in flat:
            if not isinstance(item, cp.Constraint) or not item.is_dcp():
                raise InputError(f"not a convex CVXPY constraint: {str(item)[:200]}")
        self._added += flat

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex term, in kW, to the losses that are minimised."""
        if not isinstance(cost, cp.Expression) or cost.size != 1 or not cost.is_convex():
            raise InputError(f"not a convex CVXPY expression of one number: {str(cost)[:200]}")
        self._costs.append(cp.sum(cost))

    @property
    def problem(self) -> cp.Problem:
        """The CVXPY problem as it stands."""
        objective = cp.Minimize(self.loss_kw + sum(self._costs))
        return cp.Problem(objective, self._constraints + self._added)

    def solve(
        self,
        *,
        solver: str | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> Result:
        """Solve, and check the answer by AC power flow. The options are those of `reconfigure`.

        Added constraints and costs are evaluated on the model's own variables.
        """
        return self.solve_in(
            Run("reconfigure", self._name, solver, time_limit, gap, seed, progress, cancel)
        )

    def solve_in(self, run: Run) -> Result:
        setting, grid = self._setting, self._setting.grid
        found = Findings(note=setting.obstacle())
        with run.budget.interruptible():
            if found.note:
                found.bound = np.inf
            elif self._name == "tight":
                plans = search_plans(
                    grid, run.budget.share(0.3), seed=run.seed, max_operations=setting.cap
                )
                try:
                    self.pursue(run, found, [plan.state for plan in plans])
                finally:
                    if plans and not (self._added or self._costs) and found.cost == np.inf:
                        found.offer(plans[0])
            else:
                present = self._start(run)
                if self._name == "yun" and not (self._added or self._costs):
                    self._renew(run, found, present)
                else:
                    self.pursue(run, found, [] if present is None else [present])
        if self._added and found.best is None and found.bound == np.inf and not found.note:
            found.note = "No radial state within the limits satisfies the added constraints."
        return setting.result(run, found, "cost" if self._costs else "loss_kw")

    def _start(self, run: Run) -> State | None:
        """The nearest radial state. Free solvers find no first solution of Franco's or Yun's
        model by themselves, so if it breaks a limit, they get one a few operations away."""
        grid, cap = self._setting.grid, self._setting.cap
        nearest = solve_state(grid, closed := spanning_state(grid, grid.closed))
        if self._name not in ("franco", "yun") or (nearest is not None and excess(nearest) == 0):
            return nearest
        least, budget = int((closed != grid.closed).sum()), run.budget.share(0.1).quiet()
        for more in (2, 4, 8, 16):
            most = least + more if cap is None else min(cap, least + more)
            tree = search_trees(grid, budget, seed=run.seed, max_operations=most, effort=0.25)[0]
            if tree.excess == 0:
                return solve_state(grid, tree.closed)
        return nearest

    def _renew(self, run: Run, found: Findings, start: State | None) -> None:
        """Yun's procedure, which builds a new model at each step."""
        from feederlab.studies.multistep import Posed, pick_up

        setting, grid = self._setting, self._setting.grid

        def pose(model: Formulation) -> Posed:
            cap = setting.cap
            capped = [] if cap is None else [cp.sum(operations(grid, model.closed)) <= cap]
            return cp.Minimize(grid.base_kva * model.loss), capped

        def realise(model: Formulation) -> Plan | None:
            return ReconfigurationModel(setting, self._name, model)._realise(run, found)

        parameters = vars(self._formulation.chosen)
        pick_up(grid, pose, realise, start, parameters, self.case.buses.index, run, found)

    def pursue(self, run: Run, found: Findings, known: Sequence[State]) -> None:
        model = self._formulation
        task = Task(
            model,
            self.problem,
            model.decisions,
            lambda: self._realise(run, found),
            self._setting.has_settings,
        )
        pursue(task, run, found, known)

    def _realise(self, run: Run, found: Findings) -> Plan | None:
        model, grid = self._formulation, self._setting.grid
        closed = model.closed.value > 0.5
        if not is_spanning(grid, closed):
            return None
        grid = model.settings(grid)
        grid = grid.with_output(within_ratings(grid, grid.generators.output))
        if self._added or self._costs:
            # The user's terms may bind the outputs, so they stay as the model set them.
            extra = float(sum(cost.value for cost in self._costs))
            return judge(solve_state(grid, closed), lambda state: loss_kw(state) + extra)
        plan = judge(solve_state(grid, closed), loss_kw)
        if plan is not None and not model.relaxation:
            errors = voltage_errors(model.voltages(), plan.state, self.case.buses.index)
            found.tables["model_voltages"] = errors
            for table, columns in model.details().items():
                if len(index := self.case.tables[table].index):
                    found.tables[f"model_{table}"] = pd.DataFrame(columns, index)
            if plan.feasible:
                return plan
        return tune(grid, closed, loss_kw, run.budget.with_grace())

    def __repr__(self) -> str:
        variables = self.problem.variables()
        binaries = sum(v.size for v in variables if v.attributes["boolean"])
        return (
            f"<{self._name} model of {self.case.name!r}: {sum(v.size for v in variables)} "
            f"variables, {binaries} of them binary; {len(self._added)} added constraints>"
        )

"""The reconfiguration problem as a CVXPY model that the user can extend."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice
from feederlab.basics.clock import Progress
from feederlab.formulations.base import Formulation
from feederlab.formulations.names import FORMULATIONS, formulate
from feederlab.grid.radial import is_spanning, spanning_state
from feederlab.modeling.labelled import Labelled
from feederlab.modeling.radiality import operations
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.result import Result
from feederlab.search.evolve import search_trees
from feederlab.search.joint import search_plans
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.search.tuning import tune, within_ratings
from feederlab.solving.rounds import Task, pursue
from feederlab.solving.run import Findings, Run, voltage_errors
from feederlab.solving.user_terms import Referee, UserTerms, network_quantities
from feederlab.studies.reconfigure.question import Setting

_PATIENCE = 5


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
    """By branch: the active power towards `to_bus`, as it enters the series impedance at
    `from_bus`."""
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
        quantities = network_quantities(model, grid)
        self._terms = UserTerms(quantities)
        self._referee: Referee | None = None

        def labelled(name: str, table: str) -> Labelled:
            return Labelled(quantities[name].expression, self.case.tables[table].index)

        self.closed, self.operated, self.p_kw, self.q_kvar = (
            labelled(name, "branches") for name in ("closed", "operated", "p_kw", "q_kvar")
        )
        self.v_squared = labelled("v_squared", "buses")
        self.generator_kw = labelled("generator_kw", "generators")
        self.generator_kvar = labelled("generator_kvar", "generators")
        self.loss_kw = quantities["loss_kw"].expression
        self._constraints = list(model.constraints)
        if setting.cap is not None:
            self._constraints.append(cp.sum(self.operated[:]) <= setting.cap)

    def add(self, *constraints: cp.Constraint | Iterable[cp.Constraint]) -> None:
        """Add constraints, or lists of them."""
        self._terms.add(constraints)

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex term, in kW, to the losses that are minimised."""
        self._terms.add_cost(cost)

    @property
    def problem(self) -> cp.Problem:
        """The CVXPY problem as it stands."""
        objective = cp.Minimize(self.loss_kw + sum(self._terms.costs))
        return cp.Problem(objective, self._constraints + self._terms.constraints)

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

        Added constraints and costs are evaluated on the AC state too.
        """
        return self.solve_in(
            Run("reconfigure", self._name, solver, time_limit, gap, seed, progress, cancel)
        )

    def solve_in(self, run: Run) -> Result:
        setting, grid = self._setting, self._setting.grid
        found = Findings(note=setting.obstacle())
        self._referee = Referee(self._terms, loss_kw, self._constraints) if self._terms else None
        plans: list[Plan] = []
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
                    if plans and not self._terms and found.cost == np.inf:
                        found.offer(plans[0])
            else:
                present = self._start(run)
                if self._name == "yun" and not self._terms:
                    self._renew(run, found, present)
                else:
                    self.pursue(run, found, [] if present is None else [present])
            if self._referee and found.cost == np.inf and not found.note:
                self._fall_back(self._referee, run, found, [plan.state for plan in plans[:1]])
        if (referee := self._referee) is None:
            return setting.result(run, found)
        name = "cost" if self._terms.costs else "loss_kw"
        result = setting.result(
            run, found, name, lambda state: referee.judge(state, run.budget) if state else None
        )
        if found.best is not None:
            referee.judge(found.best.state, run.budget)  # Sets the user's variables.
        return result

    def _fall_back(self, referee: Referee, run: Run, found: Findings, known: list[State]) -> None:
        """Without an answer from the model, try states at hand, or say what the closest breaks."""
        grid = self._setting.grid
        for state in filter(None, [*known, solve_state(grid, spanning_state(grid, grid.closed))]):
            found.offer(referee.tune(state, run.budget))
        if found.best is not None and found.cost == np.inf and self._terms.constraints:
            verdict = "satisfies" if found.bound == np.inf else "was found that satisfies"
            found.note = f"No radial state within the limits {verdict} the added constraints."
            if broken := referee.broken(found.best.state, run.budget):
                found.note += f" In the closest one found, {broken}."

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
            _PATIENCE if self._terms and self._setting.has_settings else None,
        )
        pursue(task, run, found, known)

    def _realise(self, run: Run, found: Findings) -> Plan | None:
        model, grid = self._formulation, self._setting.grid
        closed = model.closed.value > 0.5
        if not is_spanning(grid, closed):
            return None
        grid = model.settings(grid)
        grid = grid.with_output(within_ratings(grid, grid.generators.output))
        plan = judge(solve_state(grid, closed), loss_kw)
        if plan is not None and self._referee:
            plan = self._referee.judge(plan.state, run.budget)
        if plan is not None and not model.relaxation:
            errors = voltage_errors(model.voltages(), plan.state, self.case.buses.index)
            found.tables["model_voltages"] = errors
            for table, columns in model.details().items():
                if len(index := self.case.tables[table].index):
                    found.tables[f"model_{table}"] = pd.DataFrame(columns, index)
            if plan.feasible:
                return plan
        if plan is None or not self._referee:
            plan = tune(grid, closed, loss_kw, run.budget.with_grace())
        return self._referee.tune(plan.state, run.budget) if plan and self._referee else plan

    def __repr__(self) -> str:
        variables = self.problem.variables()
        binaries = sum(v.size for v in variables if v.attributes["boolean"])
        return (
            f"<{self._name} model of {self.case.name!r}: {sum(v.size for v in variables)} "
            f"variables, {binaries} of them binary; "
            f"{len(self._terms.constraints)} added constraints>"
        )

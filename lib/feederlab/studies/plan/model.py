"""Solve a priced study: any sum of Ferreira's objective terms, over any freedom."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from feederlab.basics.errors import InputError
from feederlab.formulations.names import formulate
from feederlab.network.case import Case
from feederlab.search.choices import Appraiser, search_choices
from feederlab.search.plan import Plan, best_of
from feederlab.solving.run import TOO_LARGE, Findings, Run, voltage_errors

if TYPE_CHECKING:
    import cvxpy as cp

    from feederlab.formulations.base import Formulation

METHODS = ("auto", "search", "ferreira")
_PATIENCE = 2


def solve_plan(
    case: Case,
    appraiser: Appraiser,
    run: Run,
    found: Findings,
    parameters: Mapping[str, Any] | None,
) -> None:
    """`case` names the buses."""
    grid = appraiser.grid
    run.keep_time_for(case)
    if run.method == "ferreira" and not run.has_time_to_model(grid.n_branch):
        found.note = TOO_LARGE
        return None
    if run.method == "ferreira":
        model = Pricing(appraiser, formulate(run.method, grid, parameters), run, found, case)
        return model.pursue([])
    if parameters:
        raise InputError(f"the method {run.method} takes no parameters")
    plans = search_choices(
        appraiser, run.budget.share(0.6 if run.method == "auto" else 1), run.seed
    )
    found.offer(best_of(*plans))
    found.raise_bound(appraiser.prices.floor)
    if run.method == "auto" and run.has_time_to_model(grid.n_branch) and not found.settled(run.gap):
        Pricing(appraiser, relaxation(appraiser, plans), run, found, case).pursue(plans)
        found.model_loss_kw = None
    return None


def relaxation(appraiser: Appraiser, plans: list[Plan]) -> Formulation:
    from feederlab.formulations.textbook import Textbook
    from feederlab.formulations.tight import Tight

    if not appraiser.grid.freedom.radial:
        return Textbook(appraiser.grid)
    return Tight(appraiser.grid, max((plan.state.loss for plan in plans), default=None))


class Pricing:
    """A formulation under a study's prices."""

    def __init__(
        self, appraiser: Appraiser, model: Formulation, run: Run, found: Findings, case: Case
    ) -> None:
        self._appraiser, self._model, self._run, self._found = appraiser, model, run, found
        self._names = case.buses.index
        self._terms = appraiser.prices.terms(
            appraiser.grid, model.topology, model.output.p, model.supply, model.loss
        )

    @property
    def cost(self) -> cp.Expression:
        return sum(self._terms.values(), 0 * self._model.loss)

    def pursue(self, known: list[Plan], also: list[cp.Constraint] | None = None) -> None:
        import cvxpy as cp

        from feederlab.search.tuning import has_controls
        from feederlab.solving.rounds import Task, pursue

        model = self._model
        task = Task(
            model,
            cp.Problem(cp.Minimize(self.cost), model.constraints + (also or [])),
            model.decisions,
            self._realise,
            has_controls(model.grid),
            _PATIENCE if has_controls(model.grid) or not model.grid.freedom.radial else None,
        )
        pursue(task, self._run, self._found, [plan.state for plan in known])

    def _realise(self) -> Plan | None:
        """The model's decisions under AC. What the model got wrong is detected and repaired."""
        appraiser, model, budget = self._appraiser, self._model, self._run.budget.with_grace()
        grid, choice = appraiser.grid, model.topology.choice
        voltages = model.voltages()
        v_set = np.where(grid.controlled, np.abs(voltages).clip(grid.v_min, grid.v_max), grid.v_set)
        plan = appraiser.plan(model.settings(grid).replace(v_set=v_set), choice)
        if not model.relaxation:
            return self._compared(plan, voltages)
        claim = float(self.cost.value)
        if plan is not None and plan.feasible and plan.cost <= claim + self._run.gap * abs(claim):
            return plan
        self._found.metrics["relaxation_exact"] = False
        plan = appraiser.tuned(plan, budget)
        if (
            plan is None
            or not grid.freedom.radial
            or (plan.feasible and plan.cost < self._found.cost)
        ):
            return plan
        return best_of(
            plan, *search_choices(appraiser, budget.share(0.3), self._run.seed, plan, 0.25)
        )

    def _compared(self, plan: Plan | None, voltages: np.ndarray) -> Plan | None:
        """An approximation keeps its own settings, unless they break a limit."""
        if plan is None:
            return None
        repaired = (
            plan if plan.feasible else self._appraiser.tuned(plan, self._run.budget.with_grace(2))
        )
        if repaired is not None and best_of(self._found.best, repaired) is repaired:
            self._found.tables["model_voltages"] = voltage_errors(voltages, plan.state, self._names)
            self._found.metrics |= {"unrepaired_objective": None if plan.feasible else plan.cost}
        return repaired

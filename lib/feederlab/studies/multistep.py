"""Yun et al.'s multi-step procedure, for either of their objectives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.formulations.names import formulate
from feederlab.formulations.yun import Yun
from feederlab.grid.grid import Grid
from feederlab.powerflow.limits import tightened
from feederlab.powerflow.state import State
from feederlab.search.plan import Plan
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled, Values
from feederlab.solving.run import Findings, Run, voltage_errors

Posed = tuple[cp.Minimize | cp.Maximize, list[cp.Constraint]]
_ATTEMPTS = 4


def pick_up(
    grid: Grid,
    pose: Callable[[Yun], Posed],
    realise: Callable[[Yun], Plan | None],
    start: State | None,
    parameters: Mapping[str, Any] | None,
    names: pd.Index,
    run: Run,
    found: Findings,
) -> None:
    """`pose` gives a model's objective and further constraints, and `realise` judges its solution.

    The model takes voltages as nominal in its currents, so its answer may break a limit under AC.
    It is then solved again within limits that are narrower by as much.
    """
    for attempt in range(_ATTEMPTS):
        model = _renew(grid, pose, start, parameters or {}, run, found, attempt == 0)
        if model is None:
            return
        if found.offer(plan := realise(model)) and plan is not None:
            found.model_loss_kw = float(model.loss.value) * grid.base_kva
            found.tables["model_voltages"] = voltage_errors(model.voltages(), plan.state, names)
        if plan is None or plan.feasible or run.budget.spent:
            return
        grid = tightened(grid, plan.state)
        found.metrics["narrowed_limits"] = attempt + 1


def _renew(
    grid: Grid,
    pose: Callable[[Yun], Posed],
    start: State | None,
    parameters: Mapping[str, Any],
    run: Run,
    found: Findings,
    recorded: bool,
) -> Yun | None:
    """Figure 3: solve, renew the bounds from the solution, and go on from that solution."""
    model, last, budget = formulate("yun", grid, parameters), None, run.budget
    assert isinstance(model, Yun)
    options, rows = model.chosen, []
    binaries: list[np.ndarray] = []
    starts: list[Values] = [] if start is None else [model.start(start)]
    for step in range(options.renewals + 1):
        objective, more = pose(model)
        problem = cp.Problem(objective, model.constraints + more)
        variables = [v for v in problem.variables() if v.attributes["boolean"]]
        starts = [dict(zip(variables, binaries, strict=True))] if step else starts
        share = budget.share(0.9 if step == options.renewals else 0.5 if step else 0.65)
        outcome = solve(
            problem, share, solver=run.solver, gap=run.gap, seed=run.seed, starts=starts
        )
        found.solver = outcome.solver
        if outcome.objective is None:
            break
        binaries = [variable.value for variable in variables]
        if isinstance(objective, cp.Maximize):
            _settle(model, problem, dict(zip(variables, binaries, strict=True)), run, budget)
        last, topology = model, model.topology
        in_use, live = topology.value("in_use"), topology.value("energised")
        errors = [square.mean_error(in_use) for square in model.squares]
        rows.append(
            {
                "seconds": budget.elapsed,
                "objective_kw": outcome.objective,
                "error_p_percent": errors[0],
                "error_q_percent": errors[1],
                "branches": int(in_use.sum()),
                "buses": int(live.sum()),
                "islands": int(live.sum() - in_use.sum()),
                "proved": outcome.status == "optimal",
            }
        )
        if recorded:
            found.tables["steps"] = pd.DataFrame(rows).rename_axis("renewals")
            found.metrics |= {"model_status": outcome.status, "model_bound": outcome.bound}
            found.metrics |= {"model_objective": outcome.objective}
        budget.say(f"step {step}: {outcome.objective:.6g} kW, mean errors {max(errors):.3g}%")
        if not max(errors) > options.error_percent or budget.spent or step == options.renewals:
            break
        model = Yun(grid, [square.renewed(in_use) for square in model.squares], **parameters)
    return last


def _settle(model: Yun, problem: cp.Problem, binaries: Values, run: Run, budget: Budget) -> None:
    """Serving the most load does not fill the segments in order. The least loss for it does."""
    kept = {variable: variable.value for variable in problem.variables()}
    weights = np.maximum(model.grid.z.real, 1e-3 * model.grid.z.real.mean())
    squares = weights @ (model.squares[0].f + model.squares[1].f) / weights.mean()
    least = Compiled(cp.Problem(cp.Minimize(squares), problem.constraints))
    if solve(least, budget.with_grace(1), solver=run.solver, pinned=binaries).objective is None:
        for variable, value in kept.items():
            variable.save_value(value)

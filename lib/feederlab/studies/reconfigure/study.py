"""Choose the switch states that minimise losses."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from feederlab.basics.checks import checked_choice, checked_mapping
from feederlab.basics.clock import Progress
from feederlab.basics.errors import InputError
from feederlab.bounds.mesh import meshed_bound
from feederlab.formulations.names import FORMULATIONS, formulate
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.powerflow.state import State
from feederlab.results.result import Result
from feederlab.search.enumeration import count_trees
from feederlab.search.joint import search_plans
from feederlab.search.regions import never_within_limits
from feederlab.solving.run import TOO_LARGE, Findings, Run
from feederlab.studies.reconfigure.bounding import feeder_bounds
from feederlab.studies.reconfigure.exhaustive import exhaust, is_plain
from feederlab.studies.reconfigure.question import Setting

METHODS = ("auto", "search", "exhaustive", *(name for name in FORMULATIONS if name != "tight"))
_MOST_ENUMERATED = 50_000_000
"""Radial states times buses, up to which enumeration is quicker than a model."""
_UNCOMPILED_BUSES = 10_000
"""What it costs to solve a state outside the compiled enumeration."""


def reconfigure(
    case: object,
    *,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The radial state of least loss that keeps voltages and currents within their limits.

    `case` is anything that `load_case` takes. Generators with a range are dispatched as well.

    `method` is `auto` (search, then proof), `search` (no proof), `exhaustive`, or the name of a
    formulation. `gap` is the share of the loss to which an optimum is proved. `time_limit`, in
    seconds, bounds the whole call. `v_min_pu` and `v_max_pu` replace the case's limits.
    `max_operations` caps the number of branches that change state. `parameters` go to a paper's
    formulation.

    `progress` may be a function that takes each line. An interrupt, or setting `cancel`, returns
    the best answer so far.
    """
    method = checked_choice("method", method, METHODS)
    parameters = checked_mapping("parameters", parameters)
    run = Run("reconfigure", method, solver, time_limit, gap, seed, progress, cancel)
    setting = Setting(case, v_min_pu, v_max_pu, max_operations)
    run.keep_time_for(setting.case)
    if method in FORMULATIONS and not run.has_time_to_model(setting.grid.n_branch):
        return setting.result(run, Findings(note=TOO_LARGE))
    if method in FORMULATIONS:
        from feederlab.studies.reconfigure.model import ReconfigurationModel

        model = formulate(method, setting.grid, parameters)
        return ReconfigurationModel(setting, method, model).solve_in(run)

    if parameters:
        raise InputError(f"the method {method} takes no parameters")
    found = Findings(note=setting.obstacle())
    with run.budget.interruptible():
        if found.note:
            found.bound = np.inf
        elif method == "exhaustive":
            exhaust(setting.grid, setting.cap, run, found)
        else:
            _search_and_prove(setting, run, found)
    return setting.result(run, found)


def _search_and_prove(setting: Setting, run: Run, found: Findings) -> None:
    grid, proving = setting.grid, run.method == "auto"
    budget = run.budget.share(0.6 if proving else 1)
    plans = search_plans(grid, budget, seed=run.seed, max_operations=setting.cap)
    found.offer(plans[0] if plans else None)
    if not proving or run.budget.spent:
        return
    by_sweep = not (setting.has_settings or grid.generators.regulating.any())
    if by_sweep and run.solver is None and _is_enumerable(grid):
        exhaust(grid, setting.cap, run, found)
    elif plans and found.cost == np.inf and never_within_limits(grid, run.budget.share(0.5)):
        found.bound = np.inf
    elif plans:
        _prove(setting, run, found, [plan.state for plan in plans])


def _is_enumerable(grid: Grid) -> bool:
    ties = in_play(grid).sum() - (grid.energised(grid.usable) & ~grid.is_source).sum()
    if ties > 100:
        return False
    states = count_trees(grid) * 2.0 ** min(ties, grid.either_end.sum())
    return (
        states * (grid.n_bus if is_plain(grid) else _UNCOMPILED_BUSES + grid.n_bus)
        <= _MOST_ENUMERATED
    )


def _prove(setting: Setting, run: Run, found: Findings, states: list[State]) -> None:
    grid = setting.grid
    found.raise_bound(meshed_bound(grid) * grid.base_kva)
    with feeder_bounds(grid, run, found):
        if modelled := run.has_time_to_model(grid.n_branch) and not found.settled(run.gap):
            from feederlab.formulations.tight import Tight
            from feederlab.studies.reconfigure.model import ReconfigurationModel

            model = ReconfigurationModel(setting, "tight", Tight(grid, states[0].loss))
            model.pursue(run, found, states)
            found.model_loss_kw = None
    if not (modelled or found.settled(run.gap) or run.budget.spent):
        found.note = "The time limit is too short for a tighter bound on so large a network."

"""Restore supply after a fault."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.load import load_case
from feederlab.network.budget import Budget, Progress
from feederlab.network.case import Case
from feederlab.network.errors import CaseWarning, InputError
from feederlab.network.gap import relative_gap
from feederlab.network.grid import Grid
from feederlab.network.options import checked_choice
from feederlab.network.outages import with_outages
from feederlab.network.parallel import merge_parallel
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.studies.run import Findings, Run, decided_case
from feederlab.studies.setting import loop_obstacle
from feederlab.studies.stages import Stages

METHODS = ("auto", "search", "exhaustive", "yun")


def restore(
    case: object,
    outages: Iterable[object] | str = (),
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
    """Serve the most load, weighted by `priority`; then use the fewest operations; then lose least.

    `outages` name branches, or the buses of sources; write `source:NAME` if a branch has that name
    too. A bus with supply has its whole load. A `grid_forming` generator may hold an island.
    `method` is `auto`, `search`, `exhaustive` or `yun`, which looks at the load alone. The other
    options are those of `reconfigure`. `bound` is above the weighted load of every state within the
    limits, and `optimal` means that all three aims are proved.
    """
    method = checked_choice("method", method, METHODS)
    run = Run("restore", method, solver, time_limit, gap, seed, progress, cancel)
    if parameters and method != "yun":
        raise InputError(f"the method {method} takes no parameters")
    case = with_outages(load_case(case).with_limits(v_min_pu, v_max_pu), outages)
    run.keep_time_for(case)
    whole = Grid.from_case(case.replace(generators=case.generators.assign(is_reference=False)))
    grid = merge_parallel(whole, case.branches.kind.to_numpy() == "transformer")
    stages = Stages(_freed(case, grid), _weights(case), max_operations, run)
    found = Findings(note=loop_obstacle(case, grid))
    with run.budget.interruptible():
        if not found.note:
            stages.solve(found, parameters, case.buses.index)
    found.best, decided, metrics = stages.best, None, {}
    found.bound = np.inf if found.note else stages.bound
    if found.best is not None:
        state = found.best.state
        decided = decided_case(case, state, state.closed | (whole.closed & ~grid.closed))
    if found.cost < np.inf and found.best is not None:
        live, load = found.best.state.energised, case.buses.p_kw.clip(lower=0)
        metrics = {"served_kw": load[live].sum(), "unserved_kw": load[~live].sum()}
        metrics |= {
            "unserved_buses": list(load.index[~live]),
            "operations": stages.rank(found.best)[2],
        }
        metrics["island_references"] = list(case.generators.index[state.grid.generators.reference])
    result = run.result(case, found, decided, objective_name="weighted_load_kw", metrics=metrics)
    return _as_maximum(result, stages)


def _as_maximum(result: Result, stages: Stages) -> Result:
    """The stages minimise the negative of the load."""
    if result.bound is not None:
        result.bound = 0.0 - result.bound
    if result.objective is not None:
        result.objective = 0.0 - result.objective
        result.gap = (
            None if result.bound is None else relative_gap(-result.objective, -result.bound)
        )
    if result.status == "optimal" and stages.unproved:
        result.status = "feasible"
        result.message = f"No state serves more load, but {stages.unproved} is not proved."
    return result


def _weights(case: Case) -> np.ndarray:
    return (case.buses.p_kw.clip(lower=0) * case.buses.priority).to_numpy()


def _freed(case: Case, grid: Grid) -> Grid:
    generators = grid.generators
    rigid = generators.forming & (generators.low.real == generators.high.real)
    rigid |= (
        generators.forming & (generators.low.imag == generators.high.imag) & ~generators.regulating
    )
    if rigid.any():
        warnings.warn(
            f"generator {listed(case.generators.index[rigid], 5)} is grid_forming but cannot "
            "follow a load: give it p_max_kw, and q_min_kvar and q_max_kvar or power_factor_min",
            CaseWarning,
            stacklevel=3,
        )
    forming = (grid.at_buses(generators.bus, generators.forming) > 0) & ~grid.is_source
    return grid.replace(freedom=grid.freedom.replace(optional=~grid.is_source, forming=forming))


def n_minus_one(
    case: object,
    branches: Iterable[object] | None = None,
    *,
    time_limit: float = 5,
    progress: Progress = True,
    cancel: threading.Event | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The best restoration after the outage of each branch, or of each of `branches`.

    `time_limit` is for each outage, and `options` are those of `restore`. An interrupt returns the
    rows so far.
    """
    case = load_case(case)
    chosen = case.branches.in_service if branches is None else case.mask("branches", branches)
    names, rows = case.branches.index[chosen], {}
    budget = Budget(np.inf, progress, cancel)
    with budget.interruptible():
        for name in names:
            result = restore(
                case, [name], time_limit=time_limit, progress=False, cancel=cancel, **options
            )
            rows[name] = _row(result)
            budget.say(f"{len(rows)} of {len(names)} outages", often=True)
            if budget.interrupted or "Interrupted" in result.message:
                break
    columns = ["status", "served_kw", "unserved_kw", "gap", "operations", "close", "open"]
    columns += ["loss_kw", "v_min_pu", "unserved_buses", "seconds"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="outage"), columns)


def _row(result: Result) -> dict[str, Any]:
    row = result.to_dict()
    if result.solution is not None:
        before, after = result.case.branches.closed, result.solution.branches.closed
        row |= {
            "close": list(after.index[after & ~before]),
            "open": list(after.index[before & ~after]),
        }
    return row

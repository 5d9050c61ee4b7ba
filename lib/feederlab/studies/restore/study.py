"""Restore supply after a fault."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_count, checked_flag, checked_mapping
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import CaseWarning, InputError
from feederlab.basics.gap import relative_gap
from feederlab.grid.grid import Grid
from feederlab.grid.switchgear import switched_grid
from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.network.outages import Outages, take_out
from feederlab.powerflow.limits import TOLERANCE
from feederlab.powerflow.state import solve_state
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.solving.present import better_but, broken_limits, broken_rules
from feederlab.solving.run import Findings, Run, decided_case, without_generators
from feederlab.studies.restore.default import Stages
from feederlab.studies.restore.pickup import Assumptions, PickUp

METHODS = ("auto", "search", "exhaustive", "yun")


def restore(
    case: object,
    outages: Iterable[object] | str = (),
    *,
    isolate: bool = True,
    generation_trips: bool = True,
    curtail: bool = True,
    cold_load: float = 1.0,
    backfeed: bool = False,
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

    A fault darkens all that is joined to it without a switch; with `isolate=False` the branch just
    vanishes. The limits must also hold at pick-up, when the load that was dark is `cold_load` times
    its size and, if `generation_trips`, generation there gives nothing unless it is grid-forming.
    With `curtail`, such a plant may be left off if it has a `curtail_cost_per_mwh`. Only with
    `backfeed` may a lost infeed be energised through its transformer.

    `method` is `auto`, `search`, `exhaustive` or `yun`, which looks at the load alone. The other
    options are those of `reconfigure`. `bound` is above the weighted load of every state within the
    limits, and `optimal` means that all three aims are proved.
    """
    method = checked_choice("method", method, METHODS)
    parameters = checked_mapping("parameters", parameters)
    run = Run("restore", method, solver, time_limit, gap, seed, progress, cancel)
    if parameters and method != "yun":
        raise InputError(f"the method {method} takes no parameters")
    assumed = Assumptions(generation_trips, curtail, cold_load)
    out = take_out(load_case(case).with_limits(v_min_pu, v_max_pu), outages, isolate)
    run.keep_time_for(out.case)
    case, grid, pickup = _posed(out, assumed, checked_flag("backfeed", backfeed))
    cap = np.inf if max_operations is None else checked_count("max_operations", max_operations)
    stages = Stages(grid, pickup, _weights(case), cap - out.operations, run)
    found = Findings()
    if cap < out.operations:
        found.note = f"max_operations is {cap}, but isolating takes {out.operations} operations."
    else:
        with run.budget.interruptible():
            stages.solve(found, parameters, case.buses.index)
    found.best, found.bound = stages.best, np.inf if found.note else stages.bound
    decided, metrics, tables = None, {}, {}
    if (plan := found.best) is not None and plan.choice is not None:
        live, load = plan.state.energised, case.buses.p_kw.clip(lower=0)
        stopped = ~plan.choice.running & live[grid.generators.bus]
        decided = without_generators(decided_case(case, plan.state), stopped)
    if plan is not None and plan.feasible:
        metrics = {
            "served_kw": load[live].sum(),
            "unserved_kw": load[~live].sum(),
            "unserved_buses": list(load.index[~live]),
            "isolated_buses": out.buses,
            "operations": stages.rank(plan)[2] + out.operations,
            "island_references": list(case.generators.index[plan.state.grid.generators.reference]),
        }
        if grid.freedom.curtailable.any():
            metrics["curtailed_generators"] = list(case.generators.index[stopped])
        tables = out.tables | (pickup.tables(stages.at_pickup(plan)) if pickup.matters else {})
        if _weights(case) @ grid.energised(grid.closed) > 1e-6 - plan.cost:
            present = solve_state(grid, grid.closed)
            limits = [] if present is None else broken_limits(case, present)
            found.note = better_but(broken_rules(case, grid) + limits)
    result = run.result(
        out.case, found, decided, objective_name="weighted_load_kw", metrics=metrics, tables=tables
    )
    return _as_maximum(result, stages)


def _posed(out: Outages, assumed: Assumptions, backfeed: bool) -> tuple[Case, Grid, PickUp]:
    """The case in which no generator holds an island yet, and its grid with the study's freedom."""
    case, supplied = out.isolated, None
    if case.generators.is_reference.any():
        now = Grid.from_case(case)
        supplied = now.energised(now.closed)
        case = case.replace(generators=case.generators.assign(is_reference=False))
    grid = switched_grid(case, ends="opened", backfeed=backfeed)
    dark = ~(grid.energised(grid.closed) if supplied is None else supplied) & ~out.zone
    pickup = PickUp(case, grid, dark, assumed)
    freedom = grid.freedom.replace(
        optional=~grid.is_source,
        forming=_forming(case, grid) & ~out.zone,
        curtailable=pickup.curtailable,
    )
    return case, grid.replace(freedom=freedom), pickup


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
        unproved = f"No state serves more load, but {stages.unproved} is not proved."
        result.message = f"{result.message} {unproved}".strip()
    return result


def _weights(case: Case) -> np.ndarray:
    return (case.buses.p_kw.clip(lower=0) * case.buses.priority).to_numpy()


def _forming(case: Case, grid: Grid) -> np.ndarray:
    """The buses at which a generator can hold an island within the bus's voltage limits."""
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
            stacklevel=4,
        )
    v = grid.island_voltages()
    within = (v >= grid.v_min * (1 - TOLERANCE)) & (v <= grid.v_max * (1 + TOLERANCE))
    forming = (grid.at_buses(generators.bus, generators.forming) > 0) & ~grid.is_source
    if (forming & ~within).any():
        warnings.warn(
            f"no island can be held at bus {listed(case.buses.index[forming & ~within], 5)}: "
            "its set voltage is outside its limits",
            CaseWarning,
            stacklevel=4,
        )
    return forming & within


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
    for name in options.keys() - (signature(restore).parameters.keys() - {"outages"}):
        raise InputError(f"n_minus_one has no option {name!r}")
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
    columns += ["loss_kw", "v_min_pu", "unserved_buses", "seconds", "isolated_buses"]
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

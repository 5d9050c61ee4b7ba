"""Restore supply after a fault."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import (
    named_options,
)
from feederlab.basics.clock import Budget, Progress
from feederlab.io.load import load_case
from feederlab.network.case import Case, with_unbalance_limit
from feederlab.network.outages import Outages, take_out
from feederlab.results.result import Result
from feederlab.solving.question import answer
from feederlab.solving.run import Method, Options, Run
from feederlab.studies.restore.default import search_and_prove
from feederlab.studies.restore.pickup import Assumptions
from feederlab.studies.restore.question import Restoration

_METHODS = ("auto", "search", "exhaustive")


@named_options
def restore(
    case: object,
    outages: Iterable[object] | str = (),
    *,
    isolate: bool = True,
    generation_trips: bool = True,
    curtail: bool = True,
    cold_load: float = 1.0,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    max_unbalance_percent: float | None = None,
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

    `method` is `auto`, `search`, `exhaustive` or a formulation. One that bounds nothing, such as
    `yun`, looks at the load alone. The other options are those of `reconfigure`. `bound` is above
    the weighted load of every state within the limits, and `optimal` means that all three aims are
    proved.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters, _METHODS)
    assumed = Assumptions(generation_trips, curtail, cold_load, backfeed)
    case = with_unbalance_limit(load_case(case), max_unbalance_percent).with_limits(
        v_min_pu, v_max_pu
    )
    return _restored(take_out(case, outages, isolate), assumed, max_operations, run)


def _restored(out: Outages, assumed: Assumptions, max_operations: int | None, run: Run) -> Result:
    if out.case.circuit is not None:
        from feederlab.unbalanced.studies import restore_circuit

        return restore_circuit(out, assumed, max_operations, run)
    return answer(Restoration(out, assumed, max_operations), run, search_and_prove, _model)


@named_options
def n_minus_one(
    case: object,
    branches: Iterable[object] | None = None,
    *,
    isolate: bool = True,
    generation_trips: bool = True,
    curtail: bool = True,
    cold_load: float = 1.0,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 5,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    max_unbalance_percent: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> pd.DataFrame:
    """The best restoration after the outage of each branch, or of each of `branches`.

    The options are those of `restore`, with `time_limit` for each outage. An interrupt returns the
    rows so far.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, False, cancel)
    assumed = Assumptions(generation_trips, curtail, cold_load, backfeed)
    case = with_unbalance_limit(load_case(case), max_unbalance_percent).with_limits(
        v_min_pu, v_max_pu
    )
    chosen = case.branches.in_service if branches is None else case.mask("branches", branches)
    names, rows = case.branches.index[chosen], dict[str, dict[str, Any]]()
    budget = Budget(np.inf, progress, cancel)
    with budget.interruptible():
        for name in names:
            run = Run(options, method, parameters, _METHODS)
            if isolate and (twin := _in_same_zone(case, name, rows)):
                rows[name] = rows[twin] | {"seconds": 0.0}
                continue
            out = take_out(case, [name], isolate)
            rows[name] = _row(_restored(out, assumed, max_operations, run))
            budget.say(f"{len(rows)} of {len(names)} outages", often=True)
            if run.budget.interrupted:
                break
    columns = ["status", "served_kw", "unserved_kw", "gap", "operations", "close", "open"]
    columns += ["loss_kw", "v_min_pu", "unserved_buses", "seconds", "isolated_buses"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="outage"), columns)


def _in_same_zone(case: Case, name: str, rows: dict[str, dict[str, Any]]) -> str | None:
    """An earlier outage of a circuit that leaves just the same to restore."""
    if case.circuit is None:
        return None
    table = case.branches
    inner = table.closed & ~table.switchable
    ends = {table.from_bus[name], table.to_bus[name]}
    for other in (other for other in rows if inner[name] and inner[other]):
        both = ends | {table.from_bus[other], table.to_bus[other]}
        if both.issubset(rows[other].get("isolated_buses", ())):
            return other
    return None


def _row(result: Result) -> dict[str, Any]:
    row = result.to_dict()
    if result.solution is not None:
        before, after = result.case.branches.closed, result.solution.branches.closed
        row |= {
            "close": list(after.index[after & ~before]),
            "open": list(after.index[before & ~after]),
        }
    return row


def _model() -> type:
    from feederlab.studies.restore.model import RestorationModel

    return RestorationModel

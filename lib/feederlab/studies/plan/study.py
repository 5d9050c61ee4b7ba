"""Ferreira's optimal power flow for any feeder, and its five applications."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from feederlab.basics.checks import (
    checked_choice,
    checked_flag,
    checked_list,
    checked_mapping,
    checked_number,
)
from feederlab.basics.clock import Progress
from feederlab.basics.errors import InputError
from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.network.outages import take_out
from feederlab.results.result import Result
from feederlab.solving.run import Findings, Run
from feederlab.studies.plan.model import METHODS, solve_plan
from feederlab.studies.plan.question import Scope

_SHED_PRICE = 1000.0
"""Per MWh and unit of priority, where no load has a price."""
_PER_KW = 1000.0
"""The price per MWh that makes an hour's cost equal the power in kW."""


def optimal_power_flow(
    case: object,
    costs: Iterable[str] | Mapping[str, float] = ("generation", "imports"),
    *,
    hours: float = 1,
    loss_price: float | None = None,
    radial: bool = True,
    connectivity: str = "i",
    control_sources: bool = False,
    **options: Any,
) -> Result:
    """The switch states, dispatch and further decisions of least cost over `hours`.

    `costs` names the terms to add, with weights if it is a mapping: `shedding`, `curtailment`,
    `generation`, `imports`, `losses`, `lines`, `capacitors` and `switching`. Prices come from the
    case; losses cost `loss_price` per MWh, by default the first source's price or else 100.

    `connectivity` says whether a bus whose load is shed stays connected (`i`), must be cut off
    (`ii`) or may be either (`iii`). `control_sources` frees their voltage within their limits.

    `options` are those of `reconfigure` but `max_operations`, with `outages`, `isolate` and
    `backfeed` as in `restore`. `method` is `auto`, `search` or `ferreira`.
    """
    if not isinstance(costs, Mapping):
        costs = dict.fromkeys(map(str, checked_list("costs", costs)), 1.0)
    terms = costs

    def scope(case: Case) -> Scope:
        return Scope(
            case,
            terms,
            hours=hours,
            loss_price=loss_price,
            radial=radial,
            connectivity=connectivity,
            control_sources=control_sources,
        )

    return _solve("optimal_power_flow", "cost", case, scope, **options)


def shed_load(
    case: object,
    outages: Iterable[object] = (),
    *,
    connectivity: str = "iii",
    loss_price: float | None = None,
    **options: Any,
) -> Result:
    """The loads to shed and switches to operate for the least hourly cost of shedding and losses.

    Loads with a `shed_cost_per_mwh` may be shed. If none has one, all may, at 1000 times their
    `priority`. The other arguments are as in `optimal_power_flow`.
    """

    def scope(case: Case) -> Scope:
        buses, costs = case.buses, {"shedding": 1, "losses": 1}
        if buses.shed_cost_per_mwh.isna().all():
            case = case.replace(buses=buses.assign(shed_cost_per_mwh=_SHED_PRICE * buses.priority))
        return Scope(case, costs, loss_price=loss_price, connectivity=connectivity)

    return _solve("shed_load", "cost", case, scope, outages=outages, **options)


def connect_generators(case: object, **options: Any) -> Result:
    """Accept as much generation as the limits allow; the objective is `refused_kw`.

    The requests are the generators with a `curtail_cost_per_mwh`, which weighs them, or all if
    none has one. An accepted request runs at its highest active power.
    """

    def scope(case: Case) -> Scope:
        table = case.generators.copy()
        if table.empty:
            raise InputError(f"{case.name} has no generators to connect")
        if table.curtail_cost_per_mwh.isna().all():
            table["curtail_cost_per_mwh"] = 1.0
        ranged = table.curtail_cost_per_mwh.notna() & table.p_max_kw.notna()
        table.loc[table.curtail_cost_per_mwh.notna(), "p_min_kw"] = table.p_max_kw.fillna(
            table.p_kw
        )
        table.loc[ranged, "p_kw"] = table.p_max_kw
        return Scope(case.replace(generators=table), {"curtailment": _PER_KW})

    return _solve("connect_generators", "refused_kw", case, scope, **options)


def dispatch(case: object, *, radial: bool = True, **options: Any) -> Result:
    """The generator outputs and switch states of least hourly cost of generation and imports."""

    def scope(case: Case) -> Scope:
        if not (
            case.buses.cost_per_mwh[case.buses.is_source].any()
            or case.generators.cost_per_mwh.any()
        ):
            raise InputError(f"{case.name} has no prices: give its sources a cost_per_mwh")
        return Scope(case, {"generation": 1, "imports": 1}, radial=radial)

    return _solve("dispatch", "cost", case, scope, **options)


def expand(
    case: object,
    *,
    hours: float = 8760,
    loss_price: float | None = None,
    connectivity: str = "iii",
    **options: Any,
) -> Result:
    """The candidate lines, substations and capacitors of least annual cost, with losses."""

    def scope(case: Case) -> Scope:
        if not case.candidates.kind.isin(["line", "substation", "capacitor"]).any():
            raise InputError(f"{case.name} has no candidate line, substation or capacitor")
        costs = {"lines": 1, "capacitors": 1, "losses": 1}
        return Scope(case, costs, hours=hours, loss_price=loss_price, connectivity=connectivity)

    return _solve("expand", "annual_cost", case, scope, **options)


def control_voltage(
    case: object, *, source_range: tuple[float, float] | None = None, **options: Any
) -> Result:
    """The source voltages and switch states that draw the least power, `supply_kw`.

    Sources move within `source_range` in pu, by default their buses' limits. Candidate capacitors
    may be switched in at no cost.
    """

    def scope(case: Case) -> Scope:
        buses, source = case.buses.copy(), case.buses.is_source
        if source_range is not None:
            if np.shape(source_range) != (2,):
                raise InputError(f"source_range must be two voltages in pu, not {source_range!r}")
            low = checked_number("source_range", source_range[0], 0, 2, above_low=True)
            high = checked_number("the top of source_range", source_range[1], low, 2)
            buses.loc[source, ["v_min_pu", "v_max_pu"]] = low, high
        found = Scope(case, {"imports": 1, "capacitors": 0}, control_sources=True)
        found.extended, found.import_price = case.replace(buses=buses), _PER_KW
        return found

    return _solve("control_voltage", "supply_kw", case, scope, **options)


def _solve(
    study: str,
    objective_name: str,
    case: object,
    scope_of: Callable[[Case], Scope],
    *,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    outages: Iterable[object] = (),
    isolate: bool = True,
    backfeed: bool = False,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
    **unknown: Any,
) -> Result:
    if unknown:
        raise InputError(f"{study} has no option {next(iter(unknown))!r}")
    method = checked_choice("method", method, METHODS)
    parameters = checked_mapping("parameters", parameters)
    run = Run(study, method, solver, time_limit, gap, seed, progress, cancel)
    out = take_out(load_case(case).with_limits(v_min_pu, v_max_pu), outages, isolate)
    scope = scope_of(out.isolated)
    scope.pose(out, checked_flag("backfeed", backfeed))
    found = Findings(note=scope.obstacle())
    with run.budget.interruptible():
        if found.note:
            found.bound = np.inf
        else:
            solve_plan(scope.extended, scope.appraiser, run, found, parameters)
    return scope.result(run, found, objective_name)

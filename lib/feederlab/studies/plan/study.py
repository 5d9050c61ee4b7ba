"""Ferreira's optimal power flow for any feeder, and its five applications."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any

from feederlab.basics.checks import (
    checked_list,
    named_options,
)
from feederlab.basics.clock import Progress
from feederlab.basics.errors import InputError
from feederlab.io.load import load_balanced
from feederlab.network.costs import is_priced
from feederlab.network.outages import take_out
from feederlab.results.result import Result
from feederlab.solving.question import answer
from feederlab.solving.run import Method, Options, Run
from feederlab.studies.plan.default import search_and_prove
from feederlab.studies.plan.question import Planning, Pricing

_SHED_PRICE = 1000.0
"""Per MWh and unit of priority, where no load has a price."""
_PER_KW = 1000.0
"""The price per MWh that makes an hour's cost equal the power in kW."""


@named_options
def optimal_power_flow(
    case: object,
    costs: Iterable[str] | Mapping[str, float] = ("generation", "imports"),
    *,
    hours: float = 1,
    loss_price: float | None = None,
    radial: bool = True,
    connectivity: str = "i",
    control_sources: bool = False,
    outages: Iterable[object] | str = (),
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The switch states, dispatch and further decisions of least cost over `hours`.

    `costs` names the terms to add, with weights if it is a mapping: `shedding`, `curtailment`,
    `generation`, `imports`, `losses`, `lines`, `capacitors` and `switching`. Prices come from the
    case; losses cost `loss_price` per MWh, by default the first source's price or else 100.

    `connectivity` says whether a bus whose load is shed stays connected (`i`), must be cut off
    (`ii`) or may be either (`iii`). `control_sources` frees their voltage within their limits.

    `outages`, `isolate` and `backfeed` are as in `restore`, and the rest as in `reconfigure`.
    `method` is `auto`, `search`, or a formulation such as `ferreira`.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "optimal_power_flow").with_limits(v_min_pu, v_max_pu),
    )
    if not isinstance(costs, Mapping):
        costs = dict.fromkeys(map(str, checked_list("costs", costs)), 1.0)
    pricing = Pricing(
        "optimal_power_flow",
        "cost",
        costs,
        hours,
        loss_price,
        None,
        radial,
        connectivity,
        control_sources,
    )
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


@named_options
def shed_load(
    case: object,
    outages: Iterable[object] | str = (),
    *,
    connectivity: str = "iii",
    loss_price: float | None = None,
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The loads to shed and switches to operate for the least hourly cost of shedding and losses.

    Loads with a `shed_cost_per_mwh` may be shed. If none has one, all may, at 1000 times their
    `priority`. The other arguments are as in `optimal_power_flow`.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "shed_load").with_limits(v_min_pu, v_max_pu),
    )
    if (buses := case.buses).shed_cost_per_mwh.isna().all():
        case = case.replace(buses=buses.assign(shed_cost_per_mwh=_SHED_PRICE * buses.priority))
    costs = {"shedding": 1, "losses": 1}
    pricing = Pricing("shed_load", "cost", costs, 1, loss_price, connectivity=connectivity)
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


@named_options
def connect_generators(
    case: object,
    *,
    outages: Iterable[object] | str = (),
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """Accept as much generation as the limits allow; the objective is `refused_kw`.

    The requests are the generators with a `curtail_cost_per_mwh`, which weighs them, or all if
    none has one. An accepted request runs at its highest active power.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "connect_generators").with_limits(v_min_pu, v_max_pu),
    )
    if (table := case.generators.copy()).empty:
        raise InputError(f"{case.name} has no generators to connect")
    if table.curtail_cost_per_mwh.isna().all():
        table["curtail_cost_per_mwh"] = 1.0
    asking = table.curtail_cost_per_mwh.notna()
    table.loc[asking, "p_min_kw"] = table.p_max_kw.fillna(table.p_kw)
    table.loc[asking & table.p_max_kw.notna(), "p_kw"] = table.p_max_kw
    case = case.replace(generators=table)
    pricing = Pricing("connect_generators", "refused_kw", {"curtailment": _PER_KW})
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


@named_options
def dispatch(
    case: object,
    *,
    radial: bool = True,
    outages: Iterable[object] | str = (),
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The generator outputs and switch states of least hourly cost of generation and imports."""
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "dispatch").with_limits(v_min_pu, v_max_pu),
    )
    buses = case.buses
    if not (is_priced(buses[buses.is_source]) or is_priced(case.generators)):
        raise InputError(f"{case.name} has no prices: give its sources a cost_per_mwh")
    pricing = Pricing("dispatch", "cost", {"generation": 1, "imports": 1}, radial=radial)
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


@named_options
def expand(
    case: object,
    *,
    hours: float = 8760,
    loss_price: float | None = None,
    connectivity: str = "iii",
    outages: Iterable[object] | str = (),
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The candidate lines, substations and capacitors of least annual cost, with losses."""
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "expand").with_limits(v_min_pu, v_max_pu),
    )
    if not case.candidates.kind.isin(["line", "substation", "capacitor"]).any():
        raise InputError(f"{case.name} has no candidate line, substation or capacitor")
    costs = {"lines": 1, "capacitors": 1, "losses": 1}
    pricing = Pricing("expand", "annual_cost", costs, hours, loss_price, connectivity=connectivity)
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


@named_options
def control_voltage(
    case: object,
    *,
    source_range: tuple[float, float] | None = None,
    outages: Iterable[object] | str = (),
    isolate: bool = True,
    backfeed: bool = False,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The source voltages and switch states that draw the least power, `supply_kw`.

    Sources move within `source_range` in pu, by default their buses' limits. Candidate capacitors
    may be switched in at no cost.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run, case = (
        Run(options, method, parameters),
        load_balanced(case, "control_voltage").with_limits(v_min_pu, v_max_pu),
    )
    pricing = Pricing(
        "control_voltage",
        "supply_kw",
        {"imports": 1, "capacitors": 0},
        import_price=_PER_KW,
        control_sources=True,
        source_range=source_range,
    )
    return _solve(Planning(take_out(case, outages, isolate), pricing, backfeed), run)


def _solve(question: Planning, run: Run) -> Result:
    return answer(question, run, search_and_prove, _model)


def _model() -> type:
    from feederlab.studies.plan.model import PlanningModel

    return PlanningModel

"""Which decisions cost least, under a study's prices?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import (
    checked_choice,
    checked_flag,
    checked_number,
)
from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.basics.summary import listed
from feederlab.grid.cost_curves import CostCurves
from feederlab.grid.grid import Grid
from feederlab.grid.prices import TERMS, Prices
from feederlab.grid.switchgear import switched_grid, without_dead_infeeds
from feederlab.network.candidates import as_built, with_candidates
from feederlab.network.case import Case
from feederlab.network.outages import Outages
from feederlab.powerflow.limits import TOLERANCE
from feederlab.results.result import Result
from feederlab.search.choices import Appraiser
from feederlab.search.plan import Plan
from feederlab.solving.decided import decided_case, without_generators
from feederlab.solving.findings import Findings
from feederlab.solving.question import Question
from feederlab.solving.run import Run

CONNECTIVITY = ("i", "ii", "iii")
_LOSS_PRICE = 100.0
"""Per MWh, where the first source has no positive price."""


@dataclass(frozen=True)
class Pricing:
    """What a study prices and allows. A term that `costs` weighs also frees its decisions."""

    study: str
    objective_name: str
    costs: Mapping[str, float]
    hours: float = 1
    loss_price: float | None = None
    import_price: float | None = None
    """Per MWh at every source, in place of the case's prices."""
    radial: bool = True
    connectivity: str = "i"
    control_sources: bool = False
    source_range: tuple[float, float] | None = None


class Planning(Question):
    """`case` has the faults isolated, and the candidate lines as open branches."""

    def __init__(self, out: Outages, pricing: Pricing, backfeed: bool) -> None:
        self.study, self.objective_name = pricing.study, pricing.objective_name
        self._weights = {
            checked_choice("cost term", name, TERMS): checked_number(
                f"the weight of {name}", weight
            )
            for name, weight in pricing.costs.items()
        }
        if not self._weights:
            raise InputError(f"name at least one cost term: {', '.join(TERMS)}")
        connectivity = checked_choice("connectivity", pricing.connectivity, CONNECTIVITY)
        if not (radial := checked_flag("radial", pricing.radial)) and connectivity != "i":
            raise InputError("meshed operation keeps every bus connected: use connectivity 'i'")
        self._out, self._asked, self._import_price = out, out.case, pricing.import_price
        case = _with_source_range(out.isolated, pricing.source_range)
        self.case = case = with_candidates(case) if "lines" in self._weights else case
        table = case.candidates
        self._banks = table[(table.kind == "capacitor") & ("capacitors" in self._weights)]

        grid = switched_grid(case, ends="all", backfeed=checked_flag("backfeed", backfeed))
        grid, zone = without_dead_infeeds(grid), case.buses.index.isin(out.buses)
        grid = grid.replace(switchable=grid.switchable & ~zone[grid.start] & ~zone[grid.end])
        grid = self._freed(grid, radial, connectivity)
        self._needed &= ~zone
        if checked_flag("control_sources", pricing.control_sources):
            grid = grid.replace(controlled=grid.is_source & case.buses.is_source.to_numpy())
        hours = checked_number("hours", pricing.hours, above_low=True)
        self.grid, prices = grid, self._prices(grid, hours, pricing.loss_price)
        self.appraiser = Appraiser(
            _strict(grid) if "curtailment" in self._weights else grid, prices
        )

    def _freed(self, grid: Grid, radial: bool, connectivity: str) -> Grid:
        """Section 4.2.1.7: a bus whose load and generators are dropped stays connected (i), must
        be cut off (ii), or may be either (iii)."""
        case, weights = self.case, self._weights
        loaded, bus = grid.load != 0, grid.generators.bus
        sheddable = (
            case.buses.shed_cost_per_mwh.notna().to_numpy() & loaded & ("shedding" in weights)
        )
        curtailable = case.generators.curtail_cost_per_mwh.notna().to_numpy() & (
            "curtailment" in weights
        )
        needed = (loaded & ~sheddable) | (grid.at_buses(bus, ~curtailable) > 0) | grid.is_source
        optional = ~needed & (connectivity != "i")
        if radial:
            # A bus that only a candidate can reach need not be reached.
            existing = grid.usable & case.branches.index.isin(self._asked.branches.index)
            optional |= ~needed & ~loaded & ~grid.energised(existing)
        if connectivity == "ii":
            sheddable, curtailable = np.zeros_like(sheddable), np.zeros_like(curtailable)
        self._needed = needed if connectivity != "i" else needed | loaded
        freedom = grid.freedom.replace(
            optional=optional,
            sheddable=sheddable,
            curtailable=curtailable,
            capacitor_bus=case.buses.index.get_indexer(self._banks.bus),
            capacitor=-1j * self._banks.q_kvar.to_numpy(float) / grid.base_kva,
            radial=radial,
        )
        return grid.replace(freedom=freedom)

    def _prices(self, grid: Grid, hours: float, loss_price: float | None) -> Prices:
        case, per_unit = self.case, hours * grid.base_kva / 1000
        buses, generators = case.buses, case.generators
        if loss_price is None:
            loss_price = max(buses.cost_per_mwh[buses.is_source].iloc[0], 0) or _LOSS_PRICE
        annual = case.candidates.annual_cost[case.candidates.kind.isin(["line", "substation"])]
        full = {
            "shedding": buses.shed_cost_per_mwh.fillna(0) * np.abs(grid.load.real) * per_unit,
            "curtailment": generators.curtail_cost_per_mwh.fillna(0)
            * grid.generators.high.real
            * per_unit,
            "generation": generators.cost_per_mwh * per_unit,
            "imports": (self._import_price or buses.cost_per_mwh) * grid.is_source * per_unit,
            "losses": checked_number("loss_price", loss_price) * per_unit,
            "lines": annual.reindex(case.branches.index, fill_value=0),
            "capacitors": self._banks.annual_cost,
            "switching": case.branches.switch_cost * grid.switchable,
        }
        chosen = {
            name: weight * np.asarray(full[name], float) for name, weight in self._weights.items()
        }
        priced = {"generation": ("generators", np.ones(len(generators), bool))}
        priced |= {} if self._import_price else {"imports": ("buses", grid.is_source)}
        curves = {
            name: curve.times(hours * self._weights[name])
            for name in priced.keys() & chosen.keys()
            if (curve := CostCurves.of(case, *priced[name], grid.base_kva))
        }
        return replace(Prices.none(grid), curves=curves, **chosen)

    def obstacle(self) -> str:
        dark = self.case.buses.index[self._needed & ~self.grid.energised(self.grid.usable)]
        return (
            f"No switching joins these buses to a source: {listed(dark, 10)}." if len(dark) else ""
        )

    def buildable(self) -> tuple[pd.Index, np.ndarray]:
        """The candidates, branches before capacitors; and the rows of those branches."""
        rows = np.flatnonzero(~self.case.branches.index.isin(self._asked.branches.index))
        names = [*self.case.branches.index[rows], *self._banks.index]
        return pd.Index(names, name="candidate"), rows

    def present(self, below: float, budget: Budget) -> Plan | None:
        grid = self.grid
        if (self._needed & ~grid.energised(grid.closed)).any():
            return None
        return self.appraiser.plan(grid, self.appraiser.supplying(grid.closed))

    def result(self, run: Run, found: Findings) -> Result:
        if (plan := found.best) is None or plan.choice is None:
            return self.concluded(run, found, self._asked, None)
        decided, metrics = self._decided(plan)
        if not plan.feasible:
            return self.concluded(run, found, self._asked, decided)
        if found.metrics.get("relaxation_exact") is False and not found.settled(run.gap):
            found.say("The cone relaxation is not exact here, which keeps the gap open.")
        terms = pd.Series(self.appraiser.terms(plan.choice, plan.state), dtype=float)
        tables = {
            "costs": terms.rename_axis("term").to_frame(self.objective_name)
        } | self._out.tables
        if self._out.case is not self._out.given:
            metrics["isolated_buses"] = self._out.buses
        return self.concluded(run, found, self._asked, decided, metrics=metrics, tables=tables)

    def _decided(self, plan: Plan) -> tuple[Case, dict[str, Any]]:
        assert plan.choice is not None
        grid, choice, state, weights = self.appraiser.grid, plan.choice, plan.state, self._weights
        case = decided_case(self.case, state)
        buses, generators = case.buses.copy(), case.generators
        shed, stopped = ~choice.served & (grid.load != 0), ~choice.running
        metrics: dict[str, Any] = {"supply_kw": state.supply.real.sum() * grid.base_kva}
        if "shedding" in weights:
            metrics |= {"shed_kw": buses.p_kw[shed].sum(), "shed_buses": list(buses.index[shed])}
        if "curtailment" in weights:
            metrics["curtailed_generators"] = list(generators.index[stopped])
        if grid.controlled.any():
            metrics["source_v_pu"] = state.v[grid.controlled].tolist()
        buses.loc[shed & state.energised, ["p_kw", "q_kvar"]] = 0.0
        case = without_generators(case.replace(buses=buses), stopped)
        if "lines" in weights or "capacitors" in weights:
            new = case.branches.index[state.closed].difference(self._asked.branches.index)
            built = case.candidates.index.isin([*new, *self._banks.index[choice.connected]])
            metrics["built"] = list(case.candidates.index[built])
            case = as_built(case, metrics["built"])
        return case, metrics


def _strict(grid: Grid) -> Grid:
    """With no tolerance on overvoltage. A whole generator's connection may hang on that limit, and
    a search over many requests finds the plans that only the tolerance admits."""
    inside = grid.v_max / (1 + TOLERANCE) * (1 + 1e-12)
    return grid.replace(v_max=np.where(grid.is_source, grid.v_max, inside))


def _with_source_range(case: Case, source_range: tuple[float, float] | None) -> Case:
    if source_range is None:
        return case
    if np.shape(source_range) != (2,):
        raise InputError(f"source_range must be two voltages in pu, not {source_range!r}")
    low = checked_number("source_range", source_range[0], 0, 2, above_low=True)
    high = checked_number("the top of source_range", source_range[1], low, 2)
    buses = case.buses.copy()
    buses.loc[buses.is_source, ["v_min_pu", "v_max_pu"]] = low, high
    return case.replace(buses=buses)

"""Turn a case and a study's options into what may be decided and what it costs, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_flag, checked_number
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.grid.prices import TERMS, Prices
from feederlab.grid.switchgear import switched_grid, without_dead_infeeds
from feederlab.network.candidates import as_built, with_candidates
from feederlab.network.case import Case
from feederlab.network.outages import Outages
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.search.choices import Appraiser
from feederlab.search.plan import Plan
from feederlab.solving.present import hold_against_present
from feederlab.solving.run import Findings, Run, decided_case, without_generators

CONNECTIVITY = ("i", "ii", "iii")
_LOSS_PRICE = 100.0
"""Per MWh, where the first source has no positive price."""


class Scope:
    """`costs` weighs the terms of the objective. A term that is named also frees its decisions."""

    def __init__(
        self,
        case: Case,
        costs: Mapping[str, float],
        *,
        hours: float = 1,
        loss_price: float | None = None,
        radial: bool = True,
        connectivity: str = "i",
        control_sources: bool = False,
    ) -> None:
        radial = checked_flag("radial", radial)
        self._control_sources = checked_flag("control_sources", control_sources)
        self._weights = {
            checked_choice("cost term", name, TERMS): checked_number(
                f"the weight of {name}", weight
            )
            for name, weight in costs.items()
        }
        if not self._weights:
            raise InputError(f"name at least one cost term: {', '.join(TERMS)}")
        connectivity = checked_choice("connectivity", connectivity, CONNECTIVITY)
        if not radial and connectivity != "i":
            raise InputError("meshed operation keeps every bus connected: use connectivity 'i'")
        self.case = case
        self.extended = with_candidates(case) if "lines" in self._weights else case
        table = case.candidates
        self._banks = table[(table.kind == "capacitor") & ("capacitors" in self._weights)]
        self._hours, self._loss_price = checked_number("hours", hours, above_low=True), loss_price
        self.import_price: float | None = None
        self._radial, self._connectivity = radial, connectivity

    def pose(self, outages: Outages, backfeed: bool) -> None:
        """`case` must have been made from `outages.isolated`."""
        self._outages, whole = outages, self.extended
        grid = without_dead_infeeds(switched_grid(whole, ends="all", backfeed=backfeed))
        zone = whole.buses.index.isin(outages.buses)
        grid = grid.replace(switchable=grid.switchable & ~zone[grid.start] & ~zone[grid.end])
        grid = self._freed(grid, self._radial, self._connectivity)
        self._needed &= ~zone
        if self._control_sources:
            grid = grid.replace(controlled=grid.is_source & whole.buses.is_source.to_numpy())
        self.appraiser = Appraiser(grid, self._prices(grid, self._hours, self._loss_price))

    def _freed(self, grid: Grid, radial: bool, connectivity: str) -> Grid:
        """Section 4.2.1.7: a bus whose load and generators are dropped stays connected (i), must
        be cut off (ii), or may be either (iii)."""
        case, weights = self.extended, self._weights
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
            existing = grid.usable & case.branches.index.isin(self.case.branches.index)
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
        case, per_unit = self.extended, hours * grid.base_kva / 1000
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
            "imports": (self.import_price or buses.cost_per_mwh) * grid.is_source * per_unit,
            "losses": checked_number("loss_price", loss_price) * per_unit,
            "lines": annual.reindex(case.branches.index, fill_value=0),
            "capacitors": self._banks.annual_cost,
            "switching": case.branches.switch_cost * grid.switchable,
        }
        chosen = {
            name: weight * np.asarray(full[name], float) for name, weight in self._weights.items()
        }
        return replace(Prices.none(grid), **chosen)

    def obstacle(self) -> str:
        """Why there is no answer, if that is plain without a power flow."""
        grid, case = self.appraiser.grid, self.extended
        if len(dark := case.buses.index[self._needed & ~grid.energised(grid.usable)]):
            return f"No switching joins these buses to a source: {listed(dark, 10)}."
        return ""

    def result(self, run: Run, found: Findings, objective_name: str) -> Result:
        decided, tables = None, {}
        metrics: dict[str, Any] = {}
        appraiser, grid = self.appraiser, self.appraiser.grid
        if found.metrics.get("relaxation_exact") is False and not found.settled(run.gap):
            found.note = "The cone relaxation is not exact here, which keeps the gap open."
        if found.cost < np.inf and not (self._needed & ~grid.energised(grid.closed)).any():
            present = appraiser.plan(grid, appraiser.supplying(grid.closed))
            hold_against_present(self.extended, grid, found, present)
        if (plan := found.best) is not None and plan.choice is not None:
            decided, metrics = self._decided(plan)
            terms = pd.Series(self.appraiser.terms(plan.choice, plan.state), dtype=float)
            tables = {"costs": terms.rename_axis("term").to_frame(objective_name)}
        if found.cost == np.inf:
            metrics, tables = {}, {}
        elif (outages := self._outages).case is not outages.given:
            metrics, tables = metrics | {"isolated_buses": outages.buses}, tables | outages.tables
        asked = self.case
        if self._outages.isolated is not self._outages.case:
            before = self._outages.case
            asked = asked.replace(branches=before.branches, switches=before.switches)
        return run.result(
            asked, found, decided, objective_name=objective_name, metrics=metrics, tables=tables
        )

    def _decided(self, plan: Plan) -> tuple[Case, dict[str, Any]]:
        assert plan.choice is not None
        grid, choice, state, weights = self.appraiser.grid, plan.choice, plan.state, self._weights
        case = decided_case(self.extended, state)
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
            new = case.branches.index[state.closed].difference(self.case.branches.index)
            built = case.candidates.index.isin([*new, *self._banks.index[choice.connected]])
            metrics["built"] = list(case.candidates.index[built])
            case = as_built(case, metrics["built"])
        return case, metrics

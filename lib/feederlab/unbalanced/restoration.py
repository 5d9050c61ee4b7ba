"""Which state of an unbalanced circuit serves the most load, by the fewest operations?"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.summary import listed
from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.grid.sections import subsets
from feederlab.io.opendss.engine import Solution
from feederlab.network.case import Case
from feederlab.network.graph import downstream
from feederlab.network.outages import Outages
from feederlab.powerflow.phases import PhaseFlow, solve_states
from feederlab.results.result import Result, at_pickup
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.unbalanced.question import CircuitReconfiguration

_TRANSMISSION_KV = 60


class CircuitRestoration(CircuitReconfiguration):
    """`assumed` holds the options of `restore` that are about picking up load."""

    study, objective_name, maximised = "restore", "weighted_load_kw", True

    def __init__(self, out: Outages, assumed: Any, max_operations: int | None) -> None:
        self._out, self._assumed = out, assumed
        now = PhaseGrid(out.isolated)
        self._one_way = _infeeds(now) & (not assumed.backfeed)
        dark = ~now.energised(now.present) & now.wiring.is_phase & now.wiring.reachable
        super().__init__(_prepared(now, self._one_way), max_operations)
        self.cap -= out.operations
        buses, units, wiring = self.case.buses, self.case.generators, now.wiring
        self._load = self.phases.node_kw.clip(0)
        self._weights = self._load * buses.priority.to_numpy()[wiring.bus]
        in_zone = units.bus.isin(out.buses).to_numpy()
        forming = units.grid_forming.to_numpy(bool)
        self.formers = np.flatnonzero(forming & ~in_zone).tolist()
        following = (
            np.array([dark[nodes].any() for nodes in now.unit_nodes], dtype=bool)
            & ~forming
            & ~in_zone
        )
        priced = units.curtail_cost_per_mwh.notna().to_numpy()
        self._curtailable = np.flatnonzero(following & priced & bool(assumed.curtail)).tolist()
        self._tripped = following & bool(assumed.generation_trips)
        self._cold = (
            np.isin(np.arange(len(buses)), wiring.bus[dark])
            & ~out.zone
            & (buses.p_kw != 0).to_numpy()
        )

    def obstacle(self) -> str:
        needed = self._out.operations
        fault = f"max_operations is {self.cap + needed:g}, but isolating takes {needed} operations."
        return fault if self.cap < 0 else ""

    @cached_property
    def weights(self) -> np.ndarray:
        """By section."""
        return np.bincount(self.sections.of_node, self._weights, self.sections.count)

    @cached_property
    def required(self) -> set[int]:
        return set()

    @cached_property
    def wanted(self) -> set[int]:
        """The sections with load that some state may supply."""
        return {s for s in self.sections.within_reach(self.formers) if self.weights[s] > 0}

    def served(self, sections: Iterable[int]) -> float:
        return round(float(self.weights[sorted(sections)].sum()), 6)

    def aims(self, state: Switched, loss_kw: float) -> tuple[float, ...]:
        return -self.served(self.sections.walk(state).live), len(state.changed), loss_kw

    def variants(self, state: Switched) -> Iterable[Switched]:
        live = self.sections.walk(state).live if self._curtailable else {}
        running = [u for u in self._curtailable if not self.sections.of_unit[u].isdisjoint(live)]
        return (state._replace(off=frozenset(off)) for off in subsets(running))

    @cached_property
    def _pickup_tables(self) -> dict[str, pd.DataFrame]:
        loads = self.case.buses[["p_kw", "q_kvar"]][self._cold]
        factor = np.where(
            loads.p_kw < 0, not self._assumed.generation_trips, self._assumed.cold_load
        )
        outputs = self.case.generators[["p_kw", "q_kvar"]]
        tables = {
            "pickup_buses": loads.mul(factor, axis=0)[factor != 1],
            "pickup_generators": 0.0 * outputs[self._tripped & (outputs != 0).any(axis=1)] + 0.0,
        }
        return {name: table for name, table in tables.items() if len(table)}

    @cached_property
    def _at_pickup(self) -> PhaseGrid:
        return PhaseGrid(at_pickup(self.case, self._pickup_tables))

    def flows(self, states: Sequence[Switched], seconds: float) -> list[list[PhaseFlow]]:
        barred = Solution("an infeed would be fed backwards through its transformer")
        allowed = [state for state in states if not self._fed_backwards(state)]
        found = {flow.state: [flow] for flow in solve_states(self.phases, allowed, seconds)}
        if self._pickup_tables:
            held = [state for state in allowed if found[state][0].excess == 0]
            for flow in solve_states(self._at_pickup, held, seconds):
                found[flow.state].append(flow)
        return [found.get(state) or [PhaseFlow(self.phases, state, barred)] for state in states]

    def _fed_backwards(self, state: Switched) -> bool:
        grid, wiring = self.phases, self.phases.wiring
        if not self._one_way.any():
            return False
        used = grid.closed_in(state)[wiring.wire_branch]
        falling = (wiring.level_kv[wiring.start] > wiring.level_kv[wiring.end])[wiring.wire_branch]
        either = ~self._one_way[wiring.wire_branch]
        forward, back = used & (either | falling), used & (either | ~falling)
        tail = np.append(wiring.wire_start[forward], wiring.wire_end[back])
        head = np.append(wiring.wire_end[forward], wiring.wire_start[back])
        return bool((grid.energised(state) & ~downstream(grid.roots(state), tail, head)).any())

    def result(self, run: Run, found: Findings) -> Result:
        out, best, found = self._out, self.best, self.findings(found)
        decided = best and self.decided(best.state)
        if best is None or not best.feasible:
            return self.concluded(run, found, out.case, decided)
        wiring, units, state = self.phases.wiring, self.case.generators.index, best.state
        live = self.phases.energised(state)
        dark = np.flatnonzero(~live & wiring.is_phase & wiring.reachable)
        dark = dark[np.lexsort((wiring.phase[dark], wiring.bus[dark]))]
        partly = dark[np.isin(wiring.bus[dark], wiring.bus[live & wiring.is_phase])]
        partly = partly[wiring.given_live[partly] | (self._load[partly] > 0)]
        wholly = dark[~np.isin(wiring.bus[dark], wiring.bus[live])]
        metrics = {
            "served_kw": round(self._load[live].sum(), 6),
            "unserved_kw": round(self._load[~live].sum(), 6),
            "unserved_buses": list(
                wiring.buses[np.union1d(wiring.bus[wholly], wiring.bus[partly])]
            ),
            "unserved_phases": [f"{wiring.buses[wiring.bus[k]]}.{wiring.phase[k]}" for k in partly],
            "isolated_buses": out.buses,
            "operations": len(state.changed) + out.operations,
            "island_references": list(units[sorted(state.holding)]),
        }
        if self._curtailable:
            metrics["curtailed_generators"] = list(units[sorted(state.off)])
        if len(partly):
            found.say(
                f"The phases {listed(metrics['unserved_phases'], 6)} stay dark at live buses."
            )
        return self.concluded(
            run, found, out.case, decided, metrics=metrics, tables=out.tables | self._pickup_tables
        )


def _infeeds(grid: PhaseGrid) -> np.ndarray:
    """By branch, the transformers that step down from a source's voltage or from transmission."""
    wiring, kv = grid.wiring, grid.wiring.level_kv
    high = np.where(kv[wiring.start] > kv[wiring.end], wiring.start, wiring.end)
    at_source = np.isin(wiring.level[high], wiring.level[wiring.bus[wiring.is_source]])
    steps = np.abs(np.log(kv[wiring.start] / kv[wiring.end])) > 0.2
    supplying = (np.sqrt(3) * np.minimum(kv[wiring.start], kv[wiring.end])) > 1
    return steps & supplying & (at_source | (np.sqrt(3) * kv[high] >= _TRANSMISSION_KV))


def _prepared(grid: PhaseGrid, one_way: np.ndarray) -> Case:
    """No island is held yet, and a lost source's own breakers may take out its transformers."""
    case, wiring = grid.case, grid.wiring
    lost = (case.buses.is_source & ~case.buses.source_in_service).to_numpy()
    by_breaker = one_way & (lost[wiring.start] | lost[wiring.end])
    if not (by_breaker.any() or grid.present.holding):
        return case
    return case.replace(
        branches=case.branches.assign(switchable=case.branches.switchable | by_breaker),
        generators=case.generators.assign(is_reference=False),
    )

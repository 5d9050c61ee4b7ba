"""Which state serves the most load, with the fewest operations and the least loss?"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from feederlab.basics.checks import (
    checked_count,
)
from feederlab.basics.clock import Budget
from feederlab.basics.errors import CaseWarning
from feederlab.basics.summary import listed
from feederlab.grid.freedom import Choice
from feederlab.grid.grid import Grid
from feederlab.grid.prices import Prices
from feederlab.grid.switchgear import switched_grid
from feederlab.network.case import Case
from feederlab.network.outages import Outages
from feederlab.powerflow.limits import TOLERANCE
from feederlab.powerflow.state import State
from feederlab.results.result import Result
from feederlab.search.choices import Appraiser
from feederlab.search.plan import Plan
from feederlab.search.tree import COLLAPSED
from feederlab.solving.decided import decided_case, without_generators
from feederlab.solving.findings import Findings
from feederlab.solving.question import Question
from feederlab.solving.run import Run
from feederlab.studies.restore.pickup import Assumptions, PickUp


class Restoration(Question):
    """`case` has its faults isolated and no island yet. A plan costs minus its weighted load."""

    study = "restore"
    objective_name = "weighted_load_kw"
    maximised = True

    def __init__(self, out: Outages, assumed: Assumptions, max_operations: int | None) -> None:
        self._out, case, supplied = out, out.isolated, None
        if case.generators.is_reference.any():
            now = Grid.from_case(case)
            supplied = now.energised(now.closed)
            case = case.replace(generators=case.generators.assign(is_reference=False))
        grid = switched_grid(case, ends="opened", backfeed=assumed.backfeed)
        dark = ~(grid.energised(grid.closed) if supplied is None else supplied) & ~out.zone
        self._pickup = pickup = PickUp(case, grid, dark, assumed)
        freedom = grid.freedom.replace(
            optional=~grid.is_source,
            forming=_forming(case, grid) & ~out.zone,
            curtailable=pickup.curtailable,
        )
        self.case, self.grid = case, grid.replace(freedom=freedom)
        self.grids = [self.grid, *([pickup.grid(self.grid)] if pickup.matters else [])]
        """Those in which the limits must hold: for good, and at pick-up."""
        self.weights = (case.buses.p_kw.clip(lower=0) * case.buses.priority).to_numpy()
        cap = np.inf if max_operations is None else checked_count("max_operations", max_operations)
        self.cap = cap - out.operations
        """The operations that are left once the faults are isolated."""
        prices = replace(Prices.none(self.grid), losses=np.array(grid.base_kva))
        self.by_loss, self._at_pickup = (Appraiser(self.grids[k], prices) for k in (0, -1))
        self._pickups: dict[bytes, Plan | None] = {}

    def obstacle(self) -> str:
        needed = self._out.operations
        fault = f"max_operations is {self.cap + needed}, but isolating takes {needed} operations."
        return fault if self.cap < 0 else ""

    def operations(self, plan: Plan) -> int:
        return int((plan.state.closed != self.grid.closed).sum())

    def choice(self, closed: np.ndarray, roots: np.ndarray | None = None) -> Choice:
        """These switches and islands, with everything on that they reach."""
        grid = self.grid
        roots = np.zeros(grid.n_bus, dtype=bool) if roots is None else roots
        live = grid.replace(is_source=grid.is_source | roots).energised(closed)
        return Choice(closed, live, live[grid.generators.bus], np.zeros(0, bool), roots)

    def judged(self, plan: Plan | None, budget: Budget) -> Plan | None:
        """An AC plan at this study's cost, with its excess at pick-up and over the cap."""
        if plan is None:
            return None
        over = plan.excess + max(0, self.operations(plan) - self.cap)
        if not over and len(self.grids) > 1:
            first = self._pickup_plan(plan, budget)
            over = COLLAPSED if first is None else first.excess
        return replace(plan, excess=over, cost=self.cost(plan.state))

    def cost(self, state: State) -> float:
        return -round(float(self.weights @ state.energised), 7)

    def _pickup_plan(self, plan: Plan, budget: Budget) -> Plan | None:
        assert plan.choice is not None
        key = plan.choice.key + (plan.state.grid.open_end == "to").tobytes()
        if key not in self._pickups:
            first = self._at_pickup.plan(plan.state.grid, plan.choice)
            if first is None or not first.feasible:
                first = self._at_pickup.plan(plan.state.grid, plan.choice, budget.with_grace(0.2))
            self._pickups[key] = first
        return self._pickups[key]

    def present(self, below: float, budget: Budget) -> Plan | None:
        grid = self.grid
        if -self.weights @ grid.energised(grid.closed) >= below - 1e-6:
            return None
        return self.judged(self.by_loss.plan(grid, self.choice(grid.closed)), budget)

    def result(self, run: Run, found: Findings) -> Result:
        case, out, plan = self.case, self._out, found.best
        if plan is None or plan.choice is None:
            return self.concluded(run, found, out.case, None)
        live, load, units = (
            plan.state.energised,
            case.buses.p_kw.clip(lower=0),
            case.generators.index,
        )
        stopped = ~plan.choice.running & live[self.grid.generators.bus]
        decided = without_generators(decided_case(case, plan.state), stopped)
        if not plan.feasible:
            return self.concluded(run, found, out.case, decided)
        metrics = {
            "served_kw": load[live].sum(),
            "unserved_kw": load[~live].sum(),
            "unserved_buses": list(load.index[~live]),
            "isolated_buses": out.buses,
            "operations": self.operations(plan) + out.operations,
            "island_references": list(units[plan.state.grid.generators.reference]),
        }
        if self.grid.freedom.curtailable.any():
            metrics["curtailed_generators"] = list(units[stopped])
        first = self._pickup_plan(plan, run.budget) if len(self.grids) > 1 else None
        tables = out.tables | ({} if first is None else self._pickup.tables(first.state))
        return self.concluded(run, found, out.case, decided, metrics=metrics, tables=tables)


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
            stacklevel=5,
        )
    v = grid.island_voltages()
    within = (v >= grid.v_min * (1 - TOLERANCE)) & (v <= grid.v_max * (1 + TOLERANCE))
    forming = (grid.at_buses(generators.bus, generators.forming) > 0) & ~grid.is_source
    if (forming & ~within).any():
        warnings.warn(
            f"no island can be held at bus {listed(case.buses.index[forming & ~within], 5)}: "
            "its set voltage is outside its limits",
            CaseWarning,
            stacklevel=5,
        )
    return forming & within

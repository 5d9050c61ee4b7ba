"""A case through its periods: what a plan costs by AC power flow, and its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_flag
from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.grid.fleet import Fleet, fleet_of
from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Generators, Grid
from feederlab.grid.horizon import Horizon, side_by_side
from feederlab.grid.ranges import within_ratings
from feederlab.grid.switchgear import switched_grid
from feederlab.network.case import Case
from feederlab.network.periods import is_weighted, period_weights
from feederlab.powerflow.limits import broken_by_period, excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.result import Result
from feederlab.results.schedule import Schedule
from feederlab.search.plan import Plan
from feederlab.solving.findings import Findings
from feederlab.solving.question import Question
from feederlab.solving.rules import broken_limits, broken_rules, radial_obstacle
from feederlab.solving.run import Run

_MOST_BUS_PERIODS = 1_000_000


def period_figures(state: State) -> dict[str, np.ndarray]:
    """Of a state of periods side by side."""
    count, base = state.grid.periods, state.grid.base_kva
    v = np.where(state.energised, state.v, np.nan).reshape(count, -1)
    powers = {"supply_kw": state.supply, "load_kw": state.load, "loss_kw": state.branch_loss}
    figures = {name: p.real.reshape(count, -1).sum(axis=1) * base for name, p in powers.items()}
    figures |= {"v_min_pu": np.nanmin(v, axis=1), "v_max_pu": np.nanmax(v, axis=1)}
    return figures | {"violations": broken_by_period(state, count)}


@dataclass(frozen=True, eq=False)
class HorizonPlan(Plan):
    """The decisions of every period, with the AC state of all periods side by side."""

    _: KW_ONLY
    closed: np.ndarray = field(compare=False)
    """By period and branch."""
    fleet: Fleet = field(compare=False)
    injection: np.ndarray = field(compare=False)
    """By device and period."""
    cones: np.ndarray | None = field(default=None, compare=False)
    """Both sides of each branch's cone, in the model that the plan came from."""


class Timeline(Question):
    """`grid` is one period's. `sites` is None where candidates are not to be built."""

    def __init__(
        self, case: Case, sites: Mapping[str, Iterable[object]] | None, cyclic_storage: bool
    ) -> None:
        self.case, self.grid = case, switched_grid(case)
        self.horizon = horizon = Horizon(case)
        self.hours, self.counted_hours = horizon.hours, horizon.counted_hours
        horizon.check_outputs()
        cyclic = checked_flag("cyclic_storage", cyclic_storage)
        self.fleet = fleet_of(case, self.grid, horizon, sites, cyclic)

    @cached_property
    def grids(self) -> list[Grid]:
        """By period."""
        if len(self.hours) * self.grid.n_bus > _MOST_BUS_PERIODS:
            raise InputError(
                f"{len(self.hours):,} periods of {self.grid.n_bus:,} buses are too many for this "
                "study or method; choose a span with start and end, or typical periods with weights"
            )
        grids = (self.horizon.grid_at(self.grid, period) for period in range(len(self.hours)))
        return [g.with_output(within_ratings(g, g.generators.output)) for g in grids]

    def judged(self, plan: HorizonPlan | None) -> HorizonPlan | None:
        """A plan at the study's cost, with what its own caps add to the excess."""
        raise NotImplementedError

    def metrics(self, plan: HorizonPlan) -> dict[str, Any]:
        raise NotImplementedError

    def obstacle(self) -> str:
        return radial_obstacle(self.case, self.grid)

    def with_ports(
        self, fleet: Fleet, injection: np.ndarray | None = None, outputs: np.ndarray | None = None
    ) -> list[Grid]:
        """By period, the grid with one more generator, a *port*, at each bus that has devices."""
        buses, port = np.unique(fleet["bus"], return_inverse=True)
        into = (np.arange(len(buses))[:, None] == port).astype(float)
        low, high = (into @ limit for limit in fleet.injection_range())
        given = 0 * low if injection is None else into @ injection
        grids = []
        for period, grid in enumerate(self.grids):
            own = vars(grid.generators) | ({} if outputs is None else {"output": outputs[period]})
            ports = {"bus": buses, "q_per_p": np.inf, "v_set": np.nan, "forming": False}
            ports |= {"low": low[:, period], "high": high[:, period], "output": given[:, period]}
            joined = {
                name: np.append(values, np.full(len(buses), ports.get(name, False), values.dtype))
                for name, values in own.items()
            }
            freedom = Freedom.none(grid.n_bus, len(joined["bus"]))
            grids.append(grid.replace(generators=Generators(**joined), freedom=freedom))
        return grids

    def own_outputs(self, output: Any) -> Any:
        """Of a vector by generator of `with_ports`, the case's own, by period and generator."""
        return output.reshape((len(self.hours), -1), order="C")[:, : len(self.grid.generators)]

    def plan(
        self,
        closed: np.ndarray,
        fleet: Fleet,
        injection: np.ndarray | None = None,
        outputs: np.ndarray | None = None,
    ) -> HorizonPlan | None:
        """None if the voltage collapses. `closed` may be one state for all periods."""
        closed = np.broadcast_to(closed, (len(self.hours), self.grid.n_branch))
        injection = np.zeros(fleet.size.shape, complex) if injection is None else injection
        if outputs is not None:
            outputs = np.array(list(map(within_ratings, self.grids, outputs)))
        state = solve_state(
            side_by_side(self.with_ports(fleet, injection, outputs)), closed.flatten()
        )
        if state is None:
            return None
        stored = fleet.energy(injection, self.hours)
        size = np.maximum(fleet["energy"], 1e-9)[:, None]
        over = np.fmax(stored - size, fleet["energy_min"][:, None] - stored) / size
        drift = np.abs(stored[:, -1] - fleet["energy_start"]) / size[:, 0] * fleet["cyclic"]
        over = excess(state) + over[over > 1e-6].sum() + drift[drift > 1e-5].sum()
        return HorizonPlan(over, 0.0, state, closed=closed, fleet=fleet, injection=injection)

    def present(self, below: float, budget: Budget) -> Plan | None:
        """With nothing built, and storage idle."""
        return self.judged(self.plan(self.grid.closed, self.fleet.take(~self.fleet["optional"])))

    def faults(self, present: Plan) -> list[str]:
        faults, broken = (
            broken_rules(self.case, self.grids[0]),
            broken_by_period(present.state, len(self.hours)),
        )
        if broken.any() and (state := solve_state(self.grids[broken.argmax()], self.grid.closed)):
            period = self.horizon.periods[broken.argmax()]
            faults += [f"in period {period} {each}" for each in broken_limits(self.case, state)]
        return faults

    def unfit(self, plan: Plan) -> str:
        """A paper's model may leave an empty bus dark."""
        freedom = self.grid.freedom.replace(optional=self.grid.load == 0)
        states = np.unique(self.by_period(plan.state.closed), axis=0)
        grids = (self.grids[0].replace(closed=closed, freedom=freedom) for closed in states)
        return next((fault for grid in grids for fault in broken_rules(self.case, grid)), "")

    def by_period(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.hours), -1)

    def loss_kwh(self, plan: HorizonPlan) -> float:
        losses = self.by_period(plan.state.branch_loss).sum(axis=1)
        return float(self.counted_hours @ losses) * self.grid.base_kva

    def unpaid(self, plan: HorizonPlan) -> list[str]:
        """A sentence for each thing that the plan gets for free."""
        fleet = plan.fleet
        used = fleet["energy_start"] - fleet.energy(plan.injection, self.hours)[:, -1]
        if not (drained := used > 1e-3 * fleet["energy"]).any():
            return []
        return [
            f"Storage ends with {used[drained].sum() * self.grid.base_kva:,.1f} kWh less than it "
            "began with, which it gets for free; cyclic_storage=True forbids that."
        ]

    def _periods(self, figures: dict[str, Any]) -> pd.DataFrame:
        weights = {"weight": period_weights(self.case)} if is_weighted(self.case) else {}
        return pd.DataFrame({"hours": self.hours} | weights | figures).set_axis(
            self.horizon.periods
        )

    def _tables(self, plan: HorizonPlan) -> dict[str, pd.DataFrame]:
        case, state, base, fleet = self.case, plan.state, self.grid.base_kva, plan.fleet
        periods = self.horizon.periods
        period, branch = np.nonzero(~(plan.closed | self.grid.chord))
        own = self.own_outputs(state.output)
        power = np.column_stack([own, plan.injection.T]) * base
        stored = np.column_stack([np.nan * own.real, fleet.energy(plan.injection, self.hours).T])
        names = [f"storage {n}" if n in case.generators.index else n for n in fleet["device"]]
        devices = {
            "device": [*case.generators.index, *names] * len(periods),
            "kind": (["generator"] * own.shape[1] + list(fleet["kind"])) * len(periods),
            "bus": [*case.generators.bus, *case.buses.index[fleet["bus"]]] * len(periods),
            "p_kw": power.real.ravel(),
            "q_kvar": power.imag.ravel(),
            "energy_kwh": stored.ravel() * base,
        }
        return {
            "periods": self._periods(period_figures(state)),
            "open_branches": pd.DataFrame({"branch": case.branches.index[branch]}, periods[period]),
            "devices": pd.DataFrame(devices, periods.repeat(power.shape[1])),
        }

    def result(self, run: Run, found: Findings) -> Result:
        """It shows the hardest period."""
        if not isinstance(plan := found.best, HorizonPlan):
            return self.concluded(run, found, self.case, None)
        tables = self._tables(plan)
        shown = tables["periods"].sort_values(["violations", "loss_kw"]).index[-1]
        metrics = self.metrics(plan) | {"loss_kwh": self.loss_kwh(plan), "shown_period": shown}
        decided = Schedule(self.case, tables).case_at(shown)
        found = replace(found, note=" ".join(filter(None, [found.note, *self.unpaid(plan)])))
        return self.concluded(run, found, self.case, decided, metrics=metrics, tables=tables)

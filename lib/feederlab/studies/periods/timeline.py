"""A case through its periods: what a course of action costs by AC power flow, and its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_number
from feederlab.grid.fleet import Fleet, fleet_of
from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Generators, Grid
from feederlab.grid.horizon import Horizon, side_by_side
from feederlab.io.load import load_case
from feederlab.io.profiles import with_profiles
from feederlab.powerflow.limits import broken_by_period, excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.result import Result
from feederlab.results.schedule import Schedule
from feederlab.search.plan import Plan
from feederlab.search.tuning import within_ratings
from feederlab.solving.present import KEPT, better_but, broken_limits, broken_rules
from feederlab.solving.run import Findings, Run
from feederlab.studies.reconfigure.question import Setting

ACCOUNTING = ("pool", "cash")
_YEAR_HOURS = 8760


@dataclass(frozen=True)
class Course:
    """The decisions of every period, and the AC state of all periods side by side."""

    closed: np.ndarray
    """By period and branch."""
    fleet: Fleet
    injection: np.ndarray
    """By device and period."""
    state: State
    excess: float
    cones: np.ndarray | None = None
    """Both sides of each branch's cone, in the model that the course came from."""


class Timeline:
    """`sites` is None where candidates are not to be built."""

    def __init__(
        self,
        case: object,
        profiles: Any,
        v_min_pu: float | None,
        v_max_pu: float | None,
        sites: Mapping[str, Iterable[object]] | None = None,
    ) -> None:
        profiled = with_profiles(load_case(case), profiles)
        self.setting = Setting(profiled, v_min_pu, v_max_pu, None, choose_ends=False)
        self.case, self.grid = self.setting.case, self.setting.grid
        self.horizon = horizon = Horizon(self.case)
        self.hours = horizon.hours
        self.fleet = fleet_of(self.case, self.grid, horizon, sites)
        grids = (horizon.grid_at(self.grid, period) for period in range(len(horizon)))
        self.grids = [g.with_output(within_ratings(g, g.generators.output)) for g in grids]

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

    def course(
        self,
        closed: np.ndarray,
        fleet: Fleet,
        injection: np.ndarray | None = None,
        outputs: np.ndarray | None = None,
    ) -> Course | None:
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
        return Course(closed, fleet, injection, state, excess(state) + over[over > 1e-6].sum())

    def better_present(
        self, found: Findings, cost: float, cost_of: Callable[[Course], float]
    ) -> Course | None:
        """The present state, with nothing built and storage idle, if it may replace an answer of
        this cost. If it is better but may not, the note says why."""
        present = self.course(self.grid.closed, self.fleet.take(~self.fleet["optional"]))
        if present is None or not cost_of(present) < cost - 1e-9 * (1 + abs(cost)):
            return None
        faults = broken_rules(self.case, self.grids[0])
        if present.excess:
            period = broken_by_period(present.state, len(self.hours)).argmax()
            state = solve_state(self.grids[period], self.grid.closed)
            limits = [] if state is None else broken_limits(self.case, state)
            faults += [f"in period {self.horizon.periods[period]} {each}" for each in limits]
        allowed = not (faults or present.excess)
        found.note = f"{found.note} {KEPT if allowed else better_but(faults)}".strip()
        return present if allowed else None

    def by_period(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(self.hours), -1)

    def loss_kwh(self, course: Course) -> float:
        losses = self.by_period(course.state.branch_loss).sum(axis=1)
        return float(self.hours @ losses) * self.grid.base_kva

    def _tables(self, course: Course) -> dict[str, pd.DataFrame]:
        case, state, base, fleet = self.case, course.state, self.grid.base_kva, course.fleet
        periods, v = (
            self.horizon.periods,
            self.by_period(np.where(state.energised, state.v, np.nan)),
        )
        by_period = {
            "hours": self.hours,
            "supply_kw": self.by_period(state.supply.real).sum(axis=1) * base,
            "load_kw": self.by_period(state.load.real).sum(axis=1) * base,
            "loss_kw": self.by_period(state.branch_loss).sum(axis=1) * base,
            "v_min_pu": np.nanmin(v, axis=1),
            "v_max_pu": np.nanmax(v, axis=1),
            "violations": broken_by_period(state, len(periods)),
        }
        period, branch = np.nonzero(~(course.closed | self.grid.chord))
        own = self.own_outputs(state.output)
        power = np.column_stack([own, course.injection.T]) * base
        stored = np.column_stack([np.nan * own.real, fleet.energy(course.injection, self.hours).T])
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
            "periods": pd.DataFrame(by_period, periods),
            "open_branches": pd.DataFrame({"branch": case.branches.index[branch]}, periods[period]),
            "devices": pd.DataFrame(devices, periods.repeat(power.shape[1])),
        }

    def result(
        self, run: Run, found: Findings, course: Course | None, name: str, metrics: dict[str, Any]
    ) -> Result:
        """`metrics` has the objective under its `name`. The result shows the hardest period."""
        if course is None:
            return run.result(self.case, found, None, objective_name=name)
        tables = self._tables(course)
        shown = tables["periods"].sort_values(["violations", "loss_kw"]).index[-1]
        decided = Schedule(self.case, tables).case_at(shown)
        grid = Grid.from_case(decided)
        state = solve_state(grid, grid.closed)
        assert state is not None
        found = replace(found, best=Plan(course.excess, metrics[name], state))
        metrics = metrics | {"loss_kwh": self.loss_kwh(course), "shown_period": shown}
        return run.result(
            self.case, found, decided, objective_name=name, metrics=metrics, tables=tables
        )


class Accounts:
    """Hooshmand's two objectives, as numbers or as CVXPY expressions.

    With `pool` accounting, (1), every device's energy is bought at the market price, and so is
    the load that demand response adds. With `cash`, only imports are.
    """

    def __init__(self, timeline: Timeline, accounting: str, voll_per_mwh: float) -> None:
        self._timeline, case = timeline, timeline.case
        self._pool = checked_choice("accounting", accounting, ACCOUNTING) == "pool"
        self._mwh = mwh = timeline.hours * timeline.grid.base_kva / 1000
        self.supply = timeline.horizon.price * mwh[:, None]
        """By period and bus."""
        self.market = self.supply[:, np.argmax(timeline.grid.is_source)]
        outage = case.branches.failures_per_year * case.branches.repair_hours / _YEAR_HOURS  # (3)
        self.carried = np.outer(mwh, outage) * checked_number("voll_per_mwh", voll_per_mwh)
        """By period and branch; (4) and (11)."""
        self._own = np.outer(mwh, case.generators.cost_per_mwh) + self._pool * self.market[:, None]

    def device_prices(self, fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By device and period, of what it injects and of just its positive part; and by device,
        of being there."""
        sign = np.where(fleet["kind"] == "demand_response", -1, 1)
        own, generating = np.outer(fleet["cost_per_mwh"], self._mwh), fleet["kind"] == "generator"
        linear = self._pool * np.outer(sign, self.market) + own * generating[:, None]
        fixed = fleet["annual_cost"] * self._timeline.hours.sum() / _YEAR_HOURS
        return linear, own.clip(0) * ~generating[:, None], fixed

    def cost(self, supply: Any, output: Any, fleet: Fleet, p: Any, placed: Any) -> Any:
        """`supply` and `output` are active powers of the periods side by side."""
        total = self.supply.ravel() @ supply
        if self._own.size:
            total += self._own.ravel() @ self._timeline.own_outputs(output).flatten(order="C")
        if len(fleet):
            linear, delivered, fixed = self.device_prices(fleet)
            p = p.flatten(order="C")
            total += linear.ravel() @ p + fixed @ placed
            if delivered.any():
                from cvxpy import pos

                total += delivered.ravel() @ (p.clip(0) if isinstance(p, np.ndarray) else pos(p))
        return total

    def of(self, course: Course) -> np.ndarray:
        """The cost and the cost of energy not supplied."""
        state, fleet = course.state, course.fleet
        cost = self.cost(
            state.supply.real, state.output.real, fleet, course.injection.real, np.ones(len(fleet))
        )
        return np.array([cost, self.carried.ravel() @ np.abs(state.series_power[0].real)])

"""Models of a whole horizon: a formulation on the periods side by side, tied to the devices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.formulations.hooshmand import Hooshmand
from feederlab.formulations.tight import Tight
from feederlab.grid.fleet import Fleet
from feederlab.grid.grid import Grid
from feederlab.grid.horizon import side_by_side
from feederlab.modeling.fleet import Devices
from feederlab.modeling.formulation import Formulation
from feederlab.pareto.problem import Weighted
from feederlab.powerflow.limits import tightened
from feederlab.solving.building import formulate
from feederlab.studies.periods.accounts import Accounts
from feederlab.studies.periods.timeline import HorizonPlan, Timeline

_WASTE_PRICES = (1e-6, 1e-3, 3e-2, 1.0, 30.0)
"""Per unit of waste, as shares of the objective per unit of load."""


class Operating:
    """`model` is on the grid of all periods, with the fleet's ports. `siting` adds binaries."""

    def __init__(
        self, timeline: Timeline, fleet: Fleet, model: Formulation, siting: bool = False
    ) -> None:
        self.timeline, self.fleet, self.model = timeline, fleet, model
        self.devices = Devices(model, fleet, timeline.hours, siting) if len(fleet) else None

    @property
    def constraints(self) -> list[cp.Constraint]:
        return self.model.constraints + ([] if self.devices is None else self.devices.constraints)

    @property
    def loss_kwh(self) -> cp.Expression:
        grid = self.timeline.grid
        return (
            np.repeat(self.timeline.counted_hours * grid.base_kva, grid.n_bus)
            @ self.model.loss_by_bus
        )

    def objectives(self, accounts: Accounts | None) -> list[Any]:
        """Those of the accounts, or else the losses."""
        if accounts is None:
            return [self.loss_kwh]
        model, devices = self.model, self.devices
        p, placed = (None, None) if devices is None else (devices.p, devices.placed)
        cost = accounts.cost(model.supply, model.output.p, self.fleet, p, placed)
        return [cost, model.carried(accounts.carried.ravel())]

    def plan(self, closed: np.ndarray) -> HorizonPlan | None:
        """The last solution under AC. Storage does the net of its charging and discharging."""
        fleet, injection = self.fleet, None
        if (devices := self.devices) is not None:
            built = np.asarray(getattr(devices.placed, "value", devices.placed)) > 0.5
            fleet, injection = fleet.take(built), (devices.p.value + 1j * devices.q.value)[built]
        outputs = self.timeline.own_outputs(np.asarray(self.model.output.value))
        return self.timeline.plan(closed, fleet, injection, outputs)


class FixedDesign:
    """The cone program that is left once the switches and sites are chosen."""

    def __init__(
        self,
        timeline: Timeline,
        closed: np.ndarray,
        fleet: Fleet,
        accounts: Accounts | None,
        budget: Budget,
    ) -> None:
        self._timeline, self._fleet, self._accounts = timeline, fleet, accounts
        self._closed = np.broadcast_to(closed, (len(timeline.hours), timeline.grid.n_branch))
        grid = side_by_side(timeline.with_ports(fleet))
        self._grid = grid.replace(closed=self._closed.flatten(), switchable=grid.switchable & False)
        self._first = self._build(self._grid, budget)
        self._load = np.abs(grid.load).sum() + 1e-9

    def _build(self, grid: Grid, budget: Budget) -> tuple[Hooshmand, Operating, Weighted]:
        model = formulate(Hooshmand, grid, budget)
        operating, waste = Operating(self._timeline, self._fleet, model), model.waste
        if operating.devices is not None and (storage := operating.devices.storage) is not None:
            waste = waste + 0.01 * cp.sum(storage.charge + storage.discharge)
        objectives = [*operating.objectives(self._accounts), waste]
        return model, operating, Weighted(objectives, operating.constraints)

    def bound(self, weights: Any, limits: Any, budget: Budget) -> float:
        """Below the weighted objectives of every AC plan of this design."""
        model, _, problem = self._first
        outcome = problem.solve([*weights, 0], [*limits, np.inf], budget)
        if not model.bounds_ac:
            return -np.inf
        return outcome.bound or (np.inf if outcome.status == "infeasible" else -np.inf)

    def solve(self, weights: Any, limits: Any, scale: float, budget: Budget) -> HorizonPlan | None:
        """The best plan, for weighted objectives of about the size `scale`; None without any.

        The relaxation may waste power in a line, or by charging and discharging at once. If the
        AC check finds a limit broken, waste gets a rising price and storage keeps its directions.
        """
        (model, operating, problem), best = self._first, None
        pinned: dict[Any, Any] = {}
        for price in _WASTE_PRICES:
            priced = np.append(np.divide(weights, scale), price / self._load) * 100
            if problem.solve(priced, [*limits, np.inf], budget, pinned=pinned).objective is None:
                break
            if (plan := operating.plan(self._closed)) is None:
                continue
            plan = replace(plan, cones=model.cone_sides())
            best = plan if best is None or plan.excess < best.excess else best
            if plan.excess == 0:
                break
            storage = operating.devices and operating.devices.storage
            directions = storage and storage.charge.value > storage.discharge.value
            if plan.excess < 1e-3 or not model.bounds_ac:
                model, operating, problem = self._build(tightened(self._grid, plan.state), budget)
            if operating.devices and operating.devices.storage:
                pinned = {operating.devices.storage.charging: directions}
        return best


class Relaxed:
    """The tight model of every period, with fractions for its binaries: a bound on any plan."""

    def __init__(self, timeline: Timeline, accounts: Accounts | None, budget: Budget) -> None:
        # Tying the periods to one topology would double the time and gain next to nothing.
        model = formulate(Tight, side_by_side(timeline.with_ports(timeline.fleet)), budget)
        operating = Operating(timeline, timeline.fleet, model, siting=True)
        self._problem = Weighted(operating.objectives(accounts), operating.constraints)

    def bound(self, weights: Any, limits: Any, budget: Budget) -> float:
        outcome = self._problem.solve(weights, limits, budget, relax=True)
        return outcome.bound or (np.inf if outcome.status == "infeasible" else -np.inf)

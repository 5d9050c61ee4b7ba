"""Models of a whole horizon: a formulation on the periods side by side, tied to the devices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.formulations.base import Formulation
from feederlab.formulations.hooshmand import Hooshmand
from feederlab.formulations.tight import Tight
from feederlab.grid.fleet import Fleet
from feederlab.grid.grid import Grid
from feederlab.grid.horizon import side_by_side
from feederlab.modeling.fleet import Operation
from feederlab.pareto.problem import Weighted
from feederlab.powerflow.limits import tightened
from feederlab.studies.periods.timeline import Accounts, Course, Timeline

_WASTE_PRICES = (1e-6, 1e-3, 3e-2, 1.0, 30.0)
"""Per unit of waste, as shares of the objective per unit of load."""


class Operating:
    """`formulate` gets the grid of all periods. `siting` and `exclusive` bring in binaries."""

    def __init__(
        self,
        timeline: Timeline,
        fleet: Fleet,
        formulate: Callable[[Grid], Formulation],
        siting: bool = False,
        exclusive: bool = False,
    ) -> None:
        self.timeline, self.fleet = timeline, fleet
        self.model = model = formulate(side_by_side(timeline.with_ports(fleet)))
        self.constraints = list(model.constraints)
        self.devices = Operation(fleet, timeline.hours, siting, exclusive) if len(fleet) else None
        if (devices := self.devices) is not None:
            buses, port = np.unique(fleet["bus"], return_inverse=True)
            into = (np.arange(len(buses))[:, None] == port).astype(float)
            for output, given in ((model.output.p, devices.p), (model.output.q, devices.q)):
                ports = output.reshape((len(timeline.hours), -1), order="C")[:, -len(buses) :]
                self.constraints.append(into @ given == ports.T)
            self.constraints += devices.constraints

    @property
    def loss_kwh(self) -> cp.Expression:
        grid = self.timeline.grid
        return np.repeat(self.timeline.hours * grid.base_kva, grid.n_bus) @ self.model.loss_by_bus

    def objectives(self, accounts: Accounts | None) -> list[Any]:
        """Those of the accounts, or else the losses."""
        if accounts is None:
            return [self.loss_kwh]
        model, devices = self.model, self.devices
        p, placed = (None, None) if devices is None else (devices.p, devices.placed)
        cost = accounts.cost(model.supply, model.output.p, self.fleet, p, placed)
        return [cost, model.carried(accounts.carried.ravel())]

    def course(self, closed: np.ndarray) -> Course | None:
        """The last solution under AC. Storage does the net of its charging and discharging."""
        fleet, injection = self.fleet, None
        if (devices := self.devices) is not None:
            built = np.asarray(getattr(devices.placed, "value", devices.placed)) > 0.5
            fleet, injection = fleet.take(built), (devices.p.value + 1j * devices.q.value)[built]
        outputs = self.timeline.own_outputs(np.asarray(self.model.output.value))
        return self.timeline.course(closed, fleet, injection, outputs)


class FixedDesign:
    """The cone program that is left once the switches and sites are chosen."""

    def __init__(
        self, timeline: Timeline, closed: np.ndarray, fleet: Fleet, accounts: Accounts | None
    ) -> None:
        self._timeline, self._fleet, self._accounts = timeline, fleet, accounts
        self._closed = np.broadcast_to(closed, (len(timeline.hours), timeline.grid.n_branch))
        self.operating, self._problem = self._build(lambda grid: grid)
        self._load = np.abs(self.operating.model.grid.load).sum() + 1e-9

    def _build(self, adjust: Callable[[Grid], Grid]) -> tuple[Operating, Weighted]:
        closed = self._closed.flatten()
        operating = Operating(self._timeline, self._fleet, lambda g: Hooshmand(adjust(g), closed))
        waste = operating.model.waste  # type: ignore[attr-defined]
        if operating.devices is not None and (storage := operating.devices.storage) is not None:
            waste = waste + 0.01 * cp.sum(storage.charge + storage.discharge)
        objectives = [*operating.objectives(self._accounts), waste]
        return operating, Weighted(objectives, operating.constraints)

    def bound(self, weights: Any, limits: Any, budget: Budget) -> float:
        """Below the weighted objectives of every AC course of this design."""
        outcome = self._problem.solve([*weights, 0], [*limits, np.inf], budget)
        if not self.operating.model.relaxation:
            return -np.inf
        return outcome.bound or (np.inf if outcome.status == "infeasible" else -np.inf)

    def solve(self, weights: Any, limits: Any, scale: float, budget: Budget) -> Course | None:
        """The best course, for weighted objectives of about the size `scale`; None without any.

        The relaxation may waste power in a line, or by charging and discharging at once. If the
        referee finds a limit broken, waste gets a rising price and storage keeps its directions.
        """
        operating, problem, best = self.operating, self._problem, None
        pinned: dict[Any, Any] = {}
        for price in _WASTE_PRICES:
            priced = np.append(np.divide(weights, scale), price / self._load) * 100
            if problem.solve(priced, [*limits, np.inf], budget, pinned=pinned).objective is None:
                break
            if (course := operating.course(self._closed)) is None:
                continue
            course = replace(course, cones=operating.model.cone_sides())  # type: ignore[attr-defined]
            best = course if best is None or course.excess < best.excess else best
            if course.excess == 0:
                break
            storage = operating.devices and operating.devices.storage
            directions = storage and storage.charge.value > storage.discharge.value
            if course.excess < 1e-3 or not operating.model.relaxation:
                operating, problem = self._build(lambda grid, c=course: tightened(grid, c.state))  # type: ignore[misc]
            if operating.devices and operating.devices.storage:
                pinned = {operating.devices.storage.charging: directions}
        return best


class Relaxed:
    """The tight model of every period, with fractions for its binaries: a bound on any course."""

    def __init__(self, timeline: Timeline, accounts: Accounts | None) -> None:
        # Tying the periods to one topology would double the time and gain next to nothing.
        operating = Operating(timeline, timeline.fleet, Tight, siting=True)
        self._problem = Weighted(operating.objectives(accounts), operating.constraints)

    def bound(self, weights: Any, limits: Any, budget: Budget) -> float:
        outcome = self._problem.solve(weights, limits, budget, relax=True)
        return outcome.bound or (np.inf if outcome.status == "infeasible" else -np.inf)

"""Which radial state should each period have?"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from feederlab.basics.checks import (
    checked_count,
    checked_flag,
    checked_number,
)
from feederlab.network.case import Case
from feederlab.search.tuning import has_controls
from feederlab.studies.periods.timeline import HorizonPlan, Timeline


class Scheduling(Timeline):
    """A plan's cost is its loss in kWh and its switching, times `weights`."""

    study = "schedule"

    def __init__(
        self,
        case: Case,
        free_start: bool,
        max_operations: int | None = None,
        loss_price: float = 100.0,
        cyclic_storage: bool = False,
    ) -> None:
        self.free_start = checked_flag("free_start", free_start)
        self.cap = (
            np.inf if max_operations is None else checked_count("max_operations", max_operations)
        )
        price = checked_number("loss_price", loss_price, above_low=True) / 1000
        super().__init__(case, None, cyclic_storage)
        self._costs = case.branches.switch_cost.to_numpy() * self.grid.switchable
        priced = bool(self._costs.any()) and self.cap == np.inf
        self.prices = self._costs if priced else self.grid.switchable.astype(float)
        """By branch, what an operation adds to the switching: its cost, or else 1."""
        self.weights = np.array([price, 1.0] if priced else [1.0, 0.0])
        self.objective_name = "cost" if priced else "loss_kwh"
        self.names = ["loss_kwh", "switching_cost" if priced else "operations"]
        self.dispatched = bool(len(self.fleet)) or has_controls(self.grid)

    def by_loss(self) -> Scheduling:
        """The same question, as the points of a front answer it."""
        other = copy(self)
        other.weights, other.objective_name = np.array([1.0, 0.0]), "loss_kwh"
        return other

    def operated(self, plan: HorizonPlan) -> np.ndarray:
        """By period and branch."""
        first = plan.closed[0] if self.free_start else self.grid.closed
        return np.diff(plan.closed, axis=0, prepend=first[None])

    def values(self, plan: HorizonPlan) -> np.ndarray:
        return np.array([self.loss_kwh(plan), self.operated(plan).sum(axis=0) @ self.prices])

    def judged(self, plan: HorizonPlan | None) -> HorizonPlan | None:
        if plan is None:
            return None
        values = self.values(plan)
        over = max(0, values[1] - self.cap)
        return replace(plan, excess=plan.excess + over, cost=float(self.weights @ values))

    def unpaid(self, plan: HorizonPlan) -> list[str]:
        first = int((plan.closed[0] != self.grid.closed).sum()) * self.free_start
        note = (
            f"Reaching the first period's state takes {first} operations, which are free; "
            "free_start=False counts them."
        )
        return [note] * bool(first) + super().unpaid(plan)

    def metrics(self, plan: HorizonPlan) -> dict[str, Any]:
        operated = self.operated(plan).sum(axis=0)
        metrics = {"loss_kwh": self.loss_kwh(plan), "operations": operated.sum()}
        metrics |= {"switching_cost": operated @ self._costs} if self._costs.any() else {}
        return metrics | ({"cost": self.weights @ self.values(plan)} if self.weights[1] else {})

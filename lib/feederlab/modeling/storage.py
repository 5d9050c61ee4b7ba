"""Storage, for every model; Santos (23) to (28), and Hooshmand (32) to (35)."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.fleet import Fleet
from feederlab.modeling.algebra import between, times


class Storage:
    """By unit and period. `placed` is a column of ones, or of binaries.

    `charging` is 1 where a unit may only charge, and 0 where it may only discharge. Fractions of it
    give the convex hull of the two.
    """

    def __init__(self, units: Fleet, hours: np.ndarray, placed: Any, exclusive: bool) -> None:
        shape, across = (len(units), len(hours)), np.ones((1, len(hours)))

        def column(name: str) -> np.ndarray:
            return units[name][:, None] @ across

        self.charge, self.discharge = (cp.Variable(shape, nonneg=True) for _ in range(2))
        self.charging = cp.Variable(shape, boolean=exclusive, name="charging")
        self.energy = cp.Variable(shape, name="energy")
        placed = placed @ across
        gain = times(column("charge_efficiency") * hours, self.charge)
        gain -= times(hours / column("discharge_efficiency"), self.discharge)
        start = column("energy_start") * (np.arange(len(hours)) == 0)
        self.constraints = [
            self.energy == self.energy @ np.eye(len(hours), k=1) + start + gain,
            *between(column("energy_min"), self.energy, times(column("energy"), placed)),
            *between(0, self.charging, placed),
            self.charge <= times(column("charge"), self.charging),
            self.discharge <= times(column("discharge"), placed - self.charging),
        ]

"""The line-flow cone model of Hooshmand and Rabiee (2019), on a grid that holds every period.

The devices (27) to (42) are in `modeling.fleet`, and the objectives in `studies.timeline`.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.formulations.base import Formulation
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import current_bound
from feederlab.modeling import devices
from feederlab.modeling.algebra import finite, rotated_cone, switched, times, where
from feederlab.modeling.branch_flow import voltage_drop
from feederlab.network.graph import incidence


class Hooshmand(Formulation):
    """`closed` is by branch: binaries, or the flags of a fixed design."""

    def __init__(self, grid: Grid, closed: Any) -> None:
        fixed = isinstance(closed, np.ndarray)
        self.relaxation, self.closed = not grid.charging.any(), closed
        own_shunt = grid.shunt
        grid = grid.replace(closed=closed) if fixed else grid
        self.grid = grid = grid.with_branch_shunts_at_buses()
        live = grid.energised(closed if fixed else grid.usable)
        conducting = (closed if fixed else grid.usable) | grid.chord
        self.lines = lines = np.flatnonzero(conducting & live[grid.start])
        start, end, z, rating = (a[lines] for a in (grid.start, grid.end, grid.z, grid.i_max))

        p, q, j = (cp.Variable(len(lines), name=name) for name in ("p", "q", "i_squared"))
        low, high = (limit**2 for limit in grid.voltage_range())
        self.v_squared = u = cp.Variable(grid.n_bus, bounds=[low, high], name="v_squared")  # (17)
        self.output = devices.generation(grid)
        drawn = devices.demand(grid, u, self.output)
        sent, received = incidence(grid.n_bus, start), incidence(grid.n_bus, end)
        self.supply = drawn.p + sent @ p - received @ (p - times(z.real, j))  # (13) and (19)
        reactive = drawn.q + sent @ q - received @ (q - times(z.imag, j))  # (14) and (20)
        near = times(grid.tap[lines] ** -2, u[start])
        mismatch = near - u[end] - voltage_drop(z, p, q, j)
        self.constraints = [
            *drawn.constraints,
            *devices.balance(grid, live, self.supply, reactive),
            rotated_cone(j, near, p, q),  # (21)
            *where(np.isfinite(rating), j <= finite(rating) ** 2),  # (18)
        ]
        if fixed:
            self.constraints.append(mismatch == 0)
        else:
            on, most = (
                closed[lines] + grid.chord[lines],
                np.maximum(current_bound(grid)[lines], 0.03),
            )
            across = np.maximum(high[start] / grid.tap[lines] ** 2, high[end]) - low.min() * 0.8
            through = most * np.sqrt(high[start]) / grid.tap[lines]
            self.constraints += [
                *switched(-across, mismatch, across, 1 - on),  # (15)
                *switched(-through, p, through, on),  # (24) to (26)
                *switched(-through, q, through, on),
                j <= times(most**2, on),
            ]
        self.p, self.q = (incidence(grid.n_branch, lines) @ flow for flow in (p, q))
        self.loss_by_bus = sent @ times(z.real, j) + times((grid.shunt - own_shunt).real, u)
        self.loss = cp.sum(self.loss_by_bus)
        self.waste = np.maximum(np.abs(z), 1e-3 * np.abs(z).mean()) @ j
        """Rises with every current, so that a price on it keeps the cones exact."""
        self._cone = p, q, j, near

    def cone_sides(self) -> np.ndarray:
        """The left and right of (21) in the last solution, by branch: equal where it is exact."""
        p, q, j, near = (part.value for part in self._cone)
        sides = np.zeros((2, self.grid.n_branch))
        sides[:, self.lines] = p**2 + q**2, j * near
        return sides

    def carried(self, weights: np.ndarray) -> cp.Expression:
        """The weighted sum of |P|; (22) and (23). Being minimised, it needs no binaries."""
        rows = self.lines[weights[self.lines] > 0]
        return weights[rows] @ cp.abs(self.p[rows]) if len(rows) else 0 * self.loss

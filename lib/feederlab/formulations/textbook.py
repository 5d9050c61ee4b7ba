"""The plain big-M mixed-integer cone model of branch flows: the baseline for benchmarks."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.formulations.base import Formulation
from feederlab.modeling import devices, radiality
from feederlab.modeling.algebra import rotated_cone, switched, times
from feederlab.modeling.branch_flow import current_limits, voltage_drop
from feederlab.network.arcs import Arcs
from feederlab.network.graph import incidence
from feederlab.network.grid import Grid
from feederlab.network.ranges import bus_current, series_current_limit


class Textbook(Formulation):
    """One binary per branch, which switches off its flows and its voltage equation."""

    relaxation = True

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        arcs = Arcs(grid)
        self.closed = closed = cp.Variable(grid.n_branch, boolean=True, name="closed")
        self.p, self.q = p, q = [cp.Variable(grid.n_branch, name=name) for name in "pq"]
        i2 = cp.Variable(grid.n_branch, nonneg=True, name="i_squared")
        low, high = (limit**2 for limit in grid.voltage_range())
        self.v_squared = v = cp.Variable(grid.n_bus, bounds=[low, high], name="v_squared")
        self.output = devices.generation(grid)

        near, far = times(v[grid.start], grid.tap**-2), v[grid.end]
        i_most = np.minimum(bus_current(grid)[arcs.fed].sum(), series_current_limit(grid))
        i_most = np.maximum(i_most, 0.03)
        s_most = i_most * np.sqrt(high[grid.start]) / grid.tap
        v_most = np.maximum(
            high[grid.start] / grid.tap**2 - low[grid.end],
            high[grid.end] - low[grid.start] / grid.tap**2,
        )
        active = times(arcs.playing, closed)
        self.constraints = [
            *radiality.radial(arcs, closed),
            *switched(-s_most, p, s_most, active),
            *switched(-s_most, q, s_most, active),
            i2 <= times(i_most**2, active),
            *switched(-v_most, near - far - voltage_drop(grid.z, p, q, i2), v_most, 1 - active),
            rotated_cone(i2, near, p, q),
        ]

        live = arcs.fed | grid.is_source
        drawn = devices.demand(grid, v, self.output)
        leaving, entering = incidence(grid.n_bus, grid.start), incidence(grid.n_bus, grid.end)
        lack_p = drawn.p + leaving @ p - entering @ (p - times(grid.z.real, i2))
        lack_q = drawn.q + leaving @ q - entering @ (q - times(grid.z.imag, i2))
        self.loss = grid.z.real @ i2
        seen = [near, far]
        for side, bus in enumerate((grid.start, grid.end) if grid.charging.any() else ()):
            product = cp.Variable(grid.n_branch, name="v_squared_if_closed")
            self.constraints += switched(low[bus], product, high[bus], closed)
            self.constraints += switched(low[bus], v[bus] - product, high[bus], 1 - closed)
            on, off = (grid.end_shunts(state)[side] * live[bus] for state in (True, False))
            shunt_p = times(on.real, product) + times(off.real, v[bus] - product)
            shunt_q = times(on.imag, product) + times(off.imag, v[bus] - product)
            lack_p += incidence(grid.n_bus, bus) @ shunt_p
            lack_q += incidence(grid.n_bus, bus) @ shunt_q
            self.loss += cp.sum(shunt_p)
            seen[side] = product if side else times(product, grid.tap**-2)
        self.constraints += [
            *drawn.constraints,
            *devices.balance(grid, live, lack_p, lack_q),
            *current_limits(grid, np.arange(grid.n_branch), p, q, i2, seen[0], seen[1], 1),
        ]

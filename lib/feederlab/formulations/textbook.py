"""The plain big-M mixed-integer cone model of branch flows: the baseline for benchmarks."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.formulations.base import Formulation
from feederlab.grid.arcs import Arcs
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import current_bound
from feederlab.modeling import devices, radiality
from feederlab.modeling.algebra import product, rotated_cone, switched, times
from feederlab.modeling.branch_flow import current_limits, voltage_drop
from feederlab.modeling.switchgear import Chords, OpenEnds
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence


class Textbook(Formulation):
    """One binary per branch, which switches off its flows and its voltage equation."""

    relaxation = True

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        # Meshed, it is still a relaxation: angles around loops are simply not tied together.
        self.topology = topology = None if grid.freedom.radial else Topology(grid)
        arcs = Arcs(grid)
        closed = cp.Variable(grid.n_branch, boolean=True, name="closed")
        self.closed = closed = closed if topology is None else topology.closed
        self.p, self.q = p, q = [cp.Variable(grid.n_branch, name=name) for name in "pq"]
        i2 = cp.Variable(grid.n_branch, nonneg=True, name="i_squared")
        low, high = (limit**2 for limit in grid.voltage_range())
        self.v_squared = v = cp.Variable(grid.n_bus, bounds=[low, high], name="v_squared")
        self.output = devices.generation(grid, 1 if topology is None else topology.running)

        near, far = times(v[grid.start], grid.tap**-2), v[grid.end]
        i_most = np.maximum(current_bound(grid), 0.03)
        s_most = i_most * np.sqrt(high[grid.start]) / grid.tap
        v_most = np.maximum(
            high[grid.start] / grid.tap**2 - low[grid.end],
            high[grid.end] - low[grid.start] / grid.tap**2,
        )
        active = times(arcs.playing, closed)
        self.constraints = [
            *(radiality.radial(arcs, closed) if topology is None else topology.constraints),
            *switched(-s_most, p, s_most, active),
            *switched(-s_most, q, s_most, active),
            i2 <= times(i_most**2, active),
            *switched(-v_most, near - far - voltage_drop(grid.z, p, q, i2), v_most, 1 - active),
            rotated_cone(i2, near, p, q),
        ]

        live = arcs.fed | grid.is_source
        drawn = devices.demand(grid, v, self.output, topology)
        leaving, entering = incidence(grid.n_bus, grid.start), incidence(grid.n_bus, grid.end)
        lack_p = drawn.p + leaving @ p - entering @ (p - times(grid.z.real, i2))
        lack_q = drawn.q + leaving @ q - entering @ (q - times(grid.z.imag, i2))
        self.loss = grid.z.real @ i2
        seen = [near, far]
        for side, bus in enumerate((grid.start, grid.end) if grid.charging.any() else ()):
            if_closed, exact = product(low[bus], v[bus], high[bus], closed)
            self.constraints += exact
            on, off = (grid.end_shunts(state)[side] * live[bus] for state in (True, False))
            shunt_p = times(on.real, if_closed) + times(off.real, v[bus] - if_closed)
            shunt_q = times(on.imag, if_closed) + times(off.imag, v[bus] - if_closed)
            lack_p += incidence(grid.n_bus, bus) @ shunt_p
            lack_q += incidence(grid.n_bus, bus) @ shunt_q
            self.loss += cp.sum(shunt_p)
            seen[side] = if_closed if side else times(if_closed, grid.tap**-2)
        chords, self.ends = Chords(grid, v), OpenEnds(grid, closed, v)
        lack_p += chords.drawn_p + self.ends.drawn_p
        lack_q += chords.drawn_q + self.ends.drawn_q
        self.loss += cp.sum(chords.loss + self.ends.drawn_p)
        self.p, self.q, self.supply = p + chords.p, q + chords.q, lack_p
        self.constraints += [
            *chords.constraints,
            *chords.in_parallel(p, q),
            *self.ends.constraints,
            *drawn.constraints,
            *devices.balance(grid, live, lack_p, lack_q),
            *current_limits(grid, np.arange(grid.n_branch), p, q, i2, seen[0], seen[1], 1),
        ]

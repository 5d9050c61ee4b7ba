"""The plain big-M mixed-integer cone model of branch flows: the baseline for benchmarks."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import current_bound
from feederlab.modeling import branch_flow
from feederlab.modeling.algebra import is_product, rotated_cone, switched, times
from feederlab.modeling.devices import Balance, Demand, Generation
from feederlab.modeling.equation import Constraints, equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.switchgear import Chords, OpenEnds
from feederlab.modeling.topology import BranchTopology


class Textbook(Formulation):
    """One binary per branch, which switches off its flows and its voltage equation.

    Meshed, it is still a relaxation: angles around loops are simply not tied together.
    """

    relaxation = True
    decides = Formulation.decides - {"dark buses", "islands"}

    def prepare(self, grid: Grid) -> Grid:
        return grid

    def declare(self) -> None:
        grid, r, x = self.grid, self.grid.z.real, self.grid.z.imag
        self.topology = topology = BranchTopology(grid)
        self.flow_p = p = self.variable("p", "branch", "kW")
        self.flow_q = q = self.variable("q", "branch", "kvar")
        self.i_squared = i2 = self.variable("i_squared", "branch", "A²", nonneg=True)
        self.v_squared = v = self.variable("v_squared", "bus", "pu²")
        self.near, self.far = times(v[grid.start], grid.tap**-2), v[grid.end]
        self.output = Generation(grid, topology.running)
        self.demand = Demand(grid, v, self.output, topology)
        self.chords, self.ends = Chords(grid, v, p, q), OpenEnds(grid, self.closed, v)

        shunt_p, shunt_q = self.ends.drawn_p, self.ends.drawn_q
        sides = (("from", grid.start, self.sent), ("to", grid.end, self.received))
        self.if_closed = []
        for side, (name, bus, into) in enumerate(sides if grid.charging.any() else ()):
            self.if_closed.append(seen := self.variable(f"v_{name}_if_closed", "branch", "pu²"))
            on, off = (grid.end_shunts(state)[side] * topology.live[bus] for state in (True, False))
            shunt_p = shunt_p + into(times(on.real, seen) + times(off.real, v[bus] - seen))
            shunt_q = shunt_q + into(times(on.imag, seen) + times(off.imag, v[bus] - seen))
        self.p, self.q = p + self.chords.p, q + self.chords.q
        self.loss_by_bus = self.sent(times(r, i2)) + shunt_p + self.chords.loss
        self.loss = cp.sum(self.loss_by_bus)
        drawn_p = self.demand.p + shunt_p + self.chords.drawn_p
        drawn_q = self.demand.q + shunt_q + self.chords.drawn_q
        self.supply = drawn_p + self.sent(p) - self.received(p - times(r, i2))
        reactive = drawn_q + self.sent(q) - self.received(q - times(x, i2))
        self.balance = Balance(grid, topology.live, self.supply, reactive)

    @equation(latex=r"\underline V_i^2 \le v_i \le \overline V_i^2", over="bus", unit="pu²")
    def voltage_limits(self) -> Constraints:
        """Every bus keeps its limits, and a source holds its voltage."""
        low, high = self.grid.voltage_range()
        return [self.v_squared >= low**2, self.v_squared <= high**2]

    @equation(latex=r"|P_{ij}|, |Q_{ij}| \le M x_{ij},\quad \ell_{ij} \le M x_{ij}", over="branch")
    def flow_limits(self) -> Constraints:
        """An open branch carries nothing."""
        grid, on = self.grid, self.topology.in_use
        i_most = np.maximum(current_bound(grid), 0.03)
        s_most = i_most * grid.voltage_range()[1][grid.start] / grid.tap
        return [
            *switched(-s_most, self.flow_p, s_most, on),
            *switched(-s_most, self.flow_q, s_most, on),
            self.i_squared <= times(i_most**2, on),
        ]

    @equation(
        latex=r"|v_i - v_j - 2(r P + x Q) + |z|^2 \ell| \le M (1 - x_{ij})",
        over="branch",
        unit="pu²",
    )
    def voltage_drop(self) -> Constraints:
        """Along closed branches. An open one leaves its two ends free."""
        grid = self.grid
        low, high = (limit**2 for limit in grid.voltage_range())
        most = np.maximum(
            high[grid.start] / grid.tap**2 - low[grid.end],
            high[grid.end] - low[grid.start] / grid.tap**2,
        )
        drop = branch_flow.voltage_drop(grid.z, self.flow_p, self.flow_q, self.i_squared)
        return switched(-most, self.near - self.far - drop, most, 1 - self.topology.in_use)

    @equation(latex=r"P_{ij}^2 + Q_{ij}^2 \le \ell_{ij} v_i", over="branch")
    def current_cone(self) -> Constraints:
        """The squared current, relaxed from an equality to a cone."""
        return [rotated_cone(self.i_squared, self.near, self.flow_p, self.flow_q)]

    @equation(
        latex=r"\hat v_{ij} = x_{ij} v_i,\quad \hat v_{ji} = x_{ij} v_j", over="branch", unit="pu²"
    )
    def line_charging(self) -> Constraints:
        """The voltage that a branch's shunts see while it is closed."""
        grid, rows = self.grid, []
        low, high = (limit**2 for limit in grid.voltage_range())
        for seen, bus in zip(self.if_closed, (grid.start, grid.end), strict=False):
            rows += is_product(seen, low[bus], self.v_squared[bus], high[bus], self.closed)
        return rows

    @equation(latex=branch_flow.CURRENT_LIMITS, over="branch", unit="A²")
    def current_limits(self) -> Constraints:
        """Ratings hold at both ends, where the charging current joins the series current."""
        grid, near, far = self.grid, self.near, self.far
        if self.if_closed:
            near, far = times(self.if_closed[0], grid.tap**-2), self.if_closed[1]
        flows = self.flow_p, self.flow_q, self.i_squared
        return branch_flow.current_limits(grid, np.arange(grid.n_branch), flows, (near, far), 1)

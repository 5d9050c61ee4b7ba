"""The line-flow cone model of Hooshmand and Rabiee (2019), on a grid that holds every period."""

from __future__ import annotations

from typing import ClassVar

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import current_bound
from feederlab.modeling.algebra import between, finite, rotated_cone, switched, times, where
from feederlab.modeling.devices import Balance, Demand, Generation
from feederlab.modeling.equation import Constraints, Elements, equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.periods import SharedTopology
from feederlab.network.graph import incidence


class Hooshmand(Formulation):
    """`line_p`, `line_q` and `i_squared` are by `lines`, the branches that may conduct, at their
    starts. Where no branch is switchable, it is a cone program without binaries."""

    paper = "Hooshmand and Rabiee (2019)"
    relaxation = True
    one_topology = True
    default_solver = "HIGHS"
    fix_and_optimise = True
    decides = frozenset({"source voltages"})
    cites: ClassVar = {
        "edge_count": "12",
        "active_balance": "13, 19",
        "reactive_balance": "14, 20",
        "plant_output": "27, 29",
        "plant_power_factor": "28",
        "site_counts": "30, 31, 36, 42",
        "stored_energy": "32",
        "energy_limits": "33",
        "charge_limit": "34",
        "discharge_limit": "35",
        "response_limits": "37, 38, 41",
        "response_energy": "39, 40",
    }
    absent: ClassVar = {
        "1, 11": "The objectives of `site`. The last term of (1) is PV output",
        "2-4": "They define the energy not supplied in (11)",
        "5-10, 22, 23": "|P| is only minimised or capped, so `carried` needs no binaries for it",
        "16": "The equality that (21) relaxes",
        "43-47": "Lists of the variables, parameters and sets",
    }

    def prepare(self, grid: Grid) -> Grid:
        """Charging moves to the buses. The chords of standing loops stay as lines."""
        self._real = grid
        return grid.with_branch_shunts_at_buses()

    @property
    def bounds_ac(self) -> bool:
        return self.relaxation and not self._real.charging.any()

    def declare(self) -> None:
        grid = self.grid
        self.topology = SharedTopology(grid)
        live = self.topology.live
        rows = np.flatnonzero((grid.usable | grid.chord) & live[grid.start])
        self.lines, z = Elements("branch", rows), grid.z[rows]
        self.line_p = p = self.variable("p", "lines", "kW")
        self.line_q = q = self.variable("q", "lines", "kvar")
        self.i_squared = j = self.variable("i_squared", "lines", "A²")
        self.v_squared = u = self.variable("v_squared", "bus", "pu²")
        self.p, self.q = (incidence(grid.n_branch, rows) @ flow for flow in (p, q))
        self.output = Generation(grid)
        self.demand = Demand(grid, u, self.output)
        sent, received = (incidence(grid.n_bus, bus[rows]) for bus in (grid.start, grid.end))
        self.supply = self.demand.p + sent @ p - received @ (p - times(z.real, j))
        reactive = self.demand.q + sent @ q - received @ (q - times(z.imag, j))
        self.balance = Balance(grid, live, self.supply, reactive)
        self._sending = times(grid.tap[rows] ** -2, u[grid.start[rows]])
        self._on = self.closed[rows] + grid.chord[rows] if grid.switchable.any() else None
        self.loss_by_bus = sent @ times(z.real, j) + times((grid.shunt - self._real.shunt).real, u)
        self.loss = cp.sum(self.loss_by_bus)
        self.waste = np.maximum(np.abs(z), 1e-3 * np.abs(z).mean()) @ j
        """Rises with every current, so that a price on it keeps the cones exact."""

    @equation("17", r"\underline V_i^2 \le U_i \le \overline V_i^2", over="bus", unit="pu²")
    def voltage_limits(self) -> Constraints:
        """A bus keeps its limits, and a source holds its voltage."""
        u, (low, high) = self.v_squared, (limit**2 for limit in self.grid.voltage_range())
        return [*where(low == high, u == low), *where(low != high, *between(low, u, high))]

    @equation("21", r"P_l^2 + Q_l^2 \le J_l U_i", over="lines")
    def current_cone(self) -> Constraints:
        """A line's squared current is at least what its power needs at the sending voltage."""
        return [rotated_cone(self.i_squared, self._sending, self.line_p, self.line_q)]

    @equation("18", r"J_l \le \overline I_l^2", over="lines", unit="A²")
    def current_limits(self) -> Constraints:
        """A line keeps its rating."""
        rating = self.grid.i_max[self.lines.rows]
        return where(np.isfinite(rating), self.i_squared <= finite(rating) ** 2)

    @equation(
        "15",
        r"|U_i - U_j - 2 (R_l P_l + X_l Q_l) + (R_l^2 + X_l^2) J_l| \le M (1 - z_l)",
        over="lines",
        unit="pu²",
    )
    def voltage_drop(self) -> Constraints:
        """Along closed lines. An open one leaves its two ends free.

        In print, its first half has run into (14).
        """
        grid, rows = self.grid, self.lines.rows
        start, end, z = grid.start[rows], grid.end[rows], grid.z[rows]
        drop = 2 * (times(z.real, self.line_p) + times(z.imag, self.line_q))
        mismatch = self._sending - self.v_squared[end] - drop + times(abs(z) ** 2, self.i_squared)
        if self._on is None:
            return [mismatch == 0]
        low, high = (limit**2 for limit in grid.voltage_range())
        across = np.maximum(high[start] / grid.tap[rows] ** 2, high[end]) - low.min() * 0.8
        return switched(-across, mismatch, across, 1 - self._on)

    @equation("24-26", r"|P_l| \le M z_l", over="lines", unit="kW")
    def open_line_power(self) -> Constraints:
        """An open line carries no active power.

        The binaries for the direction of the flow are summed out, since nothing else needs them.
        """
        if self._on is None:
            return []
        most = self._largest()[0]
        return switched(-most, self.line_p, most, self._on)

    @equation(latex=r"|Q_l| \le M z_l", over="lines", unit="kvar")
    def open_line_reactive(self) -> Constraints:
        """Nor does it carry reactive power."""
        if self._on is None:
            return []
        most = self._largest()[0]
        return switched(-most, self.line_q, most, self._on)

    @equation(latex=r"J_l \le M z_l", over="lines", unit="A²")
    def open_line_current(self) -> Constraints:
        """Nor has it a current, which would be a loss."""
        if self._on is None:
            return []
        return [self.i_squared <= times(self._largest()[1] ** 2, self._on)]

    def _largest(self) -> tuple[np.ndarray, np.ndarray]:
        """By line, bounds on the power and the current."""
        grid, rows = self.grid, self.lines.rows
        current = np.maximum(current_bound(grid)[rows], 0.03)
        return current * grid.voltage_range()[1][grid.start[rows]] / grid.tap[rows], current

    def cone_sides(self) -> np.ndarray:
        """The left and right of (21) in the last solution, by branch: equal where it is exact."""
        p, q, j, u = (x.value for x in (self.line_p, self.line_q, self.i_squared, self._sending))
        sides = np.zeros((2, self.grid.n_branch))
        sides[:, self.lines.rows] = p**2 + q**2, j * u
        return sides

    def carried(self, weights: np.ndarray) -> cp.Expression:
        return super().carried(weights * np.isin(np.arange(len(weights)), self.lines.rows))

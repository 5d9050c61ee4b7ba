"""Loads, generators and sources, for formulations in powers and squared voltages."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import UNLIMITED, Grid
from feederlab.grid.ranges import output_range
from feederlab.modeling.algebra import finite, is_product, rotated_cone, switched, times, where
from feederlab.modeling.equation import Block, Constraints, Elements, equation, of
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence


class Generation(Block):
    """`p` and `q` are by generator. A generator that is not `running` gives nothing."""

    def __init__(self, grid: Grid, running: Any = 1) -> None:
        self.grid, self._running = grid, running
        self.p: Any = np.zeros(0)
        self.q: Any = np.zeros(0)
        if len(grid.generators):
            self.p = self.variable("generator_p", "generator", "kW")
            self.q = self.variable("generator_q", "generator", "kvar")

    @equation(
        latex=r"u_g \underline P_g \le P_g \le u_g \overline P_g,\quad"
        r" u_g \underline Q_g \le Q_g \le u_g \overline Q_g",
        over="generator",
        unit="kVA",
    )
    def generator_limits(self) -> Constraints:
        """A running generator stays within its ranges."""
        if not len(self.grid.generators):
            return []
        low, high = output_range(self.grid)
        return [
            *switched(low.real, self.p, high.real, self._running),
            *switched(low.imag, self.q, high.imag, self._running),
        ]

    @equation(latex=r"|Q_g| \le P_g \tan \overline\varphi_g", over="generator", unit="kvar")
    def power_factor(self) -> Constraints:
        """A generator keeps its lowest power factor, leading or lagging."""
        units = self.grid.generators
        if not (limited := np.isfinite(units.q_per_p) & ~units.regulating).any():
            return []
        reach = times(finite(units.q_per_p), self.p)
        return where(limited, self.q <= reach, -self.q <= reach)

    @property
    def value(self) -> np.ndarray:
        """The complex power in the last solution."""
        p, q = (getattr(part, "value", part) for part in (self.p, self.q))
        return p + 1j * q


class Demand(Block):
    """`p` and `q` are what each bus draws: ZIP load and shunts, less generation.

    The squared voltage `v` must be 0 at the buses that the topology leaves dark.
    """

    def __init__(
        self, grid: Grid, v: cp.Expression, output: Generation, topology: Topology | None = None
    ) -> None:
        self.grid, self._v, self._topology, freedom = grid, v, topology, grid.freedom
        self._low, self._high = (limit**2 for limit in grid.voltage_range())
        self._energised = np.ones(grid.n_bus) if topology is None else topology.energised
        self._served = np.ones(grid.n_bus) if topology is None else topology.served
        self._v_served = v
        if (freedom.sheddable & (grid.load != grid.load_power)).any():
            self._v_served = self.variable("v_squared_if_served", "bus", "pu²")
        terms = [
            (grid.load_power, self._served),
            (grid.load_impedance, self._v_served),
            (grid.shunt, v),
        ]
        self.p, self.q = (
            sum(times(part(size), by) for size, by in terms) for part in (np.real, np.imag)
        )
        self.current_loads = Elements("bus", np.flatnonzero(grid.load_current))
        if len(buses := self.current_loads.rows):
            self._root = self.variable("voltage_root", self.current_loads, "pu")
            self._add(buses, grid.load_current[buses], self._root)
        self.capacitors = Elements("bus", freedom.capacitor_bus)
        if len(buses := freedom.capacitor_bus):
            self._v_connected = self.variable("v_squared_if_connected", self.capacitors, "pu²")
            self._add(buses, freedom.capacitor, self._v_connected)
        if len(buses := grid.generators.bus):
            self.p -= incidence(grid.n_bus, buses) @ output.p
            self.q -= incidence(grid.n_bus, buses) @ output.q

    def _add(self, buses: np.ndarray, size: np.ndarray, by: Any) -> None:
        into = incidence(self.grid.n_bus, buses)
        self.p, self.q = self.p + into @ times(size.real, by), self.q + into @ times(size.imag, by)

    @equation(latex=r"\hat v_i = s_i v_i,\quad \hat v_k = c_k v_{i(k)}", over="bus", unit="pu²")
    def switched_loads(self) -> Constraints:
        """A load that is shed, or a capacitor that is off, sees no voltage."""
        v, low, high, energised, rows = self._v, self._low, self._high, self._energised, []
        if self._v_served is not v:
            rows += is_product(self._v_served, low, v, high, self._served, energised)
        if len(at := self.capacitors.rows) and self._topology is not None:
            on = self._topology.connected
            exact = is_product(self._v_connected, low[at], v[at], high[at], on, energised[at])
            rows += of(self.capacitors, *exact)
        return rows

    @equation(
        latex=r"\frac{v_i + \underline V_i \overline V_i}{\underline V_i + \overline V_i}"
        r" \le V_i \le \sqrt{v_i}",
        over="current_loads",
        unit="pu",
    )
    def voltage_root(self) -> Constraints:
        """Constant-current load needs the root of v, relaxed to lie between that and its chord."""
        if not len(at := self.current_loads.rows):
            return []
        low, high = self._low[at] ** 0.5, self._high[at] ** 0.5
        v, on = self._v_served[at], self._served[at]
        chord = times(low + high, self._root) >= v + times(low * high, on)
        return [rotated_cone(v, on, self._root), chord]

    @equation(
        latex=r"u_g = 1 \Rightarrow v_{i(g)} = (V_g^\text{set})^2", over="generator", unit="pu²"
    )
    def held_voltage(self) -> Constraints:
        """A running generator with a set voltage holds it."""
        units = self.grid.generators
        if not (holding := units.regulating & ~self.grid.is_source[units.bus]).any():
            return []
        running = self._energised[units.bus] if self._topology is None else self._topology.running
        free = self._v[units.bus] - times(np.nan_to_num(units.v_set) ** 2, running)
        return where(holding, *switched(0, free, self._high[units.bus], 1 - running))


class SourceRange(Block):
    """`p` and `q` are by bus, and are a source's supply at its own."""

    def __init__(self, grid: Grid, p: cp.Expression, q: cp.Expression | None = None) -> None:
        self.grid, self._p, self._q = grid, p, q
        self.ranged = Elements("bus", np.flatnonzero(grid.ranged_sources))

    @equation(
        latex=r"\underline P_s \le P_s \le \overline P_s,\quad"
        r" \underline Q_s \le Q_s \le \overline Q_s",
        over="ranged",
        unit="kW",
    )
    def source_range(self) -> Constraints:
        """A source's supply stays within its ranges, as far as the model has reactive supply."""
        at, rows = self.ranged.rows, []
        for part, supply in ((np.real, self._p), (np.imag, self._q)):
            for sign, limit in ((-1, self.grid.supply_low), (1, self.grid.supply_high)):
                most = sign * part(limit[at])
                if supply is not None and (given := most < UNLIMITED.real / 2).any():
                    rows += where(given, sign * supply[at] <= np.where(given, most, 0))
        return rows


class Balance(Block):
    """`p` and `q` are what each bus lacks, given its demand and its branches' flows."""

    def __init__(self, grid: Grid, live: np.ndarray, p: cp.Expression, q: cp.Expression) -> None:
        self.grid, self._fed, self._p, self._q = grid, live & ~grid.is_source, p, q
        self.rated = Elements("bus", np.flatnonzero(grid.is_source & np.isfinite(grid.s_max)))
        self.sources = SourceRange(grid, p, q)

    @equation(
        latex=r"\sum_i (P_{ij} - r_{ij} \ell_{ij}) - \sum_k P_{jk} = P_j^\text{demand}",
        over="bus",
        unit="kW",
    )
    def active_balance(self) -> Constraints:
        """What arrives at a bus is drawn there or sent on. The dual is the bus's marginal cost."""
        return where(self._fed, self._p == 0)

    @equation(
        latex=r"\sum_i (Q_{ij} - x_{ij} \ell_{ij}) - \sum_k Q_{jk} = Q_j^\text{demand}",
        over="bus",
        unit="kvar",
    )
    def reactive_balance(self) -> Constraints:
        """The same for reactive power."""
        return where(self._fed, self._q == 0)

    @equation(latex=r"P_s^2 + Q_s^2 \le \overline S_s^2", over="rated", unit="kVA")
    def source_capacity(self) -> Constraints:
        """A source supplies no more than its rating."""
        at = self.rated.rows
        return (
            [cp.SOC(self.grid.s_max[at], cp.vstack([self._p[at], self._q[at]]))] if len(at) else []
        )


class VoltageLimits(Block):
    """On the squared voltages `v`."""

    def __init__(self, grid: Grid, v: cp.Expression, topology: Topology) -> None:
        self.grid, self._v, self._topology = grid, v, topology

    @equation(latex=r"e_i \underline V_i^2 \le v_i \le e_i \overline V_i^2", over="bus", unit="pu²")
    def voltage_limits(self) -> Constraints:
        """An energised bus keeps its limits, a source holds its voltage, and a dark bus is at 0."""
        low, high = (limit**2 for limit in self.grid.voltage_range())
        return switched(low, self._v, high, self._topology.energised)

    @equation(latex=r"\rho_i = 1 \Rightarrow v_i = (V_i^\text{set})^2", over="bus", unit="pu²")
    def island_voltage(self) -> Constraints:
        """The generator that holds an island sets its voltage."""
        grid, roots = self.grid, self._topology.roots
        off = self._v - times(grid.island_voltages() ** 2, roots)
        high = grid.voltage_range()[1] ** 2
        return where(grid.freedom.forming, *switched(0, off, high, 1 - roots))

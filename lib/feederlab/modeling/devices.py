"""Loads, generators and sources, for formulations in powers and squared voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import output_range
from feederlab.modeling.algebra import finite, product, rotated_cone, switched, times, where
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence


@dataclass(frozen=True)
class Power:
    """Active and reactive power, with the constraints that define them."""

    p: Any
    q: Any
    constraints: list[cp.Constraint]

    @property
    def value(self) -> np.ndarray:
        """The complex power in the last solution."""
        p, q = (getattr(part, "value", part) for part in (self.p, self.q))
        return p + 1j * q


def generation(grid: Grid, running: Any = 1) -> Power:
    """Each generator's output, within its limits and its power factor while it is running."""
    generators = grid.generators
    if not len(generators):
        return Power(np.zeros(0), np.zeros(0), [])
    p, q = (cp.Variable(len(generators), name=f"generator_{part}") for part in "pq")
    low, high = output_range(grid)
    slope = finite(generators.q_per_p)
    by_factor = np.isfinite(generators.q_per_p) & ~generators.regulating
    constraints = [
        *switched(low.real, p, high.real, running),
        *switched(low.imag, q, high.imag, running),
        *where(by_factor, q <= times(slope, p), -q <= times(slope, p)),
    ]
    return Power(p, q, constraints)


def demand(grid: Grid, v: cp.Expression, output: Power, topology: Topology | None = None) -> Power:
    """What each bus draws at the squared voltage `v`: ZIP load and shunts, less generation.

    `v` must be 0 at the buses that the topology leaves dark.
    """
    generators, freedom = grid.generators, grid.freedom
    low, high = (limit**2 for limit in grid.voltage_range())
    energised = np.ones(grid.n_bus) if topology is None else topology.energised
    served = np.ones(grid.n_bus) if topology is None else topology.served
    constraints, v_served = list(output.constraints), v
    if (freedom.sheddable & (grid.load != grid.load_power)).any():
        v_served, exact = product(low, v, high, served, energised)
        constraints += exact
    terms = [(grid.load_power, served), (grid.load_impedance, v_served), (grid.shunt, v)]
    p, q = (sum(times(part(size), by) for size, by in terms) for part in (np.real, np.imag))

    def add(buses: np.ndarray, size: np.ndarray, by: Any) -> tuple[Any, Any]:
        into = incidence(grid.n_bus, buses)
        return p + into @ times(size.real, by), q + into @ times(size.imag, by)

    if len(buses := np.flatnonzero(grid.load_current)):
        root, relaxed = _root(low[buses], v_served[buses], high[buses], served[buses])
        constraints += relaxed
        p, q = add(buses, grid.load_current[buses], root)
    if topology is not None and len(buses := freedom.capacitor_bus):
        seen, exact = product(
            low[buses], v[buses], high[buses], topology.connected, energised[buses]
        )
        constraints += exact
        p, q = add(buses, freedom.capacitor, seen)
    if len(buses := generators.bus):
        p -= incidence(grid.n_bus, buses) @ output.p
        q -= incidence(grid.n_bus, buses) @ output.q
        running = energised[buses] if topology is None else topology.running
        free = v[buses] - times(np.nan_to_num(generators.v_set) ** 2, running)
        holding = generators.regulating & ~grid.is_source[buses]
        constraints += where(holding, *switched(0, free, high[buses], 1 - running))
    return Power(p, q, constraints)


def _root(
    low: np.ndarray, v: cp.Expression, high: np.ndarray, on: Any
) -> tuple[cp.Variable, list[cp.Constraint]]:
    """Constant-current load needs the root of `v`, relaxed to lie between that and its chord."""
    root = cp.Variable(len(low), name="voltage_root")
    chord = times(low**0.5 + high**0.5, root) >= v + times((low * high) ** 0.5, on)
    return root, [rotated_cone(v, on, root), chord]


def balance(
    grid: Grid, live: np.ndarray, p: cp.Expression, q: cp.Expression
) -> list[cp.Constraint]:
    """`p` and `q` are what each bus lacks: nothing, but at a source, up to its capacity."""
    constraints = where(live & ~grid.is_source, p == 0, q == 0)
    if len(limited := np.flatnonzero(grid.is_source & np.isfinite(grid.s_max))):
        constraints.append(cp.SOC(grid.s_max[limited], cp.vstack([p[limited], q[limited]])))
    return constraints

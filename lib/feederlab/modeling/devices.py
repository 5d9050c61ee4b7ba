"""Loads, generators and sources, for formulations in powers and squared voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.modeling.algebra import finite, rotated_cone, switched, times, where
from feederlab.network.graph import incidence
from feederlab.network.grid import Grid
from feederlab.network.ranges import output_range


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


def demand(grid: Grid, v: cp.Expression, output: Power, energised: Any = None) -> Power:
    """What each bus draws at the squared voltage `v`: ZIP load and shunt, less generation.

    Constant-current load needs the voltage's root, which is relaxed to lie between the root
    itself and its chord. `v` must be 0 where `energised` is.
    """
    generators = grid.generators
    energised = np.ones(grid.n_bus) if energised is None else energised
    impedance = grid.load_impedance + grid.shunt
    p = times(grid.load_power.real, energised) + times(impedance.real, v)
    q = times(grid.load_power.imag, energised) + times(impedance.imag, v)
    constraints = list(output.constraints)
    if len(buses := np.flatnonzero(grid.load_current)):
        low, high = (limit[buses] for limit in grid.voltage_range())
        on = energised[buses]
        root = cp.Variable(len(buses), name="voltage_root")
        constraints += [
            rotated_cone(v[buses], on, root),
            times(low + high, root) >= v[buses] + times(low * high, on),
        ]
        p += incidence(grid.n_bus, buses) @ times(grid.load_current.real[buses], root)
        q += incidence(grid.n_bus, buses) @ times(grid.load_current.imag[buses], root)
    if len(generators):
        p -= incidence(grid.n_bus, generators.bus) @ output.p
        q -= incidence(grid.n_bus, generators.bus) @ output.q
        holding = generators.regulating & ~grid.is_source[generators.bus]
        held = np.nan_to_num(generators.v_set) ** 2
        on = energised[generators.bus]
        constraints += where(holding, v[generators.bus] == times(held, on))
    return Power(p, q, constraints)


def balance(
    grid: Grid, live: np.ndarray, p: cp.Expression, q: cp.Expression
) -> list[cp.Constraint]:
    """`p` and `q` are what each bus lacks: nothing, but at a source, up to its capacity."""
    constraints = where(live & ~grid.is_source, p == 0, q == 0)
    if len(limited := np.flatnonzero(grid.is_source & np.isfinite(grid.s_max))):
        constraints.append(cp.SOC(grid.s_max[limited], cp.vstack([p[limited], q[limited]])))
    return constraints

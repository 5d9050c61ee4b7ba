"""The load pick-up MILP of Yun, Zhou, Hu, Zhang, Yan and Feng: DistFlow with secants."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_count, checked_number
from feederlab.formulations.base import Formulation, assumed_ratings
from feederlab.grid.grid import Grid
from feederlab.modeling import devices
from feederlab.modeling.algebra import in_polygon, switched, times, where
from feederlab.modeling.piecewise import secant_square
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence

_ZERO_FLOW = 1e-5
"""In per unit. Solvers cannot tell a smaller flow from none."""


@dataclass(frozen=True)
class Options:
    segments: int = 10
    """Λ."""
    renewals: int = 5
    """The most times that the bounds are renewed; 0 is the direct procedure."""
    error_percent: float = 0.1
    """The mean errors at which renewing stops."""

    def __post_init__(self) -> None:
        checked_count("segments", self.segments, 1)
        checked_count("renewals", self.renewals)
        checked_number("error_percent", self.error_percent)


class Square:
    """f(y, ȳ, Λ), which stands for y²; (27) to (32)."""

    def __init__(self, y: cp.Expression, top: np.ndarray, segments: int) -> None:
        plus, minus = (cp.Variable(y.shape, nonneg=True) for _ in range(2))
        self.y, self.top = y, top
        self.f, blocks = secant_square(plus + minus, top, segments)
        self.constraints = [y == plus - minus, *blocks]

    def renewed(self, in_use: np.ndarray) -> np.ndarray:
        """The next bounds, which keep the last solution feasible; (36) to (41)."""
        root = np.sqrt(np.maximum(self.f.value, 0))
        return np.where(in_use, np.minimum(root + _ZERO_FLOW / 10, self.top), self.top)

    def mean_error(self, in_use: np.ndarray) -> float:
        """(44) to (47), in percent. Where the flow is zero, it is 0 if f is and else 100."""
        square, f = self.y.value[in_use] ** 2, self.f.value[in_use]
        flowing = square > _ZERO_FLOW**2
        errors = np.where(
            flowing, np.abs(f - square) / np.where(flowing, square, 1), f > (10 * _ZERO_FLOW) ** 2
        )
        return 100 * float(errors.mean()) if len(errors) else np.nan


class Yun(Formulation):
    """`p` and `q` arrive at a branch's end. `tops` are their bounds, by default (33) and (34)."""

    options = Options

    def __init__(self, grid: Grid, tops: Any = None, **parameters: Any) -> None:
        self.grid = grid = self.plain(grid)
        self.chosen = Options(**parameters)
        self.topology = topology = Topology(grid)  # (13) and (14), made exact
        self.closed, w, energised = topology.closed, topology.in_use, topology.energised
        low, high = (limit**2 for limit in grid.voltage_range())
        rating = assumed_ratings(grid, topology.arcs)
        tops = tops or [np.sqrt(high[grid.end]) * rating] * 2
        self.p, self.q = p, q = [cp.Variable(grid.n_branch, name=name) for name in "pq"]
        self.v_squared = v = cp.Variable(grid.n_bus, name="v_squared")
        self.squares = [
            Square(y, top, self.chosen.segments) for y, top in zip((p, q), tops, strict=True)
        ]
        i2 = self.squares[0].f + self.squares[1].f  # (25), at a nominal voltage of 1 pu
        self.loss = grid.z.real @ i2  # (1)

        z, near = grid.z, times(grid.tap**-2, v[grid.start])
        # (9) prints the last term with a minus; (5) is right for flows at the receiving end.
        drop = 2 * (times(z.real, p) + times(z.imag, q)) + times(np.abs(z) ** 2, i2)
        floor = low * (topology.live & ~topology.optional)
        across = (
            floor[grid.start] / grid.tap**2 - high[grid.end],
            high[grid.start] / grid.tap**2 - floor[grid.end],
        )

        self.output = devices.generation(grid, topology.running)  # (15) and (16)
        load, served = grid.load, topology.served  # (17) and (18)
        sent, received = incidence(grid.n_bus, grid.start), incidence(grid.n_bus, grid.end)
        lack = [
            times(part(load), served)
            + times(part(grid.shunt), v)
            + sent @ (y + times(part(z), i2))
            - received @ y
            for part, y in ((np.real, p), (np.imag, q))
        ]
        if len(grid.generators):
            at = incidence(grid.n_bus, grid.generators.bus)
            lack = [lack[0] - at @ self.output.p, lack[1] - at @ self.output.q]
        self.supply = lack[0]
        self.constraints = [
            *topology.constraints,
            *self.output.constraints,
            *where(~grid.is_source, lack[0] == 0, lack[1] == 0),  # (3) and (4)
            *switched(across[0], near - v[grid.end] - drop, across[1], 1 - w),  # (9)
            *switched(low, v, high, energised),  # (11)
            i2 <= times(rating**2, w),  # (12)
            *switched(-tops[0], p, tops[0], w),  # (19)
            *switched(-tops[1], q, tops[1], w),  # (20)
            *(row for square in self.squares for row in square.constraints),
        ]
        if grid.freedom.forming.any():
            off = v - times(grid.island_voltages() ** 2, topology.roots)
            self.constraints += where(
                grid.freedom.forming, *switched(0, off, high, 1 - topology.roots)
            )
        if len(limited := np.flatnonzero(grid.is_source & np.isfinite(grid.s_max))):
            self.constraints += in_polygon(lack[0][limited], lack[1][limited], grid.s_max[limited])

"""The multi-period MILP of Santos, Paterakis and Catalão (2015): active power, and no voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_choice, checked_count, checked_number
from feederlab.formulations.base import Formulation, assumed_ratings
from feederlab.grid.arcs import Arcs
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.modeling import devices, radiality
from feederlab.modeling.algebra import finite, flags, switched, times, where
from feederlab.modeling.piecewise import ENCODINGS, Lattice, above_secants, evenly
from feederlab.network.graph import incidence


@dataclass(frozen=True)
class Options:
    b: float = 0.001
    c_per_mw: float = 0.0003
    points: int = 51
    f_max_kw: float | None = None
    """Of every branch; by default, its rating at 1 pu."""
    encoding: str = "convex"

    def __post_init__(self) -> None:
        checked_number("b", self.b)
        checked_number("c_per_mw", self.c_per_mw)
        checked_count("points", self.points, 3)
        checked_choice("encoding", self.encoding, ("convex", *ENCODINGS))
        if self.f_max_kw is not None:
            checked_number("f_max_kw", self.f_max_kw, above_low=True)


class Santos(Formulation):
    """The grid holds every period side by side. Storage enters as generators, which the study ties
    to (23) to (28); the switching cost (20) to (22) is the study's too."""

    options = Options

    def __init__(self, grid: Grid, periods: int, **parameters: Any) -> None:
        self.grid = grid = radial_equivalent(grid)
        options, arcs = Options(**parameters), Arcs(grid)
        free = arcs.playing & grid.switchable
        self.closed = (
            flags(free, grid.closed.astype(float), "closed")[1]
            if free.any()
            else cp.Constant(grid.closed * 1.0)
        )
        x = times(arcs.playing, self.closed)
        self.p = f = cp.Variable(grid.n_branch, name="flow")
        most = assumed_ratings(grid, arcs)
        if options.f_max_kw is not None:
            most = np.full(grid.n_branch, options.f_max_kw / grid.base_kva)
        self._most = most

        self.output = devices.generation(grid)  # (15)
        sent, received = incidence(grid.n_bus, grid.start), incidence(grid.n_bus, grid.end)
        self.supply = (grid.load + grid.shunt).real + (sent - received) @ f  # (12)
        if len(grid.generators):
            self.supply -= incidence(grid.n_bus, grid.generators.bus) @ self.output.p
        c = options.c_per_mw * grid.base_kva / 1000
        if options.encoding == "convex":
            # The losses are convex and minimised, so the same secants need no ordered sets.
            plus, minus = (cp.Variable(grid.n_branch, nonneg=True) for _ in range(2))
            square, pieces = above_secants(plus + minus, most, options.points // 2, x)
            losses = options.b * (plus + minus) + c * square  # (16)
            pieces += [f == plus - minus, plus + minus <= times(most, x)]
        else:
            lattice = Lattice(
                [f], [evenly(-most, most, options.points)], options.encoding
            )  # (17), (18)
            losses, pieces = (
                lattice(lambda f: options.b * np.abs(f) + c * f**2),
                lattice.constraints,
            )  # (19)
        self.loss_by_bus = sent @ losses
        self.loss = cp.sum(self.loss_by_bus)
        self.constraints = [
            *self._radial(arcs, x, sent + received, periods),
            *self.output.constraints,
            # The model has no reactive power, so that stays as it is where a power factor allows.
            *(
                where(np.isinf(units.q_per_p), self.output.q == units.output.imag)
                if len(units := grid.generators)
                else []
            ),
            *where(arcs.fed, self.supply == 0),
            *switched(-most, f, most, x),  # (13)
            *where(grid.is_source, self.supply >= 0),  # (14)
            *where(grid.is_source & np.isfinite(grid.s_max), self.supply <= finite(grid.s_max)),
            *pieces,
        ]

    def _radial(
        self, arcs: Arcs, x: cp.Expression, touching: Any, periods: int
    ) -> list[cp.Constraint]:
        grid = self.grid
        has_device = grid.at_buses(grid.generators.bus, np.ones(len(grid.generators))) > 0
        unloaded = (grid.load + grid.shunt).real <= 0
        # (5) would forbid a dead end that cannot be switched off, so that is an ordinary node.
        held = touching @ (arcs.playing & ~grid.switchable) > 0
        transfer = arcs.fed & (grid.load == 0) & (grid.shunt == 0) & ~has_device & ~held
        y: Any = arcs.fed.astype(float)
        y = flags(transfer, y, "transfer")[1] if transfer.any() else cp.Constant(y)
        per_period = incidence(periods, np.arange(grid.n_bus) * periods // grid.n_bus)
        return [
            per_period[:, grid.start] @ x == per_period @ y,  # (3)
            *(
                row for bus in (grid.start, grid.end) for row in where(transfer[bus], x <= y[bus])
            ),  # (4)
            *where(transfer, touching @ x >= 2 * y),  # (5)
            # (6) to (11). A loop of nodes without load could detach as well, so they take part.
            *radiality.connected(grid, x, times(has_device | unloaded, y)),
            *self._directed(arcs, x, y),
        ]

    def _directed(self, arcs: Arcs, x: cp.Expression, y: cp.Expression) -> list[cp.Constraint]:
        """Not in the paper, and true of every radial state: a branch feeds one way, and carries
        about what lies behind it. Without these, free solvers cannot finish the front."""
        grid, units = self.grid, self.grid.generators
        load = (grid.load + grid.shunt).real
        least, most = (
            load - grid.at_buses(units.bus, limit.real) for limit in (units.high, units.low)
        )
        low = arcs.must_feed(least.clip(0)) + arcs.may_feed(least.clip(None, 0))
        high = np.minimum(arcs.may_feed(most.clip(0)), self._most[arcs.branch])
        feeds, carried = cp.Variable(len(arcs), boolean=True, name="feeds"), cp.Variable(len(arcs))
        return [
            arcs.to_branch @ feeds == x,
            *radiality.one_parent(arcs, feeds, y),
            *switched(low, carried, high, feeds),
            arcs.to_branch @ times(2.0 * arcs.forward - 1, carried) == self.p,
        ]

"""How the switches of one period bear on those of another, in a grid of periods side by side."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.arcs import Arcs
from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import between, times
from feederlab.modeling.equation import Block, Constraints, Elements, equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.topology import BranchTopology, Topology
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values


class SwitchChanges(Block):
    """`first` is the state before the first period, or None if that period's is free.

    `changes` is by branch. It is the size of `steps` where it has a price, and else may be more.
    """

    def __init__(self, formulation: Formulation, first: np.ndarray | None) -> None:
        self.grid = grid = formulation.grid
        x, count = formulation.closed, grid.n_branch // grid.periods
        before = x[:count] if first is None else first.astype(float)
        self.steps = x - (cp.hstack([before, x[:-count]]) if grid.periods > 1 else before)
        self.changes = self.variable("changes", "branch")

    @equation(latex=r"c_{ij,t} \ge |x_{ij,t} - x_{ij,t-1}|", over="branch")
    def switch_changes(self) -> Constraints:
        """Opening or closing a branch counts as an operation. A free start counts none."""
        return between(-self.changes, self.steps, self.changes)


class OneTopology(Block):
    """For a study that sets the switches once."""

    def __init__(self, formulation: Formulation) -> None:
        self.grid, self._formulation = formulation.grid, formulation
        self._count = self.grid.n_branch // self.grid.periods
        self.later = self.elements("branch")[self._count :]

    @equation(latex=r"x_{ij,t} = x_{ij,1}", over="later")
    def one_topology(self) -> Constraints:
        """Every period has the switches of the first."""
        if self._formulation.one_topology or not len(rows := self.later.rows):
            return []
        x = self._formulation.closed
        return [x[rows] == x[rows % self._count]]


class SharedTopology(Topology):
    """One binary for each branch, for all periods. Every bus within reach has supply.

    Where no branch is switchable there are no binaries, and each period keeps its own state.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self._flags = grid, {}
        self.live = live = grid.energised(grid.usable)
        self.optional, self.roots = np.zeros(grid.n_bus, bool), np.zeros(grid.n_bus)
        self.energised = self.served = live.astype(float)
        self.running = self.energised[grid.generators.bus]
        self.connected, self._banks = np.zeros(0), Elements("bus", np.zeros(0, int))
        self.period = BranchTopology(_first_period(grid)) if grid.switchable.any() else None
        if self.period is None:
            self.closed, playing = cp.Constant(1.0 * grid.closed), live[grid.start]
        else:
            self.closed = cp.hstack([self.period.closed] * grid.periods)
            playing = np.tile(self.period.arcs.playing, grid.periods)
        self.in_use = times(playing, self.closed)

    @cached_property
    def arcs(self) -> Arcs:  # type: ignore[override]
        """Found only when asked for, as that is slow over many periods."""
        return Arcs(self.grid)

    def start(self, state: State) -> Values:
        if self.period is None:
            return {}
        return {self.period.closed: state.closed[: self.period.grid.n_branch]}


def _first_period(grid: Grid) -> Grid:
    def cut(part: Any) -> Any:
        arrays = {name: a for name, a in vars(part).items() if isinstance(a, np.ndarray)}
        return replace(part, **{name: a[: len(a) // grid.periods] for name, a in arrays.items()})

    units = cut(grid.generators)
    freedom = Freedom.none(grid.n_bus // grid.periods, len(units))
    return cut(grid).replace(generators=units, freedom=freedom, periods=1)

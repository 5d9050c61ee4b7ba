"""What every formulation offers to the studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.errors import InputError
from feederlab.grid.arcs import Arcs
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.grid.radial import spanning_state
from feederlab.grid.ranges import bus_current
from feederlab.modeling.devices import Power
from feederlab.modeling.piecewise import Lattice
from feederlab.modeling.switchgear import OpenEnds
from feederlab.powerflow.state import State, solve_state
from feederlab.solvers.interface import Hint
from feederlab.solvers.program import Values

Details = dict[str, dict[str, np.ndarray]]
"""Columns, by the table of the case whose rows they follow."""


def assumed_ratings(grid: Grid, arcs: Arcs) -> np.ndarray:
    """For models that need a rating on every branch.

    One without is taken to carry at most twice the largest current of the nearest radial state,
    plus that of the largest generator, and no more than all that it can feed.
    """
    state = solve_state(grid, spanning_state(grid, grid.closed)) if grid.is_source.any() else None
    most = np.zeros(grid.n_branch)
    np.maximum.at(most, arcs.branch, arcs.may_feed(bus_current(grid)))
    if state is not None:
        generators = grid.generators
        own = np.abs(np.append(generators.low, generators.high)).max(initial=0)
        most = np.minimum(most, 2 * np.abs(state.current).max(initial=0) + own)
    return np.where(np.isfinite(grid.i_max), grid.i_max, np.maximum(1.05 * most, 1e-3))


class Formulation:
    """The equations of a switched network, in per unit and apart from any objective."""

    relaxation = False
    """Whether every AC solution satisfies the constraints, so that the model's bounds hold."""

    options: Any = None
    """A dataclass of the formulation's parameters, if it has any."""
    chosen: Any = None
    """Their values."""

    grid: Grid
    constraints: list[cp.Constraint]
    closed: Any
    """By branch, 1 or 0."""
    loss: Any
    v_squared: Any
    """By bus."""
    p: Any
    """By branch, the active power through it towards its end."""
    q: Any
    output: Power
    """By generator."""
    supply: Any
    """By bus, the active power that a source delivers."""
    loss_by_bus: Any
    """Each branch's loss at one of its buses, in formulations that take several periods."""
    lattices: Sequence[Lattice] = ()
    """Its special ordered sets."""
    topology: Any = None
    """The `Topology`, in formulations that have decisions beside the switches."""
    ends: OpenEnds | None = None
    """In formulations that choose where a cable opens."""

    def __init__(self, grid: Grid, *args: Any, **parameters: Any) -> None:
        raise NotImplementedError

    @staticmethod
    def plain(grid: Grid) -> Grid:
        """The grid as the papers' models can take it; the referee still checks the real one."""
        if grid.generators.regulating.any():
            raise InputError("the papers' formulations have no generator that holds a voltage")
        return radial_equivalent(grid).with_branch_shunts_at_buses()

    def start(self, state: State) -> Values:
        """The model's integers in an AC state, as far as they are known."""
        own = {self.closed: state.closed} if self.topology is None else self.topology.start(state)
        return {**own, **({} if self.ends is None else self.ends.of(state.grid, state.closed))}

    @property
    def decisions(self) -> cp.Expression:
        """All the binaries that make a plan, in one vector."""
        own = self.closed if self.topology is None else self.topology.decisions
        moved = None if self.ends is None else self.ends.moved
        return own if moved is None else cp.hstack([own, moved])

    def settings(self, grid: Grid) -> Grid:
        """The grid with the outputs and open ends of the last solution."""
        grid = grid.with_output(self.output.value)
        return grid if self.ends is None else grid.replace(open_end=self.ends.value)

    def voltages(self) -> np.ndarray:
        """By bus, in the last solution: phasors if the model has angles, else magnitudes."""
        return np.sqrt(np.maximum(self.v_squared.value, 0))

    def carried(self, weights: np.ndarray) -> cp.Expression:
        """The weighted sum of the active power, of either sign, at each branch's start."""
        raise NotImplementedError

    def details(self) -> Details:
        """More of the last solution, to set beside the AC power flow."""
        return {}

    def hints(self, states: Sequence[State]) -> list[Hint]:
        """Where the model's cones should be accurate, given some good states."""
        return []

"""What every formulation offers to the studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.modeling.devices import Power
from feederlab.modeling.piecewise import Lattice
from feederlab.network.errors import InputError
from feederlab.network.grid import Grid
from feederlab.powerflow.state import State
from feederlab.solvers.interface import Hint
from feederlab.solvers.program import Values


class Formulation:
    """The equations of a switched network, in per unit and apart from any objective."""

    relaxation = False
    """Whether every AC solution satisfies the constraints, so that the model's bounds hold."""

    options: Any = None
    """A dataclass of the formulation's parameters, if it has any."""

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
    lattices: Sequence[Lattice] = ()
    """Its special ordered sets."""
    topology: Any = None
    """The `Topology`, in formulations that have decisions beside the switches."""

    def __init__(self, grid: Grid, *args: Any, **parameters: Any) -> None:
        raise NotImplementedError

    @staticmethod
    def plain(grid: Grid) -> Grid:
        """The grid as the papers' models can take it; the referee still checks the real one."""
        if grid.generators.regulating.any():
            raise InputError("the papers' formulations have no generator that holds a voltage")
        return grid.with_branch_shunts_at_buses()

    def start(self, state: State) -> Values:
        """The model's integers in an AC state, as far as they are known."""
        return {self.closed: state.closed} if self.topology is None else self.topology.start(state)

    def voltages(self) -> np.ndarray:
        """By bus, in the last solution: phasors if the model has angles, else magnitudes."""
        return np.sqrt(np.maximum(self.v_squared.value, 0))

    def hints(self, states: Sequence[State]) -> list[Hint]:
        """Where the model's cones should be accurate, given some good states."""
        return []

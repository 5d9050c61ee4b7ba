"""What every formulation offers to the studies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from feederlab.modeling.devices import Power
from feederlab.network.grid import Grid
from feederlab.powerflow.state import State
from feederlab.solvers.interface import Hint
from feederlab.solvers.program import Values


class Formulation:
    """The equations of a switched network, in per unit and apart from any objective."""

    relaxation = False
    """Whether every AC solution satisfies the constraints, so that the model's bounds hold."""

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

    def __init__(self, grid: Grid, *args: Any, **parameters: Any) -> None:
        raise NotImplementedError

    def start(self, state: State) -> Values:
        """The model's integers in an AC state, as far as they are known."""
        return {self.closed: state.closed}

    def hints(self, states: Sequence[State]) -> list[Hint]:
        """Where the model's cones should be accurate, given some good states."""
        return []

"""What every formulation offers to the studies."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import times
from feederlab.modeling.devices import Demand, Generation, VoltageLimits
from feederlab.modeling.equation import Block
from feederlab.modeling.switchgear import OpenEnds
from feederlab.modeling.topology import Topology, topology_of
from feederlab.network.graph import incidence
from feederlab.powerflow.state import State
from feederlab.solvers.interface import Hint, Outcome
from feederlab.solvers.program import Values

Details = dict[str, dict[str, np.ndarray]]
"""Columns, by the table of the case whose rows they follow."""
Pose = Callable[[Any], cp.Problem]
"""Gives the study's problem on a formulation, with the user's changes."""
Solve = Callable[..., Outcome]
"""The solver layer's `solve`, with the call's solver, gap, seed and starts filled in."""

DECISIONS: dict[str, Callable[[Grid], object]] = {
    "dark buses": lambda grid: grid.freedom.optional.any(),
    "islands": lambda grid: grid.freedom.forming.any(),
    "shedding": lambda grid: grid.freedom.sheddable.any(),
    "curtailment": lambda grid: grid.freedom.curtailable.any(),
    "capacitors": lambda grid: len(grid.freedom.capacitor) > 0,
    "loops": lambda grid: not grid.freedom.radial,
    "source voltages": lambda grid: grid.controlled.any(),
}
"""What a study may leave open beside the switches and outputs, and whether it does."""


@dataclass(frozen=True)
class Solved:
    """How a procedure ended. `formulation` is the one that it solved last."""

    formulation: Any
    outcome: Outcome
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True)
class NoParameters:
    pass


class Formulation(Block):
    """The equations of a switched network, in per unit and apart from any objective.

    Subclass it, or a paper's formulation, and mark each method that returns constraints with
    `equation`. The class then goes wherever a formulation's name does.
    """

    name: ClassVar[str] = "formulation"
    """By default, that of the class in lower case."""
    paper: ClassVar[str] = ""
    absent: ClassVar[Mapping[str, str]] = {}
    """By the paper's numbers, why those are no equation here."""
    relaxation: ClassVar[bool] = False
    """Whether every AC solution satisfies the equations, so that the model's bounds hold. A
    subclass does not inherit this."""
    decides: ClassVar[frozenset[str]] = frozenset(DECISIONS)
    """What it can decide beside switches and outputs. A study that needs more refuses it."""
    starts_from: ClassVar[Literal["present", "model", "search"]] = "present"
    """The present state, nothing, or our search's best. The parameter `start` overrides it."""
    fix_and_optimise: ClassVar[bool] = False
    """Whether solves of a few loops at a time find it a start, unless our search gives one."""
    one_topology: ClassVar[bool] = False
    """Whether it has one set of switches for all periods."""
    exclusive_storage: ClassVar[bool] = False
    """Whether binaries keep storage from charging and discharging at once."""
    default_solver: ClassVar[str | None] = None
    """The free solver to take where the call names none, if not the usual one."""
    objective_scale: ClassVar[float] = 1.0
    """By how much an objective in its losses is multiplied before a solver sees it."""
    Parameters: ClassVar[Any] = NoParameters
    """A dataclass of the formulation's parameters, whose values are in `parameters`."""

    grid: Grid
    """The case as arrays in per unit: `z`, `start` and `end` by branch, `load` by bus, and more."""
    topology: Topology
    """The binaries: `closed` and `in_use` by branch, and `energised` by bus."""
    v_squared: cp.Expression
    """By bus."""
    p: cp.Expression
    """By branch, the active power through it towards its end."""
    q: cp.Expression
    output: Generation
    """`p` and `q` by generator."""
    demand: Demand
    """`p` and `q` by bus: load and shunts, less generation."""
    supply: cp.Expression
    """By bus, the active power that it lacks, which at a source is what that delivers."""
    loss: cp.Expression
    loss_by_bus: cp.Expression
    """Each branch's loss at one of its buses, for studies of several periods."""
    ends: OpenEnds | None = None

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__.lower())
        cls.relaxation = vars(cls).get("relaxation", False)

    def __init__(self, grid: Grid, **parameters: Any) -> None:
        known = [each.name for each in fields(self.Parameters)]
        for name in parameters.keys() - set(known):
            listed = ", ".join(known) or "none"
            raise InputError(f"{self.name} has no parameter {name!r}; it has {listed}")
        for name, needed in DECISIONS.items():
            if name not in self.decides and needed(grid):
                raise InputError(f"this study decides {name}, which {self.name} cannot")
        self.parameters = self.Parameters(**parameters)
        self.grid = self.prepare(grid)
        self.declare()

    @classmethod
    def scaled_to(cls, loss_kw: float) -> dict[str, Any]:
        """The parameters that suit answers with about this loss."""
        return {}

    def prepare(self, grid: Grid) -> Grid:
        """The grid as the model can take it: by default a tree's, with charging at the buses.
        The AC check is always of the real one."""
        if grid.generators.regulating.any():
            raise InputError(f"{self.name} has no generator that holds a voltage")
        return radial_equivalent(grid).with_branch_shunts_at_buses()

    def declare(self) -> None:
        """Make the variables and shared blocks. The default has radiality, generators, loads and
        voltage limits, with flows `p` and `q` that lose nothing on their way."""
        grid = self.grid
        self.topology = topology_of(grid)
        self.p, self.q = self.variable("p", "branch", "kW"), self.variable("q", "branch", "kvar")
        self.v_squared = self.variable("v_squared", "bus", "pu²")
        self.output = Generation(grid, self.topology.running)
        self.demand = Demand(grid, self.v_squared, self.output, self.topology)
        self.limits = VoltageLimits(grid, self.v_squared, self.topology)
        self.supply = self.demand.p + self.sent(self.p) - self.received(self.p)
        self.loss_by_bus = self.sent(times(grid.z.real, cp.square(self.p) + cp.square(self.q)))
        self.loss = cp.sum(self.loss_by_bus)

    def sent(self, flow: Any) -> cp.Expression:
        """By bus, the sum over the branches that start there."""
        return incidence(self.grid.n_bus, self.grid.start) @ flow

    def received(self, flow: Any) -> cp.Expression:
        """By bus, the sum over the branches that end there."""
        return incidence(self.grid.n_bus, self.grid.end) @ flow

    def solve(self, pose: Pose, solver: Solve, budget: Budget) -> Solved:
        """The formulation's own procedure: by default, one solve."""
        return Solved(self, solver(pose(self), budget))

    def narrowed(self, state: State) -> Self | None:
        """The formulation to solve once its answer has broken a limit in this AC state. With
        None, those decisions are excluded instead."""
        return None

    @property
    def bounds_ac(self) -> bool:
        """Whether it is a relaxation on this grid."""
        return self.relaxation

    @property
    def closed(self) -> cp.Expression:
        """By branch, 1 or 0."""
        return self.topology.closed

    @property
    def decisions(self) -> cp.Expression:
        """All the binaries that make a plan, in one vector."""
        own, moved = self.topology.decisions, None if self.ends is None else self.ends.moved
        return own if moved is None else cp.hstack([own, moved])

    def start(self, state: State) -> Values:
        """The model's integers in an AC state, as far as they are known."""
        moved = {} if self.ends is None else self.ends.of(state.grid, state.closed)
        return {**self.topology.start(state), **moved}

    def settings(self, grid: Grid) -> Grid:
        """The grid with the outputs, source voltages and open ends of the last solution."""
        grid = grid.with_output(self.output.value)
        if grid.controlled.any():
            v = np.abs(self.voltages()).clip(grid.v_min, grid.v_max)
            grid = grid.replace(v_set=np.where(grid.controlled, v, grid.v_set))
        return grid if self.ends is None else grid.replace(open_end=self.ends.value)

    def voltages(self) -> np.ndarray:
        """By bus, in the last solution: phasors if the model has angles, else magnitudes."""
        v_squared = getattr(self.v_squared, "value", None)
        return np.full(self.grid.n_bus, np.nan) if v_squared is None else np.sqrt(v_squared.clip(0))

    def carried(self, weights: np.ndarray) -> cp.Expression:
        """The weighted sum of the active power, of either sign, at each branch's start."""
        rows = np.flatnonzero(weights)
        return weights[rows] @ cp.abs(self.p[rows]) if len(rows) else cp.Constant(0.0)

    def details(self) -> Details:
        """More of the last solution, to set beside the AC power flow."""
        return {}

    def hints(self, states: Sequence[State]) -> list[Hint]:
        """Where the model's cones should be accurate, given some good states."""
        return []

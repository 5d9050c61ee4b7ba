"""The multi-period MILP of Santos, Paterakis and Catalão (2015): active power, and no voltages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_choice, checked_count, checked_number
from feederlab.basics.clock import Budget
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.modeling import radiality
from feederlab.modeling.algebra import finite, switched, times, where
from feederlab.modeling.devices import Generation, SourceRange
from feederlab.modeling.equation import Constraints, equation, of
from feederlab.modeling.formulation import Formulation, Pose, Solve, Solved
from feederlab.modeling.piecewise import ENCODINGS, Lattice, above_secants, evenly
from feederlab.modeling.ratings import assumed_ratings
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values


@dataclass(frozen=True)
class Parameters:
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


class TransferTopology(Topology):
    """Radial in each period. A transfer node, which has no load or device, may be left out:
    `included` is the paper's y, by bus. A single period has none, as reconfiguring feeds every bus.
    """

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        arcs, buses, branches = self.arcs, self.elements("bus"), self.elements("branch")
        free, present = arcs.playing & grid.switchable, cp.Constant(1.0 * grid.closed)
        self.closed = self._free("closed", branches, free, present)
        self.in_use = times(arcs.playing, self.closed)
        self._touching = incidence(grid.n_bus, grid.start) + incidence(grid.n_bus, grid.end)
        self._has_device = np.isin(buses.rows, grid.generators.bus)
        held = self._touching @ (arcs.playing & ~grid.switchable) > 0
        self.transfer = arcs.fed & (grid.load == 0) & (grid.shunt == 0) & ~self._has_device & ~held
        self.transfer &= grid.periods > 1
        self.included = self._free("transfer", buses, self.transfer, cp.Constant(1.0 * arcs.fed))
        self.feeds = self.variable("feeds", "arc", boolean=True)

    @equation("3", r"\sum_b x_{b,t} = N - N^f - \sum_{i \text{ transfer}} (1 - y_{i,t})")
    def edge_count(self) -> Constraints:
        """In each period, as many branches are closed as there are nodes to feed."""
        grid = self.grid
        per_period = incidence(grid.periods, np.arange(grid.n_bus) * grid.periods // grid.n_bus)
        return [per_period[:, grid.start] @ self.in_use == per_period @ self.included]

    @equation("4", r"x_{b,t} \le y_{i,t} \quad b \text{ at a transfer node } i", over="branch")
    def unused_transfer(self) -> Constraints:
        """The branches at a transfer node that is left out are open."""
        x, y, ends = self.in_use, self.included, (self.grid.start, self.grid.end)
        return [row for bus in ends for row in where(self.transfer[bus], x <= y[bus])]

    @equation("5", r"\sum_{b \text{ at } i} x_{b,t} \ge 2 y_{i,t}", over="bus")
    def used_transfer(self) -> Constraints:
        """A transfer node that is used is no dead end.

        A node beside a branch without a switch may have to be one, so it is no transfer node.
        """
        return where(self.transfer, self._touching @ self.in_use >= 2 * self.included)

    @equation(
        "6-11",
        r"\sum_{b \to i} k_{b,t} - \sum_{i \to b} k_{b,t} = k^d_i,\quad |k_{b,t}| \le N x_{b,t}",
        over="bus",
    )
    def connectivity(self) -> Constraints:
        """A fictitious flow from the substations reaches each node with a generator or storage.

        It reaches the nodes without load too, since a loop of them could detach as well.
        """
        exposed = self._has_device | ((self.grid.load + self.grid.shunt).real <= 0)
        return radiality.connected(self.grid, self.in_use, times(exposed, self.included))

    @equation(
        latex=r"a_{i \to j} + a_{j \to i} = x_{ij},\quad \sum_i a_{i \to j} = y_j", over="bus"
    )
    def one_parent(self) -> Constraints:
        """A closed branch feeds one way, and one branch feeds each node."""
        directed = of(self.elements("branch"), self.arcs.to_branch @ self.feeds == self.in_use)
        return directed + radiality.one_parent(self.arcs, self.feeds, self.included)

    def start(self, state: State) -> Values:
        """Without the transfer nodes at dead ends, which (5) leaves out."""
        grid, closed = self.grid, state.closed & self.arcs.playing
        while (dead := self.transfer & (self._touching @ closed == 1)).any():
            closed = closed & ~dead[grid.start] & ~dead[grid.end]
        known = {"closed": closed, "transfer": self._touching @ closed > 0}
        own = {variable: known[name][mask] for name, (variable, mask) in self._flags.items()}
        return {**own, self.feeds: self.arcs.used_by(closed)}


class Santos(Formulation):
    """The grid holds every period side by side, and storage enters it as generators."""

    paper = "Santos, Paterakis and Catalão (2015)"
    Parameters = Parameters
    decides = frozenset()
    exclusive_storage = True
    default_solver = "SCIP"
    objective_scale: ClassVar[float] = 1e3
    """The losses are so small that solvers would take their differences for rounding."""
    cites: ClassVar = {
        "generator_limits": "15",
        "switch_changes": "20-22",
        "stored_energy": "23",
        "charge_limit": "24",
        "discharge_limit": "25",
        "energy_limits": "26, 27",
        "charging_mode": "28",
    }
    absent: ClassVar = {"1, 2": "The objectives of `schedule`"}
    topology: TransferTopology
    v_squared = q = None

    def prepare(self, grid: Grid) -> Grid:
        return radial_equivalent(grid)

    def declare(self) -> None:
        grid, options = self.grid, self.parameters
        self.topology = TransferTopology(grid)
        self.p = f = self.variable("p", "branch", "kW")
        if options.f_max_kw is None:
            self.most = assumed_ratings(grid, self.topology.arcs)
        else:
            self.most = np.full(grid.n_branch, options.f_max_kw / grid.base_kva)
        self.output = Generation(grid)
        self.supply = (grid.load + grid.shunt).real + self.sent(f) - self.received(f)
        if len(grid.generators):
            self.supply -= incidence(grid.n_bus, grid.generators.bus) @ self.output.p
        self.ranges = SourceRange(grid, self.supply)
        b, c = options.b, options.c_per_mw * grid.base_kva / 1000
        if options.encoding == "convex":
            self.plus, self.minus = (
                self.variable(name, "branch", "kW", nonneg=True) for name in ("p_plus", "p_minus")
            )
            self.square = self.variable("p_squared", "branch")
            losses = b * (self.plus + self.minus) + c * self.square
        else:
            points = evenly(-self.most, self.most, options.points)
            self._lattice = Lattice([f], [points], options.encoding)
            losses = self._lattice(lambda f: b * np.abs(f) + c * f**2)
        self.loss_by_bus = self.sent(losses)
        self.loss = cp.sum(self.loss_by_bus)

    @equation(
        latex=r"f_{ij} = g_{i \to j} - g_{j \to i},\quad"
        r" \underline g\, a_{i \to j} \le g_{i \to j} \le \overline g\, a_{i \to j}",
        over="branch",
        unit="kW",
    )
    def directed_flows(self) -> Constraints:
        """A branch carries at least what it must feed, and at most what it may.

        This holds in every radial state. Without it, free solvers do not finish the front.
        """
        grid, units, arcs = self.grid, self.grid.generators, self.topology.arcs
        load, by_arc = (grid.load + grid.shunt).real, self.topology.elements("arc")
        least, most = (load - grid.at_buses(units.bus, s.real) for s in (units.high, units.low))
        low = arcs.must_feed(least.clip(0)) + arcs.may_feed(least.clip(None, 0))
        high = np.minimum(arcs.may_feed(most.clip(0)), self.most[arcs.branch])
        flow = self.variable("arc_p", by_arc, "kW")
        return [
            *of(by_arc, *switched(low, flow, high, self.topology.feeds)),
            arcs.to_branch @ times(2.0 * arcs.forward - 1, flow) == self.p,
        ]

    @equation(latex=r"Q_g = Q_g^0", over="generator", unit="kvar")
    def fixed_reactive(self) -> Constraints:
        """The model has no reactive flow, so an output that no power factor limits stays put."""
        if not len(units := self.grid.generators):
            return []
        return where(np.isinf(units.q_per_p), self.output.q == units.output.imag)

    @equation(
        "12",
        r"\sum_{b \to i} f_{b,t} - \sum_{i \to b} f_{b,t} + P^f_{i,t} + P^{dg}_{i,t}"
        r" + P^{dis}_{i,t} = D_{i,t} + P^{ch}_{i,t}",
        over="bus",
        unit="kW",
    )
    def active_balance(self) -> Constraints:
        """What arrives at a node is drawn there or sent on. The losses are no part of it."""
        return where(self.topology.arcs.fed, self.supply == 0)

    @equation("13", r"|f_{b,t}| \le f_b^{max} x_{b,t}", over="branch", unit="kW")
    def flow_limits(self) -> Constraints:
        """Only a closed branch carries power, up to its limit."""
        return switched(-self.most, self.p, self.most, self.topology.in_use)

    @equation("14", r"0 \le P^f_{i,t} \le P_i^{f,max}", over="bus", unit="kW")
    def source_capacity(self) -> Constraints:
        """A substation takes no power back, and supplies no more than its rating."""
        source, rating = self.grid.is_source, self.grid.s_max
        return [
            *where(source, self.supply >= 0),
            *where(source & np.isfinite(rating), self.supply <= finite(rating)),
        ]

    @equation(
        "16-19",
        r"P^{loss}_{b,t} = \sum_p (b |X_p| + c X_p^2) z_{b,t,p},\quad"
        r" f_{b,t} = \sum_p X_p z_{b,t,p},\quad \sum_p z_{b,t,p} = 1,\quad z \in \text{SOS2}",
        over="branch",
    )
    def loss_secants(self) -> Constraints:
        """A branch's loss is interpolated between points of its flow.

        It is convex and minimised, so the `convex` encoding has the same secants as rows, with no
        ordered sets.
        """
        if self.parameters.encoding != "convex":
            return self._lattice.constraints
        size, x = self.plus + self.minus, self.topology.in_use
        return [
            *above_secants(self.square, size, self.most, self.parameters.points // 2, x),
            self.p == self.plus - self.minus,
            size <= times(self.most, x),
        ]

    def solve(self, pose: Pose, solver: Solve, budget: Budget) -> Solved:
        """One solve, of the objective times `objective_scale`."""
        problem, scale = pose(self), self.objective_scale
        outcome = solver(cp.Problem(scale * problem.objective, problem.constraints), budget)
        objective, bound = (x and x / scale for x in (outcome.objective, outcome.bound))
        return Solved(self, replace(outcome, objective=objective, bound=bound))

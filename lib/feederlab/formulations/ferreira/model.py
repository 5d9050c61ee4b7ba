"""Chapter 4: Kirchhoff's laws in rectangular currents and voltages."""

from __future__ import annotations

from functools import cached_property, partial

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.formulations.ferreira import reach
from feederlab.formulations.ferreira.approximation import phasor
from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.imports import Imports
from feederlab.formulations.ferreira.injections import Generators, Loads
from feederlab.formulations.ferreira.interpolation import Interpolation
from feederlab.formulations.ferreira.loss_floor import LossFloor
from feederlab.formulations.ferreira.numbering import ABSENT, CITES
from feederlab.formulations.ferreira.parameters import Parameters
from feederlab.formulations.ferreira.procedure import intact, solve_with_sets
from feederlab.formulations.ferreira.staircase import Staircase
from feederlab.grid.ranges import current_bound
from feederlab.modeling.algebra import in_polygon, times, where
from feederlab.modeling.devices import Generation, SourceRange
from feederlab.modeling.equation import Constraints, Equation, equation
from feederlab.modeling.formulation import Formulation, Pose, Solve, Solved
from feederlab.modeling.phasor import Phasor, leaving, mismatch_range, voltage_mismatch
from feederlab.modeling.topology import ArcTopology, topology_of
from feederlab.network.graph import incidence


class Ferreira(Formulation):
    """`voltage` is by bus and `current` by branch, each with parts `re` and `im`.

    `p` and `q` are the branches' currents, which are their powers at 1 pu. The thesis's one parent
    per bus admits a detached loop, so `connectivity` is added.
    """

    paper = "Ferreira"
    output: Generators  # type: ignore[assignment]
    Parameters = Parameters
    decides = Formulation.decides - {"islands"}
    cites = CITES
    absent = ABSENT

    def declare(self) -> None:
        grid, parameters = self.grid, self.parameters
        self.topology = topology = topology_of(grid)
        self.domain = Domain(*grid.voltage_range(), np.radians(parameters.angle_deg))
        self.voltage = phasor(self, "voltage", "bus", "pu")
        self.current = phasor(self, "current", "branch", "A")
        self.p, self.q = self.current.re, -self.current.im
        self.always = topology.arcs.playing & ~grid.switchable

        offered = Generation(grid)
        kind = Staircase if parameters.approximation == "staircase" else Interpolation
        self.approximation = kind(
            topology, self.voltage, self.current, offered, self.domain, parameters
        )
        self.loads = Loads(topology, self.voltage, self.approximation)
        self.output = Generators(topology, offered, self.approximation)
        self.lacking = self.loads.current - self.output.current + leaving(grid, self.current)
        self._declare_sources()
        self._declare_losses()
        self.floor = LossFloor(topology, self.approximation, self.current, self.loss)

    def _declare_sources(self) -> None:
        """`slack` is a source's current, with the source's own angle as the reference."""
        grid, of_v = self.grid, self.approximation
        self.sources = self.elements("bus")[grid.is_source]
        self.rated = self.sources[np.isfinite(grid.s_max[grid.is_source])]
        at = self.sources.rows
        low, high = self.domain.low[at], self.domain.high[at]
        self.v_source = self.variable("source_voltage", self.sources, "pu", bounds=[low, high])
        self.slack = self.lacking[at] * np.exp(-1j * grid.angle[at])
        self.imports = Imports(grid, self.v_source, self.slack.re, self.parameters)
        chord = times(low + high, self.v_source) - low * high
        self.v_squared = incidence(grid.n_bus, of_v.buses.rows) @ of_v.squared
        self.v_squared += incidence(grid.n_bus, at) @ chord

    def _declare_losses(self) -> None:
        """(225). A bus's share is what enters the network there, less what leaves it.

        What is connected at a source itself takes no part in the network's equations.
        """
        grid = self.grid
        imported = incidence(grid.n_bus, self.sources.rows) @ self.imports.p
        local = grid.load_at(grid.v_set).real + grid.shunt.real * grid.v_set**2
        self.supply = imported + local * grid.is_source
        self.loss_by_bus = imported
        if len(grid.generators):
            generated = incidence(grid.n_bus, grid.generators.bus) @ self.output.p
            self.supply -= times(grid.is_source, generated)
            self.loss_by_bus += times(~grid.is_source, generated)
        self.ranges = SourceRange(grid, self.supply)
        self.loss_by_bus -= self.loads.p
        self.loss = cp.sum(self.loss_by_bus)

    @cached_property
    def equations(self) -> dict[str, Equation]:
        """The network's laws come before the approximations that serve them."""
        found = super().equations
        for name in (*self.imports.equations, *self.approximation.equations, *self.floor.equations):
            found[name] = found.pop(name)
        return found

    @equation(
        "160, 161, 163, 164, 167, 168, 176, 177, 180, 181, 188, 189, 191, 192",
        r"\sigma_{km} \le \beta_k,\quad \sigma_{km} \le \beta_m",
        over="branch",
    )
    def dark_buses(self) -> Constraints:
        """Every branch at a dark bus is open.

        The other buses keep their supply by (193), whose intersection of sets must be a union.
        """
        topology = self.topology
        if not (isinstance(topology, ArcTopology) and topology.optional.any()):
            return []
        return [*topology.dark_buses(), topology.idle == 0]

    @equation(
        "145-149",
        r"V_k = |V_k| e^{j \theta_k^\text{ref}},\quad \underline V_k \le |V_k| \le \overline V_k",
        over="sources",
        unit="pu",
    )
    def reference_voltage(self) -> Constraints:
        """A source holds its angle, and its magnitude unless that is controlled."""
        at = self.sources.rows
        held = Phasor(self.v_source, np.zeros(len(at))) * np.exp(1j * self.grid.angle[at])
        return (self.voltage[at] - held).equals(0)

    @equation("67, 68", r"I_{d,k} + \sum_m I_{km} = I_{g,k} + \sum_m I_{mk}", over="bus", unit="A")
    def current_law(self) -> Constraints:
        """The currents at a bus balance, in their real and their imaginary parts."""
        return where(~self.grid.is_source, *self.lacking.equals(0))

    @equation("69, 70", r"V_k - V_m = (R_{km} + j X_{km}) I_{km}", over="branch", unit="pu")
    def voltage_law(self) -> Constraints:
        """Ohm's law, along the branches without a switch."""
        mismatch = voltage_mismatch(self.grid, self.voltage, self.current)
        return where(self.always, *mismatch.equals(0))

    @equation(
        "71, 72",
        r"\underline W_{km} (1 - \sigma_{km}) \le V_k - V_m - (R_{km} + j X_{km}) I_{km}"
        r" \le \overline W_{km} (1 - \sigma_{km})",
        over="branch",
        unit="pu",
    )
    def switched_voltage_law(self) -> Constraints:
        """The same along a branch with a switch, while it is closed."""
        mismatch = voltage_mismatch(self.grid, self.voltage, self.current)
        across = mismatch_range(self.grid, self.domain.box)
        return where(~self.always, *mismatch.switched(across, 1 - self.topology.in_use))

    @equation(
        "73, 74",
        r"|I_{km}^{re}| \le W_{km} \sigma_{km},\quad |I_{km}^{im}| \le W_{km} \sigma_{km}",
        over="branch",
        unit="A",
    )
    def open_branches(self) -> Constraints:
        """An open branch carries no current."""
        most = current_bound(self.grid) * (1 + 1j)
        return self.current.switched((-most, most), self.topology.in_use)

    @equation(
        latex=r"I_{g,k} \in \text{a polygon within } \overline S_k / \overline V_k",
        over="rated",
        unit="A",
    )
    def source_capacity(self) -> Constraints:
        """A source supplies no more than its rating."""
        if not len(at := self.rated.rows):
            return []
        slack = self.slack[np.searchsorted(self.sources.rows, at)]
        return in_polygon(slack.re, slack.im, self.grid.s_max[at] / self.domain.high[at])

    def solve(self, pose: Pose, solver: Solve, budget: Budget) -> Solved:
        """One solve, from a first solution that the interpolations' planes give, and on HiGHS by
        our branching on the ordered sets.

        A model without interpolations takes the solver's usual starts.
        """
        problem, decisions = pose(self), self.decisions
        lattices = intact(problem, decisions, self.approximation.lattices + self.imports.lattices)
        if not lattices:
            return Solved(self, solver(problem, budget))
        own = self.parameters.branching == "sets" and self.parameters.encoding == "plain"
        present, excluded = {row.id for row in problem.constraints}, None
        unchanged = type(self) is Ferreira and all(row.id in present for row in self.constraints)
        if unchanged and reach.applies(self.grid):
            excluded = partial(reach.out_of_reach, self.grid, lattices[0])
        return Solved(
            self,
            solve_with_sets(
                problem, decisions, lattices, solver, budget, self.floor.constraints, own, excluded
            ),
        )

    def voltages(self) -> np.ndarray:
        return self.voltage.value

"""A model's discrete decisions: switches, supply, loads, generators and capacitors."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.arcs import Arcs
from feederlab.grid.freedom import Choice
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import demand_range
from feederlab.modeling import radiality
from feederlab.modeling.algebra import times, where
from feederlab.modeling.equation import Block, Constraints, Elements, equation, of
from feederlab.network.graph import Forest, incidence
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values


class Topology(Block):
    """Each member is 1 or 0, and a constant where the grid's `freedom` leaves no choice.

    A branch is `in_use` if it is `closed` and has supply. `energised`, `roots` and `served` are by
    bus, `running` by generator and `connected` by capacitor. Subclasses add the switches.
    """

    closed: cp.Expression
    in_use: cp.Expression

    def __init__(self, grid: Grid) -> None:
        self.grid, freedom = grid, grid.freedom
        self.arcs = arcs = Arcs(grid, grid.is_source | freedom.forming)
        self.live = live = arcs.fed | grid.is_source | freedom.forming
        self.optional = freedom.optional & live & ~grid.is_source
        self._flags: dict[str, tuple[cp.Variable, np.ndarray]] = {}
        buses, self._banks = self.elements("bus"), Elements("bus", freedom.capacitor_bus)
        count = len(freedom.capacitor)
        self.energised = self._free("energised", buses, self.optional, live.astype(float))
        self.roots = self._free("roots", buses, freedom.forming & ~grid.is_source, 0.0 * live)
        self.served = self._free("served", buses, freedom.sheddable & live, self.energised)
        supplied = self.energised[grid.generators.bus] if len(grid.generators) else np.zeros(0)
        self.running = self._free(
            "running", self.elements("generator"), freedom.curtailable, supplied
        )
        self.connected = self._free("connected", self._banks, np.ones(count, bool), np.zeros(count))

    def _free(self, name: str, elements: Elements, mask: np.ndarray, otherwise: Any) -> Any:
        if not mask.any():
            return otherwise
        variable = self.variable(name, elements[mask], boolean=True)
        self._flags[name] = variable, mask
        return incidence(len(mask), np.flatnonzero(mask)) @ variable + times(~mask, otherwise)

    @equation(latex=r"s_i \le e_i,\quad u_g \le e_{i(g)},\quad c_k \le e_{i(k)}", over="bus")
    def needs_supply(self) -> Constraints:
        """A load, generator or capacitor is on only at an energised bus."""
        units = self.elements("generator")
        return [
            row
            for name, elements, bus in (
                ("served", self.elements("bus"), slice(None)),
                ("running", units, self.grid.generators.bus),
                ("connected", self._banks, self._banks.rows),
            )
            if name in self._flags
            for row in of(elements, getattr(self, name) <= self.energised[bus])
        ]

    @property
    def decisions(self) -> cp.Expression:
        """All the binaries that make a plan, in one vector."""
        return cp.hstack([self.in_use, *(variable for variable, _ in self._flags.values())])

    def value(self, name: str) -> np.ndarray:
        """A member in the last solution."""
        member = getattr(self, name)
        return np.asarray(getattr(member, "value", member)) > 0.5

    @property
    def choice(self) -> Choice:
        """The decisions of the last solution. Switches between dark buses stay as they are."""
        grid, dark = self.grid, ~self.value("energised")
        closed = np.where(dark[grid.start] & dark[grid.end], grid.closed, self.value("in_use"))
        return Choice(closed, *map(self.value, ("served", "running", "connected", "roots")))

    def start(self, state: State) -> Values:
        """The binaries of an AC state, as far as it tells them."""
        known = {"energised": state.energised, "roots": state.grid.is_source}
        return {v: known[name][mask] for name, (v, mask) in self._flags.items() if name in known}


class BranchTopology(Topology):
    """A binary for each branch, unless `closed` is given. Every bus within reach has supply."""

    def __init__(self, grid: Grid, closed: Any = None) -> None:
        super().__init__(grid)
        self.closed = self.variable("closed", "branch", boolean=True) if closed is None else closed
        self.in_use = times(self.arcs.playing, self.closed)

    @equation(latex=r"x_{ij} = x^0_{ij} \quad \text{without a switch}", over="branch")
    def fixed_switches(self) -> Constraints:
        """Branches that cannot be switched, or that no source reaches, stay as they are."""
        grid = self.grid
        return where(~grid.switchable | ~self.arcs.playing, self.closed == 1.0 * grid.closed)

    @equation(latex=r"\sum_{ij} x_{ij} = N_\text{buses} - N_\text{sources}")
    def edge_count(self) -> Constraints:
        """A radial state has as many closed branches as buses to feed."""
        count = self.arcs.playing.astype(float) @ self.closed
        return [count == self.arcs.fed.sum()] if self.grid.freedom.radial else []

    @equation(latex=radiality.CONNECTED, over="bus")
    def connectivity(self) -> Constraints:
        """A fictitious flow reaches every bus, so that no loop can detach itself."""
        return radiality.connected(self.grid, self.closed, self.arcs.fed.astype(float))

    def start(self, state: State) -> Values:
        own = {self.closed: state.closed} if isinstance(self.closed, cp.Variable) else {}
        return {**own, **super().start(state)}


class ArcTopology(Topology):
    """A binary `feeds` for each direction in which a branch can feed. Buses may be left dark."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        arcs, optional = self.arcs, self.optional
        self.feeds = self.variable("feeds", "arc", boolean=True)
        self.in_use = arcs.to_branch @ self.feeds
        self.closed = self.in_use + (grid.closed & ~arcs.playing)
        self._may_idle = arcs.playing & grid.closed & optional[grid.start] & optional[grid.end]
        if optional.any():
            self.idle = self.variable("idle", "branch", bounds=[0, self._may_idle.astype(float)])
            self.closed = self.closed + self.idle

    @equation(
        latex=r"\sum_i y_{i \to j} = e_j - \rho_j,\quad y_{i \to j} + y_{j \to i} \le 1", over="bus"
    )
    def one_parent(self) -> Constraints:
        """One arc feeds each energised bus, unless it is a source or holds an island."""
        arcs, rows = self.arcs, []
        if "roots" in self._flags:
            rows = where(self.live & ~arcs.fed & ~self.grid.is_source, self.roots == self.energised)
        return radiality.one_parent(arcs, self.feeds, self.energised - self.roots) + rows

    @equation(latex=r"w_{ij} \le e_i,\quad x_{ij} - w_{ij} \le 1 - e_i", over="branch")
    def dark_buses(self) -> Constraints:
        """No branch at a dark bus is in use, but one between two dark buses may stay closed."""
        grid, energised, rows = self.grid, self.energised, []
        for bus in (grid.start, grid.end) if self.optional.any() else ():
            rows += where(self.optional[bus], self.in_use <= energised[bus])
            rows += where(self._may_idle, self.idle <= 1 - energised[bus])
        return rows

    @equation(latex=r"x_{ij} = 1 \quad \text{without a switch}", over="branch")
    def fixed_switches(self) -> Constraints:
        """A branch without a switch stays closed."""
        return where(self.arcs.playing & ~self.grid.switchable, self.closed == 1)

    @equation(latex=r"y_{\text{low} \to \text{high}} = 0", over="arc")
    def no_backfeed(self) -> Constraints:
        """The transformers of a lost infeed do not feed upwards."""
        against = self.grid.one_way[self.arcs.branch] * (2 * self.arcs.forward - 1) < 0
        return where(against, self.feeds == 0)

    @equation(latex=radiality.CONNECTED, over="bus")
    def connectivity(self) -> Constraints:
        """A fictitious flow reaches the generating and empty buses, whose loops could detach."""
        if not (exposed := self._could_detach()).any():
            return []
        demand = times(exposed, self.energised) if self.optional.any() else exposed.astype(float)
        roots = self.roots if "roots" in self._flags else None
        return radiality.connected(self.grid, self.in_use, demand, roots)

    def _could_detach(self) -> np.ndarray:
        """A real load ties its loop to a source already."""
        grid, arcs = self.grid, self.arcs
        draw = demand_range(grid)[0].real
        if (draw[arcs.fed] < 0).any():
            return arcs.fed
        empty = arcs.fed & (draw < 1e-4)
        forest = Forest(grid.is_source)
        among = np.flatnonzero(arcs.playing & empty[grid.start] & empty[grid.end])
        return empty & (not all(forest.join(grid.start[b], grid.end[b]) for b in among))

    def start(self, state: State) -> Values:
        feeds = self.arcs.used_by(state.closed, state.grid.is_source)
        return {self.feeds: feeds, **super().start(state)}


def topology_of(grid: Grid) -> Topology:
    return ArcTopology(grid) if grid.freedom.radial else BranchTopology(grid)

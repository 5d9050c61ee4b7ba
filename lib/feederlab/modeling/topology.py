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
from feederlab.modeling.algebra import flags, times, where
from feederlab.network.graph import Forest
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values


class Topology:
    """Each member is 1 or 0, and a constant where the grid's `freedom` leaves no choice.

    `feeds` is by arc. A branch is `in_use` if it is `closed` and has supply. `energised`, `roots`
    and `served` are by bus, `running` by generator and `connected` by capacitor.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, freedom = grid, grid.freedom
        self.arcs = arcs = Arcs(grid, grid.is_source | freedom.forming)
        self.live = live = arcs.fed | grid.is_source | freedom.forming
        self._flags: dict[str, tuple[cp.Variable, np.ndarray]] = {}
        self.optional = freedom.optional & live & ~grid.is_source
        self.energised = self._free("energised", self.optional, live.astype(float))
        self.roots = self._free("roots", freedom.forming & ~grid.is_source, np.zeros(grid.n_bus))
        self.served = self._free("served", freedom.sheddable & live, self.energised)
        supplied = self.energised[grid.generators.bus] if len(grid.generators) else np.zeros(0)
        self.running = self._free("running", freedom.curtailable, supplied)
        count = len(freedom.capacitor)
        self.connected = self._free("connected", np.ones(count, dtype=bool), np.zeros(count))

        self.constraints = self._radial() if freedom.radial else self._meshed()
        for name, within in (
            ("served", self.energised),
            ("running", supplied),
            ("connected", self.energised[freedom.capacitor_bus] if count else None),
        ):
            if name in self._flags:
                self.constraints.append(getattr(self, name) <= within)

    def _free(self, name: str, mask: np.ndarray, otherwise: Any) -> Any:
        if not mask.any():
            return otherwise
        variable, expression = flags(mask, otherwise, name)
        self._flags[name] = variable, mask
        return expression

    def _radial(self) -> list[cp.Constraint]:
        grid, arcs, energised = self.grid, self.arcs, self.energised
        self.feeds = cp.Variable(len(arcs), boolean=True, name="feeds")
        self.in_use = arcs.to_branch @ self.feeds
        self.closed = self.in_use + (grid.closed & ~arcs.playing)
        constraints = radiality.one_parent(arcs, self.feeds, energised - self.roots)
        if "roots" in self._flags:
            alone = self.live & ~arcs.fed & ~grid.is_source
            constraints += where(alone, self.roots == energised)
        if self.optional.any():
            # A closed branch between two dark buses may stay closed.
            may_idle = (
                arcs.playing & grid.closed & self.optional[grid.start] & self.optional[grid.end]
            )
            self.idle = cp.Variable(grid.n_branch, bounds=[0, may_idle.astype(float)], name="idle")
            self.closed = self.closed + self.idle
            for bus in (grid.start, grid.end):
                constraints += where(self.optional[bus], self.in_use <= energised[bus])
                constraints += where(may_idle, self.idle <= 1 - energised[bus])
        constraints += where(
            grid.one_way[arcs.branch] * (2 * arcs.forward - 1) < 0, self.feeds == 0
        )
        constraints += where(arcs.playing & ~grid.switchable, self.closed == 1)
        if (exposed := self._could_detach()).any():
            demand = times(exposed, energised) if self.optional.any() else exposed.astype(float)
            roots = self.roots if "roots" in self._flags else None
            constraints += radiality.connected(grid, self.in_use, demand, roots)
        return constraints

    def _meshed(self) -> list[cp.Constraint]:
        grid = self.grid
        self.closed = cp.Variable(grid.n_branch, boolean=True, name="closed")
        self.in_use = times(self.arcs.playing, self.closed)
        return [
            *radiality.switch_states(grid, self.arcs.playing, self.closed),
            *radiality.connected(grid, self.closed, self.arcs.fed.astype(float)),
        ]

    def _could_detach(self) -> np.ndarray:
        """Buses to tie to a source by the fictitious flow. A real load ties its loop already."""
        grid, arcs = self.grid, self.arcs
        draw = demand_range(grid)[0].real
        if (draw[arcs.fed] < 0).any():
            return arcs.fed
        empty = arcs.fed & (draw < 1e-4)
        forest = Forest(grid.is_source)
        among = np.flatnonzero(arcs.playing & empty[grid.start] & empty[grid.end])
        return empty & (not all(forest.join(grid.start[b], grid.end[b]) for b in among))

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

    def start(self, state: State, choice: Choice | None = None) -> Values:
        """The binaries of an AC state."""
        if not self.grid.freedom.radial:
            values = {self.closed: state.closed}
        else:
            values = {self.feeds: self.arcs.used_by(state.closed, state.grid.is_source)}
        known = {"energised": state.energised, "roots": state.grid.is_source}
        known |= {} if choice is None else vars(choice)
        for name, (variable, mask) in self._flags.items():
            if name in known:
                values[variable] = known[name][mask]
        return values

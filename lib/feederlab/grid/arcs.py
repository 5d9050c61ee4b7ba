"""The directions in which branches can feed, and the buses that each must and may feed."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.network.graph import components, incidence, parents, rooted


class Arcs:
    """The arcs from `tail` to `head` that some radial state uses.

    Bus j *dominates* bus i if every path from a source to i passes j. Then i cannot feed j, and
    whatever feeds j feeds i as well.

    `roots` are the buses that may feed without being fed: the sources unless given.
    """

    def __init__(self, grid: Grid, roots: np.ndarray | None = None) -> None:
        self.grid = grid
        self._roots = roots = grid.is_source if roots is None else roots
        self.playing = in_play(grid.replace(is_source=roots))
        branches = np.flatnonzero(self.playing)
        self._order, self._dominator = _dominators(roots, grid.start[branches], grid.end[branches])

        tail = np.append(grid.start[branches], grid.end[branches])
        head = np.append(grid.end[branches], grid.start[branches])
        possible = ~grid.is_source[head] & (self._dominator[tail] != head)
        self.tail, self.head = tail[possible], head[possible]
        self.branch = np.tile(branches, 2)[possible]
        self.forward = np.repeat([True, False], len(branches))[possible]
        place = np.where(possible, np.cumsum(possible) - 1, -1)
        self.twin = np.roll(place, len(branches))[possible]
        """The arc that runs the other way, or -1."""
        self.fed = np.bincount(self.head, minlength=grid.n_bus) > 0
        """The buses that an arc can feed."""

    def __len__(self) -> int:
        return len(self.tail)

    @cached_property
    def leaving(self) -> sp.csr_array:
        """Sums a quantity of the arcs into their tails."""
        return incidence(self.grid.n_bus, self.tail)

    @cached_property
    def entering(self) -> sp.csr_array:
        """Sums a quantity of the arcs into their heads."""
        return incidence(self.grid.n_bus, self.head)

    @cached_property
    def to_branch(self) -> sp.csr_array:
        """Sums a quantity of the arcs into their branches."""
        return incidence(self.grid.n_branch, self.branch)

    @cached_property
    def of_twin(self) -> sp.csr_array:
        """Gives each arc its twin's quantity, or 0."""
        paired = np.flatnonzero(self.twin >= 0)
        entries = (np.ones(len(paired)), (paired, self.twin[paired]))
        return sp.csr_array(entries, shape=(len(self), len(self)))

    @cached_property
    def only_way(self) -> np.ndarray:
        """The arcs without which their head has no supply."""
        single = np.bincount(self.head, minlength=self.grid.n_bus)[self.head] == 1
        return single & (self.twin < 0) & ~self._roots[self.head]

    def used_by(self, closed: np.ndarray, roots: np.ndarray | None = None) -> np.ndarray:
        """Which arcs feed in a radial state, whose roots are the sources unless given."""
        grid = self.grid
        roots = grid.is_source if roots is None else roots
        parent = parents(roots, grid.start[closed], grid.end[closed])
        return closed[self.branch] & (parent[self.head] == self.tail)

    def must_feed(self, values: np.ndarray) -> np.ndarray:
        """For each arc, the sum of a bus quantity over the buses that its head dominates."""
        total = np.append(values, 0).tolist()
        dominator = self._dominator.tolist()
        for bus in reversed(self._order):
            total[dominator[bus]] += total[bus]
        return np.array(total)[self.head]

    def may_feed(self, values: np.ndarray) -> np.ndarray:
        """For each arc, the sum of a bus quantity over a set that holds all it can feed."""
        grid = self.grid
        inner = self.playing & ~grid.is_source[grid.start] & ~grid.is_source[grid.end]
        region = components(grid.n_bus, grid.start[inner], grid.end[inner])
        whole = np.bincount(region, weights=values)[region[self.head]]
        return np.where(self.only_way, self.must_feed(values), whole)


def _dominators(
    roots: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The buses in depth-first order, and each one's nearest dominator or -1.

    The search starts from an imaginary bus joined to every root. A bus dominates the subtrees from
    which no branch leads above it.
    """
    n_bus = len(roots)
    graph = rooted(roots, start, end)
    order, parent = sp.csgraph.depth_first_order(graph, n_bus)
    rank = np.zeros(n_bus + 1, dtype=int)
    rank[order] = np.arange(len(order))
    nearest = rank.copy()
    one, other = graph.nonzero()
    np.minimum.at(nearest, one, rank[other])

    buses, parent, low = order[1:].tolist(), parent.tolist(), nearest.tolist()
    for bus in reversed(buses):
        low[parent[bus]] = min(low[parent[bus]], low[bus])
    dominator = [n_bus] * (n_bus + 1)
    for bus in buses:
        above = parent[bus]
        dominator[bus] = above if low[bus] >= rank[above] else dominator[above]
    found = np.array(dominator[:-1])
    return buses, np.where(found == n_bus, -1, found)

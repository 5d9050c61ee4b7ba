"""Graph queries on buses numbered from 0 and branches given by their two ends."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components


def components(n_bus: int, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """A label for each bus, equal where the branches join the buses."""
    graph = sp.coo_array((np.ones(len(start)), (start, end)), shape=(n_bus, n_bus))
    return connected_components(graph, directed=False)[1]


def reached(is_source: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Which buses the branches join to a source."""
    label = components(len(is_source), start, end)
    return np.isin(label, label[is_source])


def downstream(roots: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Which buses the arcs lead to from a root."""
    n_bus = len(roots)
    arcs = np.append(tail, np.full(roots.sum(), n_bus)), np.append(head, np.flatnonzero(roots))
    graph = sp.csr_array((np.ones(len(arcs[0])), arcs), shape=(n_bus + 1, n_bus + 1))
    return np.isin(np.arange(n_bus), breadth_first_order(graph, n_bus, return_predecessors=False))


def rooted(roots: np.ndarray, start: np.ndarray, end: np.ndarray) -> sp.csr_array:
    """The symmetric adjacency matrix, with one more bus that is joined to every root."""
    n_bus = len(roots)
    one = np.append(start, np.flatnonzero(roots))
    other = np.append(end, np.full(roots.sum(), n_bus))
    graph = sp.csr_array((np.ones(len(one)), (one, other)), shape=(n_bus + 1, n_bus + 1))
    return graph + graph.T


def parents(roots: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Each bus's neighbour towards the nearest root; -1 at the roots and beyond their reach."""
    n_bus = len(roots)
    parent = breadth_first_order(rooted(roots, start, end), n_bus)[1][:-1]
    return np.where((parent < 0) | (parent == n_bus), -1, parent)


def sources_as_one(is_source: np.ndarray) -> np.ndarray:
    """By bus, its own number, or the first source's. A path between sources is then a loop."""
    return np.where(is_source, np.argmax(is_source), np.arange(len(is_source)))


def loop_labels(n_bus: int, start: np.ndarray, end: np.ndarray, among: np.ndarray) -> np.ndarray:
    """By branch, a label that is equal where one loop of the branches `among` passes through two
    of them; -1 for a branch that is on no such loop."""
    labels, rows = np.full(len(start), -1), np.flatnonzero(among)
    if not len(rows):
        return labels
    part = components(n_bus, start[rows], end[rows])
    if len(rows) == n_bus - part.max() - 1:
        return labels
    roots = np.isin(np.arange(n_bus), np.unique(part, return_index=True)[1])
    order, parent = breadth_first_order(rooted(roots, start[rows], end[rows]), n_bus)
    rank, parent = np.argsort(order).tolist(), parent.tolist()
    feeding: dict[int, int] = {}
    chords = []
    for row, one, other in zip(
        rows.tolist(), start[rows].tolist(), end[rows].tolist(), strict=True
    ):
        child = other if parent[other] == one else one if parent[one] == other else None
        if child is None or feeding.setdefault(child, row) != row:
            chords.append((row, one, other))
    pairs = []
    for row, one, other in chords:
        pairs.append((row, row))
        while one != other:
            one, other = (one, other) if rank[one] > rank[other] else (other, one)
            pairs.append((row, feeding[one]))
            one = parent[one]
    chord, member = np.transpose(pairs)
    labels[member] = components(len(start), chord, member)[member]
    return labels


def incidence(n_bus: int, bus: np.ndarray) -> sp.csr_array:
    """The matrix that sums a quantity of each element into the element's bus."""
    count = len(bus)
    return sp.csr_array((np.ones(count), (bus, np.arange(count))), shape=(n_bus, count))


class Forest:
    """Grows a forest branch by branch. The sources count as one bus, so it never joins two."""

    def __init__(self, is_source: np.ndarray) -> None:
        self._leader: list[int] = sources_as_one(is_source).tolist()

    def _find(self, bus: int) -> int:
        leader = self._leader
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    def join(self, one: int, other: int) -> bool:
        """Add a branch, unless it would close a loop. Says whether it was added."""
        one, other = self._find(one), self._find(other)
        self._leader[one] = other
        return one != other

"""Where buses and branches go in a diagram.

The automatic layout is a one-line diagram. Power flows from left to right,
a column for each branch on the way from the source, and laterals hang below their bus.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from feederlab.network.case import Case, first_state

_LEAST_SHARE_GIVEN = 0.9
_FEEDER_GAP = 1.75
_SHORT_BY = 0.4
_ORDERING_BUDGET = 200_000
"""How many buses may be placed, over all trials, in looking for an order with short ties."""
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_ARC = np.linspace(0, 1, 41)[:, None]
_BULGES = np.array([0.25, -0.25, 0.4, -0.4, 0.1, -0.1, 0.6, -0.6, 0.8, -0.8])


def branch_ends(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The rows in `case.buses` of each branch's two ends."""
    index = case.buses.index
    return index.get_indexer(case.branches.from_bus), index.get_indexer(case.branches.to_bus)


def has_coordinates(case: Case) -> bool:
    """Whether nearly all buses have an x and a y, other than one filler for all."""
    given = case.buses[["x", "y"]].dropna()
    return len(given) >= _LEAST_SHARE_GIVEN * len(case.buses) and len(given.drop_duplicates()) > 1


def bus_positions(case: Case) -> np.ndarray:
    """An x and a y for each bus: the case's own, or else a one-line diagram of the state in which
    it was loaded. So a bus keeps its place, whatever is switched."""
    return _completed(case) if has_coordinates(case) else _one_line(case)


def _neighbours(n_bus: int, start: np.ndarray, end: np.ndarray) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in range(n_bus)]
    for one, other in zip(start.tolist(), end.tolist(), strict=True):
        neighbours[one].append(other)
        neighbours[other].append(one)
    return neighbours


def _completed(case: Case) -> np.ndarray:
    """The case's coordinates, with each bus that has none put among its neighbours."""
    xy = case.buses[["x", "y"]].to_numpy(dtype=float, copy=True)
    placed = np.isfinite(xy).all(axis=1)
    corner = xy[placed].min(axis=0)
    step = 0.3 * np.ptp(xy[placed], axis=0).max() / np.sqrt(len(xy))
    neighbours = _neighbours(len(xy), *branch_ends(case))
    queue = deque(bus for bus in np.flatnonzero(~placed).tolist() if placed[neighbours[bus]].any())
    while queue:
        bus = queue.popleft()
        if not placed[bus]:
            angle = bus * _GOLDEN_ANGLE
            xy[bus] = xy[[other for other in neighbours[bus] if placed[other]]].mean(axis=0)
            xy[bus] += step * np.array([np.cos(angle), np.sin(angle)])
            placed[bus] = True
            queue.extend(other for other in neighbours[bus] if not placed[other])
    for count, bus in enumerate(np.flatnonzero(~placed).tolist()):
        xy[bus] = corner + step * np.array([count, -2])
    return xy


def _spanning_tree(case: Case) -> tuple[list[list[int]], list[int]]:
    """Each bus's children, and the buses with parents first. One more bus is parent to all roots.

    Closed branches come first, so a dark island hangs whole from an open branch.
    """
    n_bus = len(case.buses)
    start, end = branch_ends(case)
    closed = first_state(case)
    joined = _neighbours(n_bus, start[closed], end[closed])
    tied = _neighbours(n_bus, start[~closed], end[~closed])
    children: list[list[int]] = [[] for _ in range(n_bus + 1)]
    seen = [False] * n_bus
    order: list[int] = []
    queue: deque[int] = deque()

    def attach(parent: int, bus: int) -> None:
        if not seen[bus]:
            seen[bus] = True
            children[parent].append(bus)
            order.append(bus)
            queue.append(bus)

    for source in np.flatnonzero(case.buses.is_source).tolist():
        attach(n_bus, source)
    ties: deque[tuple[int, int]] = deque()
    loose = iter(range(n_bus))
    while len(order) < n_bus:
        if queue:
            bus = queue.popleft()
            for other in joined[bus]:
                attach(bus, other)
            ties.extend((bus, other) for other in tied[bus])
        elif ties:
            attach(*ties.popleft())
        else:
            attach(n_bus, next(loose))
    return children, order


def _pack(children: list[list[int]], column: list[int]) -> tuple[np.ndarray, list[int]]:
    """Each bus's row, and the end buses that must stop short of their column, which is taken.

    Each run of first children goes on the highest row that is free below all earlier runs.
    Laterals are taken from the far end back, so none lies in the way of a later one.
    """
    row = [0.0] * len(column)
    lowest = [-2.0] * (max(column) + 1)
    short = []
    stack = children[-1][::-1]
    while stack:
        run = [stack.pop()]
        while below := children[run[-1]]:
            stack += below[:0:-1]
            run.append(below[0])
        first, last = column[run[0]] - 1, column[run[-1]]
        if first < 0:
            level = max(lowest) + 2
            lowest = [level] * len(lowest)
        else:
            level = max(lowest[first:last]) + (1 if first else _FEEDER_GAP)
            lowest[first:last] = [level] * (last - first)
            if lowest[last] > level - 1:
                short.append(run[-1])
        for bus in run:
            row[bus] = level
    return np.array(row), short


def _one_line(case: Case) -> np.ndarray:
    children, order = _spanning_tree(case)
    n_bus = len(order)
    column, reach, size = [0] * n_bus, [1] * n_bus, [1] * n_bus + [n_bus + 1]
    parent = np.full(n_bus, -1)
    for bus in order:
        for child in children[bus]:
            column[child], parent[child] = column[bus] + 1, bus
    for bus in reversed(order):
        if children[bus]:
            children[bus].sort(key=lambda child: -reach[child])
            reach[bus] += reach[children[bus][0]]
            size[bus] += sum(size[child] for child in children[bus])

    start, end = branch_ends(case)
    tie = (parent[start] != end) & (parent[end] != start)
    start, end = start[tie], end[tie]
    forks = sorted((b for b in range(n_bus + 1) if len(children[b]) > 1), key=lambda b: -size[b])
    inner = [bus for bus in forks if bus < n_bus and column[bus]]

    def untidiness() -> float:
        """Long ties, many rows, and trunks that turn off where a short lateral runs straight on."""
        row, _ = _pack(children, column)
        turned = sum(reach[child] for bus in inner for child in children[bus][1:])
        return np.abs(row[start] - row[end]).sum() + 4 * row.max() + 3 * turned

    trials, best, improved = _ORDERING_BUDGET // n_bus, untidiness(), bool(tie.any())
    while improved:
        improved = False
        moves = (
            (bus, *move) for bus in forks for move in permutations(range(len(children[bus])), 2)
        )
        for bus, taken, put in moves:
            if (trials := trials - 1) < 0:
                break
            siblings = children[bus]
            siblings.insert(put, siblings.pop(taken))
            if (score := untidiness()) < best:
                best, improved = score, True
            else:
                siblings.insert(taken, siblings.pop(put))
    row, short = _pack(children, column)
    xy = np.column_stack([column, -row])
    xy[short, 0] -= _SHORT_BY
    return xy


@dataclass(frozen=True)
class Routes:
    """The lines that join the buses."""

    paths: list[np.ndarray]
    """The points along each branch."""
    drops: dict[int, np.ndarray]
    """By branch, the upright bar that extends a bus down to the row of that branch."""
    direct: np.ndarray
    """Which branches run straight. The others arc across the picture."""
    schematic: bool
    """Whether the positions are a one-line diagram's, to be stretched freely, and not a map's."""

    def spots(self, branches: np.ndarray, xy: np.ndarray) -> np.ndarray:
        """A point to mark on each of these branches: on an arc, one clear of all else."""
        spots = np.array([path.mean(axis=0) for path in self.paths]).reshape(-1, 2)
        others = KDTree(np.concatenate([xy, spots[self.direct], *self.drops.values()]))
        marked = spots[branches[self.direct[branches]]]
        for branch in branches[~self.direct[branches]]:
            points = self.paths[branch][8:-8]
            clear = others.query(points)[0]
            if len(marked):
                clear = np.minimum(clear, cdist(points, marked).min(axis=1) / 2)
            off_centre = np.abs(_ARC[8:-8, 0] - 0.5)
            spots[branch] = points[np.argmax(np.minimum(clear, 1) - 0.2 * off_centre)]
            marked = np.vstack([marked, spots[branch]])
        return spots[branches]


def branch_routes(case: Case, xy: np.ndarray) -> Routes:
    """Route the branches between buses at `xy`, which may be laid out for another state."""
    start, end = branch_ends(case)
    swap = xy[start, 0] > xy[end, 0]
    left, right = np.where(swap, end, start), np.where(swap, start, end)
    feeds = _grid_parents(xy)[right] == left
    own = has_coordinates(case) and np.array_equal(xy, _completed(case))
    schematic = not own and len(set(right[feeds].tolist())) == np.count_nonzero(xy[:, 0])

    paths = [np.empty((0, 2))] * len(start)
    drops, direct = {}, np.zeros(len(start), dtype=bool)
    buses = KDTree(xy)
    drawn: dict[frozenset[int], int] = {}
    for branch in np.argsort(~first_state(case), kind="stable").tolist():
        one, other = xy[left[branch]], xy[right[branch]]
        pair = frozenset((start[branch], end[branch]))
        twins = drawn[pair] = drawn.get(pair, -1) + 1
        level = feeds[branch] or not schematic
        if schematic and feeds[branch] and one[1] != other[1]:
            drops[branch] = np.array([one, (one[0], other[1])])
            one = drops[branch][1]
        direct[branch] = level and not twins
        if direct[branch]:
            paths[branch] = np.array([one, other])
            continue
        length = float(np.hypot(*(other - one))) or 1.0
        if level:
            paths[branch] = _arc(one, other, 0.25 * ((twins + 1) // 2) * (-1) ** twins)
        else:
            bulges = (_BULGES + np.sign(_BULGES) * twins) * min(1 + length / 20, 2)
            paths[branch] = _clearest([_arc(one, other, b / length) for b in bulges], buses)
    return Routes(paths, drops, direct, bool(schematic))


def _grid_parents(xy: np.ndarray) -> np.ndarray:
    """For each bus, the nearest at or above its row in the column to its left, or -1."""
    parent = np.full(len(xy), -1)
    last_in_column: dict[float, int] = {}
    for bus in np.lexsort((xy[:, 0], -xy[:, 1])).tolist():
        parent[bus] = last_in_column.get(np.ceil(xy[bus, 0]) - 1, -1)
        last_in_column[xy[bus, 0]] = bus
    return parent


def _clearest(arcs: list[np.ndarray], buses: KDTree) -> np.ndarray:
    """The first of the arcs that least seem to touch buses other than their ends."""
    points = np.array(arcs)
    distance, nearest = buses.query(points)
    passing = (nearest != nearest[:, :1]) & (nearest != nearest[:, -1:])
    return arcs[int(np.argmin((passing * np.maximum(0.35 - distance, 0) ** 2).sum(axis=1)))]


def _arc(one: np.ndarray, other: np.ndarray, bend: float) -> np.ndarray:
    """A parabola that leaves the straight line by `bend` times its length."""
    dx, dy = other - one
    return one + _ARC * (other - one) + 4 * bend * _ARC * (1 - _ARC) * np.array([dy, -dx])

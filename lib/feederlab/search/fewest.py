"""Supply every load with the fewest switch operations, by a complete search of growing depth.

A feeder outside its limits stays so unless a tie with an end in it closes. So only those ties are
tried, each with every opening of its loop. By the exchange property of spanning trees, that reaches
every state within the limits, in as many exchanges as it is away.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.compiled import compiled
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.network.graph import Forest, components
from feederlab.powerflow.sweep import Packed, pack
from feederlab.search.moves import Rules, exchange, feeder_at, rules_for
from feederlab.search.tree import Tree, find_loop, new_tree, overload, refresh, totals

_MOST_STARTS = 20_000
_MOST_STATES = 2_000_000


@dataclass
class Fewest:
    """No state that supplies every load within the limits takes fewer operations than `least`.

    `closed` is the one of least loss among those that take so many, once it is known.
    """

    least: float
    closed: np.ndarray | None = None


def applies(grid: Grid, weights: np.ndarray) -> bool:
    """Whether such a state can be taken to supply every bus, but for sections without any load.

    That holds if the present state is a tree, only the switches are to be decided, and a bus that
    counts for nothing also draws nothing and has no limits of its own.
    """
    generators, fed = grid.generators, ~grid.is_source
    forest = Forest(grid.is_source)
    ends = zip(grid.start[grid.closed].tolist(), grid.end[grid.closed].tolist(), strict=True)
    if generators.dispatchable.any() or generators.regulating.any() or grid.freedom.forming.any():
        return False
    if grid.chord.any() or grid.either_end.any() or grid.one_way.any():
        return False
    if grid.freedom.curtailable.any():
        return False
    if not all(forest.join(*pair) for pair in ends) or not grid.is_source.any():
        return False
    idle = fed & (weights == 0)
    at_idle = grid.usable & (idle[grid.start] | idle[grid.end])
    loads_only = (grid.load != 0) | (grid.shunt != 0) | (grid.generation != 0)
    held = grid.v_set[grid.is_source]
    narrow = (grid.v_min > min(grid.v_min[fed].min(initial=9), held.min())) | (
        grid.v_max < max(grid.v_max[fed].max(initial=0), held.max())
    )
    plain = (grid.charging == 0) & (grid.tap == 1)
    return not (idle & (loads_only | narrow)).any() and bool(plain[at_idle].all())


class FewestSearch:
    """Goes one operation deeper at a time, and can be taken up again.

    The limits must hold in all the `grids`, which differ only in their loads. The loss is that of
    the first.
    """

    def __init__(self, grids: list[Grid], weights: np.ndarray) -> None:
        self._grid = grid = grids[0]
        self._packed = [pack(each) for each in grids]
        self._rules = rules_for(grid, self._packed[0], None)
        self._levels: dict[int, dict[frozenset[int], int]] = {}
        """By number of operations, the sets of changed branches that break a limit, and where."""
        self._best: dict[int, tuple[float, frozenset[int]]] = {}
        starts = list(islice(_reconnections(grid, self._rules.free, weights), _MOST_STARTS + 1))
        self._complete = len(starts) <= _MOST_STARTS and None not in starts
        self.found = Fewest(0)
        for changed in starts if self._complete else ():
            assert changed is not None
            self._note(changed, 0, *self._solve(changed, 0))

    def _closed(self, changed: frozenset[int]) -> np.ndarray:
        closed = self._grid.closed.copy()
        closed[list(changed)] ^= True
        return closed

    def _solve(self, changed: frozenset[int], grid: int) -> tuple[float, float]:
        return refresh(self._packed[grid], new_tree(self._packed[grid], self._closed(changed)))

    def _note(self, changed: frozenset[int], grid: int, excess: float, loss: float) -> None:
        """`excess` and `loss` are in that grid."""
        for other in [k for k in range(len(self._packed)) if k != grid]:
            if excess == 0:
                excess, there = self._solve(changed, other)
                grid, loss = other, loss if other else there
        if excess > 0:
            self._levels.setdefault(len(changed), {})[changed] = grid
        elif loss < self._best.get(len(changed), (np.inf,))[0]:
            self._best[len(changed)] = loss, changed

    def advance(self, budget: Budget, most_states: int = _MOST_STATES) -> Fewest:
        """Search until the answer is known, or a level has more than so many states to expand."""
        while self._complete and self.found.closed is None:
            waiting = min(self._levels, default=np.inf) + 2
            best = min(self._best, default=np.inf)
            self.found.least = min(waiting, best)
            if best < waiting:
                self.found.closed = self._closed(self._best[int(best)][1])
            if best < waiting or waiting == np.inf:
                break
            level = self._levels[int(waiting) - 2]
            while level:
                if budget.spent or len(level) > most_states:
                    return self.found
                self._expand(*level.popitem(), keep=int(waiting) not in self._best)
            del self._levels[int(waiting) - 2]
        return self.found

    def _expand(self, changed: frozenset[int], grid: int, keep: bool) -> None:
        """Without `keep` an answer of the next depth is known, so only others like it matter."""
        packed = self._packed[grid]
        moves, figures = _exchanges(packed, new_tree(packed, self._closed(changed)), self._rules)
        for (closing, opening), (excess, loss) in zip(moves, figures, strict=True):
            if keep or excess == 0:
                self._note(changed | {closing, opening}, grid, excess, loss)


def _reconnections(
    grid: Grid, free: np.ndarray, weights: np.ndarray
) -> Iterator[frozenset[int] | None]:
    """Every set of ties that joins all sections with load to the sources without a loop.

    Ends with None if there are too many sets to try.
    """
    label = components(grid.n_bus, grid.start[grid.closed], grid.end[grid.closed])
    label = np.where(np.isin(label, label[grid.is_source]), 0, label + 1)
    reachable = grid.energised(in_play(grid))
    needed = set(label[reachable & (weights > 0)].tolist()) - {0}
    ties = np.flatnonzero(free & ~grid.closed & (label[grid.start] != label[grid.end])).tolist()
    ends = {tie: (int(label[grid.start[tie]]), int(label[grid.end[tie]])) for tie in ties}
    tried = 0
    for count in range(len(needed), len(set(label[reachable].tolist()))):
        for chosen in combinations(ties, count):
            if (tried := tried + 1) > 10 * _MOST_STARTS:
                yield None
                return
            joined = {0}
            for _ in chosen:
                joined |= {bus for tie in chosen if joined & {*ends[tie]} for bus in ends[tie]}
            if len(joined) == count + 1 and needed <= joined:
                yield frozenset(chosen)


@compiled()
def _exchanges(packed: Packed, tree: Tree, rules: Rules) -> tuple[list[Any], list[Any]]:
    """The exchanges at one feeder or source outside its limits, and their excess and loss."""
    buses, arcs = packed
    closed, bus_states, feeders, _, loop = tree
    refresh(packed, tree)
    faulty = np.zeros(len(arcs), np.bool_)
    worst = np.argmax(feeders["excess"])
    if feeders[worst].excess > 0:
        faulty[worst] = True
    else:
        for source in np.flatnonzero(buses["v_set"] > 0):
            if overload(buses, source, bus_states[source].flow) > 0:
                faulty[buses[source].first : buses[source].last] = True
                break
    moves, figures, mark = [(0, 0)][:0], [(0.0, 0.0)][:0], 0
    for closing in np.flatnonzero(rules.free & ~closed & ~rules.present):
        tie = rules.arc_of[closing]
        tail, head = arcs[tie].tail, arcs[tie].head
        if (bus_states[tail].arc < 0 and buses[tail].v_set == 0) or (
            bus_states[head].arc < 0 and buses[head].v_set == 0
        ):
            continue
        one = feeder_at(bus_states, arcs, buses, tail, closing)
        other = feeder_at(bus_states, arcs, buses, head, closing)
        if not (faulty[one] or faulty[other]):
            continue
        mark += 2
        counts = find_loop(arcs, bus_states, loop, tie, mark)
        around = [
            arcs[bus_states[loop[2 * k + side]].arc].branch
            for side in range(2)
            for k in range(counts[side])
        ]
        for opening in around:
            if not (rules.free[opening] and rules.present[opening]):
                continue
            trial = Tree(closed.copy(), bus_states.copy(), feeders.copy(), tree.nodes, loop)
            exchange(buses, arcs, trial, one, other, closing, opening, 0.0, np.inf, 1e-9)
            excess, loss = totals(buses, trial)
            moves.append((int(closing), int(np.int64(opening))))
            figures.append((excess, loss))
    return moves, figures

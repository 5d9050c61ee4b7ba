"""The sections of an unbalanced circuit, and its radial states.

A section is one phase of all that no switch separates. A switch joins a pair of sections for each
of its phases, so a tree of buses may leave a phase dark, and a loop of buses may be none.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.network.graph import components, loop_labels, sources_as_one

SOURCE = 0
"""The section of all the sources."""
_ISLAND = -1


class Walk(NamedTuple):
    live: dict[int, tuple[int, int]]
    """By section with supply, the section and the switch that feed it."""
    loop: list[int]
    """The switches on one loop, if there is any."""


class Sections:
    def __init__(self, grid: PhaseGrid) -> None:
        self.grid, wiring = grid, grid.wiring
        node = sources_as_one(grid.is_source)
        start, end, branch = node[wiring.wire_start], node[wiring.wire_end], wiring.wire_branch
        free = grid.switchable & ~self._standing(start, end)
        fixed = (grid.closed & ~free)[branch]
        label = components(len(node), start[fixed], end[fixed])[node] + 1
        self.of_node = np.where(np.isin(label, label[grid.is_source]), SOURCE, label)
        self.count = int(self.of_node.max()) + 1
        free &= ~self._leading_nowhere(free)
        self.pairs: dict[int, list[tuple[int, int]]] = {}
        """By the row of each switch, the sections that it joins."""
        self._around: list[list[tuple[int, int]]] = [[] for _ in range(self.count)]
        ends = self.of_node[start], self.of_node[end]
        for row, one, other in np.unique(
            np.column_stack([branch, *ends])[free[branch]], axis=0
        ).tolist():
            self.pairs.setdefault(row, []).append((one, other))
            self._around[one].append((other, row))
            self._around[other].append((one, row))
        self.closed = frozenset(row for row in self.pairs if grid.closed[row])
        self.of_unit = [self.of(nodes) for nodes in grid.unit_nodes]
        joined = {self.of(nodes) for nodes in wiring.joined_nodes}
        self.joined = [group for group in joined if len(group) > 1]
        """Sections that a load, generator or winding spans. All of them have supply, or none."""

    def of(self, nodes: Iterable[int]) -> frozenset[int]:
        return frozenset(self.of_node[list(nodes)].tolist())

    def _standing(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The couplers through which transformers now run in parallel."""
        grid, wiring = self.grid, self.grid.wiring
        kind, branch = grid.case.branches.kind.to_numpy(), wiring.wire_branch
        infeed = np.isin(wiring.level, wiring.level[wiring.bus[grid.is_source]])[wiring.start]
        among = grid.closed & ((kind != "line") | (infeed & ~grid.switchable))
        label = loop_labels(len(wiring.bus), start, end, among[branch])
        held = (label >= 0) & np.isin(label, label[kind[branch] == "transformer"])
        return np.isin(np.arange(len(kind)), branch[held])

    def _leading_nowhere(self, free: np.ndarray) -> np.ndarray:
        """The open switches behind which there is no load, generator or other switch."""
        grid, wiring = self.grid, self.grid.wiring
        ends = self.of_node[[wiring.wire_start, wiring.wire_end]]
        used = np.bincount(ends[:, free[wiring.wire_branch]].ravel(), minlength=self.count) > 1
        used[[SOURCE, *self.of(chain(np.flatnonzero(wiring.load_share), *grid.unit_nodes))]] = True
        useful = wiring.wire_branch[used[ends].all(axis=0)]
        return ~grid.closed & ~np.isin(np.arange(len(free)), useful)

    def walk(self, state: Switched) -> Walk:
        return self._walk(self.closed ^ state.changed, state.holding)

    def _walk(
        self, closed: Collection[int], holding: Iterable[int], dead: Collection[int] = ()
    ) -> Walk:
        live, loop = {SOURCE: (SOURCE, _ISLAND)}, list[int]()
        for section in chain.from_iterable(self.of_unit[unit] for unit in holding):
            loop = [_ISLAND] if section in live else loop
            live[section] = SOURCE, _ISLAND
        queue = list(live)
        for section in queue:
            for other, switch in self._around[section]:
                if switch not in closed or other in dead:
                    continue
                if other not in live:
                    live[other] = section, switch
                    queue.append(other)
                elif (
                    not loop
                    and live[section] != (other, switch)
                    and live[other] != (section, switch)
                ):
                    path = _path(live, section) ^ _path(live, other)
                    loop = sorted({switch, *(live[each][1] for each in path)})
        return Walk(live, loop)

    def single_phased(self, live: Collection[int]) -> list[frozenset[int]]:
        return [group for group in self.joined if 0 < sum(s in live for s in group) < len(group)]

    def within_reach(self, formers: Collection[int] = ()) -> set[int]:
        """No state supplies any other section."""
        dead: set[int] = set()
        while True:
            live = self._walk(self.pairs, formers, dead).live.keys() - dead
            if not (more := set().union(*self.single_phased(live)) - dead - {SOURCE}):
                return live
            dead |= more

    def states(
        self,
        around: Switched,
        most: float,
        required: Collection[int],
        formers: Collection[int],
        stop: Callable[[], bool],
        most_opens: float = np.inf,
    ) -> Iterator[Switched]:
        """Every radial state that supplies the `required` sections, and differs from `around` in
        at most so many switches. None operates a switch that is dark on both sides."""
        first = self.closed ^ around.changed
        ties = sorted(self.pairs.keys() - first)
        idle = [
            s for s, pairs in self.pairs.items() if any(k not in required for k in chain(*pairs))
        ]

        def opened(
            closed: frozenset[int], kept: set[int], left: float, holding: frozenset[int]
        ) -> Iterator[Switched]:
            live, loop = self._walk(closed, holding)
            if stop() or any(section not in live for section in required):
                return
            changed = closed ^ self.closed
            touched = all(any(k in live for k in chain(*self.pairs[s])) for s in changed)
            if not loop and touched and not self.single_phased(live):
                yield Switched(changed, holding)
            kept = set(kept)
            for switch in (loop or idle) if left > 0 else ():
                if (
                    switch in closed
                    and switch not in kept
                    and any(k in live for k in chain(*self.pairs[switch]))
                ):
                    yield from opened(closed - {switch}, kept, left - 1, holding)
                    kept.add(switch)

        for closing in subsets(ties, most):
            for holding in map(frozenset, subsets(sorted(formers))):
                if stop():
                    return
                left = min(most - len(closing), most_opens)
                yield from opened(first.union(closing), set(closing), left, holding)


def subsets(items: list[int], most: float = np.inf) -> Iterator[tuple[int, ...]]:
    """The smaller ones first."""
    return chain.from_iterable(
        combinations(items, k) for k in range(int(min(most, len(items))) + 1)
    )


def _path(live: dict[int, tuple[int, int]], section: int) -> set[int]:
    found = set()
    while section != SOURCE:
        found.add(section)
        section = live[section][0]
    return found

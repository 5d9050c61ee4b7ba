"""Search over designs by small changes, for whichever program judges a design."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.grid.fleet import Fleet
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play, loop_matrix

_GAIN = 1e-6
_PARENTS = 40
_STEP = 2e-4
"""The share of the objective that an untried change is expected to cost, for each branch."""
_TRUST = 0.5
"""The share of a change's last known cost that it is expected to have again."""


@dataclass(frozen=True)
class Design:
    slots: tuple[int, ...]
    """The rows of the fleet that are built."""
    tree: bytes

    @property
    def closed(self) -> np.ndarray:
        return np.frombuffer(self.tree, bool).copy()


class Change(NamedTuple):
    """The rows of the fleet, and the branches, that leave a design and that enter it."""

    old: tuple[int, ...]
    new: tuple[int, ...]
    switches: bool = False

    def made(self, design: Design) -> Design:
        if not self.switches:
            return Design(tuple(sorted({*design.slots, *self.new} - {*self.old})), design.tree)
        closed = design.closed
        closed[[*self.old, *self.new]] ^= True
        return Design(design.slots, closed.tobytes())


class Neighbours:
    def __init__(self, grid: Grid, fleet: Fleet) -> None:
        self._grid, self._playing, self._bus = grid, in_play(grid), fleet["bus"]
        ends = grid.start[self._playing], grid.end[self._playing]
        self._graph = sp.csr_array((np.ones(len(ends[0])), ends), (grid.n_bus,) * 2)
        table = fleet.table
        self.groups = [
            (rows.index.to_numpy(), min(len(rows), int(rows["count"].iloc[0])))
            for _, rows in table[table.optional].groupby("candidate", sort=False)
        ]
        """For each candidate, the rows of the fleet at which it may be built, and how many."""

    def changes(self, design: Design) -> dict[Change, float]:
        """Each with its length in branches: a device moves, or all those at a bus move to the next
        one, or a tie closes and another branch of its loop opens."""
        built, found = set(design.slots), {}
        rows_at = [
            dict(zip(self._bus[rows].tolist(), rows.tolist(), strict=True))
            for rows, _ in self.groups
        ]
        for bus in {bus for at in rows_at for bus, row in at.items() if row in built}:
            for other, steps in enumerate(self._steps(bus)):
                here = [
                    at
                    for at in rows_at
                    if at.get(bus) in built and other in at and at[other] not in built
                ]
                for moved in [[at] for at in here] + (
                    [here] if len(here) > 1 and steps == 1 else []
                ):
                    old, new = (tuple(at[each] for at in moved) for each in (bus, other))
                    found[Change(old, new)] = steps
        grid, closed = self._grid, design.closed
        ties = np.flatnonzero(self._playing & ~closed).tolist()
        for tie, loop in zip(
            ties, loop_matrix(grid, closed & self._playing, np.array(ties, int)), strict=True
        ):
            steps = np.minimum(self._steps(grid.start[tie]), self._steps(grid.end[tie]))
            for other in np.flatnonzero((loop != 0) & closed & grid.switchable).tolist():
                found[Change((tie,), (other,), True)] = 1 + min(
                    steps[grid.start[other]], steps[grid.end[other]]
                )
        return found

    def _steps(self, bus: int) -> np.ndarray:
        return sp.csgraph.dijkstra(self._graph, False, bus, unweighted=True)

    def best(
        self,
        known: Sequence[Design],
        value: Callable[[Design], float],
        patience: float,
        budget: Budget,
    ) -> Design:
        """Always try the change, to any of the best designs so far, that promises the most by what
        it did to another. It ends after `patience` times a design's changes without a gain.

        `value` is infinite for a design that breaks a limit.
        """
        values = {design: value(design) for design in known}
        untried: dict[Design, dict[Change, float]] = {}
        costs: dict[object, float] = {}
        failed, most = 0, patience * len(self.changes(known[0]))
        while failed < most and not budget.spent:
            parents = heapq.nsmallest(_PARENTS, values, key=values.__getitem__)
            untried = {
                each: untried[each] if each in untried else self.changes(each) for each in parents
            }
            least = values[parents[0]]
            step = _STEP * abs(least) if least < np.inf else 0
            options = (
                (
                    values[each]
                    + _TRUST * max(costs.get(change, costs.get(change[1:], step * (steps - 1))), 0),
                    steps,
                    k,
                    change,
                )
                for k, each in enumerate(parents)
                for change, steps in untried[each].items()
            )
            if (option := min(options, default=None)) is None:
                break
            parent, change = parents[option[2]], option[3]
            del untried[parent][change]
            if (design := change.made(parent)) not in values:
                values[design] = value(design)
                failed = 0 if values[design] < least - _GAIN * abs(least) else failed + 1
            if values[parent] < np.inf:
                costs[change] = min(values[design] - values[parent], 100 * step)
                costs[change[1:]] = min(costs.get(change[1:], np.inf), costs[change])
        return min(values, key=values.__getitem__)

"""Choose a radial state for each period, trading losses against switching."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.radial import spanning_state
from feederlab.powerflow.state import solve_state
from feederlab.powerflow.sweep import Packed, pack
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.evolve import search_trees
from feederlab.search.moves import rules_for
from feederlab.search.periods import neighbours, pack_periods, tabulate
from feederlab.search.plan import judge
from feederlab.search.tree import COLLAPSED

_MOST_ENUMERATED = 1500
_MOST_KEPT = 500
_SMALL_POOL = 40
_ROUNDS = 5
_MOST_FILLED = (100, 12)
"""The grids whose own best trees start the pool: of periods, or of those that they mix."""
EXCESS_LOSS = 1e6
"""The loss that a unit of excess over the limits counts for."""


@dataclass(frozen=True)
class Sequence:
    switching: float
    loss: float
    """Per unit times hours; vast if a limit is broken."""
    closed: np.ndarray = field(repr=False)
    """By period and branch."""


class SequenceSearch:
    """Keeps a pool of trees, and finds every efficient sequence of them by dynamic programming.

    `prices` are by branch, for an operation. With `free_start` the first period's are not counted.
    Sequences that switch for more than `most` are left out. If switching has a known `worth` in
    losses, only the best sequence is sought.
    """

    def __init__(
        self,
        grid: Grid,
        prices: np.ndarray,
        free_start: bool,
        most: float = np.inf,
        worth: float | None = None,
    ) -> None:
        self._grid, self._prices, self._free = grid, prices, free_start
        self._most, self._worth = most, worth
        self._pool: dict[bytes, np.ndarray] = {}
        self.complete = count_trees(grid) <= _MOST_ENUMERATED
        """Whether the pool holds every radial state, which makes the sequences exact."""

    def search(
        self, grids: list[Grid], hours: np.ndarray, budget: Budget, seed: int
    ) -> list[Sequence]:
        """By rising switching cost and falling loss. `hours` are by grid; or by grid and period,
        where each period is a mix of the grids."""
        self._hours = hours
        self._grids, self._periods = grids, (periods := pack_periods(grids))
        self._rules = rules_for(self._grid, Packed(periods.buses[0], periods.arcs), None)
        if not self._pool:
            self._fill(grids, budget.share(0.5).quiet(), seed)
        states = np.array(list(self._pool.values()))
        losses, expanded = self._losses(states, budget), set()
        for turn in range(_ROUNDS + 1):
            if self._worth is None:
                paths = _efficient_paths(losses, *self._changes(states), self._most)
            else:
                paths = [_cheapest_path(losses, *self._changes(states), self._worth)]
            used = dict.fromkeys(row for _, _, path in paths for row in path.tolist())
            # A small pool has room for states that only pay as a step to others.
            wanted = used if len(states) > _SMALL_POOL else range(len(states))
            fresh = [row for row in wanted if states[row].tobytes() not in expanded]
            if self.complete or budget.spent or turn == _ROUNDS or not fresh:
                break
            others = np.vstack([states[list(used)[:: 1 + len(used) // 8]], self._grid.closed])
            new: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
            for row in fresh:
                if not budget.spent:
                    expanded.add(states[row].tobytes())
                    new |= self._promising(states[row], losses[row], others, budget)
            rest = np.argsort((losses / (losses.min(axis=0) + 1e-12)).min(axis=1))
            kept = list(used | dict.fromkeys(rest[: max(0, _MOST_KEPT - len(new))].tolist()))
            new |= {states[row].tobytes(): (states[row], losses[row]) for row in kept}
            states, losses = map(np.array, zip(*new.values(), strict=True))
            budget.say(f"schedule: {len(paths)} sequences of {len(states)} trees")
        self._pool = {state.tobytes(): state for state in states}
        return [Sequence(cost, loss, states[path]) for cost, loss, path in paths]

    def _fill(self, grids: list[Grid], budget: Budget, seed: int) -> None:
        if self.complete:
            states = [b.closed(row) for b in all_trees(self._grid) for row in range(len(b.loss))]
        else:
            states = []
            for turn, period in enumerate(np.argsort([-abs(g.load.sum()) for g in grids])):
                if states and (budget.spent or turn > _MOST_FILLED[self._hours.ndim - 1]):
                    break
                effort = 0.2 if turn else 1
                found = search_trees(grids[period], budget, seed=seed + turn, effort=effort)
                states += [each.closed for each in found[:3]]
            states.append(spanning_state(self._grid, self._grid.closed))
        self._pool = {state.tobytes(): state for state in states}

    def _losses(self, states: np.ndarray, budget: Budget) -> np.ndarray:
        if self.complete and self._grid.chord.any():
            excess, loss = self._with_loops(states, budget)
        else:
            halves = [half for half in np.array_split(states, 2) if len(half)]
            jobs = [
                partial(tabulate, self._periods, self._periods.new_tree(h[0]), h) for h in halves
            ]
            excess, loss = np.concatenate(budget.run(jobs), axis=1)
        return self._over_time(loss + EXCESS_LOSS * (excess + (excess > 0)), excess)

    def _over_time(self, losses: np.ndarray, excess: np.ndarray) -> np.ndarray:
        if self._hours.ndim == 2:
            return losses @ self._hours
        # A period that counts for nothing must still keep its limits.
        return losses * np.where(excess > 0, np.maximum(self._hours, 1), self._hours)

    def _with_loops(self, states: np.ndarray, budget: Budget) -> np.ndarray:
        """The sweep's figures are only estimates here, so each is replaced while there is time."""
        figures = tabulate(self._periods, self._periods.new_tree(states[0]), states)
        for period, grid in enumerate(self._grids):
            packed = pack(grid)
            for row, closed in enumerate(states):
                if budget.spent:
                    self.complete = False
                    return figures
                plan = judge(solve_state(grid, closed, packed), lambda state: state.loss)
                figures[:, row, period] = (
                    (COLLAPSED, 0) if plan is None else (plan.excess, plan.cost)
                )
        return figures

    def _promising(
        self, state: np.ndarray, own: np.ndarray, others: np.ndarray, budget: Budget
    ) -> dict[bytes, tuple[np.ndarray, np.ndarray]]:
        """The neighbours that are best, and better than the state, over some run of periods;
        and the best steps towards each of the others, which save switching."""
        if not len(states := neighbours(self._periods, self._periods.new_tree(state), self._rules)):
            return {}
        losses = self._losses(states, budget)
        so_far = np.cumsum(np.column_stack([np.zeros(len(states)), losses - own]), axis=1)
        ends = np.unique(np.linspace(0, len(own), 25).round().astype(int))
        first, last = (ends[side] for side in np.triu_indices(len(ends), 1))
        change = so_far[:, last] - so_far[:, first]
        best = np.unique(change.argmin(axis=0)[change.min(axis=0) < 0])
        best = np.arange(len(states)) if len(states) <= _SMALL_POOL / 2 else best
        for other in others:
            nearer = np.flatnonzero((states != other).sum(axis=1) < (state != other).sum())
            best = np.union1d(best, nearer[np.argsort(so_far[nearer, -1])[:2]])
        return {states[row].tobytes(): (states[row], losses[row]) for row in best}

    def _changes(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of starting in each state, and of going from each to each."""
        one_way = (states * self._prices) @ ~states.T
        first = (states != self._grid.closed) @ self._prices * (not self._free)
        return first.round(9), (one_way + one_way.T).round(9)


def _cheapest_path(
    losses: np.ndarray, first: np.ndarray, change: np.ndarray, worth: float
) -> tuple[float, float, np.ndarray]:
    worth = max(worth, 1e-7 * losses.min(axis=0).mean())  # So that nothing switches for no gain.
    total, parents = worth * first + losses[:, 0], []
    for column in losses.T[1:]:
        ways = total[:, None] + worth * change
        parents.append(ways.argmin(axis=0))
        total = ways.min(axis=0) + column
    backwards = [total.argmin()]
    for parent in reversed(parents):
        backwards.append(parent[backwards[-1]])
    path = np.array(backwards[::-1])
    cost = first[path[0]] + change[path[:-1], path[1:]].sum()
    return float(cost), float(losses[path, np.arange(len(path))].sum()), path


def _efficient_paths(
    losses: np.ndarray, first: np.ndarray, change: np.ndarray, most: float
) -> list[tuple[float, float, np.ndarray]]:
    """A label is a state with the cost and loss of a way to it that no other way beats in both."""

    def improving(costs: np.ndarray) -> np.ndarray:
        """Among labels sorted by loss, those that cost less than all before them."""
        before = np.minimum.accumulate(costs, axis=-1)
        return (np.diff(before, axis=-1, prepend=np.inf) < -1e-9) & (costs <= most + 1e-9)

    state, cost, loss = np.arange(len(losses)), first, losses[:, 0]
    history = [(state, state)]
    for period in range(1, losses.shape[1]):
        order = np.lexsort((cost, loss))
        pairs = [np.flatnonzero(improving(cost[order] + row[state[order]])) for row in change]
        parent, previous = order[np.concatenate(pairs)], state
        state = np.repeat(np.arange(len(losses)), list(map(len, pairs)))
        cost = cost[parent] + change[previous[parent], state]
        loss = loss[parent] + losses[state, period]
        history.append((state, parent))
    # Losses that differ only by rounding, as when an empty bus changes sides, are no gain.
    order = np.lexsort((cost, loss))
    paths: list[tuple[float, float, np.ndarray]] = []
    for label in order[improving(cost[order])][::-1]:
        if paths and loss[label] > paths[-1][1] - 1e-9 * abs(paths[-1][1]):
            continue
        at, path = label, []
        for states, parents in reversed(history):
            path.append(states[at])
            at = parents[at]
        paths.append((float(cost[label]), float(loss[label]), np.array(path[::-1])))
    return paths

"""The topology search: many short annealing runs, then recombination of the best trees."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from feederlab.basics.clock import Budget
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.grid.numbering import by_feeder
from feederlab.grid.radial import spanning_state
from feederlab.network.graph import rooted
from feederlab.powerflow.sweep import pack
from feederlab.search.moves import anneal, anneal_on_estimates, rules_for
from feederlab.search.tree import Tree, new_tree, refresh

_ELITE = 8
_QUENCH = np.zeros(100)
_FULL_EFFORT_BUSES = 600
"""Beyond this size the effort per bus falls, down to a floor, so that time grows linearly."""
_LARGEST_CONFIRMED_FEEDER = 2000
_REGION_BUSES = (30, 90)
_FITS_IN_CACHE = 3000
_MOST_VISITS = 2_000_000
"""To ties, in one annealing run."""


@dataclass(frozen=True, order=True)
class RadialState:
    """A radial state. Less excess over the limits is better, and then less loss."""

    excess: float
    loss: float
    closed: np.ndarray = field(compare=False)


def _radial_state(figures: tuple[float, float], tree: Tree) -> RadialState:
    return RadialState(figures[0], figures[1], tree.closed)


def search_trees(
    grid: Grid,
    budget: Budget,
    *,
    seed: int = 0,
    max_operations: int | None = None,
    start: np.ndarray | None = None,
    effort: float = 1.0,
) -> list[RadialState]:
    """Distinct good radial states, best first.

    The seed alone decides the outcome, unless the budget ends the search early.
    """
    grid = radial_equivalent(grid)
    first = spanning_state(grid, grid.closed if start is None else start)
    if grid.n_bus <= _FITS_IN_CACHE:
        return _evolve(_Search(grid, first, max_operations, effort), budget, seed)
    near, old = by_feeder(grid, first)
    found = _evolve(_Search(near, first[old], max_operations, effort), budget, seed)
    back = np.argsort(old)
    return [replace(each, closed=each.closed[back]) for each in found]


def _evolve(search: _Search, budget: Budget, seed: int) -> list[RadialState]:
    seeds = np.random.SeedSequence(seed)
    pool = {search.origin.closed.tobytes(): search.origin}

    def generation(tasks: list[partial[RadialState]]) -> list[RadialState]:
        randoms = [np.random.default_rng(child) for child in seeds.spawn(len(tasks))]
        jobs = [partial(task, random) for task, random in zip(tasks, randoms, strict=True)]
        for found in budget.run(jobs, search.rules.stop):
            pool.setdefault(found.closed.tobytes(), found)
        ranked = sorted(pool.values())
        budget.say(f"search: best {ranked[0].loss * search.grid.base_kva:.2f} kW")
        return ranked

    if not search.n_ties:
        return [search.origin]
    fresh = [partial(search.fresh, run) for run in range(search.runs)]
    ranked = generation([partial(search.descend), *fresh])
    stale = 0
    for _ in range(search.generations):
        best = ranked[0]
        if stale == search.patience or budget.spent:
            break
        mates = ranked[1 : min(_ELITE, search.runs + 1)]
        tasks = [partial(search.recombine, best, [mate]) for mate in mates]
        tasks += [partial(search.recombine, mate, ranked[:_ELITE]) for mate in mates[:4]]
        tasks += [partial(search.polish, best)] * 2
        ranked = generation(fresh[: search.runs // 2] + tasks)
        stale = stale + 1 if ranked[0] is best else 0
    return ranked


class _Search:
    """The kinds of run. Each works on a tree of its own, so they may share threads."""

    def __init__(
        self, grid: Grid, first: np.ndarray, max_operations: int | None, effort: float
    ) -> None:
        self.grid, self.packed = grid, pack(grid)
        inner = grid.usable & ~grid.is_source[grid.start] & ~grid.is_source[grid.end]
        self.graph = rooted(np.zeros(grid.n_bus, dtype=bool), grid.start[inner], grid.end[inner])
        self.rules = rules_for(grid, self.packed, max_operations)
        self.capped = max_operations is not None
        tree = new_tree(self.packed, first)
        self.origin = _radial_state(refresh(self.packed, tree), tree)
        self.n_ties = int((self.rules.free & ~first).sum())
        roots = tree.bus_states["root"]
        self.confirm = np.bincount(roots + 1)[1:].max(initial=0) <= _LARGEST_CONFIRMED_FEEDER

        share = effort * min(1.0, _FULL_EFFORT_BUSES / grid.n_bus)
        self.runs = max(2, round(16 * share))
        passes = min(16 * self.n_ties * np.sqrt(share), _MOST_VISITS / max(self.n_ties, 1))
        self.passes = round(np.clip(passes, 100, 1000))
        self.patience = max(1, round(np.clip(self.n_ties / 12, 1, 4) * share))
        self.regions = round(60 * share)
        self.generations = max(1, round(16 * share))

    def descend(self, random: np.random.Generator) -> RadialState:
        """Plain branch exchange, so that no outcome is worse than that."""
        tree = new_tree(self.packed, self.origin.closed)
        if not self.confirm:
            anneal_on_estimates(self.packed, tree, self.rules, _QUENCH, random)
        return self._settle(tree, random)

    def fresh(self, run: int, random: np.random.Generator) -> RadialState:
        """Anneal from the start on estimates, then by AC sweep if a limit is still broken."""
        tree = new_tree(self.packed, self.origin.closed)
        _, loss = anneal_on_estimates(self.packed, tree, self.rules, _QUENCH[:5], random)
        # Under a cap, trading one exchange for another means undoing a large gain first.
        hottest = self.n_ties if self.capped else 1.0 + 2 * (run % 2)
        temperatures = self._cooling(loss, hottest, self.passes)
        excess, loss = anneal_on_estimates(self.packed, tree, self.rules, temperatures, random)
        if excess > 0 and self.confirm:
            penalty = loss * 10 ** random.uniform(0, 2.5)
            temperatures = self._cooling(loss, 3 * hottest, self.passes // 3)
            anneal(self.packed, tree, self.rules, temperatures, penalty, 0.01, random)
        return self._settle(tree, random)

    def recombine(
        self, base: RadialState, mates: list[RadialState], random: np.random.Generator
    ) -> RadialState:
        """Anneal over just the branches on which good trees disagree."""
        differing = np.any([mate.closed != base.closed for mate in mates], axis=0)
        rules = self.rules._replace(free=differing)
        tree = new_tree(self.packed, base.closed)
        temperatures = self._cooling(base.loss, 1.0, self.passes // 4)
        if self.confirm:
            anneal(self.packed, tree, rules, temperatures, 30 * base.loss, 0.01, random)
        else:
            anneal_on_estimates(self.packed, tree, rules, temperatures, random)
        return self._settle(tree, random)

    def polish(self, base: RadialState, random: np.random.Generator) -> RadialState:
        """Anneal the surroundings of one tie after another, keeping each gain.

        Some gains need several neighbouring exchanges at once, and are too small to stand out
        while the whole network is hot.
        """
        ties = random.permutation(np.flatnonzero(self.rules.free & ~base.closed))
        for tie in ties[: self.regions]:
            if self.rules.stop[0]:
                break
            near = np.zeros(len(self.packed.buses), dtype=bool)
            order = breadth_first_order(self.graph, self.grid.start[tie], False, False)
            near[order[: random.integers(*_REGION_BUSES)]] = True
            free = self.rules.free & near[self.grid.start] & near[self.grid.end]
            rules = self.rules._replace(free=free)
            tree = new_tree(self.packed, base.closed)
            temperatures = self._cooling(base.loss, 10 ** random.uniform(-1, 0.3), 150)
            anneal_on_estimates(self.packed, tree, rules, temperatures, random)
            figures = anneal(self.packed, tree, rules, _QUENCH, 1e6 * base.loss, 0.1, random)
            if (tree.closed != base.closed).any():
                base = min(base, _radial_state(figures, tree))
        return self._settle(new_tree(self.packed, base.closed), random)

    def _cooling(self, loss: float, hottest: float, passes: int) -> np.ndarray:
        """Temperatures, in units of the loss per tie."""
        return loss / self.n_ties * np.geomspace(hottest, 2e-4, passes)

    def _settle(self, tree: Tree, random: np.random.Generator) -> RadialState:
        """Descend to a local optimum, at which limits outweigh any loss."""
        excess, loss = refresh(self.packed, tree)
        if self.confirm or excess > 0:
            penalty = 1e6 * loss + 1e-9
            excess, loss = anneal(self.packed, tree, self.rules, _QUENCH, penalty, 0.1, random)
        else:
            kept = RadialState(excess, loss, tree.closed.copy())
            figures = anneal_on_estimates(self.packed, tree, self.rules, _QUENCH, random)
            return min(kept, _radial_state(figures, tree))
        return RadialState(excess, loss, tree.closed)

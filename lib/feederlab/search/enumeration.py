"""Visit every radial state once, each a single branch exchange away from the last."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from feederlab.basics.compiled import compiled
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play, spanning_state
from feederlab.network.graph import components, incidence
from feederlab.powerflow.sweep import Packed, pack
from feederlab.search.moves import Rules, exchange, feeder_at, rules_for
from feederlab.search.tree import Tree, find_loop, new_tree, refresh, totals

_BUSES_PER_BATCH = 1_000_000


class Batch(NamedTuple):
    """Radial states, a row each: the ties that are open, the excess over limits and the loss."""

    ties: np.ndarray
    excess: np.ndarray
    loss: np.ndarray
    all_closed: np.ndarray

    def closed(self, row: int) -> np.ndarray:
        closed = self.all_closed.copy()
        closed[self.ties[row]] = False
        return closed


def count_trees(grid: Grid) -> float:
    """The number of radial states, by Kirchhoff's matrix-tree theorem."""
    playing = in_play(grid)
    fixed, free = playing & ~grid.switchable, playing & grid.switchable
    sources = np.flatnonzero(grid.is_source)
    start = np.append(grid.start[fixed], sources)
    end = np.append(grid.end[fixed], np.full(len(sources), sources[0]))
    label = components(grid.n_bus, start, end)
    across = incidence(grid.n_bus, label[grid.start[free]])
    across = across - incidence(grid.n_bus, label[grid.end[free]])
    kept = np.setdiff1d(label[grid.energised(grid.usable)], label[sources[0]])
    if not len(kept):
        return 1.0
    laplacian = sp.csc_array(across[kept] @ across[kept].T)
    logarithm = np.log(np.abs(splu(laplacian, permc_spec="MMD_AT_PLUS_A").U.diagonal())).sum()
    return float(np.round(np.exp(logarithm))) if logarithm < 700 else np.inf


def all_trees(grid: Grid, max_operations: int | None = None) -> Iterator[Batch]:
    """Every radial state within the cap on switch operations, solved by AC sweep."""
    packed = pack(grid)
    rules = rules_for(grid, packed, max_operations)
    tree = new_tree(packed, spanning_state(grid, grid.closed))
    ties = np.flatnonzero(rules.free & ~tree.closed)
    all_closed = tree.closed | rules.free
    excess, loss = refresh(packed, tree)
    yield Batch(ties[None].copy(), np.array([excess]), np.array([loss]), all_closed)

    held_by = np.full(grid.n_branch, -1)
    level = np.array([len(ties) - 1])
    size = max(1, _BUSES_PER_BATCH // grid.n_bus)
    while level[0] >= 0:
        found, figures = np.zeros((size, len(ties)), int), np.zeros((size, 2))
        mark = int(tree.bus_states["mark"].max())
        count = _advance(packed, tree, rules, ties, held_by, level, mark, found, figures)
        yield Batch(found[:count], figures[:count, 0], figures[:count, 1], all_closed)


@compiled()
def _advance(
    packed: Packed,
    tree: Tree,
    rules: Rules,
    ties: np.ndarray,
    held_by: np.ndarray,
    level: np.ndarray,
    mark: int,
    found: np.ndarray,
    figures: np.ndarray,
) -> int:
    """Go on for as many exchanges as `found` has rows. Returns how many states were stored.

    At a level, the ties before it stay open, and all states with its own tie open have been seen.
    So that tie is closed and held closed, and any free branch of its loop opens in its place.
    A first call waits for this to compile, and plain loops compile far sooner than array calls.
    """
    buses, arcs = packed
    closed, bus_states, _, _, loop = tree
    net_closing = operations = count = 0
    for branch in range(len(closed)):
        net_closing += int(closed[branch]) - int(rules.present[branch])
        operations += closed[branch] != rules.present[branch]
    for _step in range(len(found)):
        at = level[0]
        if at < 0:
            break
        closing, opening = ties[at], np.int64(-1)
        tie = rules.arc_of[closing]
        mark += 2
        counts = find_loop(arcs, bus_states, loop, tie, mark)
        for side in range(2):
            for step in range(counts[side] - 1, -1, -1):
                branch = arcs[bus_states[loop[2 * step + side]].arc].branch
                if rules.free[branch] and held_by[branch] < 0:
                    opening = branch
        if opening < 0:
            for branch in range(len(held_by)):
                if held_by[branch] == at:
                    held_by[branch] = -1
            level[0] -= 1
            continue
        held_by[closing], ties[at] = at, opening
        one = feeder_at(bus_states, arcs, buses, arcs[tie].tail, closing)
        other = feeder_at(bus_states, arcs, buses, arcs[tie].head, closing)
        exchange(buses, arcs, tree, one, other, closing, opening, 0.0, np.inf, 1e-9)
        operations += 2 * (int(rules.present[opening]) - int(rules.present[closing]))
        if operations <= rules.max_operations:
            excess, loss = totals(buses, tree)
            for slot in range(len(ties)):
                found[count, slot] = ties[slot]
            figures[count, 0], figures[count, 1] = excess, loss
            count += 1
        opened = 0
        for earlier in range(at + 1):
            opened += int(rules.present[ties[earlier]])
        if 2 * opened + net_closing <= rules.max_operations:
            level[0] = len(ties) - 1
    return count

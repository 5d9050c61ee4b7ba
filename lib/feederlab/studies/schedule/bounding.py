"""A bound on the loss of a schedule that uses its cap on operations.

A change of the radial state takes two operations or more. So if the horizon is cut into blocks, all
but a few of them have one tree throughout, and are bounded as such.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.bounds.branching import least_cost, value_of
from feederlab.bounds.dual import Network
from feederlab.grid.grid import Grid

_BLOCKS_PER_CHANGE = 3
_SLACK = 2e-3


def blocks_for(cap: float, count: int) -> np.ndarray:
    """By period, its block."""
    blocks = count if cap == np.inf else np.clip(_BLOCKS_PER_CHANGE * (int(cap) // 2), 1, count)
    return np.arange(count) * blocks // count


def _part(network: Network, groups: np.ndarray) -> Network:
    return network._replace(loads=network.loads[groups], weights=network.weights[groups])


def _one_tree(
    grid: Grid, network: Network, state: np.ndarray, known: np.ndarray, budget: Budget
) -> float:
    """Below the loss of every tree, or not far below that of the `known` one."""
    cutoff = value_of(network, state, known) * (1 - _SLACK)
    return least_cost(grid, network, state, lambda: cutoff, lambda *_: None, budget.quiet())


def capped_bound(
    grid: Grid,
    network: Network,
    state: np.ndarray,
    block: np.ndarray,
    known: Sequence[np.ndarray] | np.ndarray,
    cap: float,
    budget: Budget,
    single: bool,
) -> float:
    """`block` and a `known` tree are by group of the network's loads. Where the groups are
    `single` periods, each of them has one tree too."""
    count, changes = block.max() + 1, cap // 2 if cap < np.inf else np.inf
    free = np.array([value_of(_part(network, np.array([k])), state) for k in range(len(block))])
    first = budget.share(0.5 if changes < count else 1)
    for k in range(len(block) if single and changes else 0):
        if not first.spent:
            part, share = _part(network, np.array([k])), first.share(1 / (len(block) - k))
            free[k] = max(free[k], _one_tree(grid, part, state, known[k], share))
    gains = np.zeros(count)
    for b in range(count if changes < count else 0):
        if not budget.spent:
            groups = np.flatnonzero(block == b)
            held = _one_tree(
                grid,
                _part(network, groups),
                state,
                known[groups[len(groups) // 2]],
                budget.share(1 / (count - b)),
            )
            gains[b] = max(held - free[groups].sum(), 0)
    return float(free.sum() + np.sort(gains)[: int(max(count - changes, 0))].sum())

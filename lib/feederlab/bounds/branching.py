"""Branch and bound over radial states, on the dual bound."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from itertools import count

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.bounds.dual import CLOSED, OPEN_AT_OTHER_END, UNDECIDED, Network, bound, children
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play

_MOST_WAITING_BYTES = 4e8

Judge = Callable[[np.ndarray, np.ndarray], float | None]
"""Takes a tree's closed branches, and those that open at their other end. Returns a bound on its
cost, which is infinite if it breaks a limit; or None to end the search."""


def value_of(network: Network, state: np.ndarray, closed: np.ndarray | None = None) -> float:
    """The bound of a state, or of the tree in it with these branches closed."""
    if closed is not None:
        state = np.where(state == UNDECIDED, CLOSED * closed, state)
    return bound(network, state.astype(np.int8), np.zeros(len(state)))[0]


def least_cost(
    grid: Grid,
    network: Network,
    state: np.ndarray,
    cutoff: Callable[[], float],
    judge: Judge,
    budget: Budget,
) -> float:
    """Below the cost of every radial state within the limits. The node with the least bound is
    always taken next, until that bound reaches the `cutoff`."""
    root = value_of(network, state)
    state, least = _probed(network, state, cutoff(), budget.share(0.5))
    order, idle = count(), ~in_play(grid)
    value, loop = bound(network, state, np.zeros(len(state)))
    waiting = [(max(value, root), 0, not len(loop), state.tobytes())]
    while waiting and waiting[0][0] < cutoff() and not budget.spent:
        value, _, is_tree, packed = waiting[0]
        state = np.frombuffer(packed, np.int8).copy()
        if is_tree:
            cost = judge(np.where(idle, grid.closed, state == CLOSED), state == OPEN_AT_OTHER_END)
            if cost is None:
                break
            heapq.heappop(waiting)
            least = min(least, max(cost, value))
            continue
        states, bounds, trees, pruned = children(network, state, cutoff())
        heapq.heappop(waiting)
        least = min(least, pruned)
        for child, own, tree in zip(states, bounds.tolist(), trees.tolist(), strict=True):
            heapq.heappush(waiting, (max(own, value), -next(order) - 1, tree, child.tobytes()))
        budget.say(f"branching: bound {min(least, value):.6g}", often=True)
        if len(waiting) * (len(state) + 200) > _MOST_WAITING_BYTES:
            break
    return max(root, min(least, waiting[0][0] if waiting else np.inf))


def _probed(
    network: Network, state: np.ndarray, cutoff: float, budget: Budget
) -> tuple[np.ndarray, float]:
    """Close each branch whose opening costs too much, which also tells the voltages behind it.
    Returns the least bound of what that leaves out."""
    state, squares, least = state.copy(), np.zeros(len(state)), np.inf
    changed = cutoff < np.inf
    while changed and bound(network, state, squares)[0] < cutoff:
        rows, changed = np.flatnonzero(state == UNDECIDED), False
        for row in rows[np.argsort(-squares[rows])]:
            if budget.spent:
                return state, least
            opened = np.inf
            for end in range(network.branches["ends"][row]):
                state[row] = end
                opened = min(opened, value_of(network, state))
            state[row] = CLOSED if opened >= cutoff else UNDECIDED
            least, changed = (min(least, opened), True) if opened >= cutoff else (least, changed)
    return state, least

"""Branch and bound over radial states, on the dual bound."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

import numpy as np

from feederlab.basics.clock import WORKERS, Budget
from feederlab.bounds.dual import (
    CLOSED,
    OPEN,
    OPEN_AT_EITHER_END,
    OPEN_AT_OTHER_END,
    UNDECIDED,
    Network,
    bound,
    children,
)
from feederlab.bounds.voltages import by_cost, by_flows
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play

_MOST_WAITING_BYTES = 4e8
_BATCH = 16
_LEFT_OPEN = 0.4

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
    trial: Budget | None = None,
) -> float:
    """Below the cost of every radial state within the limits. The nodes with the least bounds are
    always taken next, until those reach the `cutoff`.

    It gives up if most of the first gap is still open when the `trial` is spent.
    """
    root = value_of(network, state)
    network = network._replace(loads=network.loads.copy())
    state, least = _narrowed(grid, network, state, cutoff(), (trial or budget).share(0.5))
    order, idle = count(1), ~in_play(grid)
    value, loop = bound(network, state, np.zeros(len(state)))
    waiting = [(max(value, root), 0, not len(loop), state.tobytes())]

    def expanded(node: tuple[float, int, bool, bytes]) -> Any:
        if not budget.spent:
            return children(network, np.frombuffer(node[3], np.int8).copy(), limit)
        return np.frombuffer(node[3], np.int8)[None], np.array(node[:1]), np.array([False]), np.inf

    with ThreadPoolExecutor(WORKERS) as pool, budget.interruptible():
        while waiting and (value := waiting[0][0]) < (limit := cutoff()) and not budget.spent:
            budget.say(f"branching: bound {min(least, value):.6g}", often=True)
            slow = trial and trial.spent and not limit - value < _LEFT_OPEN * (limit - root)
            if slow or len(waiting) * (len(state) + 200) > _MOST_WAITING_BYTES:
                break
            if waiting[0][2]:
                tree = np.frombuffer(waiting[0][3], np.int8)
                cost = judge(np.where(idle, grid.closed, tree == CLOSED), tree == OPEN_AT_OTHER_END)
                if cost is None:
                    break
                least = min(least, max(cost, heapq.heappop(waiting)[0]))
                continue
            taken: list[Any] = []
            most = min(1 + len(waiting) // 8, _BATCH * WORKERS)
            # While these are out of the heap, an interrupt must not lose their bound.
            kept, least = least, min(least, value)
            while waiting and len(taken) < most and waiting[0][0] < limit and not waiting[0][2]:
                taken.append(heapq.heappop(waiting))
            answers = pool.map(expanded, taken) if len(taken) > 1 else map(expanded, taken)
            for node, (states, bounds, trees, pruned) in zip(taken, answers, strict=True):
                kept = min(kept, pruned)
                for child, own, is_tree in zip(
                    states, bounds.tolist(), trees.tolist(), strict=True
                ):
                    heapq.heappush(
                        waiting, (max(own, node[0]), -next(order), is_tree, child.tobytes())
                    )
            least = kept
    return max(root, min(least, waiting[0][0] if waiting else np.inf))


def _narrowed(
    grid: Grid, network: Network, state: np.ndarray, cutoff: float, budget: Budget
) -> tuple[np.ndarray, float]:
    """Closed branches narrow the voltages, which closes more branches. Returns the state, and a
    bound on what it leaves out."""
    least, value = np.inf, value_of(network, state)
    while value < cutoff < np.inf and not budget.spent:
        state, left_out = _probed(network, state, cutoff, budget)
        least, before = min(least, left_out), value
        if (value := value_of(network, state)) >= cutoff or budget.spent:
            break
        if len(network.weights) == 1 and cutoff > 0:
            by_cost(grid, network, state, least := min(least, cutoff))
        by_flows(grid, network, state)
        if (value := value_of(network, state)) - before < 0.1 * (cutoff - before):
            break
    return state, least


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
            state[row] = OPEN_AT_EITHER_END if network.branches["ends"][row] == 2 else OPEN
            opened = value_of(network, state)
            state[row] = CLOSED if opened >= cutoff else UNDECIDED
            least, changed = (min(least, opened), True) if opened >= cutoff else (least, changed)
    return state, least

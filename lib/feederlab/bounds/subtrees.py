"""The compiled dynamic program behind `feeders`: the cheapest subtree behind every arc.

A table holds, by weight and by whole units of load, the least loss less multipliers of what hangs
from one arc, or from two tables together. A subtree never turns straight back, but may meet itself.

The *weight* multiplies a subtree's loss, for the fall in voltage above it and for the losses that
its own losses cause there. A subtree's cost is linear in the weight, so the least cost is concave,
and interpolating between a few weights errs on the safe side.
"""

from __future__ import annotations

import numpy as np

from feederlab.basics.compiled import compiled

WEIGHTS = 4
NONE = 1e30
TABLE = np.dtype(
    [
        ("left", "i8"),  # The table of an arc's children, or a sum's first part; -1 for nothing.
        ("right", "i8"),  # A sum's second part; -1 in an arc's table.
        ("start", "i8"),  # Its rows, one for each weight, begin here.
        ("size", "i8"),
        ("units", "i8"),  # Of load at the head.
        ("optional", "?"),
        ("loss", "f8"),  # Per squared unit.
        ("drop", "f8"),  # The rise of the weight per unit: for the arc's own loss, and behind it.
        ("rise", "f8"),
        ("rest", "f8"),  # The cost, per weight above 1, of the head's load that makes no unit.
    ],
    align=True,
)


@compiled(inline="always")
def _behind(table: np.ndarray, weight: float, units: int, step: float) -> tuple[int, float]:
    """The weight behind an arc, as a row and the share of the next row."""
    place = min((weight * (1 + table["rise"] * units) - 1) / step, WEIGHTS - 1)
    row = min(int(place), WEIGHTS - 2)
    return row, place - row


@compiled(inline="always")
def _through(
    tables: np.ndarray, costs: np.ndarray, table: np.ndarray, row: int, units: int, step: float
) -> float:
    """The cost of using an arc for so many units, without its head's multiplier."""
    weight, left = 1 + row * step, units - table["units"]
    below, share = _behind(table, weight, units, step)
    cost = table["loss"] * units * units * weight * (1 + table["drop"] * units)
    cost += table["rest"] * (below + share) * step
    if table["left"] < 0:
        return cost if left == 0 else NONE
    inner = tables[table["left"]]
    if not 0 <= left < inner["size"]:
        return NONE
    at = inner["start"] + below * inner["size"] + left
    return cost + (1 - share) * costs[at] + share * costs[at + inner["size"]]


@compiled(fastmath=True)
def _offer(into: np.ndarray, others: np.ndarray, cost: np.float32) -> None:
    for k in range(len(into)):
        into[k] = min(into[k], others[k] + cost)


@compiled()
def fill(
    tables: np.ndarray, multipliers: np.ndarray, step: float, costs: np.ndarray, stop: np.ndarray
) -> None:
    """Tables come in an order in which each follows those that it reads at its own load."""
    costs[:] = NONE
    active = np.arange(len(tables))
    for units in range(tables["size"].max()):
        if stop[0]:
            return
        if units % 16 == 0:
            active = active[tables["size"][active] > units]
        for index in active:
            table = tables[index]
            if units >= table.size:
                continue
            if table.right < 0:
                for row in range(WEIGHTS):
                    cost = _through(tables, costs, table, row, units, step) - multipliers[index]
                    cost = min(cost, 0.0) if units == 0 and table.optional else cost
                    costs[table.start + row * table.size + units] = cost if cost < 1e29 else NONE
                continue
            for side in range(2):
                one = tables[table.right if side else table.left]
                other = tables[table.left if side else table.right]
                count = min(units + 1 - side, other.size, table.size - units)
                if units >= one.size or costs[one.start + units] >= 1e29:
                    continue
                for row in range(WEIGHTS):
                    into, read = (
                        table.start + row * table.size + units,
                        other.start + row * other.size,
                    )
                    cost32 = costs[one.start + row * one.size + units]
                    _offer(costs[into : into + count], costs[read : read + count], cost32)


@compiled()
def cheapest(
    tables: np.ndarray,
    roots: np.ndarray,
    multipliers: np.ndarray,
    step: float,
    costs: np.ndarray,
    shares: np.ndarray,
    largest: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The cost of the best subtree at each root, and how often those use each arc.

    `shares` is scratch space of zeros. `largest` is raised to the most units that a table takes.
    """
    total, used, top = 0.0, np.zeros(len(multipliers)), np.full(len(tables), -1)
    for root in roots:
        start = tables[root].start
        top[root] = np.argmin(costs[start : start + tables[root].size])
        total += costs[start + top[root]]
        shares[start + top[root]] = 1.0

    def give(index: int, row: int, units: int, share: float) -> None:
        shares[tables[index].start + row * tables[index].size + units] += share
        top[index] = max(top[index], units)

    for units in range(top.max() if total < 1e29 else -1, -1, -1):
        for index in range(len(tables) - 1, -1, -1):
            if top[index] < units:
                continue
            table = tables[index]
            for row in range(WEIGHTS):
                at = table.start + row * table.size + units
                share, shares[at] = shares[at], 0.0
                if share < 1e-4 or (units == 0 and table.optional and costs[at] == 0):
                    continue
                largest[index] = max(largest[index], units)
                if table.right < 0:
                    used[index] += share
                    if table.left >= 0:
                        below, part = _behind(table, 1 + row * step, units, step)
                        give(table.left, below, units - table.units, share * (1 - part))
                        give(table.left, below + 1, units - table.units, share * part)
                    continue
                one, other, least, split = tables[table.left], tables[table.right], np.inf, 0
                for k in range(max(0, units - other.size + 1), min(units + 1, one.size)):
                    cost = costs[one.start + row * one.size + k]
                    cost += costs[other.start + row * other.size + units - k]
                    if cost < least:
                        least, split = cost, k
                give(table.left, row, split, share)
                give(table.right, row, units - split, share)
    return total, used

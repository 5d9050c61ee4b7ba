"""Choose the end at which to open a cable that has a switch at both."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.powerflow.state import solve_state
from feederlab.search.plan import Cost, Plan, judge

_LEAST_GAIN = 1e-7


def _choices(grid: Grid, closed: np.ndarray) -> np.ndarray:
    if not (free := grid.either_end & ~closed).any():
        return np.zeros(0, int)
    live = grid.energised(closed)
    return np.flatnonzero(free & (live[grid.start] | live[grid.end]))


def every_end(grid: Grid, closed: np.ndarray) -> Iterator[Grid]:
    """The grid with each choice of ends for these open branches."""
    rows, moved = _choices(grid, closed), np.zeros(grid.n_branch, dtype=bool)
    for flags in product([False, True], repeat=len(rows)):
        moved[rows] = flags
        yield grid.with_moved_ends(moved)


def with_best_ends(plan: Plan, cost: Cost, budget: Budget) -> Plan:
    """Move one open end at a time, while that gains."""
    closed, before = plan.state.closed, None
    while plan is not before and len(rows := _choices(plan.state.grid, closed)):
        before = plan
        for branch in rows:
            if budget.spent:
                return plan
            grid = plan.state.grid.with_moved_ends(np.arange(len(closed)) == branch)
            trial = judge(solve_state(grid, closed), cost)
            if trial is not None and trial < replace(
                plan, cost=plan.cost - _LEAST_GAIN * abs(plan.cost)
            ):
                plan = replace(trial, choice=plan.choice)
    return plan

"""Bounds on the least loss that need no solver."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np

from feederlab.bounds.ascent import rising_bounds
from feederlab.bounds.branching import least_cost
from feederlab.bounds.dual_network import applies, dual_network, period_loads
from feederlab.bounds.loads_only import LoadsOnly
from feederlab.bounds.mesh import meshed_bound_for
from feederlab.grid.grid import Grid
from feederlab.grid.radial import count_ties
from feederlab.grid.ranges import demand_range
from feederlab.search.plan import loss_kw
from feederlab.search.tuning import has_controls, tune
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run

_MOST_TIES = 300
_MOST_TUNINGS = 10
_HEAD_START = 10.0
"""Seconds for the solver alone, in which it proves small networks."""
_BUSES_PER_SECOND = 200
"""With less time than that, they stay below the meshed bound."""


def branch_and_bound(grid: Grid, run: Run, found: Findings) -> None:
    """On the dual bound. It leaves the time to the solver once it is plainly too slow."""
    # Where every bus only draws power, the solver and the feeders' bound are strong too.
    most, share = (_MOST_TIES, 0.2) if LoadsOnly.of(grid) is None else (_MOST_TIES / 10, 0.02)
    if found.best is None or not applies(grid) or count_ties(grid) > most:
        return
    grid = grid.with_output(found.best.state.output)
    settings, tunings = has_controls(grid), _MOST_TUNINGS

    def judge(closed: np.ndarray, moved: np.ndarray) -> float | None:
        nonlocal tunings
        if (tunings := tunings - settings) < 0:
            return None
        found.offer(plan := tune(grid.with_moved_ends(moved), closed, loss_kw, run.budget))
        # Tuned settings are only a local optimum, so then the tree keeps its own bound.
        return -np.inf if settings else plan.cost if plan and plan.feasible else np.inf

    network, state = dual_network(grid, period_loads(grid), np.array([grid.base_kva]))
    cutoff = partial(found.cutoff, run.gap)
    budget, trial = run.budget.share(0.95), run.budget.share(share, 60 * share)
    found.raise_bound(least_cost(grid, network, state, cutoff, judge, budget, trial))


@contextmanager
def feeder_bounds(grid: Grid, run: Run, found: Findings) -> Iterator[None]:
    """The meshed bound at once, and then the feeders' bounds while the block runs. Those outlast
    it while the gap is open, and end the run if they close it."""
    demand = demand_range(grid)
    loads = LoadsOnly.of(grid, demand)
    found.raise_bound(meshed_bound_for(grid, demand, loads) * grid.base_kva)
    state = found.best.state if found.best is not None and found.best.feasible else None
    hopeless = grid.n_bus > _BUSES_PER_SECOND * run.budget.left
    if state is None or hopeless or loads is None:
        yield
        return
    stop, ended, bounds = np.zeros(1, dtype=bool), threading.Event(), [-np.inf]

    def work() -> None:
        ended.wait(min(_HEAD_START, 0.15 * run.budget.left))
        if stop[0] or run.budget.spent:
            return
        for bound in rising_bounds(loads, state, stop):
            bounds.append(bound * grid.base_kva)
            run.budget.say(f"feeders' bound {bounds[-1]:.6g}", often=True)
            if bounds[-1] >= found.cutoff(run.gap):
                run.budget.finish()
                return

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(work)
        try:
            yield
            if not found.settled(run.gap):
                ended.set()
                run.budget.run([future.result], stop)
        finally:
            stop.fill(True)
            ended.set()
            future.result()
            found.raise_bound(bounds[-1])

"""Raise the bound on the least loss on a second core, while a solver works on the first."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from feederlab.bounds.ascent import rising_bounds
from feederlab.bounds.loads_only import LoadsOnly
from feederlab.bounds.mesh import meshed_bound_for
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import demand_range
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run

_HEAD_START = 10.0
"""Seconds for the solver alone, in which it proves small networks."""
_BUSES_PER_SECOND = 200
"""With less time than that, they stay below the meshed bound."""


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

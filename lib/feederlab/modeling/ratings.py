"""Ratings for the branches that have none."""

from __future__ import annotations

import numpy as np

from feederlab.grid.arcs import Arcs
from feederlab.grid.grid import Grid
from feederlab.grid.radial import spanning_state
from feederlab.grid.ranges import bus_current
from feederlab.powerflow.state import solve_state


def assumed_ratings(grid: Grid, arcs: Arcs) -> np.ndarray:
    """For models that need a rating on every branch.

    One without is taken to carry at most twice the largest current of the nearest radial state,
    plus that of the largest generator, and no more than all that it can feed.
    """
    state = solve_state(grid, spanning_state(grid, grid.closed)) if grid.is_source.any() else None
    most = np.zeros(grid.n_branch)
    np.maximum.at(most, arcs.branch, arcs.may_feed(bus_current(grid)))
    if state is not None:
        generators = grid.generators
        own = np.abs(np.append(generators.low, generators.high)).max(initial=0)
        most = np.minimum(most, 2 * np.abs(state.current).max(initial=0) + own)
    return np.where(np.isfinite(grid.i_max), grid.i_max, np.maximum(1.05 * most, 1e-3))

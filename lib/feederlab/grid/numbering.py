"""Number a large grid so that neighbours lie together in memory."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import depth_first_order

from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Grid
from feederlab.network.graph import rooted


def by_feeder(grid: Grid, closed: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The grid, without its freedom, in the depth-first order of a radial state; and the old
    number of each of its branches."""
    graph = rooted(grid.is_source, grid.start[closed], grid.end[closed])
    reached = depth_first_order(graph, grid.n_bus, return_predecessors=False)[1:]
    buses = np.append(reached, np.flatnonzero(~np.isin(np.arange(grid.n_bus), reached)))
    new = np.argsort(buses)
    branches = np.argsort(np.maximum(new[grid.start], new[grid.end]), kind="stable")
    changes = {name: values[buses] for name, values in grid.arrays("bus").items()}
    changes |= {name: values[branches] for name, values in grid.arrays("branch").items()}
    changes |= {name: new[changes[name]] for name in ("start", "end")}
    return grid.replace(
        generators=replace(grid.generators, bus=new[grid.generators.bus]),
        freedom=Freedom.none(grid.n_bus, len(grid.generators)),
        **changes,
    ), branches

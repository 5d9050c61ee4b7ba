"""The radial states that a grid's switches allow."""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import splu

from feederlab.grid.grid import Grid
from feederlab.network.graph import Forest, incidence


def in_play(grid: Grid) -> np.ndarray:
    """The branches that can be closed and have a path to a source."""
    return grid.usable & grid.energised(grid.usable)[grid.start]


def count_ties(grid: Grid) -> int:
    """The branches in play that every radial state leaves open."""
    return int(in_play(grid).sum() - (grid.energised(grid.usable) & ~grid.is_source).sum())


def spanning_state(grid: Grid, preference: np.ndarray) -> np.ndarray:
    """The radial state that supplies every bus within reach and closes the preferred branches.

    With the present state as the preference, it takes the fewest switch operations.
    """
    playing = in_play(grid)
    order = np.lexsort((-preference.astype(float), grid.switchable))
    order = order[playing[order]]
    forest = Forest(grid.is_source)
    closed = grid.closed.copy()
    ends = zip(grid.start[order].tolist(), grid.end[order].tolist(), strict=True)
    closed[order] = [forest.join(start, end) for start, end in ends]
    return closed


def loop_matrix(grid: Grid, tree: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """A row for each tie: 1 or -1 on the branches of its loop, by their direction along it."""
    fed = grid.energised(tree) & ~grid.is_source
    arriving = (incidence(grid.n_bus, grid.end) - incidence(grid.n_bus, grid.start))[fed].tocsc()
    loops = np.zeros((len(ties), grid.n_branch))
    loops[:, tree] = -splu(arriving[:, tree]).solve(arriving[:, ties].toarray()).T.round()
    loops[np.arange(len(ties)), ties] = 1
    return loops


def is_spanning(grid: Grid, closed: np.ndarray) -> bool:
    """Whether every bus within reach of a source has exactly one path to one."""
    live = grid.energised(closed)
    used = closed & live[grid.start]
    return bool(
        (live == grid.energised(grid.usable)).all() and used.sum() == (live & ~grid.is_source).sum()
    )

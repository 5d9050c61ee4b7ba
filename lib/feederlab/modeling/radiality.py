"""Exact radiality, for every formulation.

Neither an edge count nor one parent per bus is enough: both let a loop detach itself around
generators or empty buses. A fictitious commodity, sent from the sources, rules that out.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.arcs import Arcs
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import between, switched, where
from feederlab.modeling.equation import Elements, of
from feederlab.network.graph import incidence

CONNECTED = r"\sum_i f_{ij} - \sum_k f_{jk} = 1,\quad |f_{ij}| \le N x_{ij}"


def connected(
    grid: Grid, closed: cp.Expression, demand: Any, roots: Any = None
) -> list[cp.Constraint]:
    """Each bus whose `demand` is 1 has a path of closed branches to a source, or to a bus at which
    `roots` is 1."""
    flow = cp.Variable(grid.n_branch, name="fictitious_flow")
    arriving = (incidence(grid.n_bus, grid.end) - incidence(grid.n_bus, grid.start)) @ flow
    most = grid.n_bus if isinstance(demand, cp.Expression) else float(np.sum(demand))
    if roots is None:
        balance = [arriving == demand]
    else:
        balance = between(demand - most * roots, arriving, demand)
    flow.elements = branches = Elements("branch", np.arange(grid.n_branch))
    return [*of(branches, *switched(-most, flow, most, closed)), *where(~grid.is_source, *balance)]


def one_parent(arcs: Arcs, feeds: cp.Variable, energised: Any = 1) -> list[cp.Constraint]:
    """One arc feeds each energised bus, and a branch feeds in one direction at most."""
    return [
        *where(arcs.fed, arcs.entering @ feeds == energised),
        *of(
            Elements("branch", arcs.branch),
            *where(arcs.forward & (arcs.twin >= 0), feeds + arcs.of_twin @ feeds <= 1),
        ),
    ]


def operations(grid: Grid, closed: cp.Expression) -> cp.Expression:
    """For each branch, 1 if it leaves its present state."""
    return cp.multiply(1 - 2 * grid.closed.astype(float), closed) + grid.closed.astype(float)


def other_than(state: np.ndarray, binaries: cp.Expression) -> cp.Constraint:
    """The binaries differ from this state somewhere."""
    return (1 - 2 * state.astype(float)) @ binaries + state.sum() >= 1

"""Branches as resistors, in which flows take the way of least loss."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import splu

from feederlab.grid.grid import Grid
from feederlab.network.graph import incidence


class Resistors:
    """`r` and `closed` are by branch. Loads are real and by bus."""

    def __init__(self, grid: Grid, r: np.ndarray, closed: np.ndarray) -> None:
        live = grid.energised(closed)
        self.lines = lines = np.flatnonzero(closed & live[grid.start])
        self._buses = np.flatnonzero(live & ~grid.is_source)
        self._r = np.maximum(r[lines], 1e-7 * r[lines].mean() + 1e-15)
        self._raised = float((self._r - r[lines]).sum())
        ends = incidence(grid.n_bus, grid.end[lines]) - incidence(grid.n_bus, grid.start[lines])
        self._ends = ends
        laplacian = ends[self._buses] @ sp.diags_array(1 / self._r) @ ends[self._buses].T
        self._solve = splu(sp.csc_array(laplacian), permc_spec="MMD_AT_PLUS_A").solve

    def potentials(self, load: np.ndarray) -> np.ndarray:
        """Half of what a little more load at each bus adds to the loss; by column, if any."""
        level = np.zeros(load.shape)
        level[self._buses] = self._solve(load[self._buses])
        return level

    def least_potentials(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Those of the loads within a range that lose least."""
        load = np.clip(0, low, high)
        if not (free := (low < 0) & (low < high)).any():
            return self.potentials(load)
        scale = max(load @ self.potentials(load), 1e-12)

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            load[free] = x
            level = self.potentials(load)
            return load @ level / scale, 2 * level[free] / scale

        within, effort = Bounds(low[free], high[free]), {"maxfun": max(20, 10**6 // len(load))}
        load[free] = minimize(loss, load[free], jac=True, bounds=within, options=effort).x
        return self.potentials(load)

    def reach(self, load: np.ndarray, loss: float) -> tuple[np.ndarray, np.ndarray]:
        """By line, the most that it can carry each way in a tree that loses no more than `loss`."""
        level = self.potentials(load)
        flow = self._ends.T @ level / self._r
        least = 2 * level @ load - self._r @ flow**2 - self._raised * load.sum() ** 2
        ends = self._ends[self._buses].toarray()
        between = (ends * self._solve(ends)).sum(axis=0)
        freedom = (1 - between / self._r).clip(0, 1) + 1e-6
        room = np.sqrt(max(loss - least, 0) * freedom / self._r)
        return flow + room, room - flow

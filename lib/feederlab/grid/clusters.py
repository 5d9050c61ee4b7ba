"""Groups of periods with much the same flows, for a horizon that is too long to search whole."""

from __future__ import annotations

import heapq

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.horizon import Horizon
from feederlab.grid.radial import spanning_state
from feederlab.grid.resistors import Resistors

_DIRECTIONS = 12


def flow_coordinates(grid: Grid, horizon: Horizon) -> np.ndarray:
    """By period, a point whose squared distance from another is about the loss that the difference
    of their loads would cause. The first directions matter most."""
    count = horizon.curves.shape[1]
    each = horizon.grid_for(grid, np.eye(count))
    drawn = (each.load - each.generation).reshape(count, -1).T
    tree = Resistors(grid, grid.z.real + 1e-9, spanning_state(grid, grid.closed))
    form = sum(part.T @ tree.potentials(part) for part in (drawn.real.copy(), drawn.imag.copy()))
    sizes, axes = np.linalg.eigh(form)
    points = (horizon.curves - horizon.curves.mean(axis=0)) @ (axes * np.sqrt(sizes.clip(0)))
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1][:, :_DIRECTIONS]


def clusters(points: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    """A label for each point. The group with the most spread is halved across its longest axis,
    again and again."""
    labels = np.zeros(len(points), int)

    def entry(label: int, rows: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray]:
        off = points[rows] - np.average(points[rows], axis=0, weights=weights[rows] + 1e-12)
        sizes, axes = np.linalg.eigh(off.T @ (off * weights[rows, None]))
        above = off @ axes[:, -1] > 0
        return -sizes[-1] * (0 < above.sum() < len(rows)), label, rows[above], rows[~above]

    groups = [entry(0, np.arange(len(points)))]
    while len(groups) < most and groups[0][0] < -1e-15:
        _, label, one, other = heapq.heappop(groups)
        labels[other] = new = len(groups) + 1
        heapq.heappush(groups, entry(label, one))
        heapq.heappush(groups, entry(new, other))
    return labels

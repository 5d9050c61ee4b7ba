"""Which evaluation points a bus's voltage can lie between, once the switches are set."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.modeling.piecewise import Lattice
from feederlab.network.graph import incidence

_MOST_BUSES = 1000
_ROOM = 1e-7


def applies(grid: Grid) -> bool:
    """Whether the switches are all that is decided, so that a tree fixes the network."""
    freedom = grid.freedom
    more = freedom.optional.any() or freedom.sheddable.any() or len(freedom.capacitor)
    more = more or len(grid.generators) or grid.controlled.any() or not freedom.radial
    return not more and grid.n_bus <= _MOST_BUSES and bool(grid.energised(grid.usable).all())


def out_of_reach(grid: Grid, lattice: Lattice, tree: np.ndarray) -> np.ndarray:
    """By bus and point, whether its weight is 0 in every solution on this tree.

    A load's current lies within its values at the points that may have weight. Kirchhoff's laws
    turn those ranges into ranges of the voltages, which rule out more points, and so on.
    """
    fed, v = ~grid.is_source, lattice.nodes[0] + 1j * lattice.nodes[1]
    kinds = grid.load_impedance + grid.shunt, grid.load_current, grid.load_power
    drawn = sum(np.conj(s[fed, None]) * v / np.abs(v) ** n for n, s in enumerate(kinds))
    leaving = (
        incidence(grid.n_bus, grid.start) / grid.tap - incidence(grid.n_bus, grid.end)
    ).toarray()
    paths = np.linalg.inv(leaving[fed][:, tree])
    z = paths.T @ (grid.z[tree, None] * paths)
    idle = -paths.T @ leaving[~fed][:, tree].T @ (grid.v_set * np.exp(1j * grid.angle))[~fed]
    kept = np.ones(v.shape, dtype=bool)
    for _ in range(3):
        parts = np.where(kept, [drawn.real, drawn.imag], np.nan)
        low, high = np.nanmin(parts, axis=2), np.nanmax(parts, axis=2)
        centre, half = idle - z @ ([0.5, 0.5j] @ (low + high)), (high - low) / 2
        reach = half @ np.abs(z.real) + half[::-1] @ np.abs(z.imag) + _ROOM
        for axis, nodes, at, far in zip(
            lattice.axes, lattice.nodes, (centre.real, centre.imag), reach, strict=True
        ):
            first = np.where(axis <= (at - far)[:, None], axis, axis[:, :1]).max(axis=1)
            last = np.where(axis >= (at + far)[:, None], axis, axis[:, -1:]).min(axis=1)
            kept &= (first[:, None] <= nodes) & (nodes <= last[:, None])
        if not kept.any(axis=1).all():
            break
    return ~kept

"""The generator outputs of least loss, on the estimate that the loss is quadratic in them."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import within_ratings
from feederlab.grid.resistors import Resistors
from feederlab.network.graph import incidence
from feederlab.powerflow.state import State

_STEPS = 400


def least_loss_outputs(grid: Grid, closed: np.ndarray, near: State | None = None) -> np.ndarray:
    """Within the generators' own limits, and blind to the network's.

    Voltages and the branches' own consumption are those of `near`, or else nominal.
    """
    generators, v = grid.generators, np.ones(grid.n_bus)
    at_start, at_end = grid.end_shunts(closed)
    if near is not None:
        v, output = np.where(near.energised, near.v, 1), near.grid.generators.output
        at_start = at_end = (near.end_power[0] + near.end_power[1]) / 2
    else:
        output = generators.output
    drawn = grid.load_at(v) + grid.shunt * v**2
    drawn += grid.at_buses(grid.start, at_start) + grid.at_buses(grid.end, at_end)
    if not grid.z.real[closed].any():
        return output
    network = Resistors(grid, grid.z.real / (v[grid.start] * v[grid.end]), closed | grid.chord)
    pulls = network.potentials(incidence(grid.n_bus, generators.bus).toarray())
    shared, wanted = pulls[generators.bus], drawn @ pulls
    step = 1 / np.maximum(shared.sum(axis=1), 1e-12)
    by_factor = np.isfinite(generators.q_per_p) & generators.dispatchable
    slope = np.where(by_factor, generators.q_per_p, 0)

    ahead = output
    for turn in range(_STEPS):  # Projected gradient steps, with Nesterov's momentum.
        free = ahead + step * (wanted - shared @ ahead)
        q = np.abs(free.imag.clip(generators.low.imag, generators.high.imag))
        # At the edge of its power factor, more active power buys room for reactive power.
        along = (free.real + slope * np.abs(free.imag)) / (1 + slope**2)
        p = np.maximum(free.real, np.minimum(along, q / slope.clip(1e-9)))
        p = np.where(by_factor & (free.real + slope * q > 0), p, free.real)
        output, before = within_ratings(grid, p + 1j * free.imag), output
        if np.abs(output - before).max() < 1e-6 * np.abs(output).max():
            break
        ahead = output + turn / (turn + 3) * (output - before)
    return output

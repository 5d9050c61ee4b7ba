"""A bound from the flows of least loss with every branch closed, for a network of any size.

Put a price 2π on the active balance of each bus and 2σ on the reactive one, with none at sources.
Adding the balances to the loss Σ r i² gives, for any AC state,

    loss = 2 Σ (π p + σ q) + Σ [(r + 2πr + 2σx) i² - 2 Δπ P - 2 Δσ Q],

over buses that draw p + jq, and branches that take in P + jQ. Since i² ≥ (P² + Q²) / v², each
bracket has a least value, whether its branch is closed or open. The prices that do best are close
to the potentials of a network of resistors.
"""

from __future__ import annotations

import numpy as np

from feederlab.bounds.loads_only import LoadsOnly
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.grid.ranges import Range, current_bound, demand_range
from feederlab.grid.resistors import Resistors


def meshed_bound(grid: Grid) -> float:
    """Below the loss, in per unit, of every state that supplies all buses within the limits."""
    demand = demand_range(grid)
    return meshed_bound_for(grid, demand, LoadsOnly.of(grid, demand))


def meshed_bound_for(grid: Grid, demand: Range, loads: LoadsOnly | None) -> float:
    """The same, from what the feeders' bound needs too."""
    if (grid.charging.real < 0).any() or grid.freedom.optional.any():
        return -np.inf
    if not grid.z.real[in_play(grid)].any():
        return 0.0
    v_squared = (grid.voltage_range()[1][grid.start] / grid.tap) ** 2
    if loads is not None:
        v_squared = np.full(grid.n_branch, loads.v_squared)
    mesh, (low, high) = Resistors(grid, grid.z.real / v_squared, grid.usable | grid.chord), demand
    active = mesh.least_potentials(low.real, high.real)
    reactive = mesh.least_potentials(low.imag, high.imag)
    drawn = np.minimum(active * low.real, active * high.real).sum()
    drawn += np.minimum(reactive * low.imag, reactive * high.imag).sum()

    lines, level = mesh.lines, active + 1j * reactive
    z, v_squared, at_end = grid.z[lines], v_squared[lines], level[grid.end[lines]]
    fall, current = np.abs(at_end - level[grid.start[lines]]), current_bound(grid)[lines]

    def dual(share: float) -> float:
        """With the prices at this share of the potentials."""
        weight = z.real + 2 * share * (at_end * np.conj(z)).real
        pull = share * fall * np.sqrt(v_squared)
        worst = np.where(weight > 0, np.minimum(pull / weight.clip(1e-100), current), current)
        return float(2 * share * drawn + (weight * worst**2 - 2 * pull * worst).sum())

    return max(dual(share) for share in np.linspace(0, 1.3, 27))

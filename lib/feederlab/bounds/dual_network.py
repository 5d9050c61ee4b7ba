"""A grid and its loads, in the form that the dual bound takes."""

from __future__ import annotations

import numpy as np

from feederlab.bounds.dual import BRANCH, CLOSED, LOAD, OPEN, UNDECIDED, Network
from feederlab.bounds.voltages import by_flows, drawn_range
from feederlab.grid.banks import is_equivalent, radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.grid.ranges import demand_range, series_current_limit, upper
from feederlab.powerflow.limits import TOLERANCE

_MOST_DISPATCHED = 200


def applies(grid: Grid) -> bool:
    """Whether a state is a tree that supplies every bus, with loops only in banks."""
    freedom, units = grid.freedom, grid.generators
    more = freedom.optional.any() or freedom.sheddable.any() or freedom.curtailable.any()
    if more or len(freedom.capacitor) or grid.controlled.any() or units.regulating.any():
        return False
    return freedom.radial and bool(grid.is_source.any()) and is_equivalent(grid)


def period_loads(grid: Grid, averaged: bool = False) -> np.ndarray:
    """By period and bus, of a grid of periods side by side: the fields of `LOAD` that vary.

    A mean of admittances bounds nothing, so in what is to be `averaged` they count by their range.
    """
    admittance = grid.load_impedance * (not averaged)
    bare = grid.replace(
        load_impedance=grid.load_impedance - admittance,
        shunt=0 * grid.shunt,
        charging=0 * grid.charging,
    )
    if bare.load_current.any() or bare.load_impedance.any() or grid.generators.dispatchable.any():
        low, high = demand_range(bare)
    else:
        low = high = grid.load_power - grid.generation
    parts = low, high, bare.load - grid.generation, admittance
    return np.stack(parts, axis=-1).reshape(grid.periods, -1, 4)


def dual_network(grid: Grid, loads: np.ndarray, weights: np.ndarray) -> tuple[Network, np.ndarray]:
    """With the state in which nothing is decided. `loads` are as from `period_loads`."""
    tree, live = radial_equivalent(grid), grid.energised(grid.usable)
    low, high = (limit**2 for limit in grid.voltage_range())
    room = 3 * TOLERANCE * ~grid.is_source
    groups = np.zeros(loads.shape[:2], LOAD)
    for k, name in enumerate(("low", "high", "likely", "admittance")):
        groups[name] = loads[..., k]
    groups["admittance"] += tree.shunt
    groups["q_per_p"] = np.inf
    if len(groups) == 1 and np.array_equal(loads, period_loads(grid)):
        _add_power_factors(grid, groups[0])
    groups["v_low"], groups["v_high"] = low * (1 - room), high * (1 + room)

    branches = np.zeros(grid.n_branch, BRANCH)
    branches["bus"], branches["z"] = np.column_stack([grid.start, grid.end]), tree.z
    branches["ratio"] = np.column_stack([tree.tap**-2, np.ones(grid.n_branch)])
    moved = tree.with_moved_ends(grid.either_end)
    shunts = np.array([tree.end_shunts(False), moved.end_shunts(False), tree.end_shunts(True)])
    branches["shunt"], branches["ends"] = shunts.transpose(2, 0, 1), 1 + grid.either_end
    order = np.argsort(branches["bus"].ravel(), kind="stable")
    first = np.searchsorted(branches["bus"].ravel()[order], np.arange(grid.n_bus + 1))
    ranged = (loads[..., 0] != loads[..., 1]).any(axis=0) & live & ~grid.is_source
    free = np.flatnonzero(ranged & (ranged.sum() <= _MOST_DISPATCHED))
    iron, sources = (tree.shunt - grid.shunt).real, np.flatnonzero(grid.is_source)
    network = Network(
        branches,
        first,
        order,
        sources,
        iron,
        groups,
        np.array(weights, float),
        int(live.sum()),
        free,
    )
    least, most = drawn_range(grid, network)
    levels = np.exp(np.abs(np.log(tree.tap[tree.usable])).sum())
    everything = (np.abs(upper(-least, most)) / np.sqrt(groups["v_low"]))[:, live].sum(axis=1)
    rated = 1.1 * series_current_limit(tree)  # A bank's rating leaves out some of its charging.
    # A mean of squared currents may be far above the square for the mean load.
    branches["most"] = np.minimum(rated, 1e3 * levels * everything.max() + 1e-6) ** 2
    state = np.where(in_play(grid), np.where(grid.switchable, UNDECIDED, CLOSED), OPEN).astype(
        np.int8
    )
    by_flows(grid, network, state)
    return network, state


def _add_power_factors(grid: Grid, loads: np.ndarray) -> None:
    """At the buses whose range is all that of one generator."""
    units = grid.generators
    own = np.isclose((loads["high"] - loads["low"])[units.bus], units.high - units.low, 1e-12, 0)
    own &= (
        units.dispatchable & (units.low.real >= 0) & (units.low.imag <= 0) & (units.high.imag >= 0)
    )
    at = units.bus[own]
    loads["idle"][at], loads["q_per_p"][at] = loads["high"][at] + units.low[own], units.q_per_p[own]

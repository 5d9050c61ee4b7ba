"""Prove that no radial state keeps the limits, where the cone relaxation hides an overvoltage.

The substations are what no switch separates from the sources. Without them the network falls into
regions, which meet only through the busbars' voltages. Solving every state of each region shows how
much the regions can draw, and so narrows the range of those voltages. A higher busbar raises the
voltages behind it, so a state is ruled out by solving it at the two ends of that range.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import Range
from feederlab.network.graph import components
from feederlab.powerflow.state import State, solve_state
from feederlab.search.ends import every_end
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.tuning import has_controls

_MARGIN = 2e-4
"""In pu, for what lies between the corners of the ranges."""
_CURRENT_MARGIN = 0.005
_MOST_TREES = 5000
_ROUNDS = 3


def never_within_limits(grid: Grid, budget: Budget) -> bool:
    """False proves nothing."""
    if has_controls(grid) or grid.generators.regulating.any():
        return False
    station = grid.energised(grid.closed & ~grid.switchable)
    regions = list(_regions(grid, station))
    if any(count_trees(region) > _MOST_TREES for region in regions):
        return False
    floor, ceiling = grid.voltage_range()
    coupled = grid.closed & ~grid.switchable & (grid.z == 0)
    label = components(grid.n_bus, grid.start[coupled], grid.end[coupled])
    busbar = np.unique(label, return_index=True)[1][label]
    for _ in range(_ROUNDS):
        draws = np.zeros((2, 2, grid.n_bus))
        for region in regions:
            drawn = [grid.at_buses(busbar, each) for each in _draws(region, floor, ceiling, budget)]
            if budget.spent or not np.isfinite(drawn).all():
                return False
            if not drawn:
                return True
            for part, values in enumerate((np.real(drawn), np.imag(drawn))):
                draws[part] += values.min(axis=0), values.max(axis=0)
        if (span := _busbar_voltages(grid, station, draws)) is None:
            return False
        floor = np.where(station, np.maximum(floor, span[0] - _MARGIN), floor)
        ceiling = np.where(station, np.minimum(ceiling, span[1] + _MARGIN), ceiling)
    return False


def _only(grid: Grid, buses: np.ndarray, branches: np.ndarray) -> Grid:
    """The grid without the other buses' loads and the other branches."""
    by_bus = ("load_power", "load_current", "load_impedance", "shunt")
    by_branch = ("closed", "switchable", "charging", "either_end", "looped", "chord")
    return grid.replace(
        **{name: getattr(grid, name) * buses for name in by_bus},
        **{name: getattr(grid, name) * branches for name in by_branch},
    ).with_output(grid.generators.output * buses[grid.generators.bus])


def _regions(grid: Grid, station: np.ndarray) -> Iterator[Grid]:
    """Each has the busbars as its sources. An open branch also ties the regions at its ends."""
    inner = ~station[grid.start] & ~station[grid.end]
    label = components(grid.n_bus, grid.start[inner], grid.end[inner])
    of_branch = np.where(station[grid.start], label[grid.end], label[grid.start])
    outside = ~(station[grid.start] & station[grid.end]) | grid.switchable
    for each in np.unique(of_branch[outside]):
        region = _only(grid, (label == each) & ~station, (of_branch == each) & outside)
        yield region.replace(is_source=station)


def _draws(
    region: Grid, floor: np.ndarray, ceiling: np.ndarray, budget: Budget
) -> Iterator[np.ndarray]:
    """By busbar, what each state that may keep the limits draws; NaN where that is unknown."""
    for batch in all_trees(radial_equivalent(region)):
        for closed in map(batch.closed, range(len(batch.loss))):
            for ends in every_end(region, closed):
                if budget.spent:
                    return
                low, high = (solve_state(ends.replace(v_set=v), closed) for v in (floor, ceiling))
                if not _breaks_a_limit(low, high):
                    yield from (np.nan * floor if s is None else s.supply for s in (low, high))


def _breaks_a_limit(low: State | None, high: State | None) -> bool:
    """At every voltage of the busbars between those of these two states."""
    if high is None:
        return False
    grid, judged = high.grid, high.energised & ~high.grid.is_source
    if (high.v < grid.v_min - _MARGIN)[judged].any():
        return True
    if low is None:
        return False
    current = np.minimum(low.end_current, high.end_current) * high.conducting
    overloaded = (current > grid.i_max * (1 + _CURRENT_MARGIN)).any()
    return bool(overloaded or (low.v > grid.v_max + _MARGIN)[judged].any())


def _busbar_voltages(grid: Grid, station: np.ndarray, draws: np.ndarray) -> Range | None:
    """A voltage is concave in the power drawn. So it is lowest at a corner of the range, and rises
    no further above its value at the centre than it falls below."""
    own = _only(grid, station, station[grid.start] & station[grid.end] & ~grid.switchable)
    found = []
    for p, q in (draws.mean(axis=1), *product(*draws)):
        state = solve_state(own.replace(load_power=own.load_power + p + 1j * q), own.closed)
        if state is None:
            return None
        found.append(state.v)
    lowest = np.min(found, axis=0)
    return lowest, 2 * found[0] - lowest

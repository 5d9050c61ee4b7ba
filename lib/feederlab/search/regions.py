"""Prove that every radial state has an overvoltage, which the cone relaxation cannot.

The substations are what no switch separates from the sources. Without them the network falls into
regions, which meet only through the busbars' voltages. Solving every state of each region shows how
much the regions can draw, and so how low the busbars can be. A higher busbar only raises the
voltages behind it, so a region that has an overvoltage in every state at that floor always has one.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from feederlab.network.banks import radial_equivalent
from feederlab.network.budget import Budget
from feederlab.network.graph import components
from feederlab.network.grid import Grid
from feederlab.powerflow.state import solve_state
from feederlab.search.ends import every_end
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.tuning import has_controls

_MARGIN = 2e-4
"""In pu, for what lies between the corners of the ranges."""
_MOST_TREES = 5000
_ROUNDS = 3


def always_overvoltage(grid: Grid, budget: Budget) -> bool:
    """False proves nothing."""
    if has_controls(grid) or grid.generators.regulating.any():
        return False
    station = grid.energised(grid.closed & ~grid.switchable)
    regions = list(_regions(grid, station))
    if any(count_trees(region) > _MOST_TREES for region in regions):
        return False
    floor, ceiling = grid.voltage_range()
    for _ in range(_ROUNDS):
        draws = np.zeros((2, 2, grid.n_bus))
        for region in regions:
            drawn = list(_draws(region, floor, ceiling, budget))
            if budget.spent or not np.isfinite(drawn).all():
                return False
            if not drawn:
                return True
            for part, values in enumerate((np.real(drawn), np.imag(drawn))):
                draws[part] += values.min(axis=0), values.max(axis=0)
        if (lowest := _lowest_busbars(grid, station, draws)) is None:
            return False
        floor = np.where(station, np.maximum(floor, lowest - _MARGIN), floor)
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
    """By busbar, what each state without a certain overvoltage draws; NaN where that is unknown."""
    for batch in all_trees(radial_equivalent(region)):
        for closed in map(batch.closed, range(len(batch.loss))):
            for ends in every_end(region, closed):
                if budget.spent:
                    return
                low = solve_state(ends.replace(v_set=floor), closed)
                if low is None or not (low.v > region.v_max + _MARGIN)[~region.is_source].any():
                    for state in (low, solve_state(ends.replace(v_set=ceiling), closed)):
                        yield np.nan * floor if state is None else state.supply


def _lowest_busbars(grid: Grid, station: np.ndarray, draws: np.ndarray) -> np.ndarray | None:
    """A squared voltage is concave in the power drawn, so it is lowest at a corner."""
    own = _only(grid, station, station[grid.start] & station[grid.end] & ~grid.switchable)
    lowest = np.full(grid.n_bus, np.inf)
    for p, q in product(*draws):
        state = solve_state(own.replace(load_power=own.load_power + p + 1j * q), own.closed)
        if state is None:
            return None
        lowest = np.minimum(lowest, state.v)
    return lowest

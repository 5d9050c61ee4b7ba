"""Ranges that every AC solution within the limits respects, whatever the topology."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from feederlab.grid.grid import Grid

Range = tuple[np.ndarray, np.ndarray]
"""Lowest and highest values. Complex ones bound the active and reactive parts separately."""


def lower(one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return np.minimum(one.real, np.real(other)) + 1j * np.minimum(one.imag, np.imag(other))


def upper(one: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return -lower(-one, -other)


def output_range(grid: Grid) -> Range:
    """Of each generator. One that holds a voltage is limited only by what branches can carry."""
    generators = grid.generators
    low, high = generators.low, generators.high
    if generators.regulating.any():
        through = 2 * (grid.v_max.max() / grid.tap.min(initial=1)) ** 2
        reach = (through / np.abs(grid.z[grid.z != 0])).sum() + 2 * np.abs(grid.load).sum()
        low = np.where(generators.regulating, low.real - 1j * reach, low)
        high = np.where(generators.regulating, high.real + 1j * reach, high)
    return low, high


def demand_range(grid: Grid) -> Range:
    """Of what each energised bus draws: load and all shunts, less generation."""
    v_low, v_high = grid.voltage_range()
    freedom, (least, most) = grid.freedom, output_range(grid)
    least, most = _or_zero((least, most), freedom.curtailable)
    bus = grid.generators.bus
    generation = -grid.at_buses(bus, most), -grid.at_buses(bus, least)

    current = _scaled((grid.load_current,) * 2, v_low, v_high)
    impedance = _scaled((grid.load_impedance,) * 2, v_low**2, v_high**2)
    load = _or_zero(_summed((grid.load_power,) * 2, current, impedance), freedom.sheddable)

    ever, never = grid.end_shunts(grid.usable), grid.end_shunts(grid.closed & ~grid.switchable)
    moved = grid.with_moved_ends(grid.either_end).end_shunts(grid.closed & ~grid.switchable)

    def shunts(pick: Callable[[np.ndarray, Any], np.ndarray]) -> np.ndarray:
        at_start, at_end = map(pick, map(pick, ever, never), moved)
        branches = grid.at_buses(grid.start, at_start) + grid.at_buses(grid.end, at_end)
        return (
            grid.shunt + branches + grid.at_buses(freedom.capacitor_bus, pick(freedom.capacitor, 0))
        )

    return _summed(generation, load, _scaled((shunts(lower), shunts(upper)), v_low**2, v_high**2))


def _summed(*ranges: Range) -> Range:
    low, high = np.sum(ranges, axis=0)
    return low, high


def _scaled(span: Range, least: np.ndarray, most: np.ndarray) -> Range:
    return lower(span[0] * least, span[0] * most), upper(span[1] * least, span[1] * most)


def _or_zero(span: Range, mask: np.ndarray) -> Range:
    return np.where(mask, lower(span[0], 0), span[0]), np.where(mask, upper(span[1], 0), span[1])


def bus_current(grid: Grid) -> np.ndarray:
    """The most that each bus can add to a branch's current in a radial state."""
    low, high = demand_range(grid)
    levels = np.maximum(grid.tap, 1 / grid.tap)[grid.usable]
    drawn = np.abs(upper(-low, high)) / grid.voltage_range()[0]
    if len(rows := np.flatnonzero(grid.looped & ((grid.tap != 1) | (grid.shift != 0)))):
        # A current that circulates through a transformer does not all come back.
        lost = np.abs(np.exp(1j * grid.shift[rows]) / grid.tap[rows] - 1)
        drawn += grid.at_buses(grid.start[rows], lost * series_current_limit(grid)[rows])
    return drawn * np.exp(np.log(levels).sum())


def series_current_limit(grid: Grid) -> np.ndarray:
    """The most that each impedance can carry, by its rating and by the voltages at its ends."""
    v_high = grid.voltage_range()[1]
    near, far = v_high[grid.start] / grid.tap, v_high[grid.end]
    with np.errstate(divide="ignore"):
        return np.minimum(grid.i_max + np.abs(grid.charging) * far, (near + far) / np.abs(grid.z))


def current_bound(grid: Grid) -> np.ndarray:
    """A finite bound on each branch's series current in any state that the freedom allows."""
    drawn = bus_current(grid)[~grid.is_source].sum()
    limit = series_current_limit(grid)
    if not grid.freedom.radial:
        # Loops add circulating current, which only the impedances hold back.
        drawn += limit[np.isfinite(limit)].sum()
    elif grid.chord.any():
        drawn = np.where(grid.looped, _loop_current(grid, drawn, limit), drawn)
    return np.minimum(drawn, limit)


def _loop_current(grid: Grid, drawn: float, limit: np.ndarray) -> np.ndarray:
    """On standing loops. Where no voltage drives a current round them, Tellegen's theorem holds
    Σ|z|i² within twice that of a tree that carries all that is `drawn`."""
    looped, size = grid.looped, np.abs(grid.z)
    phasors = (grid.v_set * np.exp(1j * grid.angle))[grid.is_source]
    driven = (grid.tap != 1) | (grid.shift != 0) | (lower(grid.z, 0) != 0)
    if not (driven[looped].any() or len(set(phasors)) > 1 or grid.controlled.any()):
        with np.errstate(divide="ignore", invalid="ignore"):
            limit = np.fmin(limit, drawn * np.sqrt(2 * size[looped].sum() / size))
    return np.minimum(limit, drawn + limit[looped & (size > 0)].sum())


def within_ratings(grid: Grid, output: np.ndarray) -> np.ndarray:
    """The outputs, moved into the generators' limits and power factors."""
    generators = grid.generators
    p = np.clip(output.real, generators.low.real, generators.high.real)
    by_factor = np.isfinite(generators.q_per_p) & generators.dispatchable
    reach = np.where(by_factor, np.where(by_factor, generators.q_per_p, 0) * np.abs(p), np.inf)
    q = np.clip(np.clip(output.imag, -reach, reach), generators.low.imag, generators.high.imag)
    return p + 1j * q

"""Ranges that every AC solution within the limits respects, whatever the topology."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feederlab.network.grid import Grid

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
    low, high = output_range(grid)
    low, high = (
        grid.load_power - grid.at_buses(grid.generators.bus, output) for output in (high, low)
    )
    ever, never = grid.end_shunts(grid.usable), grid.end_shunts(grid.closed & ~grid.switchable)

    def shunts(pick: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        at_start, at_end = map(pick, ever, never)
        branches = grid.at_buses(grid.start, at_start) + grid.at_buses(grid.end, at_end)
        return grid.load_impedance + grid.shunt + branches

    least, most = shunts(lower), shunts(upper)
    current = grid.load_current * v_low, grid.load_current * v_high
    return (
        low + lower(*current) + lower(least * v_low**2, least * v_high**2),
        high + upper(*current) + upper(most * v_low**2, most * v_high**2),
    )


def bus_current(grid: Grid) -> np.ndarray:
    """The most that each bus can add to a branch's current in a radial state."""
    low, high = demand_range(grid)
    levels = np.maximum(grid.tap, 1 / grid.tap)[grid.usable]
    return np.abs(upper(-low, high)) / grid.voltage_range()[0] * np.exp(np.log(levels).sum())


def series_current_limit(grid: Grid) -> np.ndarray:
    """The most that each impedance can carry, by its rating and by the voltages at its ends."""
    v_high = grid.voltage_range()[1]
    near, far = v_high[grid.start] / grid.tap, v_high[grid.end]
    with np.errstate(divide="ignore"):
        return np.minimum(grid.i_max + np.abs(grid.charging) * far, (near + far) / np.abs(grid.z))

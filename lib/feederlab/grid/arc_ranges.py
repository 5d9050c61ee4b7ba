"""What an arc can carry, and how high a bus's voltage can be, in any radial state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from feederlab.grid.arcs import Arcs
from feederlab.grid.ranges import (
    bus_current,
    current_bound,
    demand_range,
    lower,
    series_current_limit,
)

_SMALLEST_RANGE = 0.03
"""Solvers take a smaller bound on a current, once it is squared, for rounding error."""
_ROOM = 1e-5


@dataclass(frozen=True)
class ArcRanges:
    """By arc, for an arc that feeds; the squared voltages are by bus."""

    received_low: np.ndarray
    s_most: np.ndarray
    i_most: np.ndarray
    v_low: np.ndarray
    v_high: np.ndarray


def arc_ranges(arcs: Arcs) -> ArcRanges:
    """An arc delivers at least what it must feed, less every injection that it may feed.

    So flow runs one way only where nothing downstream generates or is capacitive. Of
    the buses that may be dark, an arc must feed just its own head.
    """
    grid = arcs.grid
    v_low, v_high = (limit**2 for limit in grid.voltage_range())
    i_most = np.minimum(arcs.may_feed(bus_current(grid)), series_current_limit(grid)[arcs.branch])
    looped = grid.looped[arcs.branch]
    if looped.any():
        i_most = np.where(looped, current_bound(grid)[arcs.branch], i_most)
    i_most = np.maximum(1.001 * i_most, _SMALLEST_RANGE)
    ratio = grid.tap[arcs.branch] ** -2
    s_most = i_most * np.sqrt(
        np.maximum(v_high[arcs.tail], v_high[arcs.head]) * np.maximum(ratio, 1)
    )

    draw = demand_range(grid)[0]
    injected = lower(draw, 0)
    optional = grid.freedom.optional
    must = arcs.must_feed((draw - injected) * ~optional) + ((draw - injected) * optional)[arcs.head]
    p_low = must.real + arcs.may_feed(injected.real)
    q_low = must.imag + arcs.may_feed(injected.imag)
    z = grid.z[arcs.branch]
    if (grid.z.imag[grid.usable | grid.chord] < 0).any():
        q_low = -s_most  # A series capacitor gives reactive power back.
    if negative := (grid.z.real[grid.usable | grid.chord] < 0).any():
        p_low = -s_most
    received = np.maximum(p_low, -s_most) + 1j * np.maximum(q_low, -s_most)
    received = np.where(looped, -(1 + 1j) * s_most, received)

    drop = 2 * (z.real * received.real + z.imag * received.imag)
    plain = (drop >= 0).all() and (z.imag >= 0).all() and (ratio == 1).all() and not negative
    if plain and len(arcs) and not (grid.freedom.forming.any() or grid.chord.any()):
        v_high = np.minimum(v_high, _highest_voltages(arcs, drop) + _ROOM)
    return ArcRanges(received, s_most, i_most, v_low, v_high)


def _highest_voltages(arcs: Arcs, drop: np.ndarray) -> np.ndarray:
    """Where voltage only falls, no bus is higher than its path of least drop leaves it."""
    grid = arcs.grid
    order = np.argsort(drop)
    _, first = np.unique((arcs.tail * grid.n_bus + arcs.head)[order], return_index=True)
    least = order[first]
    entries = (drop[least] + 1e-300, (arcs.tail[least], arcs.head[least]))
    graph = sp.csr_array(entries, shape=(grid.n_bus, grid.n_bus))
    sources = np.flatnonzero(grid.is_source)
    fall = sp.csgraph.dijkstra(graph, indices=sources, min_only=True)
    return np.where(arcs.fed, grid.voltage_range()[1][sources].max() ** 2 - fall, np.inf)

"""Narrow the ranges of the voltages, which are what the dual bound loses most by."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from feederlab.basics.compiled import compiled
from feederlab.bounds.dual import CLOSED, UNDECIDED, Network, bound
from feederlab.grid.arcs import Arcs
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import lower, upper

_PRICES = (3.0, 15.0)
"""On a squared voltage, in units of the cutoff."""


def drawn_range(grid: Grid, network: Network) -> tuple[np.ndarray, np.ndarray]:
    """By group and bus, with its shunts."""
    found, loads, shunts = [], network.loads, network.branches["shunt"].transpose(1, 2, 0)
    for pick, name in ((lower, "low"), (upper, "high")):
        at_start, at_end = pick(pick(shunts[0], shunts[1]), shunts[2])
        y = (
            loads["admittance"]
            + grid.at_buses(grid.start, at_start)
            + grid.at_buses(grid.end, at_end)
        )
        found.append(loads[name] + pick(y * loads["v_low"], y * loads["v_high"]))
    return found[0], found[1]


def by_cost(grid: Grid, network: Network, state: np.ndarray, cutoff: float) -> None:
    """Where the closed branches end, to what a state under the cutoff can have. If the loss plus
    θ times a voltage is at least d, then θ times that voltage is at least d less the cutoff."""
    [loads], open_ = network.loads, state == UNDECIDED
    ends = np.union1d(grid.start[open_], grid.end[open_])
    squares, [weight] = np.zeros(len(state)), network.weights
    for bus in ends[(grid.energised(state == CLOSED) & ~grid.is_source)[ends]]:
        for price in np.outer([-cutoff, cutoff], _PRICES).ravel():
            iron = network.iron.copy()
            iron[bus] += price / weight
            limit = (bound(network._replace(iron=iron), state, squares)[0] - cutoff) / price
            if loads["v_low"][bus] < limit < loads["v_high"][bus]:
                loads["v_low" if price > 0 else "v_high"][bus] = limit


def by_flows(grid: Grid, network: Network, state: np.ndarray) -> None:
    """No voltage is above that of the lossless flows, on the path and with the loads behind it
    that raise it most."""
    closed, z = state == CLOSED, network.branches["z"]
    arcs = Arcs(grid.replace(closed=closed, switchable=state == UNDECIDED))
    if not len(arcs) or lower(z, 0).any():
        return
    possible = arcs.used_by(closed) | ~grid.energised(closed)[arcs.head]
    onward = (
        (arcs.entering.T @ arcs.leaving - arcs.of_twin) @ sp.diags_array(1.0 * possible)
    ).tocsr()
    onward.eliminate_zeros()
    ratios = [
        network.branches["ratio"][arcs.branch, side * 1] for side in (~arcs.forward, arcs.forward)
    ]
    graph = onward.indptr, onward.indices, arcs.head, arcs.only_way | closed[arcs.branch]
    start = np.where(grid.is_source[arcs.tail] & possible, grid.v_set[arcs.tail] ** 2, -np.inf)
    for group, drawn in zip(network.loads, drawn_range(grid, network)[0], strict=True):
        p, q = (
            _least_flows(
                *graph,
                part.copy(),
                arcs.must_feed(part.clip(0)) + arcs.may_feed(part.clip(None, 0)),
            )
            for part in (drawn.real, drawn.imag)
        )
        drop = 2 * (z.real[arcs.branch] * p + z.imag[arcs.branch] * q)
        reached = _highest(
            *graph[:2], start.copy(), drop, *ratios, group["v_high"][arcs.head], grid.n_bus
        )
        highest = np.where(arcs.fed, group["v_low"], group["v_high"])
        np.maximum.at(highest, arcs.head, reached)
        group["v_high"] = highest


@compiled()
def _least_flows(
    first: np.ndarray,
    onward: np.ndarray,
    head: np.ndarray,
    forced: np.ndarray,
    drawn: np.ndarray,
    flows: np.ndarray,
) -> np.ndarray:
    """Raise lower bounds on the arcs' flows, by those of the arcs that each may feed."""
    for _ in range(min(len(drawn), 200)):
        changed = False
        for arc in range(len(flows) - 1, -1, -1):
            total = drawn[head[arc]]
            for other in onward[first[arc] : first[arc + 1]]:
                total += flows[other] if forced[other] else min(flows[other], 0.0)
            if total > flows[arc] + 1e-12:
                flows[arc], changed = total, True
        if not changed:
            break
    return flows


@compiled()
def _highest(
    first: np.ndarray,
    onward: np.ndarray,
    before: np.ndarray,
    drop: np.ndarray,
    tail_ratio: np.ndarray,
    head_ratio: np.ndarray,
    limit: np.ndarray,
    longest: int,
) -> np.ndarray:
    """By arc, the highest squared voltage that it can deliver on a path of at most so many arcs."""
    after = np.full(len(before), -np.inf)
    for _ in range(longest):
        changed = False
        for arc in range(len(after)):
            v = min((before[arc] * tail_ratio[arc] - drop[arc]) / head_ratio[arc], limit[arc])
            if v > after[arc]:
                after[arc], changed = v, True
                for other in onward[first[arc] : first[arc + 1]]:
                    before[other] = max(before[other], v)
        if not changed:
            break
    return after

"""A radial state that compiled moves can price and change one feeder at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.powerflow.limits import TOLERANCE
from feederlab.powerflow.sweep import NODE, Packed, norm2, sweep, trace

COLLAPSED = 1e3
"""The excess over limits that stands for a feeder without a power-flow solution."""

_BUS_STATE = np.dtype(
    [
        ("arc", "i4"),  # The arc that feeds the bus; -1 at a source or a dark bus.
        ("root", "i4"),  # The first arc of its feeder.
        ("mark", "i8"),
        ("v", "f8"),
        ("flow", "c16"),  # Power received; at a source, the power that it supplies.
    ],
    align=True,
)
_FEEDER = np.dtype([("loss", "f8"), ("excess", "f8"), ("supply", "c16")], align=True)


class Tree(NamedTuple):
    """`bus_states` is by bus and `feeders` by first arc; `nodes` and `loop` are scratch space."""

    closed: np.ndarray
    bus_states: np.ndarray
    feeders: np.ndarray
    nodes: np.ndarray
    loop: np.ndarray


def new_tree(packed: Packed, closed: np.ndarray) -> Tree:
    """A tree with these branches closed. Call `refresh` to solve it."""
    n_bus = len(packed.buses)
    bus_states = np.zeros(n_bus, _BUS_STATE)
    bus_states["arc"] = bus_states["root"] = -1
    bus_states["v"] = np.where(packed.buses["v_set"] > 0, packed.buses["v_set"], 1)
    feeders = np.zeros(len(packed.arcs), _FEEDER)
    return Tree(
        closed.copy(), bus_states, feeders, np.zeros(n_bus, NODE), np.zeros(2 * n_bus, np.int32)
    )


@compiled(inline="always")
def _over(squared: float, limit: float) -> float:
    """By what share the root of `squared` passes `limit`, or 0 within the AC check's tolerance."""
    if squared <= limit * limit * (1 + TOLERANCE):
        return 0.0
    return np.sqrt(squared) / limit - 1


@compiled(error_model="numpy")
def price_feeder(
    buses: np.ndarray,
    arcs: np.ndarray,
    closed: np.ndarray,
    bus_states: np.ndarray,
    nodes: np.ndarray,
    root: int,
    first: int,
    tolerance: float,
) -> tuple[int, float, float, complex]:
    """Solve the feeder of an arc that leaves a source, into `nodes` from `first`.

    Returns the place after its last node, its loss, its excess over limits and its supply.
    """
    head = arcs[root]
    v_source = buses[head.tail].v_set
    if not closed[head.branch]:
        return first, head.shunt_open.real * v_source, 0.0, head.shunt_open * v_source
    stop = trace(buses, arcs, closed, root, nodes, first)
    for place in range(first, stop):
        nodes[place].v = bus_states[nodes[place].bus].v
    settled = sweep(buses, arcs, nodes, first, stop, tolerance, np.int64(60))
    if not settled:
        _lossless(buses, nodes, first, stop)

    loss, excess = head.shunt_closed.real * v_source, 0.0
    for place in range(first, stop):
        node = nodes[place]
        bus, arc = buses[node.bus], arcs[node.arc]
        loss += arc.z.real * node.i2 + node.shunt.real * node.v
        excess += arc.barred
        if not settled:
            # Less drop is a step towards a solution.
            excess += np.sqrt(norm2(arc.z) * node.i2)
            continue
        if node.v < bus.v_min * (1 - TOLERANCE):
            excess += 1 - np.sqrt(node.v / bus.v_min)
        elif node.v > bus.v_max * (1 + TOLERANCE):
            excess += np.sqrt(node.v / bus.v_max) - 1
        if arc.i_max < np.inf:
            i2 = node.i2
            if arc.charging != 0:
                near = (nodes[node.up].v if node.up >= 0 else v_source) * arc.tail_ratio
                far = node.v * arc.head_ratio
                i2 = max(
                    norm2(node.flow + arc.z * node.i2 + arc.charging * near) / near,
                    norm2(node.flow - arc.charging * far) / far,
                )
            excess += _over(i2, arc.i_max)
    top = nodes[first]
    supply = top.flow + head.z * top.i2 + head.shunt_closed * v_source
    return stop, loss, excess if settled else COLLAPSED + excess, supply


@compiled()
def _lossless(buses: np.ndarray, nodes: np.ndarray, first: int, stop: int) -> None:
    """Put the flows at 1 pu without losses in the nodes."""
    for place in range(first, stop):
        bus = buses[nodes[place].bus]
        nodes[place].flow = bus.power + bus.current + bus.impedance + nodes[place].shunt
    for place in range(stop - 1, first - 1, -1):
        node = nodes[place]
        node.v, node.i2 = 1.0, norm2(node.flow)
        if node.up >= 0:
            nodes[node.up].flow += node.flow


@compiled(inline="always")
def store_feeder(bus_states: np.ndarray, nodes: np.ndarray, first: int, stop: int) -> None:
    """Store a solved feeder's nodes in the tree."""
    for place in range(first, stop):
        node = nodes[place]
        bus_state = bus_states[node.bus]
        bus_state.arc, bus_state.root, bus_state.v, bus_state.flow = (
            node.arc,
            nodes[first].arc,
            node.v,
            node.flow,
        )


@compiled(inline="always")
def overload(buses: np.ndarray, source: int, supply: complex) -> float:
    bus = buses[source]
    under, over = bus.supply_low - supply, supply - bus.supply_high
    outside = max(max(under.real, under.imag), max(over.real, over.imag))
    return _over(norm2(supply), bus.s_max) + (outside if outside > TOLERANCE / 2 else 0.0)


@compiled()
def refresh(packed: Packed, tree: Tree, tolerance: float = 1e-10) -> tuple[float, float]:
    """Solve every feeder. Returns the excess over limits and the loss."""
    buses, arcs = packed
    total_excess = total_loss = 0.0
    for source in range(len(buses)):
        bus = buses[source]
        if bus.v_set == 0:
            continue
        total = bus.power + bus.current * np.sqrt(bus.v_set) + bus.impedance * bus.v_set
        for root in range(bus.first, bus.last):
            stop, loss, excess, supply = price_feeder(
                buses,
                arcs,
                tree.closed,
                tree.bus_states,
                tree.nodes,
                np.int64(root),
                np.int64(0),
                tolerance,
            )
            store_feeder(tree.bus_states, tree.nodes, 0, stop)
            feeder = tree.feeders[root]
            feeder.loss, feeder.excess, feeder.supply = loss, excess, supply
            total_loss += loss
            total_excess += excess
            total += supply
        tree.bus_states[source].flow = total
        total_excess += overload(buses, source, total)
    return total_excess, total_loss


@compiled()
def totals(buses: np.ndarray, tree: Tree) -> tuple[float, float]:
    """The excess over limits and the loss, as the feeders were last solved."""
    excess = loss = 0.0
    for source in range(len(buses)):
        if buses[source].v_set > 0:
            excess += overload(buses, source, tree.bus_states[source].flow)
            for root in range(buses[source].first, buses[source].last):
                excess += tree.feeders[root].excess
                loss += tree.feeders[root].loss
    return excess, loss


@compiled()
def find_loop(
    arcs: np.ndarray, bus_states: np.ndarray, loop: np.ndarray, tie: int, mark: int
) -> tuple[int, int]:
    """List the buses whose feeding branches form a loop with the arc `tie`.

    Those above its tail go to `loop[0::2]` and those above its head to `loop[1::2]`, nearest first.
    Returns how many are on each side. `mark` must exceed every earlier one by 2 or more.
    """
    one, other = arcs[tie].tail, arcs[tie].head
    n_one = n_other = 0
    bus_states[one].mark, bus_states[other].mark = mark, mark + 1
    while bus_states[one].arc >= 0 or bus_states[other].arc >= 0:
        if bus_states[one].arc >= 0:
            loop[2 * n_one] = one
            n_one += 1
            one = arcs[bus_states[one].arc].tail
            if bus_states[one].mark == mark + 1:
                while one != other:
                    n_other -= 1
                    other = loop[2 * n_other + 1]
                break
            bus_states[one].mark = mark
        if bus_states[other].arc >= 0:
            loop[2 * n_other + 1] = other
            n_other += 1
            other = arcs[bus_states[other].arc].tail
            if bus_states[other].mark == mark:
                while one != other:
                    n_one -= 1
                    one = loop[2 * n_one]
                break
            bus_states[other].mark = mark + 1
    return n_one, n_other

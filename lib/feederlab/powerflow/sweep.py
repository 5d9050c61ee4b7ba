"""The compiled backward-forward sweep, in powers and squared voltages.

A *feeder* is the tree behind one branch that leaves a source. Sources hold their voltage, so
feeders are independent: the search solves only those that a move touches.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.grid.grid import Grid

_BUS = np.dtype(
    [
        ("first", "i4"),  # Its arcs are first to last - 1.
        ("last", "i4"),
        ("power", "c16"),  # Net of generation.
        ("current", "c16"),
        ("impedance", "c16"),
        ("v_set", "f8"),  # Squared, as every voltage here; 0 unless the bus is a source.
        ("v_min", "f8"),
        ("v_max", "f8"),
        ("s_max", "f8"),
        ("supply_low", "c16"),
        ("supply_high", "c16"),
    ],
    align=True,
)
_ARC = np.dtype(
    [
        ("branch", "i4"),
        ("tail", "i4"),
        ("head", "i4"),
        ("twin", "i4"),  # The arc that runs the other way.
        ("z", "c16"),
        ("tail_ratio", "f8"),  # Voltage beside the impedance, per voltage of the bus.
        ("head_ratio", "f8"),
        ("shunt_closed", "c16"),  # What the branch draws from the tail.
        ("shunt_open", "c16"),
        ("charging", "c16"),
        ("i_max", "f8"),
        ("barred", "?"),  # It would feed a one-way branch backwards.
    ],
    align=True,
)
NODE = np.dtype(
    [
        ("bus", "i4"),
        ("arc", "i4"),  # The arc that feeds it.
        ("up", "i4"),  # Its parent's place among the nodes; -1 where that is the source.
        ("v", "f8"),
        ("flow", "c16"),  # Power received through the arc's impedance.
        ("sent", "c16"),  # Power sent to its children.
        ("i2", "f8"),  # Squared current in the impedance.
        ("shunt", "c16"),  # What its branches' shunts draw at 1 pu.
    ],
    align=True,
)


class Packed(NamedTuple):
    """A grid as records. Each branch is two arcs, sorted by their tail."""

    buses: np.ndarray
    arcs: np.ndarray


def pack(grid: Grid) -> Packed:
    arcs = np.zeros(2 * grid.n_branch, _ARC)
    order = np.argsort(np.append(grid.start, grid.end), kind="stable")
    ratio, one = 1 / grid.tap**2, np.ones(grid.n_branch)
    for name, forward, backward in (
        ("tail", grid.start, grid.end),
        ("head", grid.end, grid.start),
        ("tail_ratio", ratio, one),
        ("head_ratio", one, ratio),
        ("barred", grid.one_way < 0, grid.one_way > 0),
        ("shunt_closed", *grid.end_shunts(True)),
        ("shunt_open", *grid.end_shunts(False)),
    ):
        arcs[name] = np.concatenate([forward, backward])[order]
    for name, values in (
        ("branch", np.arange(grid.n_branch)),
        ("z", grid.z),
        ("charging", grid.charging),
        ("i_max", grid.i_max),
    ):
        arcs[name] = np.tile(values, 2)[order]
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    arcs["twin"] = np.roll(place, grid.n_branch)[order]

    buses = np.zeros(grid.n_bus, _BUS)
    edges = np.searchsorted(arcs["tail"], np.arange(grid.n_bus + 1))
    buses["first"], buses["last"] = edges[:-1], edges[1:]
    buses["power"] = grid.load_power - grid.generation
    buses["current"] = grid.load_current
    buses["impedance"] = grid.load_impedance + grid.shunt
    buses["v_set"] = np.where(grid.is_source, grid.v_set**2, 0)
    buses["v_min"], buses["v_max"], buses["s_max"] = grid.v_min**2, grid.v_max**2, grid.s_max
    buses["supply_low"], buses["supply_high"] = grid.supply_low, grid.supply_high
    return Packed(buses, arcs)


@compiled()
def trace(
    buses: np.ndarray, arcs: np.ndarray, closed: np.ndarray, root: int, nodes: np.ndarray, at: int
) -> int:
    """List the feeder behind the arc `root` in `nodes` from place `at`, parents first.

    Returns the place after its last node, or -1 if it is not a tree with one source.
    """
    nodes[at].bus, nodes[at].arc, nodes[at].up = arcs[root].head, root, -1
    stop = at + 1
    while at < stop:
        node = nodes[at]
        bus = buses[node.bus]
        if bus.v_set > 0:
            return -1
        feeding = arcs[node.arc].branch
        shunt = 0j
        for index in range(bus.first, bus.last):
            arc = arcs[index]
            if not closed[arc.branch]:
                shunt += arc.shunt_open
                continue
            shunt += arc.shunt_closed
            if arc.branch != feeding:
                if stop == len(nodes):
                    return -1
                nodes[stop].bus, nodes[stop].arc, nodes[stop].up = arc.head, index, at
                stop += 1
        node.shunt = shunt
        at += 1
    return stop


@compiled(inline="always")
def norm2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@compiled(error_model="numpy")
def sweep(
    buses: np.ndarray,
    arcs: np.ndarray,
    nodes: np.ndarray,
    first: int,
    stop: int,
    tolerance: float,
    rounds: int,
) -> bool:
    """Solve one traced feeder from the voltages in its nodes. Says whether they settled."""
    v_source = buses[arcs[nodes[first].arc].tail].v_set
    for place in range(first, stop):
        nodes[place].sent = 0
    for _ in range(rounds):
        for place in range(stop - 1, first - 1, -1):
            node = nodes[place]
            bus, arc = buses[node.bus], arcs[node.arc]
            flow = node.sent + bus.power + (bus.impedance + node.shunt) * node.v
            if bus.current != 0:
                flow += bus.current * np.sqrt(node.v)
            node.flow, node.sent = flow, 0
            node.i2 = norm2(flow) / (node.v * arc.head_ratio)
            if node.up >= 0:
                nodes[node.up].sent += flow + arc.z * node.i2
        change = 0.0
        for place in range(first, stop):
            node = nodes[place]
            arc = arcs[node.arc]
            v = (nodes[node.up].v if node.up >= 0 else v_source) * arc.tail_ratio
            v -= 2 * (arc.z.real * node.flow.real + arc.z.imag * node.flow.imag)
            v -= norm2(arc.z) * node.i2
            if arc.head_ratio != 1:
                v /= arc.head_ratio
            if not v > 0.01:
                return False
            change = max(change, abs(v - node.v))
            node.v = v
        if change < tolerance:
            return True
    return False


@compiled()
def sweep_all(
    buses: np.ndarray,
    arcs: np.ndarray,
    closed: np.ndarray,
    shift: np.ndarray,
    start: np.ndarray,
    voltage: np.ndarray,
    current: np.ndarray,
) -> bool:
    """Solve a radial state. Says whether it is radial and has settled.

    `voltage` holds the sources' phasors and receives the others. `current` receives the phasor in
    each branch's impedance, from start to end.
    """
    nodes = np.empty(len(buses), NODE)
    for root in range(len(arcs)):
        v_source = buses[arcs[root].tail].v_set
        if v_source == 0 or not closed[arcs[root].branch]:
            continue
        stop = trace(buses, arcs, closed, root, nodes, np.int64(0))
        if stop < 0:
            return False
        for place in range(stop):
            nodes[place].v = v_source
        if not sweep(buses, arcs, nodes, np.int64(0), stop, 1e-12, np.int64(200)):
            return False
        for place in range(stop):
            node = nodes[place]
            arc = arcs[node.arc]
            forward = start[arc.branch] == arc.tail
            turn = 1 + 0j if shift[arc.branch] == 0 else np.exp(1j * shift[arc.branch])
            near = voltage[arc.tail] * np.sqrt(arc.tail_ratio)
            if forward:
                near *= np.conj(turn)
            flowing = np.conj((node.flow + arc.z * node.i2) * np.conj(near)) * (1 / norm2(near))
            far = (near - arc.z * flowing) * (1 / np.sqrt(arc.head_ratio))
            voltage[arc.head] = far if forward else far * turn
            current[arc.branch] = flowing if forward else -flowing
    return True

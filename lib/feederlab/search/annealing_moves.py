"""Compiled annealing over every kind of decision: switches, supply, devices and their settings.

Each move is priced by an AC sweep of the feeders that it touches. Broken limits cost a penalty,
which rises while the walk is outside them and falls while it is within, so it follows their edge.

Switchable branches at dark buses are held open here, so that supply returns block by block.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.powerflow.sweep import Packed, trace
from feederlab.search.moves import feeder_at
from feederlab.search.tree import Tree, find_loop, overload, price_feeder, refresh, store_feeder

FIXED, GENERATOR, SOURCE = range(3)
UNIT = np.dtype(
    [
        ("bus", "i4"),
        ("kind", "i4"),
        ("on", "?"),
        ("stoppable", "?"),
        ("power", "c16"),  # What it draws while on, as in a bus's record.
        ("current", "c16"),
        ("impedance", "c16"),
        ("setting", "c16"),  # A generator's output, or a source's voltage.
        ("low", "c16"),
        ("high", "c16"),
        ("q_per_p", "f8"),
        ("cost", "f8"),  # Of being on rather than off.
        ("price", "f8"),  # Of its output.
    ],
    align=True,
)


class Terms(NamedTuple):
    """The prices and rules of a walk."""

    loss: float
    imports: np.ndarray
    """By bus, as the next two."""
    optional: np.ndarray
    former: np.ndarray
    """At a source that stands for a generator, that generator's unit; else -1."""
    in_use: np.ndarray
    """By branch, as the rest: the cost of carrying supply, and of having supply at either end."""
    touched: np.ndarray
    free: np.ndarray
    present: np.ndarray
    arc_of: np.ndarray
    stop: np.ndarray


class SearchState(NamedTuple):
    """`live` and `worth`, the cost of having supply, are by bus. The rest is scratch space."""

    tree: Tree
    units: np.ndarray
    live: np.ndarray
    worth: np.ndarray
    buses: np.ndarray
    branches: np.ndarray
    roots: np.ndarray
    trial: np.ndarray


@compiled(inline="always")
def _apply(buses: np.ndarray, worth: np.ndarray, unit: np.ndarray, sign: float) -> float:
    """Add a unit to its bus, or take it away. Returns its cost."""
    bus = buses[unit["bus"]]
    if unit["kind"] == SOURCE:
        bus.v_set = unit["setting"].real ** 2
        return 0.0
    if not unit["on"]:
        return 0.0
    bus.power += sign * (unit["power"] - unit["setting"])
    bus.current += sign * unit["current"]
    bus.impedance += sign * unit["impedance"]
    cost = sign * (unit["cost"] + unit["price"] * unit["setting"].real)
    worth[unit["bus"]] += cost
    return cost


@compiled(inline="always")
def _outside(unit: np.ndarray, supply: complex) -> float:
    """By what share a generator that holds an island is outside its limits."""
    output, low, high = supply + unit["setting"], unit["low"], unit["high"]
    over = max(low.real - output.real, output.real - high.real, 0.0)
    by_factor = (
        abs(output.imag) - unit["q_per_p"] * output.real if unit["q_per_p"] < np.inf else 0.0
    )
    over += max(low.imag - output.imag, output.imag - high.imag, by_factor, 0.0)
    over /= max(float(abs(low.real)), float(abs(high.real)), 1e-9)
    return over if over > 1e-7 else 0.0


@compiled(error_model="numpy")
def _reprice(
    packed: Packed, state: SearchState, terms: Terms, count: int, penalty: float, allowed: float
) -> float:
    """Solve the first `count` of `roots`, and keep them if that costs less than `allowed`.

    Returns the change in cost without the penalty, or NaN if they are not kept.
    """
    buses, arcs = packed
    closed, bus_states, feeders, nodes, _ = state.tree
    roots, trial = state.roots, state.trial
    change = relief = 0.0
    first = 0
    for place in range(count):
        root = roots[place]
        first, loss, excess, supply = price_feeder(
            buses, arcs, closed, bus_states, nodes, root, first, 1e-8
        )
        source, old = arcs[root].tail, feeders[root]
        if terms.former[source] >= 0 and closed[arcs[root].branch]:
            excess += _outside(state.units[terms.former[source]], supply)
        trial[place].loss, trial[place].excess, trial[place].supply = loss, excess, supply
        change += (
            terms.loss * (loss - old.loss) + terms.imports[source] * (supply - old.supply).real
        )
        relief += old.excess - excess + overload(buses, source, bus_states[source].flow)
        bus_states[source].flow += supply - old.supply
        relief -= overload(buses, source, bus_states[source].flow)
    if not change - penalty * relief < allowed:
        for place in range(count):
            bus_states[arcs[roots[place]].tail].flow -= (
                trial[place].supply - feeders[roots[place]].supply
            )
        return np.nan
    for place in range(count):
        feeders[roots[place]] = trial[place]
    start = 0
    for place in range(1, first + 1):
        if place == first or nodes[place].up < 0:
            store_feeder(bus_states, nodes, start, place)
            start = place
    return change


@compiled()
def _drop(packed: Packed, state: SearchState, terms: Terms, arc: int) -> tuple[int, int]:
    """List the buses that an arc feeds and their switches, if they may all go dark."""
    nodes, n_branch = state.tree.nodes, 0
    if not terms.optional[packed.arcs[arc].head]:
        return 0, 0
    stop = trace(packed.buses, packed.arcs, state.tree.closed, arc, nodes, 0)
    for place in range(stop):
        bus, branch = nodes[place].bus, packed.arcs[nodes[place].arc].branch
        if not terms.optional[bus]:
            return 0, 0
        state.buses[place] = bus
        if terms.free[branch]:
            state.branches[n_branch] = branch
            n_branch += 1
    return stop, n_branch


@compiled()
def _pick_up(
    packed: Packed, state: SearchState, terms: Terms, arc: int, blocks: int
) -> tuple[int, int]:
    """List up to so many dark blocks that hung together behind an arc, and their switches."""
    buses, arcs = packed
    live, listed, closed = state.live, state.buses, state.tree.closed
    listed[0], state.branches[0] = arcs[arc].head, arcs[arc].branch
    live[listed[0]] = True
    n_bus, n_branch, flooded, extended = 1, 1, 0, 0
    while extended < n_bus:
        within = flooded < n_bus
        bus, before = buses[listed[flooded if within else extended]], n_bus
        for index in range(bus.first, bus.last):
            branch, head = arcs[index].branch, arcs[index].head
            onward = n_branch < blocks and terms.present[branch] and terms.free[branch]
            if not live[head] and (closed[branch] if within else onward):
                listed[n_bus], live[head] = head, True
                n_bus += 1
                if not within:
                    state.branches[n_branch] = branch
                    n_branch += 1
                    break
        flooded += within
        extended += not within and n_bus == before
    for place in range(n_bus):
        live[listed[place]] = False
    return n_bus, n_branch


@compiled()
def _toggle(
    packed: Packed, state: SearchState, terms: Terms, n_bus: int, n_branch: int
) -> tuple[float, float]:
    """Reverse the listed buses and branches. Returns the change in their two costs."""
    live, closed = state.live, state.tree.closed
    of_buses = of_branches = 0.0
    for place in range(n_bus):
        bus = state.buses[place]
        live[bus] = not live[bus]
        sign = 1.0 if live[bus] else -1.0
        of_buses += sign * state.worth[bus]
        for arc in range(packed.buses[bus].first, packed.buses[bus].last):
            if not live[packed.arcs[arc].head]:
                of_branches += sign * terms.touched[packed.arcs[arc].branch]
    for place in range(n_branch):
        branch = state.branches[place]
        closed[branch] = not closed[branch]
        of_branches += terms.in_use[branch] if closed[branch] else -terms.in_use[branch]
    return of_buses, of_branches


@compiled()
def _switch(
    packed: Packed,
    state: SearchState,
    terms: Terms,
    branch: int,
    mark: int,
    weights: tuple[float, float, float],
    random: np.random.Generator,
) -> float:
    """Try to drop what a branch feeds, to pick up what lies behind it, or to exchange it."""
    buses, arcs = packed
    closed, bus_states, feeders, _, loop = state.tree
    penalty, restraint, allowed = weights
    arc = terms.arc_of[branch]
    if not state.live[arcs[arc].tail] or bus_states[arcs[arc].tail].arc == arcs[arc].twin:
        arc = arcs[arc].twin
    tail, head, count = arcs[arc].tail, arcs[arc].head, 1
    if not state.live[tail]:
        return 0.0
    state.roots[0] = feeder_at(bus_states, arcs, buses, tail, branch)
    if closed[branch]:
        n_bus, n_branch = _drop(packed, state, terms, arc)
    elif not state.live[head]:
        blocks = 1 if random.random() < 0.6 else int(len(buses) ** random.random()) + 1
        n_bus, n_branch = _pick_up(packed, state, terms, arc, blocks)
    else:
        counts = find_loop(arcs, bus_states, loop, arc, mark)
        side = int(random.random() * (counts[0] + counts[1]) >= counts[0])
        step = int(counts[side] * random.random() ** 2)
        while (
            step < counts[side] - 1
            and not terms.free[arcs[bus_states[loop[2 * step + side]].arc].branch]
        ):
            step += 1
        opening = arcs[bus_states[loop[2 * step + side]].arc].branch
        state.branches[0], state.branches[1] = branch, opening
        n_bus, n_branch = 0, 2 if terms.free[opening] else 0
        state.roots[1] = feeder_at(bus_states, arcs, buses, head, branch)
        count += state.roots[1] != state.roots[0]
    if not n_branch:
        return 0.0

    of_buses, of_branches = _toggle(packed, state, terms, n_bus, n_branch)
    allowed -= of_buses + restraint * of_branches
    hope = 0.0
    for place in range(count):
        feeder, source = feeders[state.roots[place]], arcs[state.roots[place]].tail
        hope += penalty * (feeder.excess + overload(buses, source, bus_states[source].flow))
        hope += terms.loss * feeder.loss + (np.inf if terms.imports[source] else 0.0)
    change = _reprice(packed, state, terms, count, penalty, allowed) if allowed > -hope else np.nan
    if np.isnan(change):
        _toggle(packed, state, terms, n_bus, n_branch)
        return 0.0
    for place in range(n_bus):
        if not state.live[state.buses[place]]:
            bus_states[state.buses[place]].arc = -1
    return change + of_buses + of_branches


@compiled(inline="always")
def _shifted(now: float, low: float, high: float, random: np.random.Generator) -> float:
    """A step of any size from the whole range down to a thousandth of it."""
    step = (high - low) * random.standard_normal() * 1e-3 ** random.random() ** 2
    return min(max(now + step, low), high)


@compiled()
def _adjust(
    packed: Packed,
    state: SearchState,
    terms: Terms,
    index: int,
    penalty: float,
    allowed: float,
    random: np.random.Generator,
) -> float:
    """Try to turn a unit on or off, or to change its setting."""
    buses, unit = packed.buses, state.units[index]
    if not state.live[unit.bus]:
        return 0.0
    on, setting, low, high = unit.on, unit.setting, unit.low, unit.high
    turning = unit.stoppable and (low == high or not on or random.random() < 0.4)
    if not turning and low == high:
        return 0.0
    cost = _apply(buses, state.worth, unit, -1)
    if turning:
        unit.on = not on
    else:
        p, q = setting.real, setting.imag
        if low.imag == high.imag or (low.real != high.real and random.random() < 0.5):
            p = _shifted(p, low.real, high.real, random)
        else:
            q = _shifted(q, low.imag, high.imag, random)
        if unit.q_per_p < np.inf:
            q = min(max(q, -unit.q_per_p * abs(p)), unit.q_per_p * abs(p))
        unit.setting = complex(p, q)
    cost += _apply(buses, state.worth, unit, 1)
    count, state.roots[0] = 1, state.tree.bus_states[unit.bus].root
    if unit.kind == SOURCE:
        count = buses[unit.bus].last - buses[unit.bus].first
        state.roots[:count] = np.arange(buses[unit.bus].first, buses[unit.bus].last)
    change = np.nan
    if turning or unit.setting != setting:
        change = _reprice(packed, state, terms, count, penalty, allowed - cost)
    if not np.isnan(change):
        return change + cost
    _apply(buses, state.worth, unit, -1)
    unit.on, unit.setting = on, setting
    _apply(buses, state.worth, unit, 1)
    return 0.0


@compiled()
def anneal_decisions(
    packed: Packed,
    state: SearchState,
    terms: Terms,
    temperatures: np.ndarray,
    restraints: np.ndarray,
    penalty: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Try each switch and unit about once per temperature. Returns the best state met: its closed
    branches, its live buses and its units.

    `restraints` multiply the branches' costs, to keep a hot walk near the present state.
    """
    buses, arcs = packed
    closed, bus_states, feeders, _, _ = state.tree
    units = state.units
    for index in range(len(units)):
        _apply(buses, state.worth, units[index], 1)
    refresh(packed, state.tree)
    roots = np.flatnonzero(buses["v_set"][arcs["tail"]] > 0)
    for root in roots:
        if terms.former[arcs[root].tail] >= 0 and closed[arcs[root].branch]:
            feeders[root].excess += _outside(
                units[terms.former[arcs[root].tail]], feeders[root].supply
            )
    switches = np.flatnonzero(terms.free)
    choices, mark = len(switches) + len(units), 0
    best, best_excess, best_cost, cost = (closed, state.live, units), np.inf, np.inf, 0.0
    for turn in range(len(temperatures) + 1):
        excess = 0.0
        for root in roots:
            source = arcs[root].tail
            excess += feeders[root].excess + overload(buses, source, bus_states[source].flow)
        if excess < best_excess or (excess == best_excess and cost < best_cost):
            best = closed.copy(), state.live.copy(), units.copy()
            best_excess, best_cost = excess, cost
        if turn == len(temperatures) or terms.stop[0]:
            break
        temperature = temperatures[turn]
        penalty = (
            min(penalty * 1.2, 1e15 * temperature) if excess else max(penalty * 0.9, temperature)
        )
        for _ in range(choices):
            pick = int(choices * random.random())
            allowed = -temperature * np.log(1 - random.random())
            if pick < len(switches):
                mark += 2
                weights = penalty, restraints[turn], allowed
                cost += _switch(packed, state, terms, switches[pick], mark, weights, random)
            else:
                cost += _adjust(
                    packed, state, terms, pick - len(switches), penalty, allowed, random
                )
    return best

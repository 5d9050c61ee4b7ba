"""Compiled AC sweeps of one tree through many periods, and annealing over trees and sites."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.powerflow.sweep import Packed, pack
from feederlab.search.moves import Rules
from feederlab.search.tree import Tree, find_loop, new_tree, refresh


class Periods(NamedTuple):
    """A packed grid whose buses have a row for each period."""

    buses: np.ndarray
    arcs: np.ndarray

    def new_tree(self, closed: np.ndarray) -> Tree:
        return new_tree(Packed(self.buses[0], self.arcs), closed)


def pack_periods(grids: Sequence[Grid]) -> Periods:
    packed = [pack(radial_equivalent(grid)) for grid in grids]
    buses = np.empty((len(packed), grids[0].n_bus), packed[0].buses.dtype)
    for row, each in zip(buses, packed, strict=True):
        row[:] = each.buses
    return Periods(buses, packed[0].arcs)


@compiled()
def tabulate(periods: Periods, tree: Tree, states: np.ndarray) -> np.ndarray:
    """The excess over limits and the loss, for each radial state and period."""
    figures = np.empty((2, len(states), len(periods.buses)))
    for row in range(len(states)):
        tree.closed[:] = states[row]
        for period in range(len(periods.buses)):
            excess, loss = refresh(Packed(periods.buses[period], periods.arcs), tree)
            figures[0, row, period], figures[1, row, period] = excess, loss
    return figures


@compiled()
def neighbours(periods: Periods, tree: Tree, rules: Rules) -> np.ndarray:
    """Every radial state one exchange away."""
    arcs, bus_states = periods.arcs, tree.bus_states
    refresh(Packed(periods.buses[0], arcs), tree)
    moves = [(np.int64(0), np.int64(0))][:0]
    for mark, closing in enumerate(np.flatnonzero(rules.free & ~tree.closed)):
        counts = find_loop(arcs, bus_states, tree.loop, rules.arc_of[closing], 2 * mark + 2)
        for side in range(2):
            for step in range(counts[side]):
                opening = np.int64(arcs[bus_states[tree.loop[2 * step + side]].arc].branch)
                if rules.free[opening]:
                    moves.append((closing, opening))
    states = np.empty((len(moves), len(tree.closed)), np.bool_)
    for row, (closing, opening) in enumerate(moves):
        states[row] = tree.closed
        states[row, closing], states[row, opening] = True, False
    return states


class Units(NamedTuple):
    """Devices to site, each following a fixed schedule wherever it goes."""

    bus: np.ndarray
    """By slot, a place that a unit may take."""
    first: np.ndarray
    """By unit, as the next two: its slots are first to last - 1."""
    last: np.ndarray
    shape: np.ndarray
    """By period too; times a slot's `size`, it is the injection."""
    size: np.ndarray
    """By slot and period."""
    worth: np.ndarray
    """By unit and slot, the cost of being there beside its effect on the network."""


class Tariff(NamedTuple):
    supply: np.ndarray
    """By period and bus."""
    carried: np.ndarray
    """By period and branch, of the active power through it."""
    penalty: float


@compiled()
def _price(periods: Periods, tree: Tree, tariff: Tariff) -> float:
    cost = 0.0
    for period in range(len(periods.buses)):
        excess, _ = refresh(Packed(periods.buses[period], periods.arcs), tree, 1e-5)
        cost += tariff.penalty * excess
        for bus in range(len(tree.bus_states)):
            bus_state = tree.bus_states[bus]
            if bus_state.arc >= 0:
                cost += tariff.carried[period, periods.arcs[bus_state.arc].branch] * abs(
                    bus_state.flow.real
                )
            else:
                cost += tariff.supply[period, bus] * bus_state.flow.real
    return cost


@compiled()
def _place(periods: Periods, units: Units, unit: int, slot: int, sign: float) -> float:
    if slot < 0:
        return 0.0
    for period in range(len(periods.buses)):
        injection = units.shape[unit, period] * units.size[slot, period]
        periods.buses[period, units.bus[slot]].power -= sign * injection
    return sign * units.worth[unit, slot]


@compiled()
def anneal_design(
    periods: Periods,
    tree: Tree,
    rules: Rules,
    units: Units,
    slots: np.ndarray,
    tariff: Tariff,
    temperatures: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One move per temperature: an exchange, a unit to another slot or to none (-1), or a swap.

    Returns the cost, closed branches and slots of the cheapest designs that were tried.
    """
    arcs, closed, bus_states = periods.arcs, tree.closed, tree.bus_states
    ties = np.flatnonzero(rules.free & ~closed)
    own = 0.0
    for unit in range(len(slots)):
        own += _place(periods, units, unit, slots[unit], 1)
    cost = own + _price(periods, tree, tariff)
    costs = np.full(24, np.inf)
    states, places = np.zeros((24, len(closed)), np.bool_), np.zeros((24, len(slots)), np.int64)
    costs[0], states[0], places[0] = cost, closed, slots
    stale = False
    for turn in range(len(temperatures) if len(ties) + len(slots) else 0):
        if rules.stop[0]:
            break
        pick, trial, opening = int(random.random() * (len(ties) + len(slots))), slots.copy(), -1
        if pick < len(ties):
            if stale:
                refresh(Packed(periods.buses[0], arcs), tree, 1e-2)
            counts = find_loop(arcs, bus_states, tree.loop, rules.arc_of[ties[pick]], 2 * turn + 2)
            side = int(random.random() * (counts[0] + counts[1]) >= counts[0])
            step, stale = int(counts[side] * random.random() ** 2), False
            opening = arcs[bus_states[tree.loop[2 * step + side]].arc].branch
            if not rules.free[opening]:
                continue
            closed[ties[pick]], closed[opening] = True, False
        elif not _move(units, trial, pick - len(ties), random):
            continue
        change = _shift(periods, units, slots, trial)
        new = own + change + _price(periods, tree, tariff)
        worst = np.argmax(costs)
        if new < costs[worst] and np.abs(costs - new).min() > 1e-7 * abs(new):
            costs[worst], states[worst], places[worst] = new, closed, trial
        if new - cost < -temperatures[turn] * np.log(1 - random.random()):
            cost, own, slots, stale = new, own + change, trial, False
            if opening >= 0:
                ties[pick] = opening
        else:
            _shift(periods, units, trial, slots)
            if opening >= 0:
                closed[ties[pick]], closed[opening], stale = False, True, True
    return costs, states, places


@compiled()
def _shift(periods: Periods, units: Units, old: np.ndarray, new: np.ndarray) -> float:
    change = 0.0
    for unit in np.flatnonzero(old != new):
        change += _place(periods, units, unit, old[unit], -1)
        change += _place(periods, units, unit, new[unit], 1)
    return change


@compiled()
def _move(units: Units, slots: np.ndarray, unit: int, random: np.random.Generator) -> bool:
    """Says whether it made a design in which no slot is taken twice."""
    first, last, other = units.first[unit], units.last[unit], int(random.random() * len(slots))
    slot = first + int(random.random() * (last - first + 1))
    slot = -1 if slot == last else slot
    if (
        random.random() < 0.15
        and units.first[other] != first
        and min(slots[unit], slots[other]) >= 0
    ):
        here, there = units.bus[slots[unit]], units.bus[slots[other]]
        mine = np.flatnonzero(units.bus[first:last] == there) + first
        theirs = np.flatnonzero(units.bus[units.first[other] : units.last[other]] == here)
        if not (len(mine) and len(theirs)) or (slots == theirs[0] + units.first[other]).any():
            return False
        slot, slots[other] = mine[0], theirs[0] + units.first[other]
    if slot == slots[unit] or (slot >= 0 and (slots == slot).any()):
        return False
    slots[unit] = slot
    return True

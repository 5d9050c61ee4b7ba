"""Branch exchanges: close a tie, and open another branch of the loop that it makes.

All the openings of a loop are ranked at once. Moving the power S from one side of the loop to the
other changes the loss by about R|S|² + 2 Re(S* ΔE), where R sums r/v around the loop and ΔE is the
difference between the two sides' sums of r/v times flow. The sweep then confirms the choice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.powerflow.sweep import Packed, norm2
from feederlab.search.tree import Tree, find_loop, overload, price_feeder, refresh, store_feeder


class Rules(NamedTuple):
    """What moves may do. The first three are by branch."""

    free: np.ndarray
    present: np.ndarray
    arc_of: np.ndarray
    max_operations: int
    stop: np.ndarray
    """A flag that another thread raises to end the work early."""


def rules_for(grid: Grid, packed: Packed, max_operations: int | None) -> Rules:
    arc_of = np.zeros(grid.n_branch, np.int64)
    arc_of[packed.arcs["branch"]] = np.arange(2 * grid.n_branch)
    between_sources = grid.is_source[grid.start] & grid.is_source[grid.end]
    free = grid.switchable & in_play(grid) & ~between_sources
    cap = grid.n_branch if max_operations is None else int(max_operations)
    return Rules(free, grid.closed, arc_of, cap, np.zeros(1, dtype=bool))


@compiled(error_model="numpy")
def _loop_sums(
    arcs: np.ndarray, bus_states: np.ndarray, loop: np.ndarray, tie: int, counts: tuple[int, int]
) -> tuple[float, complex, complex]:
    resistance = arcs[tie].z.real / bus_states[arcs[tie].head].v
    one = other = 0j
    for side in range(2):
        for step in range(counts[side]):
            bus_state = bus_states[loop[2 * step + side]]
            weight = arcs[bus_state.arc].z.real / bus_state.v
            resistance += weight
            if side == 0:
                one += weight * bus_state.flow
            else:
                other += weight * bus_state.flow
    return resistance, one, other


@compiled(inline="always")
def _estimate(moved: complex, resistance: float, pull: complex) -> float:
    return resistance * norm2(moved) + 2 * (moved.real * pull.real + moved.imag * pull.imag)


@compiled(inline="always")
def _added_operations(present: np.ndarray, closing: int, opening: int) -> int:
    return 2 * (int(present[opening]) - int(present[closing]))


@compiled(inline="always")
def feeder_at(
    bus_states: np.ndarray, arcs: np.ndarray, buses: np.ndarray, bus: int, branch: int
) -> int:
    """The feeder at one end of a tie: the tie's own arc if that end is a source."""
    if bus_states[bus].arc >= 0:
        return bus_states[bus].root
    for arc in range(buses[bus].first, buses[bus].last):
        if arcs[arc].branch == branch:
            return arc
    return -1


@compiled(error_model="numpy")
def exchange(
    buses: np.ndarray,
    arcs: np.ndarray,
    tree: Tree,
    one: int,
    other: int,
    closing: int,
    opening: int,
    penalty: float,
    allowed: float,
    tolerance: float,
) -> bool:
    """Make an exchange between two feeders if, by AC sweep, it costs less than `allowed`."""
    closed, bus_states, feeders, nodes, _ = tree
    closed[closing], closed[opening] = True, False
    middle, loss, excess, supply = price_feeder(
        buses, arcs, closed, bus_states, nodes, one, np.int64(0), tolerance
    )
    stop, loss2, excess2, supply2 = middle, loss, excess, supply
    change = loss - feeders[one].loss + penalty * (excess - feeders[one].excess)
    shift, shift2 = supply - feeders[one].supply, 0j
    if other != one:
        stop, loss2, excess2, supply2 = price_feeder(
            buses, arcs, closed, bus_states, nodes, other, middle, tolerance
        )
        change += loss2 - feeders[other].loss + penalty * (excess2 - feeders[other].excess)
        shift2 = supply2 - feeders[other].supply
    source, source2 = arcs[one].tail, arcs[other].tail
    if source == source2:
        shift, shift2 = shift + shift2, 0j
    for at, by in ((source, shift), (source2, shift2)):
        before = bus_states[at].flow
        change += penalty * (overload(buses, at, before + by) - overload(buses, at, before))
    if not change < allowed:
        closed[closing], closed[opening] = False, True
        return False
    store_feeder(bus_states, nodes, 0, middle)
    store_feeder(bus_states, nodes, middle, stop)
    feeders[one].loss, feeders[one].excess, feeders[one].supply = loss, excess, supply
    feeders[other].loss, feeders[other].excess, feeders[other].supply = loss2, excess2, supply2
    bus_states[source].flow += shift
    bus_states[source2].flow += shift2
    return True


@compiled()
def _starting_point(packed: Packed, tree: Tree, rules: Rules) -> tuple[np.ndarray, int, float, int]:
    """Solve the tree. Returns its ties, the switch operations that it takes, the least gain in loss
    that counts, and the highest mark so far."""
    ties = np.flatnonzero(rules.free & ~tree.closed)
    operations = int(np.count_nonzero(tree.closed != rules.present))
    least_gain = 1e-9 * refresh(packed, tree)[1] + 1e-15
    return ties, operations, least_gain, tree.bus_states["mark"].max()


@compiled(error_model="numpy")
def anneal(
    packed: Packed,
    tree: Tree,
    rules: Rules,
    temperatures: np.ndarray,
    penalty: float,
    doubt: float,
    random: np.random.Generator,
) -> tuple[float, float]:
    """Visit each tie once per temperature. Returns the excess over limits and the loss.

    Above 0, one of the openings that look cheap enough is tried. At 0 all are, and a pass that
    improves nothing ends the run. An estimate is trusted to within `doubt` times its terms.
    `penalty` is the loss that a unit of excess is worth.
    """
    buses, arcs = packed
    _, bus_states, feeders, _, loop = tree
    free, present, arc_of, max_operations, stop = rules
    ties, operations, least_gain, mark = _starting_point(packed, tree, rules)
    for temperature in temperatures:
        moved = False
        tolerance = 1e-5 if temperature > 0 else 1e-10
        for slot in range(len(ties)):
            if stop[0]:
                return refresh(packed, tree)
            closing = ties[slot]
            tie = arc_of[closing]
            mark += 2
            counts = find_loop(arcs, bus_states, loop, tie, mark)
            resistance, sum_one, sum_other = _loop_sums(arcs, bus_states, loop, tie, counts)
            one = feeder_at(bus_states, arcs, buses, arcs[tie].tail, closing)
            other = feeder_at(bus_states, arcs, buses, arcs[tie].head, closing)
            allowed = -least_gain - temperature * np.log(1 - random.random())
            relief = feeders[one].excess + feeders[other].excess
            for root in (one, other):
                relief += overload(buses, arcs[root].tail, bus_states[arcs[root].tail].flow)
            # Shunts of the two branches are outside the estimate, as is the change in voltage.
            margin = 2 * doubt * np.sqrt(max(norm2(sum_one), norm2(sum_other)))
            chosen, seen = -1, 0
            for place in range(counts[0] + counts[1]):
                first_side = place < counts[0]
                bus_state = bus_states[
                    loop[2 * place if first_side else 2 * (place - counts[0]) + 1]
                ]
                arc = arcs[bus_state.arc]
                added = _added_operations(present, closing, arc.branch)
                if not free[arc.branch] or operations + added > max_operations:
                    continue
                pull = sum_other - sum_one if first_side else sum_one - sum_other
                unsure = margin * np.sqrt(norm2(bus_state.flow))
                if arc.charging != 0 or arcs[tie].charging != 0:
                    shunts = np.sqrt(norm2(arc.charging)) + np.sqrt(norm2(arcs[tie].charging))
                    unsure += 2 * shunts * (1 + margin / doubt)
                if (
                    _estimate(bus_state.flow, resistance, pull) - unsure
                    >= allowed + penalty * relief
                ):
                    continue
                if temperature > 0:
                    seen += 1
                    if seen == 1 or random.random() * seen < 1:
                        chosen = arc.branch
                elif exchange(
                    buses, arcs, tree, one, other, closing, arc.branch, penalty, allowed, tolerance
                ):
                    chosen = arc.branch
                    break
            if chosen >= 0 and (
                temperature == 0
                or exchange(
                    buses, arcs, tree, one, other, closing, chosen, penalty, allowed, tolerance
                )
            ):
                operations += _added_operations(present, closing, chosen)
                ties[slot], moved = chosen, True
        if temperature == 0 and not moved:
            break
    return refresh(packed, tree)


@compiled(error_model="numpy")
def anneal_on_estimates(
    packed: Packed, tree: Tree, rules: Rules, temperatures: np.ndarray, random: np.random.Generator
) -> tuple[float, float]:
    """Anneal on the estimates alone, blind to limits. Returns the excess over them and the loss.

    A move costs the length of its loop, however large the feeders are.
    """
    arcs = packed.arcs
    closed, bus_states, _, _, loop = tree
    free, present, arc_of, max_operations, stop = rules
    ties, operations, least_gain, mark = _starting_point(packed, tree, rules)
    for turn, temperature in enumerate(temperatures):
        if stop[0]:
            break
        if turn % 8 == 7:
            refresh(packed, tree)
        moved = False
        for slot in range(len(ties)):
            closing = ties[slot]
            tie = arc_of[closing]
            mark += 2
            counts = find_loop(arcs, bus_states, loop, tie, mark)
            resistance, sum_one, sum_other = _loop_sums(arcs, bus_states, loop, tie, counts)
            allowed = -least_gain - temperature * np.log(1 - random.random())
            chosen, seen = -1, 0
            for side in range(2):
                pull = sum_other - sum_one if side == 0 else sum_one - sum_other
                for step in range(counts[side]):
                    bus_state = bus_states[loop[2 * step + side]]
                    change = _estimate(bus_state.flow, resistance, pull)
                    if change >= allowed:
                        continue
                    opening = arcs[bus_state.arc].branch
                    added = _added_operations(present, closing, opening)
                    if free[opening] and operations + added <= max_operations:
                        seen += 1
                        if temperature == 0:
                            chosen, allowed = 2 * step + side, change
                        elif seen == 1 or random.random() * seen < 1:
                            chosen = 2 * step + side
            if chosen >= 0:
                ties[slot], moved = arcs[bus_states[loop[chosen]].arc].branch, True
                operations += _added_operations(present, closing, ties[slot])
                closed[closing], closed[ties[slot]] = True, False
                _transfer(arcs, bus_states, loop, counts, tie, chosen)
        if temperature == 0 and not moved:
            break
    return refresh(packed, tree)


@compiled()
def _transfer(
    arcs: np.ndarray,
    bus_states: np.ndarray,
    loop: np.ndarray,
    counts: tuple[int, int],
    tie: int,
    chosen: int,
) -> None:
    """Feed the bus `loop[chosen]` through the tie, shifting its power around the loop."""
    side, last = chosen % 2, chosen // 2
    moved = bus_states[loop[chosen]].flow
    for step in range(counts[1 - side]):
        bus_states[loop[2 * step + 1 - side]].flow += moved
    for step in range(last + 1, counts[side]):
        bus_states[loop[2 * step + side]].flow -= moved
    arc, flow = (arcs[tie].twin if side == 0 else tie), moved
    for step in range(last + 1):
        bus_state = bus_states[loop[2 * step + side]]
        arc, bus_state.arc = arcs[bus_state.arc].twin, arc
        flow, bus_state.flow = moved - bus_state.flow, flow

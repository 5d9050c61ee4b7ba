"""A bound on the loss of every radial state that keeps some decisions, from the dual of the cone
relaxation. It allows generation, cable charging, iron losses and taps.

Put a price λ on each bus's power balance, and a price μ on the voltage equation of each branch that
is known to be closed. A branch that takes in S at the squared voltage u then adds

    W ℓ - G·S + μ u,   where W = r + λ·z + μ|z|² and G = Δλ + 2μz,

and since ℓ ≥ |S|²/u, that is at least (μ - |G|²/4W) u. An undecided branch has μ = 0, which also
covers its being open. What is left is linear in the voltages. From the leaves up, each μ is chosen
to cancel its bus's voltage, and where there is none that voltage takes the worse end of its range.

This holds for any λ. A few sweeps bring λ near the marginal losses, at which the bound of a single
tree is its AC loss. Loads are the means of groups of periods: the bound is linear in them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from feederlab.basics.compiled import compiled

OPEN, OPEN_AT_OTHER_END, CLOSED, UNDECIDED, OPEN_AT_EITHER_END = range(5)
_SWEEPS = 3
_TURNS = 20
_COLLAPSE = 0.5
"""A squared voltage under which the sweeps cannot be trusted to settle."""

BRANCH = np.dtype(
    [
        ("bus", "i4", 2),  # Each pair is for its start and its end.
        ("ratio", "f8", 2),  # Of the squared voltage beside the impedance to that of the bus.
        ("shunt", "c16", (3, 2)),  # By state, what it draws at 1 pu.
        ("z", "c16"),
        ("most", "f8"),  # Its squared current.
        ("ends", "i4"),  # The number of its open states.
    ],
    align=True,
)
LOAD = np.dtype(
    [
        ("low", "c16"),  # The range of what a bus draws, but for its admittance.
        ("high", "c16"),
        ("likely", "c16"),
        ("admittance", "c16"),
        ("idle", "c16"),  # What it draws without its generator, and that one's highest |Q|/P.
        ("q_per_p", "f8"),
        ("v_low", "f8"),  # Squared, as every voltage here.
        ("v_high", "f8"),
    ],
    align=True,
)
_NODE = np.dtype(
    [
        ("bus", "i4"),
        ("up", "i4"),  # The place of its parent; -1 at a source.
        ("branch", "i4"),
        ("known", "?"),  # That branch is closed.
        ("z", "c16"),
        ("tail", "f8"),  # The ratios at the parent's end and at its own.
        ("head", "f8"),
        ("shunt", "c16"),  # Of its branches, with the undecided ones closed.
        ("drawn", "c16"),
        ("v", "f8"),
        ("flow", "c16"),  # Sent into the branch's impedance.
        ("price", "c16"),
        ("shift", "c16"),
        ("mu", "f8"),
        ("slope", "f8"),  # What its voltage is multiplied by.
    ],
    align=True,
)


class Network(NamedTuple):
    branches: np.ndarray
    first: np.ndarray
    """By bus, where its part of `touching` begins."""
    touching: np.ndarray
    """Twice a branch, plus 1 if the bus is its end."""
    sources: np.ndarray
    iron: np.ndarray
    """By bus, the conductance of branches that are not listed."""
    loads: np.ndarray
    """By group of periods and bus."""
    weights: np.ndarray
    supplied: int
    """The number of buses that must have supply."""
    dispatched: np.ndarray
    """The buses whose draw may be chosen within its range."""


@compiled(inline="always")
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


@compiled()
def _span(network: Network, state: np.ndarray, nodes: np.ndarray, place: np.ndarray) -> bool:
    """List a tree that has every closed branch, parents first. Says whether there is one."""
    branches, count, done = network.branches, 0, 0
    waiting = np.empty((len(network.touching), 2), np.int32)
    n_waiting = taken = 0
    for bus in network.sources:
        nodes[count].bus, nodes[count].up, nodes[count].branch, place[bus] = bus, -1, -1, count
        count += 1
    while done < count or taken < n_waiting:
        flooding = done < count
        up = done if flooding else waiting[taken, 0]
        first = network.first[nodes[up].bus] if flooding else waiting[taken, 1]
        for at in range(first, network.first[nodes[up].bus + 1] if flooding else first + 1):
            row, side = network.touching[at] >> 1, network.touching[at] & 1
            branch = branches[row]
            if flooding:
                nodes[up].shunt += branch.shunt[min(state[row] % OPEN_AT_EITHER_END, CLOSED), side]
                if state[row] == UNDECIDED:
                    waiting[n_waiting, 0], waiting[n_waiting, 1] = up, at
                    n_waiting += 1
                if state[row] != CLOSED or row == nodes[up].branch:
                    continue
            if place[branch.bus[1 - side]] >= 0:
                if flooding:
                    return False
                continue
            node = nodes[count]
            node.bus, node.up, node.branch, node.known = branch.bus[1 - side], up, row, flooding
            node.z, node.tail, node.head = branch.z, branch.ratio[side], branch.ratio[1 - side]
            place[node.bus] = count
            count += 1
        done, taken = done + flooding, taken + (not flooding)
    return count == network.supplied


@compiled(error_model="numpy")
def bound(network: Network, state: np.ndarray, squares: np.ndarray) -> tuple[float, np.ndarray]:
    """Infinite if no radial state is left. Branches that all of them close are marked so in
    `state`, and `squares` receives each branch's weighted squared flow.

    It also returns the undecided branches of the loop that is best decided next or, if there is no
    loop, a branch whose open end is undecided.
    """
    branches, nodes = network.branches, np.zeros(network.supplied, _NODE)
    place = np.full(len(network.iron), -1, np.int32)
    if not _span(network, state, nodes, place):
        return np.inf, np.zeros(0, np.int64)
    listed = np.zeros(len(branches), np.bool_)
    for node in nodes[len(network.sources) :]:
        listed[node.branch] = True
    ties = np.flatnonzero((state == UNDECIDED) & ~listed)
    ends = np.empty((len(ties), 2), np.int64)
    # By loop and node, 1 where a flow through the tie passes down the node's branch.
    loops, r = np.zeros((len(ties), len(nodes))), np.zeros(len(nodes))
    for k in range(len(ties)):
        one, other = place[branches[ties[k]].bus[0]], place[branches[ties[k]].bus[1]]
        ends[k, 0], ends[k, 1] = one, other
        while one != other and max(one, other) >= len(network.sources):
            if one > other:
                loops[k, one], one = 1, nodes[one].up
            else:
                loops[k, other], other = -1, nodes[other].up
    for at in range(len(network.sources), len(nodes)):
        r[at], looped = nodes[at].z.real, False
        for k in range(len(ties)):
            looped |= loops[k, at] != 0
        if not looped:
            nodes[at].known, state[nodes[at].branch] = True, CLOSED
    resistance = np.zeros((len(ties), len(ties)))
    for k in range(len(ties)):
        resistance[k, k] = branches[ties[k]].z.real + 1e-12
        for at in range(len(nodes)):
            for other in range(len(ties) if loops[k, at] else 0):
                resistance[k, other] += loops[k, at] * loops[other, at] * r[at]
    inverse = _inverted(resistance.copy())

    shared = _shared(nodes, place[network.dispatched], loops, r, inverse)
    total, squares[:] = 0.0, 0.0
    either = np.flatnonzero(state == OPEN_AT_EITHER_END)
    moved = np.zeros(len(either))
    through = np.zeros((3, len(ties)), np.complex128)
    for group in range(len(network.weights)):
        loads, weight = network.loads[group], network.weights[group]
        _set_prices(
            network, loads, nodes, ties, ends, inverse, through, place[network.dispatched], shared
        )
        total += weight * _dual(network, loads, nodes, ties, ends)
        for k in range(len(either)):
            change = _moving_the_end(branches[either[k]], loads, nodes, place)
            total, moved[k] = total + weight * min(change, 0.0), moved[k] + weight * change
        for node in nodes[len(network.sources) :]:
            squares[node.branch] += weight * _dot(node.flow, node.flow)
        for k in range(len(ties)):
            squares[ties[k]] += weight * _dot(through[0, k], through[0, k])

    # Ends matter least, so they are decided last.
    best, members = -1.0, either[np.argsort(-np.abs(moved))[:1]]
    for k in range(len(ties)):
        own, lost = [ties[k]], 0.0
        least = squares[ties[k]]
        for on_loop in np.flatnonzero(loops[k]):
            lost += r[on_loop] * squares[nodes[on_loop].branch]
            if not nodes[on_loop].known:
                own.append(np.int64(nodes[on_loop].branch))
                least = min(least, squares[nodes[on_loop].branch])
        # Deciding a loop gains the cost of opening it, and its true voltages.
        gain = (
            np.inf if len(own) == 1 else (least / inverse[k, k] + 0.02 * lost) / np.sqrt(len(own))
        )
        if not gain <= best:
            best, members = gain, np.array(own)
    return total if total == total else -np.inf, members


@compiled()
def _moving_the_end(branch: Any, loads: np.ndarray, nodes: np.ndarray, place: np.ndarray) -> float:
    """The least that it adds to open a branch at its other end."""
    change = 0.0
    for end in range(2):
        at = place[branch.bus[end]]
        if at >= 0:
            shunt = branch.shunt[OPEN_AT_OTHER_END, end] - branch.shunt[OPEN, end]
            rate, load = shunt.real + _dot(nodes[at].price, shunt), loads[branch.bus[end]]
            change += min(rate * load.v_low, rate * load.v_high)
    return change


@compiled()
def _shared(
    nodes: np.ndarray, places: np.ndarray, loops: np.ndarray, r: np.ndarray, inverse: np.ndarray
) -> np.ndarray:
    """The resistance that each two of these nodes have in common, with the loops closed."""
    shared, along = np.zeros((len(places), len(places))), np.zeros((len(places), len(loops)))
    above = np.zeros(len(nodes))
    for one in range(len(places)):
        at = places[one]
        while at >= 0:
            above[at] = r[at]
            for k in range(len(loops)):
                along[one, k] += loops[k, at] * r[at]
            at = nodes[at].up
        for other in range(one + 1):
            at = places[other]
            while at >= 0:
                shared[one, other] += above[at]
                at = nodes[at].up
        above[:] = 0
        for k in range(len(loops)):
            round_it = 0.0
            for j in range(len(loops)):
                round_it += inverse[k, j] * along[one, j]
            for other in range(one + 1):
                shared[one, other] -= round_it * along[other, k]
        for other in range(one):
            shared[other, one] = shared[one, other]
    return shared


@compiled(error_model="numpy")
def _inverted(matrix: np.ndarray) -> np.ndarray:
    """Of a positive definite one, in place."""
    for k in range(len(matrix)):
        pivot = 1 / max(matrix[k, k], 1e-13)
        matrix[k, k] = 1.0
        for column in range(len(matrix)):
            matrix[k, column] *= pivot
        for row in range(len(matrix)):
            factor = matrix[row, k]
            if row != k and factor != 0:
                matrix[row, k] = 0.0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[k, column]
    return matrix


@compiled(error_model="numpy", fastmath=True)
def _set_prices(
    network: Network,
    loads: np.ndarray,
    nodes: np.ndarray,
    ties: np.ndarray,
    ends: np.ndarray,
    inverse: np.ndarray,
    through: np.ndarray,
    dispatched: np.ndarray,
    shared: np.ndarray,
) -> None:
    """Sweep towards the relaxation's optimum. Nothing here bears on the bound's being valid."""
    roots, carried = len(network.sources), through[0]
    carried[:] = 0
    for node in nodes:
        node.v, node.price, node.mu = loads[node.bus].v_high, 0, 0
        node.drawn = loads[node.bus].likely
    linear = False
    for sweep in range(_SWEEPS + (len(ties) > 0) + (len(dispatched) > 0)):
        for node in nodes if sweep else nodes[:0]:
            linear |= node.v <= _COLLAPSE
        for node in nodes if linear else nodes[:0]:
            node.v, node.price = loads[node.bus].v_high, 0
        lossy = sweep > 0 and not linear
        for node in nodes:
            drawn = loads[node.bus].admittance + node.shunt
            node.flow = node.drawn + drawn * node.v
            node.slope = network.iron[node.bus] + node.shunt.real + _dot(node.price, drawn)
        for k in range(len(ties)):
            tie, near, far = network.branches[ties[k]], nodes[ends[k, 0]], nodes[ends[k, 1]]
            u = near.v * tie.ratio[0]
            i2 = _dot(carried[k], carried[k]) / u * lossy
            near.flow += carried[k]
            far.flow -= carried[k] - tie.z * i2
            near.slope -= (tie.z.real + _dot(far.price, tie.z)) * i2 / near.v
        for at in range(len(nodes) - 1, roots - 1, -1):
            node = nodes[at]
            parent = nodes[node.up]
            i2 = _dot(node.flow, node.flow) / (node.v * node.head) * lossy
            node.flow += node.z * i2
            parent.flow += node.flow
            node.mu = node.slope / node.head if node.known and lossy else 0.0
            w = node.z.real + _dot(node.price, node.z) + node.mu * _dot(node.z, node.z)
            parent.slope += node.mu * node.tail - w * i2 / parent.v
        for at in range(roots, len(nodes)):
            node = nodes[at]
            parent, load, z = nodes[node.up], loads[node.bus], node.z
            u = parent.v * node.tail
            if node.known and not linear:
                v = u - 2 * _dot(z, node.flow) + _dot(z, z) * _dot(node.flow, node.flow) / u
                node.v = max(v / node.head, _COLLAPSE)
            else:
                node.v = load.v_high
            # Solved for its own price, which W holds too.
            base, current = parent.price - 2 * node.mu * z, node.flow * (2 / u)
            w = (z.real + _dot(base, z) + node.mu * _dot(z, z)) / max(1 - _dot(current, z), 0.3)
            node.price = base + (z.real if linear else w) * current
        scale = 2 / nodes[len(nodes) - 1].v
        for k in range(len(ties)):
            tie, near, far = network.branches[ties[k]], nodes[ends[k, 0]], nodes[ends[k, 1]]
            w = tie.z.real + _dot(far.price, tie.z)
            through[2, k] = carried[k] * (2 * w / (near.v * tie.ratio[0]))
        for turn in range(1 + (len(dispatched) > 0)):
            if turn:
                _redispatch(loads, nodes, dispatched, shared, scale)
                _spread(nodes, roots)
            # Change the ties' flows so that the prices agree across them.
            for k in range(len(ties)):
                through[1, k] = nodes[ends[k, 1]].price - nodes[ends[k, 0]].price - through[2, k]
            for k in range(len(ties)):
                step = 0j
                for other in range(len(ties)):
                    step += inverse[k, other] * through[1, other]
                carried[k] += step * (1 / scale)
                through[2, k] += network.branches[ties[k]].z.real * step
                nodes[ends[k, 0]].shift += step
                nodes[ends[k, 1]].shift -= step
            if len(ties):
                _spread(nodes, roots)


@compiled(fastmath=True)
def _spread(nodes: np.ndarray, roots: int) -> None:
    """Add to the prices what the draws in `shift` do in a tree of resistors, and clear those."""
    for at in range(len(nodes) - 1, roots - 1, -1):
        nodes[nodes[at].up].shift += nodes[at].shift
    for at in range(len(nodes)):
        node = nodes[at]
        node.shift = nodes[node.up].shift + node.z.real * node.shift if at >= roots else 0
        node.price += node.shift
    for node in nodes:
        node.shift = 0


@compiled(error_model="numpy")
def _within(load: Any, p: float, q: float) -> complex:
    """The draw nearest to p, and then to q."""
    p = min(max(p, load.low.real), load.high.real)
    if load.q_per_p < np.inf:
        reach = load.q_per_p * (load.idle.real - p)
        q = min(max(q, load.idle.imag - reach), load.idle.imag + reach)
    return complex(p, min(max(q, load.low.imag), load.high.imag))


@compiled(error_model="numpy")
def _cheapest(load: Any, price: complex) -> float:
    """The least value of a draw. It is at an end of the active range, or where the power factor
    stops limiting the reactive power."""
    q = load.low.imag if price.imag > 0 else load.high.imag
    knee = load.idle.real - abs(q - load.idle.imag) / max(load.q_per_p, 1e-12)
    least = np.inf
    for p in (load.low.real, load.high.real, knee):
        least = min(least, _dot(price, _within(load, p, q)))
    return least


@compiled(error_model="numpy")
def _redispatch(
    loads: np.ndarray, nodes: np.ndarray, places: np.ndarray, shared: np.ndarray, scale: float
) -> None:
    """Move each draw in turn to where its price is 0, or to the end of its range."""
    for _ in range(1 if len(places) == 1 else _TURNS):
        for one in range(len(places)):
            node = nodes[places[one]]
            load, price = loads[node.bus], node.price
            for other in range(len(places)):
                price += shared[one, other] * nodes[places[other]].shift
            wanted = node.drawn - price * (1 / (scale * shared[one, one] + 1e-12))
            p, q, k = load.idle.real - wanted.real, abs(load.idle.imag - wanted.imag), load.q_per_p
            most = abs(load.idle.imag - min(max(wanted.imag, load.low.imag), load.high.imag))
            if 0 < k < np.inf and most > k * p:  # More active power buys room for reactive power.
                p = min((p + k * q) / (1 + k * k), most / k)
            drawn = _within(load, load.idle.real - p, wanted.imag)
            node.shift += scale * (drawn - node.drawn)
            node.drawn = drawn


@compiled(error_model="numpy")
def _dual(
    network: Network, loads: np.ndarray, nodes: np.ndarray, ties: np.ndarray, ends: np.ndarray
) -> float:
    total = 0.0
    for node in nodes:
        load, price = loads[node.bus], node.price
        total += _dot(price, load.low) if load.low == load.high else _cheapest(load, price)
        node.slope = network.iron[node.bus] + node.shunt.real
        node.slope += _dot(price, load.admittance + node.shunt)
    for k in range(len(ties)):
        total += _branch(
            network.branches[ties[k]], loads, nodes, ends[k, 0], ends[k, 1], 0.0, False
        )
    for at in range(len(nodes) - 1, -1, -1):
        node = nodes[at]
        if node.up < 0 or not node.known:
            load = loads[node.bus]
            total += min(node.slope * load.v_low, node.slope * load.v_high)
        if node.up >= 0:
            mu = node.slope / node.head if node.known else 0.0
            total += _branch(
                network.branches[node.branch], loads, nodes, node.up, at, mu, node.known
            )
    return total


@compiled(error_model="numpy", inline="always")
def _branch(
    branch: np.ndarray,
    loads: np.ndarray,
    nodes: np.ndarray,
    tail: int,
    head: int,
    mu: float,
    known: bool,
) -> float:
    """Add a branch's least value to the slope of its tail, and return the constant part."""
    near, far, z = nodes[tail], nodes[head], branch["z"]
    side = 0 if branch["bus"][0] == near.bus else 1
    ratio, limits = branch["ratio"][side], loads[near.bus]
    w = z.real + _dot(far.price, z) + mu * _dot(z, z)
    pull = far.price - near.price + 2 * mu * z
    slope = constant = 0.0
    if w > 0 and _dot(pull, pull) * ratio * limits.v_high <= 4 * w * w * branch["most"]:
        slope = -_dot(pull, pull) / (4 * w) * ratio
    else:
        reach = np.sqrt(_dot(pull, pull) * branch["most"] * ratio * limits.v_high)
        constant = w * branch["most"] - reach
    near.slope += slope + mu * ratio
    worst = 0.0
    for state in range(0 if known else branch["ends"]):
        # Opening it changes its shunts, and may be the cheaper.
        change = -constant
        for end in range(2):
            node = near if end == side else far
            shunt = branch["shunt"][state, end] - branch["shunt"][CLOSED, end]
            rate = shunt.real + _dot(node.price, shunt) - (slope if end == side else 0.0)
            change += min(rate * loads[node.bus].v_low, rate * loads[node.bus].v_high)
        worst = min(worst, change)
    return constant + worst


@compiled()
def children(
    network: Network, state: np.ndarray, cutoff: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Open each branch of one loop in turn, with those before it closed. Returns the states with a
    bound under the cutoff, their bounds, which of them are trees, and the least other bound.
    """
    squares = np.zeros(len(state))
    members = bound(network, state, squares)[1]
    members, rest = members[np.argsort(-squares[members])], state.copy()
    states = np.empty((2 * len(members), len(state)), np.int8)
    bounds, trees = np.empty(len(states)), np.empty(len(states), np.bool_)
    count, least = 0, np.inf
    for row in members:
        first = OPEN_AT_EITHER_END if network.branches[row].ends == 2 else OPEN
        first, stop = (OPEN, CLOSED) if state[row] == OPEN_AT_EITHER_END else (first, first + 1)
        for opened in range(first, stop):
            states[count] = rest
            states[count, row] = opened
            bounds[count], loop = bound(network, states[count], squares)
            trees[count] = len(loop) == 0
            if bounds[count] < cutoff:
                count += 1
            else:
                least = min(least, bounds[count])
        rest[row] = CLOSED
    return states[:count], bounds[:count], trees[:count], least

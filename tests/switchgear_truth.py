"""Brute force over the real switch states of a pandapower network, without feederlab.

A state is a frozenset of the open switches' indices and the names of branches out of service.
Powers are in MW and per unit of 1 MVA, unless a name says kW.
"""

import cmath
import math
from collections import defaultdict
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

import networkx as nx
import numpy as np

TOLERANCE = 1e-6
DOUBT = 1e-5


class Branch(NamedTuple):
    name: str
    kind: str
    ends: tuple
    at: tuple  # The switch at each end, or None.
    switches: frozenset
    y: tuple = ()
    rating: tuple = ()  # The current allowed at each end.
    shift: float = 0

    def closed(self, state):
        return self.name not in state and self.switches.isdisjoint(state)

    def part(self, state):
        return state & (self.switches | {self.name})

    def attached(self, state):
        """The ends, 0 or 1, at which the branch touches its bus."""
        return [] if self.name in state else [e for e in (0, 1) if self.at[e] not in state]


class Flow(NamedTuple):
    loss_kw: float
    vm: dict  # Of energised buses.
    loading: dict  # Of closed and energised lines and transformers, as a share of the limit.


class Answer(NamedTuple):
    load_kw: float
    operations: int
    loss_kw: float
    excess: float  # Over the worst limit, relative; negative within all limits.
    state: frozenset


def rows(table):
    columns = {name: table[name].tolist() for name in table.columns}
    for position, index in enumerate(table.index.tolist()):
        yield index, {name: values[position] for name, values in columns.items()}


def reach(start, branches, one_way=()):
    """The buses joined to `start`; branches named in `one_way` only lead from their first end."""
    onward = defaultdict(list)
    for branch in branches:
        a, b = branch.ends
        onward[a].append(b)
        if branch.name not in one_way:
            onward[b].append(a)
    seen, stack = set(start), list(start)
    while stack:
        for bus in onward[stack.pop()]:
            if bus not in seen:
                seen.add(bus)
                stack.append(bus)
    return seen


def join(leaders, a, b):
    """Merges the sets of two buses, and tells whether they were apart."""
    a, b = leader(leaders, a), leader(leaders, b)
    if a != b:
        leaders[b] = a
    return a != b


def leader(leaders, bus):
    while bus in leaders:
        bus = leaders[bus]
    return bus


def line_model(row, kv, hertz):
    z = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * row["length_km"] / kv**2
    half = 1j * math.pi * hertz * 1e-9 * row["c_nf_per_km"] * row["length_km"] * kv**2
    rating = row["max_i_ka"] * math.sqrt(3) * kv
    return (1 / z + half, -1 / z, -1 / z, 1 / z + half), (rating, rating)


def trafo_model(row):
    """The T model behind an ideal transformer with HV taps, rated at its buses' voltages."""
    vk, vkr, mva, iron = row["vk_percent"], row["vkr_percent"], row["sn_mva"], row["pfe_kw"] / 1e3
    arm = 200 * mva / complex(vkr, math.sqrt(vk**2 - vkr**2))
    core = complex(iron, -math.sqrt(max((row["i0_percent"] * mva / 100) ** 2 - iron**2, 0)))
    mutual = arm**2 / (2 * arm + core)
    ratio = 1 + (row["tap_pos"] - row["tap_neutral"]) * row["tap_step_percent"] / 100
    turn = cmath.rect(ratio, math.radians(row["shift_degree"]))
    y = ((arm - mutual) / ratio**2, -mutual / turn.conjugate(), -mutual / turn, arm - mutual)
    return y, (mva / ratio, mva), row["shift_degree"]


class Network:
    def __init__(self, net):
        buses = dict(rows(net.bus))
        self.kv = {bus: row["vn_kv"] for bus, row in buses.items()}
        self.band = {
            b: (r.get("min_vm_pu", 0.9), r.get("max_vm_pu", 1.1)) for b, r in buses.items()
        }
        self.sources = {
            row["bus"]: cmath.rect(row["vm_pu"], math.radians(row["va_degree"]))
            for _, row in rows(net.ext_grid)
        }
        self.load, self.sgen = dict.fromkeys(buses, 0j), dict.fromkeys(buses, 0j)
        for powers, table in ((self.load, net.load), (self.sgen, net.sgen)):
            for _, row in rows(table):
                powers[row["bus"]] += complex(row["p_mw"], row["q_mvar"])

        self.branches, present, placed = [], set(), {}
        for index, row in rows(net.switch):
            placed[row["et"], row["element"], row["bus"]] = index
            if not row["closed"]:
                present.add(index)
            if row["et"] == "b":
                ends, own = (row["bus"], row["element"]), frozenset([index])
                self.branches.append(Branch(f"switch:{index}", "b", ends, (index, index), own))
        for kind, table in (("l", net.line), ("t", net.trafo)):
            for index, row in rows(table):
                if kind == "l":
                    name, ends = str(index), (row["from_bus"], row["to_bus"])
                    model = line_model(row, self.kv[ends[0]], net.f_hz)
                else:
                    name, ends = f"trafo:{index}", (row["hv_bus"], row["lv_bus"])
                    model = trafo_model(row)
                at = tuple(placed.get((kind, index, bus)) for bus in ends)
                self.branches.append(Branch(name, kind, ends, at, frozenset(at) - {None}, *model))
                if not row["in_service"]:
                    present.add(name)
        self.present = frozenset(present)
        self.named = {branch.name: branch for branch in self.branches}

    def closed(self, state):
        return [branch for branch in self.branches if branch.closed(state)]

    def lit(self, state):
        return reach(self.sources, self.closed(state))

    def flow(self, state, cold=(), cold_load=1):
        """The AC state, or None without one. Buses in `cold` are being picked up."""
        closed = self.closed(state)
        lit = reach(self.sources, closed)
        if not lit:
            return Flow(0, {}, {})
        leaders, number = {}, {}
        for branch in closed:
            if branch.kind == "b":
                join(leaders, *branch.ends)
        node = {
            bus: number.setdefault(leader(leaders, bus), len(number))
            for bus in (*self.sources, *lit)
        }
        y, demand = np.zeros((len(number),) * 2, complex), np.zeros(len(number), complex)
        for bus, i in node.items():
            load = self.load[bus]
            demand[i] += load * cold_load if bus in cold else load - self.sgen[bus]
        carrying = []
        for branch in self.branches:
            ends = [end for end in branch.attached(state) if branch.ends[end] in lit]
            if branch.kind == "b" or not ends:
                continue
            aa, ab, ba, bb = branch.y
            i, j = node[branch.ends[ends[0]]], node[branch.ends[ends[-1]]]
            if len(ends) == 1:
                y[i, i] += bb - ab * ba / aa if ends[0] else aa - ab * ba / bb
            else:
                y[i, i] += aa
                y[i, j] += ab
                y[j, i] += ba
                y[j, j] += bb
                carrying.append((branch, i, j))

        fixed = np.array(list(self.sources.values()))
        k = len(fixed)
        z = np.linalg.inv(y[k:, k:])
        v = idle = -z @ y[k:, :k] @ fixed
        for _ in range(300):
            v, last = idle - z @ (demand[k:] / v).conj(), v
            if abs(v - last).max(initial=0) < 1e-11:
                break
        else:
            return None
        v = np.concatenate([fixed, v])
        loss_kw = 1e3 * float((v @ (y @ v).conj()).real)
        v, loading = v.tolist(), {}
        for branch, i, j in carrying:
            (aa, ab, ba, bb), (first, second) = branch.y, branch.rating
            loading[branch.name] = max(
                abs(aa * v[i] + ab * v[j]) / first, abs(ba * v[i] + bb * v[j]) / second
            )
        return Flow(loss_kw, {bus: abs(v[i]) for bus, i in node.items()}, loading)

    def excess(self, flow):
        if flow is None:
            return math.inf
        shares = list(flow.loading.values())
        for bus, vm in flow.vm.items():
            if bus not in self.sources:
                shares += [self.band[bus][0] / vm, vm / self.band[bus][1]]
        return max(shares, default=0) - 1

    def in_phase(self, state):
        """Whether all paths from the sources to each bus shift the phase alike."""
        phase = {bus: v / abs(v) for bus, v in self.sources.items()}
        closed = self.closed(state)
        for _ in range(len(self.kv)):
            for branch in closed:
                (a, b), turn = branch.ends, cmath.rect(1, math.radians(branch.shift))
                if (
                    a in phase
                    and abs(phase.setdefault(b, phase[a] / turn) * turn - phase[a]) > 1e-6
                ):
                    return False
                if b in phase:
                    phase.setdefault(a, phase[b] * turn)
        return True


class Truth(Network):
    """The rules of `restore` after an outage, or of `reconfigure` without one."""

    def __init__(self, net, outage=None, max_operations=None, cold_load=1):
        super().__init__(net)
        self.restoring = outage is not None
        self.cap, self.cold_load = max_operations, cold_load
        self.fault, self.lost = self.named.get(outage), None
        self.zone, self.border, self.isolation, self.one_way = set(), set(), set(), set()
        self.in_service = [b for b in self.branches if b.name not in self.present]
        if self.fault:
            self.isolate()
        elif outage:
            self.lose(int(outage.removeprefix("source:")))
        self.start = self.present | self.isolation
        self.dark = set(self.kv) - self.lit(self.start) if self.restoring else set()
        self.reachable = reach(self.sources, self.in_service)
        self.standing = self.standing_loops()
        self.blocks = {}
        for bus in self.sources:
            join(self.blocks, "sources", bus)
        for name in self.standing:
            join(self.blocks, *self.named[name].ends)
        self.choices = {branch.name: self.positions(branch) for branch in self.branches}

    def isolate(self):
        fault = self.fault
        seeds = {b for b, s in zip(fault.ends, fault.at, strict=True) if s is None}
        solid = [
            branch
            for branch in self.in_service
            if not branch.switches and self.sources.keys().isdisjoint(branch.ends)
        ]
        self.zone = reach(seeds - set(self.sources), solid)
        self.border = {fault.name}
        self.isolation = {fault.name, *fault.switches}
        for branch in self.in_service:
            inside = [end for end in (0, 1) if branch.ends[end] in self.zone]
            if len(inside) == 1 and branch is not fault:
                nearest = (branch.at[inside[0]], branch.at[1 - inside[0]], branch.name)
                self.isolation.add(next(item for item in nearest if item is not None))
                self.border.add(branch.name)

    def lose(self, bus):
        self.lost = bus
        del self.sources[bus]
        lows, highs = zip(*self.band.values(), strict=True)
        self.band[bus] = min(lows), max(highs)
        if bus not in self.lit(self.present):
            links = [
                branch
                for branch in self.in_service
                if branch.kind != "t" and self.sources.keys().isdisjoint(branch.ends)
            ]
            side = reach([bus], links)
            self.one_way = {b.name for b in self.in_service if b.kind == "t" and b.ends[0] in side}

    def rings(self, branches):
        """The names in each biconnected component with a loop, all sources being one bus."""
        graph = nx.Graph()
        for branch in branches:
            a, b = ("sources" if bus in self.sources else bus for bus in branch.ends)
            nx.add_path(graph, [a, (branch.name, 0), (branch.name, 1), b])
        return [
            {node[0] for node in nodes if isinstance(node, tuple)}
            for nodes in nx.biconnected_components(graph)
            if len(nodes) > 2
        ]

    def standing_loops(self):
        closed = [b for b in self.closed(self.start) if b.name not in self.one_way]
        loops = self.rings(b for b in closed if not b.switches)
        solid = [b for b in closed if b.kind == "l" and not b.switches]
        infeed = reach(self.sources, solid)
        station = [b for b in closed if b.kind != "l"] + [b for b in solid if b.ends[0] in infeed]
        loops += [r for r in self.rings(station) if any(self.named[n].kind == "t" for n in r)]
        pairs = defaultdict(set)
        for branch in closed:
            if branch.kind == "l":
                pairs[frozenset(branch.ends)].add(branch.name)
        return set().union(*loops, *(names for names in pairs.values() if len(names) > 1))

    def positions(self, branch):
        """Each part that the branch may have in a state; the empty one is closed."""
        now, name = branch.part(self.start), branch.name
        if name in self.start or name in self.border or name in self.standing:
            return [now]
        single = [frozenset([switch]) for switch in sorted(branch.switches)]
        if not single and name in self.one_way and branch.ends[0] == self.lost:
            single = [frozenset([name])]
        movable = len(now) == 1 and not self.restoring and self.cap is None
        return [frozenset(), *(single if movable or not now else [now])]

    def loops(self, closed, lit):
        """How many loops the energised network has beside the standing ones."""
        leaders = dict(self.blocks)
        return sum(
            not join(leaders, *branch.ends)
            for branch in closed
            if branch.ends[0] in lit and branch.name not in self.standing
        )

    def back_fed(self, closed, lit):
        return bool(self.one_way) and reach(self.sources, closed, self.one_way) != lit

    def changed(self, state):
        return [b for b in self.branches if b.closed(state) != b.closed(self.present)]

    def rank(self, state):
        """The load in kW and the number of operations."""
        load_kw = round(1e3 * sum(self.load[bus].real for bus in self.lit(state)), 6)
        return load_kw, sum(branch is not self.fault for branch in self.changed(state))

    def broken_rule(self, state):
        """What is wrong with the set of closed branches, if anything."""
        closed = self.closed(state)
        lit = reach(self.sources, closed)
        if not self.restoring and lit != self.reachable:
            return "leaves a bus dark"
        if self.loops(closed, lit):
            return "has a loop"
        if self.back_fed(closed, lit):
            return "back-feeds the lost infeed"
        changed = [branch for branch in self.changed(state) if branch is not self.fault]
        if self.cap is not None and len(changed) > self.cap:
            return "takes too many operations"
        if any(lit.isdisjoint(b.ends) and b.name not in self.border for b in changed):
            return "switches between dark buses"
        return None

    def judge(self, state):
        flow = self.flow(state)
        excess = self.excess(flow)
        if excess <= DOUBT and not self.dark.isdisjoint(flow.vm):
            excess = max(excess, self.excess(self.flow(state, self.dark, self.cold_load)))
        return Answer(*self.rank(state), flow.loss_kw if flow else math.inf, excess, state)

    def variants(self, state):
        """The states with the same closed branches, over every choice of open ends."""
        ends = [[p for p in self.choices[b.name] if p] for b in self.branches if b.part(state)]
        return [frozenset().union(*parts) for parts in product(*ends)]

    @cached_property
    def contenders(self):
        """Answers within or near the limits, best first, up to the first that is well within."""

        def order(state):
            load_kw, operations = self.rank(state)
            return (-load_kw, operations) if self.restoring else ()

        parts = product(*(positions[:2] for positions in self.choices.values()))
        states = [s for s in (frozenset().union(*p) for p in parts) if not self.broken_rule(s)]
        found = []
        for _, group in groupby(sorted(states, key=order), order):
            answers = [self.judge(variant) for state in group for variant in self.variants(state)]
            for answer in sorted(answers, key=lambda answer: answer.loss_kw):
                if answer.excess <= DOUBT:
                    found.append(answer)
                if answer.excess < -DOUBT:
                    return found
        return found

    @property
    def best(self):
        return next((answer for answer in self.contenders if answer.excess <= TOLERANCE), None)

    @property
    def doubtful(self):
        return any(abs(answer.excess) <= DOUBT for answer in self.contenders)

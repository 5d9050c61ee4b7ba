"""Seeded small pandapower networks as utilities build them, and a question to ask of each."""

import pickle
import random
from functools import cache
from itertools import combinations

import pandapower as pp
import pandas as pd

MOST_OPERABLE = 10
TABLES = ("bus", "ext_grid", "trafo", "line", "switch", "load", "sgen")
FROM, TO, BOTH, NONE = (0,), (1,), (0, 1), ()


@cache
def template():
    """A pickled empty network, and a default row and the column types of each table."""
    net = pp.create_empty_network()
    empty = pickle.dumps(net)
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(
        net, 0, 1, 10, 110, 20, 0.5, 11, 9, 0.2, tap_side="hv", tap_neutral=0, tap_min=-9,
        tap_max=9, tap_step_percent=1.25, tap_pos=0, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_line_from_parameters(net, 1, 2, 1, 0.2, 0.1, 0, 0.4)
    pp.create_switch(net, 1, 0, "l")
    pp.create_load(net, 2, 1)
    pp.create_sgen(net, 2, 1)
    return empty, {t: (net[t].iloc[0].to_dict(), net[t].dtypes.to_dict()) for t in TABLES}


class Draft:
    """The rows of one network, drawn station by station and feeder by feeder."""

    def __init__(self, rng):
        self.rng = rng
        self.rows = {table: {} for table in TABLES}
        self.first = {table: rng.choice([0, 0, 3, 20]) for table in TABLES}
        self.angle, self.parent, self.feeding = {}, {}, {}
        self.switched = rng.choice([0.4, 0.7, 1])
        self.charging = rng.choice([0, 10, 300, 300, 1500])
        bars = self.stations()
        feeders = [self.feeder(bar) for bar in bars + rng.choices(bars, k=len(bars) < 2)]
        self.ties(bars, [bus for feeder in feeders for bus in feeder])
        self.limits()

    def chance(self, share):
        return self.rng.random() < share

    def add(self, table, **row):
        index = self.first[table] + len(self.rows[table])
        self.rows[table][index] = row
        return index

    def bus(self, kv, angle):
        bus = self.add("bus", vn_kv=kv)
        self.angle[bus] = angle
        return bus

    def source(self, kv, angle=0):
        bus = self.bus(kv, angle)
        self.add("ext_grid", bus=bus, vm_pu=self.rng.choice([1, 1.01, 1.02]), va_degree=angle)
        return bus

    def switches(self, kind, element, buses, ends, closed):
        opened = () if closed else ends if self.chance(0.2) else [self.rng.choice(ends)]
        for end in ends:
            self.add("switch", bus=buses[end], element=element, et=kind, closed=end not in opened)

    def ends(self, share=1):
        return self.rng.choice([FROM, TO, BOTH, BOTH]) if self.chance(share) else NONE

    def line(self, a, b, ends, closed=True):
        high = self.rows["bus"][a]["vn_kv"] > 20
        if self.chance(0.3):
            a, b = b, a
        line = self.add(
            "line", from_bus=a, to_bus=b, length_km=round(self.rng.uniform(0.5, 6), 2),
            r_ohm_per_km=self.rng.choice([0.12, 0.21, 0.32, 0.6]),
            x_ohm_per_km=self.rng.choice([0.11, 0.13, 0.37]),
            c_nf_per_km=10 if high else self.charging, max_i_ka=0.42,
        )  # fmt: skip
        self.switches("l", line, (a, b), ends, closed)
        return line

    def coupler(self, a, b, closed=True):
        self.add("switch", bus=a, element=b, et="b", closed=closed)

    def trafo(self, hv, lv, tap, ends, closed=True):
        trafo = self.add(
            "trafo", hv_bus=hv, lv_bus=lv, tap_pos=tap, shift_degree=-self.angle[lv],
            sn_mva=self.rng.choice([5, 6.3, 10, 16]), vk_percent=self.rng.choice([7, 9, 11]),
            pfe_kw=self.rng.choice([0, 4, 9]),
        )  # fmt: skip
        self.switches("t", trafo, (hv, lv), ends, closed)

    def remote(self, hv):
        bus = self.bus(110, 0)
        self.line(hv, bus, self.ends(0.4))
        return bus

    def station(self, hv, angle):
        """The busbars of a substation that is fed from the bus `hv`."""
        kind = self.rng.choice(["single", "single", "bank", "coupled", "coupled", "standby"])
        bar, tap = self.bus(20, angle), self.rng.choice([-2, -1, 0, 0, 1])
        ends = self.ends(1 if kind == "standby" else 0.5)
        self.trafo(hv, bar, tap, ends)
        if kind == "single":
            return [bar]
        bars = [bar]
        if kind == "coupled":
            bars.append(self.bus(20, angle))
            self.coupler(*bars, closed=self.chance(0.65))
        hv = self.remote(hv) if self.chance(0.1) else hv
        ends = self.ends(kind == "standby" or 0.5) if self.chance(0.25) else ends
        self.trafo(hv, bars[-1], tap + self.rng.choice([0, 0, 1]), ends, kind != "standby")
        return bars

    def stations(self):
        bars, infeeds = [], []
        angle = self.rng.choice([0, -150])
        for _ in range(self.rng.choice([1, 2])):
            if self.chance(0.3):
                bars.append(self.source(20, angle))
                if self.chance(0.15):
                    bars.append(self.bus(20, angle))
                    self.coupler(*bars[-2:])
            else:
                shared = infeeds and self.chance(0.25)
                infeeds.append(self.remote(infeeds[0]) if shared else self.source(110))
                if len(infeeds) == 2 and not shared and self.chance(0.15):
                    self.line(*infeeds, self.ends(), closed=False)
                bars += self.station(infeeds[-1], angle)
            if self.chance(0.2):
                angle = -150 - angle
        for bar in bars:
            if self.chance(0.15):
                self.customers(bar)
        return bars

    def customers(self, bus):
        if self.chance(0.85):
            mw = self.rng.choice([0.5, 1, round(self.rng.uniform(0.1, 2.2), 2)])
            self.add("load", bus=bus, p_mw=mw, q_mvar=mw * self.rng.choice([0, 0.2, 0.4]))
        if self.chance(0.18):
            mw = round(self.rng.uniform(0.2, 3), 2)
            self.add("sgen", bus=bus, p_mw=mw, q_mvar=mw * self.rng.choice([0, 0, -0.2]))

    def feeder(self, bar):
        buses = []
        for _ in range(self.rng.randint(1, 3)):
            parent = self.rng.choice([*buses, buses[-1]]) if buses else bar
            bus = self.bus(20, self.angle[bar])
            self.parent[bus] = parent
            if self.chance(0.08):
                self.coupler(parent, bus)
            else:
                ends = self.ends(self.switched)
                self.feeding[bus] = self.line(parent, bus, ends)
                if self.chance(0.07):
                    self.line(parent, bus, ends if self.chance(0.7) else self.ends(0.5))
            self.customers(bus)
            buses.append(bus)
        if self.chance(0.1):
            ring = [self.rng.choice(buses), *(self.bus(20, self.angle[bar]) for _ in range(2))]
            for a, b in combinations(ring, 2):
                self.line(a, b, NONE)
            for bus in ring[1:]:
                self.parent[bus] = ring[0]
                self.customers(bus)
            buses += ring[1:]
        return buses

    def ties(self, bars, buses):
        pairs = list(combinations(buses, 2))
        pairs = [(a, b) for a, b in pairs if self.parent[b] != a or self.chance(0.2)]
        pairs += [(self.rng.choice(bars), self.rng.choice(buses))]
        meshed = self.chance(0.15)
        count = min(len(pairs), self.rng.choice([1, 2, 2, 3]))
        for number, (a, b) in enumerate(self.rng.sample(pairs, count)):
            closed = meshed and self.angle[a] == self.angle[b] and self.chance(0.7)
            if number == 0 and {a, b} <= set(self.feeding) and self.chance(0.15):
                self.coupler(a, b, closed)
            else:
                self.line(a, b, self.ends(), closed)
        if self.chance(0.1):
            self.rng.choice(list(self.rows["line"].values()))["in_service"] = False

    def limits(self):
        if self.chance(0.5):
            below = dict.fromkeys(self.feeding.values(), 0)
            for load in self.rows["load"].values():
                bus = load["bus"]
                while bus in self.parent:
                    if bus in self.feeding:
                        below[self.feeding[bus]] += load["p_mw"]
                    bus = self.parent[bus]
            for index, line in self.rows["line"].items():
                if self.chance(0.5):
                    ka = 0.03 * max(below.get(index, 1.5), 1) * self.rng.uniform(0.9, 2.2)
                    line["max_i_ka"] = round(ka, 4)
        if self.chance(0.45):
            low, high = self.rng.uniform(0.94, 0.985), self.rng.uniform(1.025, 1.06)
            for bus, row in self.rows["bus"].items():
                wide = bus in self.parent and self.chance(0.2)
                row["min_vm_pu"] = 0.92 if wide else round(low, 3)
                row["max_vm_pu"] = 1.08 if wide else round(high, 3)

    def fits(self):
        operable = {
            (row["et"], index if row["et"] == "b" else row["element"])
            for index, row in self.rows["switch"].items()
        }
        some = any(kind != "t" for kind, _ in operable)
        return some and len(operable) <= MOST_OPERABLE and bool(self.rows["load"])

    def net(self):
        empty, tables = template()
        net = pickle.loads(empty)
        for table, (default, types) in tables.items():
            if rows := [default | row for row in self.rows[table].values()]:
                index = pd.Index(self.rows[table])
                columns = {
                    name: pd.Series([row[name] for row in rows], index, types.get(name, float))
                    for name in rows[0]
                }
                net[table] = pd.DataFrame(columns)
        return net


def random_net(seed):
    rng = random.Random(seed)
    while not (draft := Draft(rng)).fits():
        pass
    return draft.net()


def random_question(seed, net):
    """An outage to restore after, or None to reconfigure, and the study's options."""
    rng = random.Random(f"question {seed}")
    options = {"method": rng.choices(["auto", "exhaustive", "search"], [6, 2, 2])[0]}
    if rng.random() < 0.25:
        options["max_operations"] = rng.randint(0, 4)
    if rng.random() < 0.4:
        return None, options | ({"method": "textbook"} if rng.random() < 0.03 else {})
    if rng.random() < 0.25:
        options["cold_load"] = rng.choice([1.2, 1.5, 2])
    lines = [str(line) for line in net.line.index[net.line.in_service]]
    trafos = [f"trafo:{trafo}" for trafo in net.trafo.index]
    sources = [f"source:{bus}" for bus in net.ext_grid.bus]
    weights = [6 * bool(lines), 2 * bool(trafos), 3 if len(sources) > 1 else 0.2]
    return rng.choice(rng.choices([lines, trafos, sources], weights)[0]), options

"""A grid, its freedom and its prices, in the records that the compiled walk reads."""

from __future__ import annotations

import numpy as np

from feederlab.grid.banks import radial_equivalent
from feederlab.grid.freedom import Choice
from feederlab.grid.grid import UNLIMITED, Grid
from feederlab.grid.prices import Prices
from feederlab.powerflow.sweep import Packed, pack
from feederlab.search.annealing_moves import (
    GENERATOR,
    SOURCE,
    UNIT,
    SearchState,
    Terms,
    anneal_decisions,
)
from feederlab.search.moves import rules_for
from feederlab.search.tree import new_tree


class Annealing:
    """A generator that can hold an island gets a source of its own, behind an ideal switch."""

    def __init__(self, grid: Grid, prices: Prices) -> None:
        self.grid, generators, freedom = grid, grid.generators, grid.freedom
        formers = np.flatnonzero(generators.forming & freedom.forming[generators.bus])
        self._holding = generators.bus[formers]
        self._loads = np.flatnonzero(~grid.is_source & (freedom.sheddable | (prices.shedding != 0)))
        self._inner = np.flatnonzero(~grid.is_source[generators.bus])
        self._banks = np.flatnonzero(~grid.is_source[freedom.capacitor_bus])
        self._units = self._as_units(prices)

        whole = _with_sources(radial_equivalent(grid), self._holding)
        self._packed = pack(whole)
        buses = self._packed.buses
        buses["power"][: grid.n_bus] += grid.generation * ~grid.is_source
        for name in ("power", "current", "impedance"):
            buses[name][self._loads] -= self._units[name][: len(self._loads)]

        def padded(values: np.ndarray, fill: object = 0) -> np.ndarray:
            return np.append(values, np.full(len(formers), fill, values.dtype))

        former = padded(np.full(grid.n_bus, -1))
        former[grid.n_bus :] = len(self._loads) + np.searchsorted(self._inner, formers)
        touched = prices.switching * grid.closed * grid.switchable
        rules = rules_for(whole, self._packed, None)
        self.terms = Terms(
            loss=float(prices.losses),
            imports=padded(prices.imports),
            optional=padded(freedom.optional),
            former=former,
            in_use=padded(prices.lines + prices.switching * ~grid.closed - touched),
            touched=padded(touched),
            free=rules.free,
            present=rules.present,
            arc_of=rules.arc_of,
            stop=rules.stop,
        )

    def _as_units(self, prices: Prices) -> np.ndarray:
        grid, loads, inner, banks = self.grid, self._loads, self._inner, self._banks
        generators, freedom = grid.generators, grid.freedom
        held = generators.regulating[inner]  # The walk cannot hold a voltage, so limits no Q.
        parts = [
            {
                "bus": loads,
                "stoppable": freedom.sheddable[loads],
                "power": grid.load_power[loads],
                "current": grid.load_current[loads],
                "impedance": grid.load_impedance[loads],
                "cost": -prices.shedding[loads],
            },
            {
                "bus": generators.bus[inner],
                "kind": GENERATOR,
                "stoppable": freedom.curtailable[inner],
                "low": generators.low[inner] - 1j * held * np.abs(grid.load).sum(),
                "high": generators.high[inner] + 1j * held * np.abs(grid.load).sum(),
                "q_per_p": np.where(held, np.inf, generators.q_per_p[inner]),
                "cost": -prices.curtailment[inner],
                "price": prices.generation[inner],
            },
            {
                "bus": freedom.capacitor_bus[banks],
                "stoppable": True,
                "impedance": freedom.capacitor[banks],
                "cost": prices.capacitors[banks],
            },
            {
                "bus": np.flatnonzero(grid.controlled),
                "kind": SOURCE,
                "low": grid.v_min[grid.controlled],
                "high": grid.v_max[grid.controlled],
                "q_per_p": np.inf,
            },
        ]
        units = [np.zeros(np.size(part["bus"]), UNIT) for part in parts]
        for records, part in zip(units, parts, strict=True):
            for name, values in part.items():
                records[name] = values
        self._ends = np.cumsum([len(records) for records in units])[:-1]
        return np.concatenate(units, dtype=UNIT)

    @property
    def size(self) -> int:
        """The number of things to decide."""
        return int(self.terms.free.sum()) + len(self._units)

    def walk(
        self,
        settings: Grid,
        choice: Choice,
        temperatures: np.ndarray,
        restraints: np.ndarray,
        penalty: float,
        random: np.random.Generator,
    ) -> tuple[Grid, Choice]:
        """Anneal from a radial choice, with the outputs and source voltages of `settings`."""
        grid, units = self.grid, self._units.copy()
        loads, generators, banks, sources = np.split(units, self._ends)
        loads["on"] = choice.served[self._loads] | ~loads["stoppable"]
        generators["on"] = choice.running[self._inner] | ~generators["stoppable"]
        banks["on"] = choice.connected[self._banks]
        output, low, high = (
            settings.generators.output[self._inner],
            generators["low"],
            generators["high"],
        )
        generators["setting"] = output.real.clip(low.real, high.real) + 1j * output.imag.clip(
            low.imag, high.imag
        )
        sources["setting"] = settings.v_set[grid.controlled].clip(
            sources["low"].real, sources["high"].real
        )

        live = grid.replace(is_source=grid.is_source | choice.roots).energised(choice.closed)
        closed = choice.closed & (live[grid.start] | ~grid.switchable)
        packed = Packed(self._packed.buses.copy(), self._packed.arcs)
        tree = new_tree(packed, np.append(closed, choice.roots[self._holding]))
        n_bus, n_arc = len(packed.buses), len(packed.arcs) + 2
        live = np.append(live, np.ones(len(self._holding), dtype=bool))
        buses, branches, roots = (np.zeros(size, np.int64) for size in (n_bus, n_arc, n_arc))
        trial = np.zeros(n_arc, tree.feeders.dtype)
        state = SearchState(tree, units, live, np.zeros(n_bus), buses, branches, roots, trial)
        found = anneal_decisions(
            packed, state, self.terms, temperatures, restraints, penalty, random
        )
        return self._read(*found)

    def _read(self, closed: np.ndarray, live: np.ndarray, units: np.ndarray) -> tuple[Grid, Choice]:
        grid, live = self.grid, live[: self.grid.n_bus]
        loads, generators, banks, sources = np.split(units, self._ends)
        served, running = live.copy(), live[grid.generators.bus]
        connected = np.zeros(len(grid.freedom.capacitor), dtype=bool)
        served[self._loads] &= loads["on"]
        running[self._inner] &= generators["on"]
        connected[self._banks] = banks["on"] & live[banks["bus"]]
        roots = np.zeros(grid.n_bus, dtype=bool)
        roots[self._holding] = closed[grid.n_branch :]
        closed = np.where(live[grid.start] | live[grid.end], closed[: grid.n_branch], grid.closed)
        output, v_set = grid.generators.output.copy(), grid.v_set.copy()
        output[self._inner], v_set[grid.controlled] = generators["setting"], sources["setting"].real
        choice = Choice(closed, served, running, connected, roots)
        return grid.with_output(output).replace(v_set=v_set), choice


def _with_sources(grid: Grid, buses: np.ndarray) -> Grid:
    """The grid with a new source beside each of these buses, behind an open ideal switch."""
    if not (count := len(buses)):
        return grid
    new = {"is_source": True, "v_set": grid.island_voltages()[buses], "s_max": np.inf, "v_max": 2}
    new |= {"start": grid.n_bus + np.arange(count), "end": buses, "tap": 1, "i_max": np.inf}
    new |= {"supply_low": -UNLIMITED, "supply_high": UNLIMITED}
    new |= {"switchable": True, "open_end": "both"}
    changes = {
        name: np.append(values, np.full(count, new.get(name, 0), dtype=values.dtype))
        for name, values in (grid.arrays("bus") | grid.arrays("branch")).items()
    }
    return grid.replace(**changes)

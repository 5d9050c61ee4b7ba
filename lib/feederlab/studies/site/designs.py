"""Search over designs: one topology, and a site for each device.

Annealing proposes designs, with each device held to the schedule that it has in the best design
so far. The cone program then schedules the proposals anew, and the AC check ranks them.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations, product
from math import comb, prod

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.radial import spanning_state
from feederlab.powerflow.sweep import Packed
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.moves import rules_for
from feederlab.search.periods import Periods, Tariff, Units, anneal_design, pack_periods
from feederlab.studies.periods.operating import FixedDesign
from feederlab.studies.periods.timeline import HorizonPlan
from feederlab.studies.site.neighbours import Design, Neighbours
from feederlab.studies.site.question import Siting

_MOST_ENUMERATED = 150
_MOST_COMPILED = 40
_MOVES_PER_CHOICE = 20
_PROPOSALS = 3
_TIE_BREAK = 1e-5
_NO_LIMITS = np.full(2, np.inf)


@dataclass(frozen=True)
class Tried:
    design: Design
    values: np.ndarray
    plan: HorizonPlan = field(repr=False)

    def rank(self, weights: np.ndarray, limits: np.ndarray = _NO_LIMITS) -> tuple[float, float]:
        over = np.maximum(self.values - limits, 0) / (np.abs(self.values) + 1e-9)
        return self.plan.excess + over[over > 1e-6].sum(), float(weights @ self.values)


class Designs:
    """Remembers every design that it has scheduled, whatever the weights were."""

    def __init__(self, timeline: Siting, seed: int) -> None:
        accounts = timeline.accounts
        self._timeline, self._accounts, self._fleet = timeline, accounts, timeline.fleet
        self._seeds = np.random.SeedSequence(seed)
        table = timeline.fleet.table
        self._built = tuple(table.index[~table.optional])
        self._neighbours = Neighbours(timeline.grid, timeline.fleet)
        self._groups = self._neighbours.groups
        self._programs: dict[Design, FixedDesign] = {}
        self._asked: set[tuple[Design, bytes]] = set()
        self.tried: list[Tried] = []
        grid = timeline.grid
        self._first = Design(self._built, spanning_state(grid, grid.closed).tobytes())
        present = timeline.plan(self._first.closed, self._fleet.take(self._built))
        self.sizes = np.ones(2) if present is None else np.abs(accounts.of(present)) + 1e-9
        """Of the objectives, roughly."""
        self.tried += [Tried(self._first, accounts.of(present), present)] if present else []
        ways = (sum(comb(len(rows), k) for k in range(most + 1)) for rows, most in self._groups)
        self.few = count_trees(grid) * float(min(prod(ways), 10**9)) <= _MOST_ENUMERATED

    def blend(self, share: float) -> np.ndarray:
        sizes = self.sizes
        return (
            np.array([1 - share, share]) * sizes[0] / np.where(sizes > 1e-8, sizes, np.inf)
            if sizes[0] > 1e-8
            else np.array([0.0, 1])
        )

    def tied(self, weights: np.ndarray) -> np.ndarray:
        """The weights with a trace of each objective, which picks the efficient among equals."""
        sizes = self.sizes
        return np.maximum(weights, _TIE_BREAK * (weights @ sizes) / sizes * (sizes > 1e-8))

    def best(self, weights: np.ndarray, limits: np.ndarray = _NO_LIMITS) -> Tried | None:
        return min(
            reversed(self.tried), key=lambda tried: tried.rank(weights, limits), default=None
        )

    def restarted(self) -> Designs:
        """A search that knows only the present state, and has seeds of its own."""
        other = copy(self)
        other.tried, other._asked = self.tried[:1], set()
        return other

    def program(self, design: Design, budget: Budget) -> FixedDesign:
        fleet = self._fleet.take(design.slots)
        program = self._programs.pop(design, None)
        program = program or FixedDesign(
            self._timeline, design.closed, fleet, self._accounts, budget
        )
        self._programs[design] = program
        if len(self._programs) > _MOST_COMPILED:
            del self._programs[next(iter(self._programs))]
        return program

    def schedule(
        self, design: Design, weights: np.ndarray, limits: np.ndarray, budget: Budget
    ) -> bool:
        """Says whether that was new."""
        if budget.spent or (key := (design, np.append(weights, limits).tobytes())) in self._asked:
            return False
        self._asked.add(key)
        plan = self.program(design, budget).solve(
            weights, limits, float(weights @ self.sizes), budget
        )
        if plan is not None:
            self.tried.append(Tried(design, self._accounts.of(plan), plan))
        return True

    def every(self) -> Iterator[Design]:
        subsets = [
            [rows for k in range(most + 1) for rows in combinations(group.tolist(), k)]
            for group, most in self._groups
        ]
        for batch in all_trees(self._timeline.grid):
            for row, chosen in product(range(len(batch.loss)), product(*subsets)):
                yield Design(tuple(sorted(sum(chosen, self._built))), batch.closed(row).tobytes())

    def explore(self, weights: np.ndarray, budget: Budget, patience: int = 3) -> None:
        if self.few:
            for design in self.every():
                self.schedule(design, weights, _NO_LIMITS, budget)
            return
        if (best := self.best(weights)) is not None and len(self.tried) > 1:
            self.schedule(best.design, weights, _NO_LIMITS, budget)
        stale = 0
        while stale < patience and not budget.spent:
            before = self.best(weights)
            new = 0
            for design in self._proposals(before, weights, stale, budget):
                new += new < _PROPOSALS and self.schedule(design, weights, _NO_LIMITS, budget)
            if (best := self.best(weights)) is not None:
                budget.say(f"designs: cost {best.values[0]:.2f}, CENS {best.values[1]:.2f}")
            gained = best is not None and (before is None or _gains(best, before, weights))
            stale = 0 if gained else stale + 1

    def _proposals(
        self, around: Tried | None, weights: np.ndarray, stale: int, budget: Budget
    ) -> list[Design]:
        """One run starts cool from the best design, and one hot enough to forget it."""
        timeline, accounts, design = self._timeline, self._accounts, self._first
        fixed, injection, outputs = self._fleet.take(self._built), None, None
        if around is not None:
            design, outputs = around.design, timeline.own_outputs(around.plan.state.output)
            injection = around.plan.injection[np.isin(design.slots, self._built)]
        periods = pack_periods(timeline.with_ports(fixed, injection, outputs))
        rules = rules_for(timeline.grid, Packed(periods.buses[0], periods.arcs), None)
        units, slots = self._units(around, weights)
        scale = float(weights @ (self.sizes * [0.03, 1]))  # Little of the cost depends on design.
        tariff = Tariff(weights[0] * accounts.supply, weights[1] * accounts.carried, 30 * scale)
        choices = int(rules.free.sum() + (units.last - units.first).sum())
        moves = int(min(_MOVES_PER_CHOICE * choices, 2e7 / periods.buses.size)) + 200
        jobs = [
            partial(
                anneal_design,
                Periods(periods.buses.copy(), periods.arcs),
                periods.new_tree(design.closed),
                rules,
                units,
                slots.copy(),
                tariff,
                scale * np.geomspace(hot, 1e-4, moves),
                np.random.default_rng(seed),
            )
            for hot, seed in zip((1e-3 * 3**stale, 2e-2), self._seeds.spawn(2), strict=True)
        ]
        costs, states, places = map(np.concatenate, zip(*budget.run(jobs, rules.stop), strict=True))
        ranked = (row for row in np.argsort(costs) if costs[row] < np.inf)
        built = self._built
        designs = (
            Design(
                tuple(sorted([*built, *places[row][places[row] >= 0].tolist()])),
                states[row].tobytes(),
            )
            for row in ranked
        )
        return list(dict.fromkeys(designs))

    def _units(self, around: Tried | None, weights: np.ndarray) -> tuple[Units, np.ndarray]:
        """Each optional device with its schedule in that design, or else with a likely one."""
        fleet, market = self._fleet, self._accounts.market
        responds = fleet["kind"] == "demand_response"
        size = np.where(responds[:, None], fleet.size, 1)
        known = (
            {}
            if around is None
            else dict(zip(around.design.slots, around.plan.injection, strict=True))
        )
        dear = np.sign(market - np.median(market))
        slots, shapes, spans = [], [], []
        for rows, most in self._groups:
            placed, slot = [row for row in rows.tolist() if row in known], rows[0]
            if responds[slot]:
                likely = fleet["flexibility"][slot] * (dear - dear.mean()) + 0j
            else:
                likely = fleet.size[slot] * (1 + 0.5j * fleet["q_per_p"][slot])
                likely = likely + 0.3 * fleet["discharge"][slot] * dear
            for row in (placed + [-1] * most)[:most]:
                slots.append(row)
                spans.append((rows[0], rows[-1] + 1))
                shapes.append(
                    likely if row < 0 else known[row] / np.where(size[row] == 0, 1, size[row])
                )
        shape = np.array(shapes, dtype=complex).reshape(len(slots), len(market))
        linear, delivered, fixed = self._accounts.device_prices(fleet)
        worth = shape.real @ (linear * size.real).T + shape.real.clip(0) @ (delivered * size.real).T
        first, last = np.array(spans, dtype=np.int64).reshape(-1, 2).T.copy()
        units = Units(
            fleet["bus"].astype(np.int64),
            first,
            last,
            shape,
            np.ascontiguousarray(size),
            weights[0] * (worth + fixed),
        )
        return units, np.array(slots, dtype=np.int64)


def _gains(new: Tried, old: Tried, weights: np.ndarray) -> bool:
    excess, cost = old.rank(weights)
    return new.rank(weights) < (excess, cost - 2e-6 * abs(cost))

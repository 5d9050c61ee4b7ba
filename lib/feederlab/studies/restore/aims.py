"""A restoration's three aims, each sought among the best answers to the one before."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.grid.prices import Prices
from feederlab.grid.ranges import demand_range
from feederlab.network.graph import Forest, components
from feederlab.search import fewest
from feederlab.search.choices import Appraiser, search_choices
from feederlab.search.ends import every_end
from feederlab.search.plan import Plan, loss_kw
from feederlab.search.tuning import has_controls
from feederlab.solving.findings import Findings
from feederlab.solving.question import Admit
from feederlab.solving.run import Run
from feederlab.studies.restore.question import Restoration

_AIMS = ("the most load", "the number of operations", "the least loss")
_QUICK_STATES = 300
_MOST_ENUMERATED = 22


class Aims:
    """The best plan, and a bound for each aim. Both are kept in `found` too."""

    def __init__(
        self, question: Restoration, run: Run, found: Findings, admit: Admit = lambda plan: plan
    ) -> None:
        self._question, self._run, self._found, self._admit = question, run, found, admit
        self._grid, self._weights, self._cap = question.grid, question.weights, question.cap
        self._by_loss = question.by_loss
        self.bounds = [0.0, 0.0, -np.inf if (self._grid.charging.real < 0).any() else 0.0]
        """Below the cost of each aim, among the plans that meet the earlier ones."""
        self.raise_bound(0, -min(_most_load(grid, self._weights) for grid in question.grids))

    @property
    def best(self) -> Plan | None:
        return self._found.best

    def rank(self, plan: Plan) -> tuple[float, float, int, float]:
        """The excess over the limits, and the cost of each aim."""
        operations = self._question.operations(plan)
        excess = plan.excess + max(0, operations - self._cap)
        return excess, self._question.cost(plan.state), operations, loss_kw(plan.state)

    def keep(self, plan: Plan | None) -> None:
        """Take a plan that is judged already, if it is the best."""
        if plan is not None and (self.best is None or self.rank(plan) < self.rank(self.best)):
            self._found.best = plan
            self._report()

    def _offer(self, plan: Plan | None) -> Plan | None:
        judged = self._question.judged(plan, self._run.budget)
        self.keep(judged := judged and self._admit(judged))
        return judged

    def raise_bound(self, aim: int, bound: float) -> None:
        self.bounds[aim] = bound
        self._report()

    def _report(self) -> None:
        unproved = next((name for aim, name in enumerate(_AIMS) if not self.proved(aim)), "")
        self._found.bound = self.bounds[0]
        self._found.unproved = (
            unproved and f"No state serves more load, but {unproved} is not proved."
        )

    def proved(self, aim: int) -> bool:
        if self.best is None or not self.best.feasible:
            return self.bounds[0] == np.inf
        rank, freedom = self.rank(self.best), self._grid.freedom
        more = has_controls(self._grid) or freedom.forming.any() or freedom.curtailable.any()
        if aim == 2 and rank[2] == 0 and not more:
            return True  # Only one state takes no operations.
        room = 0.999 if aim == 1 else self._run.gap * abs(rank[aim + 1]) + 1e-6
        return rank[aim + 1] - self.bounds[aim] <= room

    def open_aims(self) -> Iterator[int]:
        """Each aim that is left to prove, as long as the one before it gets proved."""
        for aim in range(3):
            if not (self.proved(aim) or self._run.budget.spent):
                yield aim
            if not self.proved(aim):
                return

    @property
    def serves_all(self) -> bool:
        within_reach = self._weights @ self._grid.energised(self._grid.usable)
        return -self._found.cost >= within_reach - 1e-6

    def _plan(self, closed: np.ndarray) -> Plan | None:
        """None unless the state is radial."""
        grid, choice = self._grid, self._question.choice(closed)
        if (closed & choice.served[grid.start]).sum() > (choice.served & ~grid.is_source).sum():
            return None
        return self._by_loss.plan(grid, choice, self._run.budget.with_grace(0.2))

    def search(self, share: float) -> None:
        """Completely, by the number of operations, where that applies; else by annealing."""
        grid, grids, budget = self._grid, self._question.grids, self._run.budget
        at_source = grid.is_source[grid.start] | grid.is_source[grid.end]
        self._offer(self._plan(grid.closed & ~(at_source & grid.switchable)))
        applies = all(fewest.applies(each, self._weights) for each in grids)
        complete = fewest.FewestSearch(grids, self._weights) if applies else None
        if complete is not None:
            self._take(complete.advance(budget.share(0.3), _QUICK_STATES))
        if self._found.unproved:
            self._offer(self._plan(grid.closed))
        searching = budget.share(share)
        for each in grids[::-1]:
            if self._found.unproved:
                self._anneal(each, searching.share(1 if each is grid else 0.7))
        if self._found.unproved and complete is not None and self.serves_all:
            self._take(complete.advance(budget.share(0.6)))

    def _anneal(self, grid: Grid, share: Budget) -> None:
        """Search on one of the grids, and judge on all."""
        budget = self._run.budget
        found = search_choices(Appraiser(grid, self._blend()), share, self._run.seed, tuned=0)
        for place, each in enumerate(sorted(found, key=self.rank)):
            assert each.choice is not None
            plan = each if grid is self._grid else self._by_loss.plan(each.state.grid, each.choice)
            self._offer(plan)
            if place < 3 and not budget.spent:
                self._offer(self._by_loss.tuned(plan, budget.share(0.2)))

    def _take(self, known: fewest.Fewest) -> None:
        """Use what the complete search knows."""
        plan = None if known.closed is None else self._offer(self._plan(known.closed))
        if self.serves_all and self.best is not None:
            self.raise_bound(1, min(known.least, self.rank(self.best)[2]))
            if plan is not None and plan.feasible:
                self.raise_bound(2, self.rank(plan)[3])

    def _blend(self) -> Prices:
        """One cost for the search, in which each aim far outweighs the next."""
        grid, weights = self._grid, self._weights
        loads = weights[weights > 0] if weights.any() else np.ones(1)
        operation = 0.02 * max(loads.min(), 0.05 * np.median(loads))
        if self._cap < np.inf:
            operation = max(operation, 0.2 * np.median(loads))
        return replace(
            Prices.none(grid),
            shedding=weights,
            switching=operation * grid.switchable,
            losses=np.array(operation / (0.05 * np.abs(grid.load).sum() + 1e-9)),
        )

    def exhaust(self) -> None:
        """Every state of the switches, with every choice of references."""
        grid = self._grid
        free, forming = np.flatnonzero(grid.switchable), np.flatnonzero(grid.freedom.forming)
        optional = np.flatnonzero(grid.freedom.curtailable)
        if (count := len(free) + len(forming) + len(optional)) > _MOST_ENUMERATED:
            most = f"{_MOST_ENUMERATED} switches and generators to decide"
            raise InputError(f"an exhaustive restoration takes at most {most}, not {count}")
        for flags in product([False, True], repeat=len(free) + len(forming)):
            closed, roots = grid.closed.copy(), np.zeros(grid.n_bus, dtype=bool)
            closed[free], roots[forming] = flags[: len(free)], flags[len(free) :]
            if self._run.budget.spent:
                return
            if not _is_candidate(grid, closed, roots):
                continue
            choice, on = (
                self._question.choice(closed, roots),
                np.ones(len(grid.generators), dtype=bool),
            )
            whole = grid.replace(is_source=grid.is_source | roots)
            for ends, kept in product(
                every_end(whole, closed), product([True, False], repeat=len(optional))
            ):
                on[optional] = kept
                running = choice.replace(running=choice.running & on)
                self._offer(self._by_loss.plan(ends, running, self._run.budget.with_grace(0.2)))
        if not has_controls(grid):  # Settings are only tuned, which proves nothing.
            best = self.best if self._found.cost < np.inf else None
            for aim in range(3):
                self.raise_bound(aim, np.inf if best is None else self.rank(best)[aim + 1])


def _is_candidate(grid: Grid, closed: np.ndarray, roots: np.ndarray) -> bool:
    """Whether the supplied part is radial, and no switch was operated in the dark."""
    grid = grid.replace(is_source=grid.is_source | roots)
    live = grid.energised(closed)
    if ((closed != grid.closed) & ~live[grid.start] & ~live[grid.end]).any():
        return False
    forest, used = Forest(grid.is_source), closed & live[grid.start]
    return all(map(forest.join, grid.start[used].tolist(), grid.end[used].tolist()))


def _most_load(grid: Grid, weights: np.ndarray) -> float:
    """A bound without a network: in each connected part, the best use of all the power there is."""
    label = components(grid.n_bus, grid.start[grid.usable], grid.end[grid.usable])
    powered = np.isin(label, label[grid.is_source | grid.freedom.forming])
    if (grid.charging.real < 0).any():
        return float(weights @ powered)
    need = demand_range(grid)[0].real
    spare = np.maximum(-need, 0) + np.where(grid.is_source, grid.s_max, 0)
    table = pd.DataFrame(
        {"part": label, "need": np.maximum(need, 1e-12), "weight": weights, "spare": spare}
    )[powered]
    table = table.iloc[np.argsort(-table.weight / table.need, kind="stable")]
    parts = table.groupby("part")
    left = parts.spare.transform("sum") * (1 + 1e-5) + 1e-6 - parts.need.cumsum() + table.need
    return float((left / table.need).clip(0, 1) @ table.weight)

"""A restoration's three aims, each sought and proved among the best answers to the one before."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.grid.freedom import Choice
from feederlab.grid.grid import Grid
from feederlab.grid.prices import Prices
from feederlab.grid.ranges import demand_range
from feederlab.network.graph import Forest, components
from feederlab.powerflow.state import State
from feederlab.search import fewest
from feederlab.search.choices import Appraiser, search_choices
from feederlab.search.ends import every_end
from feederlab.search.plan import Plan
from feederlab.search.tree import COLLAPSED
from feederlab.search.tuning import has_controls
from feederlab.solving.run import Findings, Run
from feederlab.studies.restore.pickup import PickUp

if TYPE_CHECKING:
    from feederlab.formulations.base import Formulation

_AIMS = ("the most load", "the number of operations", "the least loss")
_QUICK_STATES = 300
_MOST_ENUMERATED = 22


class Stages:
    """`weights` are by bus, in kW. A plan's cost here is the negative of its weighted load."""

    def __init__(
        self, grid: Grid, pickup: PickUp, weights: np.ndarray, cap: float, run: Run
    ) -> None:
        self._grid, self._weights, self._cap, self._run = grid, weights, cap, run
        self._grids = [grid, *([pickup.grid(grid)] if pickup.matters else [])]
        """Those in which the limits must hold: for good, and at pick-up."""
        prices = replace(Prices.none(grid), losses=np.array(grid.base_kva))
        self._by_loss, self._at_pickup = (Appraiser(self._grids[k], prices) for k in (0, -1))
        self._pickups: dict[bytes, Plan | None] = {}
        self.best: Plan | None = None
        self._bounds = [-np.inf, 0.0, -np.inf if (grid.charging.real < 0).any() else 0.0]
        """Below the cost of each aim, among the plans that meet the earlier ones."""

    @property
    def bound(self) -> float:
        return self._bounds[0]

    def rank(self, plan: Plan) -> tuple[float, float, int, float]:
        operations = int((plan.state.closed != self._grid.closed).sum())
        excess = plan.excess + max(0, operations - self._cap)
        load = round(float(self._weights @ plan.state.energised), 7)
        return excess, -load, operations, plan.state.loss * self._grid.base_kva

    def _pickup_plan(self, plan: Plan) -> Plan | None:
        assert plan.choice is not None
        if (
            key := plan.choice.key + str(plan.state.grid.open_end.tolist()).encode()
        ) not in self._pickups:
            first = self._at_pickup.plan(plan.state.grid, plan.choice)
            if first is None or not first.feasible:
                budget = self._run.budget.with_grace(0.2)
                first = self._at_pickup.plan(plan.state.grid, plan.choice, budget)
            self._pickups[key] = first
        return self._pickups[key]

    def at_pickup(self, plan: Plan) -> State:
        """Of a plan within the limits."""
        first = self._pickup_plan(plan)
        assert first is not None
        return first.state

    def _offer(self, plan: Plan | None) -> Plan | None:
        """Keep the plan if it is the best. Returns it with its excess at pick-up added."""
        if plan is not None and plan.feasible and len(self._grids) > 1:
            first = self._pickup_plan(plan)
            plan = replace(plan, excess=COLLAPSED if first is None else first.excess)
        if plan is not None and (self.best is None or self.rank(plan) < self.rank(self.best)):
            self.best = replace(plan, excess=self.rank(plan)[0], cost=self.rank(plan)[1])
        return plan

    def _proved(self, aim: int) -> bool:
        if self.best is None or not self.best.feasible:
            return self._bounds[0] == np.inf
        cost = self.rank(self.best)[aim + 1]
        if aim == 2 and self.rank(self.best)[2] == 0 and not self._decides_more:
            return True  # Only one state takes no operations.
        room = 0.999 if aim == 1 else self._run.gap * abs(cost) + 1e-6
        return cost - self._bounds[aim] <= room

    @property
    def _decides_more(self) -> bool:
        """Than the switches."""
        freedom = self._grid.freedom
        return bool(has_controls(self._grid) or freedom.forming.any() or freedom.curtailable.any())

    @property
    def unproved(self) -> str:
        return next((name for aim, name in enumerate(_AIMS) if not self._proved(aim)), "")

    def solve(self, found: Findings, parameters: Mapping[str, Any] | None, names: pd.Index) -> None:
        method = self._run.method
        if method == "yun":
            return self._by_yun(found, parameters, names)
        self._bounds[0] = -min(_most_load(grid, self._weights) for grid in self._grids)
        if method == "exhaustive":
            return self._exhaust()
        self._search()
        for aim in range(3) if method == "auto" else ():
            if not self._proved(aim) and self._run.has_time_to_model(self._grid.n_branch):
                self._prove(aim, found)
            if not self._proved(aim):
                break
        return None

    def _choice(self, closed: np.ndarray, roots: np.ndarray | None = None) -> Choice:
        grid = self._grid
        roots = np.zeros(grid.n_bus, dtype=bool) if roots is None else roots
        live = grid.replace(is_source=grid.is_source | roots).energised(closed)
        return Choice(closed, live, live[grid.generators.bus], np.zeros(0, bool), roots)

    def _plan(self, closed: np.ndarray) -> Plan | None:
        """None unless the state is radial."""
        grid, choice = self._grid, self._choice(closed)
        if (closed & choice.served[grid.start]).sum() > (choice.served & ~grid.is_source).sum():
            return None
        return self._by_loss.plan(grid, choice, self._run.budget.with_grace(0.2))

    def _search(self) -> None:
        grid, budget = self._grid, self._run.budget
        at_source = grid.is_source[grid.start] | grid.is_source[grid.end]
        self._offer(self._plan(grid.closed & ~(at_source & grid.switchable)))
        applies = all(fewest.applies(each, self._weights) for each in self._grids)
        complete = fewest.FewestSearch(self._grids, self._weights) if applies else None
        if complete is not None and self._take(complete.advance(budget.share(0.3), _QUICK_STATES)):
            return
        self._offer(self._plan(grid.closed))
        searching = budget.share(0.5 if self._run.method == "auto" else 0.9)
        for turn, each in enumerate(self._grids[::-1]):
            if self.unproved:
                self._anneal(each, searching.share(1 if turn else 0.7 if each is not grid else 1))
        if complete is not None and self._serves_all():
            self._take(complete.advance(budget.share(0.6)))

    def _anneal(self, grid: Grid, share: Budget) -> None:
        """Search on one of the grids, and judge on all."""
        budget = self._run.budget
        plans = search_choices(Appraiser(grid, self._blend()), share, self._run.seed, tuned=0)
        for place, plan in enumerate(sorted(plans, key=self.rank)):
            if grid is not self._grid and plan.choice is not None:
                plan = self._by_loss.plan(plan.state.grid, plan.choice) or replace(
                    plan, excess=np.inf
                )
            self._offer(plan)
            if place < 3 and plan.excess < np.inf and not budget.spent:
                self._offer(self._by_loss.tuned(plan, budget.share(0.2)))

    def _serves_all(self) -> bool:
        within_reach = self._weights @ self._grid.energised(self._grid.usable)
        return (
            self.best is not None and self.best.feasible and -self.best.cost >= within_reach - 1e-6
        )

    def _take(self, found: fewest.Fewest) -> bool:
        """Use what the complete search knows. Says whether that settles everything."""
        plan = None if found.closed is None else self._plan(found.closed)
        self._offer(plan)
        if self._serves_all():
            self._bounds[1] = min(found.least, self.rank(self.best)[2])  # type: ignore[arg-type]
            if plan is not None and self.rank(plan)[0] == 0:
                self._bounds[2] = self.rank(plan)[3]
        return not self.unproved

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

    def _exhaust(self) -> None:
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
            choice, on = self._choice(closed, roots), np.ones(len(grid.generators), dtype=bool)
            whole = grid.replace(is_source=grid.is_source | roots)
            for ends, kept in product(
                every_end(whole, closed), product([True, False], repeat=len(optional))
            ):
                on[optional] = kept
                running = choice.replace(running=choice.running & on)
                self._offer(self._by_loss.plan(ends, running, self._run.budget.with_grace(0.2)))
        if not has_controls(grid):  # Settings are only tuned, which proves nothing.
            feasible = self.best is not None and self.best.feasible
            self._bounds = list(self.rank(self.best)[1:]) if feasible else [np.inf] * 3  # type: ignore[arg-type]

    def _costs(self, model: Formulation) -> list[Any]:
        from feederlab.modeling.radiality import operations

        grid = self._grid
        load = self._weights @ model.topology.energised + 0 * model.loss
        return [-load, operations(grid, model.closed).sum(), grid.base_kva * model.loss]

    def _realise(self, model: Formulation) -> Plan | None:
        settings, budget = model.settings(self._grid), self._run.budget.with_grace()
        return self._offer(self._by_loss.plan(settings, model.topology.choice, budget))

    def _prove(self, aim: int, found: Findings) -> None:
        import cvxpy as cp

        from feederlab.formulations.tight import Tight
        from feederlab.solving.rounds import Task, pursue

        best = self.best if self.best is not None and self.best.feasible else None
        reached = (np.inf,) * 3 if best is None else self.rank(best)[1:]
        grid, freedom = self._grid, self._grid.freedom
        if aim and self._serves_all() and not freedom.forming.any():
            loaded = (self._weights > 0) & grid.energised(grid.usable)
            freedom = freedom.replace(optional=freedom.optional & ~loaded)
        typical = None if best is None else best.state.loss
        model, *others = (Tight(each.replace(freedom=freedom), typical) for each in self._grids)
        costs = self._costs(model)
        kept = [costs[k] <= reached[k] + 1e-6 * (1 + abs(reached[k])) for k in range(aim)]
        for other in others:
            kept += [*other.constraints, other.decisions == model.decisions]
        kept += [costs[1] <= self._cap] if self._cap < np.inf else []

        def for_aim(plan: Plan | None) -> Plan | None:
            if plan is None:
                return None
            excess, *figures = self.rank(plan)
            worse = any(figures[k] > reached[k] for k in range(aim))
            return replace(plan, excess=excess + worse, cost=figures[aim])

        run = copy(self._run)
        run.gap = 0.5 / max(reached[1], 1) if aim == 1 else run.gap
        stage = Findings(for_aim(best), self._bounds[aim])
        problem = cp.Problem(cp.Minimize(costs[aim]), model.constraints + kept)
        task = Task(
            model,
            problem,
            model.decisions,
            lambda: for_aim(self._realise(model)),
            has_controls(grid),
            4 if has_controls(grid) else None,
        )
        try:
            pursue(task, run, stage, [] if best is None else [best.state])
        finally:
            self._bounds[aim], found.solver = stage.bound, stage.solver

    def _by_yun(
        self, found: Findings, parameters: Mapping[str, Any] | None, names: pd.Index
    ) -> None:
        import cvxpy as cp

        from feederlab.studies.multistep import Posed, pick_up

        def pose(model: Formulation) -> Posed:
            costs = self._costs(model)
            return cp.Maximize(-costs[0]), [
                costs[1] <= self._cap
            ] if self._cap < np.inf else []  # (2)

        def realise(model: Formulation) -> Plan | None:
            return self._realise(model) and self.best

        # The paper has one state, so it gets the one at pick-up. Its answer is checked in both.
        grid, present = self._grids[-1], self._plan(self._grid.closed)
        start = None if present is None else present.state
        pick_up(grid, pose, realise, start, parameters, names, self._run, found)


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

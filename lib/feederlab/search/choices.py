"""Search the decisions of a priced study: many walks, then tuning of the best."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.freedom import Choice
from feederlab.grid.grid import Grid
from feederlab.grid.prices import Prices
from feederlab.grid.radial import in_play, spanning_state
from feederlab.grid.ranges import within_ratings
from feederlab.powerflow.state import State, solve_state
from feederlab.search.annealing import Annealing
from feederlab.search.ends import with_best_ends
from feederlab.search.evolve import search_trees
from feederlab.search.plan import Plan, best_of, judge
from feederlab.search.tuning import tune

_RUNS = 8
_GENERATIONS = 12
_PATIENCE = 2
_MOVES = 400_000
"""In one walk, unless that would leave fewer than `_PASSES[0]` for each decision."""
_PASSES = (150, 1200)
_MANY_TIES = 8


class Appraiser:
    """Prices choices by AC power flow."""

    def __init__(self, grid: Grid, prices: Prices) -> None:
        self.grid, self.prices = grid, prices

    def terms(self, choice: Choice, state: State) -> dict[str, float]:
        terms = self.prices.terms(
            self.grid, choice, state.output.real, state.supply.real, state.loss
        )
        return {name: float(value) for name, value in terms.items()}

    def cost(self, choice: Choice, state: State) -> float:
        return sum(self.terms(choice, state).values(), 0.0)

    def plan(self, settings: Grid, choice: Choice, budget: Budget | None = None) -> Plan | None:
        """The choice at these settings or, given time, at the best ones near them."""
        cost = partial(self.cost, choice)
        grid = self.grid.with_output(within_ratings(self.grid, settings.generators.output))
        grid = grid.replace(v_set=settings.v_set, open_end=settings.open_end).chosen(choice)
        if budget is None:
            plan = judge(solve_state(grid, choice.closed), cost)
        else:
            plan = tune(grid, choice.closed, cost, budget)
        return plan and replace(plan, choice=choice)

    def tuned(self, plan: Plan | None, budget: Budget) -> Plan | None:
        """The same choice with the best settings and open ends near the plan's."""
        if plan is None or (choice := plan.choice) is None:
            return plan
        plan = min(plan, self.plan(plan.state.grid, choice, budget) or plan)
        return with_best_ends(plan, partial(self.cost, choice), budget)

    def supplying(self, closed: np.ndarray) -> Choice:
        """These switches, with every load and generator that they reach and no capacitor."""
        grid, live = self.grid, self.grid.energised(closed)
        none = np.zeros(len(grid.freedom.capacitor), dtype=bool)
        return Choice(closed, live, live[grid.generators.bus], none, np.zeros_like(live))


def search_choices(
    appraiser: Appraiser,
    budget: Budget,
    seed: int = 0,
    start: Plan | None = None,
    effort: float = 1,
    tuned: int = 2,
) -> list[Plan]:
    """Good plans, best first, of which some are `tuned`. With a `start`, it stays near that."""
    grid = appraiser.grid
    if not grid.freedom.radial:
        return _meshed(appraiser, budget, seed)
    annealing = Annealing(grid, appraiser.prices)
    first = (grid, appraiser.supplying(spanning_state(grid, grid.closed)))
    if start is not None and start.choice is not None:
        first = (start.state.grid, start.choice)
    plans = {first[1].key: appraiser.plan(*first)}
    heat = _Heat(appraiser, annealing, effort)
    seeds, stale = np.random.SeedSequence(seed), 0

    def ranked() -> list[Plan]:
        return sorted(plan for plan in plans.values() if plan is not None)

    for generation in range(_GENERATIONS if annealing.size else 0):
        before = ranked()[:1]
        jobs = []
        for run, child in enumerate(seeds.spawn(_RUNS)):
            random, origin = np.random.default_rng(child), first
            if generation and before and before[0].choice is not None and run % 4:
                origin = (before[0].state.grid, before[0].choice)
            jobs.append(
                partial(annealing.walk, origin[0], origin[1], *heat.schedule(random), random)
            )
        for settings, choice in budget.run(jobs, annealing.terms.stop):
            plans[choice.key] = best_of(plans.get(choice.key), appraiser.plan(settings, choice))
        best = ranked()[:1]
        if best:
            budget.say(f"search: best {best[0].cost:.6g}")
        same = [plan.choice and plan.choice.key for plan in before + best]
        stale = stale + 1 if len(same) == 2 and same[0] == same[1] else 0
        if budget.spent or stale == _PATIENCE:
            break
    found = ranked()[:10]
    found += filter(None, (appraiser.tuned(plan, budget.with_grace(0.2)) for plan in found[:tuned]))
    if found and heat.loss_matters and not budget.spent:
        found += filter(None, [_rewired(appraiser, min(found), budget, seed)])
    return sorted(found)


class _Heat:
    """Temperatures from the size of the larger prices down to a small share of the smallest."""

    def __init__(self, appraiser: Appraiser, annealing: Annealing, effort: float) -> None:
        grid, prices = appraiser.grid, appraiser.prices
        per_loss = float(prices.losses) + np.abs(prices.imports).max(initial=0)
        self.loss_matters = per_loss > 0 and not prices.switching.any()
        span = (grid.generators.high - grid.generators.low).real
        sizes = np.abs(
            np.concatenate(
                [
                    *(prices.shedding, prices.curtailment, prices.lines, prices.capacitors),
                    0.01 * prices.generation * span,
                    [2e-3 * per_loss * np.abs(grid.load).sum()],
                ]
            )
        )
        switching = prices.switching[prices.switching > 0]
        self._operation = float(np.median(switching)) if len(switching) else np.inf
        self._sizes = np.append(sizes[sizes > 0], switching[:1])
        self._sizes = self._sizes if len(self._sizes) else np.ones(1)
        self._passes = int(effort * np.clip(_MOVES / max(annealing.size, 1), *_PASSES))

    def schedule(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, float]:
        """The temperatures, the restraints on switching, and the first penalty."""
        sizes = self._sizes
        hot = np.quantile(sizes, random.uniform(0.5, 1)) * 10 ** random.uniform(-1, 0.3)
        cool = min(hot, np.median(sizes)) / 30
        temperatures = np.append(
            np.geomspace(hot, cool, 2 * self._passes // 3),
            np.geomspace(cool, min(cool, sizes.min()) / 300, self._passes // 3),
        )
        restraints = np.maximum(1, random.uniform(0.3, 3) * temperatures / self._operation)
        return temperatures, restraints, float(100 * sizes.max())


def _rewired(appraiser: Appraiser, plan: Plan, budget: Budget, seed: int) -> Plan | None:
    """The same supply and investments on the tree of least loss, which has a stronger search."""
    assert plan.choice is not None
    grid, closed, live = plan.state.grid, plan.state.closed, plan.state.energised
    free = grid.switchable & live[grid.start] & live[grid.end] & (appraiser.prices.lines == 0)
    if (free & ~closed).sum() < _MANY_TIES:
        return None
    tree = search_trees(grid.replace(closed=closed, switchable=free), budget, seed=seed)[0]
    return appraiser.plan(grid, plan.choice.replace(closed=tree.closed), budget)


def _meshed(appraiser: Appraiser, budget: Budget, seed: int) -> list[Plan]:
    """Descend by single switches, from the best radial plan with its ties closed."""
    grid = appraiser.grid
    radial = Appraiser(grid.replace(freedom=grid.freedom.replace(radial=True)), appraiser.prices)
    plans = search_choices(radial, budget.share(0.5), seed)[:1]
    free = np.flatnonzero(in_play(grid) & grid.switchable)
    settings, choice = grid, appraiser.supplying(in_play(grid) | grid.closed)
    if plans and plans[0].choice is not None and plans[0].state.energised[choice.served].all():
        spare = in_play(grid) & (appraiser.prices.lines == 0)
        settings, choice = plans[0].state.grid, plans[0].choice
        choice = choice.replace(closed=choice.closed | spare)
    best, live = appraiser.plan(settings, choice, budget), grid.energised(grid.usable)
    while best is not None and best.choice is not None and not budget.spent:
        trials = []
        for branch in free:
            closed = best.choice.closed.copy()
            closed[branch] ^= True
            if not budget.spent and (grid.energised(closed) == live).all():
                trials.append(appraiser.plan(best.state.grid, best.choice.replace(closed=closed)))
        plans.append(best)
        # A switch may pay only once the settings follow it.
        usable = [trial for trial in trials if trial is not None]
        cheapest = min(usable, key=lambda trial: trial.cost, default=None)
        trial = best_of(*trials)
        if trial is None or not trial < best:
            trial = (
                appraiser.tuned(cheapest, budget)
                if cheapest and cheapest.cost < best.cost
                else None
            )
        if trial is None or not trial < best:
            plans += filter(None, [appraiser.tuned(best, budget)])
            break
        best = trial
    return sorted(plans + ([] if best is None else [best]))

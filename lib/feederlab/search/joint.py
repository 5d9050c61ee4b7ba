"""Search topologies and settings together, each in turn with the other held."""

from __future__ import annotations

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play, spanning_state
from feederlab.grid.ranges import within_ratings
from feederlab.powerflow.state import solve_state
from feederlab.powerflow.sweep import pack
from feederlab.search.ends import with_best_ends
from feederlab.search.evolve import search_trees
from feederlab.search.outputs import least_loss_outputs
from feederlab.search.plan import Plan, judge, loss_kw
from feederlab.search.tuning import has_controls, tune

_KEPT = 10
_TUNED = 3
_MOST_TUNED = 20
"""Generators, beyond which tuning takes too long for what it adds to the estimate."""
_PATIENCE = 6
_ROUNDS = 24


def search_plans(
    grid: Grid,
    budget: Budget,
    *,
    seed: int = 0,
    max_operations: int | None = None,
) -> list[Plan]:
    """Good radial plans, best first; none if the voltage collapses in every state tried."""
    grid = grid.with_output(within_ratings(grid, grid.generators.output))
    if has_controls(grid) or grid.generators.regulating.any():
        plans = _alternate(grid, budget, seed, max_operations)
    else:
        trees = search_trees(grid, budget, seed=seed, max_operations=max_operations)
        packed, kept = pack(grid), trees[: _KEPT if grid.n_bus < 5000 else 1]
        judged = (judge(solve_state(grid, tree.closed, packed), loss_kw) for tree in kept)
        plans = sorted(plan for plan in judged if plan is not None)
    last = budget.with_grace()
    return sorted(with_best_ends(plan, loss_kw, last) for plan in plans)


def _alternate(grid: Grid, budget: Budget, seed: int, max_operations: int | None) -> list[Plan]:
    """A tree and its settings suit each other, so each round disturbs the best settings."""
    random, rounds = np.random.default_rng(seed), budget.share(0.8)
    plans: dict[bytes, Plan | None] = {}

    def visit(settings: Grid, closed: np.ndarray) -> None:
        if (key := closed.tobytes()) not in plans:
            plan = _estimated(settings, closed)
            if plan is None or not plan.feasible:
                start = settings if plan is None else plan.state.grid
                plan = tune(start, closed, loss_kw, rounds.share(0.1))
            plans[key] = plan

    def ranked() -> list[Plan]:
        return sorted(plan for plan in plans.values() if plan is not None)

    visit(grid, spanning_state(grid, grid.closed))
    # The meshed network's settings favour no tree.
    meshed = in_play(grid) | grid.closed
    if grid.generators.regulating.any():
        plan = tune(grid, meshed, loss_kw, rounds.share(0.2))
        settings = grid if plan is None else _settings_of(plan)
    else:
        settings = grid.with_output(least_loss_outputs(grid, meshed))
    stale = 0
    for _ in range(_ROUNDS):
        before = ranked()[:1]
        trees = search_trees(
            settings,
            rounds.quiet(),
            seed=int(random.integers(2**31)),
            max_operations=max_operations,
            effort=0.5 if stale == 0 else 0.25,
        )
        for tree in trees[:_TUNED]:
            visit(settings, tree.closed)
        if best := ranked()[:1]:
            budget.say(f"search: best {best[0].cost:.2f} kW")
        stale = stale + 1 if best == before else 0
        if rounds.spent or stale == _PATIENCE:
            break
        settings = _settings_of(best[0]) if best else grid
        if stale:
            generators = grid.generators
            shift = random.normal(0, 0.25, len(generators)) * (generators.high - generators.low)
            output = within_ratings(grid, settings.generators.output + shift)
            settings = settings.with_output(
                np.where(generators.regulating, settings.generators.output, output)
            )
    found, last = ranked()[:_KEPT], budget.share(1, max(2.0, budget.elapsed))
    for place, plan in enumerate(found[:_TUNED]):
        if not last.spent and (len(grid.generators) <= _MOST_TUNED or not plan.feasible):
            tuned = tune(plan.state.grid, plan.state.closed, loss_kw, last)
            found[place] = plan if tuned is None else min(plan, tuned)
    return sorted(found)


def _estimated(grid: Grid, closed: np.ndarray) -> Plan | None:
    """The plan at outputs that ignore the limits; None where the estimate does not apply."""
    state = None
    for _ in range(0 if grid.generators.regulating.any() else 2):
        state = solve_state(grid.with_output(least_loss_outputs(grid, closed, state)), closed)
    return judge(state, loss_kw)


def _settings_of(plan: Plan) -> Grid:
    """The plan's grid, with the reactive power that voltage-holding generators came to."""
    return plan.state.grid.with_output(plan.state.output)

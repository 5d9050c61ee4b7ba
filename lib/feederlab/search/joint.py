"""Search topologies and settings together, each in turn with the other held."""

from __future__ import annotations

import numpy as np

from feederlab.network.budget import Budget
from feederlab.network.grid import Grid
from feederlab.network.radial import in_play, spanning_state
from feederlab.powerflow.state import solve_state
from feederlab.powerflow.sweep import pack
from feederlab.search.evolve import search_trees
from feederlab.search.plan import Cost, Plan, judge, loss_kw
from feederlab.search.tuning import has_controls, tune, within_ratings

_KEPT = 10
_TUNED = 3
_PATIENCE = 6
_ROUNDS = 24


def search_plans(
    grid: Grid,
    budget: Budget,
    *,
    seed: int = 0,
    max_operations: int | None = None,
    cost: Cost = loss_kw,
) -> list[Plan]:
    """Good radial plans, best first; none if the voltage collapses in every state tried."""
    grid = grid.with_output(within_ratings(grid, grid.generators.output))
    if has_controls(grid) or grid.generators.regulating.any():
        return _alternate(grid, budget, seed, max_operations, cost)
    trees = search_trees(grid, budget, seed=seed, max_operations=max_operations)
    packed = pack(grid)
    kept = trees[: _KEPT if grid.n_bus < 5000 else 1]
    plans = (judge(solve_state(grid, tree.closed, packed), cost) for tree in kept)
    return sorted(plan for plan in plans if plan is not None)


def _alternate(
    grid: Grid, budget: Budget, seed: int, max_operations: int | None, cost: Cost
) -> list[Plan]:
    """A tree and its settings suit each other, so each round disturbs the best settings."""
    random = np.random.default_rng(seed)
    plans: dict[bytes, Plan | None] = {}

    def visit(settings: Grid, closed: np.ndarray) -> None:
        if (key := closed.tobytes()) not in plans:
            plans[key] = tune(settings, closed, cost, budget)

    def ranked() -> list[Plan]:
        return sorted(plan for plan in plans.values() if plan is not None)

    visit(grid, spanning_state(grid, grid.closed))
    # The meshed network's settings favour no tree.
    meshed = tune(grid, in_play(grid) | grid.closed, cost, budget.share(0.2))
    settings = grid if meshed is None else _settings_of(meshed)
    stale = 0
    for _ in range(_ROUNDS):
        before = ranked()[:1]
        trees = search_trees(
            settings,
            budget,
            seed=int(random.integers(2**31)),
            max_operations=max_operations,
            effort=1.0 if stale == 0 else 0.25,
        )
        for tree in trees[:_TUNED]:
            visit(settings, tree.closed)
        best = ranked()[:1]
        stale = stale + 1 if best == before else 0
        if budget.spent or stale == _PATIENCE:
            break
        settings = _settings_of(best[0]) if best else grid
        if stale:
            generators = grid.generators
            shift = random.normal(0, 0.25, len(generators)) * (generators.high - generators.low)
            output = within_ratings(grid, settings.generators.output + shift)
            settings = settings.with_output(
                np.where(generators.regulating, settings.generators.output, output)
            )
    return ranked()[:_KEPT]


def _settings_of(plan: Plan) -> Grid:
    """The plan's grid, with the reactive power that voltage-holding generators came to."""
    return plan.state.grid.with_output(plan.state.output)

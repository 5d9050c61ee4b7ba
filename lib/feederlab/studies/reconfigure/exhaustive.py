"""Prove an optimum by solving every radial state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from feederlab.grid.banks import radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import within_ratings
from feederlab.search.ends import every_end
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.plan import loss_kw
from feederlab.search.tuning import has_controls, tune
from feederlab.solving.building import formulate
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run


def is_plain(grid: Grid) -> bool:
    """Whether the compiled sweep of a tree says all there is to say about it."""
    more = grid.generators.regulating.any() or grid.chord.any() or grid.either_end.any()
    return not (more or has_controls(grid))


def exhaust(grid: Grid, cap: int | None, run: Run, found: Findings) -> None:
    """There is a bound only once every state has been seen."""
    grid = grid.with_output(within_ratings(grid, grid.generators.output))
    by_sweep = is_plain(grid)
    bound_of = _tree_bound(grid, run, found) if has_controls(grid) else None
    total, seen, bound = count_trees(grid), 0, np.inf
    for batch in all_trees(radial_equivalent(grid), cap):
        ranked = np.lexsort((batch.loss, batch.excess))
        for row in ranked[:1] if by_sweep else ranked:
            if run.budget.spent and found.best is not None:
                found.note = f"{seen:,} of {total:.3g} radial states were solved."
                return
            closed = batch.closed(row)
            least = -np.inf if bound_of is None else bound_of(closed)
            if least < found.cost or found.best is None:
                for ends in every_end(grid, closed):
                    found.offer(tune(ends, closed, loss_kw, run.budget))
                    if run.budget.spent and grid.either_end.any():
                        return
            bound = bound if bound_of is None else min(bound, least)
            seen += len(ranked) if by_sweep else 1
            run.budget.say(f"{seen:,} of {total:.3g} radial states solved", often=True)
    found.raise_bound(min(bound, found.cost))
    found.metrics["radial_states"] = seen


def _tree_bound(grid: Grid, run: Run, found: Findings) -> Callable[[np.ndarray], float]:
    """Settings cannot be enumerated, so each tree is bounded by its cone relaxation."""
    import cvxpy as cp

    from feederlab.formulations.tight import Tight
    from feederlab.solvers.interface import solve
    from feederlab.solvers.program import Compiled

    model = formulate(Tight, grid, run.budget)
    compiled = Compiled(cp.Problem(cp.Minimize(grid.base_kva * model.loss), model.constraints))

    def bound(closed: np.ndarray) -> float:
        outcome = solve(compiled, run.budget, pinned={model.feeds: model.arcs.used_by(closed)})
        found.solver = outcome.solver
        if outcome.status == "infeasible":
            return np.inf
        return -np.inf if outcome.bound is None else outcome.bound

    return bound

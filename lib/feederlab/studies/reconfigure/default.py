"""The default method: search, then proof by enumeration, bounds or the tight model."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.radial import count_ties
from feederlab.search.enumeration import count_trees
from feederlab.search.joint import search_plans
from feederlab.search.plan import Plan
from feederlab.search.regions import never_within_limits
from feederlab.search.tuning import has_controls
from feederlab.solving.building import check_size
from feederlab.solving.findings import Findings
from feederlab.solving.question import attempt
from feederlab.solving.run import Run
from feederlab.studies.reconfigure.bounding import branch_and_bound, feeder_bounds
from feederlab.studies.reconfigure.exhaustive import exhaust, is_plain
from feederlab.studies.reconfigure.question import Reconfiguration

_MOST_ENUMERATED = 50_000_000
"""Radial states times buses, up to which enumeration is quicker than a model."""
_QUICKLY_ENUMERATED = 3_000_000
"""The same, against branching."""
_UNCOMPILED_BUSES = 10_000
"""What it costs to solve a state outside the compiled enumeration."""


def search_and_prove(question: Reconfiguration, run: Run, found: Findings) -> None:
    grid, cap, proving = question.grid, question.cap, run.method == "auto"
    if run.method == "exhaustive":
        exhaust(grid, cap, run, found)
        return
    own = proving and run.solver.name is None
    if own and is_plain(grid) and _is_enumerable(grid, _QUICKLY_ENUMERATED):
        # The search would add nothing, and on a first call it is most of what is compiled.
        exhaust(grid, cap, run, found)
        if found.best is not None:
            return
    budget = run.budget.share(0.6 if proving else 1)
    plans = search_plans(grid, budget, seed=run.seed, max_operations=cap)
    found.offer(plans[0] if plans else None)
    if not proving or run.budget.spent:
        return
    if own and cap is None and not _is_enumerable(grid, _QUICKLY_ENUMERATED):
        branch_and_bound(grid, run, found)
        if found.settled(run.gap):
            return
    if own and _is_enumerable(grid, _MOST_ENUMERATED):
        exhaust(grid, cap, run, found)
    elif plans and found.cost == np.inf and never_within_limits(grid, run.budget.share(0.5)):
        found.bound = np.inf
    elif plans:
        _prove(question, run, found, plans)


def _is_enumerable(grid: Grid, most: float) -> bool:
    ties = count_ties(grid)
    if ties > 100 or has_controls(grid) or grid.generators.regulating.any():
        return False
    states = count_trees(grid) * 2.0 ** min(ties, grid.either_end.sum())
    return states * (grid.n_bus + _UNCOMPILED_BUSES * (not is_plain(grid))) <= most


def _prove(question: Reconfiguration, run: Run, found: Findings, plans: list[Plan]) -> None:
    grid = question.grid
    with feeder_bounds(grid, run, found), attempt(run, found):
        if not (found.settled(run.gap) or run.budget.spent):
            check_size(grid, run.budget)
            from feederlab.studies.reconfigure.model import ReconfigurationModel

            ReconfigurationModel.prove(question, run, found, plans)

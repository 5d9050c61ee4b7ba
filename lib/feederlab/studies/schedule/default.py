"""The default method: search, then a bound on the loss with unlimited switching."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.bounds.branching import least_cost
from feederlab.bounds.dual_network import applies, dual_network, period_loads
from feederlab.bounds.mesh import meshed_bound
from feederlab.grid.horizon import side_by_side
from feederlab.pareto.epsilon import Solved, efficient
from feederlab.pareto.front import Front
from feederlab.search.plan import best_of
from feederlab.solving.building import TooLarge
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.timeline import HorizonPlan
from feederlab.studies.schedule.bounding import blocks_for, capped_bound
from feederlab.studies.schedule.question import Scheduling
from feederlab.studies.schedule.search import ScheduleSearch


def _search(question: Scheduling, run: Run) -> ScheduleSearch:
    share = 0.5 if question.dispatched else 0.35 if run.method == "auto" else 0.85
    return ScheduleSearch(question, run.budget.share(share), run.seed)


def search_and_bound(question: Scheduling, run: Run, found: Findings) -> None:
    search = _search(question, run)
    found.offer(best_of(*search.best(run.budget)))
    if all(each.switching > question.cap for each in search.sequences):
        found.note = f"No schedule was found within {question.cap} operations."
    if search.exact:
        found.bound = found.cost
    elif run.method == "auto":
        if applies(question.grid) and isinstance(found.best, HorizonPlan):
            _branch(question, run, found, found.best.closed)
        if not found.settled(run.gap) and (question.dispatched or found.bound == -np.inf):
            found.raise_bound(question.weights[0] * _least_loss(question, run.budget))


def _branch(question: Scheduling, run: Run, found: Findings, known: np.ndarray) -> None:
    """Branch and bound over the trees: for all periods at once if nothing may be switched."""

    def judge(closed: np.ndarray, _: np.ndarray) -> float:
        found.offer(plan := question.judged(question.plan(closed, question.fleet)))
        return plan.cost if plan is not None and plan.feasible else np.inf

    grid, loads = question.grid, period_loads(side_by_side(question.with_ports(question.fleet)))
    network, state = dual_network(grid, loads, question.counted_hours * grid.base_kva)
    if question.cap or question.dispatched:
        budget = run.budget.share(0.4 if question.dispatched else 0.95)
        blocks = blocks_for(question.cap, len(known))
        least = capped_bound(grid, network, state, blocks, known, question.cap, budget, True)
        found.raise_bound(question.weights[0] * least)
    elif question.free_start:
        cutoff = partial(found.cutoff, run.gap)
        found.raise_bound(least_cost(grid, network, state, cutoff, judge, run.budget.share(0.95)))
    elif found.cost < np.inf:
        found.raise_bound(found.cost)


def search_front(question: Scheduling, run: Run, count: int | None) -> Front:
    search, bound = _search(question, run), -np.inf
    sequences, budget = search.sequences, run.budget.share(0.5)
    if count is not None and count < len(sequences):
        sequences = [
            sequences[k] for k in np.linspace(0, len(sequences) - 1, count).round().astype(int)
        ]
    plans = filter(None, (search.plan(each, budget) for each in sequences))
    points = efficient([Solved(question.values(a), False, a) for a in plans if a.feasible])
    with run.budget.interruptible():
        if run.method == "auto" and not search.exact:
            bound = _least_loss(question, run.budget)
    found = (Findings(a.payload, a.payload.cost if search.exact else bound) for a in points)
    results = [question.result(run, each) for each in found]
    note = "" if results else "No schedule was found that keeps the limits."
    return study_front(question.names, results, run, proved=search.exact, message=note)


def _least_loss(question: Scheduling, budget: Budget) -> float:
    from feederlab.studies.periods.operating import Relaxed

    grids = zip(question.counted_hours, question.with_ports(question.fleet), strict=True)
    bound = sum(h * meshed_bound(grid) * grid.base_kva for h, grid in grids if not budget.spent)
    with suppress(TooLarge):
        if not budget.spent:
            bound = max(
                bound, Relaxed(question, None, budget).bound([1], [np.inf], budget.share(0.9))
            )
    return bound

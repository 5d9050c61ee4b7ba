"""Find sequences of trees and their dispatch, each in turn with the other held."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.search.plan import Plan
from feederlab.search.sequences import Sequence, SequenceSearch
from feederlab.solving.building import TooLarge
from feederlab.studies.periods.timeline import HorizonPlan
from feederlab.studies.schedule.question import Scheduling


def dispatched(
    question: Scheduling, closed: np.ndarray, budget: Budget, like: HorizonPlan | None = None
) -> HorizonPlan | None:
    """The best dispatch of a sequence or, out of time, the one of `like`."""
    plan, grid = None, question.grid
    if question.dispatched and not budget.spent:
        from feederlab.studies.periods.operating import FixedDesign

        scale = 0.02 * question.counted_hours.sum() * np.abs(grid.load).sum() + 1e-9
        with suppress(TooLarge):
            design = FixedDesign(question, closed, question.fleet, None, budget)
            plan = design.solve([1], [np.inf], scale * grid.base_kva, budget)
    if plan is None and like is not None:
        outputs = question.own_outputs(like.state.output)
        plan = question.plan(closed, question.fleet, like.injection, outputs)
    return question.judged(plan or question.plan(closed, question.fleet))


class ScheduleSearch:
    """`exact` says whether `sequences` are all the efficient ones."""

    def __init__(self, question: Scheduling, budget: Budget, seed: int) -> None:
        self._question = question
        self._like: HorizonPlan | None = None
        search = SequenceSearch(question.grid, question.prices, question.free_start)
        self.sequences = search.search(
            question.grids,
            question.counted_hours,
            budget.share(0.5 if question.dispatched else 1),
            seed,
        )
        for _ in range(2 * question.dispatched):
            if (plan := self.plan(self.sequences[-1], budget)) is not None:
                self._like, outputs = plan, question.own_outputs(plan.state.output)
                grids = question.with_ports(plan.fleet, plan.injection, outputs)
                self.sequences = search.search(
                    grids, question.counted_hours, budget.share(0.6), seed
                )
        regulated = question.grid.generators.regulating.any()
        self.exact = search.complete and not (question.dispatched or regulated)

    def plan(self, sequence: Sequence, budget: Budget) -> HorizonPlan | None:
        return dispatched(self._question, sequence.closed, budget, self._like)

    def best(self, budget: Budget) -> list[Plan]:
        """The best few within the cap, best first."""
        question = self._question
        scale = question.weights * [question.grid.base_kva, 1]
        allowed = [each for each in self.sequences if each.switching <= question.cap]
        allowed.sort(key=lambda each: scale @ [each.loss, each.switching])
        tried = allowed[: 3 if question.dispatched else 1]
        return sorted(filter(None, (self.plan(each, budget.share(0.3)) for each in tried)))

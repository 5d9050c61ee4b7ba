"""The default method: a search over designs, then a bound from a cone relaxation."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.formulations.hooshmand import Hooshmand
from feederlab.pareto.epsilon import Tracer
from feederlab.pareto.front import Front
from feederlab.solving.building import TooLarge
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.operating import Relaxed
from feederlab.studies.site.designs import Designs
from feederlab.studies.site.model import SiteModel
from feederlab.studies.site.question import OBJECTIVES, Siting
from feederlab.studies.site.search import best_plan, explore, search, shortlisted

_REFINED = 6


def search_and_bound(question: Siting, run: Run, found: Findings) -> None:
    designs, budget = Designs(question, run.seed), run.budget.share(0.95)
    bound = _Bound(question, designs)
    asked, proving = (question.weights, question.limits, budget.quiet()), run.method == "auto"
    with ThreadPoolExecutor(1) as pool, run.budget.interruptible():
        # The search mostly uses one core, so the relaxation is solved beside it.
        beside = pool.submit(bound, *asked) if proving and bound.prepared(budget) else None
        try:
            search(question, designs, budget.share(0.7))
            with suppress(TooLarge):
                _refine(question, designs, budget)
        finally:
            found.offer(best_plan(question, designs))
    if proving:
        found.raise_bound(beside.result() if beside else bound(*asked))


def _refine(question: Siting, designs: Designs, budget: Budget) -> None:
    """Annealing holds each device to its schedule, which hides the designs that need another."""
    weights, limits = designs.tied(question.weights), question.limits
    if designs.few or budget.spent or not designs.tried:
        return
    ranked = sorted(designs.tried, key=lambda tried: tried.rank(weights, limits))
    known = list(dict.fromkeys(tried.design for tried in ranked))[:_REFINED]
    model = SiteModel(question, Hooshmand, None, budget)
    designs.schedule(model.refined(known, budget), weights, limits, budget.with_grace(1))


def search_front(question: Siting, run: Run, tracer: Tracer) -> Front:
    designs, proving, planes = Designs(question, run.seed), run.method == "auto", []
    with run.budget.interruptible():
        explore(designs, run.budget.share(0.5 if proving else 0.7))
    # Out of time, the oracle still answers from what it has scheduled already.
    budget, bound = run.budget.share(0.55 if proving else 0.9), _Bound(question, designs)
    trace = tracer.trace(
        lambda w, limits, _: shortlisted(designs, w, limits, budget.share(0.2)), Budget(np.inf)
    )
    with run.budget.interruptible():
        for weights in map(designs.blend, (0.0, 0.15) if proving else ()):
            planes.append((weights, bound(weights, np.full(2, np.inf), run.budget.share(0.8))))
    results = []
    for best in (point.payload for point in trace.points):
        least = max(((low - w[1] * best.values[1]) / w[0] for w, low in planes), default=-np.inf)
        results.append(question.result(run, Findings(question.judged(best.plan), least)))
    return study_front(OBJECTIVES, results, run, trace)


class _Bound:
    """From every design where there are few, else from the tight model with fractional sites."""

    def __init__(self, question: Siting, designs: Designs) -> None:
        self._question, self._designs = question, designs
        self._relaxed: Relaxed | None = None

    def prepared(self, budget: Budget) -> bool:
        """Build the tight model, if that is the one to use."""
        if not self._designs.few:
            with suppress(TooLarge):
                self._relaxed = Relaxed(self._question, self._question.accounts, budget)
        return self._relaxed is not None

    def __call__(self, weights: np.ndarray, limits: np.ndarray, budget: Budget) -> float:
        question, designs = self._question, self._designs
        with suppress(TooLarge):
            if designs.few and not question.grid.charging.any():
                return min(
                    -np.inf
                    if budget.spent
                    else designs.program(each, budget).bound(weights, limits, budget)
                    for each in designs.every()
                )
            if not budget.spent:
                self._relaxed = self._relaxed or Relaxed(question, question.accounts, budget)
                return self._relaxed.bound(weights, limits, budget)
        return -np.inf

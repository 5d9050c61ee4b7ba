"""The default method: annealing over every decision, then a bound from a cone relaxation."""

from __future__ import annotations

from feederlab.search.choices import search_choices
from feederlab.search.plan import best_of
from feederlab.solving.building import check_size
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.plan.question import Planning


def search_and_prove(question: Planning, run: Run, found: Findings) -> None:
    proving = run.method == "auto"
    plans = search_choices(question.appraiser, run.budget.share(0.6 if proving else 1), run.seed)
    found.offer(best_of(*plans))
    found.raise_bound(question.appraiser.prices.floor)
    if proving and not (found.settled(run.gap) or run.budget.spent):
        check_size(question.grid, run.budget)
        from feederlab.studies.plan.model import PlanningModel

        PlanningModel.prove(question, run, found, plans)

"""The methods that need no solver: enumeration where there is time for it, and else a search."""

from __future__ import annotations

from itertools import groupby, islice

import numpy as np

from feederlab.basics.clock import WORKERS, Budget
from feederlab.grid.phases import Switched
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.unbalanced.question import CircuitReconfiguration
from feederlab.unbalanced.restoration import CircuitRestoration
from feederlab.unbalanced.search import Search

_MOST_LISTED = 20_000


def search_and_prove(question: CircuitReconfiguration, run: Run, found: Findings) -> None:
    budget, present = run.budget, question.phases.present
    question.judge(list(question.states(present, 0, Budget(np.inf))), budget)
    # A state that has begun is solved to its end.
    budget = budget.share(1, max(budget.left - 4 * question.solve_seconds, 0.7 * budget.left))
    proved = False
    if run.method != "search":
        share = budget if run.method == "exhaustive" else budget.share(0.6)
        if isinstance(question, CircuitRestoration):
            found.bound = -question.served(question.wanted)
            found.unproved = "Not every state that might be better was checked."
            proved = _serve_all(question, share.share(0.6))
        proved = proved or _enumerate(question, share, run.method == "exhaustive")
    if proved:
        best, found.unproved = question.best, ""
        found.bound = best.cost if best and best.feasible else np.inf
    else:
        Search(question, budget).run()
        if budget.spent and not run.budget.spent:
            found.say("The time limit was reached.")


def _check(question: CircuitReconfiguration, states: list[Switched], budget: Budget) -> bool:
    """Whether there was time for them all."""
    at = 0
    while at < len(states) and not budget.spent:
        size = WORKERS * int(np.clip(0.2 / max(question.solve_seconds, 1e-3) / WORKERS, 1, 16))
        question.judge(states[at : at + size], budget)
        budget.say(f"{len(question.judged)} states checked", often=True)
        at += size
    return all(state in question.judged for state in states)


def _likeliest_first(
    question: CircuitReconfiguration, states: list[Switched], budget: Budget
) -> list[Switched]:
    if len(states) <= 2 * WORKERS or len(states) * question.solve_seconds < min(2, budget.left / 2):
        return states
    share = budget.share(0.3)
    return sorted(states, key=lambda s: (np.inf,) if share.spent else question.backbone.estimate(s))


def _serve_all(question: CircuitRestoration, budget: Budget) -> bool:
    """Try the states that serve all load within reach, by rising number of operations."""
    present = question.phases.present
    for operations in range(int(min(question.cap, len(question.sections.pairs))) + 1):
        listed = list(
            islice(question.states(present, operations, budget, question.wanted), _MOST_LISTED)
        )
        states = [state for state in listed if len(state.changed) == operations]
        whole = len(listed) < _MOST_LISTED and not budget.spent
        if not (_check(question, _likeliest_first(question, states, budget), budget) and whole):
            return False
        if any(question.judged[state].feasible for state in states):
            return True
    return False


def _enumerate(question: CircuitReconfiguration, budget: Budget, regardless: bool) -> bool:
    """Check every state, but for those that serve less or take more operations than an answer."""
    most = _MOST_LISTED * (50 if regardless else 1)
    if not (regardless or question.maximised):
        most = min(most, int(budget.left / max(question.solve_seconds / WORKERS, 1e-3)) + 1)
    listing = budget.share(0.5 if regardless else 0.15)
    states = list(islice(question.states(question.phases.present, np.inf, listing), most))
    whole = len(states) < most and not listing.spent
    if not (whole or regardless):
        return False
    known = {state: question.aims(state, 0.0)[:2] if question.maximised else () for state in states}
    for _, equals in groupby(sorted(states, key=known.__getitem__), known.__getitem__):
        if not _check(question, group := _likeliest_first(question, list(equals), budget), budget):
            return False
        if any(question.judged[state].feasible for state in group):
            break
    return whole

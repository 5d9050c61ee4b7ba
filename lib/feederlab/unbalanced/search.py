"""A best-first search over exchanges of one or two switches.

The linear model ranks a checked state's neighbours, corrected by its error at that state, and the
engine checks the most promising.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable
from functools import cache
from itertools import count, islice

import numpy as np

from feederlab.basics.clock import WORKERS, Budget
from feederlab.grid.phases import Switched
from feederlab.unbalanced.question import CircuitReconfiguration, Judged

_MOST_NEIGHBOURS, _MOST_STARTS = 2_000, 200
_PATIENCE = 100
"""States that are checked in a row without a gain before the search ends."""
_WIDENING = 6
"""After so many of those, it takes up the neighbours of one more state."""


class Search:
    def __init__(self, question: CircuitReconfiguration, budget: Budget) -> None:
        self._question, self._budget, self._numbers = question, budget, count()
        self._estimate = cache(lambda state: question.backbone.estimate(state))
        self._waiting: list[tuple[tuple[float, ...], int, Switched]] = []
        self._expanded: set[Switched] = set()

    def run(self) -> None:
        question, budget, idle = self._question, self._budget, 0
        if not question.judged:  # The present state is meshed, or leaves load without supply.
            states = question.states(question.phases.present, np.inf, budget.share(0.3))
            self._queue(islice(states, _MOST_STARTS), None)
        while idle < _PATIENCE and not budget.spent:
            best = question.best
            if best is not None:
                self._expand(best)
            widened = (
                not self._waiting or idle % _WIDENING >= _WIDENING - WORKERS
            ) and self._widen()
            if not (self._waiting or widened):
                return
            checked = question.judge(self._next(), budget)
            idle = idle + len(checked) if question.best is best else 0
            budget.say(f"{len(question.judged)} states checked", often=True)

    def _beaten(self, state: Switched) -> bool:
        """Whether it serves less than the best answer, or the same by more operations."""
        question, best = self._question, self._question.best
        if best is None or not (best.feasible and question.maximised):
            return False
        return question.aims(state, 0.0)[:2] > best.aims[:2]

    def _next(self) -> list[Switched]:
        batch: dict[Switched, None] = {}
        while self._waiting and len(batch) < WORKERS:
            state = heapq.heappop(self._waiting)[-1]
            if state not in self._question.judged and not self._beaten(state):
                batch[state] = None
        return list(batch)

    def _widen(self) -> bool:
        left = [each for each in self._question.judged.values() if each.state not in self._expanded]
        if left:
            self._expand(min(left, key=lambda each: each.rank))
        return bool(left)

    def _expand(self, near: Judged) -> None:
        if near.state not in self._expanded:
            self._expanded.add(near.state)
            states = self._question.states(near.state, 2, self._budget, most_opens=1)
            self._queue(islice(states, _MOST_NEIGHBOURS), near)

    def _queue(self, states: Iterable[Switched], near: Judged | None) -> None:
        question, error = self._question, np.zeros(2)
        if near is not None and np.isfinite(near.excess):
            loss = near.aims[-1 if question.maximised else 0]
            error = np.subtract((min(near.excess, 1.0), loss), self._estimate(near.state))
        for state in (s for s in states if s not in question.judged and not self._beaten(s)):
            excess, loss = self._estimate(state) + error
            rank = (round(max(excess, 0.0), 3), *question.aims(state, loss))
            heapq.heappush(self._waiting, (rank, next(self._numbers), state))

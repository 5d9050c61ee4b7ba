"""The ε-constraint method and AUGMECON2 (Mavrotas and Florios, 2013), for any optimiser.

Every objective is minimised here. The first is optimised, and the others are held under limits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from feederlab.basics.checks import checked_choice, checked_count, checked_list, checked_number
from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError

METHODS = ("augmecon2", "epsilon")
_SLACK_WEIGHT = 1e-3


@dataclass(frozen=True)
class Solved:
    """An optimiser's answer. `values` are None without one; `proved` then means infeasible."""

    values: np.ndarray | None
    proved: bool
    payload: Any = None


Oracle = Callable[[np.ndarray, np.ndarray, Budget], Solved]
"""Minimises the objectives times the weights, with each objective at most its limit."""


@dataclass
class Trace:
    payoff: list[np.ndarray] = field(default_factory=list)
    points: list[Solved] = field(default_factory=list)
    solves: int = 0
    proved: bool = True
    """Whether every solve ended with a proof."""


class Tracer:
    """`points` is the number of limits on each objective, unless `step` gives their spacing.

    Values that differ by less than the share `tolerance` count as equal.
    """

    def __init__(
        self,
        count: int,
        method: str = "augmecon2",
        points: int = 10,
        step: float | Sequence[float] | None = None,
        tolerance: float = 1e-7,
    ) -> None:
        self._augmented = checked_choice("method", method, METHODS) == "augmecon2"
        self._count, self._tolerance = count, tolerance
        self._points = checked_count("points", points, 2)
        steps = checked_list("step", step) if np.iterable(step) else [step] * (count - 1)
        if len(steps) != count - 1:
            raise InputError(f"step needs a number for each objective but the first: {step!r}")
        self._steps = [
            None if each is None else checked_number("step", each, above_low=True) for each in steps
        ]

    def trace(self, oracle: Oracle, budget: Budget) -> Trace:
        """An interrupt, or the end of the budget, leaves the points found so far."""
        self._oracle, self._budget, self._trace = oracle, budget, (trace := Trace())
        finished = False
        with budget.interruptible():
            trace.payoff = list(self._payoff())
            if len(trace.payoff) == self._count:
                self._grid(np.array(trace.payoff))
            finished = not budget.spent
        trace.proved &= finished
        trace.points = efficient(trace.points, self._tolerance)
        return trace

    def _room(self, values: Any) -> Any:
        return self._tolerance * np.maximum(np.abs(values), 1)

    def _solve(self, weights: np.ndarray, limits: np.ndarray) -> Solved:
        if self._budget.spent:
            return Solved(None, False)
        limits = limits + self._room(np.where(np.isfinite(limits), limits, 0))
        found, trace = self._oracle(weights, limits, self._budget.share(0.4)), self._trace
        trace.solves, trace.proved = trace.solves + 1, trace.proved and found.proved
        trace.points += [] if found.values is None else [found]
        self._budget.say(f"front: {trace.solves} solves", often=True)
        return found

    def _payoff(self) -> Iterator[np.ndarray]:
        """Each objective's optimum. AUGMECON2 then optimises the others without worsening it."""
        for first in range(self._count):
            limits, row = np.full(self._count, np.inf), None
            for aim in np.roll(np.arange(self._count), -first)[: None if self._augmented else 1]:
                if (values := self._solve(np.eye(self._count)[aim], limits).values) is None:
                    break
                limits[aim], row = values[aim], values
            if row is None:
                return
            yield row

    def _grid(self, payoff: np.ndarray) -> None:
        self._best, self._worst = best, worst = payoff.min(axis=0), payoff.max(axis=0)
        self._weights = weights = np.eye(self._count)[0]
        if self._augmented:
            # A slack is a limit less its objective, so rewarding it weighs that objective.
            span = np.where(worst - best > self._room(best), worst - best, 1)
            weights[1:] = _SLACK_WEIGHT * min(span[0], 1) * 0.1 ** np.arange(self._count - 1)
            weights[1:] /= span[1:]
        self._sweep(self._count - 1, np.full(self._count, np.inf))

    def _sweep(self, aim: int, limits: np.ndarray) -> np.ndarray | None:
        """Tighten one objective's limit, sweeping those before it each time. Returns the worst
        values met. It starts without a limit, as a pay-off table of three may miss the worst."""
        if aim == 0:
            return self._solve(self._weights, limits).values
        met, limits = [], limits.copy()
        while not self._budget.spent:
            values = self._sweep(aim - 1, limits)
            if values is None and (self._augmented or limits[aim] == np.inf):
                break  # Early exit: tighter limits are infeasible too.
            if values is not None:
                met.append(values)
                if self._augmented or limits[aim] == np.inf:
                    limits[aim] = min(limits[aim], values[aim])  # Bypass the limits that are kept.
            if (tighter := self._next_limit(aim, limits[aim])) is None:
                break
            limits[aim] = tighter
        return np.max(met, axis=0) if met else None

    def _next_limit(self, aim: int, limit: float) -> float | None:
        """The grid is anchored at the objective's best value."""
        best, worst = self._best[aim], self._worst[aim]
        if (above := limit - 3 * self._room(limit) - best) <= 0:
            return None
        span = worst - best if worst - best > self._room(best) else above
        step = self._steps[aim - 1] or span / (self._points - 1)
        return best + step * (np.ceil(above / step) - 1)


def efficient(points: Sequence[Solved], tolerance: float = 0.0) -> list[Solved]:
    """The distinct points that no other dominates, by rising first objective."""
    kept: list[Solved] = []
    for point in sorted(points, key=lambda point: tuple(np.asarray(point.values))):
        values = np.asarray(point.values)
        room = 3 * tolerance * np.maximum(np.abs(values), 1)
        if not any((other.values <= values + room).all() for other in kept):
            kept = [other for other in kept if not (values <= other.values + room).all()] + [point]
    return kept

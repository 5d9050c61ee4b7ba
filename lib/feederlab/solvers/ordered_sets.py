"""Branch and bound on special ordered sets of type 2, over HiGHS's linear programs.

Free solvers branch on a set's binaries before the real decisions are made, which proves nothing.
Here the sets have no binaries. The decisions are fixed first, and each set is then split at one of
its points, as Beale and Tomlin (1970) do. One of the two halves is then nearly always infeasible.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.gap import cutoff_for
from feederlab.solvers.highs import Relaxation
from feederlab.solvers.program import Answer, Program, Request, progress_line

_ZERO = 1e-7


@dataclass(frozen=True)
class OrderedSets:
    """A set for each row of `columns`. Of a row's weights, only those at two neighbouring places
    may be above zero."""

    columns: np.ndarray
    places: np.ndarray
    """By weight, its place along the axis."""
    points: np.ndarray
    """By row and place, the value there."""


@dataclass(frozen=True)
class Branching:
    decisions: np.ndarray
    """The columns of the binaries that come first."""
    groups: Sequence[Sequence[OrderedSets]]
    """A group is split once the earlier ones hold."""
    excluded: Callable[[np.ndarray], np.ndarray] | None = None
    """The columns of the weights that are 0 in every solution with these decisions. Pinning the
    decisions that are 0 must then leave the others no choice."""


@dataclass(frozen=True)
class _Node:
    pinned: np.ndarray
    bound: float
    x: np.ndarray | None = None
    """Its parent's solution, if that is its own too."""
    split: tuple[int, int] | None = None
    """The side, and the column that stands for the binary or set that was split."""


def branch(program: Program, order: Branching, request: Request, budget: Budget) -> Answer:
    """The program's integers must be binaries."""
    return _Tree(program.presolved(), order).search(request, budget)


class _Tree:
    def __init__(self, program: Program, order: Branching) -> None:
        self._program = program
        self._binaries = np.flatnonzero(program.integer & (program.low < program.high))
        self._order = order
        self._first = np.isin(np.arange(len(program.cost)), order.decisions)
        self._gains = np.ones((2, len(program.cost)))
        """By side, what splitting has added to the bound, as a share of what was missing."""

    def search(self, request: Request, budget: Budget) -> Answer:
        program, best, value = self._program, None, min(request.known, request.cutoff)
        relaxation, columns = Relaxation(program), np.arange(len(program.cost))
        stack, least = [_Node(np.full(len(columns), np.nan), -np.inf)], np.inf
        while stack and not budget.spent:
            node, cutoff = stack.pop(), cutoff_for(value, request.gap)
            answer = Answer(node.x, node.bound)
            if node.x is None and node.bound < cutoff:
                answer = relaxation.solve(node.pinned, columns, cutoff, budget)
            bound = max(answer.bound, node.bound)
            if node.split and node.bound < cutoff < np.inf:
                gain = (min(bound, cutoff) - node.bound) / (cutoff - node.bound)
                self._gains[node.split] = 0.7 * self._gains[node.split] + 0.3 * gain + 1e-4
            if answer.x is None or bound >= cutoff:
                least = min(least, bound)
            elif (
                children := self._on_binary(node, answer)
                or self._narrowed(node, answer)
                or self._on_set(node, answer)
            ):
                stack += children
            else:
                best, value = answer.x, bound
            budget.say(
                progress_line(
                    "ordered sets", value, min(least, stack[0].bound if stack else value)
                ),
                often=True,
            )
        return Answer(best, min(least, value, *(node.bound for node in stack)))

    def _on_binary(self, node: _Node, answer: Answer) -> list[_Node]:
        """On a fraction, or else on a decision that is 0 and free. The last child comes first."""
        assert answer.x is not None
        free = self._binaries[np.isnan(node.pinned[self._binaries])]
        x = answer.x[free]
        fraction = np.minimum(x, 1 - x)
        first, between = self._first[free], fraction > _ZERO
        kinds = first & between, first & (x < 0.5), between
        if (eligible := next((each for each in kinds if each.any()), None)) is None:
            return []
        score = self._gains[:, free].prod(axis=0) * (0.1 + fraction)
        column = free[np.argmax(np.where(eligible, score, -1))]
        nearer = round(answer.x[column])
        return [
            self._child(node, answer, column, side, (side, column)) for side in (1 - nearer, nearer)
        ]

    def _narrowed(self, node: _Node, answer: Answer) -> list[_Node]:
        """Once the decisions are made, without the weights that they exclude."""
        order, weights = self._order, self._order.groups[0][0].columns
        if order.excluded is None or answer.x is None or (node.pinned[weights] == 0).any():
            return []
        columns = order.excluded(answer.x[order.decisions] > 0.5)
        return [self._child(node, answer, columns, 0)] if len(columns) else []

    def _on_set(self, node: _Node, answer: Answer) -> list[_Node]:
        """At an end of the interval in which the set's argument lies."""
        assert answer.x is not None
        for group in self._order.groups:
            best, children = 0.0, []
            for axis, sets in enumerate(group):
                weights = answer.x[sets.columns] @ np.eye(sets.points.shape[1])[sets.places]
                outside = 1 - (weights[:, 1:] + weights[:, :-1]).max(axis=1)
                keys = sets.columns[:, axis]
                score = np.where(
                    outside > 10 * _ZERO, outside * self._gains[:, keys].prod(axis=0), 0
                )
                if score[row := np.argmax(score)] <= best:
                    continue
                best, used = score[row], np.flatnonzero(weights[row] > _ZERO / 10)
                cell = int((sets.points[row, 1:-1] < weights[row] @ sets.points[row]).sum())
                at = np.clip(cell if used[0] < cell else cell + 1, used[0] + 1, used[-1] - 1)
                far, near = (sets.places > at, sets.places < at)[:: 1 if at <= cell else -1]
                children = [
                    (sets.columns[row, mask], (k, keys[row])) for k, mask in enumerate((far, near))
                ]
            if children:
                return [self._child(node, answer, columns, 0, split) for columns, split in children]
        return []

    def _child(
        self,
        node: _Node,
        answer: Answer,
        columns: np.ndarray,
        value: int,
        split: tuple[int, int] | None = None,
    ) -> _Node:
        assert answer.x is not None
        pinned = node.pinned.copy()
        pinned[columns] = value
        same = bool((np.abs(answer.x[columns] - value) <= _ZERO / 10).all())
        return _Node(pinned, answer.bound, answer.x if same else None, None if same else split)

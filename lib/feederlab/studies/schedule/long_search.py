"""The default method for a long horizon.

It searches on the means of groups of like periods, with the switches held through blocks of time.
Each answer is then tried on every period, and those in which it breaks a limit join the search.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.bounds.branching import least_cost, value_of
from feederlab.bounds.dual import Network
from feederlab.bounds.dual_network import applies, dual_network, period_loads
from feederlab.grid.clusters import clusters
from feederlab.network.graph import incidence
from feederlab.pareto.epsilon import Solved, efficient
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import solve_state
from feederlab.search.sequences import EXCESS_LOSS, Sequence, SequenceSearch
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.schedule.bounding import blocks_for, capped_bound
from feederlab.studies.schedule.long import LongScheduling

_BLOCKS = 52
_SEARCHED_GROUPS = 48
_BOUNDED_GROUPS = 384
_ROUNDS = 8
_ADDED = 24
_CHECK_PER_SCREENING = 7
_MOST_TREES = 3
"""That the bound's search tries on every period."""
_MOST_CAPPED = 8
"""Operations, beyond which the bound ignores the cap."""
_FRONT_OPERATIONS = 12


class _Search:
    def __init__(self, question: LongScheduling, most: float, price: float | None) -> None:
        self._question, hours, curves = question, question.counted_hours, question.horizon.curves
        count = len(hours)
        self._block = np.arange(count) * (blocks := _BLOCKS if most else 1) // count
        labels = clusters(question.points, hours, _SEARCHED_GROUPS)
        self._means = _averaging(labels, hours) @ curves
        self._hours = sp.coo_array(
            (hours, (labels, self._block)), (len(self._means), blocks)
        ).toarray()
        leading = question.points[:, :3]
        self._hard = np.union1d(leading.argmin(axis=0), leading.argmax(axis=0))
        self._search = SequenceSearch(
            question.grid, question.prices, question.free_start, most, price
        )

    def sequences(self, budget: Budget, seed: int) -> list[Sequence]:
        question, hard = self._question, self._hard
        rows = np.vstack([question.horizon.curves[hard], self._means])
        # A hard period counts for its limits, and hardly for its loss.
        hours = np.vstack([1e-2 * np.eye(self._hours.shape[1])[self._block[hard]], self._hours])
        return self._search.search(
            [question.loaded(row[None]) for row in rows], hours, budget, seed
        )

    def spread(self, sequence: Sequence) -> np.ndarray:
        return sequence.closed[self._block]

    def learns_from(self, sequence: Sequence, over: np.ndarray) -> bool:
        """Add the worst period of each block in which a sequence breaks a limit unforeseen."""
        broken = np.setdiff1d(np.flatnonzero(over > 0), self._hard)
        broken = broken[np.argsort(-over[broken])]
        worst = np.sort(np.unique(self._block[broken], return_index=True)[1])
        self._hard = np.union1d(self._hard, np.append(broken[:3], broken[worst][:_ADDED]))
        return len(broken) > 0 and sequence.loss < 1e-2 * EXCESS_LOSS + 1e3 * len(over)


def _averaging(labels: np.ndarray, hours: np.ndarray) -> sp.csr_array:
    """The matrix that takes the mean of each group."""
    summing = incidence(labels.max() + 1, labels) * (hours + 1e-12)
    return sp.csr_array(summing / summing.sum(axis=1)[:, None])


def search_and_bound(question: LongScheduling, run: Run, found: Findings) -> None:
    loss, switching = question.weights
    price = None if question.cap < np.inf else switching / (loss * question.grid.base_kva)
    search = _Search(question, question.cap, price)
    proving = run.method == "auto" and applies(question.grid)
    budget = run.budget.share(0.3 if proving else 0.55)
    for turn in range(_ROUNDS):
        if not (sequences := search.sequences(budget.share(0.6), run.seed)):
            found.note = f"No schedule was found within {question.cap} operations."
            return
        started, closed = run.budget.elapsed, search.spread(sequences[-1])
        figures = question.screened(closed)
        checking = _CHECK_PER_SCREENING * (run.budget.elapsed - started)
        if not search.learns_from(sequences[-1], figures[0]) or budget.spent or turn + 1 == _ROUNDS:
            break
    tried = [closed]
    if proving and run.budget.left > checking:
        bounding = run.budget.share(1, run.budget.left - checking)
        blocks = blocks_for(question.cap if question.cap <= _MOST_CAPPED else 0, len(closed))
        network, state, firsts = _relaxed(question, blocks)
        if question.cap or question.dispatched:
            known, cap = closed[firsts], question.cap
            least = capped_bound(
                question.grid, network, state, blocks[firsts], known, cap, bounding, False
            )
            found.raise_bound(loss * max(least, 0))
        elif question.free_start:
            trees = _Trees(question, closed[0], figures)
            own = np.inf if figures[0].any() else value_of(network, state, closed[0])
            least = least_cost(question.grid, network, state, lambda: own, trees.judge, bounding)
            found.raise_bound(least)
            tried = [question.throughout(trees.best), closed][: 1 + (trees.best != closed[0]).any()]
    for each in tried:
        if found.cost == np.inf:
            run.budget.say("checking every period by AC power flow")
            found.offer(question.checked(each))
    if found.best is None:
        found.say("The voltage collapses in some period of the best schedule found.")
    if not (question.cap or question.dispatched or question.free_start) and found.cost < np.inf:
        found.raise_bound(found.cost)
    found.say(_limits_of_the_search(question, question.cap))


def _limits_of_the_search(question: LongScheduling, cap: float) -> str:
    notes = [f"Over so many periods, switches move only between {_BLOCKS} equal blocks of time."]
    held = ["Generators follow their profiles and storage is idle; a shorter span dispatches them."]
    return " ".join(notes * bool(cap) + held * question.dispatched)


def _relaxed(
    question: LongScheduling, blocks: np.ndarray
) -> tuple[Network, np.ndarray, np.ndarray]:
    """For any dispatch, on groups of periods within these blocks; and a period of each group."""
    grid, hours, fleet = question.grid, question.counted_hours, question.fleet
    labels, most = (
        np.full(len(hours), -1),
        max(_BOUNDED_GROUPS // (blocks.max() + 1), 64 * bool(blocks.any())),
    )
    for rows in (blocks == each for each in range(blocks.max() + 1)):
        labels[rows] = labels.max() + 1 + clusters(question.points[rows], hours[rows], most)
    mean, total = _averaging(labels, hours).tocsc(), 0
    for span in question.spans():
        own = period_loads(question.loaded(question.horizon.curves[span]), averaged=True)
        total = total + mean[:, span] @ own.reshape(len(own), -1)
    loads = np.reshape(total, (-1, grid.n_bus, 4))
    loads[..., 0] -= grid.at_buses(fleet["bus"], fleet["discharge"])
    loads[..., 1] += grid.at_buses(fleet["bus"], fleet["charge"])
    network, state = dual_network(grid, loads, np.bincount(labels, hours) * grid.base_kva)
    return network, state, np.unique(labels, return_index=True)[1]


class _Trees:
    """Tries on every period the trees that branching comes to, and keeps the `best`."""

    def __init__(self, question: LongScheduling, first: np.ndarray, figures: np.ndarray) -> None:
        self._question, self.best, self._left = question, first, _MOST_TREES
        self._rank = figures[0].sum(), question.counted_hours @ figures[1]
        self._hard = np.argsort(-figures[0])[: int(figures[0].any())]

    def judge(self, tree: np.ndarray, _: np.ndarray) -> float | None:
        """Once a few keep the limits, the groups' means can tell no more."""
        question = self._question
        if any(self._breaks(tree, period) for period in self._hard[::-1]):
            return np.inf
        if not self._left:
            return None
        over, loss = question.screened(question.throughout(tree))
        if (rank := (over.sum(), question.counted_hours @ loss)) < self._rank:
            self.best, self._rank = tree, rank
        if over.any() and self._breaks(tree, int(over.argmax())):
            self._hard = np.append(self._hard, over.argmax())
            return np.inf
        self._left -= 1
        return -np.inf

    def _breaks(self, tree: np.ndarray, period: int) -> bool:
        question = self._question
        state = solve_state(question.loaded(question.horizon.curves[[period]]), tree)
        return state is None or excess(state) > 0


def search_front(question: LongScheduling, run: Run, count: int | None) -> Front:
    most = _FRONT_OPERATIONS * np.median(np.append(question.prices[question.prices > 0], 1))
    search, budget = _Search(question, most, None), run.budget.share(0.4)
    for _ in range(_ROUNDS):
        sequences = search.sequences(budget.share(0.5), run.seed)
        ends = sequences[:1] + sequences[1:][-1:]
        learnt = [search.learns_from(s, question.screened(search.spread(s))[0]) for s in ends]
        if budget.spent or not any(learnt):
            break
    places = np.linspace(0, len(sequences) - 1, min(count or len(sequences), len(sequences)))
    points = []
    for sequence in (sequences[round(k)] for k in places):
        plan = None if run.budget.spent else question.checked(search.spread(sequence))
        points += [Solved(question.values(plan), False, plan)] if plan and plan.feasible else []
    results = [question.result(run, Findings(each.payload)) for each in efficient(points)]
    note = (
        f"The front ends at {question.names[1]} {most:g}. {_limits_of_the_search(question, most)}"
    )
    return study_front(question.names, results, run, message=note if results else "")

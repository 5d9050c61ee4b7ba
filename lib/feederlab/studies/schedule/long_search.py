"""The default method for a long horizon.

It searches on the means of groups of like periods, with the switches held through blocks of time.
Each answer is then tried on every period, and those in which it breaks a limit join the search.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.bounds.branching import least_cost, value_of
from feederlab.bounds.dual_network import applies, dual_network, period_loads
from feederlab.grid.clusters import clusters
from feederlab.network.graph import incidence
from feederlab.pareto.epsilon import Solved, efficient
from feederlab.pareto.front import Front
from feederlab.search.sequences import EXCESS_LOSS, Sequence, SequenceSearch
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.schedule.long import LongPlan, LongScheduling

_BLOCKS = 52
_SEARCHED_GROUPS = 48
_BOUNDED_GROUPS = 384
_ROUNDS = 8
_ADDED = 24
_MOST_TREES = 6
"""That the bound's search tries on every period."""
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

    def learns_from(self, sequence: Sequence, excess: np.ndarray) -> bool:
        """Add the worst period of each block in which a sequence breaks a limit unforeseen."""
        broken = np.setdiff1d(np.flatnonzero(excess > 0), self._hard)
        broken = broken[np.argsort(-excess[broken])]
        worst = np.sort(np.unique(self._block[broken], return_index=True)[1])
        self._hard = np.union1d(self._hard, np.append(broken[:3], broken[worst][:_ADDED]))
        return len(broken) > 0 and sequence.loss < 1e-2 * EXCESS_LOSS + 1e3 * len(excess)


def _averaging(labels: np.ndarray, hours: np.ndarray) -> sp.csr_array:
    """The matrix that takes the mean of each group."""
    summing = incidence(labels.max() + 1, labels) * (hours + 1e-12)
    return sp.csr_array(summing / summing.sum(axis=1)[:, None])


def search_and_bound(question: LongScheduling, run: Run, found: Findings) -> None:
    loss, switching = question.weights
    price = None if question.cap < np.inf else switching / (loss * question.grid.base_kva)
    search, proving = _Search(question, question.cap, price), run.method == "auto"
    budget = run.budget.share(0.3 if proving and not question.cap else 0.6)
    plan, seconds = None, 0.0
    for turn in range(_ROUNDS):
        if not (sequences := search.sequences(budget.share(0.6), run.seed)):
            found.note = f"No schedule was found within {question.cap} operations."
            return
        closed, last = search.spread(sequences[-1]), budget.spent or turn + 1 == _ROUNDS
        if search.learns_from(sequences[-1], question.screened(closed)[0]) and not last:
            continue
        run.budget.say("checking every period by AC power flow")
        seconds = -run.budget.elapsed
        found.offer(plan := question.checked(closed))
        seconds += run.budget.elapsed
        if (
            last
            or plan is None
            or not search.learns_from(sequences[-1], plan.figures.violations.to_numpy())
        ):
            break
    if plan is None:
        found.say("The voltage collapses in some period of the best schedule found.")
    found.say(_limits_of_the_search(question, question.cap))
    if proving and applies(question.grid) and not run.budget.spent:
        _bound(question, run.budget.share(0.95, run.budget.left - 1.5 * seconds), found)


def _limits_of_the_search(question: LongScheduling, cap: float) -> str:
    notes = [f"Over so many periods, switches move only between {_BLOCKS} equal blocks of time."]
    held = ["Generators follow their profiles and storage is idle; a shorter span dispatches them."]
    return " ".join(notes * bool(cap) + held * question.dispatched)


def _bound(question: LongScheduling, budget: Budget, found: Findings) -> None:
    """With switching, the bound is that of the network with every loop closed."""
    grid, hours, fleet = question.grid, question.counted_hours, question.fleet
    labels = clusters(question.points, hours, _BOUNDED_GROUPS)
    mean, loads = _averaging(labels, hours).tocsc(), 0
    for span in question.spans():
        own = period_loads(question.loaded(question.horizon.curves[span]), averaged=True)
        loads = loads + mean[:, span] @ own.reshape(len(own), -1)
    loads = np.reshape(loads, (-1, grid.n_bus, 4))
    loads[..., 0] -= grid.at_buses(fleet["bus"], fleet["discharge"])
    loads[..., 1] += grid.at_buses(fleet["bus"], fleet["charge"])
    network, state = dual_network(grid, loads, np.bincount(labels, hours) * grid.base_kva)
    found.raise_bound(question.weights[0] * max(value_of(network, state), 0))
    if question.cap or not isinstance(best := found.best, LongPlan) or question.dispatched:
        return
    own = value_of(network, state, best.closed[0])
    if not question.free_start:
        found.raise_bound(found.cost if best.feasible else None)
        return
    tried = {best.closed[0].tobytes(): question.screened(best.closed)}
    closest, cutoff = best.closed[0], own * (1 + 1e-9) if best.feasible else np.inf

    def loss(tree: np.ndarray) -> float:
        excess, loss = tried[tree.tobytes()]
        return np.inf if excess.any() else float(hours @ loss)

    def judge(tree: np.ndarray, _: np.ndarray) -> float | None:
        """The screening is not exact where there is a bank, so it drops only a clear breach."""
        nonlocal closest
        if tree.tobytes() not in tried:
            if sum(not figures[0].any() for figures in tried.values()) > _MOST_TREES:
                return None
            tried[tree.tobytes()] = question.screened(question.throughout(tree))
        closest = min(closest, tree, key=loss)
        return np.inf if tried[tree.tobytes()][0].max() > 1e-2 * grid.chord.any() else -np.inf

    found.raise_bound(min(least_cost(grid, network, state, lambda: cutoff, judge, budget), 1e300))
    if (closest != best.closed[0]).any():
        found.offer(question.checked(question.throughout(closest)))
    found.bound = found.bound if found.bound < 1e300 else -np.inf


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

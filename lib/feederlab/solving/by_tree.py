"""A bound where the cone relaxation invents losses, as it does under an upper voltage limit.

In one tree, each flow has a known range. The secant of its square over that range then caps the
current from above, so little loss can be invented. The ranges are narrowed to what solutions better
than the best known plan allow, which tightens the secants in turn.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.formulations.tight import Tight
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import demand_range, lower, upper
from feederlab.search.enumeration import all_trees, count_trees
from feederlab.search.plan import Plan
from feederlab.solvers.highs import extremes
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled, Program
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run

_MOST_TREE_BUSES = 40_000
_ROUNDS = 4
_ROOM = 1e-6


def applies(grid: Grid) -> bool:
    freedom = grid.freedom
    more = grid.chord.any() or freedom.optional.any() or freedom.forming.any()
    if more or not freedom.radial or lower(grid.z, 0).any() or grid.generators.regulating.any():
        return False
    return count_trees(grid) * grid.n_bus <= _MOST_TREE_BUSES


@dataclass(order=True)
class _Tree:
    bound: float
    rounds: int
    used: np.ndarray = field(compare=False)
    """The arcs that feed."""
    low: np.ndarray = field(compare=False)
    """By arc in use, with the next: its P, its Q, and the squared voltage of its tail."""
    high: np.ndarray = field(compare=False)


def bound_by_tree(
    model: Tight, problem: cp.Problem, checked: Callable[[], Plan | None], run: Run, found: Findings
) -> None:
    """`checked` is the plan that the variables hold, under AC."""
    trees, budget = _Trees(model, Compiled(problem)), run.budget.quiet()
    closed = (
        batch.closed(row) for batch in all_trees(model.grid) for row in range(len(batch.loss))
    )
    waiting = [trees.first(each, found.bound) for each in closed]
    while (tree := waiting[0]).bound < (cutoff := found.cutoff(run.gap)) and not budget.spent:
        if tree.rounds > _ROUNDS:
            break
        bound = trees.narrowed(tree, cutoff, budget)
        if bound < cutoff and tree.rounds > 1:
            whole = copy(trees.compiled)
            whole.program = trees.program(tree)
            hints = model.hints([found.best.state] if found.best else [])[:1]
            outcome = solve(whole, budget.share(0.3), gap=run.gap / 2, cutoff=cutoff, hints=hints)
            bound = np.inf if outcome.status == "infeasible" else max(bound, outcome.bound or bound)
            if outcome.objective is not None:
                found.offer(checked())
        tree.bound, tree.rounds = max(tree.bound, bound), tree.rounds + 1
        heapq.heapreplace(waiting, tree)
        found.raise_bound(waiting[0].bound)
        run.budget.say(f"tree by tree: bound {found.bound:.6g}", often=True)


class _Trees:
    def __init__(self, model: Tight, compiled: Compiled) -> None:
        self._model, self.compiled = model, compiled
        self._columns = np.array(
            [compiled.columns(v) for v in (model.arc_p, model.arc_q, model.sending)]
        )
        arcs = model.arcs
        self._ratio = np.where(arcs.forward, model.grid.tap[arcs.branch] ** -2, 1)
        self._demand = demand_range(model.grid)

    def first(self, closed: np.ndarray, bound: float) -> _Tree:
        """With the ranges that the loads behind each arc, and their most losses, give."""
        model, (least, most) = self._model, (each.copy() for each in self._demand)
        arcs, ranges = model.arcs, model.ranges
        used = np.flatnonzero(arcs.used_by(closed))
        low, high = np.zeros((2, len(arcs)), complex)
        children, todo = np.bincount(arcs.tail[used], minlength=len(least)), set(used.tolist())
        while todo:
            for arc in [arc for arc in todo if not children[arcs.head[arc]]]:
                head, tail = arcs.head[arc], arcs.tail[arc]
                largest = upper(-least[head : head + 1], most[head])[0]
                beside = ranges.v_low[head] * min(1, model.grid.tap[arcs.branch[arc]] ** -2)
                low[arc], high[arc] = (
                    least[head],
                    most[head] + model.z[arc] * abs(largest) ** 2 / beside,
                )
                least[tail], most[tail] = least[tail] + low[arc], most[tail] + high[arc]
                children[tail] -= 1
                todo.remove(arc)
        ends = ((low, ranges.v_low), (high, ranges.v_high))
        spans = (np.array([s.real, s.imag, v[arcs.tail]])[:, used] for s, v in ends)
        return _Tree(bound, 0, used, *spans)

    def program(self, tree: _Tree) -> Program:
        """The model on this tree, with ℓ u ≤ the secants of P² and Q², at the lowest u."""
        compiled, count = self.compiled, len(tree.used)
        feeds = np.isin(np.arange(len(self._ratio)), tree.used)
        program = compiled.program.pinned(compiled.vector({self._model.feeds: feeds}))
        low, high = tree.low - _ROOM, tree.high + _ROOM
        columns = [
            compiled.columns(self._model.i_squared)[tree.used],
            *self._columns[:2, tree.used],
        ]
        values = [low[2] * self._ratio[tree.used], *-(low + high)[:2]]
        places = np.tile(np.arange(count), 3), np.concatenate(columns)
        rows = sp.csr_array((np.concatenate(values), places), shape=(count, len(program.cost)))
        program = program.with_rows(rows, np.full(count, -np.inf), -(low * high)[:2].sum(axis=0))
        least, most = program.low.copy(), program.high.copy()
        own = self._columns[:, tree.used]
        least[own], most[own] = np.maximum(least[own], low), np.minimum(most[own], high)
        return program.replace(low=least, high=most)

    def narrowed(self, tree: _Tree, cutoff: float, budget: Budget) -> float:
        """The tree's bound by linear program. From its second round on, its ranges are narrowed."""
        program = self.program(tree).without_cones().presolved()
        if (program.low > program.high).any():
            return np.inf
        wanted = self._columns[:, tree.used] if tree.rounds else np.zeros((0, 0), int)
        bound, low, high = extremes(program, wanted.ravel(), cutoff, budget)
        if tree.rounds and bound < cutoff:
            tree.low = np.maximum(tree.low, low.reshape(wanted.shape))
            tree.high = np.minimum(tree.high, high.reshape(wanted.shape))
            return max(
                bound,
                extremes(self.program(tree).without_cones(), wanted[:0, 0], cutoff, budget)[0],
            )
        return bound

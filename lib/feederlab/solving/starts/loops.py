"""A good radial state for a linear model, from that model alone.

Free solvers take long to find one by branching. So the loops are opened one by one, each where the
model's linear relaxation has the least flow. Branch exchange on the model's flows then proposes
other states, which the model judges. Last, a few neighbouring loops at a time are opened anew, with
a few departures from the least flow allowed (a limited discrepancy search).
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play, loop_matrix, spanning_state
from feederlab.modeling.formulation import Formulation, Solve
from feederlab.network.graph import loop_labels, sources_as_one
from feederlab.solvers.highs import Relaxation
from feederlab.solvers.program import Compiled, Values
from feederlab.solving.starts.exchange import exchanged

_LEVELS = ((1, 2), (3, 2), (6, 2), (9, 3))
"""The loops that are free at once, and the departures allowed among them."""
_FEWEST_LOOPS = 4
_MOST_EXCHANGED = 80
"""The loops in one proposal."""
_LIMITS = ("voltage_limits", "current_limits")
_PENALTY = 1e5
"""What passing a limit by 1 pu adds to the objective. It guides the search, and is in no answer."""


def own_starts(
    model: Formulation, problem: cp.Problem, solver: Solve, budget: Budget, seed: int = 0
) -> list[Values]:
    """The integers of a solution. None are sought for few loops, or if buses may be dark."""
    grid, freedom = model.grid, model.grid.freedom
    ties = (in_play(grid) & ~spanning_state(grid, grid.closed)).sum()
    if ties < _FEWEST_LOOPS or not freedom.radial or freedom.optional.any():
        return []
    closed = cp.Variable(grid.n_branch, name="closed", bounds=[0, 1])
    excess = cp.Variable(name="excess", nonneg=True)
    rows = [*_elastic(model, problem, excess), closed == model.closed]
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    cost = sign * problem.objective.expr + _PENALTY * excess
    whole = Compiled(cp.Problem(cp.Minimize(cost), rows))
    if len(whole.program.cones):
        return []
    if (tree := _Search(model, whole, closed).run(budget.share(0.6), seed)) is None:
        return []
    pinned = {closed: tree, excess: 0}
    if solver(whole, budget.share(0.5).quiet(), pinned=pinned, gap=0.01).objective is None:
        return []
    return [{v: v.value for v in problem.variables() if v.attributes["boolean"]}]


def _elastic(model: Formulation, problem: cp.Problem, excess: cp.Variable) -> list[cp.Constraint]:
    """The limits may be passed at a price, which leads the search from a state that breaks them."""
    limits = (model.equations[name] for name in _LIMITS if name in model.equations)
    soft = {row.id for each in limits for row in each.constraints if isinstance(row, Inequality)}
    return [row.expr <= excess if row.id in soft else row for row in problem.constraints]


class _Search:
    def __init__(self, model: Formulation, whole: Compiled, closed: cp.Variable) -> None:
        self._model, self._grid, self._whole = model, model.grid, whole
        self._relaxation = Relaxation(whole.program)
        self._columns = np.flatnonzero(~np.isnan(whole.vector({closed: np.zeros(closed.size)})))
        self._playing = in_play(self._grid)
        self._tree, self._best = spanning_state(self._grid, self._grid.closed), np.inf
        self._flow = np.zeros(self._grid.n_branch, dtype=complex)

    def run(self, budget: Budget, seed: int) -> np.ndarray | None:
        """The best state found, if any."""
        tried: set[bytes] = set()
        self._improve(self._playing | self._tree, 2, budget)
        self._exchange(budget.share(0.6), np.random.default_rng(seed))
        while not budget.spent:
            fresh = (
                (key, mesh, departures)
                for count, departures in _LEVELS
                for mesh in self._neighbourhoods(count)
                if (key := self._on_loops(mesh).tobytes()) not in tried
            )
            if (step := next(fresh, None)) is None:
                break
            tried.add(step[0])
            self._improve(*step[1:], budget)
        return self._tree if self._best < np.inf else None

    def _exchange(self, budget: Budget, random: np.random.Generator) -> None:
        """Until twice as many proposals as there are loops have failed in a row."""
        failed = 0
        while self._best < np.inf and not budget.spent:
            best, (ties, loops, nearest) = self._best, self._loops()
            count = random.integers(min(len(ties), _MOST_EXCHANGED) // 3, _MOST_EXCHANGED + 1)
            chosen, tree = nearest[random.integers(len(ties)), : max(count, 2)], self._tree.copy()
            tree[ties[chosen]] = True
            tree[exchanged(self._grid, ties[chosen], loops[chosen], self._flow, random)] = False
            self._improve(tree, 0, budget)
            if (failed := 0 if self._best < best else failed + 1) > 2 * len(ties):
                return

    def _loops(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ties, their loops, and for each the ties in order of how much their loops overlap."""
        ties = np.flatnonzero(self._playing & ~self._tree)
        loops = loop_matrix(self._grid, self._tree & self._playing, ties)
        shared, size = np.abs(loops) @ np.abs(loops).T, np.abs(loops).sum(axis=1)
        return ties, loops, np.argsort(-shared / (size + size[:, None] - shared), kind="stable")

    def _neighbourhoods(self, count: int) -> list[np.ndarray]:
        """For each tie, the tree with it and the ties whose loops overlap its own the most."""
        ties, _, nearest = self._loops()
        rows = np.arange(self._grid.n_branch)
        return [self._tree | np.isin(rows, ties[chosen]) for chosen in nearest[:, :count]]

    def _on_loops(self, mesh: np.ndarray) -> np.ndarray:
        return _on_loops(self._grid, mesh & self._playing)

    def _improve(self, mesh: np.ndarray, departures: int, budget: Budget) -> None:
        """Take the first better tree within a mesh."""
        stack = [(mesh, ~self._grid.switchable, departures, np.inf)]
        rows = np.arange(len(mesh))
        while stack and not budget.spent:
            mesh, kept, departures, above = stack.pop()
            loops = self._on_loops(mesh)
            free = loops & ~kept
            pinned = np.where(free, np.nan, mesh)
            # A cutoff also spares the solver the long proof that a state is infeasible.
            cutoff = min(self._best, above + 10 * abs(above) + _PENALTY / 10)
            answer = self._relaxation.solve(pinned, self._columns, cutoff, budget)
            if answer.x is None or answer.bound + 1e-7 * abs(answer.bound) >= self._best:
                continue
            self._whole.store(answer.x)
            flow = self._model.p.value + 1j * self._model.q.value
            if not loops.any():
                self._tree, self._best, self._flow = mesh, answer.bound, flow
                budget.say(f"first solution: {self._best:.6g}", often=True)
                return
            if free.any():
                least = rows == np.argmin(np.where(free, np.abs(flow), np.inf))
                stack += [(mesh, kept | least, departures - 1, answer.bound)] if departures else []
                stack.append((mesh & ~least, kept, departures, answer.bound))


def _on_loops(grid: Grid, among: np.ndarray) -> np.ndarray:
    """The branches on a loop, or on a path between two sources."""
    bus = sources_as_one(grid.is_source)
    return loop_labels(grid.n_bus, bus[grid.start], bus[grid.end], among) >= 0

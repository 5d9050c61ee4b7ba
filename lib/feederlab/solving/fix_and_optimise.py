"""A good radial state for a linear model, from that model alone.

Free solvers take long to find one by branching. So the loops are opened one by one, each where the
model's linear relaxation has the least flow. That is then done again for a few neighbouring loops
at a time, with the others held, and with a few departures from the least flow allowed (a limited
discrepancy search).
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play, spanning_state
from feederlab.modeling.formulation import Formulation, Solve
from feederlab.network.graph import loop_labels, sources_as_one
from feederlab.solvers.highs import Relaxation
from feederlab.solvers.program import Compiled, Values

_LEVELS = ((1, 2), (3, 2), (6, 2), (9, 3))
"""The loops that are free at once, and the departures allowed among them."""
_FEWEST_LOOPS = 4
_LIMITS = ("voltage_limits", "current_limits")
_PENALTY = 1e5
"""What passing a limit by 1 pu adds to the objective. It guides the search, and is in no answer."""


def own_starts(
    model: Formulation, problem: cp.Problem, solver: Solve, budget: Budget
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
    if (tree := _Search(model, whole, closed).run(budget.share(0.5))) is None:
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

    def run(self, budget: Budget) -> np.ndarray | None:
        """The best state found, if any."""
        tried: set[bytes] = set()
        self._improve(self._playing | self._tree, 2, budget)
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

    def _neighbourhoods(self, count: int) -> list[np.ndarray]:
        """For each tie, the tree with it and the ties whose loops overlap its own the most."""
        ties = np.flatnonzero(self._playing & ~self._tree)
        meshes = self._tree | (np.arange(self._grid.n_branch) == ties[:, None])
        loops = 1.0 * np.array([self._on_loops(mesh) for mesh in meshes])
        shared, size = loops @ loops.T, loops.sum(axis=1)
        nearest = np.argsort(-shared / (size + size[:, None] - shared), kind="stable")[:, :count]
        return list(meshes[nearest].any(axis=1))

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
            if not loops.any():
                self._tree, self._best = mesh, answer.bound
                budget.say(f"first solution: {self._best:.6g}", often=True)
                return
            if free.any():
                self._whole.store(answer.x)
                flow = np.hypot(self._model.p.value, self._model.q.value)
                least = rows == np.argmin(np.where(free, flow, np.inf))
                stack += [(mesh, kept | least, departures - 1, answer.bound)] if departures else []
                stack.append((mesh & ~least, kept, departures, answer.bound))


def _on_loops(grid: Grid, among: np.ndarray) -> np.ndarray:
    """The branches on a loop, or on a path between two sources."""
    bus = sources_as_one(grid.is_source)
    return loop_labels(grid.n_bus, bus[grid.start], bus[grid.end], among) >= 0

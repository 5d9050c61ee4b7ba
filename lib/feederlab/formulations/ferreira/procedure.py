"""How a model with special ordered sets is solved: a first solution, and then a proof.

Free solvers seldom find one by branching. So each interpolated function is replaced by the plane
of one of its pieces, which leaves only the real decisions as integers. The planes then move to
where the solution lies, until the decisions repeat. Where even that model takes long, it is solved
among the decisions that differ little from the best so far (local branching).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.modeling.algebra import between
from feederlab.modeling.formulation import Solve
from feederlab.modeling.piecewise import Lattice
from feederlab.solvers.interface import Outcome
from feederlab.solvers.ordered_sets import Branching
from feederlab.solvers.program import Compiled, Values

Point = list[list[np.ndarray]]
"""By lattice, the value of each argument."""

_FIRST_SECONDS = 60
_MOVES = 12
_RADII = (2, 4, 6)


def intact(
    problem: cp.Problem, decisions: cp.Expression, lattices: Sequence[Lattice]
) -> list[Lattice]:
    """The lattices that the user's changes have left whole; none if a decision has dropped out."""
    if not {v.id for v in decisions.variables()} <= {v.id for v in problem.variables()}:
        return []
    present = {constraint.id for constraint in problem.constraints}
    return [each for each in lattices if all(c.id in present for c in each.constraints)]


def solve_with_sets(
    problem: cp.Problem,
    decisions: cp.Expression,
    lattices: Sequence[Lattice],
    solver: Solve,
    budget: Budget,
    valid: Sequence[cp.Constraint],
    on_sets: bool,
    excluded: Callable[[np.ndarray], np.ndarray] | None,
) -> Outcome:
    """`decisions` are the real ones, and the `valid` rows serve only the proof.

    Without `on_sets`, or on another solver than HiGHS, the
    solver branches on the sets' binaries. `excluded` gives the first lattice's weights that
    some decisions rule out."""
    later = {row.id for row in valid}
    first = cp.Problem(problem.objective, [c for c in problem.constraints if c.id not in later])
    planes = _Planes(first, lattices, solver)
    on_sets &= planes.linear and all(v.attributes["boolean"] for v in planes.binaries)
    share = budget.share(0.75, _FIRST_SECONDS) if on_sets else budget.share(0.85)
    _first_solution(planes, decisions, lattices, solver, share)
    if not on_sets or planes.solver != "HIGHS":
        return solver(problem, budget, **({"starts": [planes.integers]} if planes.integers else {}))
    kept = [row for row in problem.constraints if row.id in later]
    chosen, loose = cp.Variable(decisions.size, boolean=True), planes.problem
    whole = Compiled(cp.Problem(loose.objective, [*loose.constraints, *kept, chosen == decisions]))
    weights, groups = (
        whole.columns(lattices[0].weights),
        [each.ordered_sets(whole) for each in lattices],
    )
    order = Branching(whole.columns(chosen), groups, excluded and (lambda x: weights[excluded(x)]))
    outcome = solver(whole, budget, starts=[planes.cells] if planes.cells else (), branching=order)
    for each in lattices if outcome.objective is not None else ():
        for selector, value in each.selecting([x.value for x in each.arguments]).items():
            selector.save_value(value)
    return outcome


def _first_solution(
    planes: _Planes,
    decisions: cp.Expression,
    lattices: Sequence[Lattice],
    solver: Solve,
    budget: Budget,
) -> None:
    point = [[0.501 * axis[:, 0] + 0.499 * axis[:, -1] for axis in each.axes] for each in lattices]
    seen: set[bytes] = set()
    radii: list[int] = []
    centre = np.zeros(0)
    binaries: Values = {}
    while not budget.spent:
        if radii:
            planes.restrict([(1 - 2 * centre) @ decisions + centre.sum() <= radii[0]])
        flat = planes.flattened(point)
        outcome = solver(flat, budget.share(0.3), **({"starts": [binaries]} if binaries else {}))
        planes.solver = outcome.solver
        if outcome.objective is None:
            break
        centre, binaries = np.round(decisions.value), {v: v.value for v in planes.binaries}
        if (key := (centre > 0).tobytes()) not in seen:
            seen.add(key)
            point = planes.complete(binaries, planes.point(), budget)
            budget.say(f"first solution: best {planes.sign * planes.best:.6g}")
            radii = list(_RADII) if radii or outcome.status != "optimal" else []
        elif len(radii := radii[1:]) == 0:
            break


class _Planes:
    def __init__(self, problem: cp.Problem, lattices: Sequence[Lattice], solver: Solve) -> None:
        self._lattices, self._solver = lattices, solver
        dropped = {constraint.id for each in lattices for constraint in each.adjacency}
        constraints = [c for c in problem.constraints if c.id not in dropped]
        for each in lattices:
            for argument, axis in zip(each.arguments, each.axes, strict=True):
                constraints += between(axis[:, 0], argument, axis[:, -1])
        loose = cp.Problem(problem.objective, constraints)
        self.binaries = [
            v for v in loose.variables() if v.attributes["boolean"] or v.attributes["integer"]
        ]
        self.problem, self._whole = loose, Compiled(problem)
        self._loose = Compiled(loose)
        self.linear = not len(self._loose.program.cones)
        self.sign, self.best = self._whole.sign, np.inf
        """Objectives are kept times their sign, so that less is better."""
        self.integers: Values = {}
        self.cells: Values = {}
        """The same solution without the sets' binaries: the weights that are 0 in it."""
        self.solver = ""

    def restrict(self, constraints: list[cp.Constraint]) -> None:
        problem = self.problem
        self._loose = Compiled(cp.Problem(problem.objective, problem.constraints + constraints))

    def point(self) -> Point:
        return [[x.value for x in each.located_by] for each in self._lattices]

    def flattened(self, point: Point) -> Compiled:
        """Only the corners of one simplex have weight, but that may be negative."""
        reach = {
            each.weights: np.where(each.simplex(at), np.inf, 0)
            for each, at in zip(self._lattices, point, strict=True)
        }
        return self._loose.with_bounds({weights: -far for weights, far in reach.items()}, reach)

    def _exact(self, decisions: Values, point: Point, budget: Budget) -> float:
        """The objective of the real model in the cells around a point."""
        integers = dict(decisions)
        for each, at in zip(self._lattices, point, strict=True):
            integers |= each.selecting(at)
        reached = self._solver(self._whole, budget, starts=(), pinned=integers).objective
        objective = np.inf if reached is None else self.sign * reached
        if objective < self.best:
            self.best, self.integers = objective, integers
            self.cells = {v: integers[v] for v in self.binaries} | {
                each.weights: np.where(each.weights.value > 1e-9, np.nan, 0)
                for each in self._lattices
            }
        return objective

    def complete(self, decisions: Values, point: Point, budget: Budget) -> Point:
        """Find the cells that suit these decisions. Returns the point that they lead to."""
        for _ in range(4):
            if (objective := self._exact(decisions, point, budget)) < np.inf:
                break
            flat = self._solver(self.flattened(point), budget, starts=(), pinned=decisions)
            if flat.objective is None:
                return point
            point = self.point()
        for _ in range(_MOVES if objective < np.inf else 0):
            # Arguments that press on the edge of their cells go on into the next.
            before, point = point, self.point()
            pushed = [
                [now + 1e-6 * np.sign(now - was) for now, was in zip(new, old, strict=True)]
                for new, old in zip(point, before, strict=True)
            ]
            objective, last = self._exact(decisions, pushed, budget), objective
            if objective >= last - 1e-9:
                break
        return point

"""A user's constraints and costs, judged on the AC state and not on the model's variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.basics.summary import listed
from feederlab.powerflow.limits import TOLERANCE, excess, overshoot
from feederlab.search.plan import Cost, Plan
from feederlab.search.tuning import Controls
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled
from feederlab.solving.quantities import Quantity

_STEP = 1e-6
_REACHES = 0.5 * 0.75 ** np.arange(30)
"""The share of its range by which a setting may move, in each step of tuning."""


def checked_cost(cost: object) -> cp.Expression:
    if not (
        isinstance(cost, cp.Expression) and cost.size == 1 and cost.is_real() and cost.is_convex()
    ):
        raise InputError(f"not a convex CVXPY expression of one number: {str(cost)[:200]}")
    return cp.sum(cost)


class UserTerms:
    """Judges plans by the constraints and costs that a user has written in a model's quantities.

    The user's own variables take their best values for each plan. Terms in the variables of the
    `model` have no value under AC: they are left out, and `unchecked` says so.
    """

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        model: Sequence[cp.Constraint],
        added: Mapping[str, Sequence[cp.Constraint]],
    ) -> None:
        self._stand_ins = {
            cp.Variable(each.expression.shape, name, nonneg=each.expression.is_nonneg()): each
            for name, each in quantities.items()
            if each.expression.size
        }
        self._swaps = {id(each.expression): variable for variable, each in self._stand_ins.items()}
        self._inner = {variable.id for row in model for variable in row.variables()}
        rows = [(name, self._under_ac(row)) for name, group in added.items() for row in group]
        self._added = [(name, row) for name, row in rows if row is not None]
        self.unchecked = len(self._added) < len(rows)

    def _under_ac(self, term: Any) -> Any:
        swapped = term.tree_copy(self._swaps)
        return None if any(v.id in self._inner for v in swapped.variables()) else swapped

    def charge(self, costs: Sequence[cp.Expression], with_study: bool) -> bool:
        """Set the costs, beside the study's own or in its place. Says whether they count."""
        terms = [self._under_ac(cost) for cost in costs]
        if not (counted := all(term is not None for term in terms)):
            self.unchecked, terms, with_study = True, [], True
        self._weight = float(with_study)
        self._total = cp.Variable(name="added_cost")
        self._constraints = [row for _, row in self._added] + [self._total >= sum(terms)]
        problem = cp.Problem(cp.Minimize(self._total), self._constraints)
        used = {variable.id for variable in problem.variables()}
        self._used = {v: each for v, each in self._stand_ins.items() if v.id in used}
        self._cheapest = Compiled(problem)
        parts = [cp.vec(v, order="F") / each.unit for v, each in self._used.items()]
        self._per_unit = cp.hstack([np.zeros(1), *parts])
        self._actual = cp.Variable(self._per_unit.size)
        distance = cp.norm1(self._per_unit - self._actual)
        self._nearest = Compiled(cp.Problem(cp.Minimize(distance), self._constraints))
        return counted and bool(terms)

    def _measured(self, plan: Plan) -> np.ndarray:
        """The values of `_per_unit`, which starts with a 0 so that it is never empty."""
        parts = [np.ravel(each.of_plan(plan), order="F") for each in self._used.values()]
        return np.concatenate([np.zeros(1), *parts])

    def _values(self, plan: Plan) -> dict[cp.Variable, np.ndarray]:
        return {
            v: each.unit * np.array(each.of_plan(plan), float) for v, each in self._used.items()
        }

    def _distance(self, plan: Plan, budget: Budget) -> tuple[float, float]:
        """How far, in per unit, the quantities are from keeping the terms; and the terms' cost."""
        budget = budget.with_grace().quiet()
        extra = solve(self._cheapest, budget, gap=0, pinned=self._values(plan)).objective
        if extra is not None:
            return 0.0, extra
        actual = {self._actual: self._measured(plan)}
        if (distance := solve(self._nearest, budget, gap=0, pinned=actual).objective) is None:
            return np.inf, np.inf
        extra = float(self._total.value)
        if distance > TOLERANCE:
            return distance, extra
        nearest = {variable: variable.value for variable in self._used}
        best = solve(self._cheapest, budget, gap=0, pinned=nearest).objective
        return 0.0, extra if best is None else best

    def judge(self, plan: Plan, budget: Budget) -> Plan:
        """The plan, with what the terms add to its excess and cost."""
        distance, extra = self._distance(plan, budget)
        return replace(plan, excess=plan.excess + distance, cost=self._weight * plan.cost + extra)

    def verdict(self, plan: Plan, proved: bool, budget: Budget) -> str:
        """Which constraints a plan breaks, and by how much. It sets the user's own variables."""
        if not self._distance(plan, budget)[0]:
            return ""
        for variable, value in self._values(plan).items():
            variable.save_value(value)
        found = []
        for name, constraint in self._added:
            variables = constraint.variables()
            if any(variable.value is None for variable in variables):
                continue
            if (by := float(np.max(constraint.violation()))) > TOLERANCE:
                on = ", ".join(variable.name() for variable in variables)
                found.append(f"the constraint {name} (on {on}) is broken by {by:.6g}")
        verb = "satisfies" if proved else "was found that satisfies"
        closest = f" In the closest one found, {listed(found, 3, '; ')}." if found else ""
        return f"No state within the limits {verb} the added constraints.{closest}"

    def tune(self, given: Plan, cost: Cost, budget: Budget) -> Plan:
        """The plan at the settings that `judge` likes best, from its own: a local optimum.

        Each step keeps the terms as they are and takes the network as linear, with the curvature
        of the study's `cost` by BFGS.
        """
        budget = budget.with_grace().quiet()
        controls = Controls(given.state.grid, given.state.closed)
        beyond = max(given.excess - excess(given.state), 0)

        def at(x: np.ndarray, final: bool = False) -> Plan | None:
            if (state := controls.state(x, final)) is None:
                return None
            return replace(given, excess=excess(state) + beyond, cost=cost(state), state=state)

        best, plan = given, (least := self.judge(given, budget))
        x, step = controls.start, np.zeros(0)
        curvature, gradient = np.eye(len(x)), np.zeros(len(x))
        for reach in _REACHES if len(x) else ():
            if budget.spent or (linear := self._linearised(controls, at, x)) is None:
                break
            rise, gradient = linear[1][0] - gradient, linear[1][0]
            if not len(step):
                curvature *= 1e-3 * np.abs(gradient).max() + 1e-9
            elif rise @ step > 1e-3 * np.linalg.norm(rise) * np.linalg.norm(step):
                bent = curvature @ step
                curvature += np.outer(rise, rise) / (rise @ step)
                curvature -= np.outer(bent, bent) / (bent @ step)
            move = cp.Variable(len(x), bounds=[np.maximum(-x, -reach), np.minimum(1 - x, reach)])
            if not self._step(move, *linear, curvature, reach, budget):
                break
            if (moved := at(x + move.value, final=True)) is None:
                continue
            step, before, plan = move.value, plan, self.judge(moved, budget)
            x = x + step
            best, least = (moved, plan) if plan < least else (best, least)
            if np.isclose(plan.excess, before.excess, rtol=1e-4, atol=0) and (
                not plan.feasible or np.isclose(plan.cost, before.cost, rtol=1e-7)
            ):
                break
        return best

    def _linearised(
        self, controls: Controls, at: Callable[[np.ndarray], Plan | None], x: np.ndarray
    ) -> tuple[Any, Any] | None:
        """The cost, the quantities and the overshoot of each limit, and their slopes."""
        rows = []
        for point in (x, *(x + _STEP * np.eye(len(x)))):
            if (plan := at(point)) is None:
                return None
            limits = overshoot(plan.state), controls.power_factor_overshoot(point)
            rows.append(np.concatenate([[self._weight * plan.cost], self._measured(plan), *limits]))
        return rows[0], (np.array(rows[1:]) - rows[0]).T / _STEP

    def _step(
        self,
        move: cp.Variable,
        here: np.ndarray,
        slopes: np.ndarray,
        curvature: np.ndarray,
        reach: float,
        budget: Budget,
    ) -> bool:
        """Find the cheapest move that keeps the limits and terms, else the nearest to that."""
        first = 1 + self._per_unit.size
        apart = self._per_unit - here[1:first] - slopes[1:first] @ move
        near = first + np.flatnonzero((here + reach * np.abs(slopes).sum(axis=1))[first:] > 0)
        over = here[near] + slopes[near] @ move if len(near) else cp.Constant(0)
        sizes, axes = np.linalg.eigh(curvature)
        bend = cp.sum_squares((axes * np.sqrt(sizes.clip(0) / 2)).T @ move)
        aims: tuple[tuple[Any, list[Any]], ...] = (
            (self._total + slopes[0] @ move + bend, [apart == 0, over <= TOLERANCE / 10]),
            (cp.norm1(apart) + cp.sum(cp.pos(over)) + TOLERANCE * cp.norm1(move), []),
        )
        problems = (cp.Problem(cp.Minimize(aim), self._constraints + more) for aim, more in aims)
        return any(solve(each, budget, gap=1e-8).objective is not None for each in problems)

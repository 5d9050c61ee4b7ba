"""A user's constraints and costs, judged on the AC state and not on the model's variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.formulations.base import Formulation
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import times
from feederlab.modeling.radiality import operations
from feederlab.powerflow.limits import TOLERANCE, excess, overshoot
from feederlab.powerflow.state import State
from feederlab.results.display import listed
from feederlab.search.plan import Cost, Plan
from feederlab.search.tuning import Controls
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled, checked_constraints

_STEP = 1e-6
_REACHES = 0.5 * 0.75 ** np.arange(30)
"""The share of its range by which a setting may move, in each step of tuning."""


class Quantity:
    """What a user may write terms in: a model's expression, and its value in an AC state.

    Both are given in per unit, and `unit` turns them into the user's. For a bound to hold, a
    relaxation must allow the expression that value.
    """

    def __init__(self, expression: Any, of_state: Callable[[State], Any], unit: float = 1) -> None:
        self.of_state, self.unit = of_state, unit
        self.expression = scaled = unit * expression
        if scaled.size:
            # A node of its own, which CVXPY does not merge into the sums that it is used in.
            self.expression = cp.reshape(scaled, scaled.shape, order="F")


def network_quantities(model: Formulation, grid: Grid) -> dict[str, Quantity]:
    """Of a network in which every bus within reach has supply.

    A branch's power is that which enters its series impedance at its start.
    """
    base, live, generators = grid.base_kva, grid.energised(grid.usable), grid.generators

    def output(made: Any, part: Callable[[Any], np.ndarray]) -> Quantity:
        reference = generators.reference
        if not (running := live[generators.bus] & ~reference).all():
            made = times(running, made)
        if reference.any():
            # To the model it is a source, so only the AC state tells its output.
            unlimited = np.where(np.isnan(generators.v_set) | (part is np.real), 0, np.inf)
            span = [part(generators.low) - unlimited, part(generators.high) + unlimited]
            made = made + times(reference, cp.Variable(len(generators), bounds=span))
        return Quantity(
            made, lambda s: part(np.where(reference, s.supply[generators.bus], s.output)), base
        )

    return {
        "closed": Quantity(model.closed + grid.chord, lambda s: s.conducting),
        "operated": Quantity(operations(grid, model.closed), lambda s: s.closed != grid.closed),
        "p_kw": Quantity(model.p, lambda s: s.series_power[0].real, base),
        "q_kvar": Quantity(model.q, lambda s: s.series_power[0].imag, base),
        "v_squared": Quantity(times(live, model.v_squared), lambda s: s.v**2),
        "generator_kw": output(model.output.p, np.real),
        "generator_kvar": output(model.output.q, np.imag),
        "loss_kw": Quantity(model.loss, lambda s: s.loss, base),
    }


class UserTerms:
    """The constraints and costs that a user has written in a model's quantities."""

    def __init__(self, quantities: Mapping[str, Quantity]) -> None:
        self.quantities = quantities
        self.constraints: list[cp.Constraint] = []
        self.costs: list[cp.Expression] = []

    def __bool__(self) -> bool:
        return bool(self.constraints or self.costs)

    def add(self, constraints: Sequence[object]) -> None:
        self.constraints += checked_constraints(constraints)

    def add_cost(self, cost: object) -> None:
        if not (
            isinstance(cost, cp.Expression)
            and cost.size == 1
            and cost.is_real()
            and cost.is_convex()
        ):
            raise InputError(f"not a convex CVXPY expression of one number: {str(cost)[:200]}")
        self.costs.append(cp.sum(cost))


class Referee:
    """Judges AC states by the terms as they now stand, and by the study's own `cost`.

    The user's own variables take their best values for each state. The terms may not use those
    of the `model`, but through its quantities.
    """

    def __init__(self, terms: UserTerms, cost: Cost, model: Sequence[cp.Constraint]) -> None:
        self._cost = cost
        stand_ins = {
            cp.Variable(each.expression.shape, name, nonneg=each.expression.is_nonneg()): each
            for name, each in terms.quantities.items()
            if each.expression.size
        }
        swaps = {id(each.expression): variable for variable, each in stand_ins.items()}
        self._added = [constraint.tree_copy(swaps) for constraint in terms.constraints]
        self._extra = sum((each.tree_copy(swaps) for each in terms.costs), cp.Constant(0))
        self._total = cp.Variable(name="added_cost")
        self._constraints = [*self._added, self._total >= self._extra]
        problem = cp.Problem(cp.Minimize(self._total), self._constraints)
        used = {variable.id: variable for variable in problem.variables()}
        if inner := [v for c in model for v in c.variables() if v.id in used]:
            raise InputError(
                f"the formulation's variable {inner[0].name()!r} has no value in an AC state; "
                f"use {', '.join(terms.quantities)}"
            )
        self._used = {v: each for v, each in stand_ins.items() if v.id in used}
        self._cheapest = Compiled(problem)
        parts = [cp.vec(v, order="F") / each.unit for v, each in self._used.items()]
        self._per_unit = cp.hstack([np.zeros(1), *parts])
        self._actual = cp.Variable(self._per_unit.size)
        distance = cp.norm1(self._per_unit - self._actual)
        self._nearest = Compiled(cp.Problem(cp.Minimize(distance), self._constraints))

    def _measured(self, state: State) -> np.ndarray:
        """The values of `_per_unit`, which starts with a 0 so that it is never empty."""
        parts = [np.ravel(each.of_state(state), order="F") for each in self._used.values()]
        return np.concatenate([np.zeros(1), *parts])

    def _values(self, state: State) -> dict[cp.Variable, np.ndarray]:
        return {
            v: each.unit * np.array(each.of_state(state), float) for v, each in self._used.items()
        }

    def judge(self, state: State, budget: Budget) -> Plan:
        """The excess counts how far, in per unit, the quantities are from keeping the terms."""
        budget, distance = budget.with_grace().quiet(), 0.0
        extra = solve(self._cheapest, budget, gap=0, pinned=self._values(state)).objective
        if extra is None:
            actual = {self._actual: self._measured(state)}
            if (least := solve(self._nearest, budget, gap=0, pinned=actual).objective) is None:
                return Plan(np.inf, np.inf, state)
            distance, extra = least, float(self._total.value)
            if distance <= TOLERANCE:
                nearest = {variable: variable.value for variable in self._used}
                best = solve(self._cheapest, budget, gap=0, pinned=nearest).objective
                distance, extra = 0.0, extra if best is None else best
        return Plan(excess(state) + distance, self._cost(state) + extra, state)

    def broken(self, state: State, budget: Budget) -> str:
        """Which constraints a state breaks, by their order of adding, and by how much."""
        if self.judge(state, budget).excess == excess(state):
            return ""
        for variable, value in self._values(state).items():
            variable.save_value(value)
        found = []
        for number, constraint in enumerate(self._added, 1):
            variables = constraint.variables()
            if any(variable.value is None for variable in variables):
                continue
            if (by := float(np.max(constraint.violation()))) > TOLERANCE:
                on = ", ".join(variable.name() for variable in variables)
                found.append(f"added constraint {number} (on {on}) is broken by {by:.6g}")
        return listed(found, 3, "; ") if found else ""

    def tune(self, state: State, budget: Budget) -> Plan:
        """The best plan found with the state's switches, from its settings: a local optimum.

        Each step keeps the terms as they are and takes the network as linear, with the curvature
        of the study's cost by BFGS. The user's variables are left at their values for the plan.
        """
        budget = budget.with_grace().quiet()
        controls = Controls(state.grid, state.closed)
        best = plan = self.judge(state, budget)
        x, step = controls.start, np.zeros(0)
        curvature, gradient = np.eye(len(x)), np.zeros(len(x))
        for reach in _REACHES if len(x) else ():
            if budget.spent or (linear := self._linearised(controls, x)) is None:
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
            if (moved := controls.state(x + move.value, final=True)) is None:
                continue
            step, before, plan = move.value, plan, self.judge(moved, budget)
            x, best = x + step, min(best, plan)
            if np.isclose(plan.excess, before.excess, rtol=1e-4, atol=0) and (
                not plan.feasible or np.isclose(plan.cost, before.cost, rtol=1e-7)
            ):
                break
        if best is not plan:
            self.judge(best.state, budget)
        return best

    def _linearised(self, controls: Controls, x: np.ndarray) -> tuple[Any, Any] | None:
        """The cost, the quantities and the overshoot of each limit, and their slopes."""
        rows = []
        for at in (x, *(x + _STEP * np.eye(len(x)))):
            if (state := controls.state(at)) is None:
                return None
            limits = overshoot(state), controls.power_factor_overshoot(at)
            rows.append(np.concatenate([[self._cost(state)], self._measured(state), *limits]))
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

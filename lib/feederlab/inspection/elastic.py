"""Constraints whose rows can give way, from which both duals and conflicts follow."""

from __future__ import annotations

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero


def shape_of(constraint: cp.Constraint) -> tuple[int, ...]:
    """A cone counts as one row."""
    return (constraint.num_cones(),) if isinstance(constraint, cp.SOC) else constraint.shape


def is_equality(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, Equality | Zero)


def excess(constraint: cp.Constraint) -> cp.Expression | None:
    """Row by row and column after column, what the constraint holds at or below zero. None for
    the kinds that have no such thing."""
    if isinstance(constraint, cp.SOC):
        most, parts = constraint.args
        size = cp.norm(parts, 2, axis=constraint.axis if parts.ndim > 1 else None)
        return cp.vec(size, order="F") - cp.vec(most, order="F")
    if isinstance(constraint, Equality | Zero | Inequality | NonNeg) and constraint.expr.is_real():
        sign = -1 if isinstance(constraint, NonNeg) else 1
        return sign * cp.vec(constraint.expr, order="F")
    return None


class Elastic:
    """Each row's excess may be its entry of `over`. An equality's may also be less `under`.

    `rows` has those entries by the constraint's id. The caller bounds both variables.
    """

    def __init__(self, constraints: Iterable[cp.Constraint]) -> None:
        given = {each.id: each for each in constraints if each.size}
        excesses = {key: found for key in given if (found := excess(given[key])) is not None}
        self.size = 1 + sum(each.size for each in excesses.values())  # Never empty.
        self.over, self.under = cp.Variable(self.size), cp.Variable(self.size)
        self.constraints = [self.over[0] == self.under[0]]
        self.constraints += [each for key, each in given.items() if key not in excesses]
        self.rows: dict[int, np.ndarray] = {}
        first = 1
        for key, found in excesses.items():
            at = slice(first, first := first + found.size)
            self.rows[key] = np.arange(at.start, at.stop)
            self.constraints.append(self._stretched(given[key], found, at))

    def _stretched(self, given: cp.Constraint, found: cp.Expression, at: slice) -> cp.Constraint:
        if isinstance(given, cp.SOC):
            most, parts = given.args
            return cp.SOC(cp.vec(most, order="F") + self.over[at], parts, given.axis)
        if is_equality(given):
            return found == self.over[at] - self.under[at]
        return found <= self.over[at]

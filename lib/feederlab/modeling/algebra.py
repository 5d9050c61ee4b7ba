"""Small helpers that keep vectorised constraints readable."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

times = cp.multiply


def between(low: Any, value: cp.Expression, high: Any) -> list[cp.Constraint]:
    return [value >= low, value <= high]


def switched(low: Any, value: cp.Expression, high: Any, on: Any) -> list[cp.Constraint]:
    """The value is within its bounds where `on` is 1, and zero where it is 0."""
    return between(times(low, on), value, times(high, on))


def where(mask: np.ndarray, *constraints: cp.Constraint) -> list[cp.Constraint]:
    """The rows of these equalities and inequalities that the mask selects."""
    rows = np.flatnonzero(mask)
    if not len(rows):
        return []
    return [type(c)(c.expr[rows], cp.Constant(0)) for c in constraints]


def rotated_cone(one: Any, other: Any, *parts: Any) -> cp.Constraint:
    """Elementwise, the squares of the parts sum to at most `one * other`."""
    return cp.SOC(one + other, cp.vstack([*(2 * part for part in parts), one - other]))


def finite(limit: np.ndarray) -> np.ndarray:
    """The limits with 0 for the infinite ones, whose rows `where` then leaves out."""
    return np.where(np.isfinite(limit), limit, 0)

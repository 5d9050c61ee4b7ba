"""Small helpers that keep vectorised constraints readable."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.network.graph import incidence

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
    picked = [type(c)(c.expr[rows], cp.Constant(0)) for c in constraints]
    for new, old in zip(picked, constraints, strict=True):
        size, before = getattr(old, "selected", (len(mask), np.arange(len(mask))))
        new.selected = size, before[rows]  # So that each row can still be named.
    return picked


def rotated_cone(one: Any, other: Any, *parts: Any) -> cp.Constraint:
    """Elementwise, the squares of the parts sum to at most `one * other`."""
    return cp.SOC(one + other, cp.vstack([*(2 * part for part in parts), one - other]))


def finite(limit: np.ndarray) -> np.ndarray:
    """The limits with 0 for the infinite ones, whose rows `where` then leaves out."""
    return np.where(np.isfinite(limit), limit, 0)


def flags(mask: np.ndarray, otherwise: Any, name: str) -> tuple[cp.Variable, cp.Expression]:
    """A binary for each place in the mask, and the whole vector with `otherwise` elsewhere."""
    variable = cp.Variable(int(mask.sum()), boolean=bool(mask.any()), name=name)
    return variable, incidence(len(mask), np.flatnonzero(mask)) @ variable + times(~mask, otherwise)


def is_product(
    result: Any, low: Any, value: cp.Expression, high: Any, on: Any, within: Any = 1
) -> list[cp.Constraint]:
    """The result is the value times the binary `on`. The value is 0 where `within` is."""
    return [*switched(low, result, high, on), *switched(low, value - result, high, within - on)]


def product(
    low: Any, value: cp.Expression, high: Any, on: Any, within: Any = 1
) -> tuple[cp.Variable, list[cp.Constraint]]:
    """A new variable for `is_product`, and its constraints."""
    result = cp.Variable(value.shape)
    return result, is_product(result, low, value, high, on, within)


def in_polygon(p: Any, q: Any, radius: Any, sides: int = 16) -> list[cp.Constraint]:
    """Elementwise, (p, q) lies in a regular polygon inscribed in a circle."""
    normals = (2 * np.arange(sides) + 1) * np.pi / sides
    return [np.cos(a) * p + np.sin(a) * q <= np.cos(np.pi / sides) * radius for a in normals]

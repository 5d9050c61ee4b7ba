"""Piecewise-linear approximations and envelopes, for every formulation.

Everything is elementwise: a row of points belongs to one element of a vector.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feederlab.modeling.algebra import between, times
from feederlab.modeling.equation import Elements
from feederlab.solvers.ordered_sets import OrderedSets
from feederlab.solvers.program import Compiled, Values

ENCODINGS = ("plain", "logarithmic")


def evenly(low: Any, high: Any, count: int) -> np.ndarray:
    """A row of equally spaced points for each pair of ends."""
    return np.linspace(np.atleast_1d(low), np.atleast_1d(high), count, axis=1)


def subdivided(points: np.ndarray, parts: int) -> np.ndarray:
    """Each interval cut into equal parts."""
    inner = np.linspace(points[:, :-1], points[:, 1:], parts, endpoint=False, axis=2)
    return np.column_stack([inner.reshape(len(points), -1), points[:, -1]])


class Lattice:
    """Functions of several arguments, interpolated on a rectangular grid of points.

    The weights form a special ordered set of type 2 along each axis. The `plain` encoding has a
    binary per point, as in Ferreira (78) to (85). The `logarithmic` one numbers the intervals in a
    Gray code and has a binary per digit. The variables' names start with `name`, and their rows
    stand for the elements `over`.
    """

    def __init__(
        self,
        arguments: Sequence[Any],
        axes: Sequence[np.ndarray],
        encoding: str = "plain",
        name: str = "lattice",
        over: Elements | None = None,
    ) -> None:
        self.arguments, self.axes = list(arguments), list(axes)
        self.located_by = self.arguments
        """Where a solution's cells should be sought, if the arguments are only upper bounds."""
        self._encoding, self._name, self.over = encoding, name, over
        self._shape = [axis.shape[1] for axis in axes]
        self._place = np.indices(self._shape).reshape(len(axes), -1)
        self.nodes = [axis[:, place] for axis, place in zip(axes, self._place, strict=True)]
        self.weights = self._variable("weights", self._place.shape[1], bounds=[0, 1])
        self.selectors: list[cp.Variable] = []
        self.adjacency = [row for place in self._place for row in self._adjacent(place)]
        """Only the corners of one cell have weight."""
        self.combination = [
            cp.sum(self.weights, axis=1) == 1,
            *(self._weighted(n) == x for n, x in zip(self.nodes, arguments, strict=True)),
        ]
        """The arguments are a convex combination of the points."""
        self.constraints = self.combination + self.adjacency

    def _variable(self, name: str, columns: int, **attributes: Any) -> cp.Variable:
        shape = len(self.axes[0]), columns
        variable = cp.Variable(shape, name=f"{self._name}_{name}", **attributes)
        if self.over is not None:
            variable.elements, variable.unit = self.over, ""
        return variable

    def _weighted(self, values: np.ndarray) -> cp.Expression:
        return cp.sum(times(values, self.weights), axis=1)

    def __call__(self, function: Callable[..., np.ndarray]) -> cp.Expression:
        return self._weighted(function(*self.nodes))

    def _adjacent(self, place: np.ndarray) -> list[cp.Constraint]:
        count, axis = place.max() + 1, len(self.selectors) + 1
        if self._encoding == "plain":
            chosen = self._variable(f"interval_{axis}", count, boolean=True)
            self.selectors.append(chosen)
            beside = (sp.eye_array(count) + sp.eye_array(count, k=1)).tocsc()[:, place]
            return [cp.sum(chosen, axis=1) == 1, self.weights <= chosen @ beside]
        code = _gray_code(count - 1)
        digits = self._variable(f"digits_{axis}", code.shape[1], boolean=True)
        self.selectors.append(digits)
        left, right = code[np.maximum(place - 1, 0)], code[np.minimum(place, count - 2)]
        return [
            self.weights @ (left * right) <= digits,
            self.weights @ ((1 - left) * (1 - right)) <= 1 - digits,
        ]

    def ordered_sets(self, compiled: Compiled) -> list[OrderedSets]:
        """For a solver that takes them in place of `adjacency`."""
        columns = compiled.columns(self.weights)
        return [OrderedSets(columns, *each) for each in zip(self._place, self.axes, strict=True)]

    def _cells(self, point: Sequence[np.ndarray]) -> np.ndarray:
        """By axis and element, the interval that holds the point."""
        pairs = zip(self.axes, point, strict=True)
        return np.array([(axis[:, 1:-1] < at[:, None]).sum(axis=1) for axis, at in pairs])

    def selecting(self, point: Sequence[np.ndarray]) -> Values:
        """The binaries that select the cells around a point."""
        values = {}
        for selector, count, cell in zip(
            self.selectors, self._shape, self._cells(point), strict=True
        ):
            code = np.eye(count) if self._encoding == "plain" else _gray_code(count - 1)
            values[selector] = code[cell]
        return values

    def simplex(self, point: Sequence[np.ndarray]) -> np.ndarray:
        """Which weights belong to the corners of the simplex around a point."""
        corner, rows = self._cells(point), np.arange(len(point[0]))
        shares = [
            (at - axis[rows, cell]) / np.maximum(axis[rows, cell + 1] - axis[rows, cell], 1e-12)
            for axis, at, cell in zip(self.axes, point, corner, strict=True)
        ]
        used = np.zeros(self.weights.shape, dtype=bool)
        used[rows, np.ravel_multi_index(tuple(corner), self._shape)] = True
        for axis in np.argsort(-np.array(shares), axis=0):
            corner[axis, rows] += 1
            used[rows, np.ravel_multi_index(tuple(corner), self._shape)] = True
        return used


def _gray_code(count: int) -> np.ndarray:
    """A row of digits for each interval, in which neighbours differ by one digit."""
    numbers = np.arange(count) ^ (np.arange(count) >> 1)
    return ((numbers[:, None] >> np.arange(max(1, int(count - 1).bit_length()))) & 1).astype(float)


def mccormick(
    result: Any, x: Any, x_range: Sequence[Any], y: Any, y_range: Sequence[Any]
) -> list[cp.Constraint]:
    """The result is within the convex envelope of the product of x and y; Ferreira (63) to (66)."""
    (x_low, x_high), (y_low, y_high) = x_range, y_range

    def plane(x_corner: Any, y_corner: Any) -> cp.Expression:
        return times(x_corner, y) + times(y_corner, x) - x_corner * y_corner

    return [
        *between(plane(x_low, y_low), result, plane(x_low, y_high)),
        *between(plane(x_high, y_high), result, plane(x_high, y_low)),
    ]


def filled_secants(filled: cp.Variable, top: np.ndarray) -> tuple[Any, Any]:
    """A size from 0 to `top`, and its square by secants; Franco (21), (22); Yun (27) to (31).

    `filled` has a column for each segment: the share of it that is used, which keeps the
    coefficients alike however narrow it is. There are no binaries, so the square is on the secants
    only where it is minimised, and else above.
    """
    count = filled.shape[1]
    width = top / count
    square = times(width**2, filled @ (2.0 * np.arange(count) + 1))
    return times(width, cp.sum(filled, axis=1)), square


def filled_tangents(filled: cp.Variable, points: np.ndarray) -> tuple[Any, Any]:
    """A size, and the largest of the square's tangents at 0 and at these rising `points`, which is
    never above the square. `filled` has a column more than `points`, and its last is unbounded."""
    points = np.pad(points, ((0, 0), (1, 0)))
    width = np.column_stack(
        [np.diff((points[:, 1:] + points[:, :-1]) / 2, prepend=0), points[:, -1]]
    )
    return cp.sum(times(width, filled), axis=1), cp.sum(times(2 * points * width, filled), axis=1)


def above_secants(
    square: Any, size: Any, top: np.ndarray, count: int, on: Any
) -> list[cp.Constraint]:
    """The same secants as rows, each scaled by a binary that is 0 only where the size is."""
    width = top / count
    return [
        square >= times((2 * k + 1) * width, size) - times(k * (k + 1) * width**2, on)
        for k in range(count)
    ]

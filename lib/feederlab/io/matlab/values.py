"""Matrices, and MATLAB's rules for joining and indexing them within a budget of work."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

_MOST_CELLS = 50_000_000
_LEAST_COST = 200


class MatlabError(Exception):
    """Why a statement is refused, and the line if it is not the one being read."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class TooMuchWorkError(MatlabError):
    """The file asks for more than any case needs."""


@dataclass
class Matrix:
    """A two-dimensional array, and the line on which each row was written; 0 if unknown."""

    data: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, data: np.ndarray | float) -> Matrix:
        data = np.atleast_2d(data)
        return cls(data, np.zeros(len(data), dtype=int))


Value = Matrix | str | list["Value"]
"""A matrix, a string, or the elements of a cell array."""

Subscript = Matrix | None
"""None is a bare colon."""


class Budget:
    """Counts the cells that a file computes, before they are allocated."""

    def __init__(self) -> None:
        self._left = _MOST_CELLS

    def spend(self, *shape: float) -> None:
        cells = prod(max(size, 1) for size in shape)
        if not cells <= self._left:
            raise TooMuchWorkError("the file computes too much to be a case")
        self._left -= max(int(cells), _LEAST_COST)


def matrix(value: Value) -> Matrix:
    if not isinstance(value, Matrix):
        raise MatlabError("numbers are needed here, not text or a cell array")
    return value


def scalar(value: Value) -> float:
    data = matrix(value).data
    if data.size != 1:
        raise MatlabError("a single number is needed here")
    return float(data.item())


def beside(parts: Sequence[Matrix], budget: Budget) -> Matrix:
    """The parts joined left to right."""
    parts = [part for part in parts if part.data.size]
    if len({len(part.data) for part in parts}) > 1:
        raise MatlabError("matrices side by side differ in height")
    if not parts:
        return Matrix.of(np.zeros((0, 0)))
    budget.spend(sum(part.data.size for part in parts))
    return Matrix(np.hstack([part.data for part in parts]), parts[0].lines)


def stacked(rows: Sequence[tuple[int, Matrix | tuple[float, ...]]], budget: Budget) -> Matrix:
    """Rows, each with its line, joined top to bottom."""
    blocks: list[np.ndarray] = []
    lines: list[int] = []
    for line, row in rows:
        block = row.data if isinstance(row, Matrix) else np.array([row])
        if block.size:
            blocks.append(block)
            if isinstance(row, Matrix):
                budget.spend(block.size)
                lines += np.where(row.lines, row.lines, line).tolist()
            else:
                lines.append(line)
    if not blocks:
        return Matrix.of(np.zeros((0, 0)))
    widths = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    usual = np.bincount(widths).argmax()
    for odd in np.flatnonzero(widths != usual):
        raise MatlabError(f"this row has {widths[odd]} numbers and others {usual}", lines[odd])
    return Matrix(np.vstack(blocks), np.array(lines))


def select(source: Matrix, subscripts: Sequence[Subscript], budget: Budget) -> Matrix:
    """`source(subscripts)`."""
    data = source.data
    if len(subscripts) == 1:
        (subscript,) = subscripts
        places = _places(subscript, data.size, budget)
        picked = data[np.unravel_index(places, data.shape, order="F")] if data.size else places
        if subscript is None:
            shape: tuple[int, ...] = (-1, 1)
        elif _is_vector(data) and 1 in subscript.data.shape:
            shape = (1, -1) if len(data) == 1 else (-1, 1)
        elif subscript.data.dtype == bool:
            shape = (1, -1) if len(subscript.data) == 1 else (-1, 1)
        else:
            shape = subscript.data.shape
        return Matrix.of(picked.reshape(shape, order="F"))
    rows, columns = _rows_and_columns(data, subscripts, budget)
    return Matrix(data[np.ix_(rows, columns)], source.lines[rows])


def store(
    target: Matrix, subscripts: Sequence[Subscript], value: Matrix, line: int, budget: Budget
) -> None:
    """`target(subscripts) = value`, in place. With two subscripts the target may grow."""
    if target.data.dtype == bool and value.data.dtype != bool:
        target.data = target.data.astype(float)
    if len(subscripts) == 1:
        places = _places(subscripts[0], target.data.size, budget)
        if value.data.size not in (1, len(places)):
            raise MatlabError("the two sides differ in size")
        target.data.T.flat[places] = value.data.ravel(order="F")
        return
    rows, columns = _rows_and_columns(target.data, subscripts, budget, may_grow=True)
    shape = (len(rows), len(columns))
    if value.data.size != 1 and sorted(shape) != sorted(value.data.shape):
        raise MatlabError("the two sides differ in size")
    if value.data.size != 1 and shape != value.data.shape and 1 not in shape:
        raise MatlabError("the two sides differ in shape")
    height, width = target.data.shape
    taller = max(rows.max(initial=-1) + 1 - height, 0)
    wider = max(columns.max(initial=-1) + 1 - width, 0)
    if taller or wider:
        budget.spend(height + taller, width + wider)
        target.data = np.pad(target.data, ((0, taller), (0, wider)))
        target.lines = np.append(target.lines, np.full(taller, line))
    target.data[np.ix_(rows, columns)] = value.data.reshape(1 if value.data.size == 1 else shape)


def delete(target: Matrix, subscripts: Sequence[Subscript], budget: Budget) -> None:
    """`target(subscripts) = []`, in place."""
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise MatlabError("only whole rows or columns can be deleted")
    rows, columns = _rows_and_columns(target.data, subscripts, budget)
    budget.spend(target.data.size)
    if subscripts[1] is None:
        target.data, target.lines = np.delete(target.data, rows, 0), np.delete(target.lines, rows)
    else:
        target.data = np.delete(target.data, columns, 1)


def _is_vector(data: np.ndarray) -> bool:
    return 1 in data.shape and data.size != 1


def _rows_and_columns(
    data: np.ndarray, subscripts: Sequence[Subscript], budget: Budget, may_grow: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    if len(subscripts) != 2:
        raise MatlabError("a matrix takes one or two subscripts")
    rows = _places(subscripts[0], data.shape[0], budget, may_grow)
    columns = _places(subscripts[1], data.shape[1], budget, may_grow)
    budget.spend(len(rows), len(columns))
    return rows, columns


def _places(subscript: Subscript, size: int, budget: Budget, may_grow: bool = False) -> np.ndarray:
    """A subscript as positions from 0."""
    budget.spend(size if subscript is None else subscript.data.size)
    if subscript is None:
        return np.arange(size)
    wanted = subscript.data.ravel(order="F")
    if wanted.dtype == bool:
        wanted = np.flatnonzero(wanted) + 1
    limit = _MOST_CELLS if may_grow else size
    for bad in wanted[~((wanted >= 1) & (wanted <= limit) & (wanted == np.floor(wanted)))]:
        raise MatlabError(f"subscript {bad:g} is not a whole number from 1 to {size}")
    return wanted.astype(int) - 1

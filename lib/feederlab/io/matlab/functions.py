"""The operators and functions that a case file may use."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from feederlab.io.matlab.values import Budget, MatlabError, Matrix, Value, matrix, scalar

_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": True,
    "false": False,
}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}
_ELEMENTWISE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
}


def binary(symbol: str, left: Matrix, right: Matrix, budget: Budget) -> Matrix:
    """`left symbol right`, element by element. Matrix algebra is refused."""
    one, other = left.data.size == 1, right.data.size == 1
    if not {"*": one or other, "/": other, "^": one and other}.get(symbol, True):
        raise MatlabError(f"matrix algebra is not supported; did you mean '.{symbol}'?")
    try:
        shape = np.broadcast_shapes(left.data.shape, right.data.shape)
    except ValueError:
        raise MatlabError(f"the two sides of {symbol!r} differ in size") from None
    budget.spend(*shape)
    data = _OPERATORS[symbol.lstrip(".")](left.data.astype(float), right.data.astype(float))
    if symbol.endswith("^"):
        _require_real(data, np.isnan(left.data) | np.isnan(right.data), symbol)
    return Matrix(data, _lines(right if one else left, data))


def unary(symbol: str, operand: Matrix, budget: Budget) -> Matrix:
    budget.spend(operand.data.size)
    if symbol in ("'", ".'"):
        return Matrix.of(operand.data.T)
    if symbol == "~":
        return Matrix(operand.data == 0, operand.lines)
    return Matrix(operand.data * (-1.0 if symbol == "-" else 1.0), operand.lines)


def span(first: float, step: float, last: float, budget: Budget) -> Matrix:
    """`first:step:last`."""
    count = np.floor((last - first) / step + 1e-10) + 1 if step else 0
    if np.isnan(count):
        raise MatlabError("a range needs numbers")
    budget.spend(count)
    return Matrix.of(first + step * np.arange(max(count, 0), dtype=float))


def call(name: str, arguments: Sequence[Value], budget: Budget) -> Matrix:
    """A built-in constant or function."""
    if name in _CONSTANTS and not arguments:
        return Matrix.of(_CONSTANTS[name])
    if name in ("zeros", "ones") and len(arguments) in (1, 2):
        sizes = [scalar(size) for size in (arguments[0], arguments[-1])]
        if not all(size >= 0 and size.is_integer() for size in sizes):
            raise MatlabError(f"{name} needs whole numbers")
        budget.spend(*sizes)
        return Matrix.of(np.full([int(size) for size in sizes], float(name == "ones")))
    if name == "size" and len(arguments) == 2 and scalar(arguments[1]) in (1, 2):
        return Matrix.of(float(matrix(arguments[0]).data.shape[int(scalar(arguments[1])) - 1]))
    if len(arguments) == 1 and (name in _ELEMENTWISE or name in ("find", "length", "sum")):
        return _of_one(name, matrix(arguments[0]), budget)
    if arguments:
        raise MatlabError(f"{name}(...) is not understood")
    raise MatlabError(f"{name!r} is not defined")


def _of_one(name: str, argument: Matrix, budget: Budget) -> Matrix:
    budget.spend(*argument.data.shape)
    data = argument.data.astype(float)
    if name == "length":
        return Matrix.of(float(max(data.shape) if data.size else 0))
    if name == "sum":
        return Matrix.of(data.sum() if len(data) == 1 or data.shape == (0, 0) else data.sum(axis=0))
    if name == "find":
        found = np.flatnonzero(data.T) + 1.0
        return Matrix.of(found if len(data) == 1 else found[:, None])
    result = _ELEMENTWISE[name](data)
    _require_real(result, np.isnan(data), name)
    return Matrix(result, argument.lines)


def _lines(operand: Matrix, result: np.ndarray) -> np.ndarray:
    return operand.lines if len(operand.data) == len(result) else np.zeros(len(result), dtype=int)


def _require_real(result: np.ndarray, was_nan: np.ndarray, name: str) -> None:
    if (np.isnan(result) & ~was_nan).any():
        raise MatlabError(f"the result of {name} is not a real number")

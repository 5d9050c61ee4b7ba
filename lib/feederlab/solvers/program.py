"""A CVXPY problem as the matrices that every solver takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution

from feederlab.basics.errors import InputError

Values = Mapping[cp.Variable, Any]
NO_OPTIONS: Mapping[str, Any] = MappingProxyType({})

_RECAST = ("complex", "imag", "hermitian", "symmetric", "diag", "sparsity")
"""Attributes of the variables that CVXPY replaces by others."""


def checked_constraints(given: object) -> list[cp.Constraint]:
    """A user's convex constraint, or lists of them, as one list."""
    if isinstance(given, cp.Constraint) and given.is_dcp():
        return [given]
    if isinstance(given, Iterable) and not isinstance(given, str | cp.Expression | np.ndarray):
        return [constraint for item in given for constraint in checked_constraints(item)]
    if isinstance(given, np.ndarray) and given.dtype == object:
        return checked_constraints(given.tolist())
    raise InputError(f"not a convex CVXPY constraint: {str(given)[:200]}")


@dataclass(frozen=True)
class Cones:
    """Second-order cones: in each run of `sizes` rows of `matrix @ x + offset`, the first entry is
    at least the norm of the others."""

    matrix: sp.csr_array
    offset: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def first(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.matrix @ x + self.offset


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + constant` within the bounds on `x` and on `rows @ x`, and the cones."""

    cost: np.ndarray
    constant: float
    low: np.ndarray
    high: np.ndarray
    integer: np.ndarray
    rows: sp.csr_array
    row_low: np.ndarray
    row_high: np.ndarray
    cones: Cones

    def value(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.constant)

    def admits(self, x: np.ndarray, tolerance: float = 1e-6) -> bool:
        """Whether a point is feasible. A solver that stops early may return one that is not."""
        used, entries = self.rows @ x, self.cones.at(x)
        room = tolerance * (1 + abs(self.rows) @ np.abs(x))
        heads = entries[self.cones.first]
        entries[self.cones.first] = 0
        norms = np.sqrt(np.add.reduceat(entries**2, self.cones.first))
        return bool(
            np.allclose(x, x.clip(self.low, self.high), tolerance, tolerance)
            and (np.abs(x - x.round())[self.integer] <= 10 * tolerance).all()
            and ((self.row_low - room <= used) & (used <= self.row_high + room)).all()
            and (norms - heads <= 10 * tolerance * (1 + norms)).all()
        )

    def replace(self, **changes: Any) -> Program:
        return replace(self, **changes)

    def with_rows(self, rows: sp.csr_array, low: np.ndarray, high: np.ndarray) -> Program:
        return self.replace(
            rows=sp.vstack([self.rows, rows], format="csr"),
            row_low=np.append(self.row_low, low),
            row_high=np.append(self.row_high, high),
        )

    def with_cost_at_most(self, limit: float) -> Program:
        high = np.array([limit - self.constant])
        return self.with_rows(sp.csr_array(self.cost[None]), np.array([-np.inf]), high)

    def relaxed(self) -> Program:
        return self.replace(integer=np.zeros_like(self.integer))

    def without_cones(self) -> Program:
        return self.replace(cones=Cones(self.cones.matrix[:0], np.zeros(0), np.zeros(0, int)))

    def pinned(self, x: np.ndarray) -> Program:
        """With the columns pinned at their values in `x`, wherever those are not NaN."""
        return self.replace(
            low=np.fmax(x, self.low), high=np.fmin(x, self.high), integer=self.integer & np.isnan(x)
        )

    def fixed(self, x: np.ndarray) -> Program:
        """With just the integers pinned."""
        return self.pinned(np.where(self.integer, np.round(x), np.nan))

    def presolved(self) -> Program:
        """Rows with one free column become its bounds, until none is left. What a binary pinned at
        0 switches off is then pinned too."""
        low, high, kept = self.low.copy(), self.high.copy(), np.ones(self.rows.shape[0], bool)
        pattern, numbers = abs(self.rows).sign(), np.arange(len(low))
        while True:
            free = low < high
            if not (single := kept & (pattern @ free == 1)).any():
                break
            column = (pattern @ (numbers * free))[single].astype(int)
            used, size = (self.rows @ np.where(free, 0, low))[single], (self.rows @ free)[single]
            ends = np.array([self.row_low[single] - used, self.row_high[single] - used]) / size
            np.maximum.at(low, column, ends.min(axis=0))
            np.minimum.at(high, column, ends.max(axis=0))
            high, kept = np.where(np.isclose(low, high, 0, 1e-9), low, high), kept & ~single
        sides = {"row_low": self.row_low[kept], "row_high": self.row_high[kept]}
        return self.replace(low=low, high=high, rows=self.rows[kept], **sides)

    def linked_to(self, wanted: np.ndarray) -> tuple[Program, np.ndarray]:
        """The part of a linear program that rows join to these columns, and that part's columns."""
        free = self.low < self.high
        links = self.rows[:, free]
        label = sp.csgraph.connected_components(sp.block_array([[None, links], [links.T, None]]))[1]
        rows, at = np.split(np.isin(label, label[links.shape[0] :][wanted[free]]), [links.shape[0]])
        columns, used = np.flatnonzero(free)[at], (self.rows @ np.where(free, 0, self.low))[rows]
        own = {name: getattr(self, name)[columns] for name in ("cost", "low", "high", "integer")}
        sides = {"row_low": self.row_low[rows] - used, "row_high": self.row_high[rows] - used}
        return self.replace(constant=0.0, rows=links[rows][:, at], **own, **sides), columns


class Compiled:
    """A problem's program, and the way between its variables and the program's columns."""

    def __init__(self, problem: cp.Problem) -> None:
        self._variables = problem.variables()
        for variable in self._variables:
            if variable.attributes["PSD"] or variable.attributes["NSD"]:
                raise InputError(
                    f"variable {variable.name()!r} is semidefinite, and the model must be a "
                    "mixed-integer linear or second-order cone problem"
                )
        try:
            # Of CVXPY's interfaces, this one keeps cones, integers and variable bounds as they are.
            data, chain, inverse = problem.get_problem_data(cp.SCIP, ignore_dpp=True)
        except (cp.SolverError, cp.DCPError) as error:
            raise InputError(
                f"the model must be a mixed-integer linear or second-order cone problem: {error}"
            ) from None
        except (cp.error.ParameterError, NotImplementedError, ValueError) as error:
            raise InputError(f"CVXPY cannot compile the model: {error}") from None
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self._recast = {v.id: v for v in self._variables if any(map(v.attributes.get, _RECAST))}
        columns = data["param_prob"].var_id_to_col
        self._column = {key: first for key, first in columns.items() if key not in self._recast}
        steps = list(zip(chain.reductions, inverse, strict=True))
        self._way_back = steps[-2::-1] if self._recast else []

        matrix, right, dims = sp.csr_array(data["A"]), data["b"], data["dims"]
        matrix.eliminate_zeros()
        n, linear = matrix.shape[1], dims.zero + dims.nonneg
        low = np.full(n, -np.inf) if data["lower_bounds"] is None else data["lower_bounds"].copy()
        high = np.full(n, np.inf) if data["upper_bounds"] is None else data["upper_bounds"].copy()
        boolean = np.array(list(data["bool_vars_idx"]), dtype=int)
        low[boolean], high[boolean] = np.maximum(low[boolean], 0), np.minimum(high[boolean], 1)
        integer = np.zeros(n, dtype=bool)
        integer[boolean] = integer[np.array(list(data["int_vars_idx"]), dtype=int)] = True
        self.program = Program(
            cost=data["c"],
            constant=float(inverse[-1]["offset"]),
            low=low,
            high=high,
            integer=integer,
            rows=matrix[:linear],
            row_low=np.append(right[: dims.zero], np.full(dims.nonneg, -np.inf)),
            row_high=right[:linear],
            cones=Cones(-matrix[linear:], right[linear:], np.array(dims.soc, dtype=int)),
        )

    def vector(self, values: Values) -> np.ndarray:
        """The columns of these variables at these values, and NaN in the others."""
        x = np.full(len(self.program.cost), np.nan)
        for variable, value in values.items():
            if (first := self._column.get(variable.id)) is not None:
                x[first : first + variable.size] = np.ravel(value, order="F")
        return x

    def columns(self, variable: cp.Variable) -> np.ndarray:
        """In the variable's shape."""
        first = self._column[variable.id]
        return np.arange(first, first + variable.size).reshape(variable.shape, order="F")

    def with_bounds(self, low: Values, high: Values) -> Compiled:
        """The same problem with other bounds on these variables, which may be wider."""
        changed, program = copy(self), self.program
        bounds = self.vector(low), self.vector(high)
        changed.program = program.replace(
            low=np.where(np.isnan(bounds[0]), program.low, bounds[0]),
            high=np.where(np.isnan(bounds[1]), program.high, bounds[1]),
        )
        return changed

    def with_cost(self, prices: Values) -> Compiled:
        """The same constraints, minimising these variables times their prices."""
        changed = copy(self)
        changed.sign = 1.0
        changed.program = self.program.replace(cost=np.nan_to_num(self.vector(prices)), constant=0)
        return changed

    def store(self, x: np.ndarray | None) -> None:
        """Give the problem's variables their values."""
        if x is not None:
            x = np.clip(x, self.program.low, self.program.high)
        for variable in self._variables:
            first = self._column.get(variable.id)
            if x is None:
                variable.save_value(None)
            elif first is None:
                variable.save_value(np.zeros(variable.shape))
            else:
                value = x[first : first + variable.size].reshape(variable.shape, order="F")
                variable.save_value(value)
        if x is not None and self._recast:
            solution = Solution(cp.OPTIMAL, 0.0, {0: x}, {}, {})
            for reduction, inverse in self._way_back:
                solution = reduction.invert(solution, inverse)
            for key, variable in self._recast.items():
                value = solution.primal_vars[key]
                variable.save_value(value.toarray() if sp.issparse(value) else value)


@dataclass(frozen=True)
class Request:
    """What every solver is asked, beside the program and the budget."""

    gap: float = 1e-4
    seed: int = 0
    start: np.ndarray | None = None
    """A feasible point."""
    cutoff: float = np.inf
    """Solutions that cost this much or more are of no interest."""
    proving: bool = False
    """A good answer is known already, so effort is better spent on the bound."""
    known: float = np.inf
    """Some feasible point costs this much or less, so no honest bound is higher."""
    presolve: bool = True

    @property
    def limit(self) -> float:
        """Where the solver may prune: above a known point, so that losing that point shows."""
        if np.isfinite(self.known) and np.isfinite(self.cutoff):
            return max(self.cutoff, self.known + 2e-5 * abs(self.known) + 2e-6)
        return self.cutoff

    def refutes(self, bound: float) -> bool:
        return bound > self.known + 1e-5 * abs(self.known) + 1e-6


@dataclass(frozen=True)
class Answer:
    """The best point found, if any, and a bound below every feasible point's cost.

    An infinite bound proves that there is none.
    """

    x: np.ndarray | None
    bound: float
    others: tuple[np.ndarray, ...] = ()
    """Further feasible points met on the way, the best last."""


@contextmanager
def refusals(solver: str, what: str = "the model or its options") -> Iterator[None]:
    """Each solver has errors of its own for a licence, a size or an option that it refuses."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{solver} refuses {what}: {' '.join(str(error).split())}") from error


def progress_line(solver: str, best: float, bound: float) -> str:
    def shown(value: float) -> str:
        return f"{value:.6g}" if abs(value) < 1e19 else "none yet"

    return f"{solver}: model's best {shown(best)}, bound {shown(bound)}"

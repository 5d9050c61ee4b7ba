"""The equations and rows of an infeasible model that cannot hold together.

Rows are let go only while the rest is proved infeasible, so what is left at any time is a conflict.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.inspection.elastic import Elastic, shape_of
from feederlab.inspection.labels import Labels, in_words
from feederlab.modeling.equation import Equation, in_brackets
from feederlab.solvers.choice import Solver
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled

COLUMNS = ["equation", "numbers", "element", "rows", "meaning"]
_ROUNDS = 8
"""Of the elastic filter on one equation. One that needs more takes part as a whole."""
_FEW = 16
"""So many rows of an equation are worth trying one by one."""
_LISTED = 6
_BROKEN = 1e-7


def conflict(
    equations: Mapping[str, Equation], labels: Labels, solver: Solver | None, budget: Budget
) -> pd.DataFrame:
    """A line for each equation and element in one conflict; many elements share a line.

    It is empty if the model is feasible. `attrs["timed_out"]` says whether time ran out before the
    conflict was narrowed down. Variables' own bounds always hold, and their values are untouched.
    """
    constraints = [each for equation in equations.values() for each in equation.constraints]
    before = {v: v.value for each in constraints for v in each.variables()}
    try:
        search = _simplest_infeasible(constraints, solver, budget.quiet())
        if search.infeasible:
            search.narrow([search.rows_of(each) for each in equations.values()][::-1])
    finally:
        for variable, value in before.items():
            variable.save_value(value)
    lines = [
        (name, in_brackets(equation.numbers), element, rows, equation.meaning)
        for name, equation in (equations.items() if search.infeasible else ())
        for element, rows in _elements(equation, search, labels)
    ]
    table = pd.DataFrame(lines, columns=COLUMNS)
    table.attrs["timed_out"] = search.timed_out
    return table


def describe(table: pd.DataFrame) -> str:
    """The table of `conflict` as a sentence."""
    late = table.attrs.get("timed_out", False)
    if table.empty:
        return "Time ran out before a conflict was found." if late else "No equations conflict."
    parts = []
    for (name, numbers), lines in table.groupby(["equation", "numbers"], sort=False):
        at = ", ".join(filter(None, lines.element))
        parts.append(" ".join(filter(None, (name, numbers, at and f"at {at}"))))
    end = " Time ran out, so fewer of them may be enough." if late else ""
    return f"These cannot all hold: {'; '.join(parts)}.{end}"


class _Filter:
    """`held` marks the rows still in the conflict, and `strain` is how far each gave way."""

    def __init__(
        self, constraints: Sequence[cp.Constraint], solver: Solver | None, budget: Budget
    ) -> None:
        self.elastic = Elastic(constraints)
        self._compiled = Compiled(cp.Problem(cp.Minimize(0), self.elastic.constraints))
        self._solver, self._budget = solver, budget
        self.held, self.strain = np.ones(self.elastic.size, bool), np.zeros(self.elastic.size)
        self.relax = self.infeasible = self.timed_out = False

    def tried(self, relax: bool, share: float) -> _Filter:
        """A filter that knows whether all its rows are infeasible, with or without fractions."""
        other = copy(self)
        other.relax = relax
        other.infeasible = other._solve(self.held, share=share) == "infeasible"
        return other

    def rows_of(self, equation: Equation) -> np.ndarray:
        mask = np.zeros(self.elastic.size, bool)
        for constraint in equation.constraints:
            mask[self.elastic.rows.get(constraint.id, slice(0))] = True
        return mask

    def narrow(self, groups: Sequence[np.ndarray]) -> None:
        """Let whole equations go, and then rows of those that stay."""
        needed = [group for group in groups if group.any() and not self._drop(group)]
        for group in sorted(needed, key=np.sum):
            self._filter(group & self.held)
            if 1 < len(rows := np.flatnonzero(group & self.held)) <= _FEW:
                for row in rows:
                    self._drop(row)

    def _drop(self, rows: np.ndarray | np.integer) -> bool:
        """Let these rows go, if the rest is still infeasible."""
        rest = self.held.copy()
        rest[rows] = False
        if dropped := self._solve(rest) == "infeasible":
            self.held = rest
        return dropped

    def _filter(self, stretching: np.ndarray) -> None:
        """The elastic filter: rows that give way are made firm, until no solution is left."""
        for _ in range(_ROUNDS if stretching.sum() > 1 else 0):
            status = self._solve(self.held & ~stretching, stretching)
            if status == "infeasible":
                self.held = self.held & ~stretching
            if status not in ("optimal", "feasible"):
                return
            given = stretching * (self.elastic.over.value + self.elastic.under.value)
            self.strain, broken = np.maximum(self.strain, given), given > _BROKEN
            stretching = stretching & ~broken
            if not (broken.any() and stretching.any()):
                return

    def _solve(self, firm: np.ndarray, priced: np.ndarray | None = None, share: float = 0.3) -> str:
        """The rows that are not `firm` may give way, and the `priced` ones as little as can be."""
        if self._budget.spent:
            self.timed_out = True
            return "no_solution"
        both, none = (self.elastic.over, self.elastic.under), np.zeros(len(firm))
        problem = self._compiled.with_bounds(
            dict.fromkeys(both, none), dict.fromkeys(both, np.where(firm, 0, np.inf))
        ).with_cost(dict.fromkeys(both, none if priced is None else 1.0 * priced))
        budget = self._budget.share(share)
        status = solve(problem, budget, solver=self._solver, gap=0.5, relax=self.relax).status
        self.timed_out |= status == "no_solution" and budget.spent
        return status


def _simplest_infeasible(
    constraints: Sequence[cp.Constraint], solver: Solver | None, budget: Budget
) -> _Filter:
    """A conflict that shows without the cones, or with fractions for the integers, is one of the
    whole model too, and far quicker to narrow down."""
    flat = [c for c in constraints if not isinstance(c, cp.SOC) and all(a.is_pwl() for a in c.args)]
    linear = _Filter(flat, solver, budget)
    if (found := linear.tried(relax=True, share=0.5)).infeasible:
        return found
    if len(flat) == len(constraints):
        return linear.tried(relax=False, share=1)
    whole = _Filter(constraints, solver, budget)
    for search, relax, share in ((whole, True, 0.3), (linear, False, 0.3), (whole, False, 1)):
        if (found := search.tried(relax, share)).infeasible:
            break
    return found


def _elements(equation: Equation, search: _Filter, labels: Labels) -> list[tuple[str, int]]:
    """Where the equation is in the conflict, and with how many rows. The most strained of many
    elements stands for them all."""
    words: list[str] = []
    strains: list[float] = []
    for k, constraint in enumerate(equation.constraints):
        if (rows := search.elastic.rows.get(constraint.id)) is None:
            continue
        parts = labels.entries(equation.elements(constraint), shape_of(constraint))
        named = in_words(parts[search.held[rows]])
        if "row" in parts:
            which = [f"constraint {k + 1}"] * (len(equation.constraints) > 1)
            named = [" of ".join([each] * (len(rows) > 1) + which) for each in named]
        words += named
        strains += search.strain[rows][search.held[rows]].tolist()
    counts = Counter(words)
    if len(counts) <= _LISTED:
        return list(counts.items())
    return [(f"{words[np.argmax(strains)]} and {len(counts) - 1} more", len(words))]

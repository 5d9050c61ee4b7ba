"""A solution's values, slacks and duals, by the user's identifiers and in the user's units."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from itertools import count

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.inspection.elastic import Elastic, excess, is_equality, shape_of
from feederlab.inspection.labels import Labels, as_index, in_words
from feederlab.modeling.equation import Elements, Equation
from feederlab.solvers.duals import marginal_costs

_UNSOLVED = "the model has no solution to read; solve it first"


def values(variables: Iterable[cp.Variable], grid: Grid, labels: Labels) -> dict[str, pd.DataFrame]:
    """By name; a second `p` is `p_2`. A vector is one column, `value`, headed by its unit."""
    listed = sorted({each.id: each for each in variables}.values(), key=lambda each: each.id)
    if listed and all(each.value is None for each in listed):
        raise InputError(_UNSOLVED)
    names = {each.name() for each in listed}
    tables: dict[str, pd.DataFrame] = {}
    for variable in listed:
        name = variable.name()
        if name in tables:
            name = next(n for k in count(2) if (n := f"{name}_{k}") not in {*names, *tables})
        elements, unit = getattr(variable, "elements", None), getattr(variable, "unit", "")
        value = np.full(variable.shape, np.nan) if variable.value is None else variable.value
        value = value.toarray() if hasattr(value, "toarray") else np.atleast_1d(value)
        size, unit = _unit_size(unit, elements, grid)
        matrix = value.reshape(len(value), int(np.prod(value.shape[1:])), order="F")
        columns = pd.Index(["value"], name=unit or None)
        tables[name] = pd.DataFrame(
            matrix * np.reshape(size, (-1, 1)),
            as_index(labels.rows(elements, len(matrix))),
            labels.columns(elements, matrix.shape[1]) if value.ndim > 1 else columns,
        )
    return tables


def slacks(equation: Equation, grid: Grid, labels: Labels) -> pd.DataFrame:
    """How far each row is from binding, which is negative where it is broken.

    One constraint gives the column `slack`, and several give `slack_1`, `slack_2` and so on.
    """

    def slack(constraint: cp.Constraint) -> np.ndarray | None:
        if (found := excess(constraint)) is None:
            return None
        if (value := found.value) is None:
            raise InputError(_UNSOLVED)
        return 0.0 - (np.abs(value) if is_equality(constraint) else value)

    return _table("slack", slack, 1, equation, grid, labels)


def duals(
    problem: cp.Problem, equations: Mapping[str, Equation], grid: Grid, labels: Labels
) -> dict[str, pd.DataFrame]:
    """With the integers fixed as in the last solution, the change in the objective per unit by
    which an inequality is tightened, or that is added to an equality's left side: in a balance,
    per kW or kvar of further load.

    The tables are laid out as those of `slacks`. Equations with no rows have none.
    """
    variables = problem.variables()
    if all(each.value is None for each in variables):
        raise InputError(_UNSOLVED)
    elastic = Elastic(problem.constraints)
    stretched = cp.Problem(problem.objective, elastic.constraints)
    # Tightening a row is the opposite of letting it give way.
    prices = 0.0 - marginal_costs(stretched, [elastic.over, elastic.under])[0]

    def dual(constraint: cp.Constraint) -> np.ndarray | None:
        return prices[elastic.rows[constraint.id]] if constraint.id in elastic.rows else None

    return {
        name: _table("dual", dual, -1, each, grid, labels)
        for name, each in equations.items()
        if each.rows
    }


def _unit_size(unit: str, elements: Elements | None, grid: Grid) -> tuple[np.ndarray, str]:
    """How many of the unit make 1 pu. A current stays in per unit unless its branch is known."""
    if unit not in ("A", "A²"):
        return np.array(grid.base_kva if unit.startswith("k") else 1.0), unit
    if elements is None or elements.kind != "branch":
        return np.array(1.0), unit.replace("A", "pu")
    return grid.base_a[elements.rows] ** (2 if unit == "A²" else 1), unit


def _table(
    title: str,
    figures: Callable[[cp.Constraint], np.ndarray | None],
    power: int,
    equation: Equation,
    grid: Grid,
    labels: Labels,
) -> pd.DataFrame:
    """A column for each constraint, whose `figures` are in the equation's unit to this `power`."""
    columns, entries, units = [], [], set()
    for constraint in filter(lambda each: each.size, equation.constraints):
        elements = equation.elements(constraint)
        entries.append(labels.entries(elements, shape_of(constraint)))
        size, unit = _unit_size(equation.unit, elements, grid)
        found = figures(constraint)
        columns.append(
            (np.nan if found is None else found) * np.resize(size, len(entries[-1])) ** power
        )
        units.add(unit)
    if not columns:
        return pd.DataFrame({title: []})
    if len({tuple(parts) for parts in entries}) > 1:
        entries = [pd.DataFrame({"element": in_words(parts)}) for parts in entries]
    if any(parts.duplicated().any() for parts in entries):
        entries = [parts.assign(nth=parts.groupby(list(parts)).cumcount()) for parts in entries]
    index = as_index(pd.concat(entries).drop_duplicates())
    table = pd.DataFrame(
        {
            f"{title}_{k + 1}" if len(columns) > 1 else title: pd.Series(column, as_index(parts))
            for k, (column, parts) in enumerate(zip(columns, entries, strict=True))
        },
        index,
    )
    unit = " or ".join(sorted(units))
    return table.rename_axis(columns=(unit if power > 0 else f"per {unit}") if unit else None)

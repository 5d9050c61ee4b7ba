"""The open model of a study: a formulation that the user can read, change and solve."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import pandas as pd

from feederlab.basics.checks import checked_count, checked_path, checked_type, named_options
from feederlab.basics.clock import Progress
from feederlab.basics.errors import InputError
from feederlab.basics.summary import Summary, listed
from feederlab.grid.grid import Grid
from feederlab.inspection import values
from feederlab.inspection.equations import Equations
from feederlab.inspection.labels import Labels
from feederlab.modeling.equation import Block, Equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.network.case import Case
from feederlab.pareto.front import Front
from feederlab.results.result import Result
from feederlab.solvers import files
from feederlab.solvers.program import checked_constraints
from feederlab.solving.run import Options, Run
from feederlab.solving.user_terms import checked_cost

Added: TypeAlias = cp.Constraint | Iterable[cp.Constraint]


class Model:
    """Made by `model`. Index a quantity by identifiers: `model.closed["17"]`.

    In a study over time that gives its value in each period, and `model.closed["T1", "17"]` in one.
    """

    formulation: Formulation
    """Its variables, in per unit, are for writing replacements of equations."""
    closed: Labelled
    """By branch: 1 if it is closed."""
    operated: Labelled
    """By branch: 1 if it leaves its present state, or in `schedule` that of the period before."""
    p_kw: Labelled
    """By branch: the active power that enters its series impedance at `from_bus`."""
    q_kvar: Labelled
    v_squared: Labelled
    """By bus: the squared voltage in per unit."""
    supply_kw: Labelled
    """By bus: what a source delivers."""
    generator_kw: Labelled
    generator_kvar: Labelled
    loss_kw: cp.Expression
    """In the studies of one period."""
    energised: Labelled
    """By bus, in `restore` and the priced studies: 1 if it has supply."""
    served: Labelled
    """By bus, there too: 1 if its load is on."""
    running: Labelled
    """By generator, there too: 1 if it is connected."""
    built: Labelled
    """By candidate in the priced studies, and by device in `site`: 1 if it is built."""
    device_kw: Labelled
    """By device, in the studies over time: what it injects."""
    loss_kwh: cp.Expression
    """In the studies over time."""

    def __init__(
        self,
        case: Case,
        grid: Grid,
        formulation: Formulation,
        blocks: Sequence[Block],
        maximised: bool,
    ) -> None:
        self.case, self._grid, self.formulation = case, grid, formulation
        self._blocks, self._maximised = blocks, maximised
        self._replaced: dict[str, list[cp.Constraint] | None] = {}
        self._added: dict[str, list[cp.Constraint]] = {}
        self._costs: list[cp.Expression] = []
        self._minimised: cp.Expression | None = None
        self._solved: Formulation | None = None
        self._equations(formulation)  # A faulty equation is refused here, and not on use.

    @cached_property
    def equations(self) -> Equations:
        """By name or by the paper's number. In a notebook it shows as a table."""
        return Equations(self._equations(self.formulation), self.formulation.absent)

    @cached_property
    def problem(self) -> cp.Problem:
        """The CVXPY problem, which stays the same object until the model is changed."""
        return cp.Problem(self._objective(), self._constraints(self.formulation))

    def add(self, *constraints: Added, name: str | None = None) -> None:
        """Add constraints, or lists of them, as one equation: by default `added_1`, and so on."""
        rows, taken = checked_constraints(constraints), self._equations(self.formulation)
        free = (f"added_{k}" for k in range(len(self._added) + 1, 2 * len(taken) + 3))
        if name is not None and checked_type("name", name, str, "text") in taken:
            raise InputError(f"the model has an equation {name!r} already; use replace")
        self._added[name or next(each for each in free if each not in taken)] = rows
        self._forget()

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex term, in the objective's unit, to what is minimised."""
        self._costs.append(checked_cost(cost))
        self._forget()

    def minimize(self, expression: cp.Expression) -> None:
        """Minimise this instead of the study's objective and the costs added so far."""
        self._minimised, self._costs = checked_cost(expression), []
        self._forget()

    def remove(self, name: str) -> None:
        """Drop an equation. Unless it is an added one, the model then bounds nothing."""
        if self._added.pop(name := self.equations.name_of(name), None) is None:
            self._replaced[name] = None
            self._release(name)
        self._forget()

    def replace(self, name: str, constraints: Added) -> None:
        """Put these in an equation's place. As with `remove`, the model then bounds nothing."""
        name, rows = self.equations.name_of(name), checked_constraints(constraints)
        (self._added if name in self._added else self._replaced)[name] = rows
        self._release(name)
        self._forget()

    @named_options
    def solve(
        self,
        *,
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> Result:
        """Solve by the formulation's own procedure, and check the answer by AC power flow.

        The options are those of `reconfigure`. If the model has no solution, the result's `message`
        and its table `conflict` name the equations and rows that conflict.
        """
        options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
        return self.solve_in(Run(options, type(self.formulation)), explain=True)

    @named_options
    def front(
        self,
        *,
        points: int = 10,
        tracing: str = "augmecon2",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> Front:
        """The trade-off of `schedule_front` or `site_front` on this model, changes included."""
        options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
        run = Run(options, type(self.formulation))
        return self.front_in(run, checked_count("points", points, 2), tracing)

    @property
    def values(self) -> dict[str, pd.DataFrame]:
        """Each variable in the last solution, by identifier and in the user's units."""
        problem = self._pose(self._last())
        return values.values(problem.variables(), self._grid, self._labels())

    @property
    def slacks(self) -> dict[str, pd.DataFrame]:
        """By equation, how far each row is from binding in the last solution."""
        labels, equations = self._labels(), self._equations(self._last())
        return {k: values.slacks(each, self._grid, labels) for k, each in equations.items()}

    @cached_property
    def duals(self) -> dict[str, pd.DataFrame]:
        """By equation, what a unit more in each row adds to the objective, at fixed integers."""
        last = self._last()
        return values.duals(self._pose(last), self._equations(last), self._grid, self._labels())

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the problem as an `.lp` or `.mps` file."""
        files.write(self.problem, checked_path("path", path), self._labels().of_variable)

    def __repr__(self) -> str:
        variables = self.problem.variables()
        binaries = sum(v.size for v in variables if v.attributes["boolean"])
        return (
            f"<{self.formulation.name} model of {self.case.name!r}: "
            f"{sum(v.size for v in variables)} variables, {binaries} of them binary; "
            f"{sum(map(len, self._added.values()))} added constraints>"
        )

    def _repr_html_(self) -> str:
        variables, kind = self.problem.variables(), self.formulation
        binaries = sum(v.size for v in variables if v.attributes["boolean"])
        used = {name: each.rows for name, each in self.equations.items() if each.rows}
        changes = [f"added {name}" for name in self._added]
        changes += [
            f"{'removed' if rows is None else 'replaced'} {k}" for k, rows in self._replaced.items()
        ]
        changes += ["the objective"] * bool(self._own_costs())
        bounds = kind.bounds_ac and not self._replaced
        rows = {
            "Kind": "a relaxation, so it bounds the optimum"
            if bounds
            else "an approximation, so it bounds nothing",
            "Variables": f"{sum(v.size for v in variables):,}, of which {binaries:,} are binary",
            "Equations": f"{len(used)}, with {sum(used.values()):,} rows: {listed(list(used), 8)}",
            "Units": "kW and kvar where a quantity's name says so; the equations are in per unit",
            "Your changes": listed(changes),
        }
        summary = Summary(f"{kind.name} model of {self.case.name}", "", rows)
        return summary.as_html(
            "model.equations", "model.add(model.closed[name] == 1)", "model.solve()"
        )

    # What a study supplies.

    def solve_in(self, run: Run, explain: bool = False) -> Result:
        raise NotImplementedError

    def front_in(self, run: Run, points: int | None, tracing: str) -> Front:
        raise NotImplementedError

    def _cost(self) -> cp.Expression:
        raise NotImplementedError

    def _release(self, equation: str) -> None:
        """Stop holding plans to the study's option behind an equation that the user has changed."""

    def _labels(self) -> Labels:
        return Labels(self.case)

    # The model as it stands.

    def _forget(self) -> None:
        self._solved = None
        for name in ("equations", "problem", "duals"):
            vars(self).pop(name, None)

    def _last(self) -> Formulation:
        if self._solved is None:
            raise InputError("the model has no solution as it now stands: solve it first")
        return self._solved

    def _equations(self, formulation: Formulation) -> dict[str, Equation]:
        found = dict(formulation.equations)
        for block in self._blocks:
            found |= formulation.cited(block.equations)
        for name, rows in self._replaced.items():
            old = found.pop(name) if rows is None else found[name]
            if rows is not None:
                meaning = "Replaced by the user."
                found[name] = replace(
                    old, latex="", meaning=meaning, constraints=rows, written=None
                )
        added = self._added.items()
        return found | {k: Equation(k, "", "", "Added by the user.", rows) for k, rows in added}

    def _constraints(self, formulation: Formulation) -> list[cp.Constraint]:
        return [row for each in self._equations(formulation).values() for row in each.constraints]

    def _own_costs(self) -> list[cp.Expression]:
        return self._costs if self._minimised is None else [self._minimised, *self._costs]

    def _objective(self) -> cp.Minimize | cp.Maximize:
        if self._maximised and self._minimised is None:
            return cp.Maximize(-sum(self._costs, self._cost()))
        return cp.Minimize(sum(self._own_costs(), self._cost() if self._minimised is None else 0))

    def _pose(self, formulation: Formulation) -> cp.Problem:
        if formulation is self.formulation:
            return self.problem
        return cp.Problem(self.problem.objective, self._constraints(formulation))

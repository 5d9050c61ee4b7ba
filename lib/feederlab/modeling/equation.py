"""Named equations, and the blocks that declare them."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from textwrap import dedent
from typing import Any, ClassVar, Self, TypeVar

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_choice, checked_type
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.modeling.typeset import as_maths, as_text
from feederlab.solvers.program import checked_constraints

Method = TypeVar("Method", bound=Callable[..., Any])
Constraints = list[cp.Constraint]

UNITS = ("pu", "pu²", "kW", "kvar", "kVA", "kWh", "A", "A²", "")
"""In which a quantity is shown. Inside a model, all are per unit."""


@dataclass(frozen=True)
class Elements:
    """What the entries of a vector stand for: these rows of the grid's buses, branches or
    generators, or of a fleet's devices. Those of arcs also have the bus that they feed."""

    kind: str
    rows: np.ndarray
    towards: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, at: Any) -> Elements:
        return Elements(
            self.kind, self.rows[at], None if self.towards is None else self.towards[at]
        )


@dataclass(frozen=True, eq=False, repr=False)
class Equation:
    """A named group of constraints, as `model.equations[name]` gives it."""

    name: str
    numbers: str
    """The paper's, such as `3, 4`; empty for an equation of ours."""
    latex: str
    meaning: str
    constraints: Constraints = field(default_factory=list)
    """In per unit. There are none where the case has nothing that the equation is about."""
    unit: str = ""
    over: Elements | None = None
    written: Callable[..., Any] | None = None

    @property
    def ours(self) -> bool:
        """Whether it is not the paper's."""
        return not self.numbers

    @property
    def rows(self) -> int:
        return sum(c.num_cones() if isinstance(c, cp.SOC) else c.size for c in self.constraints)

    @property
    def source(self) -> str:
        """The code that makes the constraints."""
        try:
            return dedent(inspect.getsource(self.written))  # type: ignore[arg-type]
        except (OSError, TypeError):
            return "\n".join(str(constraint)[:500] for constraint in self.constraints)

    def elements(self, constraint: cp.Constraint) -> Elements | None:
        """What the first axis of one of the constraints runs over, if that is known."""
        over = getattr(constraint, "elements", self.over)
        shape = (constraint.num_cones(),) if isinstance(constraint, cp.SOC) else constraint.shape
        size, rows = getattr(constraint, "selected", (shape[0] if shape else -1, slice(None)))
        return over[rows] if over is not None and len(over) == size else None

    def _heading(self) -> str:
        rows = f"{self.rows} row{'s' * (self.rows != 1)}"
        return f"{in_brackets(self.numbers) or '(ours)'}, {rows}. {self.meaning}".rstrip()

    def __repr__(self) -> str:
        return f"{self.name} {self._heading()}\n{self.latex}".rstrip()

    def _repr_html_(self) -> str:
        maths = f'<div style="flex:1 1 20em">{as_maths(self.latex)}</div>' if self.latex else ""
        return (
            f"<p><b>{as_text(self.name)}</b> {as_text(self._heading())}</p>"
            f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">{maths}'
            '<pre style="flex:0 1 auto;margin:0;overflow-x:auto;white-space:pre">'
            f"{escape(self.source)}</pre></div>"
        )


def equation(
    numbers: str = "", latex: str = "", *, over: str | None = None, unit: str = ""
) -> Callable[[Method], Method]:
    """Mark a method of a `Formulation` that returns constraints. Its docstring is its meaning.

    `numbers` are the paper's, such as `"9"`, `"3, 4"` or `"27-32"`, or empty for an addition.
    `over` says what the rows stand for: `bus`, `branch`, `generator` or `arc`. Slacks and duals are
    shown in `unit`: `kW`, `kvar`, `kVA`, `kWh`, `A`, `A²`, `pu` or `pu²`.
    """
    numbers = spelled_out(checked_type("numbers", numbers, str, "text such as '9' or '3, 4'"))
    checked_type("latex", latex, str, "text")
    checked_type("over", over or "", str, "text such as 'bus'")
    unit = {u.lower(): u for u in UNITS}[checked_choice("unit", unit, [u.lower() for u in UNITS])]

    def mark(method: Method) -> Method:
        method.declared = numbers, latex, over, unit  # type: ignore[attr-defined]
        return method

    return mark


def spelled_out(numbers: str) -> str:
    """`27-29, 32` as `27, 28, 29, 32`."""
    listed: list[str] = []
    for part in filter(None, (part.strip(" ()") for part in numbers.split(","))):
        span = re.fullmatch(r"(\d+)\s*[-–]\s*(\d+)", part)
        listed += map(str, range(int(span[1]), int(span[2]) + 1)) if span else [part]
    return ", ".join(listed)


def in_brackets(numbers: str) -> str:
    """`27, 28, 29, 32` as `(27)–(29), (32)`."""
    runs: list[list[str]] = []
    for each in filter(None, spelled_out(numbers).split(", ")):
        last = runs[-1][-1] if runs else ""
        if each.isdecimal() and last.isdecimal() and int(each) == int(last) + 1:
            runs[-1][1:] = [each]
        else:
            runs.append([each])
    return ", ".join("–".join(f"({each})" for each in run) for run in runs)


def of(elements: Elements, *constraints: cp.Constraint) -> Constraints:
    """Constraints whose rows stand for other elements than their equation's."""
    for constraint in constraints:
        constraint.elements = elements
    return list(constraints)


class Block:
    """Variables, and the equations between them.

    Its equations are its marked methods, after those of the blocks among its public attributes.
    A method with the name of an earlier equation takes its place.
    """

    cites: ClassVar[Mapping[str, str]] = {}
    """The paper's numbers for the equations that come from shared blocks."""
    grid: Grid

    def elements(self, over: str) -> Elements:
        """`over` is `bus`, `branch`, `generator`, `arc`, or the name of an attribute."""
        grid = self.grid
        counts = {"bus": grid.n_bus, "branch": grid.n_branch, "generator": len(grid.generators)}
        if over in counts:
            return Elements(over, np.arange(counts[over]))
        if over == "arc" and (arcs := getattr(self, "arcs", None)) is not None:
            return Elements("branch", arcs.branch, arcs.head)
        if not isinstance(found := getattr(self, over, None), Elements):
            raise InputError(f"over must be bus, branch, generator or arc, not {over!r}")
        return found

    def variable(
        self, name: str, over: str | Elements, unit: str = "", columns: int = 0, **attributes: Any
    ) -> cp.Variable:
        """A CVXPY variable with an entry, or a row of so many `columns`, for each element."""
        elements = self.elements(over) if isinstance(over, str) else over
        shape = (len(elements), columns) if columns else len(elements)
        # CVXPY cannot read back a solution that has an empty vector of binaries.
        variable = cp.Variable(shape, name=name, **attributes if len(elements) else {})
        variable.elements, variable.unit = elements, unit
        return variable

    @cached_property
    def equations(self) -> dict[str, Equation]:
        found: dict[str, Equation] = {}
        for attribute, part in list(vars(self).items()):
            if isinstance(part, Block) and not attribute.startswith("_"):
                found |= part.equations
        found = self.cited(found)
        for name in self._own_names(found):
            found[name] = self._equation(name, found.get(name))
        return found

    def cited(self, equations: Mapping[str, Equation]) -> dict[str, Equation]:
        """Equations of shared blocks, with this block's numbers for them."""
        return {
            name: replace(each, numbers=spelled_out(self.cites[name]))
            if name in self.cites
            else each
            for name, each in equations.items()
        }

    def _own_names(self, earlier: Mapping[str, Equation]) -> list[str]:
        members = [item for kind in type(self).__mro__[::-1] for item in vars(kind).items()]
        return list(
            dict.fromkeys(
                name
                for name, member in members
                if inspect.isfunction(member) and (hasattr(member, "declared") or name in earlier)
            )
        )

    def _equation(self, name: str, earlier: Equation | None) -> Equation:
        """An unmarked method keeps the number of what it overrides, but not its maths."""
        versions = [vars(kind)[name] for kind in type(self).__mro__ if name in vars(kind)]
        method, made = versions[0], earlier or Equation(name, "", "", "")
        try:
            if marked := next((each for each in versions if hasattr(each, "declared")), None):
                numbers, latex, over, unit = marked.declared
                over = self.elements(over) if over else made.over
                made = Equation(name, numbers, latex, "", [], unit or made.unit, over)
            constraints = checked_constraints(method(self))
        except InputError as error:
            raise InputError(f"equation {name!r}: {error}") from None
        meaning = " ".join((method.__doc__ or "").split("\n\n")[0].split())
        latex = made.latex if method is marked else ""
        return replace(made, latex=latex, meaning=meaning, constraints=constraints, written=method)

    @property
    def constraints(self) -> Constraints:
        return [row for each in self.equations.values() for row in each.constraints]

    def changed(self, **attributes: Any) -> Self:
        """A copy with the same variables, whose equations are made anew from these attributes."""
        other = copy(self)
        vars(other).pop("equations", None)
        vars(other).update(attributes)
        return other

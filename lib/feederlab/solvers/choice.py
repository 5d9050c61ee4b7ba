"""Which solvers can be used here, and which one a model gets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from feederlab.basics.checks import checked_mapping
from feederlab.basics.errors import InputError

FREE = ("HIGHS", "SCIP", "CLARABEL")
NATIVE = (*FREE, "MOSEK")
"""Called through their own APIs. Any other solver is reached through CVXPY's interface to it."""


@dataclass(frozen=True)
class Solver:
    """A call's choice. Without a `name`, the best one for each model is taken."""

    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    preferred: str | None = None

    def preferring(self, name: str | None) -> Solver:
        """With the free solver to take if none is named and MOSEK is not licensed."""
        return self if name is None else replace(self, preferred=checked_solver(name))

    def name_for(self, integers: bool, cones: bool) -> str:
        if self.name is not None:
            return self.name
        return (self.preferred or free_solver(integers, cones)) if _fault("MOSEK") else "MOSEK"


def chosen_solver(name: str | None, options: Mapping[str, Any] | None = None) -> Solver:
    """Options are tried on a tiny model, so that a wrong one is refused before any work."""
    solver = Solver(checked_solver(name), checked_mapping("solver_options", options))
    if solver.options:
        if solver.name is None:
            raise InputError("solver_options are one solver's own, so name the solver too")
        from feederlab.solvers.backends import try_out

        try_out(solver.name, solver.options)
    return solver


def free_solver(integers: bool, cones: bool) -> str:
    if cones:
        return "SCIP" if integers else "CLARABEL"
    return "HIGHS"


def default_solver(integers: bool, cones: bool) -> str:
    return Solver().name_for(integers, cones)


def available_solvers() -> list[str]:
    """The solvers that work here. One that needs a licence is among them only if that does."""
    from feederlab.solvers.generic import INTERFACES

    return [name for name in (*NATIVE, *sorted(INTERFACES.keys() - NATIVE)) if not _fault(name)]


def integer_solvers() -> list[str]:
    """The available solvers that can choose switches."""
    from feederlab.solvers.backends import takes_integers

    return [name for name in available_solvers() if takes_integers(name)]


def checked_solver(name: str | None) -> str | None:
    """A solver's name in capitals, or an error that says why it cannot be used."""
    capitals = str(name).upper()
    if name is None or capitals in ("", "AUTO"):
        return None
    if capitals not in NATIVE:
        from feederlab.solvers.generic import INTERFACES

        if capitals not in INTERFACES:
            raise InputError(
                f"unknown solver {name!r}; choose from {', '.join(available_solvers())}, "
                "or install another of CVXPY's linear or cone solvers"
            )
    if fault := _fault(capitals):
        raise InputError(f"{capitals} cannot be used: {fault}. Name no solver to get a free one.")
    return capitals


@cache
def _fault(name: str) -> str:
    """Why a solver cannot be used, or "" if it can."""
    if name in FREE:
        return ""
    from feederlab.solvers.backends import installed, try_out

    if not installed(name):
        return "it is not installed"
    try:
        try_out(name, {})
    except InputError as error:
        return f"its licence or installation does not work ({error})"
    return ""

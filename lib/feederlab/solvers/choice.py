"""Which solvers can be used here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from feederlab.basics.checks import checked_mapping
from feederlab.basics.errors import InputError

SOLVERS = ("HIGHS", "SCIP", "CLARABEL", "MOSEK")


@dataclass(frozen=True)
class Solver:
    """A call's choice. Without a `name`, the best one for each model is taken."""

    name: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


def chosen_solver(name: str | None, options: Mapping[str, Any] | None = None) -> Solver:
    return Solver(checked_solver(name), checked_mapping("solver_options", options))


@cache
def _mosek_fault() -> str:
    try:
        from feederlab.solvers.mosek import licence_fault
    except ImportError:
        return "it is not installed"
    return licence_fault()


def available_solvers() -> list[str]:
    """The solvers that work here. MOSEK is among them only if its licence does."""
    return [name for name in SOLVERS if name != "MOSEK" or not _mosek_fault()]


def checked_solver(name: str | None) -> str | None:
    """A solver's name in capitals, or an error that says why it cannot be used."""
    if name is None or str(name).upper() in ("", "AUTO"):
        return None
    if str(name).upper() not in SOLVERS:
        raise InputError(f"unknown solver {name!r}; choose from {', '.join(SOLVERS)}")
    if name.upper() == "MOSEK" and (fault := _mosek_fault()):
        raise InputError(f"MOSEK cannot be used: {fault}. Name no solver to get a free one.")
    return name.upper()


def default_solver(integers: bool, cones: bool) -> str:
    if not _mosek_fault():
        return "MOSEK"
    if cones:
        return "SCIP" if integers else "CLARABEL"
    return "HIGHS"

"""The one place where a formulation is built, which keeps that within the time limit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid

if TYPE_CHECKING:
    from feederlab.modeling.formulation import Formulation

F = TypeVar("F", bound="Formulation")

_BRANCHES_PER_SECOND = 400
"""The pace at which the largest formulation, Ferreira's, is built and compiled."""
_FASTER_WITHOUT_SWITCHES = 25


class TooLarge(Exception):
    """Building a model cannot be interrupted, and is of no use without time to solve it."""


def check_size(grid: Grid, budget: Budget) -> None:
    pace = _BRANCHES_PER_SECOND * (1 if grid.switchable.any() else _FASTER_WITHOUT_SWITCHES)
    if grid.n_branch / pace >= budget.left + 1:
        raise TooLarge("The network is too large for this formulation within the time limit.")


def formulate(
    kind: type[F], grid: Grid, budget: Budget, parameters: Mapping[str, Any] | None = None
) -> F:
    check_size(grid, budget)
    return kind(grid, **parameters or {})

"""One call of a study: its options, checked, and its clock."""

from __future__ import annotations

import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from feederlab.basics.checks import checked_choice, checked_count, checked_mapping, checked_number
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import InputError
from feederlab.formulations.names import FORMULATIONS, formulation_class
from feederlab.network.case import Case
from feederlab.solvers.choice import chosen_solver

if TYPE_CHECKING:
    from feederlab.modeling.formulation import Formulation

Method: TypeAlias = "str | type[Formulation]"
"""One of a study's own methods, or a formulation by name or as a class."""

_RESULT_SECONDS_PER_BUS = 1e-5


@dataclass(frozen=True)
class Options:
    """What every solve takes, as `reconfigure` describes it."""

    solver: str | None
    solver_options: Mapping[str, Any] | None
    time_limit: float
    gap: float
    seed: int
    progress: Progress
    cancel: threading.Event | None


@dataclass(frozen=True)
class Unsolved:
    """As a study's `method`, it asks for the study's model in place of its result."""

    formulation: Method | None


class Run:
    """The clock starts here. `formulation` is None where `method` is one of the study's `own`."""

    def __init__(
        self,
        options: Options,
        method: Method | Unsolved,
        parameters: Mapping[str, Any] | None = None,
        own: Collection[str] = ("auto", "search"),
    ) -> None:
        seconds = checked_number("time_limit", options.time_limit, above_low=True)
        self.budget = Budget(seconds, options.progress, options.cancel)
        self.budget.begin_call()
        self.gap = checked_number("gap", options.gap, 0, 1)
        self.seed = checked_count("seed", options.seed)
        self.solver = chosen_solver(options.solver, options.solver_options)
        self.parameters = checked_mapping("parameters", parameters)
        self.unsolved = isinstance(method, Unsolved)
        if isinstance(method, Unsolved):
            method = "auto" if method.formulation is None else formulation_class(method.formulation)
        if not isinstance(method, type):
            method = checked_choice("method", method, (*own, *FORMULATIONS))
        self.formulation = None if method in own else formulation_class(method, "method")
        self.method = str(method) if self.formulation is None else self.formulation.name
        if self.parameters and self.formulation is None and not self.unsolved:
            raise InputError(f"the method {method} takes no parameters")

    def keep_time_for(self, case: Case) -> None:
        """End the solve early enough to make the result, which matters on very large networks."""
        spare = min(len(case.buses) * _RESULT_SECONDS_PER_BUS, 0.2 * self.budget.left)
        self.budget = self.budget.share(1, self.budget.left - spare)

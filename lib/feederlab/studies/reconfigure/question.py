"""Which radial state loses least?"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_count, checked_flag, checked_list, checked_mapping, checked_number, named_options
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import CaseWarning, InputError
from feederlab.bounds.mesh import meshed_bound
from feederlab.grid.freedom import Choice, Freedom
from feederlab.grid.grid import Grid
from feederlab.grid.prices import TERMS, Prices
from feederlab.grid.radial import in_play, is_spanning, spanning_state
from feederlab.grid.switchgear import switched_grid, without_dead_infeeds
from feederlab.inspection.labels import Labels
from feederlab.io.load import load_case
from feederlab.modeling.equation import Block, Equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.radiality import operations
from feederlab.network.case import Case
from feederlab.network.outages import Outages, take_out
from feederlab.pareto.epsilon import Oracle, Solved, Trace, Tracer, efficient
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import TOLERANCE, excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.search.choices import Appraiser, search_choices
from feederlab.search.plan import Cost, Plan, best_of, judge, loss_kw
from feederlab.search.tuning import has_controls, tune, within_ratings
from feederlab.solvers.program import Values
from feederlab.solving.building import TooLarge, check_size, formulate
from feederlab.solving.decided import decided_case, without_generators
from feederlab.solving.findings import Findings
from feederlab.solving.model import Model
from feederlab.solving.quantities import Quantity, supply_quantities
from feederlab.solving.question import Question, answer, attempt
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.rules import broken_limits, broken_rules, not_radial, radial_obstacle
from feederlab.solving.run import Method, Options, Run
from feederlab.powerflow.collapse import collapse_error


_LARGEST_MESH = 20_000
"""Buses, beyond which the power flow of a meshed present state would outlast the time limit."""


class Reconfiguration(Question):
    study = "reconfigure"
    objective_name = "loss_kw"

    def __init__(self, case: Case, max_operations: int | None) -> None:
        self.case = case
        self.cap = None if max_operations is None else checked_count("max_operations", max_operations)
        self.grid = switched_grid(case, ends="all" if self.cap is None else "opened")

    def obstacle(self) -> str:
        return radial_obstacle(self.case, self.grid, self.cap)

    def present(self, below: float, budget: Budget) -> Plan | None:
        grid = self.grid
        if grid.n_bus > _LARGEST_MESH and grid.closed.sum() > grid.n_bus - grid.is_source.sum():
            return None
        return judge(solve_state(grid, grid.closed), loss_kw)

    def result(self, run: Run, found: Findings) -> Result:
        if found.best is None and not found.note:
            self._check_collapse(found)
        elif found.cost == np.inf and self.cap is not None and not found.note:
            found.note = f"max_operations allows {self.cap} switch operations."
        decided = None if found.best is None else decided_case(self.case, found.best.state)
        return self.concluded(run, found, self.case, decided)

    def _check_collapse(self, found: Findings) -> None:
        """With nothing to show, show the nearest radial state or blame the load."""
        closed = spanning_state(self.grid, self.grid.closed)
        plan = judge(solve_state(self.grid, closed), loss_kw)
        if plan is None:
            raise collapse_error(self.case, self.grid, closed, "in every radial state tried")
        if plan.feasible or np.isfinite(found.bound):
            found.note = "The model gave no answer."
        else:
            found.offer(plan)

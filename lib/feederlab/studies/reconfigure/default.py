"""The default method: search, then proof by enumeration, bounds or the tight model."""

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
from feederlab.solving.quantities import Quantity, supply_quantities
from feederlab.solving.question import Question, answer, attempt
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.rules import broken_limits, broken_rules, not_radial, radial_obstacle
from feederlab.solving.run import Method, Options, Run
from feederlab.search.enumeration import count_trees
from feederlab.search.joint import search_plans
from feederlab.search.regions import never_within_limits
from feederlab.studies.reconfigure.bounding import feeder_bounds
from feederlab.studies.reconfigure.exhaustive import exhaust, is_plain
from feederlab.studies.reconfigure.question import Reconfiguration


_MOST_ENUMERATED = 50_000_000
"""Radial states times buses, up to which enumeration is quicker than a model."""
_UNCOMPILED_BUSES = 10_000
"""What it costs to solve a state outside the compiled enumeration."""


def search_and_prove(question: Reconfiguration, run: Run, found: Findings) -> None:
    grid, cap, proving = question.grid, question.cap, run.method == "auto"
    if run.method == "exhaustive":
        exhaust(grid, cap, run, found)
        return
    budget = run.budget.share(0.6 if proving else 1)
    plans = search_plans(grid, budget, seed=run.seed, max_operations=cap)
    found.offer(plans[0] if plans else None)
    if not proving or run.budget.spent:
        return
    if run.solver.name is None and _is_enumerable(grid):
        exhaust(grid, cap, run, found)
    elif plans and found.cost == np.inf and never_within_limits(grid, run.budget.share(0.5)):
        found.bound = np.inf
    elif plans:
        _prove(question, run, found, plans)


def _is_enumerable(grid: Grid) -> bool:
    ties = in_play(grid).sum() - (grid.energised(grid.usable) & ~grid.is_source).sum()
    if ties > 100 or has_controls(grid) or grid.generators.regulating.any():
        return False
    states = count_trees(grid) * 2.0 ** min(ties, grid.either_end.sum())
    return states * (grid.n_bus + _UNCOMPILED_BUSES * (not is_plain(grid))) <= _MOST_ENUMERATED


def _prove(question: Reconfiguration, run: Run, found: Findings, plans: list[Plan]) -> None:
    grid = question.grid
    found.raise_bound(meshed_bound(grid) * grid.base_kva)
    with feeder_bounds(grid, run, found), attempt(run, found):
        if not (found.settled(run.gap) or run.budget.spent):
            check_size(grid, run.budget)
            from feederlab.studies.reconfigure.model import ReconfigurationModel

            ReconfigurationModel.prove(question, run, found, plans)

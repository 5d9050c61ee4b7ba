"""Choose the switch states that minimise losses."""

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
from feederlab.studies.reconfigure.default import search_and_prove
from feederlab.studies.reconfigure.question import Reconfiguration


@named_options
def reconfigure(
    case: object,
    *,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    max_operations: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The radial state of least loss that keeps voltages and currents within their limits.

    `case` is anything that `load_case` takes. Generators with a range are dispatched as well.

    `method` is `auto` (search, then proof), `search` (no proof), `exhaustive`, or a formulation
    by name or class. `gap` is the share of the loss to which an optimum is proved. `time_limit`, in
    seconds, bounds the whole call. `v_min_pu` and `v_max_pu` replace the case's limits.
    `max_operations` caps the number of branches that change state. `parameters` go to the
    formulation, and `solver_options` to the named `solver`.

    `progress` may be a function that takes each line. An interrupt, or setting `cancel`, returns
    the best answer so far.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters, ("auto", "search", "exhaustive"))
    question = Reconfiguration(load_case(case).with_limits(v_min_pu, v_max_pu), max_operations)
    return answer(question, run, search_and_prove, _model)


def _model() -> type:
    from feederlab.studies.reconfigure.model import ReconfigurationModel

    return ReconfigurationModel

"""The default method: annealing over every decision, then a bound from a cone relaxation."""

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
from feederlab.studies.plan.question import Planning


def search_and_prove(question: Planning, run: Run, found: Findings) -> None:
    proving = run.method == "auto"
    plans = search_choices(question.appraiser, run.budget.share(0.6 if proving else 1), run.seed)
    found.offer(best_of(*plans))
    found.raise_bound(question.appraiser.prices.floor)
    if proving and not (found.settled(run.gap) or run.budget.spent):
        check_size(question.grid, run.budget)
        from feederlab.studies.plan.model import PlanningModel

        PlanningModel.prove(question, run, found, plans)

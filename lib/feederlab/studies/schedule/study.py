"""Schedule the switches through the periods of a case, trading losses against switching."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

from feederlab.basics.checks import (
    checked_count,
    named_options,
)
from feederlab.basics.clock import Progress
from feederlab.grid.grid import Grid
from feederlab.io.load import load_balanced
from feederlab.io.profiles import with_profiles
from feederlab.network.case import Case
from feederlab.pareto.front import Front
from feederlab.results.result import Result
from feederlab.search.tuning import has_controls
from feederlab.solving.building import TooLarge
from feederlab.solving.question import answer
from feederlab.solving.run import Method, Options, Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.schedule import default, long_search
from feederlab.studies.schedule.long import LongScheduling
from feederlab.studies.schedule.question import Scheduling

_MOST_PERIODS = 400
"""Beyond this a horizon is searched on groups of its periods."""
_MOST_DISPATCHED = 100_000
"""Periods times buses, up to which a horizon with something to dispatch is still solved whole."""


@named_options
def schedule(
    case: object,
    *,
    profiles: Any = None,
    start: object = None,
    end: object = None,
    cyclic_storage: bool = False,
    max_operations: int | None = None,
    loss_price: float = 100.0,
    free_start: bool = True,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """A radial state for each period, with generators and storage dispatched, in `.schedule`.

    It minimises `loss_kwh` within `max_operations`. Without that cap, and where branches have a
    `switch_cost`, it minimises the `cost` of switching and of losses at `loss_price` per MWh.
    With `free_start`, reaching the first period's state is not counted. `profiles` is a file,
    a DataFrame, or lists by name, and `start` and `end` choose a span of them, both included. With
    `cyclic_storage`, storage ends with the energy that it began with.
    `method` is `auto`, `search`, or a formulation such as `santos`.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters)
    case = with_profiles(load_balanced(case, "schedule"), profiles, start, end).with_limits(
        v_min_pu, v_max_pu
    )
    kind, own = _by_length(case, run)
    question = kind(case, free_start, max_operations, loss_price, cyclic_storage)
    return answer(question, run, own.search_and_bound, _model)


@named_options
def schedule_front(
    case: object,
    *,
    profiles: Any = None,
    start: object = None,
    end: object = None,
    cyclic_storage: bool = False,
    points: int | None = None,
    free_start: bool = True,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Front:
    """The trade-off between `loss_kwh` and `switching_cost`, or `operations` if those have no cost.

    It has every efficient point that is found, or at most `points`. The rest is as in `schedule`.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters)
    points = None if points is None else checked_count("points", points, 2)
    case = with_profiles(load_balanced(case, "schedule_front"), profiles, start, end).with_limits(
        v_min_pu, v_max_pu
    )
    kind, own = _by_length(case, run)
    question = kind(case, free_start, cyclic_storage=cyclic_storage).by_loss()
    try:
        if note := question.obstacle():
            return study_front(question.names, [], run, message=note)
        if run.formulation is None:
            return own.search_front(question, run, points)
        opened = _model()(question, run.formulation, run.parameters, run.budget)
        return opened.front_in(run, points, "augmecon2")
    except TooLarge as error:
        return study_front(question.names, [], run, message=str(error))


def _by_length(case: Case, run: Run) -> tuple[type[Scheduling], Any]:
    """The kind of question, and the module with its default method."""
    count = len(case.profiles)
    long = count > _MOST_PERIODS and run.formulation is None and not run.unsolved
    if long and count * len(case.buses) <= _MOST_DISPATCHED:
        long = not (len(case.storage) or has_controls(Grid.from_case(case)))
    return (LongScheduling, long_search) if long else (Scheduling, default)


def _model() -> type:
    from feederlab.studies.schedule.model import ScheduleModel

    return ScheduleModel

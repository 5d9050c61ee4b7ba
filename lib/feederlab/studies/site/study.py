"""Site and schedule generation, storage and demand response, on one topology."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any

from feederlab.basics.checks import (
    named_options,
)
from feederlab.basics.clock import Progress
from feederlab.io.load import load_balanced
from feederlab.io.profiles import with_profiles
from feederlab.pareto.epsilon import Tracer
from feederlab.pareto.front import Front
from feederlab.results.result import Result
from feederlab.solving.building import TooLarge
from feederlab.solving.question import answer
from feederlab.solving.run import Method, Options, Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.site.default import search_and_bound, search_front
from feederlab.studies.site.model import SiteModel
from feederlab.studies.site.question import OBJECTIVES, Siting


@named_options
def site(
    case: object,
    objective: str = "cost",
    *,
    max_cens: float | None = None,
    profiles: Any = None,
    start: object = None,
    end: object = None,
    cyclic_storage: bool = False,
    sites: Mapping[str, Iterable[object]] | None = None,
    open_branches: Iterable[object] | None = None,
    accounting: str = "pool",
    voll_per_mwh: float = 20_000,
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
    """The topology, sites and schedule of least procurement `cost`, or of least `cens`: the cost
    of energy not supplied, valued at `voll_per_mwh`, which `max_cens` may cap.

    The devices are the case's candidates. `sites` gives the buses of some by name, and
    `open_branches` fixes the topology. `accounting` is `pool`, which buys every device's energy at
    the market price, or `cash`, which buys only imports. `method` is `auto` (search, then a bound),
    `search`, or a formulation such as `hooshmand`. The rest is as in `schedule`.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters)
    case = with_profiles(load_balanced(case, "site"), profiles, start, end).with_limits(
        v_min_pu, v_max_pu
    )
    question = Siting(case, sites, open_branches, accounting, voll_per_mwh, cyclic_storage)
    return answer(
        question.minimising(objective, max_cens), run, search_and_bound, lambda: SiteModel
    )


@named_options
def site_front(
    case: object,
    *,
    points: int = 10,
    tracing: str = "augmecon2",
    profiles: Any = None,
    start: object = None,
    end: object = None,
    cyclic_storage: bool = False,
    sites: Mapping[str, Iterable[object]] | None = None,
    open_branches: Iterable[object] | None = None,
    accounting: str = "pool",
    voll_per_mwh: float = 20_000,
    method: Method = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float = 120,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Front:
    """The trade-off between `cost` and `cens`, under `points` limits on the latter.

    `tracing` is `augmecon2` or the plain `epsilon`. The rest is as in `site`. A point's bound is
    on the cost of any plan whose CENS is no higher.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters)
    case = with_profiles(load_balanced(case, "site_front"), profiles, start, end).with_limits(
        v_min_pu, v_max_pu
    )
    question = Siting(case, sites, open_branches, accounting, voll_per_mwh, cyclic_storage)
    tracer = Tracer(2, tracing, points, tolerance=1e-5)
    question.check_data(OBJECTIVES)
    try:
        if note := question.obstacle():
            return study_front(OBJECTIVES, [], run, message=note)
        if run.formulation is None:
            return search_front(question, run, tracer)
        opened = SiteModel(question, run.formulation, run.parameters, run.budget)
        return opened.front_in(run, points, tracing)
    except TooLarge as error:
        return study_front(OBJECTIVES, [], run, message=str(error))

"""Choose the switch states that minimise losses."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any

from feederlab.basics.checks import (
    named_options,
)
from feederlab.basics.clock import Progress
from feederlab.io.load import load_case
from feederlab.network.case import with_unbalance_limit
from feederlab.results.result import Result
from feederlab.solving.question import answer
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
    max_unbalance_percent: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """The radial state of least loss that keeps voltages and currents within their limits.

    `case` is anything that `load_case` takes. Generators with a range are dispatched as well.

    `method` is `auto` (search, then proof), `search` (no proof), `exhaustive`, or a formulation
    by name or class. `gap` is the share of the loss to which an optimum is proved. `time_limit`, in
    seconds, bounds the whole call. `v_min_pu` and `v_max_pu` replace the case's limits.
    `max_operations` caps the number of branches that change state, and `max_unbalance_percent`
    the voltage unbalance of an OpenDSS circuit. `parameters` go to the formulation, and
    `solver_options` to the named `solver`.

    `progress` may be a function that takes each line. An interrupt, or setting `cancel`, returns
    the best answer so far.
    """
    options = Options(solver, solver_options, time_limit, gap, seed, progress, cancel)
    run = Run(options, method, parameters, ("auto", "search", "exhaustive"))
    case = with_unbalance_limit(load_case(case), max_unbalance_percent).with_limits(
        v_min_pu, v_max_pu
    )
    if case.circuit is not None:
        from feederlab.unbalanced.studies import reconfigure_circuit

        return reconfigure_circuit(case, max_operations, run)
    return answer(Reconfiguration(case, max_operations), run, search_and_prove, _model)


def _model() -> type:
    from feederlab.studies.reconfigure.model import ReconfigurationModel

    return ReconfigurationModel

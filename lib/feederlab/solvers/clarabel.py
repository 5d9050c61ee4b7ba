"""Clarabel, for cone programs without integers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, refusals

_TOLERANCE = 1e-7
_LARGE = 100_000
"""Entries beyond which the last digits, which take half the time, are not sought."""


def solve(
    program: Program, request: Request, budget: Budget, options: Mapping[str, Any] = NO_OPTIONS
) -> Answer:
    if (program.low == program.high).any():
        program = program.presolved()
    if (program.low > program.high).any():
        return Answer(None, np.inf)
    # Pinned columns are moved to the right-hand side, which makes fixed designs quick to solve.
    free = program.low < program.high
    x = np.where(free, 0, program.low)
    count = int(free.sum())
    rows = sp.vstack([program.rows[:, free], sp.eye_array(count)], format="csr")
    used = program.rows @ x
    low = np.append(program.row_low - used, program.low[free])
    high = np.append(program.row_high - used, program.high[free])
    empty = np.diff(rows.indptr) == 0
    if (low[empty] > _TOLERANCE).any() or (high[empty] < -_TOLERANCE).any():
        return Answer(None, np.inf)
    equal = (low == high) & ~empty
    upper, lower = (np.isfinite(side) & ~equal & ~empty for side in (high, low))
    cones = program.cones
    matrix = sp.vstack([rows[equal], rows[upper], -rows[lower], -cones.matrix[:, free]], "csc")
    right = np.concatenate([high[equal], high[upper], -low[lower], cones.at(x)])
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(upper.sum() + lower.sum())),
        *(clarabel.SecondOrderConeT(size) for size in cones.sizes.tolist()),
    ]

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit = False, budget.left
    # Answers that miss the full accuracy are accepted only down to this.
    settings.reduced_tol_feas = settings.reduced_tol_gap_rel = settings.reduced_tol_gap_abs = 1e-6
    if matrix.nnz > _LARGE:
        settings.tol_feas, settings.tol_gap_rel = 1e-7, 1e-6
        settings.iterative_refinement_enable = False
    for name, value in options.items():
        with refusals("CLARABEL", f"the option {name}={value!r}"):
            setattr(settings, name, value)
    quadratic = sp.csc_array((count, count))
    with refusals("CLARABEL"):
        cost = program.cost[free]
        solver = clarabel.DefaultSolver(quadratic, cost, matrix, right, kinds, settings)
    solver.set_termination_callback(lambda _: budget.spent)
    (solution,) = budget.run([solver.solve])

    status = str(solution.status)
    if status == "PrimalInfeasible":
        return Answer(None, np.inf)
    if status not in ("Solved", "AlmostSolved"):
        return Answer(None, -np.inf)
    bound = min(solution.obj_val, solution.obj_val_dual) + program.value(x)
    x[free] = solution.x
    return Answer(x, bound)

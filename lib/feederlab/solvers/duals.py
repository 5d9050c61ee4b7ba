"""What the objective gains from moving a pinned variable, with the integers fixed."""

from __future__ import annotations

from collections.abc import Sequence

import clarabel
import cvxpy as cp
import highspy
import numpy as np
import scipy.sparse as sp

from feederlab.basics.errors import InputError
from feederlab.solvers import highs
from feederlab.solvers.program import Compiled, Program

_ROOM = 1e-4
_SWITCHED_ROOM = 1e-7
_NO_OPTIMUM = "there are no duals: with its integers as last solved, the model has no optimum ({})"


def marginal_costs(problem: cp.Problem, shifts: Sequence[cp.Variable]) -> list[np.ndarray]:
    """The objective's derivative by each entry of these vectors, while they are held at zero and
    the integers at their values. No variable's value changes."""
    compiled = Compiled(problem)
    known = {each: each.value for each in problem.variables() if each.value is not None}
    x = compiled.vector(known)
    if np.isnan(x[compiled.program.integer]).any():
        raise InputError("there are no duals: some integers have no value; solve the model first")
    zeros = compiled.vector({each: np.zeros(each.shape) for each in shifts})
    program = _with_room(compiled.program, np.round(x)).fixed(x).pinned(zeros)
    costs = compiled.sign * (_conic if len(program.cones) else _linear)(program)
    return [costs[~np.isnan(compiled.vector({each: np.zeros(each.shape)}))] for each in shifts]


def _with_room(program: Program, x: np.ndarray) -> Program:
    """With the inequalities a little wider, so that one which merely repeats an equality takes no
    share of its dual. What an integer switches to zero stays all but zero."""
    integers = program.rows[:, program.integer]
    used = integers @ x[program.integer]
    nothing = np.minimum(abs(program.row_low - used), abs(program.row_high - used)) < 1e-9
    room = np.where(nothing & (np.diff(integers.indptr) > 0), _SWITCHED_ROOM, _ROOM)
    room *= program.row_low < program.row_high
    return program.replace(row_low=program.row_low - room, row_high=program.row_high + room)


def _linear(program: Program) -> np.ndarray:
    """The columns' reduced costs."""
    solver = highs.load(program)
    solver.run()
    if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise InputError(_NO_OPTIMUM.format(solver.modelStatusToString(status)))
    return program.cost - program.rows.T @ np.array(solver.getSolution().row_dual)


def _conic(program: Program) -> np.ndarray:
    """The same, for the pinned columns."""
    free, cones = program.low < program.high, program.cones
    rows = sp.vstack([program.rows, sp.eye_array(len(free), format="csr")[free]], format="csr")
    low = np.append(program.row_low, program.low[free])
    high = np.append(program.row_high, program.high[free])
    moving = np.diff(rows[:, free].indptr) > 0
    equal = moving & (low == high)
    upper, lower = (moving & ~equal & np.isfinite(side) for side in (high, low))
    matrix = sp.vstack([rows[equal], rows[upper], -rows[lower], -cones.matrix], format="csc")
    right = np.concatenate([high[equal], high[upper], -low[lower], cones.offset])
    right -= matrix @ np.where(free, 0, program.low)
    kinds = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(upper.sum() + lower.sum())),
        *map(clarabel.SecondOrderConeT, cones.sizes.tolist()),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    quadratic = sp.csc_array((int(free.sum()),) * 2)
    solution = clarabel.DefaultSolver(
        quadratic, program.cost[free], matrix[:, free], right, kinds, settings
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise InputError(_NO_OPTIMUM.format(solution.status))
    return program.cost + matrix.T @ np.array(solution.z)

"""HiGHS, for linear programs with or without integers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, progress_line

_Status = highspy.HighsModelStatus
_FEASIBLE = 2
_PRIMAL = 4
_PROVING = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def load(program: Program, /, **options: Any) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        plain = isinstance(value, str | int | float | np.number)
        if not plain or highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HIGHS has no option {name!r}, or refuses {value!r} for it")
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = program.rows.shape
    model.col_cost_, model.offset_ = program.cost, program.constant
    model.col_lower_, model.col_upper_ = program.low, program.high
    model.row_lower_, model.row_upper_ = program.row_low, program.row_high
    model.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    model.a_matrix_.start_ = program.rows.indptr
    model.a_matrix_.index_ = program.rows.indices
    model.a_matrix_.value_ = program.rows.data
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        model.integrality_ = [kinds[flag] for flag in program.integer.tolist()]
    highs.passModel(model)
    return highs


def solve(
    program: Program, request: Request, budget: Budget, options: Mapping[str, Any] = NO_OPTIONS
) -> Answer:
    integers = bool(program.integer.any())
    ours: dict[str, Any] = {"mip_rel_gap": request.gap, "mip_abs_gap": 1e-9}
    ours |= {"random_seed": request.seed % 2**31, "time_limit": budget.left}
    if integers:
        ours |= {"objective_bound": request.limit, **(_PROVING if request.proving else {})}
    settings = {**ours, **options, **({} if request.presolve else {"presolve": "off"})}
    highs = load(program, **settings)
    limit = float(settings.get("objective_bound", np.inf))
    if request.start is not None and integers:
        highs.setSolution(len(request.start), np.arange(len(request.start)), request.start)

    found: list[np.ndarray] = []

    def watch(event: Any) -> None:
        data = event.data_out
        budget.say(progress_line("HiGHS", data.mip_primal_bound, data.mip_dual_bound), often=True)
        if budget.spent or request.cutoff <= data.mip_dual_bound < np.inf:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: found.append(np.array(event.data_out.mip_solution))
    )
    if not integers:
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            callback.subscribe(lambda event: event.interrupt(budget.spent))
    budget.run([highs.run])

    status, info = highs.getModelStatus(), highs.getInfo()
    x = (
        np.array(highs.getSolution().col_value)
        if info.primal_solution_status == _FEASIBLE
        else None
    )
    if status in (_Status.kInfeasible, _Status.kObjectiveBound):
        bound = limit
    elif status in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt) and integers:
        bound = min(info.mip_dual_bound, limit)
    elif status == _Status.kOptimal:
        bound = info.objective_function_value
    else:
        bound = -np.inf
    beyond = bound < request.cutoff <= info.objective_function_value
    if integers and status == _Status.kOptimal and beyond and request.gap > 0:
        # HiGHS may keep a solution beyond the cutoff, and stop within the gap of that.
        return solve(program, replace(request, gap=0.0), budget, options)
    return Answer(x, bound, tuple(found))


def extremes(
    program: Program, columns: np.ndarray, cutoff: float, budget: Budget
) -> tuple[float, np.ndarray, np.ndarray]:
    """Of the linear relaxation: its optimum, and the range of these columns where it is under the
    cutoff. What is not found in time is infinite."""
    highs, ends = (
        load(program.relaxed(), time_limit=budget.left),
        np.full((2, len(columns)), -np.inf),
    )
    highs.run()
    if (status := highs.getModelStatus()) != _Status.kOptimal:
        return np.inf if status == _Status.kInfeasible else -np.inf, ends[0], -ends[1]
    if (least := highs.getObjectiveValue()) < cutoff and len(columns):
        priced = np.flatnonzero(program.cost)
        highs.addRow(-np.inf, cutoff - program.constant, len(priced), priced, program.cost[priced])
        highs.changeColsCost(len(priced), priced, np.zeros(len(priced)))
        highs.changeObjectiveOffset(0)
        highs.setOptionValue("simplex_strategy", _PRIMAL)
        for side, k in np.ndindex(ends.shape):
            highs.changeColCost(columns[k], 1 - 2 * side)
            if budget.spent:
                break
            highs.run()
            if highs.getModelStatus() == _Status.kOptimal:
                ends[side, k] = highs.getObjectiveValue()
            highs.changeColCost(columns[k], 0)
    return least, ends[0], -ends[1]


class Relaxation:
    """A program's linear relaxation, solved again and again from the last basis."""

    def __init__(self, program: Program) -> None:
        self._program, self._highs = program, load(program.relaxed())
        self._low, self._high = program.low.copy(), program.high.copy()

    def solve(
        self, pinned: np.ndarray, columns: np.ndarray, cutoff: float, budget: Budget
    ) -> Answer:
        """With `columns` pinned at these values, or free at NaN. It may stop at the cutoff."""
        highs, program = self._highs, self._program
        low, high = np.fmax(pinned, program.low[columns]), np.fmin(pinned, program.high[columns])
        new = (low != self._low[columns]) | (high != self._high[columns])
        highs.changeColsBounds(int(new.sum()), columns[new], low[new], high[new])
        self._low[columns], self._high[columns] = low, high
        highs.setOptionValue("time_limit", highs.getRunTime() + budget.left)
        highs.setOptionValue("objective_bound", cutoff)
        if highs.getBasis().valid:
            highs.run()
        else:  # Only a solve from nothing is long enough to be worth watching.
            highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(budget.spent))
            budget.run([highs.run])
            highs.cbSimplexInterrupt.clear()
        if (status := highs.getModelStatus()) != _Status.kOptimal:
            bounds = {_Status.kInfeasible: np.inf, _Status.kObjectiveBound: cutoff}
            return Answer(None, bounds.get(status, -np.inf))
        return Answer(np.array(highs.getSolution().col_value), highs.getObjectiveValue())

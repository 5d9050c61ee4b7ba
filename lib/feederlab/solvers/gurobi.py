"""Gurobi. CVXPY loads the model and this runs it, so that it can be watched and stopped."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.solvers.generic import Posed
from feederlab.solvers.program import NO_OPTIONS, Answer, Program, Request, progress_line, refusals

_BOUNDED = (
    *(GRB.OPTIMAL, GRB.TIME_LIMIT, GRB.INTERRUPTED, GRB.USER_OBJ_LIMIT),
    *(GRB.NODE_LIMIT, GRB.SOLUTION_LIMIT, GRB.WORK_LIMIT),
)


def solve(
    program: Program, request: Request, budget: Budget, options: Mapping[str, Any] = NO_OPTIONS
) -> Answer:
    integers = bool(program.integer.any())
    ours: dict[str, Any] = {"MIPGap": request.gap, "Seed": request.seed % 2_000_000_000}
    if integers and np.isfinite(request.cutoff):
        ours |= {"Cutoff": request.limit, "BestBdStop": request.cutoff}

    def watch(model: gurobipy.Model, where: int) -> None:
        if where == GRB.Callback.MIP:
            best, bound = map(model.cbGet, (GRB.Callback.MIP_OBJBST, GRB.Callback.MIP_OBJBND))
            budget.say(progress_line("Gurobi", best, bound), often=True)

    # The default environment would print its licence to standard output.
    with refusals("GUROBI"), gurobipy.Env(params={"OutputFlag": 0}) as env:
        posed = Posed("GUROBI", program, request.start)
        with posed.run({"env": env, "TimeLimit": 0})["model"] as model:
            if model.Status == GRB.LOADED:
                model.optimize()  # Raises what CVXPY swallowed, such as a licence's size limit.
            model.reset()
            _set(model, {"QCPDual": 0, "TimeLimit": budget.left, **ours, **options})
            _set(model, {} if request.presolve else {"Presolve": 0})
            budget.run([partial(model.optimize, watch)], model.terminate)
            if model.Status == GRB.INF_OR_UNBD:
                _set(model, {"DualReductions": 0, "TimeLimit": budget.left})
                budget.run([partial(model.optimize, watch)], model.terminate)
            x = posed.point(np.array(model.getAttr("X"))) if model.SolCount else None
            sound = x is not None and (integers or model.Status == GRB.OPTIMAL or program.admits(x))
            return Answer(x if sound else None, _bound(model, integers))


def _set(model: gurobipy.Model, options: Mapping[str, Any]) -> None:
    known = {name.lower() for name in dir(GRB.Param)}
    for name, value in options.items():
        if name.lower().replace("_", "") not in known:
            raise InputError(f"GUROBI has no option {name!r}")
        model.setParam(name, value)


def _bound(model: gurobipy.Model, integers: bool) -> float:
    cutoff = model.Params.Cutoff if model.Params.Cutoff < GRB.INFINITY else np.inf
    if model.Status in (GRB.INFEASIBLE, GRB.CUTOFF):
        return cutoff
    if not integers:
        return model.ObjVal if model.Status == GRB.OPTIMAL else -np.inf
    bound = getattr(model, "ObjBound", -np.inf) if model.Status in _BOUNDED else -np.inf
    return min(bound, cutoff) if bound > -1e19 else -np.inf

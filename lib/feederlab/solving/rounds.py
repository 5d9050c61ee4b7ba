"""Solve a model until the referee agrees with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from feederlab.formulations.base import Formulation
from feederlab.modeling.radiality import other_than
from feederlab.powerflow.state import State
from feederlab.search.plan import Plan
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Values
from feederlab.solving.run import Findings, Run
from feederlab.studies.first_solution import first_solution

_MOST_APPROXIMATE_ROUNDS = 5


@dataclass(frozen=True)
class Task:
    """A problem on a formulation, and the way from its solution to a plan."""

    formulation: Formulation
    problem: cp.Problem
    decisions: cp.Expression
    """The binaries that, with the settings, make a plan."""
    realise: Callable[[], Plan | None]
    """Judges the values that the problem's variables hold."""
    has_settings: bool
    """Whether the binaries leave anything to decide."""
    patience: int | None = None
    """Rounds without a better plan after which an inexact relaxation is given up."""


def pursue(task: Task, run: Run, found: Findings, known: Sequence[State] = ()) -> None:
    """Improve the plan and the bound. `known` are good states, which guide the solver.

    Where the referee finds the model's answer worse than claimed, or outside the limits, those
    decisions are excluded and the model is solved again. If they leave settings open, the referee's
    value is only a local optimum, so the model's claim for them stays in the bound.
    """
    kept: dict[cp.Variable, np.ndarray] = {}
    try:
        _rounds(task, run, found, known, kept)
    finally:
        for variable, value in kept.items():
            variable.save_value(value)


def _rounds(
    task: Task,
    run: Run,
    found: Findings,
    known: Sequence[State],
    kept: dict[cp.Variable, np.ndarray],
) -> None:
    """`kept` receives the model's values at the best plan."""
    formulation, budget = task.formulation, run.budget
    problem, unresolved, rounds = task.problem, np.inf, 0
    last_gain = 0
    hints, witness = formulation.hints(known), found.best
    while not budget.spent and not found.settled(run.gap):
        rounds += 1
        cutoff = found.cutoff(run.gap) if formulation.relaxation else np.inf
        starts: Iterable[Values] = () if np.isfinite(cutoff) else map(formulation.start, known)
        if formulation.lattices:
            starts = first_solution(
                problem, task.decisions, formulation.lattices, run, budget.share(0.85)
            )
        outcome = solve(
            problem,
            budget,
            solver=run.solver,
            gap=run.gap / 2 if formulation.relaxation else run.gap,
            seed=run.seed,
            starts=starts,
            cutoff=cutoff if np.isfinite(cutoff) else None,
            known=found.cost if np.isfinite(cutoff) and found.best is witness else None,
            hints=hints,
        )
        found.solver = outcome.solver
        if formulation.relaxation:
            bound = np.inf if outcome.status == "infeasible" else outcome.bound
            found.raise_bound(None if bound is None else min(bound, unresolved))
        elif rounds == 1:
            found.metrics |= {"model_status": outcome.status, "model_bound": outcome.bound}
            found.metrics |= {"model_objective": outcome.objective}
        if outcome.objective is None:
            return
        plan, before = task.realise(), found.cutoff(run.gap)
        if found.offer(plan):
            last_gain = rounds if found.cost < before else last_gain
            kept |= {variable: variable.value for variable in task.problem.variables()}
            found.model_loss_kw = float(formulation.loss.value) * formulation.grid.base_kva
        if not formulation.relaxation and (
            found.cost < np.inf or rounds == _MOST_APPROXIMATE_ROUNDS
        ):
            return
        if rounds - last_gain == task.patience and found.cost < np.inf:
            return
        if task.has_settings:
            unresolved = min(unresolved, -np.inf if outcome.bound is None else outcome.bound)
        if plan is not None:
            budget.say(f"model {outcome.objective:.6g}, by AC power flow {plan.cost:.6g}")
            hints = [*formulation.hints([plan.state])[:1], *hints]
        if (
            plan is None
            or witness is None
            or plan.cost <= witness.cost + abs(witness.cost) * run.gap
        ):
            witness = None  # It may be the plan that is now excluded.
        exclusion = other_than(np.round(task.decisions.value) > 0, task.decisions)
        problem = cp.Problem(problem.objective, [*problem.constraints, exclusion])

"""What a study asks, and the way from there to its result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.basics.gap import relative_gap
from feederlab.basics.summary import listed
from feederlab.formulations.names import formulation_class
from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.network.plausibility import fed_from_low_voltage
from feederlab.powerflow.flow import power_flow
from feederlab.results.result import Result, plain
from feederlab.search.plan import Plan
from feederlab.solving.building import TooLarge
from feederlab.solving.findings import Findings
from feederlab.solving.rules import broken_limits, broken_rules
from feederlab.solving.run import Run

Admit = Callable[[Plan], Plan]
"""Adds to a plan's excess and cost what a user's changes to the model make of it."""


class Question:
    """A study's case and options, ready for any method. Its plans' costs are minimised."""

    study: str
    objective_name: str
    maximised = False
    """Whether the objective is the negative of the cost."""
    case: Case
    """Its tables name the rows of `grid`."""
    grid: Grid

    def obstacle(self) -> str:
        """Why there is no answer, if that is plain without a power flow."""
        return ""

    def relaxation(self) -> Any:
        """The formulation whose bounds the default method reports."""
        return formulation_class("tight" if self.grid.freedom.radial else "textbook")

    def present(self, below: float, budget: Budget) -> Plan | None:
        """The plan that changes nothing. None will do if its cost is not below this."""
        raise NotImplementedError

    def faults(self, present: Plan) -> list[str]:
        """The rules and limits that it breaks."""
        return broken_rules(self.case, self.grid) + broken_limits(self.case, present.state)

    def unfit(self, plan: Plan) -> str:
        """The rules on switches that a changed model's plan breaks."""
        state = plan.state
        grid = state.grid.replace(closed=state.closed, freedom=self.grid.freedom)
        return "; and ".join(broken_rules(self.case, grid))

    def result(self, run: Run, found: Findings) -> Result:
        raise NotImplementedError

    def hold_against_present(self, run: Run, found: Findings, admit: Admit | None = None) -> None:
        """A better present state becomes the answer, or else the note says what it breaks."""
        if found.cost == np.inf:
            return
        cost = found.cost - 1e-9 * (1 + abs(found.cost))
        present = self.present(np.inf if found.user_objective else cost, run.budget)
        if present is None or not (found.user_objective or present.cost < cost):
            return
        faults = self.faults(present)
        if admit is not None and (found.user_objective or not faults):
            present = admit(present)
        if present.cost < cost and (faults or not present.feasible):
            reasons = "; and ".join(faults) or "it breaks a constraint of the study"
            found.say(f"The present state has a better objective, but {reasons}.")
        elif present.cost < cost:
            found.say("The method's own answer is worse than the present state, which is kept.")
            found.metrics["rejected_objective"] = self._sign(found) * found.cost
            found.best = present

    def _sign(self, found: Findings) -> int:
        return -1 if self.maximised and not found.user_objective else 1

    def concluded(
        self, run: Run, found: Findings, asked: Case, decided: Case | None, **fields: Any
    ) -> Result:
        """`decided` is the case with the best plan's decisions, within the limits or not."""
        notes, cost, sign = [found.note], found.cost, self._sign(found)
        bound = min(found.bound, cost)
        gap = relative_gap(cost, bound) if np.isfinite([cost, bound]).all() else None
        if np.isfinite(cost):
            status = "optimal" if gap is not None and gap <= run.gap + 1e-6 else "feasible"
            if status == "optimal" and found.unproved:
                status, notes = "feasible", [*notes, found.unproved]
            fields |= {"solution": decided, "objective": sign * float(cost) + 0.0}
            fields["model_loss_kw"] = found.model_loss_kw
            notes += [] if decided is None else [fed_from_low_voltage(decided)]
        else:
            status = "infeasible" if bound == np.inf else "no_solution"
            if found.best is not None and decided is not None:
                fields["closest"] = decided
                notes.insert(0, _blame(status, decided))
                notes += [] if any(notes) else ["No answer keeps the limits and the rules."]
        if status in ("feasible", "no_solution") and found.too_large:
            notes.append("The time limit is too short for a tighter bound on so large a network.")
        if status in ("feasible", "no_solution") and run.budget.spent:
            notes.append(
                "Interrupted." if run.budget.interrupted else "The time limit was reached."
            )
        if status == "no_solution" and not any(notes):
            notes = ["The method gave no answer."]
        return Result(
            study=self.study,
            method=run.method,
            status=status,
            case=asked,
            objective_name="cost" if found.user_objective else self.objective_name,
            bound=sign * float(bound) + 0.0 if np.isfinite(bound) else None,
            gap=gap,
            seconds=run.budget.elapsed,
            solver=found.solver,
            message=" ".join(filter(None, notes)),
            metrics=plain(found.metrics | fields.pop("metrics", {})),
            tables=found.tables | fields.pop("tables", {}),
            **fields,
        )


def _blame(status: str, closest: Case) -> str:
    verdict = "No state keeps" if status == "infeasible" else "No state was found that keeps"
    broken = [each for each in power_flow(closest).violations if each.kind != "unserved"]
    shown = f"{verdict} within the limits. In the closest one found, {listed(broken, 3, '; ')}."
    return shown if broken else ""


@contextmanager
def attempt(run: Run, found: Findings) -> Iterator[None]:
    """A step that an interrupt, or the size of a model, may end without losing what is found."""
    try:
        with run.budget.interruptible():
            yield
    except TooLarge as error:
        if found.best is None:
            found.say(str(error))
        found.too_large = found.best is not None and not run.budget.spent


def answer(
    question: Question,
    run: Run,
    default: Callable[[Any, Run, Findings], None],
    model: Callable[[], Any],
) -> Result:
    """By the study's `default` method, or by the `Model` class that `model` imports."""
    if run.unsolved:
        kind = run.formulation or question.relaxation()
        return model()(question, kind, run.parameters, Budget(np.inf))
    run.keep_time_for(question.case)
    found, opened = Findings(), None
    with attempt(run, found):
        if run.formulation is not None:
            opened = model()(question, run.formulation, run.parameters, run.budget)
        elif note := question.obstacle():
            found.note, found.bound = note, np.inf
        else:
            default(question, run, found)
    if opened is not None:
        return opened.solve_in(run)
    question.hold_against_present(run, found)
    return question.result(run, found)

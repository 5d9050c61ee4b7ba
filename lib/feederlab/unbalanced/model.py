"""The open model of an unbalanced circuit: LinDist3Flow proposes, and the engine decides."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.formulations.lindist3flow import LinDist3Flow
from feederlab.inspection.conflict import conflict, describe
from feederlab.inspection.labels import Labels
from feederlab.modeling.algebra import times
from feederlab.modeling.equation import Block, Constraints, equation
from feederlab.modeling.labelled import Labelled
from feederlab.modeling.radiality import other_than
from feederlab.pareto.front import Front
from feederlab.results.result import Result
from feederlab.solvers.interface import solve
from feederlab.solving.findings import Findings
from feederlab.solving.model import Model
from feederlab.solving.run import Run
from feederlab.unbalanced.question import CircuitReconfiguration
from feederlab.unbalanced.restoration import CircuitRestoration

_OPERATION_KW = 1e-3
"""What an operation costs against the load served, so that a needless one is not made."""


class _Rules(Block):
    def __init__(self, question: CircuitReconfiguration, formulation: LinDist3Flow) -> None:
        self._question, self._formulation = question, formulation
        now = question.phases.closed.astype(float)
        self.operated = times(1 - 2 * now, formulation.closed) + now

    @equation(latex=r"e_s = 1")
    def supply(self) -> Constraints:
        """In reconfiguration, every phase that has supply keeps it, and every load gets it."""
        model, question = self._formulation, self._question
        needed = np.intersect1d(sorted(question.required), question.backbone.section)
        rows = [model.live[model.place(needed)] == 1] if len(needed) else []
        return rows + [model.holds == 1] * bool(question.phases.present.holding)

    @equation(latex=r"\sum |x_{ij} - x_{ij}^0| \le N")
    def max_operations(self) -> Constraints:
        """The cap on the switches that change state."""
        cap = self._question.cap
        return [cp.sum(self.operated) <= cap] if np.isfinite(cap) else []


class CircuitModel(Model):
    """Flows are by conductor and voltages by node, with names such as `sw1.2` for phase 2."""

    formulation: LinDist3Flow

    def __init__(
        self,
        question: CircuitReconfiguration,
        kind: type,
        parameters: Mapping[str, Any],
        budget: Budget,
    ) -> None:
        if not issubclass(kind, LinDist3Flow):
            raise InputError(
                f"{kind.name} is a balanced model, and {question.case.name} is an unbalanced "  # type: ignore[attr-defined]
                "circuit; choose from auto, search, exhaustive and lindist3flow"
            )
        self._question, net, case = question, question.backbone, question.case
        formulation = kind(net, **parameters)  # type: ignore[arg-type]
        rules, wiring = _Rules(question, formulation), question.phases.wiring
        phase = wiring.phase[net.nodes]
        self._names = {
            "node": [
                f"{bus}.{k}"
                for bus, k in zip(wiring.buses[wiring.bus[net.nodes]], phase, strict=True)
            ],
            "conductor": [
                f"{name}.{k}"
                for name, k in zip(case.branches.index[net.branch], phase[net.start], strict=True)
            ],
        }
        nodes, conductors = (pd.Index(names, name=kind) for kind, names in self._names.items())
        self.closed = Labelled(formulation.closed, case.branches.index)
        self.operated = Labelled(rules.operated, case.branches.index)
        self.p_kw = Labelled(net.base_kva * formulation.p, conductors)
        self.q_kvar = Labelled(net.base_kva * formulation.q, conductors)
        self.v_squared = Labelled(formulation.v_squared, nodes)
        self.energised = Labelled(formulation.node_live, nodes)
        self.loss_kw = net.base_kva * formulation.loss
        super().__init__(case, net, formulation, [rules], question.maximised)  # type: ignore[arg-type]

    def _labels(self) -> Labels:
        return Labels(self.case, more=self._names)

    def _cost(self) -> cp.Expression:
        question, model = self._question, self.formulation
        if not isinstance(question, CircuitRestoration):
            return self.loss_kw
        sections = np.unique(question.backbone.section)
        served = question.weights[sections] @ model.live[model.place(sections)]
        return _OPERATION_KW * cp.sum(self.operated[:]) - served

    def _release(self, equation: str) -> None:
        if equation == "max_operations":
            self._question.cap = np.inf

    def front_in(self, run: Run, points: int | None, tracing: str) -> Front:
        raise InputError("an unbalanced circuit has no front")

    def solve_in(self, run: Run, explain: bool = False) -> Result:
        """Each state that the engine refuses is excluded, and the model is solved again."""
        question, model, found = self._question, self.formulation, Findings()
        question.best, question.judged, refused = None, {}, list[cp.Constraint]()
        question.faults_seen.clear()
        gap = 0.0 if question.maximised else run.gap
        solver = partial(solve, solver=run.solver, gap=gap, seed=run.seed)
        budget = run.budget.share(1, run.budget.left - min(2.0, 0.1 * run.budget.left))
        with budget.interruptible():
            while not (budget.spent or question.obstacle()):
                problem = cp.Problem(self.problem.objective, self.problem.constraints + refused)
                outcome = solver(problem, budget)
                found.solver = outcome.solver
                if outcome.objective is None:
                    found.say(
                        question.obstacle() or "The model gave no state that the engine accepts."
                    )
                    if explain and not refused and outcome.status == "infeasible":
                        table = conflict(self.equations, self._labels(), run.solver, budget)
                        found.tables["conflict"] = table
                        found.say(describe(table))
                    break
                self._solved, state = model, model.state()
                walk = question.sections.walk(state)
                sound = not (walk.loop or question.sections.single_phased(walk.live))
                if sound and any(j.feasible for j in question.judge([state], run.budget)):
                    found.model_loss_kw = float(self.loss_kw.value)
                    break
                refused.append(other_than(model.decisions.value > 0.5, model.decisions))
        if not (self._added or self._replaced or self._own_costs() or question.obstacle()):
            own = question.best
            question.judge(
                list(question.states(question.phases.present, 0, Budget(np.inf))), run.budget
            )
            if question.best is not own and question.best and question.best.feasible:
                found.model_loss_kw = None
                found.say(
                    "The present state is kept, since the model proposed none that is better."
                )
        return question.result(run, found)

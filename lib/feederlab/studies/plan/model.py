"""The open model of the priced studies."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_count, checked_flag, checked_list, checked_mapping, checked_number, named_options
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import CaseWarning, InputError
from feederlab.bounds.mesh import meshed_bound
from feederlab.grid.freedom import Choice, Freedom
from feederlab.grid.grid import Grid
from feederlab.grid.prices import TERMS, Prices
from feederlab.grid.radial import in_play, is_spanning, spanning_state
from feederlab.grid.switchgear import switched_grid, without_dead_infeeds
from feederlab.inspection.labels import Labels
from feederlab.io.load import load_case
from feederlab.modeling.equation import Block, Equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.modeling.operations import OperationsCap
from feederlab.modeling.radiality import operations
from feederlab.network.case import Case
from feederlab.network.outages import Outages, take_out
from feederlab.pareto.epsilon import Oracle, Solved, Trace, Tracer, efficient
from feederlab.pareto.front import Front
from feederlab.powerflow.limits import TOLERANCE, excess
from feederlab.powerflow.state import State, solve_state
from feederlab.results.display import listed
from feederlab.results.result import Result
from feederlab.search.choices import Appraiser, search_choices
from feederlab.search.plan import Cost, Plan, best_of, judge, loss_kw
from feederlab.search.tuning import has_controls, tune, within_ratings
from feederlab.solvers.program import Values
from feederlab.solving.building import TooLarge, check_size, formulate
from feederlab.solving.decided import decided_case, without_generators
from feederlab.solving.findings import Findings
from feederlab.solving.model import Model
from feederlab.solving.quantities import Quantity, supply_quantities
from feederlab.solving.question import Question, answer, attempt
from feederlab.solving.rounds import Rounds, Task
from feederlab.solving.rules import broken_limits, broken_rules, not_radial, radial_obstacle
from feederlab.solving.run import Method, Options, Run
from feederlab.studies.plan.question import Planning


_PATIENCE = 2


class PlanningModel(Model):
    _question: Planning
    _scaled_by = None

    def _measure(self) -> dict[str, Quantity]:
        found, topology = super()._measure() | supply_quantities(self.formulation), self.formulation.topology
        names, rows = self._question.buildable()
        parts = [part for part in (topology.closed[rows], topology.connected) if part.size]

        def built(plan: Plan) -> np.ndarray:
            assert plan.choice is not None
            return np.append(plan.state.closed[rows], plan.choice.connected)

        return found | ({"built": Quantity(cp.hstack(parts), built, 1, "candidates")} if len(names) else {})

    def _labelled(self, quantity: Quantity) -> Labelled:
        if quantity.table == "candidates":
            return Labelled(quantity.expression, self._question.buildable()[0])
        return super()._labelled(quantity)

    def _cost(self) -> cp.Expression:
        model, prices = self.formulation, self._question.appraiser.prices
        terms = prices.terms(self._grid, model.topology, model.output.p, model.supply, model.loss)
        return sum(terms.values(), cp.Constant(0.0))

    def _state_cost(self) -> Cost:
        return lambda state: self._question.appraiser.cost(state.grid.choice, state)  # type: ignore[arg-type]

    def _patience(self) -> int | None:
        return _PATIENCE if has_controls(self._grid) or not self._grid.freedom.radial else None

    def _known(self, run: Run) -> list[Plan]:
        if self.formulation.starts_from != "search":
            return []
        return search_choices(self._question.appraiser, run.budget.share(0.3), run.seed)

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        return self._question.appraiser.plan(solved.settings(self._grid), solved.topology.choice)

    def _repaired(self, solved: Formulation, own: Plan | None, run: Run, found: Findings) -> Plan | None:
        """Where a relaxation has invented losses, the decisions may be wrong too."""
        appraiser, budget = self._question.appraiser, run.budget.with_grace()
        if not self._bounds_ac:
            return appraiser.tuned(own, run.budget.with_grace(2))
        claim = float(self._cost().value)
        if own is not None and own.feasible and own.cost <= claim + run.gap * abs(claim):
            return own
        found.metrics["relaxation_exact"] = False
        plan = appraiser.tuned(own, budget)
        if plan is None or not self._grid.freedom.radial or (plan.feasible and plan.cost < found.cost):
            return plan
        return best_of(plan, *search_choices(appraiser, budget.share(0.3), run.seed, plan, 0.25))

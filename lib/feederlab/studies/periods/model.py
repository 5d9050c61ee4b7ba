"""What the open models of the studies over time share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.grid.horizon import side_by_side
from feederlab.inspection.labels import Labels
from feederlab.modeling.equation import Block
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.labelled import Labelled
from feederlab.pareto.epsilon import Oracle, Solved
from feederlab.pareto.front import Front
from feederlab.pareto.problem import Weighted
from feederlab.search.plan import Plan
from feederlab.search.tuning import has_controls
from feederlab.solvers.program import Compiled, Values
from feederlab.solving.building import TooLarge
from feederlab.solving.findings import Findings
from feederlab.solving.quantities import Quantity
from feederlab.solving.run import Run
from feederlab.solving.study_model import StudyModel
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.operating import Operating
from feederlab.studies.periods.timeline import HorizonPlan, Timeline


class HorizonModel(StudyModel):
    _question: Timeline
    _needs = (*StudyModel._needs, "loss_by_bus")
    _attempts = 1
    _once: tuple[str, ...] = ()
    """The quantities that are the same in every period."""

    def _modelled(self, kind: type[Formulation]) -> Grid:
        return side_by_side(self._question.with_ports(self._question.fleet))

    def _declare(self, budget: Budget) -> list[Block]:
        self._operating = Operating(self._question, self._question.fleet, self.formulation, True)
        return [] if self._operating.devices is None else [self._operating.devices]

    def _measure(self) -> dict[str, Quantity]:
        timeline, found, base = self._question, super()._measure(), self._grid.base_kva
        del found["loss_kw"]
        found["loss_kwh"] = Quantity(self._operating.loss_kwh, timeline.loss_kwh)
        output, own = self.formulation.output, np.arange(len(self._grid.generators))
        own = timeline.own_outputs(own).ravel()
        found["generator_kw"] = Quantity(
            output.p[own], lambda a: a.state.output.real[own], base, "generators"
        )
        found["generator_kvar"] = Quantity(
            output.q[own], lambda a: a.state.output.imag[own], base, "generators"
        )
        if (devices := self._operating.devices) is not None:
            found["device_kw"] = Quantity(
                cp.vec(devices.p, order="F"), self._injected, base, "devices"
            )
        return found

    def _built(self, plan: HorizonPlan) -> np.ndarray:
        return np.isin(self._question.fleet["device"], plan.fleet["device"])

    def _injected(self, plan: HorizonPlan) -> np.ndarray:
        power = np.zeros(self._question.fleet.size.shape)
        power[self._built(plan)] = plan.injection.real
        return power.ravel(order="F")

    def _names(self, table: str) -> pd.Index:
        if table == "devices":
            return pd.Index(self._question.fleet["device"], name="device")
        return self.case.tables[table].index

    def _labelled(self, quantity: Quantity) -> Labelled:
        names = self._names(quantity.table)
        once = any(
            quantity is self._quantities[name] for name in self._once if name in self._quantities
        )
        return Labelled(
            quantity.expression, names, None if once else self._question.horizon.periods
        )

    def _labels(self) -> Labels:
        timeline = self._question
        ports = [
            f"devices at {bus}" for bus in self.case.buses.index[np.unique(timeline.fleet["bus"])]
        ]
        return Labels(self.case, timeline.horizon.periods, list(timeline.fleet["device"]), ports)

    def _plan(self, solved: Formulation, budget: Budget) -> Plan | None:
        closed = self._question.by_period(solved.topology.value("closed"))
        return self._question.judged(self._operating.plan(closed))

    def _patience(self) -> float:
        return 0 if has_controls(self._grid) else np.inf

    def _claim(self, solved: Formulation, own: Plan | None, found: Findings) -> None:
        if not self._bounds_ac:
            found.metrics["model_loss_kwh"] = float(self.loss_kwh.value)

    def front_in(self, run: Run, points: int | None, tracing: str) -> Front:
        if self._starts_from != self.formulation.starts_from:
            raise InputError("a front is traced by the model alone, and takes no start")
        try:
            return self._front(run, points, tracing)
        except TooLarge as error:
            return study_front(self._front_names(), [], run, message=str(error))

    def _front_names(self) -> Sequence[str]:
        raise NotImplementedError

    def _front(self, run: Run, points: int | None, tracing: str) -> Front:
        raise NotImplementedError

    def _point_starts(self, posed: Compiled, budget: Budget) -> list[Values]:
        """What the model finds by itself for one point of a front."""
        return []

    def _oracle(self, objectives: Sequence[Any], run: Run) -> Oracle:
        """Minimises any weighted sum of two objectives, and leaves its solution in the model."""
        if self._own_costs():
            raise InputError("a front has the study's own two objectives, and takes no added cost")
        self._prepare(run, Findings())
        scale = np.array([self.formulation.objective_scale, 1])
        problem = Weighted([scale[0] * objectives[0], objectives[1]], self.problem.constraints)
        options = {"solver": run.solver.preferring(self.formulation.default_solver)}

        def oracle(weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
            weights, limits = scale[0] * weights / scale, limits * scale
            if starts := self._point_starts(problem.posed(weights, limits), budget):
                # Branching would gain nothing in a point's share of the time.
                held = problem.solved(
                    weights, limits, budget.with_grace(3), pinned=starts[0], relax=True
                )
                point = replace(held, proved=False)
            else:
                point = problem.solved(
                    weights, limits, budget, gap=run.gap / 2, seed=run.seed, **options
                )
            return point if point.values is None else replace(point, values=point.values / scale)

        return oracle

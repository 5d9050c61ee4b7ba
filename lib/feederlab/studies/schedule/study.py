"""Schedule the switches through the periods of a case, trading losses against switching."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from feederlab.basics.checks import (
    checked_choice,
    checked_count,
    checked_flag,
    checked_mapping,
    checked_number,
)
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import InputError
from feederlab.bounds.mesh import meshed_bound
from feederlab.pareto.epsilon import Oracle, Solved, Trace, Tracer, efficient
from feederlab.pareto.front import Front
from feederlab.results.result import Result
from feederlab.search.sequences import Sequence, SequenceSearch
from feederlab.search.tuning import has_controls
from feederlab.solvers.choice import default_solver
from feederlab.solving.run import Findings, Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.timeline import Course, Timeline

METHODS = ("auto", "search", "santos")
_LOSS_PRICE = 100.0


def schedule(
    case: object,
    *,
    profiles: Any = None,
    max_operations: int | None = None,
    loss_price: float = _LOSS_PRICE,
    free_start: bool = True,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Result:
    """A radial state for each period, with generators and storage dispatched, in `.schedule`.

    It minimises `loss_kwh` within `max_operations`. Without that cap, and where branches have a
    `switch_cost`, it minimises the `cost` of switching and of losses at `loss_price` per MWh.
    With `free_start`, reaching the first period's state is not counted. `profiles` is a CSV file,
    a DataFrame, or lists by name. `method` is `auto`, `search` or `santos`.
    """
    method = checked_choice("method", method, METHODS)
    run = Run("schedule", method, solver, time_limit, gap, seed, progress, cancel)
    cap = np.inf if max_operations is None else checked_count("max_operations", max_operations)
    price = checked_number("loss_price", loss_price, above_low=True) / 1000
    timeline = Timeline(case, profiles, v_min_pu, v_max_pu)
    study = _Scheduling(timeline, run, free_start, parameters, by_count=cap < np.inf)
    weights = np.array([price, 1.0] if study.priced else [1.0, 0.0])
    name, point = "cost" if study.priced else "loss_kwh", None
    found = Findings(note=timeline.setting.obstacle())
    with run.budget.interruptible():
        if found.note:
            found.bound = np.inf
        else:
            point = study.best(weights, cap, found)
            if method == "auto" and not study.exact:
                found.raise_bound(weights[0] * study.least_loss())
    return study.result(study.against_present(point, found, weights), found, name, weights)


def schedule_front(
    case: object,
    *,
    profiles: Any = None,
    points: int | None = None,
    free_start: bool = True,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress = True,
    cancel: threading.Event | None = None,
) -> Front:
    """The trade-off between `loss_kwh` and `switching_cost`, or `operations` if those have no cost.

    It has every efficient point that is found, or at most `points`. The rest is as in `schedule`.
    """
    method = checked_choice("method", method, METHODS)
    run = Run("schedule", method, solver, time_limit, gap, seed, progress, cancel)
    points = None if points is None else checked_count("points", points, 2)
    timeline = Timeline(case, profiles, v_min_pu, v_max_pu)
    study = _Scheduling(timeline, run, free_start, parameters, by_count=False)
    names = ["loss_kwh", "switching_cost" if study.priced else "operations"]
    if note := timeline.setting.obstacle():
        return study_front(names, [], run, message=note)
    if method == "santos":
        trace = study.trace(points)
        results = [study.result(point, Findings(), "loss_kwh") for point in trace.points]
        return study_front(["model_loss_kwh", names[1]], results, run, trace, names[:1])
    found, bound = study.front(points), -np.inf
    with run.budget.interruptible():
        bound = study.least_loss() if method == "auto" and not study.exact else bound
    results = [
        study.result(p, Findings(bound=np.asarray(p.values)[0] if study.exact else bound), names[0])
        for p in found
    ]
    note = "" if results else "No schedule was found that keeps the limits."
    return study_front(names, results, run, proved=study.exact, message=note)


class _Scheduling:
    """A point's values are its loss and switching, and its payload is its course."""

    def __init__(
        self,
        timeline: Timeline,
        run: Run,
        free_start: bool,
        parameters: Mapping[str, Any] | None,
        by_count: bool,
    ) -> None:
        parameters = checked_mapping("parameters", parameters)
        if parameters and run.method != "santos":
            raise InputError(f"the method {run.method} takes no parameters")
        self._timeline, self._run, self._parameters = timeline, run, parameters
        self._free, grid = checked_flag("free_start", free_start), timeline.grid
        self._costs = timeline.case.branches.switch_cost.to_numpy() * grid.switchable
        self.priced = bool(self._costs.any()) and not by_count
        self._prices = self._costs if self.priced else grid.switchable.astype(float)
        self._dispatched = bool(len(timeline.fleet)) or any(map(has_controls, timeline.grids))
        self.exact = False

    def _operated(self, closed: np.ndarray) -> np.ndarray:
        first = closed[0] if self._free else self._timeline.grid.closed
        return (np.diff(closed, axis=0, prepend=first[None])).sum(axis=0)

    def _point(self, closed: np.ndarray, budget: Budget, like: Course | None) -> Solved:
        """The best dispatch of a sequence or, out of time, the one of `like`."""
        timeline, course = self._timeline, None
        if self._dispatched and not budget.spent:
            from feederlab.studies.periods.operating import FixedDesign

            design = FixedDesign(timeline, closed, timeline.fleet, None)
            scale = 0.02 * timeline.hours.sum() * np.abs(timeline.grid.load).sum() + 1e-9
            course = design.solve([1], [np.inf], scale * timeline.grid.base_kva, budget)
        if course is None and like is not None:
            outputs = timeline.own_outputs(like.state.output)
            course = timeline.course(closed, timeline.fleet, like.injection, outputs)
        if (course := course or timeline.course(closed, timeline.fleet)) is None:
            return Solved(None, False)
        values = [timeline.loss_kwh(course), self._operated(closed) @ self._prices]
        return Solved(np.array(values), False, course)

    def _sequences(self) -> tuple[list[Sequence], Course | None]:
        """Sequences and a dispatch are found in turn, each with the other held."""
        timeline, run, like = self._timeline, self._run, None
        search = SequenceSearch(timeline.grid, timeline.hours, self._prices, self._free)
        budget = run.budget.share(0.5 if self._dispatched or run.method == "auto" else 0.85)
        sequences = search.search(
            timeline.grids, budget.share(0.5 if self._dispatched else 1), run.seed
        )
        for _ in range(2 * self._dispatched):
            if (course := self._point(sequences[-1].closed, budget, like).payload) is not None:
                like, outputs = course, timeline.own_outputs(course.state.output)
                grids = timeline.with_ports(course.fleet, course.injection, outputs)
                sequences = search.search(grids, budget.share(0.6), run.seed)
        regulated = timeline.grid.generators.regulating.any()
        self.exact = search.complete and not (self._dispatched or regulated)
        return sequences, like

    def best(self, weights: np.ndarray, cap: float, found: Findings) -> Solved | None:
        run = self._run
        if run.method == "santos":
            # A small weight on switching picks, among equal losses, the schedule with the least.
            point = self._by_santos()(
                weights + np.array([0, 1e-7]), np.array([np.inf, cap]), run.budget
            )
            found.metrics["model_status"] = "optimal" if point.proved else "feasible"
            found.note = "The model gave no answer." if point.values is None else ""
            return point
        sequences, like = self._sequences()
        scale = weights * [self._timeline.grid.base_kva, 1]
        allowed = [each for each in sequences if each.switching <= cap]
        allowed.sort(key=lambda each: scale @ [each.loss, each.switching])
        tried = allowed[: 3 if self._dispatched else 1]
        points = [self._point(each.closed, run.budget.share(0.3), like) for each in tried]
        usable = [point for point in points if point.values is not None]
        best = min(usable, key=lambda p: (p.payload.excess, weights @ p.values), default=None)
        if self.exact:
            found.bound = (
                float(weights @ best.values) if best and not best.payload.excess else np.inf
            )
        if not allowed:
            found.note = f"No schedule was found within {cap} operations."
        return best

    def against_present(
        self, point: Solved | None, found: Findings, weights: np.ndarray
    ) -> Solved | None:
        """The better of a point and leaving everything as it is."""
        timeline = self._timeline
        if point is None or (course := point.payload) is None or course.excess:
            return point
        switching = weights[1] * (self._operated(course.closed) @ self._prices)
        cost = weights[0] * timeline.loss_kwh(course) + switching
        kept = timeline.better_present(found, cost, lambda c: weights[0] * timeline.loss_kwh(c))
        return point if kept is None else Solved(None, False, kept)

    def front(self, count: int | None) -> list[Solved]:
        sequences, like = self._sequences()
        if count is not None and count < len(sequences):
            rows = np.linspace(0, len(sequences) - 1, count).round().astype(int)
            sequences = [sequences[row] for row in rows]
        budget = self._run.budget.share(0.5)
        points = [self._point(each.closed, budget, like) for each in sequences]
        return efficient([p for p in points if p.payload is not None and p.payload.excess == 0])

    def least_loss(self) -> float:
        """A bound on the loss, however much is switched."""
        from feederlab.studies.periods.operating import Relaxed

        timeline, run = self._timeline, self._run
        grids = zip(timeline.hours, timeline.with_ports(timeline.fleet), strict=True)
        bound = sum(
            hours * meshed_bound(grid) * grid.base_kva
            for hours, grid in grids
            if not run.budget.spent
        )
        if not run.has_time_to_model(len(timeline.hours) * timeline.grid.n_branch):
            return bound
        return max(bound, Relaxed(timeline, None).bound([1], [np.inf], run.budget.share(0.9)))

    def _by_santos(self) -> Oracle:
        """The paper's MILP as an oracle."""
        import cvxpy as cp

        from feederlab.formulations.names import formulate
        from feederlab.pareto.problem import Weighted
        from feederlab.studies.periods.operating import Operating

        timeline, run, count = self._timeline, self._run, len(self._timeline.hours)
        operating = Operating(
            timeline,
            timeline.fleet,
            lambda grid: formulate("santos", grid, self._parameters, count),
            exclusive=True,
        )
        x = operating.model.closed.reshape((count, -1), order="C")
        first = x[:1] if self._free else timeline.grid.closed[None].astype(float)
        before = cp.vstack([first, x[:-1]]) if count > 1 else first
        switching = cp.sum(cp.abs(x - before) @ self._prices)  # (2), and (20) to (22)
        # The paper's losses are so small that solvers would take their differences for rounding.
        unit = 1e3
        problem = Weighted([unit * operating.loss_kwh, switching], operating.constraints)

        def oracle(weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
            size = np.array([unit, 1])
            # SCIP, the default for cones, proves this linear model sooner than HiGHS does.
            options = {
                "solver": run.solver or default_solver(True, True),
                "gap": run.gap / 2,
                "seed": run.seed,
            }
            point = problem.solved(unit * weights / size, limits * size, budget, **options)
            if point.values is None:
                return point
            return replace(
                point, values=point.values / size, payload=operating.course(x.value > 0.5)
            )

        return oracle

    def trace(self, points: int | None) -> Trace:
        """Every cost of switching is a multiple of the prices' greatest common divisor."""
        step = None if points else np.gcd.reduce(np.round(100 * self._prices).astype(int)) / 100
        tracer = Tracer(2, "augmecon2", points or 10, step or None, tolerance=self._run.gap / 3)
        return tracer.trace(self._by_santos(), self._run.budget)

    def result(
        self, point: Solved | None, found: Findings, name: str, weights: np.ndarray | None = None
    ) -> Result:
        timeline, metrics = self._timeline, {}
        if (course := None if point is None else point.payload) is not None:
            operated, loss = self._operated(course.closed), timeline.loss_kwh(course)
            metrics = {"loss_kwh": loss, "operations": operated.sum()}
            metrics |= {"switching_cost": operated @ self._costs} if self._costs.any() else {}
            if name == "cost" and weights is not None:
                metrics["cost"] = weights @ [loss, operated @ self._costs]
            if self._run.method == "santos" and point is not None and point.values is not None:
                metrics["model_loss_kwh"] = point.values[0]
        return timeline.result(self._run, found, course, name, metrics)

"""Site and schedule generation, storage and demand response, on one topology."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_mapping, checked_number
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.errors import InputError
from feederlab.formulations.hooshmand import Hooshmand
from feederlab.grid.arcs import Arcs
from feederlab.grid.switchgear import switched_grid
from feederlab.io.load import load_case
from feederlab.modeling import radiality
from feederlab.pareto.epsilon import Oracle, Solved, Tracer
from feederlab.pareto.front import Front
from feederlab.pareto.problem import Weighted
from feederlab.results.result import Result
from feederlab.solving.present import not_radial
from feederlab.solving.run import Findings, Run
from feederlab.studies.periods.fronts import study_front
from feederlab.studies.periods.operating import Operating, Relaxed
from feederlab.studies.periods.timeline import Accounts, Course, Timeline
from feederlab.studies.site.designs import Design, Designs, Tried

METHODS = ("auto", "search", "hooshmand")
OBJECTIVES = ("cost", "cens")
_TIE_BREAK = 1e-5
_WEIGHTS = 6
"""The number of weighted sums that are explored for a front."""
_SHORTLIST = 3


def site(
    case: object,
    objective: str = "cost",
    *,
    max_cens: float | None = None,
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 60,
    gap: float = 1e-4,
    seed: int = 0,
    progress: Progress = True,
    cancel: threading.Event | None = None,
    **setting: Any,
) -> Result:
    """The topology, sites and schedule of least procurement `cost`, or of least `cens`: the cost
    of energy not supplied, which `max_cens` may cap.

    The devices are the case's candidates. `method` is `auto` (search, then a bound), `search`, or
    `hooshmand` (the paper's whole model). `setting` takes:

    - `profiles`, `v_min_pu` and `v_max_pu`, as in `schedule`;
    - `sites`, the buses of some candidates by name, and `open_branches`, to fix those decisions;
    - `accounting`: `pool` buys every device's energy at the market price, `cash` only imports;
    - `voll_per_mwh`, the value of lost load: 20,000 by default.
    """
    aim = OBJECTIVES.index(checked_choice("objective", objective, OBJECTIVES))
    method = checked_choice("method", method, METHODS)
    run = Run("site", method, solver, time_limit, gap, seed, progress, cancel)
    limits = np.array(
        [np.inf, np.inf if max_cens is None else checked_number("max_cens", max_cens)]
    )
    study = _Siting(case, run, [OBJECTIVES[aim], *(["cens"] * (max_cens is not None))], **setting)
    found, weights = Findings(note=study.timeline.setting.obstacle()), np.eye(2)[aim]
    with run.budget.interruptible():
        if found.note:
            found.bound = np.inf
        elif method == "hooshmand":
            study.whole(found)(weights, limits, run.budget.share(0.95))
        else:
            budget = run.budget.share(0.65 if method == "auto" else 0.95)
            if max_cens is None:
                study.designs.explore(study.tied(weights), budget)
            else:
                study.explore(budget.share(0.9))
                study.shortlisted(weights, limits, budget)
            if method == "auto":
                found.raise_bound(study.bound(weights, limits, run.budget.share(0.9)))
    best = study.designs.best(study.tied(weights), limits) if not found.note else None
    if best is not None and best.course.excess == 0 and best.rank(weights, limits)[0] > 0:
        found.note, best = f"The least CENS found is {best.values[1]:.2f}, over max_cens.", None
    if best is not None and best.course.excess == 0:
        best = study.against_present(best, found, aim, limits)
    return study.result(best, found, aim)


def site_front(
    case: object,
    *,
    points: int = 10,
    tracing: str = "augmecon2",
    method: str = "auto",
    solver: str | None = None,
    time_limit: float = 120,
    gap: float = 1e-4,
    seed: int = 0,
    progress: Progress = True,
    cancel: threading.Event | None = None,
    **setting: Any,
) -> Front:
    """The trade-off between `cost` and `cens`, under `points` limits on the latter.

    `tracing` is `augmecon2` or the plain `epsilon`. The rest is as in `site`. A point's bound is
    on the cost of any course whose CENS is no higher.
    """
    method = checked_choice("method", method, METHODS)
    run = Run("site", method, solver, time_limit, gap, seed, progress, cancel)
    tracer = Tracer(2, tracing, points, tolerance=1e-5)
    study = _Siting(case, run, OBJECTIVES, **setting)
    if note := study.timeline.setting.obstacle():
        return study_front(OBJECTIVES, [], run, message=note)
    planes = []
    if method == "hooshmand":
        trace = tracer.trace(study.whole(Findings()), run.budget)
    else:
        with run.budget.interruptible():
            study.explore(run.budget.share(0.5 if method == "auto" else 0.7))
        # Out of time, the oracle still answers from what it has scheduled already.
        budget = run.budget.share(0.55 if method == "auto" else 0.9)
        trace = tracer.trace(
            lambda w, limits, _: study.shortlisted(w, limits, budget.share(0.2)), Budget(np.inf)
        )
        with run.budget.interruptible():
            for weights in map(study.blend, (0.0, 0.15) if method == "auto" else ()):
                planes.append(
                    (weights, study.bound(weights, np.full(2, np.inf), run.budget.share(0.8)))
                )
    results = []
    for point in trace.points:
        bounds = [(least - w[1] * point.payload.values[1]) / w[0] for w, least in planes]
        results.append(study.result(point.payload, Findings(bound=max(bounds, default=-np.inf)), 0))
    return study_front(OBJECTIVES, results, run, trace)


class _Siting:
    def __init__(
        self,
        case: object,
        run: Run,
        needed: Iterable[str],
        profiles: Any = None,
        sites: Mapping[str, Iterable[object]] | None = None,
        open_branches: Iterable[object] | None = None,
        accounting: str = "pool",
        voll_per_mwh: float = 20_000,
        v_min_pu: float | None = None,
        v_max_pu: float | None = None,
        **unknown: Any,
    ) -> None:
        if unknown:
            raise InputError(f"site has no option {next(iter(unknown))!r}")
        case = load_case(case)
        if open_branches is not None:
            case = case.with_open(open_branches)
            if loops := not_radial(case, switched_grid(case)):
                raise InputError(f"with these open_branches {loops[0]}")
            case = case.replace(branches=case.branches.assign(switchable=False))
        sites = checked_mapping("sites", sites)
        self.timeline = timeline = Timeline(case, profiles, v_min_pu, v_max_pu, sites)
        self._run, self._accounts = run, Accounts(timeline, accounting, voll_per_mwh)
        if "cost" in needed and not self._accounts.supply.any():
            raise InputError(f"{case.name} has no prices: give a source a price_profile")
        if "cens" in needed and not self._accounts.carried.any():
            raise InputError(f"{case.name} has no failures_per_year and repair_hours for its CENS")
        self.designs = Designs(timeline, self._accounts, run.seed)
        self._relaxed: Relaxed | None = None

    def blend(self, share: float) -> np.ndarray:
        sizes = self.designs.sizes
        return (
            np.array([1 - share, share]) * sizes[0] / np.where(sizes > 1e-8, sizes, np.inf)
            if sizes[0] > 1e-8
            else np.array([0.0, 1])
        )

    def tied(self, weights: np.ndarray) -> np.ndarray:
        """The weights with a trace of each objective, which picks the efficient among equals."""
        sizes = self.designs.sizes
        return np.maximum(weights, _TIE_BREAK * (weights @ sizes) / sizes * (sizes > 1e-8))

    def explore(self, budget: Budget) -> None:
        """Both ends of the front, and then the weights across its widest stretches."""
        designs, seen = self.designs, set()
        weights: np.ndarray | None
        for turn in range(_WEIGHTS):
            weights = self.blend(turn) if turn < 2 else None
            points = [t.values for t in designs.tried if t.course.excess == 0]
            for weights_across in () if turn < 2 or not points else _normals(np.array(points)):
                if (key := round(np.log(weights_across[1]), 1)) not in seen:
                    weights = weights_across
                    seen.add(key)
                    break
            if weights is not None:
                designs.explore(
                    self.tied(weights), budget.share(min(1, 1.6 / (_WEIGHTS - turn))), 1
                )

    def shortlisted(self, weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
        """As an oracle: schedules the designs that lie nearest to what is asked."""
        designs, weights = self.designs, self.tied(weights)
        sizes, feasible = designs.sizes, [t for t in designs.tried if t.course.excess == 0]
        ranked = [sorted(feasible, key=lambda tried: tried.rank(weights, limits))]
        if np.isfinite(limits).any():
            price = np.isfinite(limits) * (weights @ sizes) / sizes
            ranked += [
                sorted(
                    feasible,
                    key=lambda t: weights @ t.values + k * price @ (t.values - limits).clip(0),
                )
                for k in (0.03, 0.3)
            ]
        nearest = dict.fromkeys(t.design for row in zip(*ranked, strict=True) for t in row)
        # The ends of the front are explored already, with their ties broken.
        count = None if designs.few else _SHORTLIST * bool(limits[1] < np.inf)
        for design in list(nearest)[:count]:
            designs.schedule(design, weights, limits, budget)
        return self._answer(weights, limits, False)

    def _answer(self, weights: np.ndarray, limits: np.ndarray, proved: bool) -> Solved:
        best = self.designs.best(self.tied(weights), limits)
        if best is None or best.rank(weights, limits)[0] > 0:
            return Solved(None, False)
        return Solved(best.values, proved, best)

    def bound(self, weights: np.ndarray, limits: np.ndarray, budget: Budget) -> float:
        designs = self.designs
        if designs.few and not self.timeline.grid.charging.any():
            bounds = (
                -np.inf if budget.spent else designs.program(each).bound(weights, limits, budget)
                for each in designs.every()
            )
            return min(bounds)
        branches = len(self.timeline.hours) * self.timeline.grid.n_branch
        if budget.spent or not (self._relaxed or self._run.has_time_to_model(branches)):
            return -np.inf
        self._relaxed = self._relaxed or Relaxed(self.timeline, self._accounts)
        return self._relaxed.bound(weights, limits, budget)

    def whole(self, found: Findings) -> Oracle:
        """The paper's mixed-integer model as an oracle. Its design is then scheduled under AC."""
        timeline, run, designs = self.timeline, self._run, self.designs
        closed = cp.Variable(timeline.grid.n_branch, boolean=True, name="closed")
        repeated = cp.hstack([closed] * len(timeline.hours))
        operating = Operating(timeline, timeline.fleet, lambda g: Hooshmand(g, repeated), True)
        radial = radiality.radial(Arcs(timeline.grid), closed)  # (12), made exact
        problem = Weighted(operating.objectives(self._accounts), operating.constraints + radial)
        designs.tried.clear()

        def oracle(weights: np.ndarray, limits: np.ndarray, budget: Budget) -> Solved:
            outcome = problem.solve(
                weights, limits, budget, solver=run.solver, gap=run.gap / 2, seed=run.seed
            )
            found.solver, found.metrics["model_status"] = outcome.solver, outcome.status
            if operating.model.relaxation:
                found.raise_bound(np.inf if outcome.status == "infeasible" else outcome.bound)
            if outcome.objective is None:
                return Solved(None, outcome.status == "infeasible")
            placed = (
                [] if operating.devices is None else cp.hstack([operating.devices.placed]).value
            )
            slots = tuple(np.flatnonzero(np.round(placed)).tolist())
            design = Design(slots, (closed.value > 0.5).tobytes())
            designs.schedule(design, self.tied(weights), limits, run.budget.with_grace(1.5))
            return self._answer(weights, limits, outcome.status == "optimal")

        return oracle

    def against_present(self, best: Tried, found: Findings, aim: int, limits: np.ndarray) -> Tried:
        def cost(course: Course) -> float:
            values = self._accounts.of(course)
            return values[aim] if (values <= limits).all() else np.inf

        kept = self.timeline.better_present(found, best.values[aim], cost)
        return best if kept is None else Tried(best.design, self._accounts.of(kept), kept)

    def result(self, best: Tried | None, found: Findings, aim: int) -> Result:
        metrics: dict[str, Any] = {}
        if best is not None:
            fleet, buses = best.course.fleet, self.timeline.case.buses.index
            built = fleet.table[fleet.table.candidate != ""]
            metrics = dict(zip(OBJECTIVES, best.values, strict=True))
            metrics["sites"] = {
                k: list(buses[rows.bus]) for k, rows in built.groupby("candidate", sort=False)
            }
            found.tables = found.tables | self._cones(best)
        return self.timeline.result(
            self._run, found, best.course if best else None, OBJECTIVES[aim], metrics
        )

    def _cones(self, best: Tried) -> dict[str, pd.DataFrame]:
        """The two sides of (21) in the cone program's own solution, by period and branch."""
        if (cones := best.course.cones) is None:
            return {}
        periods, branches = self.timeline.horizon.periods, self.timeline.case.branches.index
        a, b = cones * (self.timeline.grid.base_kva / 1000) ** 2
        columns = {"branch": np.tile(branches, len(periods)), "p2_q2_mva2": a, "j_u_mva2": b}
        return {"cones": pd.DataFrame(columns, periods.repeat(len(branches)))}


def _normals(points: np.ndarray) -> list[np.ndarray]:
    """The weights under which neighbours on the lower convex hull tie, the farthest apart first."""
    hull: list[np.ndarray] = []
    for point in points[np.lexsort(points.T[::-1])]:
        if hull and point[1] >= hull[-1][1]:
            continue
        while len(hull) > 1 and np.linalg.det([hull[-1] - hull[-2], point - hull[-2]]) <= 0:
            hull.pop()
        hull.append(point)
    steps = np.diff(hull, axis=0)
    steps = steps[np.argsort(steps.prod(axis=1))]
    return [np.array([1, -cost / cens]) for cost, cens in steps if cost > 0]

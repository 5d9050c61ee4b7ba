"""Search for the designs under a cap on CENS, or along the whole front."""

from __future__ import annotations

import numpy as np

from feederlab.basics.clock import Budget
from feederlab.pareto.epsilon import Solved
from feederlab.search.plan import Plan
from feederlab.studies.site.designs import Designs
from feederlab.studies.site.question import Siting

_WEIGHTS = 6
"""The number of weighted sums that are explored for a front."""
_SHORTLIST = 3
_RESTARTS = 3


def search(question: Siting, designs: Designs, budget: Budget) -> None:
    if np.isinf(question.limits).all():
        _with_restarts(designs, designs.tied(question.weights), budget)
    else:
        explore(designs, budget.share(0.9))
        shortlisted(designs, question.weights, question.limits, budget)


def _with_restarts(designs: Designs, weights: np.ndarray, budget: Budget) -> None:
    """A design and its devices' schedules suit each other, which may hide a better pair."""
    designs.explore(weights, budget, 1)
    for _ in range(0 if designs.few else _RESTARTS):
        other = designs.restarted()
        other.explore(weights, budget, 1)
        designs.tried += other.tried[1:]
    designs.explore(weights, budget, 2)


def best_plan(question: Siting, designs: Designs) -> Plan | None:
    best = designs.best(designs.tied(question.weights), question.limits)
    return None if best is None else question.judged(best.plan)


def explore(designs: Designs, budget: Budget) -> None:
    """Both ends of the front, and then the weights across its widest stretches."""
    seen = set()
    weights: np.ndarray | None
    for turn in range(_WEIGHTS):
        weights = designs.blend(turn) if turn < 2 else None
        points = [t.values for t in designs.tried if t.plan.excess == 0]
        for weights_across in () if turn < 2 or not points else _normals(np.array(points)):
            if (key := round(np.log(weights_across[1]), 1)) not in seen:
                weights = weights_across
                seen.add(key)
                break
        if weights is not None:
            designs.explore(designs.tied(weights), budget.share(min(1, 1.6 / (_WEIGHTS - turn))), 1)


def shortlisted(
    designs: Designs, weights: np.ndarray, limits: np.ndarray, budget: Budget
) -> Solved:
    """As an oracle: schedules the designs that lie nearest to what is asked."""
    weights = designs.tied(weights)
    sizes, feasible = designs.sizes, [t for t in designs.tried if t.plan.excess == 0]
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
    return best_within(designs, weights, limits, False)


def best_within(designs: Designs, weights: np.ndarray, limits: np.ndarray, proved: bool) -> Solved:
    best = designs.best(designs.tied(weights), limits)
    if best is None or best.rank(weights, limits)[0] > 0:
        return Solved(None, False)
    return Solved(best.values, proved, best)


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

"""Raise the bound of `feeders` by moving its multipliers, at ever finer units of load."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from feederlab.bounds.feeders import LagrangianRelaxation, Tables
from feederlab.bounds.loads_only import LoadsOnly
from feederlab.powerflow.state import State

_LEVELS, _ROUNDS, _STEPS = 5, 6, 100
_FIRST_UNITS = 60
"""On the busiest branch."""
_MOMENTUM, _DECAY, _AVERAGING = 0.9, 0.9985, 0.02
_ROUNDING = 2e-5
"""The share of the multipliers that the tables' single precision may add to a bound."""


def rising_bounds(loads: LoadsOnly, best: State, stop: np.ndarray) -> Iterator[float]:
    """Bounds on the loss in per unit, each above the last, until `stop[0]` or no more is gained.

    `best` is a radial state within the limits.
    """
    if not best.loss > 0:
        return
    ascent, highest = _Ascent(loads, best, stop), 0.0
    for share in ascent.bounds():
        if stop[0]:
            return
        if share > highest:
            highest = share
            yield min(share, 1) * best.loss


class _Ascent:
    """The steps are taken on small tables, which hold only the loads that arcs have been seen to
    feed. Those bound nothing; each bound is from whole tables at the steps' mean multipliers."""

    def __init__(self, loads: LoadsOnly, best: State, stop: np.ndarray) -> None:
        fall = loads.v_squared / best.v_lowest**2 - 1
        self._relaxation = relaxation = LagrangianRelaxation(
            loads, best.loss, 1 + 2.5 * fall + 1e-3
        )
        self._arcs, self._stop = relaxation.arcs, stop
        arcs = relaxation.arcs
        self._seen = np.abs(best.series_power[0])[arcs.branch] * arcs.used_by(best.closed)
        self._busiest = self._seen.max()
        self._multipliers, self._mean = relaxation.multipliers.copy(), relaxation.multipliers.copy()
        self._moving = arcs.fed & (arcs.entering @ arcs.only_way == 0)
        self._direction, self._step = 0 * self._multipliers, 0.35 / arcs.fed.sum()

    def bounds(self) -> Iterator[float]:
        relaxation = self._relaxation
        typical = np.median(relaxation.load[relaxation.load > 0])
        unit = max(min(self._busiest / _FIRST_UNITS, typical), self._busiest / 500)
        for level in range(_LEVELS):
            near = relaxation.unit_near(unit / 2**level)
            for _ in range(_ROUNDS):
                if self._stop[0] or (share := self._bound(near)) is None:
                    break
                yield share
                most = np.minimum(relaxation.most, 1.15 * self._seen + 0.1 * self._busiest)
                self._climb(relaxation.tables(near, most))
            if not self._stop[0]:
                yield self._bound(relaxation.unit_near(near / 4)) or 0.0

    def _bound(self, unit: float) -> float | None:
        if (tables := self._relaxation.tables(unit, self._relaxation.most)) is None:
            return None
        cost, _ = tables.value(self._mean[self._arcs.head], self._stop)
        self._seen = np.maximum(self._seen, tables.carried)
        multipliers = self._mean[self._arcs.fed]
        return cost + multipliers.sum() - _ROUNDING * np.abs(multipliers).sum()

    def _climb(self, tables: Tables | None) -> None:
        for _ in range(_STEPS):
            if tables is None or self._stop[0]:
                return
            _, used = tables.value(self._multipliers[self._arcs.head], self._stop)
            subgradient = (1 - self._arcs.entering @ used) * self._moving
            self._direction += (1 - _MOMENTUM) * (subgradient - self._direction)
            self._multipliers += self._step * self._direction
            self._step *= _DECAY
            self._mean += _AVERAGING * (self._multipliers - self._mean)

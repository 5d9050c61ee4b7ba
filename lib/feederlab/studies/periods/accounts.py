"""What a plan over time costs: the energy bought, and the energy not supplied."""

from __future__ import annotations

from typing import Any

import numpy as np

from feederlab.basics.checks import (
    checked_choice,
    checked_number,
)
from feederlab.grid.cost_curves import CostCurves
from feederlab.grid.fleet import Fleet
from feederlab.studies.periods.timeline import HorizonPlan, Timeline

ACCOUNTING = ("pool", "cash")
_YEAR_HOURS = 8760


class Accounts:
    """Hooshmand's two objectives, as numbers or as CVXPY expressions.

    With `pool` accounting, (1), every device's energy is bought at the market price, and so is
    the load that demand response adds. With `cash`, only imports are.
    """

    def __init__(self, timeline: Timeline, accounting: str, voll_per_mwh: float) -> None:
        self._timeline, case = timeline, timeline.case
        self._pool = checked_choice("accounting", accounting, ACCOUNTING) == "pool"
        self._mwh = mwh = timeline.counted_hours * timeline.grid.base_kva / 1000
        self.supply = timeline.horizon.price * mwh[:, None]
        """By period and bus."""
        self.market = self.supply[:, np.argmax(timeline.grid.is_source)]
        outage = case.branches.failures_per_year * case.branches.repair_hours / _YEAR_HOURS  # (3)
        self.carried = np.outer(mwh, outage) * checked_number("voll_per_mwh", voll_per_mwh)
        """By period and branch; (4) and (11)."""
        self._own = np.outer(mwh, case.generators.cost_per_mwh) + self._pool * self.market[:, None]
        grid = timeline.grid
        self.curves = {
            table: curve.over(timeline.counted_hours)
            for table, active in (
                ("buses", grid.is_source),
                ("generators", grid.generators.bus >= 0),
            )
            if (curve := CostCurves.of(case, table, active, grid.base_kva))
        }

    def device_prices(self, fleet: Fleet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By device and period, of what it injects and of just its positive part; and by device,
        of being there."""
        sign = np.where(fleet["kind"] == "demand_response", -1, 1)
        own, generating = np.outer(fleet["cost_per_mwh"], self._mwh), fleet["kind"] == "generator"
        linear = self._pool * np.outer(sign, self.market) + own * generating[:, None]
        fixed = fleet["annual_cost"] * self._timeline.counted_hours.sum() / _YEAR_HOURS
        return linear, own.clip(0) * ~generating[:, None], fixed

    def cost(self, supply: Any, output: Any, fleet: Fleet, p: Any, placed: Any) -> Any:
        """`supply` and `output` are active powers of the periods side by side."""
        total = self.supply.ravel() @ supply
        if "buses" in self.curves:
            total += self.curves["buses"](supply)
        if self._own.size:
            output = self._timeline.own_outputs(output).flatten(order="C")
            total += self._own.ravel() @ output
            total += self.curves["generators"](output) if "generators" in self.curves else 0
        if len(fleet):
            linear, delivered, fixed = self.device_prices(fleet)
            p = p.flatten(order="C")
            total += linear.ravel() @ p + fixed @ placed
            if delivered.any():
                from cvxpy import pos

                total += delivered.ravel() @ (p.clip(0) if isinstance(p, np.ndarray) else pos(p))
        return total

    def of(self, plan: HorizonPlan) -> np.ndarray:
        """The cost and the cost of energy not supplied."""
        state, fleet = plan.state, plan.fleet
        cost = self.cost(
            state.supply.real, state.output.real, fleet, plan.injection.real, np.ones(len(fleet))
        )
        return np.array([cost, self.carried.ravel() @ np.abs(state.series_power[0].real)])

"""Where should the devices go, and on which topology?"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import (
    checked_choice,
    checked_mapping,
    checked_number,
)
from feederlab.basics.errors import InputError
from feederlab.grid.switchgear import switched_grid
from feederlab.network.case import Case
from feederlab.powerflow.limits import TOLERANCE, excess
from feederlab.results.result import Result
from feederlab.solving.findings import Findings
from feederlab.solving.rules import not_radial
from feederlab.solving.run import Run
from feederlab.studies.periods.accounts import Accounts
from feederlab.studies.periods.timeline import HorizonPlan, Timeline

OBJECTIVES = ("cost", "cens")


class Siting(Timeline):
    """It minimises the two objectives times `weights`, each within its entry of `limits`."""

    study = "site"
    objective_name = "cost"

    def __init__(
        self,
        case: Case,
        sites: Mapping[str, Iterable[object]] | None,
        open_branches: Iterable[object] | None,
        accounting: str,
        voll_per_mwh: float,
        cyclic_storage: bool = False,
    ) -> None:
        if open_branches is not None:
            case = case.with_open(open_branches)
            if loops := not_radial(case, switched_grid(case)):
                raise InputError(f"with these open_branches {loops[0]}")
            case = case.replace(branches=case.branches.assign(switchable=False))
        super().__init__(case, checked_mapping("sites", sites), cyclic_storage)
        self.accounts = Accounts(self, accounting, voll_per_mwh)
        self.weights, self.limits = np.array([1.0, 0.0]), np.full(2, np.inf)

    def minimising(self, objective: str, max_cens: float | None) -> Siting:
        other = copy(self)
        other.objective_name = name = checked_choice("objective", objective, OBJECTIVES)
        other.weights = np.eye(2)[OBJECTIVES.index(name)]
        most = np.inf if max_cens is None else checked_number("max_cens", max_cens)
        other.limits = np.array([np.inf, most])
        self.check_data([name] if max_cens is None else [name, "cens"])
        return other

    def check_data(self, objectives: Sequence[str]) -> None:
        name = self.case.name
        if "cost" in objectives and not (
            self.accounts.supply.any() or "buses" in self.accounts.curves
        ):
            raise InputError(f"{name} has no prices: give a source a price_profile")
        if "cens" in objectives and not self.accounts.carried.any():
            raise InputError(f"{name} has no failures_per_year and repair_hours for its CENS")

    def judged(self, plan: HorizonPlan | None) -> HorizonPlan | None:
        if plan is None:
            return None
        values = self.accounts.of(plan)
        over = np.maximum(values - self.limits, 0) / (np.abs(values) + 1e-9)
        over = plan.excess + over[over > TOLERANCE].sum()
        return replace(plan, excess=over, cost=float(self.weights @ values))

    def metrics(self, plan: HorizonPlan) -> dict[str, Any]:
        built, buses = plan.fleet.table[plan.fleet.table.candidate != ""], self.case.buses.index
        sites = {k: list(buses[rows.bus]) for k, rows in built.groupby("candidate", sort=False)}
        return dict(zip(OBJECTIVES, self.accounts.of(plan), strict=True)) | {"sites": sites}

    def result(self, run: Run, found: Findings) -> Result:
        plan = found.best
        within = isinstance(plan, HorizonPlan) and not plan.feasible and not excess(plan.state)
        if within and (cens := self.accounts.of(plan)[1]) > self.limits[1]:  # type: ignore[arg-type]
            found.say(f"The least CENS found is {cens:.2f}, over max_cens.")
            found.best = None
        if isinstance(found.best, HorizonPlan) and found.best.cones is not None:
            found.tables = found.tables | {"cones": self._cones(found.best.cones)}
        return super().result(run, found)

    def _cones(self, sides: np.ndarray) -> pd.DataFrame:
        """The two sides of Hooshmand's (21) in the cone program's own solution."""
        periods, branches = self.horizon.periods, self.case.branches.index
        a, b = sides * (self.grid.base_kva / 1000) ** 2
        columns = {"branch": np.tile(branches, len(periods)), "p2_q2_mva2": a, "j_u_mva2": b}
        return pd.DataFrame(columns, periods.repeat(len(branches)))

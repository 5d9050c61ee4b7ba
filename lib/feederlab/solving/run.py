"""What all studies share: their options, their clock, and the wording of their outcome."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_count, checked_number
from feederlab.basics.clock import Budget, Progress
from feederlab.basics.gap import cutoff_for, relative_gap
from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.powerflow.flow import power_flow
from feederlab.powerflow.state import State
from feederlab.results.display import listed
from feederlab.results.result import Result, plain
from feederlab.search.plan import Plan, best_of
from feederlab.solvers.choice import checked_solver

TOO_LARGE = "The network is too large for this formulation within the time limit."
_BRANCHES_PER_SECOND = 400
"""The pace at which the largest formulation, Ferreira's, is built."""
_RESULT_SECONDS_PER_BUS = 1e-5


@dataclass
class Findings:
    """What a study knows so far. Steps update it as they go, so an interrupt loses nothing."""

    best: Plan | None = None
    bound: float = -np.inf
    """Below the cost of every plan within the limits; infinite if there is none."""
    model_loss_kw: float | None = None
    solver: str | None = None
    note: str = ""
    metrics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        """Of the best plan within the limits."""
        return self.best.cost if self.best is not None and self.best.feasible else np.inf

    def offer(self, plan: Plan | None) -> bool:
        """Keep a plan if it is the best so far, and say whether it is."""
        before, self.best = self.best, best_of(self.best, plan)
        return self.best is not before

    def raise_bound(self, bound: float | None) -> None:
        self.bound = self.bound if bound is None else max(self.bound, bound)

    def cutoff(self, gap: float) -> float:
        """The bound that would settle the study."""
        return cutoff_for(self.cost, gap) if np.isfinite(self.cost) else np.inf

    def settled(self, gap: float) -> bool:
        return self.bound >= self.cutoff(gap)


class Run:
    """One call of a study, with its options checked. The clock starts here."""

    def __init__(
        self,
        study: str,
        method: str,
        solver: str | None = None,
        time_limit: float = 60,
        gap: float = 1e-4,
        seed: int = 0,
        progress: Progress = True,
        cancel: threading.Event | None = None,
    ) -> None:
        seconds = checked_number("time_limit", time_limit, above_low=True)
        self.budget = Budget(seconds, progress, cancel)
        self.study, self.method = study, method
        self.gap = checked_number("gap", gap, 0, 1)
        self.seed = checked_count("seed", seed)
        self.solver = checked_solver(solver)

    def has_time_to_model(self, branches: int) -> bool:
        """Building a model cannot be interrupted, and is of no use without time to solve it."""
        return not self.budget.spent and self.budget.left + 1 > branches / _BRANCHES_PER_SECOND

    def keep_time_for(self, case: Case) -> None:
        """End the solve early enough to make the result, which matters on very large networks."""
        spare = min(len(case.buses) * _RESULT_SECONDS_PER_BUS, 0.2 * self.budget.left)
        self.budget = self.budget.share(1, self.budget.left - spare)

    def result(self, case: Case, found: Findings, decided: Case | None, **fields: Any) -> Result:
        """`decided` is the case with the best plan's decisions, within the limits or not."""
        notes, cost = [found.note], found.cost
        bound = min(found.bound, cost)
        gap = relative_gap(cost, bound) if np.isfinite([cost, bound]).all() else None
        if np.isfinite(cost):
            status = "optimal" if gap is not None and gap <= self.gap + 1e-6 else "feasible"
            fields |= {
                "solution": decided,
                "objective": float(cost),
                "model_loss_kw": found.model_loss_kw,
            }
        else:
            status = "infeasible" if bound == np.inf else "no_solution"
            if found.best is not None and decided is not None:
                fields["closest"] = decided
                notes.insert(0, _blame(status, decided))
                notes += [] if any(notes) else ["No answer keeps the limits and the rules."]
        if status in ("feasible", "no_solution") and self.budget.spent:
            ended = "Interrupted" if self.budget.interrupted else "The time limit was reached"
            notes.append(f"{ended}.")
        return Result(
            study=self.study,
            method=self.method,
            status=status,
            case=case,
            bound=float(bound) if np.isfinite(bound) else None,
            gap=gap,
            seconds=self.budget.elapsed,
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


def decided_case(case: Case, state: State) -> Case:
    """The case with a state's switches, generator outputs and source voltages."""
    grid, present = state.grid, Grid.from_case(case)
    changes = {}
    reference = grid.generators.reference
    output = np.where(reference, state.supply[grid.generators.bus], grid.generators.output)
    if (moved := (output != present.generators.output) | reference).any():
        rated, base = present.generators, grid.base_kva
        # Limits that were implied by the present output are written out before it moves.
        columns = {
            "p_kw": output.real,
            "q_kvar": output.imag,
            "p_min_kw": rated.low.real,
            "p_max_kw": rated.high.real,
            "q_min_kvar": rated.low.imag,
            "q_max_kvar": rated.high.imag,
        }
        changes["generators"] = table = case.generators.copy()
        for name, values in columns.items():
            table[name] = np.where(moved, values * base, table[name])
        table["is_reference"] = reference
    if grid.controlled.any():
        changes["buses"] = case.buses.assign(
            v_set_pu=np.where(grid.controlled, grid.v_set, present.v_set)
        )
    if grid.either_end.any() or grid.one_way.any():
        table = case.branches
        ends = np.where(grid.either_end & ~state.closed, grid.open_end, table.open_end)
        # What has no switch of its own is opened by taking it out of service.
        taken_out = present.closed & ~present.switchable & ~state.conducting
        changes["branches"] = table.assign(open_end=ends, in_service=table.in_service & ~taken_out)
    return case.with_closed(state.conducting, **changes)


def without_generators(case: Case, stopped: np.ndarray) -> Case:
    """The case with these generators disconnected."""
    generators = case.generators.copy()
    rating = ["p_kw", "q_kvar", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar"]
    generators.loc[stopped, rating] = 0.0
    generators.loc[stopped, "v_set_pu"] = np.nan
    return case.replace(generators=generators) if stopped.any() else case


def voltage_errors(voltages: np.ndarray, state: State, names: pd.Index) -> pd.DataFrame:
    """A model's voltages beside those of the AC power flow, at the energised buses."""
    live, v = state.energised, np.abs(voltages)
    columns = {"v_pu": state.v, "model_v_pu": v}
    columns["v_error_percent"] = 100 * (v / np.where(live, state.v, 1) - 1)
    if np.iscomplexobj(voltages):
        columns["angle_deg"] = np.degrees(np.angle(state.voltage))
        columns["model_angle_deg"] = np.degrees(np.angle(voltages))
    return pd.DataFrame(columns, index=names)[live]

"""The result of a study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from feederlab.basics.checks import checked_path
from feederlab.basics.errors import InputError
from feederlab.basics.summary import Summary, listed
from feederlab.network.case import Case, updated
from feederlab.powerflow.collapse import CollapseError
from feederlab.powerflow.flow import PowerFlow, power_flow
from feederlab.powerflow.limits import Violation
from feederlab.results.display import shown, switching_rows, with_units
from feederlab.results.files import (
    FILE_NAME,
    read_record,
    write_record,
    write_result_folder,
    write_result_workbook,
)
from feederlab.results.records import FORMAT, RESULT_VERSION, fields_from, fields_record, plain
from feederlab.results.schedule import Schedule
from feederlab.switching.tables import Order, switching_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """A study's decisions. Every electrical figure is from an AC power flow of `solution`."""

    study: str
    method: str
    status: str
    """`optimal` (proved within the gap), `feasible`, `infeasible` (proved) or `no_solution`."""
    case: Case
    """What was asked about."""
    solution: Case | None = None
    """The case with the decisions made; None without an answer."""
    closest: Case | None = None
    """Without an answer, the state found that breaks the limits least."""
    objective_name: str = "loss_kw"
    objective: float | None = None
    """The quantity that `objective_name` names, by AC power flow."""
    bound: float | None = None
    """No AC solution within the limits has a better objective."""
    gap: float | None = None
    model_loss_kw: float | None = None
    """The loss that a formulation itself claims, where it approximates."""
    seconds: float = 0.0
    solver: str | None = None
    message: str = ""
    metrics: dict[str, Any] = field(default_factory=dict)
    """Further figures of the study, by name."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Further tables of the study, by name."""

    @cached_property
    def schedule(self) -> Schedule | None:
        """The decisions by period, in a study over time. `solution` is then its hardest period."""
        return Schedule(self.case, self.tables) if "periods" in self.tables else None

    @cached_property
    def flow(self) -> PowerFlow | None:
        """The power flow of the answer."""
        return None if self.solution is None else power_flow(self.solution)

    @cached_property
    def initial_flow(self) -> PowerFlow | None:
        """The power flow of the present state; None if that has no solution."""
        try:
            if self.schedule is not None:
                return power_flow(self.schedule.present_at(self.metrics["shown_period"]))
            return power_flow(self.case)
        except CollapseError:
            return None

    @cached_property
    def _shown(self) -> PowerFlow | None:
        return self.flow or (None if self.closest is None else power_flow(self.closest))

    def _answer(self) -> PowerFlow:
        if self.flow is None:
            raise InputError(f"there is no answer ({self.status}): {self.message}")
        return self.flow

    @property
    def loss_kw(self) -> float | None:
        return None if self.flow is None else self.flow.loss_kw

    @property
    def initial_loss_kw(self) -> float | None:
        return None if self.initial_flow is None else self.initial_flow.loss_kw

    @property
    def lower_bound_kw(self) -> float | None:
        """The bound, where the objective is the loss."""
        return self.bound if self.objective_name == "loss_kw" else None

    @property
    def v_min_pu(self) -> float | None:
        return None if self.flow is None else self.flow.v_min_pu

    @property
    def violations(self) -> list[Violation]:
        """The limits that the answer breaks or, without one, those that `closest` breaks.

        Load that a study leaves without supply is a decision, and is listed among the metrics.
        """
        found = [] if self._shown is None else self._shown.violations
        found = found if self.schedule is None else self.schedule.violations
        return [violation for violation in found if violation.kind != "unserved"]

    @property
    def open_branches(self) -> list[str] | None:
        if self.solution is None:
            return None
        return self.solution.branches.index[~self.solution.branches.closed].tolist()

    @property
    def open_switches(self) -> list[int] | None:
        """For a pandapower network, the indices in `net.switch` that are open."""
        from feederlab.io.pandapower import open_switches

        return None if self.solution is None else open_switches(self.solution)

    @property
    def buses(self) -> pd.DataFrame:
        return self._answer().buses

    @property
    def branches(self) -> pd.DataFrame:
        return self._answer().branches

    @property
    def generators(self) -> pd.DataFrame:
        return self._answer().generators

    @property
    def bus_phases(self) -> pd.DataFrame:
        return self._answer().bus_phases

    @property
    def branch_phases(self) -> pd.DataFrame:
        return self._answer().branch_phases

    @cached_property
    def _order(self) -> Order:
        order = switching_order
        if self.case.circuit is not None:
            from feederlab.switching.circuits import circuit_order as order
        return order(self.case, self._at_pickup(), self.tables.get("isolation"))

    def _at_pickup(self) -> Case:
        return at_pickup(self._answer().case, self.tables)

    @cached_property
    def pickup_flow(self) -> PowerFlow | None:
        """The power flow as supply returns, with cold load and without generation that tripped."""
        return None if self.solution is None else power_flow(self._at_pickup())

    @property
    def switching(self) -> pd.DataFrame:
        """The order for an operator: a row for each `action` on a `switch`, with the currents of
        each temporary loop and the buses that are `interrupted`."""
        return self._order.switching

    @property
    def operations(self) -> pd.DataFrame:
        """The switching steps in a safe order: in each row, `close` goes before `open`."""
        return self._order.operations

    def to_dict(self) -> dict[str, Any]:
        """The figures, as the command line prints them with `--json`."""
        names = (
            *("study", "method", "status", "loss_kw", "initial_loss_kw", "model_loss_kw"),
            *("lower_bound_kw", "gap", "objective_name", "objective", "bound", "open_branches"),
            *("open_switches", "v_min_pu", "seconds", "solver", "message"),
        )
        figures = {"case": self.case.name} | {name: getattr(self, name) for name in names}
        figures["violations"] = [asdict(v) | {"message": str(v)} for v in self.violations]
        return {key: plain(value) for key, value in (self.metrics | figures).items()}

    def save(self, path: str | Path) -> None:
        """Write a `.json` file that `load_result` reads back, a folder with that and the tables as
        CSV, or an `.xlsx` workbook of the tables."""
        path = checked_path("path", path)
        if path.suffix.lower() == ".json":
            write_record(to_record(self), path)
        elif path.suffix.lower() == ".xlsx":
            figures = self.to_dict() | {"violations": list(map(str, self.violations))}
            write_result_workbook(figures, _exported_tables(self), path)
        else:
            commands = self.to_opendss() if self.case.circuit and self.solution else None
            write_result_folder(to_record(self), _exported_tables(self), path, commands)

    def to_pandapower(self, net: Any) -> Any:
        """A copy of the pandapower network that the case came from, with the answer on it."""
        from feederlab.io.pandapower import to_pandapower

        return to_pandapower(self._answer().case, net)

    def to_opendss(self) -> str:
        """The commands, one a line, that turn the compiled OpenDSS circuit into the answer."""
        from feederlab.powerflow.phases import PhaseFlow

        if not isinstance(flow := self._answer(), PhaseFlow):
            raise InputError(f"{self.case.name} was not read from an OpenDSS circuit")
        return flow.script()

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """One-line diagrams before and after. Without an answer, the closest state.

        Two axes get one each, and a single `ax` gets the state after.
        """
        from feederlab.views.diagram import plot_change, plot_network
        from feederlab.views.style import checked_axes_list

        axes = checked_axes_list(ax, 2)
        last = axes[-1] if axes else None
        if self.flow is None and self._shown is not None:
            return plot_network(self._shown, ax=last, title="No answer: the closest state found")
        before, after = self.initial_flow, self._answer()
        if before is not None and not before.branches.index.equals(after.branches.index):
            built = after.branches.index.difference(before.branches.index)
            return plot_network(after, ax=last, changed=built[after.branches.closed[built]])
        return plot_change(before, after, axes)

    def plot_voltages(self, ax: Axes | None = None) -> Figure:
        """Voltage profiles before and after."""
        from feederlab.views.profile import plot_voltages

        label = "After" if self.flow else "Closest"
        flows = {"Before": self.initial_flow, label: self._shown or self._answer()}
        return plot_voltages({k: flow for k, flow in flows.items() if flow is not None}, ax=ax)

    def __repr__(self) -> str:
        return _summary(self).as_text()

    def _repr_html_(self) -> str:
        summary = _summary(self)
        summary = replace(summary, rows=with_units(summary.rows, self.objective_name))
        if self.solution is None:
            return summary.as_html(*("result.violations", "result.plot()") * bool(self.closest))
        if self.schedule is not None:
            return summary.as_html(
                "result.schedule.plot()", "result.schedule.periods", "fl.explore(result)"
            )
        return summary.as_html(
            "result.plot()", "result.switching", "fl.explore(result)", 'result.save("answer")'
        )


def at_pickup(case: Case, tables: dict[str, pd.DataFrame]) -> Case:
    """The case with the loads and outputs that a restoration's tables give for pick-up."""
    names = (name for name in ("buses", "generators") if f"pickup_{name}" in tables)
    return updated(case, {name: tables[f"pickup_{name}"] for name in names})


def load_result(path: str | Path) -> Result:
    """The result that `Result.save` wrote to this file or folder."""
    path = checked_path("path", path)
    file = path / FILE_NAME if path.is_dir() else path
    return read_record(file, FORMAT, from_record)


def to_record(result: Result) -> dict[str, Any]:
    """The figures of `to_dict` on top, for other programs, and what rebuilds them below."""
    stored = fields_record({each.name: getattr(result, each.name) for each in fields(result)})
    head = {"format": FORMAT, "format_version": RESULT_VERSION}
    return head | result.to_dict() | {"stored": stored}


def from_record(record: dict[str, Any]) -> Result:
    return Result(**fields_from(record["stored"]))


def _exported_tables(result: Result) -> dict[str, pd.DataFrame]:
    orders = ("operations", "switching")
    names = () if result.solution is None else ("buses", "branches", "generators", *orders)
    by_phase = ("bus_phases", "branch_phases") if names and result.case.circuit else ()
    tables = {name: getattr(result, name) for name in (*names, *by_phase)}
    if (switching := tables.get("switching")) is not None:
        tables["switching"] = switching.assign(interrupted=switching.interrupted.map(", ".join))
    tables |= {name: tables[name].reset_index("phase") for name in by_phase}
    tables |= result.tables
    return {name: table for name, table in tables.items() if len(table) or name in orders}


def _summary(result: Result) -> Summary:
    head = f"{result.study} {result.case.name}", result.status, _summary_rows(result)
    if result.solution is None or result.schedule is not None:
        return Summary(*head)
    return Summary(*head, *switching_rows(result.case, result.solution, lambda: result.switching))


def _summary_rows(result: Result) -> dict[str, str]:
    rows: dict[str, str] = {}
    before, flow = result.initial_flow, result.flow
    if flow is not None:
        rows["Losses"] = f"{flow.loss_kw:.2f} kW"
        rows["Lowest voltage"] = f"{flow.v_min_pu:.4f} pu"
        if before is not None:
            rows["Losses"] = f"{before.loss_kw:.2f} kW -> {rows['Losses']}"
            rows["Lowest voltage"] = f"{before.v_min_pu:.4f} pu -> {rows['Lowest voltage']}"
        if result.objective_name != "loss_kw" and result.objective is not None:
            rows = {result.objective_name: shown(result.objective)} | rows
        if result.schedule is not None:
            when = f" in period {result.metrics['shown_period']}"
            rows = {k + when * (k != result.objective_name): text for k, text in rows.items()}
        if result.case.circuit is not None and flow.buses.unbalance_percent.notna().any():
            rows["Highest unbalance"] = f"{flow.buses.unbalance_percent.max():.2f}%"
        rows["Bound"] = "none: this method proves nothing"
    if result.bound is not None:
        rows["Bound"] = shown(result.bound) + (" kW" if result.objective_name == "loss_kw" else "")
        if result.gap is not None:
            rows["Bound"] += f" (gap {100 * result.gap:.3f}%)"
    if result.model_loss_kw is not None:
        rows["Model's own losses"] = f"{result.model_loss_kw:.2f} kW"
    if flow is not None:
        rows["Open branches"] = listed(result.open_branches or [])
        rows["Violations"] = listed(result.violations, 5, "; ")
    for name, value in result.metrics.items():
        if name not in (result.objective_name, "shown_period") and value is not None:
            rows[name] = shown(value)
    if result.message:
        rows["Note"] = result.message
    solver = f" on {result.solver}" if result.solver else ""
    return rows | {"Method": f"{result.method}{solver}, {result.seconds:.1f} s"}

"""A power flow as the user sees it: tables in kW, A and pu."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import feederlab
from feederlab.basics.errors import InputError
from feederlab.basics.summary import Summary, listed
from feederlab.grid.grid import Grid
from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.network.graph import components
from feederlab.network.loops import standing_loops
from feederlab.powerflow.collapse import collapse_error
from feederlab.powerflow.limits import Violation, violations
from feederlab.powerflow.state import State, solve_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PowerFlow:
    """The AC state of `case`. Made by `power_flow`."""

    def __init__(self, case: Case, state: State) -> None:
        self.case = case
        self._state = state

    @property
    def loss_kw(self) -> float:
        """Losses in all branches, their shunts included."""
        return self._state.loss * self._state.grid.base_kva

    @property
    def v_min_pu(self) -> float:
        """The lowest voltage of an energised bus; 0 if there is none."""
        return self._state.v_lowest

    @property
    def v_max_pu(self) -> float:
        """The highest voltage."""
        return float(self._state.v.max())

    @property
    def served_kw(self) -> float:
        """The load served, at the voltages found."""
        return float(self._state.load.real.sum()) * self._state.grid.base_kva

    @property
    def radial(self) -> bool:
        """Whether each energised bus has one path to a source, but for the loops that stand."""
        state = self._state
        used = state.closed & state.energised[state.grid.start]
        loops = used.sum() - (state.energised & ~state.grid.is_source).sum()
        return bool(loops == 0 or loops == (used & standing_loops(self.case).chords).sum())

    @cached_property
    def violations(self) -> list[Violation]:
        """Every broken limit, and every load without supply."""
        return violations(self.case, self._state)

    @cached_property
    def buses(self) -> pd.DataFrame:
        """Voltage, feeding source, load served and power supplied, by bus."""
        state, grid = self._state, self._state.grid
        label = components(grid.n_bus, grid.start[state.closed], grid.end[state.closed])
        source = np.full(label.max() + 1, "", dtype=object)
        source[label[grid.is_source][::-1]] = self.case.buses.index[grid.is_source][::-1]
        columns = {
            "v_pu": np.where(state.energised, state.v, np.nan),
            "angle_deg": np.where(state.energised, np.degrees(np.angle(state.voltage)), np.nan),
            "energised": state.energised,
            "source": source[label],
            **self._powers("p_kw", "q_kvar", state.load),
            **self._powers("supply_kw", "supply_kvar", state.supply),
        }
        return pd.DataFrame(columns, index=self.case.buses.index)

    @cached_property
    def branches(self) -> pd.DataFrame:
        """State, current, loss and the power entering at each end, by branch."""
        state, grid = self._state, self._state.grid
        limit = np.where(np.isfinite(grid.i_max), grid.i_max, np.nan)
        columns = {
            "from_bus": self.case.branches.from_bus,
            "to_bus": self.case.branches.to_bus,
            "closed": state.closed,
            "i_a": state.end_current * grid.base_a,
            "loading_percent": 100 * state.end_current / limit,
            "loss_kw": state.branch_loss * grid.base_kva,
            **self._powers("p_from_kw", "q_from_kvar", state.end_power[0]),
            **self._powers("p_to_kw", "q_to_kvar", state.end_power[1]),
        }
        return pd.DataFrame(columns, index=self.case.branches.index)

    @cached_property
    def generators(self) -> pd.DataFrame:
        """Output by generator."""
        state, generators = self._state, self._state.grid.generators
        output = np.where(generators.reference, state.supply[generators.bus], state.output)
        powers = self._powers("p_kw", "q_kvar", output)
        return self.case.generators[["bus"]].assign(**powers)

    @cached_property
    def bus_phases(self) -> pd.DataFrame:
        """Of an OpenDSS circuit: voltage and nominal load, by bus and phase."""
        raise InputError(f"{self.case.name} is balanced, so it has no tables by phase")

    @cached_property
    def branch_phases(self) -> pd.DataFrame:
        """Of an OpenDSS circuit: what enters each branch at `from_bus`, by phase."""
        return self.bus_phases

    def _powers(self, active: str, reactive: str, power: np.ndarray) -> dict[str, np.ndarray]:
        power = power * self._state.grid.base_kva
        return {active: power.real, reactive: power.imag}

    def plot(self, ax: Axes | None = None) -> Figure:
        """The one-line diagram, coloured by voltage."""
        return feederlab.plot_network(self, ax=ax)

    def plot_voltages(self, ax: Axes | None = None) -> Figure:
        """The voltage along the feeders."""
        return feederlab.plot_voltages({self.case.name: self}, ax=ax)

    def _repr_html_(self) -> str:
        v, loading = self.buses.v_pu, self.branches.loading_percent
        rows = {
            "State": "radial" if self.radial else "meshed",
            "Load served": f"{self.served_kw:,.2f} kW",
            "Losses": f"{self.loss_kw:,.2f} kW",
        }
        if v.notna().any():
            rows["Voltages"] = (
                f"{self.v_min_pu:.4f} pu at bus {v.idxmin()}, up to {self.v_max_pu:.4f} pu"
            )
        if loading.notna().any():
            rows["Highest loading"] = f"{loading.max():.1f}% in branch {loading.idxmax()}"
        rows["Violations"] = listed(self.violations, 3, "; ")
        status = "outside its limits" if self.violations else "within its limits"
        tables = (
            ("flow.bus_phases", "flow.branch_phases")
            if self.case.circuit
            else ("flow.buses", "flow.branches")
        )
        summary = Summary(f"Power flow of {self.case.name}", status, rows)
        return summary.as_html("flow.plot()", "flow.plot_voltages()", *tables)

    def __repr__(self) -> str:
        return (
            f"<PowerFlow of {self.case.name!r}: {self.loss_kw:.2f} kW lost, lowest voltage "
            f"{self.v_min_pu:.4f} pu, {len(self.violations)} violations>"
        )


def power_flow(case: object) -> PowerFlow:
    """Solve the present state of a case, radial or meshed.

    Raises `CaseError`, naming the bus most to blame, if the load is beyond voltage collapse.
    """
    case = load_case(case).replace()
    if case.circuit is not None:
        from feederlab.powerflow.phases import circuit_flow

        return circuit_flow(case)
    grid = Grid.from_case(case)
    state = solve_state(grid, grid.closed)
    if state is None:
        raise collapse_error(case, grid, grid.closed, "in the present state")
    return PowerFlow(case, state)

"""The decisions of a study over time, and the AC power flow of each period."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from feederlab.grid.grid import Grid
from feederlab.grid.horizon import Horizon
from feederlab.grid.ranges import within_ratings
from feederlab.network.case import Case
from feederlab.powerflow.flow import PowerFlow, power_flow
from feederlab.powerflow.limits import Violation
from feederlab.switching.tables import Order, switching_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DEVICES = ["device", "kind", "bus", "p_kw", "q_kvar", "energy_kwh"]
_MOST_LISTED = 20


class Schedule:
    """Made by `Result.schedule`. Periods are named as in the case's profiles."""

    periods: pd.DataFrame
    """By period, from the AC power flow: losses, supply, voltages, and the count of violations."""
    devices: pd.DataFrame
    """A row for each period and device: what it injects, and what it stores afterwards. It is empty
    for a long horizon, in which generators follow their profiles and storage is idle."""

    def __init__(self, case: Case, tables: Mapping[str, pd.DataFrame]) -> None:
        self._case, self._long, self._horizon = case, "open_from" in tables, Horizon(case)
        self._open = tables["open_from" if self._long else "open_branches"].branch
        self.periods = tables["periods"]
        self.devices = pd.DataFrame(columns=_DEVICES) if self._long else tables["devices"]

    @cached_property
    def closed(self) -> pd.DataFrame:
        """The switch states, by period and branch."""
        periods, branches = self.periods.index, self._case.branches.index
        closed = np.ones((len(periods), len(branches)), dtype=bool)
        closed[rows := periods.get_indexer(self._open.index), branches.get_indexer(self._open)] = (
            False
        )
        if self._long:
            places = np.arange(len(periods))
            closed = closed[np.maximum.accumulate(places * np.isin(places, rows))]
        return pd.DataFrame(closed, periods, branches)

    @cached_property
    def _switched(self) -> np.ndarray:
        """The places of the periods whose state is not that of the one before."""
        return np.flatnonzero(np.diff(self.closed.to_numpy(), axis=0).any(axis=1)) + 1

    def _loaded(self, period: object) -> tuple[int, pd.DataFrame]:
        at = int(self._case.mask("profiles", [period]).argmax())
        [share] = self._horizon.load_shares(self._horizon.curves[[at]])
        return at, _scaled(self._case.buses, share)

    def present_at(self, period: object) -> Case:
        """The case as it stands, with the period's loads and generation."""
        at, buses = self._loaded(period)
        [share] = self._horizon.output_shares(self._horizon.curves[[at]])
        return self._case.replace(buses=buses, generators=_scaled(self._case.generators, share))

    def case_at(self, period: object) -> Case:
        """The period as a case of its own, with every device as a generator at its output."""
        at, buses = self._loaded(period)
        if self._long:
            grid = self._horizon.grid_at(Grid.from_case(self._case), at)
            output = within_ratings(grid, grid.generators.output) * grid.base_kva
            now = self._case.generators.assign(p_kw=output.real, q_kvar=output.imag)
        else:
            now = self.devices[self.devices.index == str(period)].set_index("device")
        kept = self._case.generators[["v_set_pu", "name"]].reindex(now.index)
        units = kept.assign(**now[["bus", "p_kw", "q_kvar"]]).rename_axis("generator")
        closed = self.closed.iloc[at].to_numpy()
        return self._case.with_closed(closed, buses=buses, generators=units, storage=None)

    def flow(self, period: object) -> PowerFlow:
        return power_flow(self.case_at(period))

    @cached_property
    def violations(self) -> list[Violation]:
        """Of a long horizon, only those in the 20 periods that have the most."""
        counts = self.periods.violations[self.periods.violations > 0]
        return [
            replace(violation, period=period)
            for period in (counts.nlargest(_MOST_LISTED) if self._long else counts).index
            for violation in self.flow(period).violations
        ]

    @cached_property
    def _orders(self) -> dict[str, Order]:
        before = self._case
        orders: dict[str, Order] = {}
        for period in self.periods.index[[0, *self._switched]]:
            after = self.case_at(period)
            orders[period], before = switching_order(before, after), after
        return orders

    @cached_property
    def switching(self) -> pd.DataFrame:
        """The actions on switches at the start of each period, as in `Result.switching`."""
        return _by_period({period: order.switching for period, order in self._orders.items()})

    @cached_property
    def operations(self) -> pd.DataFrame:
        """The switching steps at the start of each period, in a safe order."""
        return _by_period({period: order.operations for period, order in self._orders.items()})

    def plot(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Supply, losses, voltage, the switches that move, and the devices, period by period. For
        a long horizon it is `plot_durations`. `ax` is one for each panel, or one for the losses."""
        from feederlab.views.schedule import plot_schedule

        if self._long:
            return self.plot_durations(ax)
        return plot_schedule(self.periods, self.closed, self.devices, ax)

    def plot_durations(self, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Losses and the extreme voltages over time, and for how long they pass each value.
        `ax` is four axes, or one for the duration curve of the losses."""
        from feederlab.views.duration import plot_durations

        return plot_durations(self.periods, self._switched, ax)


def _scaled(table: pd.DataFrame, share: np.ndarray) -> pd.DataFrame:
    powers = {"p_kw": table.p_kw * share.real, "q_kvar": table.q_kvar * share.imag}
    return table.assign(**powers, profile="", q_profile="")


def _by_period(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {period: rows for period, rows in tables.items() if len(rows)}
    return pd.concat(filled or tables, names=["period"])

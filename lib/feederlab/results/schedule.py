"""The decisions of a study over time, and the AC power flow of each period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from feederlab.grid.horizon import Horizon
from feederlab.network.case import Case
from feederlab.powerflow.flow import PowerFlow, power_flow
from feederlab.powerflow.limits import Violation
from feederlab.switching.tables import Order, switching_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Schedule:
    """Made by `Result.schedule`. Periods are named as in the case's profiles."""

    periods: pd.DataFrame
    """By period, from the AC power flow: losses, supply, voltages, and the count of violations."""
    devices: pd.DataFrame
    """A row for each period and device: what it injects, and what it stores afterwards."""

    def __init__(self, case: Case, tables: Mapping[str, pd.DataFrame]) -> None:
        self._case, self._open = case, tables["open_branches"].branch
        self.periods, self.devices = tables["periods"], tables["devices"]
        self._horizon = Horizon(case)

    @cached_property
    def closed(self) -> pd.DataFrame:
        """The switch states, by period and branch."""
        periods, branches = self.periods.index, self._case.branches.index
        closed = np.ones((len(periods), len(branches)), dtype=bool)
        closed[periods.get_indexer(self._open.index), branches.get_indexer(self._open)] = False
        return pd.DataFrame(closed, periods, branches)

    def _loaded(self, period: object) -> tuple[int, pd.DataFrame]:
        at = int(self._case.mask("profiles", [period]).argmax())
        buses, share = self._case.buses, self._horizon.load[at]
        return at, buses.assign(p_kw=buses.p_kw * share, q_kvar=buses.q_kvar * share, profile="")

    def present_at(self, period: object) -> Case:
        """The case as it stands, with the period's loads and generation."""
        at, buses = self._loaded(period)
        units, share = self._case.generators, self._horizon.output[at]
        units = units.assign(p_kw=units.p_kw * share, q_kvar=units.q_kvar * share, profile="")
        return self._case.replace(buses=buses, generators=units)

    def case_at(self, period: object) -> Case:
        """The period as a case of its own, with every device as a generator at its output."""
        at, buses = self._loaded(period)
        now = self.devices[self.devices.index == str(period)].set_index("device")
        kept = self._case.generators[["v_set_pu", "name"]].reindex(now.index)
        units = kept.assign(**now[["bus", "p_kw", "q_kvar"]]).rename_axis("generator")
        closed = self.closed.iloc[at].to_numpy()
        return self._case.with_closed(closed, buses=buses, generators=units, storage=None)

    def flow(self, period: object) -> PowerFlow:
        return power_flow(self.case_at(period))

    @cached_property
    def violations(self) -> list[Violation]:
        return [
            replace(violation, period=period)
            for period in self.periods.index[self.periods.violations > 0]
            for violation in self.flow(period).violations
        ]

    @cached_property
    def _orders(self) -> dict[str, Order]:
        before = self._case
        orders: dict[str, Order] = {}
        for period, closed in self.closed.iterrows():
            if not orders or (closed != before.branches.closed).any():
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

    def plot(self) -> Figure:
        """Supply, losses, voltage, the switches that move, and the devices, period by period."""
        from feederlab.views.schedule import plot_schedule

        return plot_schedule(self.periods, self.closed, self.devices)


def _by_period(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    filled = {period: rows for period, rows in tables.items() if len(rows)}
    return pd.concat(filled or tables, names=["period"])

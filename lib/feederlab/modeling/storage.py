"""Storage, for every model of several periods."""

from __future__ import annotations

from typing import Any

import numpy as np

from feederlab.grid.fleet import Fleet
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import between, times
from feederlab.modeling.equation import Block, Constraints, Elements, equation


class Storage(Block):
    """By unit and period. `placed` is 1 where a unit exists, or a binary.

    `charging` is 1 where a unit may only charge, and 0 where it may only discharge. It is a binary
    if the two are `exclusive`, and else its fractions give their convex hull.
    """

    def __init__(
        self, grid: Grid, fleet: Fleet, hours: np.ndarray, placed: Any, exclusive: bool
    ) -> None:
        self.units = units = Elements("device", np.flatnonzero(fleet["kind"] == "storage"))
        self.grid, self._fleet, self._hours, self._placed = grid, fleet, hours, placed
        self.charge, self.discharge = (
            self.variable(name, units, "kW", len(hours), nonneg=True)
            for name in ("charge", "discharge")
        )
        self.charging = self.variable("charging", units, "", len(hours), boolean=exclusive)
        self.energy = self.variable("energy", units, "kWh", len(hours))

    def _column(self, name: str) -> np.ndarray:
        return np.outer(self._fleet[name][self.units.rows], np.ones(len(self._hours)))

    @equation(
        latex=r"E_{d,t} = E_{d,t-1} + (\eta^\text{ch}_d P^\text{ch}_{d,t}"
        r" - P^\text{dis}_{d,t} / \eta^\text{dis}_d) \Delta_t",
        over="units",
        unit="kWh",
    )
    def stored_energy(self) -> Constraints:
        """A unit keeps what it had, with what it takes in or gives out, less the losses of both."""
        hours = self._hours
        gain = times(self._column("charge_efficiency") * hours, self.charge)
        gain -= times(hours / self._column("discharge_efficiency"), self.discharge)
        start = self._column("energy_start") * (np.arange(len(hours)) == 0)
        return [self.energy == self.energy @ np.eye(len(hours), k=1) + start + gain]

    @equation(latex=r"\underline E_d \le E_{d,t} \le z_d \overline E_d", over="units", unit="kWh")
    def energy_limits(self) -> Constraints:
        """The stored energy stays between a unit's reserve and its capacity."""
        most = times(self._column("energy"), self._placed)
        return between(self._column("energy_min"), self.energy, most)

    @equation(latex=r"E_{d,T} = E_{d,0}", over="units", unit="kWh")
    def final_energy(self) -> Constraints:
        """With `cyclic_storage`, a unit ends with the energy that it began with."""
        start = self._fleet["energy_start"][self.units.rows]
        return [self.energy[:, -1] == start] if self._fleet["cyclic"].any() else []

    @equation(latex=r"0 \le m_{d,t} \le z_d", over="units")
    def charging_mode(self) -> Constraints:
        """A unit charges for the share m of a period, and may discharge for the rest."""
        return between(0, self.charging, self._placed)

    @equation(
        latex=r"0 \le P^\text{ch}_{d,t} \le m_{d,t} \overline P^\text{ch}_d",
        over="units",
        unit="kW",
    )
    def charge_limit(self) -> Constraints:
        """A unit charges no faster than its rating."""
        return [self.charge <= times(self._column("charge"), self.charging)]

    @equation(
        latex=r"0 \le P^\text{dis}_{d,t} \le (z_d - m_{d,t}) \overline P^\text{dis}_d",
        over="units",
        unit="kW",
    )
    def discharge_limit(self) -> Constraints:
        """A unit discharges no faster than its rating."""
        return [self.discharge <= times(self._column("discharge"), self._placed - self.charging)]

"""Where a fleet's devices are, and what they inject."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.fleet import KINDS, Fleet
from feederlab.modeling.algebra import between, flags, times
from feederlab.modeling.equation import Block, Constraints, Elements, equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.storage import Storage


class Devices(Block):
    """`p` and `q` are by device and period. With `siting`, `placed` has a binary for each optional
    device. Each period of the formulation's grid ends with a port for each of the fleet's buses."""

    def __init__(
        self, formulation: Formulation, fleet: Fleet, hours: np.ndarray, siting: bool = False
    ) -> None:
        self.grid = grid = formulation.grid
        self._formulation, self._fleet, self._hours = formulation, fleet, hours
        self.plants, stores, self.responsive = (
            Elements("device", np.flatnonzero(fleet["kind"] == kind)) for kind in KINDS
        )
        by_period = np.arange(len(grid.generators)).reshape(len(hours), -1)
        self._ports = by_period[:, -len(np.unique(fleet["bus"])) :].ravel()
        self.port_buses = Elements("bus", grid.generators.bus[self._ports])
        self.placed: Any = np.ones(len(fleet))
        self._siting = siting and fleet["optional"].any()
        if self._siting:
            binaries, self.placed = flags(fleet["optional"], self.placed, "placed")
            binaries.elements = Elements("device", np.flatnonzero(fleet["optional"]))
        self.storage: Storage | None = None
        p, q = [], []
        if len(plants := self.plants):
            self._plant_p = self.variable("plant_p", plants, "kW", len(hours))
            self._q_share = self.variable("plant_q_over_tangent", plants, "kW", len(hours))
            p.append(self._plant_p)
            q.append(times(self._across(fleet["q_per_p"], plants), self._q_share))
        if len(stores):
            placed = self._across(self.placed, stores)
            self.storage = Storage(grid, fleet, hours, placed, formulation.exclusive_storage)
            p.append(self.storage.discharge - self.storage.charge)
            q.append(np.zeros((len(stores), len(hours))))
        if len(loads := self.responsive):
            self.relief = self.variable("relief", loads, "", len(hours))
            p.append(times(fleet.size[loads.rows].real, self.relief))
            q.append(times(fleet.size[loads.rows].imag, self.relief))
        self.p, self.q = cp.vstack(p), cp.vstack(q)

    def _across(self, values: Any, devices: Elements) -> Any:
        """These devices' values, repeated for each period."""
        return values[devices.rows][:, None] @ np.ones((1, len(self._hours)))

    @equation(
        latex=r"\sum_{d \text{ at } i} (P_{d,t}, Q_{d,t}) = (P_{i,t}, Q_{i,t})^\text{port}",
        over="port_buses",
        unit="kVA",
    )
    def device_injection(self) -> Constraints:
        """The network sees the devices at a bus as one generator, its port."""
        buses, output = self._fleet["bus"], self._formulation.output
        into = (np.unique(buses)[:, None] == buses).astype(float)
        return [
            cp.vec(into @ given, order="F") == taken[self._ports]
            for given, taken in ((self.p, output.p), (self.q, output.q))
        ]

    @equation(latex=r"\sum_{d \in c} z_d \le N_c")
    def site_counts(self) -> Constraints:
        """Each candidate is built at no more buses than its count."""
        if not self._siting:
            return []
        candidates = self._fleet.table.reset_index().query("optional").groupby("candidate")
        return [cp.sum(self.placed[at.index]) <= at["count"].iloc[0] for _, at in candidates]

    @equation(latex=r"0 \le P_{d,t} \le z_d \Phi_{d,t} \overline P_d", over="plants", unit="kW")
    def plant_output(self) -> Constraints:
        """A plant that is built gives no more than its profile allows."""
        if not len(plants := self.plants):
            return []
        most = times(self._fleet.size[plants.rows].real, self._across(self.placed, plants))
        return between(0, self._plant_p, most)

    @equation(latex=r"|Q_{d,t}| / \tan \overline\varphi_d \le P_{d,t}", over="plants", unit="kW")
    def plant_power_factor(self) -> Constraints:
        """A plant keeps its lowest power factor, leading or lagging."""
        return between(-self._plant_p, self._q_share, self._plant_p) if len(self.plants) else []

    @equation(
        latex=r"(P, Q)_{d,t} = (1 - \xi_{d,t}) (P, Q)^0_{d,t},\quad"
        r" |1 - \xi_{d,t}| \le z_d \overline\xi_d",
        over="responsive",
    )
    def response_limits(self) -> Constraints:
        """A load that takes part rises or falls within its flexibility. `relief` is 1 − ξ."""
        if not len(loads := self.responsive):
            return []
        most = self._across(times(self._fleet["flexibility"], self.placed), loads)
        return between(-most, self.relief, most)

    @equation(latex=r"\sum_t P_{d,t} \Delta_t = 0", over="responsive", unit="kWh")
    def response_energy(self) -> Constraints:
        """Load is shifted and never dropped. P and Q share a profile, so this holds for both."""
        if not len(loads := self.responsive):
            return []
        return [times(self._fleet.size[loads.rows].real, self.relief) @ self._hours == 0]

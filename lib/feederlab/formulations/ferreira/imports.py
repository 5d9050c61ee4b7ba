"""Section 4.2.2.4: the active power of each source, which is its voltage times its current."""

from __future__ import annotations

from typing import Any

import numpy as np

from feederlab.formulations.ferreira.parameters import Parameters
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import Range, demand_range
from feederlab.modeling.algebra import between, times
from feederlab.modeling.equation import Block, Constraints, equation
from feederlab.modeling.piecewise import Lattice, evenly, mccormick


class Imports(Block):
    """`p` follows the sources. `current` is the part of theirs that is in phase with `voltage`."""

    def __init__(self, grid: Grid, voltage: Any, current: Any, parameters: Parameters) -> None:
        self.grid, self.voltage, self.current, self.parameters = grid, voltage, current, parameters
        self.sources = self.elements("bus")[grid.is_source]
        self.low, self.high = (limit[grid.is_source] for limit in grid.voltage_range())
        self.lattices: list[Lattice] = []
        self._kind = parameters.imports if grid.controlled.any() else "fixed"
        if self._kind == "fixed":
            self.p = times(self.low, current)  # (199)
        elif self._kind == "mccormick":
            self.p = self.variable("imports", self.sources, "kW")
        else:
            axes, encoding = self.points(), parameters.encoding
            self.lattices = [Lattice([voltage, current], axes, encoding, "import", self.sources)]
            self.p = self.lattices[0](np.multiply)

    def current_range(self) -> Range:
        """(341) and (342)."""
        least, most = (end.real for end in demand_range(self.grid))
        least, most = np.minimum(least, 0).sum(), 1.3 * np.maximum(most, 0).sum()
        if self.parameters.import_range_kw is not None:
            least, most = np.array(self.parameters.import_range_kw) / self.grid.base_kva
        low, high = self.low, self.high
        return np.minimum(least / low, least / high), np.maximum(most / low, most / high)

    def points(self) -> list[np.ndarray]:
        """Of the voltage, (343), and of the current: (344), or (345) if it can take either sign."""
        (least, most), parts = self.current_range(), self.parameters.refinement
        currents = evenly(least, most, 10 * parts + 1)
        if (least < 0).all() and (most > 0).all():
            halves = evenly(least, 0 * least, 5 * parts + 1), evenly(0 * most, most, 5 * parts + 1)
            currents = np.column_stack([halves[0], halves[1][:, 1:]])
        return [evenly(self.low, self.high, 4 * parts + 1), currents]

    @equation(
        "200-203",
        r"P_k \in \operatorname{env}(|V_k| I_{g,k}^{re}),\quad"
        r" \underline I_{g,k} \le I_{g,k}^{re} \le \overline I_{g,k}",
        over="sources",
        unit="kW",
    )
    def import_envelope(self) -> Constraints:
        """With `imports="mccormick"`, a controlled source's power lies in McCormick's envelope."""
        if self._kind != "mccormick":
            return []
        least, most = self.current_range()
        return [
            *mccormick(self.p, self.voltage, (self.low, self.high), self.current, (least, most)),
            *between(least, self.current, most),
        ]

    @equation(
        "205-213",
        r"\sum_{r,s} \varphi_k^{rs} (1, \hat V_k^r, \hat I_k^s, \hat V_k^r \hat I_k^s)"
        r" = (1, |V_k|, I_{g,k}^{re}, P_k),\quad \varphi_k \text{ is SOS2 along both axes}",
        over="sources",
    )
    def import_weights(self) -> Constraints:
        """By default, a controlled source's power is interpolated in its voltage and current."""
        return [row for lattice in self.lattices for row in lattice.constraints]

"""What chapter 4's interpolation and Appendix B's staircase have in common."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.parameters import Parameters
from feederlab.grid.ranges import Range
from feederlab.modeling.algebra import between
from feederlab.modeling.devices import Generation
from feederlab.modeling.equation import Block, Constraints, Elements
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import Lattice, evenly, mccormick
from feederlab.modeling.topology import Topology


def phasor(block: Block, name: str, over: str | Elements, unit: str) -> Phasor:
    """A variable for each of the two parts."""
    return Phasor(*(block.variable(f"{name}_{part}", over, unit) for part in ("re", "im")))


class Approximation(Block):
    """The nonlinear functions of the voltages and currents, as linear expressions.

    `voltage`, `domain`, `magnitude` and `squared` follow `buses`, which are all but the sources.
    `power_current` follows `power_loads`, and `generator_current` the generators in `units`.
    """

    magnitude: Any
    squared: Any
    """μ, which stands for |V|²."""
    squared_range: Range
    power_current: Phasor
    generator_current: Phasor

    def __init__(
        self,
        topology: Topology,
        voltage: Phasor,
        current: Phasor,
        offered: Generation,
        domain: Domain,
        parameters: Parameters,
    ) -> None:
        self.grid = grid = topology.grid
        self.parameters, self._offered, fed = parameters, offered, ~grid.is_source
        self.buses, self.row = self.elements("bus")[fed], np.cumsum(fed) - 1
        self.voltage, self.domain = voltage[self.buses.rows], domain[self.buses.rows]
        self.points = self.domain.points(parameters.refinement)
        self.power_loads = self.elements("bus")[(grid.load_power != 0) & fed & topology.live]
        self.units = self.elements("generator")[fed[grid.generators.bus]]
        self.unit_rows = self.row[grid.generators.bus[self.units.rows]]
        self.limits = grid.generators.low[self.units.rows], grid.generators.high[self.units.rows]
        self.rated = self.elements("branch")[np.isfinite(grid.i_max)]
        self.rating = grid.i_max[self.rated.rows]
        self.current_points = evenly(0 * self.rating, self.rating, parameters.current_points)
        if len(self.rated):
            self.current = current[self.rated.rows]
            self.size = phasor(self, "current_size", self.rated, "A")
        self.lattices: list[Lattice] = []
        """Those whose functions are interpolated."""
        self.declare()

    def declare(self) -> None:
        """Make the variables, and the expressions that the loads and generators use."""
        raise NotImplementedError

    def direction(self, rows: np.ndarray) -> Phasor:
        """η + jκ = V / |V|, which constant-current loads need."""
        raise NotImplementedError

    def sizes(self) -> Constraints:
        """Each part of a rated branch's current is within its size."""
        if not len(self.rated):
            return []
        size, current = self.size, self.current
        return [*between(-size.re, current.re, size.re), *between(-size.im, current.im, size.im)]

    def enveloped(self, factor: Phasor, box: Range, unit: str) -> Phasor:
        """`factor` times the generators' P - jQ, with a variable for each of the four products."""
        self._factor, self._box = factor, box
        self.by_p, self.by_q = (phasor(self, f"product_{y}", self.units, unit) for y in "pq")
        return Phasor(self.by_p.re + self.by_q.im, self.by_p.im - self.by_q.re)

    def envelopes(self, product: Phasor, output: Any, part: Callable[[Any], Any]) -> Constraints:
        """Of the factor's two parts times P or Q, which is that `part` of the generators' power."""
        output, span = output[self.units.rows], [part(end) for end in self.limits]
        factor, (low, high) = self._factor, self._box
        return [
            *mccormick(product.re, factor.re, (low.real, high.real), output, span),
            *mccormick(product.im, factor.im, (low.imag, high.imag), output, span),
        ]

"""Chapter 4: Kirchhoff's laws in rectangular currents and voltages, with every injection."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.formulations.base import Formulation
from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.interpolation import Interpolation
from feederlab.formulations.ferreira.options import Options
from feederlab.formulations.ferreira.staircase import Staircase
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import Range, current_bound, demand_range
from feederlab.modeling import devices
from feederlab.modeling.algebra import between, in_polygon, product, times, where
from feederlab.modeling.phasor import Phasor, leaving, mismatch_range, voltage_mismatch
from feederlab.modeling.piecewise import Lattice, evenly, mccormick
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence


class Ferreira(Formulation):
    """`p` and `q` are the branches' currents, which are their powers at 1 pu."""

    options = Options

    def __init__(self, grid: Grid, **parameters: Any) -> None:
        self.grid = grid = self.plain(grid)
        self._options = options = Options(**parameters)
        self.topology = topology = Topology(grid)  # (152) to (195)
        self.closed, self.constraints = topology.closed, list(topology.constraints)
        if topology.optional.any():
            self.constraints.append(topology.idle == 0)  # A dark bus has no active branch.

        self._domain = Domain(*grid.voltage_range(), np.radians(options.angle_deg))
        self.voltage = Phasor.variable(grid.n_bus, "voltage")
        self.current = Phasor.variable(grid.n_branch, "current")
        self.p, self.q = self.current.re, -self.current.im
        self._buses, self._sources = np.flatnonzero(~grid.is_source), np.flatnonzero(grid.is_source)
        self._row = np.cumsum(~grid.is_source) - 1
        kind = Staircase if options.approximation == "staircase" else Interpolation
        self._of_v = kind(self.voltage[self._buses], self._domain[self._buses], options)
        self.lattices = self._of_v.lattices
        self._reference()

        drawn, self._consumed = Phasor(0, 0), 0
        for part in (*self._loads(), self._generators()):
            drawn += part
        self._kirchhoff(drawn)
        self.constraints += self._of_v.constraints
        self.loss = cp.sum(self.supply) + cp.sum(self.output.p) - self._consumed  # (225)

    def _reference(self) -> None:
        """A source's voltage is fixed, (145) and (146), or free within limits, (147) to (149)."""
        grid, sources = self.grid, self._sources
        low, high = self._domain.low[sources], self._domain.high[sources]
        self._v_source = cp.Variable(len(sources), bounds=[low, high], name="source_voltage")
        self._turn = np.exp(1j * grid.angle[sources])
        held = Phasor(self._v_source, np.zeros(len(sources))) * self._turn
        self.constraints += (self.voltage[sources] - held).equals(0)
        chord = times(low + high, self._v_source) - low * high
        self.v_squared = incidence(grid.n_bus, self._buses) @ self._of_v.squared
        self.v_squared += incidence(grid.n_bus, sources) @ chord

    def _optional(self, current: Phasor, span: Range, on: Any, mask: np.ndarray) -> Phasor:
        """The current while `on`, else none; (94) to (97) and (110) to (126).

        The span gives the disjunctive constants (254) to (320).
        """
        if not mask.any():
            return current
        flowing = Phasor.variable(len(mask), "optional_current")
        self.constraints += [
            *where(mask, *flowing.switched(span, on), *(current - flowing).switched(span, 1 - on)),
            *where(~mask, *(current - flowing).equals(0)),
        ]
        return flowing

    def _loads(self) -> list[Phasor]:
        """Each bus's current by kind of load. A capacitor is a load of constant impedance."""
        grid, topology, freedom = self.grid, self.topology, self.grid.freedom
        every, droppable = np.arange(grid.n_bus), freedom.sheddable | topology.optional
        kinds = [
            (every, grid.load_power, -1, topology.served, droppable),
            (every, grid.load_current, 0, topology.served, droppable),
            (every, grid.load_impedance, 1, topology.served, droppable),
            (every, grid.shunt, 1, topology.energised, topology.optional),
            (
                freedom.capacitor_bus,
                freedom.capacitor,
                1,
                topology.connected,
                freedom.capacitor != 0,
            ),
        ]
        currents = []
        for bus, power, exponent, on, mask in kinds:
            if len(
                rows := np.flatnonzero((power != 0) & ~grid.is_source[bus] & topology.live[bus])
            ):
                current = self._load(bus[rows], power[rows], exponent, on[rows], mask[rows])
                currents.append(current.into(grid.n_bus, bus[rows]))
        return currents

    def _load(
        self, bus: np.ndarray, power: np.ndarray, exponent: int, on: Any, mask: np.ndarray
    ) -> Phasor:
        """Also notes the active power that it takes, with (221) to (224) where it can be shed."""
        rows, domain, of_v = self._row[bus], self._domain[bus], self._of_v
        if exponent == -1:
            current, factor = of_v.power_load(rows, power), on
        else:
            if exponent == 0:
                current = of_v.current_load(rows, power)
                factor, low, high = of_v.magnitude[rows], domain.low, domain.high
            else:
                current = self.voltage[bus] * np.conj(power)  # (121) and (122)
                factor, (low, high) = of_v.squared[rows], (end[rows] for end in of_v.squared_range)
            if mask.any():
                factor, exact = product(low, factor, high, on)
                self.constraints += exact
        self._consumed += power.real @ factor
        return self._optional(current, domain.currents(power, exponent), on, mask)

    def _generators(self) -> Phasor:
        """The current that generators draw from each bus, which is negative."""
        grid, topology, generators = self.grid, self.topology, self.grid.generators
        self.output = offered = devices.generation(grid)  # (143) and (144)
        if not len(generators):
            return Phasor(0, 0)
        self.constraints += offered.constraints
        stoppable = grid.freedom.curtailable | topology.optional[generators.bus]
        if stoppable.any():
            low, high, running = generators.low, generators.high, topology.running
            p, exact_p = product(low.real, offered.p, high.real, running)
            q, exact_q = product(low.imag, offered.q, high.imag, running)
            self.output = devices.Power(p, q, [])
            self.constraints += exact_p + exact_q
        if not len(units := np.flatnonzero(~grid.is_source[generators.bus])):
            return Phasor(0, 0)
        bus, limits = generators.bus[units], (generators.low[units], generators.high[units])
        current = self._of_v.generator(self._row[bus], offered.p[units], offered.q[units], limits)
        span = self._domain[bus].generator_currents(*limits)
        current = self._optional(current, span, topology.running[units], stoppable[units])
        return (current * -np.ones(len(units))).into(grid.n_bus, bus)

    def _kirchhoff(self, drawn: Phasor) -> None:
        grid, topology = self.grid, self.topology
        lacking = drawn + leaving(grid, self.current)
        mismatch = voltage_mismatch(grid, self.voltage, self.current)
        always = topology.arcs.playing & ~grid.switchable
        most = current_bound(grid) * (1 + 1j)  # (233)
        across = mismatch_range(grid, self._domain.box)  # (234) to (237)
        self.constraints += [
            *where(~grid.is_source, *lacking.equals(0)),  # (67) and (68)
            *where(always, *mismatch.equals(0)),  # (69) and (70)
            *where(~always, *mismatch.switched(across, 1 - topology.in_use)),  # (71) and (72)
            *self.current.switched((-most, most), topology.in_use),  # (73) and (74)
        ]
        if len(rated := np.flatnonzero(np.isfinite(grid.i_max))):
            self._of_v.current_limits(self.current[rated], grid.i_max[rated])

        sources = self._sources
        slack = lacking[sources] * np.conj(self._turn)
        self.supply = incidence(grid.n_bus, sources) @ self._imports(slack.re)
        if len(limited := np.flatnonzero(np.isfinite(grid.s_max[sources]))):
            radius = (grid.s_max / self._domain.high)[sources[limited]]
            self.constraints += in_polygon(slack.re[limited], slack.im[limited], radius)
        # What is connected at a source itself takes no part in the network's equations.
        local = grid.load_at(grid.v_set).real + grid.shunt.real * grid.v_set**2
        self.supply += local * grid.is_source
        self._consumed += local[sources].sum()
        if len(grid.generators):
            at_source = grid.is_source[grid.generators.bus]
            self.supply -= incidence(grid.n_bus, grid.generators.bus) @ times(
                at_source, self.output.p
            )

    def _imports(self, current: cp.Expression) -> cp.Expression:
        """Voltage times current: (199), or where both vary, (200) to (203) or (205) to (213)."""
        grid, options, v = self.grid, self._options, self._v_source
        low, high = self._domain.low[self._sources], self._domain.high[self._sources]
        if not grid.controlled.any():
            return times(low, current)
        least, most = (end.real for end in demand_range(grid))
        least, most = np.minimum(least, 0).sum(), 1.3 * np.maximum(most, 0).sum()
        if options.import_range_kw is not None:
            least, most = np.array(options.import_range_kw) / grid.base_kva
        i_low, i_high = np.minimum(least / low, least / high), np.maximum(most / low, most / high)
        if options.imports == "mccormick":
            power, envelope = mccormick(v, (low, high), current, (i_low, i_high))
            self.constraints += [*envelope, *between(i_low, current, i_high)]
            return power
        steps = 10 * options.refinement
        currents = evenly(i_low, i_high, steps + 1)  # (344)
        if least < 0 < most:
            halves = evenly(i_low, 0 * low, steps // 2 + 1), evenly(0 * low, i_high, steps // 2 + 1)
            currents = np.column_stack([halves[0], halves[1][:, 1:]])  # (345)
        voltages = evenly(low, high, 4 * options.refinement + 1)  # (343)
        lattice = Lattice([v, current], [voltages, currents], options.encoding)
        self.constraints += lattice.constraints
        self._of_v.lattices.append(lattice)
        return lattice(np.multiply)

    def voltages(self) -> np.ndarray:
        return self.voltage.value

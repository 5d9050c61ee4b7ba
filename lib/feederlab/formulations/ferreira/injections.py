"""Sections 4.2.1.2 and 4.2.1.3: the currents of loads and generators, which may be switched off."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feederlab.formulations.ferreira.approximation import Approximation, phasor
from feederlab.grid.ranges import Range
from feederlab.modeling.algebra import is_product, times, where
from feederlab.modeling.devices import Generation
from feederlab.modeling.equation import Block, Constraints, Elements, equation, of
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.topology import Topology
from feederlab.network.graph import incidence


@dataclass(frozen=True)
class Switch:
    """The binaries `on` of some loads or generators, of which the `optional` ones can be 0."""

    over: Elements
    on: Any
    optional: np.ndarray

    def current(self, flowing: Phasor, nominal: Phasor, span: Range) -> Constraints:
        """The nominal current flows while on, and else none. The span gives the constants."""
        off = nominal - flowing
        either = *flowing.switched(span, self.on), *off.switched(span, 1 - self.on)
        return of(self.over, *where(self.optional, *either), *where(~self.optional, *off.equals(0)))

    def product(self, result: Any, value: Any, span: Range) -> Constraints:
        return of(self.over, *is_product(result, span[0], value, span[1], self.on))


class Loads(Block):
    """By bus, the `current` and the active power `p` that loads, shunts and capacitors draw."""

    def __init__(self, topology: Topology, voltage: Phasor, approximation: Approximation) -> None:
        self.grid = grid = topology.grid
        self._voltage, self._approximation = voltage, approximation
        self._currents: dict[str, tuple[Switch, Phasor, Phasor, Range]] = {}
        self._factors: dict[str, tuple[Switch, Any, Any, Range]] = {}
        self.current, self.p = Phasor(0, 0), np.zeros(grid.n_bus)
        freedom, every = grid.freedom, np.arange(grid.n_bus)
        load = topology.served, freedom.sheddable | topology.optional
        bank = topology.connected, freedom.capacitor != 0
        for name, bus, power, exponent, (on, optional) in (
            ("power_load", every, grid.load_power, -1, load),
            ("current_load", every, grid.load_current, 0, load),
            ("impedance_load", every, grid.load_impedance, 1, load),
            ("shunt", every, grid.shunt, 1, (topology.energised, topology.optional)),
            ("capacitor", freedom.capacitor_bus, freedom.capacitor, 1, bank),
        ):
            if len(at := np.flatnonzero((power != 0) & (topology.live & ~grid.is_source)[bus])):
                switch = Switch(Elements("bus", bus[at]), on[at], optional[at])
                self._add(name, switch, power[at], exponent)

    def _add(self, name: str, switch: Switch, power: np.ndarray, exponent: int) -> None:
        """Loads that draw `power` at 1 pu, and whose current varies as |V| to this exponent."""
        bus, of_v = switch.over.rows, self._approximation
        rows = of_v.row[bus]
        domain = of_v.domain[rows]
        if exponent == -1:
            current, factor = of_v.power_current, switch.on
        elif exponent == 0:
            current = of_v.direction(rows) * np.conj(power)  # (114) and (115)
            span = domain.low, domain.high
            factor = self._while_on(name, switch, of_v.magnitude[rows], span, "pu")
        else:
            current = self._voltage[bus] * np.conj(power)  # (121) and (122)
            span = of_v.squared_range[0][rows], of_v.squared_range[1][rows]
            factor = self._while_on(name, switch, of_v.squared[rows], span, "pu²")
        if switch.optional.any():
            nominal, current = current, phasor(self, name, switch.over, "A")
            self._currents[name] = switch, current, nominal, domain.currents(power, exponent)
        self.current += current.into(self.grid.n_bus, bus)
        self.p = self.p + incidence(self.grid.n_bus, bus) @ times(power.real, factor)

    def _while_on(self, name: str, switch: Switch, value: Any, span: Range, unit: str) -> Any:
        if not switch.optional.any():
            return value
        result = self.variable(f"{name}_voltage", switch.over, unit)
        self._factors[name] = switch, result, value, span
        return result

    def switched_currents(self, *kinds: str) -> Constraints:
        found = (self._currents[kind] for kind in kinds if kind in self._currents)
        return [row for each in found for row in Switch.current(*each)]

    def switched_voltages(self, *kinds: str) -> Constraints:
        found = (self._factors[kind] for kind in kinds if kind in self._factors)
        return [row for each in found for row in Switch.product(*each)]

    @equation(
        "110-113, 400-403",
        r"I_{d,k} = (1 - \rho_k) (\xi_k + j \zeta_k) (d_k^P - j d_k^Q)",
        unit="A",
    )
    def shed_power_loads(self) -> Constraints:
        """A constant-power load draws its current unless it is shed.

        The disjunctive constants of section 4.3 are computed as the extremes that they stand for.
        As printed, (249) and (250) have a wrong sign.
        """
        return self.switched_currents("power_load")

    @equation("221, 222", r"\gamma_k^{ICTE} = (1 - \rho_k) |V_k|", unit="pu")
    def served_magnitude(self) -> Constraints:
        """In the losses, a constant-current load that is shed sees no voltage."""
        return self.switched_voltages("current_load")

    @equation(
        "117-120", r"I_{d,k} = (1 - \rho_k) (\eta_k + j \kappa_k) (d_k^P - j d_k^Q)", unit="A"
    )
    def shed_current_loads(self) -> Constraints:
        """A constant-current load draws its current unless it is shed."""
        return self.switched_currents("current_load")

    @equation("223, 224", r"\gamma_k^{ZCTE} = (1 - \rho_k) \mu_k", unit="pu²")
    def served_square(self) -> Constraints:
        """In the losses, a constant-impedance load that is shed sees no voltage.

        The constants are the ends of the range of μ. As printed, (329) to (336) have an extra
        square and swapped ends.
        """
        return self.switched_voltages("impedance_load", "shunt", "capacitor")

    @equation("123-126", r"I_{d,k} = (1 - \rho_k) V_k / Z_k", unit="A")
    def shed_impedance_loads(self) -> Constraints:
        """A constant-impedance load, shunt or capacitor draws its current unless it is off.

        Capacitors sit at their buses, where the thesis gives each an auxiliary bus.
        """
        return self.switched_currents("impedance_load", "shunt", "capacitor")


class Generators(Block):
    """`p` and `q` are what each generator gives: what it has `offered`, unless it is curtailed.

    `current` is what they inject, by bus.
    """

    def __init__(
        self, topology: Topology, offered: Generation, approximation: Approximation
    ) -> None:
        self.grid = grid = topology.grid
        self.offered, self._approximation, self._running = offered, approximation, topology.running
        self._optional = grid.freedom.curtailable | topology.optional[grid.generators.bus]
        self.p, self.q, self.current = offered.p, offered.q, Phasor(0, 0)
        if self._optional.any():
            self.p = self.variable("delivered_p", "generator", "kW")
            self.q = self.variable("delivered_q", "generator", "kvar")
        if len(units := approximation.units):
            self._flowing = approximation.generator_current
            if self._optional[units.rows].any():
                self._flowing = phasor(self, "delivered_current", units, "A")
            self.current = self._flowing.into(grid.n_bus, grid.generators.bus[units.rows])

    @equation(
        latex=r"P_k = (1 - \tau_k) g_k^P,\quad Q_k = (1 - \tau_k) g_k^Q",
        over="generator",
        unit="kVA",
    )
    def curtailed_output(self) -> Constraints:
        """A curtailed generator delivers nothing. The thesis curtails fixed outputs only."""
        if not self._optional.any():
            return []
        low, high, offered = self.grid.generators.low, self.grid.generators.high, self.offered
        return [
            *is_product(self.p, low.real, offered.p, high.real, self._running),
            *is_product(self.q, low.imag, offered.q, high.imag, self._running),
        ]

    @equation(
        "94-97, 422-425",
        r"I_{g,k} = (1 - \tau_k) (\xi_k + j \zeta_k) (g_k^P - j g_k^Q)",
        unit="A",
    )
    def curtailed_currents(self) -> Constraints:
        """A generator injects its current unless it is curtailed.

        The constants are the extremes of that current. As printed, (315) and (316) are swapped.
        """
        of_v, at = self._approximation, self._approximation.units.rows
        if not self._optional[at].any():
            return []
        span = of_v.domain[of_v.unit_rows].generator_currents(*of_v.limits)
        switch = Switch(of_v.units, self._running[at], self._optional[at])
        return switch.current(self._flowing, of_v.generator_current, span)

    @property
    def value(self) -> np.ndarray:
        """The complex power in the last solution."""
        p, q = (getattr(part, "value", part) for part in (self.p, self.q))
        return p + 1j * q

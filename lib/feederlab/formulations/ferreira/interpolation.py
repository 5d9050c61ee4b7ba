"""Chapter 4's approximation of the voltage's functions, and Appendix C's of generator currents."""

from __future__ import annotations

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from feederlab.formulations.ferreira.approximation import Approximation
from feederlab.modeling.algebra import between
from feederlab.modeling.equation import Constraints, equation, of
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import Lattice, evenly, mccormick


class Interpolation(Approximation):
    """Each function is a weighted sum of its values on a lattice of points."""

    def declare(self) -> None:
        parameters, voltage = self.parameters, self.voltage
        self.lattice = Lattice(
            [voltage.re, voltage.im], self.points, parameters.encoding, "voltage", self.buses
        )
        self.lattices.append(self.lattice)
        self.magnitude = self.lattice(np.hypot)
        self._declare_square()
        inverse = self._of(lambda v: v / np.abs(v) ** 2)  # (77)
        if len(at := self.power_loads.rows):
            power = self.grid.load_power[at]
            self.power_current = inverse[self.row[at]] * np.conj(power)  # (108) and (109)

        self._by_output: dict[bool, Lattice] = {}
        self._bilinear = len(self.units) > 0 and parameters.generator_currents == "mccormick"
        if self._bilinear:
            box = self.domain[self.unit_rows].inverse_box
            self.generator_current = self.enveloped(inverse[self.unit_rows], box, "A")
        else:
            self.generator_current = self._interpolated(False) + self._interpolated(True)

        if len(self.rated):
            sizes, axes = [self.size.re, self.size.im], [self.current_points] * 2
            self.current_lattice = Lattice(sizes, axes, parameters.encoding, "current", self.rated)
            self.current_lattice.located_by = [cp.abs(self.current.re), cp.abs(self.current.im)]
            self.lattices.append(self.current_lattice)

    def _of(self, function: Callable[[np.ndarray], np.ndarray]) -> Phasor:
        return Phasor(
            self.lattice(lambda re, im: function(re + 1j * im).real),
            self.lattice(lambda re, im: function(re + 1j * im).imag),
        )

    def direction(self, rows: np.ndarray) -> Phasor:
        return self._of(lambda v: v / np.abs(v))[rows]  # (116)

    def _declare_square(self) -> None:
        low, high = self.domain.low, self.domain.high
        if self.parameters.v_squared == "taylor":
            self.squared = 2 * self.magnitude - 1  # (219) at 1 pu
            self.squared_range = 2 * low - 1, 2 * high - 1
        elif self.parameters.v_squared == "sos2":
            values = self.lattice.nodes[0] ** 2 + self.lattice.nodes[1] ** 2
            self.squared = self.lattice(lambda *_: values)  # (220)
            self.squared_range = values.min(1), values.max(1)
        else:
            self.squared = self.variable("v_squared", self.buses, "pu²")
            self.squared_range = low**2, high**2

    def _interpolated(self, controlled: bool) -> Phasor:
        """The currents of the units whose P is controlled, (452), or of the others, (438)."""
        low, high = self.limits
        if not len(at := np.flatnonzero((low.real != high.real) == controlled)):
            return Phasor(0, 0)
        units, rows, count = self.units[at], self.unit_rows[at], self.parameters.output_points
        voltage, offered, dimensions = self.voltage[rows], self._offered, 4 if controlled else 3
        arguments = [voltage.re, voltage.im, offered.q[units.rows], offered.p[units.rows]]
        axes = [axis[rows] for axis in self.points]
        axes += [evenly(part(low[at]), part(high[at]), count) for part in (np.imag, np.real)]
        name = "controlled_output" if controlled else "fixed_output"
        self._by_output[controlled] = lattice = Lattice(
            arguments[:dimensions], axes[:dimensions], self.parameters.encoding, name, units
        )
        self.lattices.append(lattice)
        re, im, q, p = [*lattice.nodes, low[at].real[:, None]][:4]
        values = np.conj((p + 1j * q) / (re + 1j * im))
        current = Phasor(lattice(lambda *_: values.real), lattice(lambda *_: values.imag))
        return current.into(len(self.units), at)

    def _output_rows(self, controlled: bool) -> Constraints:
        lattice = self._by_output.get(controlled)
        return of(lattice.over, *lattice.constraints) if lattice and lattice.over else []

    @equation(
        "78, 79",
        r"\sum_{r,s} \lambda_k^{rs} = 1,\quad"
        r" \sum_{r,s} \lambda_k^{rs} (\hat V_k^{re,r} + j \hat V_k^{im,s}) = V_k",
        over="buses",
        unit="pu",
    )
    def voltage_weights(self) -> Constraints:
        """A bus's voltage is a convex combination of its evaluation points."""
        return self.lattice.combination

    @equation(
        "80-85",
        r"\sum_r x_k^r = \sum_s y_k^s = 1,\quad \lambda_k^{rs} \le x_k^{r-1} + x_k^r,\quad"
        r" \lambda_k^{rs} \le y_k^{s-1} + y_k^s",
        over="buses",
    )
    def voltage_cell(self) -> Constraints:
        """Only the four points around the voltage have weight."""
        return self.lattice.adjacency

    @equation(
        "127, 128",
        r"\underline V_k \le |V_k| = \sum_{r,s} \lambda_k^{rs} |\hat V_k^{rs}| \le \overline V_k",
        over="buses",
        unit="pu",
    )
    def voltage_limits(self) -> Constraints:
        """The interpolated magnitude keeps its limits."""
        return between(self.domain.low, self.magnitude, self.domain.high)

    @equation(
        "216-218",
        r"\max_{U \in \{\underline V_k, \overline V_k\}} (2 U |V_k| - U^2) \le \mu_k"
        r" \le (\underline V_k + \overline V_k) |V_k| - \underline V_k \overline V_k",
        over="buses",
        unit="pu²",
    )
    def square_envelope(self) -> Constraints:
        """With `v_squared="envelope"`, the square lies between two tangents and the chord."""
        if self.parameters.v_squared != "envelope":
            return []
        v, span = self.magnitude, (self.domain.low, self.domain.high)
        return mccormick(self.squared, v, span, v, span)

    @equation(
        "100-107",
        r"m^{P,re} \in \operatorname{env}(\xi_k g_k^P),\quad"
        r" m^{P,im} \in \operatorname{env}(\zeta_k g_k^P),\quad \xi_k + j \zeta_k = V_k / |V_k|^2",
        over="units",
        unit="A",
    )
    def active_products(self) -> Constraints:
        """The current for a generator's active power lies in McCormick's envelopes.

        Where the power is fixed, as in (75) and (76), the envelope is the product itself.
        """
        return self.envelopes(self.by_p, self._offered.p, np.real) if self._bilinear else []

    @equation(
        "86-93",
        r"m^{Q,re} \in \operatorname{env}(\zeta_k g_k^Q),\quad"
        r" m^{Q,im} \in \operatorname{env}(\xi_k g_k^Q)",
        over="units",
        unit="A",
    )
    def reactive_products(self) -> Constraints:
        """The same for its reactive power."""
        return self.envelopes(self.by_q, self._offered.q, np.imag) if self._bilinear else []

    @equation(
        "439-449",
        r"\sum_n \varrho_k^n = 1,\quad \sum_n \varrho_k^n (\hat V_k^n, \hat g_k^{Q,n})"
        r" = (V_k, g_k^Q),\quad \varrho_k \text{ is SOS2 along three axes}",
    )
    def fixed_output_weights(self) -> Constraints:
        """With `generator_currents="piecewise"`, a current is interpolated in V and Q."""
        return self._output_rows(controlled=False)

    @equation(
        "453-466",
        r"\sum_n \varrho_k^n = 1,\quad"
        r" \sum_n \varrho_k^n (\hat V_k^n, \hat g_k^{Q,n}, \hat g_k^{P,n}) = (V_k, g_k^Q, g_k^P),"
        r"\quad \varrho_k \text{ is SOS2 along four axes}",
    )
    def controlled_output_weights(self) -> Constraints:
        """The same in V, Q and P, for a generator whose active power is controlled."""
        return self._output_rows(controlled=True)

    @equation(
        "129-132",
        r"|I_{km}^{re}| \le \iota_{km}^{re},\quad |I_{km}^{im}| \le \iota_{km}^{im}",
        over="rated",
        unit="A",
    )
    def current_sizes(self) -> Constraints:
        """A current's parts are bounded in size, so that one quadrant of points is enough."""
        return self.sizes()

    @equation(
        "134-141",
        r"\sum_{r,s} \omega_{km}^{rs} = 1,\quad \sum_{r,s} \omega_{km}^{rs} \hat\iota_{km}^{rs}"
        r" = \iota_{km},\quad \omega_{km} \text{ is SOS2 along both axes}",
        over="rated",
    )
    def current_weights(self) -> Constraints:
        """Those sizes are a convex combination of the four points around them."""
        return self.current_lattice.constraints if len(self.rated) else []

    @equation(
        "133, 142",
        r"\sum_{r,s} \omega_{km}^{rs} |\hat\iota_{km}^{rs}| \le \overline I_{km}",
        over="rated",
        unit="A",
    )
    def current_limits(self) -> Constraints:
        """The interpolated magnitude keeps the branch's rating."""
        return [self.current_lattice(np.hypot) <= self.rating] if len(self.rated) else []

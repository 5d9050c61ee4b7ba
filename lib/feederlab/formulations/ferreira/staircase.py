"""Appendix B: each squared component is constant between two evaluation points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.errors import InputError
from feederlab.formulations.ferreira.approximation import Approximation, phasor
from feederlab.modeling.algebra import between, switched, times
from feederlab.modeling.equation import Block, Constraints, Elements, equation, of
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import Lattice


class Steps:
    """The square of a vector, represented by the square of the middle of its interval."""

    def __init__(
        self, block: Block, name: str, over: Elements, unit: str, argument: Any, points: np.ndarray
    ) -> None:
        self.lattice = Lattice([argument], [points], name=name, over=over)
        count = points.shape[1]
        # The binary of the last point belongs to the last interval.
        interval = np.eye(count - 1)[np.minimum(range(count), count - 2)]
        self.chosen = self.lattice.selectors[0] @ interval
        self.values = ((points[:, 1:] + points[:, :-1]) / 2) ** 2
        self.squared = block.variable(f"{name}_squared", over, unit)

    def constraints(self) -> Constraints:
        every = np.arange(len(self.values))
        square = self.product(self.squared, every, np.ones(len(every)), 1, 1)
        return self.lattice.constraints + square

    def product(
        self, result: cp.Expression, rows: np.ndarray, factor: Any, low: Any, high: Any
    ) -> Constraints:
        """The result is the square in these rows, times a factor between `low` and `high`."""
        values = self.values[rows]
        across = np.ones((1, values.shape[1]))
        corners = [
            (other(values, axis=1)[:, None] - values) * np.reshape(end, (-1, 1))
            for other in (np.min, np.max)
            for end in (low, high)
        ]
        error = result[:, None] @ across - times(values, factor[:, None] @ across)
        off = 1 - self.chosen[rows]
        return switched(np.min(corners, axis=0), error, np.max(corners, axis=0), off)


@dataclass(frozen=True)
class Quotient:
    """A current that is its numerator over μ. `products` are it times μ^re and times μ^im."""

    over: Elements
    rows: np.ndarray
    numerator: Phasor
    current: Phasor
    most: np.ndarray
    products: list[Phasor]


class Staircase(Approximation):
    """It has no magnitudes, only their squares."""

    def declare(self) -> None:
        voltage, domain = self.voltage, self.domain
        self.steps = self._steps("voltage", self.buses, "pu²", voltage, self.points)
        self.squared = self.steps[0].squared + self.steps[1].squared  # (358)
        self.squared_range = domain.low**2, domain.high**2
        self._quotients: dict[str, Quotient] = {}
        if len(at := self.power_loads.rows):
            rows, power = self.row[at], self.grid.load_power[at]
            numerator = voltage[rows] * np.conj(power)
            self.power_current = self._over("load", self.power_loads, rows, numerator, abs(power))
        if len(rows := self.unit_rows):
            numerator = self.enveloped(voltage[rows], domain[rows].box, "kVA")
            power = np.abs(self.limits[0]) + np.abs(self.limits[1])
            self.generator_current = self._over("generator", self.units, rows, numerator, power)
        self.size_steps: list[Steps] = []
        if len(self.rated):
            points = [self.current_points] * 2
            self.size_steps = self._steps("current", self.rated, "A²", self.size, points)

    def _steps(
        self, name: str, over: Elements, unit: str, of: Phasor, points: list[np.ndarray]
    ) -> list[Steps]:
        return [
            Steps(self, f"{name}_re", over, unit, of.re, points[0]),
            Steps(self, f"{name}_im", over, unit, of.im, points[1]),
        ]

    def _over(
        self, name: str, over: Elements, rows: np.ndarray, numerator: Phasor, power: np.ndarray
    ) -> Phasor:
        """The numerator over μ, for at most this apparent power."""
        current, domain = phasor(self, f"{name}_current", over, "A"), self.domain[rows]
        most = power * np.abs(domain.box[1]) / domain.low**2
        products = [phasor(self, f"{name}_by_{part}", over, "kVA") for part in ("re", "im")]
        self._quotients[name] = Quotient(over, rows, numerator, current, most, products)
        return current

    def direction(self, rows: np.ndarray) -> Phasor:
        raise InputError("Ferreira's staircase approximation has no constant-current loads")

    def _multiplied_out(self, name: str) -> Constraints:
        if (each := self._quotients.get(name)) is None:
            return []
        total = each.products[0] + each.products[1]
        return [total.re == each.numerator.re, total.im == each.numerator.im]

    def _products(self, k: int) -> Constraints:
        """Of every current with μ^re for 0, and with μ^im for 1."""
        rows = []
        for each in self._quotients.values():
            product, current = each.products[k], each.current
            for result, factor in ((product.re, current.re), (product.im, current.im)):
                exact = self.steps[k].product(result, each.rows, factor, -each.most, each.most)
                rows += of(each.over, *exact)
        return rows

    @equation(
        "379",
        r"\underline V_k^2 \le \mu_k^{re} + \mu_k^{im} \le \overline V_k^2",
        over="buses",
        unit="pu²",
    )
    def voltage_limits(self) -> Constraints:
        """The stepped square of a voltage keeps its limits."""
        return between(self.domain.low**2, self.squared, self.domain.high**2)

    @equation(
        "396-399",
        r"I_{d,k} \mu_k^{re} + I_{d,k} \mu_k^{im} = V_k (d_k^P - j d_k^Q)",
        over="power_loads",
        unit="kVA",
    )
    def load_currents(self) -> Constraints:
        """The current of a constant-power load, with the division by |V|² multiplied out."""
        return self._multiplied_out("load")

    @equation(
        "428-435",
        r"m^{P,re} \in \operatorname{env}(V_k^{re} g_k^P),\quad"
        r" m^{P,im} \in \operatorname{env}(V_k^{im} g_k^P)",
        over="units",
        unit="kVA",
    )
    def active_products(self) -> Constraints:
        """A generator's active power times its voltage lies in McCormick's envelopes."""
        return self.envelopes(self.by_p, self._offered.p, np.real) if len(self.units) else []

    @equation(
        "412-419",
        r"m^{Q,re} \in \operatorname{env}(V_k^{im} g_k^Q),\quad"
        r" m^{Q,im} \in \operatorname{env}(V_k^{re} g_k^Q)",
        over="units",
        unit="kVA",
    )
    def reactive_products(self) -> Constraints:
        """The same for its reactive power."""
        return self.envelopes(self.by_q, self._offered.q, np.imag) if len(self.units) else []

    @equation(
        "410, 411, 420, 421, 426, 427",
        r"I_{g,k} \mu_k^{re} + I_{g,k} \mu_k^{im} = m^{P,re} + m^{Q,re} + j (m^{P,im} - m^{Q,im})",
        over="units",
        unit="kVA",
    )
    def generator_currents(self) -> Constraints:
        """The current of a generator, with the division by |V|² multiplied out."""
        return self._multiplied_out("generator")

    @equation(
        "129-132",
        r"|I_{km}^{re}| \le \iota_{km}^{re},\quad |I_{km}^{im}| \le \iota_{km}^{im}",
        over="rated",
        unit="A",
    )
    def current_sizes(self) -> Constraints:
        """A current's parts are bounded in size, so that positive points are enough."""
        return self.sizes()

    @equation(
        "380, 383",
        r"\varpi_{km}^{re} + \varpi_{km}^{im} \le \overline I_{km}^2",
        over="rated",
        unit="A²",
    )
    def current_limits(self) -> Constraints:
        """The stepped square of a current keeps the branch's rating."""
        steps = self.size_steps
        return [steps[0].squared + steps[1].squared <= self.rating**2] if steps else []

    @equation(
        "361-367",
        r"x_k^r = 1 \Rightarrow \hat V_k^{re,r} \le V_k^{re} \le \hat V_k^{re,r+1},\quad"
        r" \mu_k^{re} = \tilde\mu_k^{re,r}",
        over="buses",
    )
    def real_steps(self) -> Constraints:
        """The interval that holds a voltage's real part sets that part's square."""
        return self.steps[0].constraints()

    @equation(
        "388, 389, 392, 393",
        r"x_k^r = 1 \Rightarrow I_k \mu_k^{re} = I_k \tilde\mu_k^{re,r}",
        unit="kVA",
    )
    def real_products(self) -> Constraints:
        """Within an interval, a load's or generator's current times that square is linear."""
        return self._products(0)

    @equation(
        "370-376",
        r"y_k^s = 1 \Rightarrow \hat V_k^{im,s} \le V_k^{im} \le \hat V_k^{im,s+1},\quad"
        r" \mu_k^{im} = \tilde\mu_k^{im,s}",
        over="buses",
    )
    def imaginary_steps(self) -> Constraints:
        """The interval that holds a voltage's imaginary part sets that part's square."""
        return self.steps[1].constraints()

    @equation(
        "390, 391, 394, 395",
        r"y_k^s = 1 \Rightarrow I_k \mu_k^{im} = I_k \tilde\mu_k^{im,s}",
        unit="kVA",
    )
    def imaginary_products(self) -> Constraints:
        """Within an interval, a current times that square is linear too."""
        return self._products(1)

    @equation(
        "381, 382",
        r"\varpi_{km}^{re} \approx (\iota_{km}^{re})^2,\quad"
        r" \varpi_{km}^{im} \approx (\iota_{km}^{im})^2",
        over="rated",
    )
    def current_steps(self) -> Constraints:
        """The squares of a current's sizes are stepped as the voltage's are."""
        return [row for steps in self.size_steps for row in steps.constraints()]

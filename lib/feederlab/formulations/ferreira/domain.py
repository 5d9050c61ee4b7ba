"""Section 4.3: the range of each voltage, the evaluation points, and the disjunctive constants."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from feederlab.grid.ranges import Range, lower, upper
from feederlab.modeling.piecewise import subdivided


@dataclass(frozen=True)
class Domain:
    """Magnitudes from `low` to `high`, by bus, at angles within ± `angle`."""

    low: np.ndarray
    high: np.ndarray
    angle: float

    def __getitem__(self, buses: np.ndarray) -> Domain:
        return Domain(self.low[buses], self.high[buses], self.angle)

    @property
    def box(self) -> Range:
        """Of the real and imaginary parts; (229) to (232)."""
        reach = 1j * self.high * np.sin(self.angle)
        return self.low * np.cos(self.angle) - reach, self.high + reach

    @property
    def inverse_box(self) -> Range:
        """Of ξ + jζ = V / |V|²; (348) to (351)."""
        reach = 1j * np.sin(self.angle) / self.low
        return np.cos(self.angle) / self.high - reach, 1 / self.low + reach

    def points(self, refinement: int) -> list[np.ndarray]:
        """Five real parts (337) and nine imaginary ones (338), each interval cut into parts."""
        low, high, (least, most) = self.low, self.high, self.box
        real = [least.real, low, (low + high) / 2, high * np.cos(self.angle), high]
        whole, half = low * np.sin(self.angle), low * np.sin(self.angle / 2)
        above = [half, (half + whole) / 2, whole, most.imag]
        imaginary = [*above, 0 * low, *(-point for point in above)]
        return [
            subdivided(np.sort(np.column_stack(axis)), refinement) for axis in (real, imaginary)
        ]

    def currents(self, power: np.ndarray, exponent: int) -> Range:
        """Of the current that draws `power` at 1 pu and varies as |V| to this exponent.

        That is (245) to (253) for -1, (267) to (273) for 0, and (287) to (295) for 1.
        """
        phase = np.angle(power)
        # Each part peaks at an end of the range of angles, or where the current lies on an axis.
        angles = np.clip(phase + np.pi / 2 * np.arange(-4, 5)[:, None], -self.angle, self.angle)
        unit = np.abs(power) * np.exp(1j * (angles - phase))
        reached = np.vstack([unit * self.low**exponent, unit * self.high**exponent])
        least, most = (
            pick(reached.real, 0) + 1j * pick(reached.imag, 0) for pick in (np.min, np.max)
        )
        return least, most

    def generator_currents(self, low: np.ndarray, high: np.ndarray) -> Range:
        """Over all outputs from `low` to `high`, which peak at a corner; (308) to (311)."""
        least, most = self.currents(low, -1)
        for p, q in product((low.real, high.real), (low.imag, high.imag)):
            one, other = self.currents(p + 1j * q, -1)
            least, most = lower(least, one), upper(most, other)
        return least, most

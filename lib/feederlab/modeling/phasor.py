"""Complex vectors in rectangular coordinates, for formulations in currents and voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import Range
from feederlab.modeling.algebra import switched, times
from feederlab.network.graph import incidence


@dataclass(frozen=True)
class Phasor:
    """Its real and imaginary parts are CVXPY expressions. Constants multiply from the right."""

    re: Any
    im: Any

    @classmethod
    def variable(cls, size: int, name: str) -> Phasor:
        return cls(cp.Variable(size, name=f"{name}_re"), cp.Variable(size, name=f"{name}_im"))

    def __getitem__(self, rows: np.ndarray) -> Phasor:
        return Phasor(self.re[rows], self.im[rows])

    def __add__(self, other: Phasor) -> Phasor:
        return Phasor(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Phasor) -> Phasor:
        return Phasor(self.re - other.re, self.im - other.im)

    def __mul__(self, factor: np.ndarray) -> Phasor:
        a, b = np.real(factor), np.imag(factor)
        return Phasor(times(a, self.re) - times(b, self.im), times(b, self.re) + times(a, self.im))

    def into(self, n_bus: int, buses: np.ndarray) -> Phasor:
        """Summed into these buses."""
        return Phasor(incidence(n_bus, buses) @ self.re, incidence(n_bus, buses) @ self.im)

    def equals(self, value: Any) -> list[cp.Constraint]:
        return [self.re == np.real(value), self.im == np.imag(value)]

    def switched(self, span: Range, on: Any) -> list[cp.Constraint]:
        """Both parts are within the span where `on` is 1, and zero where it is 0."""
        low, high = span
        return [
            *switched(low.real, self.re, high.real, on),
            *switched(low.imag, self.im, high.imag, on),
        ]

    @property
    def value(self) -> np.ndarray:
        return self.re.value + 1j * self.im.value


def leaving(grid: Grid, current: Phasor) -> Phasor:
    """What each bus sends into its branches."""
    return (current * (1 / grid.tap)).into(grid.n_bus, grid.start) - current.into(
        grid.n_bus, grid.end
    )


def voltage_mismatch(grid: Grid, voltage: Phasor, current: Phasor) -> Phasor:
    """The voltage across each branch, less what Ohm's law gives."""
    return voltage[grid.start] * (1 / grid.tap) - voltage[grid.end] - current * grid.z


def mismatch_range(grid: Grid, box: Range) -> Range:
    """Of the voltage across an open branch, given the range of each bus's."""
    low, high = box
    return low[grid.start] / grid.tap - high[grid.end], high[grid.start] / grid.tap - low[grid.end]

"""Appendix B: each squared component is constant between two evaluation points."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.errors import InputError
from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.interpolation import powered
from feederlab.formulations.ferreira.options import Options
from feederlab.grid.ranges import Range
from feederlab.modeling.algebra import between, switched, times
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import Lattice, evenly


class _Steps:
    """The square of a vector, represented by the square of the middle of its interval."""

    def __init__(self, argument: Any, points: np.ndarray) -> None:
        lattice = Lattice([argument], [points])  # (361) to (365)
        count = points.shape[1]
        # The binary of the last point belongs to the last interval.
        self.chosen = lattice.selectors[0] @ np.eye(count - 1)[np.minimum(range(count), count - 2)]
        self.values = ((points[:, 1:] + points[:, :-1]) / 2) ** 2
        self.constraints = lattice.constraints
        self.squared = self.times(np.arange(len(points)), np.ones(len(points)), 1, 1)  # (366)-(369)

    def times(self, rows: np.ndarray, factor: Any, low: Any, high: Any) -> cp.Variable:
        """The square times a factor between `low` and `high`; (388) to (395)."""
        values, result = self.values[rows], cp.Variable(len(rows), name="stepped")
        across = np.ones((1, values.shape[1]))
        corners = [
            (other(values, axis=1)[:, None] - values) * np.reshape(end, (-1, 1))
            for other in (np.min, np.max)
            for end in (low, high)
        ]
        error = result[:, None] @ across - times(values, factor[:, None] @ across)
        off = 1 - self.chosen[rows]
        self.constraints += switched(np.min(corners, axis=0), error, np.max(corners, axis=0), off)
        return result


class Staircase:
    """Stands in for `Interpolation`."""

    def __init__(self, voltage: Phasor, domain: Domain, options: Options) -> None:
        self._voltage, self._domain, self._options = voltage, domain, options
        axes = domain.points(options.refinement)
        self._steps = [_Steps(voltage.re, axes[0]), _Steps(voltage.im, axes[1])]
        self.squared = self._steps[0].squared + self._steps[1].squared  # (358)
        self.squared_range = domain.low**2, domain.high**2
        self.magnitude: Any = None
        self.lattices: list[Lattice] = []
        self._constraints = between(domain.low**2, self.squared, domain.high**2)  # (379)

    @property
    def constraints(self) -> list[cp.Constraint]:
        return self._constraints + [c for steps in self._steps for c in steps.constraints]

    def _divided(self, rows: np.ndarray, numerator: Phasor, power: np.ndarray) -> Phasor:
        """The current that gives the numerator when multiplied by μ; (396) and (397)."""
        current, domain = Phasor.variable(len(rows), "stepped_current"), self._domain[rows]
        most = power * np.abs(domain.box[1]) / domain.low**2
        for part, wanted in ((current.re, numerator.re), (current.im, numerator.im)):
            products = [steps.times(rows, part, -most, most) for steps in self._steps[:2]]
            self._constraints.append(products[0] + products[1] == wanted)
        return current

    def power_load(self, rows: np.ndarray, power: np.ndarray) -> Phasor:
        return self._divided(rows, self._voltage[rows] * np.conj(power), np.abs(power))

    def current_load(self, rows: np.ndarray, power: np.ndarray) -> Phasor:
        raise InputError("Ferreira's staircase approximation has no constant-current loads")

    def generator(self, rows: np.ndarray, p: Any, q: Any, limits: Range) -> Phasor:
        """(410) to (435)."""
        numerator, envelopes = powered(self._voltage[rows], self._domain[rows].box, p, q, limits)
        self._constraints += envelopes
        return self._divided(rows, numerator, np.abs(limits[0]) + np.abs(limits[1]))

    def current_limits(self, current: Phasor, limit: np.ndarray) -> None:
        """(380) to (383)."""
        size = Phasor.variable(len(limit), "current_size")
        axis = evenly(0 * limit, limit, self._options.current_points)
        steps = [_Steps(size.re, axis), _Steps(size.im, axis)]
        self._steps += steps
        self._constraints += [
            *between(-size.re, current.re, size.re),
            *between(-size.im, current.im, size.im),
            steps[0].squared + steps[1].squared <= limit**2,
        ]

"""Chapter 4's approximation of the voltage's functions, and Appendix C's of generator currents."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.options import Options
from feederlab.grid.ranges import Range
from feederlab.modeling.algebra import between
from feederlab.modeling.phasor import Phasor
from feederlab.modeling.piecewise import Lattice, evenly, mccormick


def powered(
    factor: Phasor, box: Range, p: Any, q: Any, limits: Range
) -> tuple[Phasor, list[cp.Constraint]]:
    """`factor` times p - jq, each product within its envelope; (75), (76), (86) to (107).

    Where an output is fixed, the envelope is the product itself.
    """
    products, constraints = [], []
    for output, part in ((p, np.real), (q, np.imag)):
        for x, axis in ((factor.re, np.real), (factor.im, np.imag)):
            x_range, output_range = map(axis, box), map(part, limits)
            value, envelope = mccormick(x, tuple(x_range), output, tuple(output_range))
            products.append(value)
            constraints += envelope
    p_re, p_im, q_re, q_im = products
    return Phasor(p_re + q_im, p_im - q_re), constraints


class Interpolation:
    """Functions of the voltages of the buses that are no source."""

    def __init__(self, voltage: Phasor, domain: Domain, options: Options) -> None:
        self._voltage, self._domain, self._options = voltage, domain, options
        self._axes = domain.points(options.refinement)
        self._lattice = Lattice([voltage.re, voltage.im], self._axes, options.encoding)  # (78)-(85)
        self.lattices = [self._lattice]
        self._inverse = self._of(lambda v: v / np.abs(v) ** 2)  # (77)
        self.magnitude = self._lattice(np.hypot)  # (127)
        self.constraints = [
            *self._lattice.constraints,
            *between(domain.low, self.magnitude, domain.high),  # (128)
        ]
        self.squared, self.squared_range = self._squared()

    def _of(self, function: Callable[[np.ndarray], np.ndarray]) -> Phasor:
        return Phasor(
            self._lattice(lambda re, im: function(re + 1j * im).real),
            self._lattice(lambda re, im: function(re + 1j * im).imag),
        )

    def _squared(self) -> tuple[Any, Range]:
        """μ, which stands for |V|² in the losses, and its range; (325) to (336)."""
        v, low, high = self.magnitude, self._domain.low, self._domain.high
        if self._options.v_squared == "taylor":
            return 2 * v - 1, (2 * low - 1, 2 * high - 1)  # (219) at 1 pu
        if self._options.v_squared == "sos2":
            values = self._lattice.nodes[0] ** 2 + self._lattice.nodes[1] ** 2
            return self._lattice(lambda *_: values), (values.min(1), values.max(1))  # (220)
        squared, envelope = mccormick(v, (low, high), v, (low, high))  # (216) to (218)
        self.constraints += envelope
        return squared, (low**2, high**2)

    def power_load(self, rows: np.ndarray, power: np.ndarray) -> Phasor:
        """(108) and (109)."""
        return self._inverse[rows] * np.conj(power)

    def current_load(self, rows: np.ndarray, power: np.ndarray) -> Phasor:
        """(114) to (116)."""
        return self._of(lambda v: v / np.abs(v))[rows] * np.conj(power)

    def generator(self, rows: np.ndarray, p: Any, q: Any, limits: Range) -> Phasor:
        if self._options.generator_currents == "mccormick":
            box = self._domain[rows].inverse_box
            current, envelopes = powered(self._inverse[rows], box, p, q, limits)
            self.constraints += envelopes
            return current
        total = Phasor(0, 0)
        controlled = limits[0].real != limits[1].real
        for units, dimensions in (
            (np.flatnonzero(~controlled), 3),
            (np.flatnonzero(controlled), 4),
        ):
            if len(units):
                span = limits[0][units], limits[1][units]
                part = self._interpolated(rows[units], p[units], q[units], span, dimensions)
                total += part.into(len(rows), units)
        return total

    def _interpolated(
        self, rows: np.ndarray, p: Any, q: Any, limits: Range, dimensions: int
    ) -> Phasor:
        """(438) to (449) where P is fixed, and (452) to (466) where it is not."""
        count, voltage = self._options.output_points, self._voltage[rows]
        axes = [axis[rows] for axis in self._axes]
        axes += [evenly(part(limits[0]), part(limits[1]), count) for part in (np.imag, np.real)]
        arguments = [voltage.re, voltage.im, q, p]
        lattice = Lattice(arguments[:dimensions], axes[:dimensions], self._options.encoding)
        self.constraints += lattice.constraints
        self.lattices.append(lattice)
        re, im, q_nodes, p_nodes = [*lattice.nodes, limits[0].real[:, None]][:4]
        current = np.conj((p_nodes + 1j * q_nodes) / (re + 1j * im))
        return Phasor(lattice(lambda *_: current.real), lattice(lambda *_: current.imag))

    def current_limits(self, current: Phasor, limit: np.ndarray) -> None:
        """(129) to (142), on the points (339) and (340)."""
        size = Phasor.variable(len(limit), "current_size")
        axis = evenly(0 * limit, limit, self._options.current_points)
        lattice = Lattice([size.re, size.im], [axis, axis], self._options.encoding)
        lattice.located_by = [cp.abs(current.re), cp.abs(current.im)]
        self.lattices.append(lattice)
        self.constraints += [
            *between(-size.re, current.re, size.re),
            *between(-size.im, current.im, size.im),
            *lattice.constraints,
            lattice(np.hypot) <= limit,
        ]

"""The MILP of Franco, Rider, Lavorato and Romero (2013), in rectangular currents and voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_count, checked_number
from feederlab.formulations.base import Details, Formulation, assumed_ratings
from feederlab.grid.arcs import Arcs
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import demand_range
from feederlab.modeling import devices, radiality
from feederlab.modeling.algebra import between, in_polygon, product, times, where
from feederlab.modeling.phasor import Phasor, leaving, mismatch_range, voltage_mismatch
from feederlab.modeling.piecewise import secant_square
from feederlab.network.graph import incidence
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values

_FIT_POINTS = 51


@dataclass(frozen=True)
class Options:
    """Named as in the paper."""

    r_re: int = 24
    r_im: int = 24
    k_im: float = 1.0
    w_re: float | None = None
    """The most voltage across an open branch; by default, what the voltage region allows."""
    w_im: float | None = None
    theta_min_deg: float = -5.0
    theta_max_deg: float = 2.0
    s: int = 20

    def __post_init__(self) -> None:
        for name in ("r_re", "r_im", "s"):
            checked_count(name, getattr(self, name), 1)
        for name in ("k_im", "w_re", "w_im"):
            if name == "k_im" or getattr(self, name) is not None:
                checked_number(name, getattr(self, name), 0, 2, above_low=True)
        low = checked_number("theta_min_deg", self.theta_min_deg, -60, 0)
        checked_number("theta_max_deg", self.theta_max_deg, 0, 60, above_low=low == 0)


def load_fit(low: float, high: float, angles: Any, exponent: int = 0) -> np.ndarray:
    """The least-squares plane, by V_re, V_im and 1, of the current that draws |V|^exponent.

    Times the conjugate of a load, it gives a + jd, b + je and c + jf of (18) and (19).
    """
    turns = np.exp(1j * np.linspace(angles[0], angles[1], _FIT_POINTS))
    v = np.outer(np.linspace(low, high, _FIT_POINTS), turns).ravel()
    basis = np.column_stack([v.real, v.imag, np.ones(len(v))])
    return np.linalg.lstsq(basis, v * np.abs(v) ** (exponent - 2))[0]  # (6) and (7)


def angle_at_limits(r_per_x: Any, power_factor: Any, sending: float, receiving: float) -> Any:
    """The angle across a line that is loaded until it has these two voltages; (47) and (48)."""
    tangent = np.tan(np.arccos(power_factor))
    a, b = (1 + r_per_x**2) / power_factor**2, receiving**2 * (r_per_x + tangent)
    px = (np.sqrt(b**2 - a * receiving**2 * (receiving**2 - sending**2)) - b) / a
    return -np.arcsin(px * (1 - r_per_x * tangent) / (sending * receiving))


def voltage_region(v: Phasor, low: Any, high: Any, angles: Any) -> list[cp.Constraint]:
    """(23) to (27), each line written by its normal, so that it holds for any sign of an angle."""
    least, most = angles

    def along(angle: float) -> cp.Expression:
        return np.cos(angle) * v.re + np.sin(angle) * v.im

    return [
        along((least + most) / 2) >= low * np.cos((most - least) / 2),
        along(most / 2) <= high * np.cos(most / 2),
        along(least / 2) <= high * np.cos(least / 2),
        v.im <= np.tan(most) * v.re,
        v.im >= np.tan(least) * v.re,
    ]


class Franco(Formulation):
    """`p` and `q` are the branches' currents, which are their powers at 1 pu."""

    options = Options

    def __init__(self, grid: Grid, **parameters: Any) -> None:
        self.grid = grid = self.plain(grid)
        self._options = options = Options(**parameters)
        self._arcs = arcs = Arcs(grid)
        self._angles = np.radians([options.theta_min_deg, options.theta_max_deg])
        self._low, self._high = low, high = grid.voltage_range()
        self.voltage = v = Phasor.variable(grid.n_bus, "voltage")
        self.constraints = [
            *where(grid.is_source, *v.equals(grid.v_set)),
            *where(~grid.is_source, *voltage_region(v, low, high, self._angles)),
        ]
        self._branches()
        lacking = self._loads() - self._generators() + leaving(grid, self.current)
        self.constraints += where(arcs.fed, *lacking.equals(0))  # (2) and (3)
        if len(limited := np.flatnonzero(grid.is_source & np.isfinite(grid.s_max))):
            radius = (grid.s_max / grid.v_set)[limited]
            self.constraints += in_polygon(lacking.re[limited], lacking.im[limited], radius)
        self.supply = times(grid.v_set * grid.is_source, lacking.re)
        self.v_squared = 2 * v.re - 1

    def _branches(self) -> None:
        grid, arcs, options = self.grid, self._arcs, self._options
        # A branch that every radial state closes needs no binaries.
        self._free = free = arcs.playing & grid.switchable & (arcs.to_branch @ arcs.only_way == 0)
        into, fixed = incidence(grid.n_branch, np.flatnonzero(free)), arcs.playing & ~free
        self._y = y = [
            cp.Variable(int(free.sum()), boolean=True, name=n) for n in ("forward", "backward")
        ]
        active = into @ (y[0] + y[1]) + fixed.astype(float)
        self.closed = active + (grid.closed & ~arcs.playing)
        plus, minus = (Phasor.variable(grid.n_branch, name) for name in ("plus", "minus"))
        self.current = plus - minus
        self.p, self.q = self.current.re, -self.current.im

        most = assumed_ratings(grid, arcs)
        re2, blocks_re = secant_square(plus.re + minus.re, most, options.r_re)  # (21) and (22)
        im2, blocks_im = secant_square(plus.im + minus.im, most * options.k_im, options.r_im)
        self.loss = grid.z.real @ (re2 + im2)  # (28)

        reach = self._high * np.sin(np.abs(self._angles).max())
        box = self._low * np.cos(np.abs(self._angles).max()) - 1j * reach, self._high + 1j * reach
        least, top = mismatch_range(grid, box)
        w = np.maximum(-least.real, top.real), np.maximum(-least.imag, top.imag)
        w_most = (options.w_re or w[0]) + 1j * (options.w_im or w[1]) + np.zeros(grid.n_branch)
        mismatch = voltage_mismatch(grid, self.voltage, self.current)
        self.constraints += [
            *where(
                arcs.playing, *mismatch.switched((-w_most, w_most), 1 - active)
            ),  # (4), (5), (10), (11)
            *between(0, plus.re, times(most, into @ y[0] + fixed)),  # (12)
            *between(0, minus.re, times(most, into @ y[1] + fixed)),  # (13)
            *([y[0] + y[1] <= 1] if free.any() else []),  # (14)
            *radiality.radial(arcs, self.closed),  # (15)
            *(part >= 0 for part in (plus.im, minus.im)),  # (16)
            *blocks_re,
            *blocks_im,
            re2 + im2 <= times(most**2, active),  # (29)
        ]

    def _loads(self) -> Phasor:
        """(18) and (19), for ZIP loads and shunts. A fixed generator is a negative load."""
        grid, generators, v = self.grid, self.grid.generators, self.voltage
        fixed = grid.at_buses(generators.bus, generators.low * ~generators.dispatchable)
        top = self._high
        least = demand_range(grid)[0]
        if (least.real >= 0).all() and (least.imag >= 0).all() and (grid.tap == 1).all():
            top = np.minimum(top, grid.v_set[grid.is_source].max())  # No voltage can be higher.
        ranges, which = np.unique(np.column_stack([self._low, top]), axis=0, return_inverse=True)
        kinds = (grid.load_power - fixed, grid.load_current, grid.load_impedance + grid.shunt)
        fits = [[load_fit(a, b, self._angles, n) for a, b in ranges] for n in range(3)]
        ad, be, cf = np.einsum("nb,nbc->cb", np.conj(kinds), np.array(fits)[:, which])
        re, im = (times(f(ad), v.re) + times(f(be), v.im) + f(cf) for f in (np.real, np.imag))
        return Phasor(re, im)

    def _generators(self) -> Phasor:
        """The current that dispatchable generators inject at each bus; (32) to (42)."""
        grid, generators = self.grid, self.grid.generators
        self.output = devices.generation(grid)  # (32) to (34)
        self.constraints += self.output.constraints
        self._units = units = np.flatnonzero(
            generators.dispatchable & self._arcs.fed[generators.bus]
        )
        if not len(units):
            return Phasor(0, 0)
        bus, beta = generators.bus[units], np.abs(self._angles).max()
        low, high, v = self._low[bus], self._high[bus], self.voltage[bus]
        self._injected = current = Phasor.variable(len(units), "generator_current")
        # The printed bounds keep I_im positive, which it is not while a generator supplies vars.
        most = np.maximum(abs(generators.low), abs(generators.high))[units] * np.sqrt(2) / low
        re_re, re_im = self._products(v.re, low * np.cos(beta), high, current, most)  # (35)-(37)
        reach = high * np.sin(beta)
        im_re, im_im = self._products(v.im, -reach, reach, current, most)  # (38) to (40)
        self.constraints += [
            self.output.p[units] == re_re + im_im,  # (41)
            self.output.q[units] == im_re - re_im,  # (42)
        ]
        return current.into(grid.n_bus, bus)

    def _products(
        self, v: cp.Expression, low: np.ndarray, high: np.ndarray, current: Phasor, most: np.ndarray
    ) -> list[cp.Expression]:
        """One part of the voltage, rounded to the middle of its interval, times each current."""
        count = self._options.s
        step = (high - low) / (count + 1)
        x = cp.Variable((len(low), count), boolean=True, name="voltage_step")
        floor = low + times(step, cp.sum(x, axis=1))
        self.constraints += between(floor, v, floor + step)
        self.constraints += [x[:, 1:] <= x[:, :-1]] if count > 1 else []
        products, across = [], np.ones((1, count))
        for part in (current.re, current.im):
            reach = most[:, None] * across
            corrections, exact = product(-reach, part[:, None] @ across, reach, x)
            self.constraints += exact
            products.append(times(low + step / 2, part) + times(step, cp.sum(corrections, axis=1)))
        return products

    def start(self, state: State) -> Values:
        grid, closed = self.grid, state.closed[self._free]
        # Phase shifts turn the referee's currents, so the direction is that of the active power.
        forward = (state.series_power[0].real >= 0)[self._free]
        known = np.where(np.abs(state.series_power[0].real)[self._free] < 0.02, np.nan, 0)
        known = np.where(closed & grid.generators.dispatchable.any(), known, 0)
        return {self._y[0]: (closed & forward) + known, self._y[1]: (closed & ~forward) + known}

    def voltages(self) -> np.ndarray:
        return self.voltage.value

    def details(self) -> Details:
        grid, output = self.grid, self.output.value
        exact = np.array(output, dtype=complex)
        if len(units := self._units):
            exact[units] = self.voltage.value[grid.generators.bus[units]] * np.conj(
                self._injected.value
            )
        powers = {"p_kw": output.real, "q_kvar": output.imag}
        powers |= {"exact_p_kw": exact.real, "exact_q_kvar": exact.imag}  # By (30) and (31).
        return {
            "branches": {"i_a": np.abs(self.current.value) * grid.base_a},
            "generators": {name: grid.base_kva * values for name, values in powers.items()},
        }

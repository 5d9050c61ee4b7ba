"""The MILP of Franco, Rider, Lavorato and Romero (2013), in rectangular currents and voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_count, checked_number
from feederlab.grid.arcs import Arcs
from feederlab.grid.ranges import demand_range
from feederlab.modeling.algebra import between, in_polygon, is_product, times, where
from feederlab.modeling.devices import Generation, SourceRange
from feederlab.modeling.equation import Constraints, Elements, equation, of
from feederlab.modeling.formulation import Details, Formulation
from feederlab.modeling.phasor import Phasor, leaving, mismatch_range, voltage_mismatch
from feederlab.modeling.piecewise import filled_secants
from feederlab.modeling.ratings import assumed_ratings
from feederlab.modeling.topology import BranchTopology
from feederlab.network.graph import incidence
from feederlab.powerflow.state import State
from feederlab.solvers.program import Values

_FIT_POINTS = 51


@dataclass(frozen=True)
class Parameters:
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
    """`voltage` and `current` are phasors. `p` and `q` are the currents, as powers at 1 pu."""

    paper = "Franco, Rider, Lavorato and Romero (2013)"
    Parameters = Parameters
    fix_and_optimise = True
    decides = frozenset()
    cites: ClassVar = {"edge_count": "15", "generator_limits": "32, 33", "power_factor": "34"}
    absent: ClassVar = {
        "1, 28": "The objective of `reconfigure`, and its linear form `loss`",
        "6, 7": "The exact load currents, which `load_fit` turns into (18) and (19)",
        "8, 9, 20": "The nonlinear forms of (21) to (27) and (29)",
        "30, 31": "The exact powers of generators, which the result sets beside (41) and (42)",
        "43, 44": "The dependence of loads on voltage, taken as the ZIP model in `load_fit`",
        "45-48": "The range of the voltage angles, in `angle_at_limits`",
    }

    def declare(self) -> None:
        grid, options = self.grid, self.parameters
        self._angles = np.radians([options.theta_min_deg, options.theta_max_deg])
        self._low, self._high = grid.voltage_range()
        self.voltage = self._phasor("voltage", "bus", "pu")
        self.v_squared = 2 * self.voltage.re - 1
        self._declare_switches()
        self.plus, self.minus = (self._phasor(name, "branch", "A") for name in ("plus", "minus"))
        self.current = self.plus - self.minus
        self.p, self.q = self.current.re, -self.current.im
        self.rating = assumed_ratings(grid, self.topology.arcs)
        self.blocks = [
            self.variable(name, "branch", "", count, bounds=[0, 1])
            for name, count in (("blocks_re", options.r_re), ("blocks_im", options.r_im))
        ]
        size_re, square_re = filled_secants(self.blocks[0], self.rating)
        size_im, square_im = filled_secants(self.blocks[1], self.rating * options.k_im)
        self._size, self.i_squared = Phasor(size_re, size_im), square_re + square_im
        self.loss_by_bus = self.sent(times(grid.z.real, self.i_squared))
        self.loss = grid.z.real @ self.i_squared
        self.output = Generation(grid)
        self.lacking = self._loads() - self._declare_generators() + leaving(grid, self.current)
        self.supply = times(grid.v_set * grid.is_source, self.lacking.re)
        self.ranges = SourceRange(grid, self.supply, -times(grid.v_set, self.lacking.im))
        self.rated = Elements("bus", np.flatnonzero(grid.is_source & np.isfinite(grid.s_max)))

    def _phasor(self, name: str, over: str, unit: str) -> Phasor:
        return Phasor(*(self.variable(f"{name}_{part}", over, unit) for part in ("re", "im")))

    def _declare_switches(self) -> None:
        """A branch that every radial state closes has no binaries."""
        grid, arcs = self.grid, Arcs(self.grid)
        free = arcs.playing & grid.switchable & (arcs.to_branch @ arcs.only_way == 0)
        self.free = Elements("branch", np.flatnonzero(free))
        self.forward = self.variable("forward", "free", boolean=True)
        self.backward = self.variable("backward", "free", boolean=True)
        into, fixed = incidence(grid.n_branch, self.free.rows), 1.0 * (arcs.playing & ~free)
        self._ways = into @ self.forward + fixed, into @ self.backward + fixed
        self._active = into @ (self.forward + self.backward) + fixed
        self.topology = BranchTopology(grid, self._active + (grid.closed & ~arcs.playing))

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
        corners = [
            ad.real * re + be.real * self._high * np.sin(angle) + cf.real
            for re in (self._low * np.cos(np.abs(self._angles).max()), self._high)
            for angle in self._angles
        ]
        self._flows_outwards = np.min(corners) >= -1e-12 and not generators.dispatchable.any()
        re, im = (times(f(ad), v.re) + times(f(be), v.im) + f(cf) for f in (np.real, np.imag))
        return Phasor(re, im)

    def _declare_generators(self) -> Phasor:
        """Returns the current that dispatchable generators inject at each bus."""
        grid, generators = self.grid, self.grid.generators
        rows = np.flatnonzero(generators.dispatchable & self.topology.arcs.fed[generators.bus])
        self.units = Elements("generator", rows)
        self._steps: list[VoltageSteps] = []
        if not len(rows):
            return Phasor(0, 0)
        bus, beta = generators.bus[rows], np.abs(self._angles).max()
        low, high, v = self._low[bus], self._high[bus], self.voltage[bus]
        self.injected = self._phasor("generator_current", "units", "A")
        most = np.maximum(abs(generators.low), abs(generators.high))[rows] * np.sqrt(2) / low
        self._steps = [
            VoltageSteps(self, "re", v.re, (low * np.cos(beta), high), most),
            VoltageSteps(self, "im", v.im, (-high * np.sin(beta), high * np.sin(beta)), most),
        ]
        return self.injected.into(grid.n_bus, bus)

    @equation(latex=r"V^{re}_s = V_s^\text{set},\quad V^{im}_s = 0", over="bus", unit="pu")
    def source_voltage(self) -> Constraints:
        """A source holds its voltage, at an angle of zero."""
        return where(self.grid.is_source, *self.voltage.equals(self.grid.v_set))

    @equation(
        "23-27",
        r"(V^{re}_i, V^{im}_i) \in \text{five lines around } \underline V \le |V_i| \le"
        r" \overline V,\ \underline\theta \le \theta_i \le \overline\theta",
        over="bus",
        unit="pu",
    )
    def voltage_limits(self) -> Constraints:
        """Each voltage stays within a pentagon that follows the limits of its size and angle.

        The lines are written by their normals, so that they hold for an angle of either sign.
        """
        region = voltage_region(self.voltage, self._low, self._high, self._angles)
        return where(~self.grid.is_source, *region)

    @equation(
        "4, 5, 10, 11",
        r"V_i - V_j - (R_{ij} + \mathrm{j} X_{ij}) I_{ij} = -w_{ij},\quad"
        r" |w^{re,im}_{ij}| \le \overline w^{re,im} (1 - y^+_{ij} - y^-_{ij})",
        over="branch",
        unit="pu",
    )
    def voltage_drop(self) -> Constraints:
        """Ohm's law, along closed branches. An open one leaves its two ends free."""
        grid, options, beta = self.grid, self.parameters, np.abs(self._angles).max()
        reach = 1j * self._high * np.sin(beta)
        least, top = mismatch_range(grid, (self._low * np.cos(beta) - reach, self._high + reach))
        w_re = options.w_re or np.maximum(-least.real, top.real)
        w_im = options.w_im or np.maximum(-least.imag, top.imag)
        w = w_re + 1j * w_im + np.zeros(grid.n_branch)
        mismatch = voltage_mismatch(grid, self.voltage, self.current)
        return where(self.topology.arcs.playing, *mismatch.switched((-w, w), 1 - self._active))

    @equation(
        "12, 13", r"0 \le I^{re\pm}_{ij} \le \overline I_{ij} y^\pm_{ij}", over="branch", unit="A"
    )
    def current_direction(self) -> Constraints:
        """The real current flows only the way that its binaries allow."""
        return [
            *between(0, self.plus.re, times(self.rating, self._ways[0])),
            *between(0, self.minus.re, times(self.rating, self._ways[1])),
        ]

    @equation("14, 17", r"y^+_{ij} + y^-_{ij} \le 1,\quad y^\pm_{ij} \in \{0, 1\}", over="free")
    def one_direction(self) -> Constraints:
        """A branch is used forward, backward or not at all."""
        return [self.forward + self.backward <= 1] if len(self.free) else []

    @equation("16", r"I^{im+}_{ij} \ge 0,\quad I^{im-}_{ij} \ge 0", over="branch", unit="A")
    def imaginary_parts(self) -> Constraints:
        """The imaginary current is the difference of two sizes, whichever way the real flows."""
        return [self.plus.im >= 0, self.minus.im >= 0]

    @equation(
        "21, 22",
        r"I^{sqr}_{ij} = \sum_{k \in \{re, im\}} \sum_r (2r - 1) \overline\Delta^k_{ij}"
        r" \Delta^k_{ij,r},\quad I^{k+}_{ij} + I^{k-}_{ij} = \sum_r \Delta^k_{ij,r},\quad"
        r" 0 \le \Delta^k_{ij,r} \le \overline\Delta^k_{ij}",
        over="branch",
        unit="A",
    )
    def segments(self) -> Constraints:
        """Each part of a current is shared among blocks, whose secants sum to its square."""
        size = self.plus + self.minus
        return [size.re == self._size.re, size.im == self._size.im]

    @equation(
        "29", r"I^{sqr}_{ij} \le \overline I_{ij}^2 (y^+_{ij} + y^-_{ij})", over="branch", unit="A²"
    )
    def current_limits(self) -> Constraints:
        """A closed branch keeps its rating, or an assumed one, and an open one carries nothing."""
        return [self.i_squared <= times(self.rating**2, self._active)]

    @equation(
        "35, 38",
        r"\underline V^k + \zeta^k \sum_s x^k_s \le V^k \le \underline V^k + \zeta^k"
        r" (1 + \sum_s x^k_s),\quad x^k_s \le x^k_{s-1},\quad k \in \{re, im\}",
        over="units",
    )
    def voltage_steps(self) -> Constraints:
        """Binaries count the steps that lie below each part of a generator's voltage."""
        return [row for steps in self._steps for row in steps.counted()]

    @equation(
        "36, 37, 39, 40",
        r"\widetilde{V^k I^m} = (\underline V^k + \zeta^k / 2) I^m_G + \sum_s C_s,\quad"
        r" C_s = \zeta^k x^k_s I^m_G,\quad k, m \in \{re, im\}",
        over="units",
        unit="A",
    )
    def step_products(self) -> Constraints:
        """Each step that is taken adds its share to a product of voltage and current.

        The printed bounds of (37) and (39) keep the imaginary current positive, which it is not
        while a generator supplies reactive power. Here the bounds have both signs.
        """
        return [row for steps in self._steps for row in steps.multiplied()]

    @equation(
        "41, 42",
        r"P_G = \widetilde{V^{re} I^{re}} + \widetilde{V^{im} I^{im}},\quad"
        r" Q_G = \widetilde{V^{im} I^{re}} - \widetilde{V^{re} I^{im}}",
        over="units",
        unit="kVA",
    )
    def generator_power(self) -> Constraints:
        """A generator's power follows from its current and its rounded voltage."""
        if not len(at := self.units.rows):
            return []
        by_re, by_im = (steps.product for steps in self._steps)
        return [self.output.p[at] == by_re.re + by_im.im, self.output.q[at] == by_im.re - by_re.im]

    @equation(
        "2, 3, 18, 19",
        r"\sum_{ki} I_{ki} - \sum_{ij} I_{ij} + I_{Gi} = (a_i + \mathrm{j} d_i) V^{re}_i"
        r" + (b_i + \mathrm{j} e_i) V^{im}_i + c_i + \mathrm{j} f_i",
        over="bus",
        unit="A",
    )
    def current_balance(self) -> Constraints:
        """The current that arrives at a bus is sent on, or drawn by a load's fitted plane."""
        return where(self.topology.arcs.fed, *self.lacking.equals(0))

    @equation(latex=r"I_s \in \text{a polygon within } \overline S_s / V_s", over="rated", unit="A")
    def source_capacity(self) -> Constraints:
        """A source supplies no more than its rating."""
        if not len(at := self.rated.rows):
            return []
        radius = self.grid.s_max[at] / self.grid.v_set[at]
        return in_polygon(self.lacking.re[at], self.lacking.im[at], radius)

    @equation(
        latex=r"\sum_i a_{i \to j} \ge 1,\quad a_{i \to j} + a_{j \to i} \le y^+_{ij} + y^-_{ij}",
        over="bus",
    )
    def one_parent(self) -> Constraints:
        """Some branch feeds each bus. That holds in any radial state, and tightens the bound.

        Where no bus can inject real current, that flows the way in which a branch feeds, so the
        shares a are the direction binaries.
        """
        arcs = self.topology.arcs
        if not len(self.free):
            return []
        on_arcs = Elements("branch", arcs.branch, arcs.head)
        feeds = self.variable("feeds", on_arcs, bounds=[0, 1])
        rows = [arcs.to_branch @ feeds <= self._active]
        if self._flows_outwards:
            ways = zip((arcs.forward, ~arcs.forward), self._ways, strict=True)
            rows += [arcs.to_branch @ times(way, feeds) <= binary for way, binary in ways]
        return [*where(arcs.fed, arcs.entering @ feeds >= 1), *of(self.elements("branch"), *rows)]

    @equation(
        latex=r"\Delta^k_{ij,r} \le \overline\Delta^k_{ij} (y^+_{ij} + y^-_{ij})", over="free"
    )
    def perspective(self) -> Constraints:
        """An open branch fills no block. That follows from (29), but gives a tighter bound.

        It is written for the first sixth of the blocks, since the others gain less than they cost.
        """
        if not len(self.free):
            return []
        used = (self.forward + self.backward)[:, None]
        return [each[self.free.rows, : -(-each.shape[1] // 6)] <= used for each in self.blocks]

    def start(self, state: State) -> Values:
        grid, closed = self.grid, state.closed[self.free.rows]
        # Phase shifts turn the AC check's currents, so the direction is that of the active power.
        forward = (state.series_power[0].real >= 0)[self.free.rows]
        known = np.where(np.abs(state.series_power[0].real)[self.free.rows] < 0.02, np.nan, 0)
        known = np.where(closed & grid.generators.dispatchable.any(), known, 0)
        return {
            self.forward: (closed & forward) + known,
            self.backward: (closed & ~forward) + known,
        }

    def voltages(self) -> np.ndarray:
        return self.voltage.value

    def details(self) -> Details:
        grid, output = self.grid, self.output.value
        exact = np.array(output, dtype=complex)
        if len(units := self.units.rows):
            exact[units] = self.voltage.value[grid.generators.bus[units]] * np.conj(
                self.injected.value
            )
        powers = {"p_kw": output.real, "q_kvar": output.imag}
        powers |= {"exact_p_kw": exact.real, "exact_q_kvar": exact.imag}  # By (30) and (31).
        return {
            "branches": {"i_a": np.abs(self.current.value) * grid.base_a},
            "generators": {name: grid.base_kva * values for name, values in powers.items()},
        }


class VoltageSteps:
    """One part `v` of the generators' voltages, rounded to the middle of its step within `span`.

    `product` is that times their currents, each part of which is within ± `most`.
    """

    def __init__(self, model: Franco, part: str, v: Any, span: Any, most: np.ndarray) -> None:
        count, current = model.parameters.s, model.injected
        self._v, self._low, self._most = v, span[0], most
        self._step = step = (span[1] - span[0]) / (count + 1)
        self._taken = model.variable(f"voltage_step_{part}", "units", "", count, boolean=True)
        self._pairs = [
            (each, model.variable(f"correction_{part}_{name}", "units", "A", count))
            for name, each in (("re", current.re), ("im", current.im))
        ]
        middle = self._low + step / 2
        self.product = Phasor(
            *(times(middle, i) + times(step, cp.sum(more, axis=1)) for i, more in self._pairs)
        )

    def counted(self) -> Constraints:
        x = self._taken
        floor = self._low + times(self._step, cp.sum(x, axis=1))
        in_order = [x[:, 1:] <= x[:, :-1]] if x.shape[1] > 1 else []
        return [*between(floor, self._v, floor + self._step), *in_order]

    def multiplied(self) -> Constraints:
        across = np.ones((1, self._taken.shape[1]))
        reach = self._most[:, None] * across
        return [
            row
            for current, more in self._pairs
            for row in is_product(more, -reach, current[:, None] @ across, reach, self._taken)
        ]

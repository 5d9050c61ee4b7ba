"""Our own model: branch flows on directed arcs, with each cone its own perspective.

An arc has a binary `feeds` and a copy `sending` of its tail's squared voltage that is zero when it
is off. Then p² + q² ≤ i² · sending is the convex hull of "on" and "off", and the voltage equation
needs no big-M. "Feeds" refers to the tree, so power may still flow against an arc.

Every radial AC state within the limits satisfies the model, which makes its bounds valid.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.basics.checks import checked_number
from feederlab.grid.arc_ranges import arc_ranges
from feederlab.grid.grid import Grid
from feederlab.modeling import branch_flow
from feederlab.modeling.algebra import between, rotated_cone, switched, times, where
from feederlab.modeling.devices import Balance, Demand, Generation
from feederlab.modeling.equation import Constraints, equation
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.switchgear import Chords, OpenEnds
from feederlab.modeling.topology import ArcTopology
from feederlab.powerflow.state import State
from feederlab.solvers.interface import Hint
from feederlab.solvers.program import Values

_LADDER = 1.5 ** -np.arange(12)
"""Shares of an arc's largest plausible flow at which its cone gets a first tangent."""


@dataclass(frozen=True)
class Parameters:
    typical_loss_kw: float | None = None
    """Scales the cones so that their errors are comparable; by default 2% of the load."""

    def __post_init__(self) -> None:
        if self.typical_loss_kw is not None:
            checked_number("typical_loss_kw", self.typical_loss_kw)


class Tight(Formulation):
    """`arc_p` and `arc_q` enter an arc at its tail; `p` and `q` enter a branch at its start."""

    Parameters = Parameters
    relaxation = True
    starts_from = "search"
    decides = Formulation.decides - {"loops"}

    @classmethod
    def scaled_to(cls, loss_kw: float) -> dict[str, Any]:
        return {"typical_loss_kw": loss_kw}

    def prepare(self, grid: Grid) -> Grid:
        return grid

    def declare(self) -> None:
        grid, typical = self.grid, self.parameters.typical_loss_kw or 0
        self._typical_loss = typical / grid.base_kva or 0.02 * max(np.abs(grid.load).sum(), 1e-3)
        self.topology = topology = ArcTopology(grid)
        self.arcs = arcs = topology.arcs
        self.feeds, self.ranges, self.z = topology.feeds, arc_ranges(arcs), grid.z[arcs.branch]
        self.arc_p, self.arc_q = self.variable("p", "arc", "kW"), self.variable("q", "arc", "kvar")
        self.i_squared = i2 = self.variable("i_squared", "arc", "A²")
        self.sending = self.variable("sending", "arc", "pu²", nonneg=True)
        self.v_squared = v = self.variable("v_squared", "bus", "pu²")

        ratio = grid.tap[arcs.branch] ** -2
        self.near = times(np.where(arcs.forward, ratio, 1), self.sending)
        self.far = self.near - branch_flow.voltage_drop(self.z, self.arc_p, self.arc_q, i2)
        self.receiving = times(np.where(arcs.forward, 1, 1 / ratio), self.far)
        self.arriving_p = self.arc_p - times(self.z.real, i2)
        self.arriving_q = self.arc_q - times(self.z.imag, i2)
        p, q = (
            arcs.to_branch @ (times(arcs.forward, sent) - times(~arcs.forward, arriving))
            for sent, arriving in ((self.arc_p, self.arriving_p), (self.arc_q, self.arriving_q))
        )

        self.output = Generation(grid, topology.running)
        self.demand = Demand(grid, v, self.output, topology)
        self.chords, self.ends = Chords(grid, v, p, q), OpenEnds(grid, self.closed, v)
        shunt_p, shunt_q = self._branch_shunts()
        shunt_p, shunt_q = shunt_p + self.ends.drawn_p, shunt_q + self.ends.drawn_q
        self.p, self.q = p + self.chords.p, q + self.chords.q
        self.loss_by_bus = arcs.entering @ times(self.z.real, i2) + shunt_p + self.chords.loss
        self.loss = cp.sum(self.loss_by_bus)
        drawn_p = self.demand.p + shunt_p + self.chords.drawn_p
        drawn_q = self.demand.q + shunt_q + self.chords.drawn_q
        self.supply = drawn_p + arcs.leaving @ self.arc_p - arcs.entering @ self.arriving_p
        reactive = drawn_q + arcs.leaving @ self.arc_q - arcs.entering @ self.arriving_q
        self.balance = Balance(grid, topology.live, self.supply, reactive)

    @equation(
        latex=r"v_j = \sum_i \left(u_{i \to j} - 2(r P + x Q) + |z|^2 \ell\right)",
        over="bus",
        unit="pu²",
    )
    def voltage_drop(self) -> Constraints:
        """A bus has the voltage that its parent arc delivers. The other arcs deliver nothing."""
        held = times(self.grid.island_voltages() ** 2, self.topology.roots)
        return where(
            ~self.grid.is_source, self.v_squared == self.arcs.entering @ self.receiving + held
        )

    @equation(latex=r"v_s = (V_s^\text{set})^2", over="bus", unit="pu²")
    def source_voltage(self) -> Constraints:
        """A source holds its voltage, or stays in its range where the study sets it."""
        ranges = self.ranges
        return where(self.grid.is_source, *between(ranges.v_low, self.v_squared, ranges.v_high))

    @equation(
        latex=r"y_{i \to j} \underline V^2 \le u_{i \to j},\ u'_{i \to j}"
        r" \le y_{i \to j} \overline V^2",
        over="arc",
        unit="pu²",
    )
    def voltage_limits(self) -> Constraints:
        """The voltages at an arc's two ends keep their buses' limits, and are 0 while it is off."""
        arcs, low, high = self.arcs, self.ranges.v_low, self.ranges.v_high
        return [
            *switched(low[arcs.tail], self.sending, high[arcs.tail], self.feeds),
            *switched(low[arcs.head], self.receiving, high[arcs.head], self.feeds),
        ]

    @equation(
        latex=r"u_{i \to j} + u'_{j \to i} = (y_{i \to j} + y_{j \to i})\, v_i",
        over="arc",
        unit="pu²",
    )
    def voltage_copies(self) -> Constraints:
        """A branch in use sees its bus's voltage, whichever way it feeds. This uses the limits."""
        arcs, low, high = self.arcs, self.ranges.v_low, self.ranges.v_high
        spare = self.topology.energised[arcs.tail] - self.feeds - arcs.of_twin @ self.feeds
        rest = self.v_squared[arcs.tail] - self.sending - arcs.of_twin @ self.receiving
        return switched(low[arcs.tail], rest, high[arcs.tail], spare)

    @equation(latex=r"P^2 + Q^2 \le \ell\, u_{i \to j}", over="arc")
    def current_cone(self) -> Constraints:
        """The squared current. The cone is its own perspective, as u is 0 while the arc is off."""
        size, count, i2 = np.abs(self.z), self.grid.n_bus, self.i_squared
        scale = np.maximum(size, 1e-3 * size.sum() / count + 1e-12) * count / self._typical_loss
        p, q = times(scale**0.5, self.arc_p), times(scale**0.5, self.arc_q)
        return [rotated_cone(times(scale, i2), self.near, p, q), i2 >= 0]

    @equation(
        latex=r"y\, \underline S \le S - z \ell,\quad P, Q \le y\, \overline S,\quad"
        r" \ell \le y\, \overline \ell",
        over="arc",
    )
    def flow_limits(self) -> Constraints:
        """An arc delivers at least what it must feed, and carries at most what it may."""
        ranges, feeds = self.ranges, self.feeds
        return [
            self.arriving_p >= times(ranges.received_low.real, feeds),
            self.arriving_q >= times(ranges.received_low.imag, feeds),
            self.arc_p <= times(ranges.s_most, feeds),
            self.arc_q <= times(ranges.s_most, feeds),
            self.i_squared <= times(ranges.i_most**2, feeds),
        ]

    @equation(latex=branch_flow.CURRENT_LIMITS, over="arc", unit="A²")
    def current_limits(self) -> Constraints:
        """Ratings hold at both ends, where the charging current joins the series current."""
        flows, beside = (self.arc_p, self.arc_q, self.i_squared), (self.near, self.far)
        return branch_flow.current_limits(self.grid, self.arcs.branch, flows, beside, self.feeds)

    def _branch_shunts(self) -> tuple[cp.Expression, cp.Expression]:
        """What branches' shunts draw at each bus: as when open, plus the change on closing."""
        grid, arcs = self.grid, self.arcs
        (start_on, end_on), (start_off, end_off) = grid.end_shunts(True), grid.end_shunts(False)
        when_open = grid.at_buses(grid.start, start_off) + grid.at_buses(grid.end, end_off)
        at_start, at_end = (start_on - start_off)[arcs.branch], (end_on - end_off)[arcs.branch]
        at_tail = np.where(arcs.forward, at_start, at_end)
        at_head = np.where(arcs.forward, at_end, at_start)
        p, q = (
            times(part(when_open), self.v_squared)
            + arcs.leaving @ times(part(at_tail), self.sending)
            + arcs.entering @ times(part(at_head), self.receiving)
            for part in (np.real, np.imag)
        )
        return p, q

    def carried(self, weights: np.ndarray) -> cp.Expression:
        at_start = self.arc_p - times(self.z.real * ~self.arcs.forward, self.i_squared)
        if not weights.any():
            return cp.Constant(0.0)
        rows = np.flatnonzero(self.grid.chord)
        in_chords = weights[rows] @ cp.abs(self.chords.p[rows]) if len(rows) else 0
        return weights[self.arcs.branch] @ cp.abs(at_start) + in_chords

    def _sent(self, state: State) -> np.ndarray:
        """The power that enters each arc; NaN where the arc does not feed."""
        arcs = self.arcs
        at_start, at_end = (power[arcs.branch] for power in state.series_power)
        used = arcs.used_by(state.closed, state.grid.is_source)
        return np.where(used, np.where(arcs.forward, at_start, at_end), np.nan)

    def hints(self, states: Sequence[State]) -> list[Hint]:
        """Accurate at the flows of good states, and coarse along a ladder of other flows."""
        arcs, hints = self.arcs, []
        for state in states:
            v = np.where(state.energised, state.v, 1)
            hints.append((self._point(self._sent(state), v[arcs.tail] ** 2), 1e-4))

        total = self.grid.load.sum()
        direction = total / abs(total) if total else 1
        by_loss = np.sqrt(0.1 * self._typical_loss / np.maximum(self.z.real, 1e-12))
        top = np.minimum(arcs.may_feed(np.abs(self.grid.load - self.grid.generation)), by_loss)
        least = np.abs(self.ranges.received_low) * (self.ranges.received_low.real > 0)
        reverse = self.ranges.received_low.real < 0
        for share in _LADDER:
            sent = np.where(arcs.only_way, np.nan, np.maximum(share * top, least) * direction)
            hints.append((self._point(sent, np.full(len(arcs), 0.95)), 3e-2))
            if reverse.any():
                sent = np.where(reverse, -sent, np.nan)
                hints.append((self._point(sent, np.ones(len(arcs))), 1e-1))
        return hints

    def _point(self, sent: np.ndarray, v_squared: np.ndarray) -> Values:
        ratio = np.where(self.arcs.forward, self.grid.tap[self.arcs.branch] ** -2, 1)
        return {
            self.arc_p: sent.real,
            self.arc_q: sent.imag,
            self.i_squared: np.abs(sent) ** 2 / (v_squared * ratio),
            self.sending: v_squared,
        }

"""Our own model: branch flows on directed arcs, with each cone its own perspective.

An arc has a binary `feeds` and a copy `sending` of its tail's squared voltage that is zero when it
is off. Then p² + q² ≤ i² · sending is the convex hull of "on" and "off", and the voltage equation
needs no big-M. "Feeds" refers to the tree, so power may still flow against an arc.

Every radial AC state within the limits satisfies the model, which makes its bounds valid.
"""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from feederlab.formulations.arc_ranges import arc_ranges
from feederlab.formulations.base import Formulation
from feederlab.grid.grid import Grid
from feederlab.modeling import devices
from feederlab.modeling.algebra import between, rotated_cone, switched, times, where
from feederlab.modeling.branch_flow import current_limits, voltage_drop
from feederlab.modeling.switchgear import Chords, OpenEnds
from feederlab.modeling.topology import Topology
from feederlab.powerflow.state import State
from feederlab.solvers.interface import Hint
from feederlab.solvers.program import Values

_LADDER = 1.5 ** -np.arange(12)
"""Shares of an arc's largest plausible flow at which its cone gets a first tangent."""


class Tight(Formulation):
    """`typical_loss`, in per unit, scales the cones so that their errors are comparable."""

    relaxation = True

    def __init__(self, grid: Grid, typical_loss: float | None = None) -> None:
        self.grid = grid
        self.topology = topology = Topology(grid)
        self.arcs = arcs = topology.arcs
        self.ranges = arc_ranges(arcs)
        self._typical_loss = typical_loss or 0.02 * max(np.abs(grid.load).sum(), 1e-3)
        self.feeds, self.closed = topology.feeds, topology.closed
        self.arc_p, self.arc_q = (cp.Variable(len(arcs), name=name) for name in "pq")
        self.i2 = cp.Variable(len(arcs), name="i_squared")
        self.sending = cp.Variable(len(arcs), nonneg=True, name="sending")
        self.v_squared = cp.Variable(grid.n_bus, name="v_squared")
        self.output = devices.generation(grid, topology.running)

        self._z = z = grid.z[arcs.branch]
        ratio = grid.tap[arcs.branch] ** -2
        self._near = times(np.where(arcs.forward, ratio, 1), self.sending)
        self._far = self._near - voltage_drop(z, self.arc_p, self.arc_q, self.i2)
        self._receiving = times(np.where(arcs.forward, 1, 1 / ratio), self._far)
        self._received_p = self.arc_p - times(z.real, self.i2)
        self._received_q = self.arc_q - times(z.imag, self.i2)

        self._chords = chords = Chords(grid, self.v_squared)
        self.ends = ends = OpenEnds(grid, self.closed, self.v_squared)
        shunt_p, shunt_q = self._branch_shunts()
        shunt_p, shunt_q = shunt_p + ends.drawn_p, shunt_q + ends.drawn_q
        # What enters each branch at its start, against an arc that feeds from its end.
        p, q = (
            arcs.to_branch @ (times(arcs.forward, sent) - times(~arcs.forward, received))
            for sent, received in ((self.arc_p, self._received_p), (self.arc_q, self._received_q))
        )
        self.p, self.q = p + chords.p, q + chords.q
        self.loss_by_bus = arcs.entering @ times(z.real, self.i2) + shunt_p + chords.loss
        self.loss = cp.sum(self.loss_by_bus)
        self.constraints = [
            *topology.constraints,
            *self._voltages(),
            *self._flows(),
            *self._balance(shunt_p + chords.drawn_p, shunt_q + chords.drawn_q),
            *chords.constraints,
            *chords.in_parallel(p, q),
            *ends.constraints,
        ]

    def _voltages(self) -> list[cp.Constraint]:
        """A bus has the voltage that its parent arc delivers, and its arcs send a copy of that."""
        arcs, v, low, high = self.arcs, self.v_squared, self.ranges.v_low, self.ranges.v_high
        topology = self.topology
        spare = topology.energised[arcs.tail] - self.feeds - arcs.of_twin @ self.feeds
        if_closed = self.sending + arcs.of_twin @ self._receiving
        held = times(self.grid.island_voltages() ** 2, topology.roots)
        return [
            *where(~self.grid.is_source, v == arcs.entering @ self._receiving + held),
            *where(self.grid.is_source, *between(low, v, high)),
            *switched(low[arcs.tail], self.sending, high[arcs.tail], self.feeds),
            *switched(low[arcs.head], self._receiving, high[arcs.head], self.feeds),
            *switched(low[arcs.tail], v[arcs.tail] - if_closed, high[arcs.tail], spare),
        ]

    def _flows(self) -> list[cp.Constraint]:
        p, q, i2, feeds, ranges = self.arc_p, self.arc_q, self.i2, self.feeds, self.ranges
        size = np.abs(self._z)
        scale = (
            np.maximum(size, 1e-3 * size.sum() / self.grid.n_bus + 1e-12)
            * self.grid.n_bus
            / self._typical_loss
        )
        root = scale**0.5
        return [
            rotated_cone(times(scale, i2), self._near, times(root, p), times(root, q)),
            i2 >= 0,
            self._received_p >= times(ranges.received_low.real, feeds),
            self._received_q >= times(ranges.received_low.imag, feeds),
            p <= times(ranges.s_most, feeds),
            q <= times(ranges.s_most, feeds),
            i2 <= times(ranges.i_most**2, feeds),
            *current_limits(self.grid, self.arcs.branch, p, q, i2, self._near, self._far, feeds),
        ]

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
            + arcs.entering @ times(part(at_head), self._receiving)
            for part in (np.real, np.imag)
        )
        return p, q

    def _balance(self, shunt_p: cp.Expression, shunt_q: cp.Expression) -> list[cp.Constraint]:
        arcs = self.arcs
        drawn = devices.demand(self.grid, self.v_squared, self.output, self.topology)
        lack_p = drawn.p + shunt_p + arcs.leaving @ self.arc_p - arcs.entering @ self._received_p
        lack_q = drawn.q + shunt_q + arcs.leaving @ self.arc_q - arcs.entering @ self._received_q
        self.supply = lack_p
        return drawn.constraints + devices.balance(self.grid, self.topology.live, lack_p, lack_q)

    def carried(self, weights: np.ndarray) -> cp.Expression:
        at_start = self.arc_p - times(self._z.real * ~self.arcs.forward, self.i2)
        if not weights.any():
            return 0 * self.loss
        rows = np.flatnonzero(self.grid.chord)
        in_chords = weights[rows] @ cp.abs(self._chords.p[rows]) if len(rows) else 0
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
        by_loss = np.sqrt(0.1 * self._typical_loss / np.maximum(self._z.real, 1e-12))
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
            self.i2: np.abs(sent) ** 2 / (v_squared * ratio),
            self.sending: v_squared,
        }

"""What real switchgear adds to a model in powers and squared voltages."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.banks import banks
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import is_product, rotated_cone, times
from feederlab.modeling.branch_flow import current_limits, voltage_drop
from feederlab.modeling.equation import Block, Constraints, Elements, equation, of
from feederlab.network.graph import incidence


class Chords(Block):
    """The flows that close the standing loops, given the power that enters each branch of the tree
    at its start. Every AC state satisfies them.

    `p` and `q` are by branch; `drawn_p`, `drawn_q` and `loss` are by bus.
    """

    def __init__(self, grid: Grid, v: cp.Expression, tree_p: Any, tree_q: Any) -> None:
        self.grid, self._v, self._tree = grid, v, (tree_p, tree_q)
        self.chords = Elements("branch", rows := np.flatnonzero(grid.chord))
        self.p = self.q = np.zeros(grid.n_branch)
        self.drawn_p = self.drawn_q = self.loss = np.zeros(grid.n_bus)
        if not len(rows):
            return
        self._flows = p, q, i2 = (
            self.variable("chord_p", "chords", "kW"),
            self.variable("chord_q", "chords", "kvar"),
            self.variable("chord_i_squared", "chords", "A²"),
        )
        sent, received = (incidence(grid.n_bus, bus[rows]) for bus in (grid.start, grid.end))
        self.p, self.q = (incidence(grid.n_branch, rows) @ flow for flow in (p, q))
        self.drawn_p = sent @ p - received @ (p - times(grid.z[rows].real, i2))
        self.drawn_q = sent @ q - received @ (q - times(grid.z[rows].imag, i2))
        self.loss = sent @ times(grid.z[rows].real, i2)

    @equation(
        latex=r"v_i - v_j = 2(r P + x Q) - |z|^2 \ell,\quad P^2 + Q^2 \le \ell v_i", over="chords"
    )
    def standing_loops(self) -> Constraints:
        """The branch that closes a standing loop has flows and a rating of its own."""
        grid = self.grid
        if not len(rows := self.chords.rows):
            return []
        p, q, i2 = self._flows
        near, far = times(grid.tap[rows] ** -2, self._v[grid.start[rows]]), self._v[grid.end[rows]]
        return [
            near - far == voltage_drop(grid.z[rows], p, q, i2),
            rotated_cone(i2, near, p, q),
            *current_limits(grid, rows, self._flows, (near, far), 1),
        ]

    @equation(latex=r"V_i V_j^* = v_i - z_a^* S_a = v_i - z_b^* S_b")
    def parallel_units(self) -> Constraints:
        """The units of a bank share their load as their common end voltages dictate."""
        grid = self.grid
        rows, leader, along = banks(grid) if grid.chord.any() else ((), (), ())
        if not len(rows):
            return []
        p, q = self._tree[0] + self.p, self._tree[1] + self.q

        def across(at: Any) -> tuple[Any, Any]:
            ratio = grid.tap[at] * np.exp(1j * grid.shift[at])
            by = -ratio * np.conj(grid.z[at])
            terms = (
                (ratio / grid.tap[at] ** 2, self._v[grid.start[at]]),
                (by, p[at]),
                (1j * by, q[at]),
            )
            re, im = (sum(times(part(a), x) for a, x in terms) for part in (np.real, np.imag))
            return re, im

        own, other, size = across(rows), across(leader), np.abs(grid.z[rows])
        return of(
            Elements("branch", np.asarray(rows)),
            (own[0] - other[0]) / size == 0,
            (own[1] - times(np.where(along, 1, -1), other[1])) / size == 0,
        )


class OpenEnds(Block):
    """A binary for each branch with a switch at either end: 1 if it is open at the other one.

    `drawn_p` and `drawn_q` are by bus: what that changes in the charging.
    """

    def __init__(self, grid: Grid, closed: Any, v: cp.Expression) -> None:
        self.grid, self._closed, self._v = grid, closed, v
        self._rows = rows = np.flatnonzero(
            grid.either_end & grid.energised(grid.usable)[grid.start]
        )
        self.cables = Elements("branch", rows)
        self.moved = self.variable("open_end_moved", "cables", boolean=True) if len(rows) else None
        self.drawn_p = self.drawn_q = np.zeros(grid.n_bus)
        self._seen = []
        given, other = (
            grid.end_shunts(False),
            grid.with_moved_ends(grid.either_end).end_shunts(False),
        )
        for side, bus in enumerate((grid.start[rows], grid.end[rows]) if len(rows) else ()):
            seen = self.variable(f"v_{('from', 'to')[side]}_if_moved", "cables", "pu²")
            change, into = (other[side] - given[side])[rows], incidence(grid.n_bus, bus)
            self._seen.append((seen, bus))
            self.drawn_p = self.drawn_p + into @ times(change.real, seen)
            self.drawn_q = self.drawn_q + into @ times(change.imag, seen)

    @equation(latex=r"m_{ij} \le 1 - x_{ij},\quad \hat v_{ij} = m_{ij} v_i", over="cables")
    def open_ends(self) -> Constraints:
        """An open cable may hang from its other end, which then supplies its charging."""
        if self.moved is None:
            return []
        low, high = (limit**2 for limit in self.grid.voltage_range())
        low, rows = low * ~self.grid.freedom.optional, [self.moved <= 1 - self._closed[self._rows]]
        for seen, bus in self._seen:
            rows += is_product(seen, low[bus], self._v[bus], high[bus], self.moved)
        return rows

    @property
    def value(self) -> np.ndarray:
        """By branch, the open end in the last solution."""
        moved = np.zeros(self.grid.n_branch, dtype=bool)
        moved[self._rows] = False if self.moved is None else self.moved.value > 0.5
        return self.grid.with_moved_ends(moved).open_end

    def of(self, grid: Grid, closed: np.ndarray) -> dict[cp.Variable, np.ndarray]:
        """The binaries of a state."""
        moved = (grid.open_end != self.grid.open_end) & ~closed
        return {} if self.moved is None else {self.moved: moved[self._rows]}

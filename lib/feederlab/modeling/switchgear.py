"""What real switchgear adds to a model in powers and squared voltages."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.banks import banks
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import product, rotated_cone, times
from feederlab.modeling.branch_flow import current_limits, voltage_drop
from feederlab.network.graph import incidence


class Chords:
    """The flows that close the standing loops. Every AC state satisfies them.

    `p` and `q` are by branch; `drawn_p`, `drawn_q` and `loss` are by bus.
    """

    def __init__(self, grid: Grid, v: cp.Expression) -> None:
        self._grid, self._v = grid, v
        self.constraints: list[cp.Constraint] = []
        self.p = self.q = np.zeros(grid.n_branch)
        self.drawn_p = self.drawn_q = self.loss = np.zeros(grid.n_bus)
        if not len(rows := np.flatnonzero(grid.chord)):
            return
        start, end, z = grid.start[rows], grid.end[rows], grid.z[rows]
        p, q, i2 = (cp.Variable(len(rows), name=f"chord_{n}") for n in ("p", "q", "i_squared"))
        near, far = times(grid.tap[rows] ** -2, v[start]), v[end]
        self.constraints = [
            near - far == voltage_drop(z, p, q, i2),
            rotated_cone(i2, near, p, q),
            *current_limits(grid, rows, p, q, i2, near, far, 1),
        ]
        sent, received = incidence(grid.n_bus, start), incidence(grid.n_bus, end)
        self.p, self.q = (incidence(grid.n_branch, rows) @ flow for flow in (p, q))
        self.drawn_p = sent @ p - received @ (p - times(z.real, i2))
        self.drawn_q = sent @ q - received @ (q - times(z.imag, i2))
        self.loss = sent @ times(z.real, i2)

    def in_parallel(self, p: Any, q: Any) -> list[cp.Constraint]:
        """The units of a bank have one product V·conj(V') of their end voltages, which is linear
        in the power `p + jq` that enters each branch of the tree at its start."""
        grid = self._grid
        rows, leader, along = banks(grid) if grid.chord.any() else ((), (), ())
        if not len(rows):
            return []
        p, q = p + self.p, q + self.q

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
        return [
            (own[0] - other[0]) / size == 0,
            (own[1] - times(np.where(along, 1, -1), other[1])) / size == 0,
        ]


class OpenEnds:
    """A binary for each branch with a switch at either end: 1 if it is open at the other one.

    `drawn_p` and `drawn_q` are by bus: what that changes in the charging.
    """

    def __init__(self, grid: Grid, closed: Any, v: cp.Expression) -> None:
        self._grid = grid
        self._rows = rows = np.flatnonzero(
            grid.either_end & grid.energised(grid.usable)[grid.start]
        )
        self.moved = (
            cp.Variable(len(rows), boolean=True, name="open_end_moved") if len(rows) else None
        )
        self.constraints = [] if self.moved is None else [self.moved <= 1 - closed[rows]]
        self.drawn_p = self.drawn_q = np.zeros(grid.n_bus)
        if self.moved is None:
            return
        low, high = (limit**2 for limit in grid.voltage_range())
        low = low * ~grid.freedom.optional
        given, other = (
            grid.end_shunts(False),
            grid.with_moved_ends(grid.either_end).end_shunts(False),
        )
        for side, bus in enumerate((grid.start[rows], grid.end[rows])):
            seen, exact = product(low[bus], v[bus], high[bus], self.moved)
            change, into = (other[side] - given[side])[rows], incidence(grid.n_bus, bus)
            self.constraints += exact
            self.drawn_p = self.drawn_p + into @ times(change.real, seen)
            self.drawn_q = self.drawn_q + into @ times(change.imag, seen)

    @property
    def value(self) -> np.ndarray:
        """By branch, the open end in the last solution."""
        moved = np.zeros(self._grid.n_branch, dtype=bool)
        moved[self._rows] = False if self.moved is None else self.moved.value > 0.5
        return self._grid.with_moved_ends(moved).open_end

    def of(self, grid: Grid, closed: np.ndarray) -> dict[cp.Variable, np.ndarray]:
        """The binaries of a state."""
        moved = (grid.open_end != self._grid.open_end) & ~closed
        return {} if self.moved is None else {self.moved: moved[self._rows]}

"""The states that a network passes through while it is switched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.network.graph import components, reached
from feederlab.powerflow.state import State, solve_state
from feederlab.powerflow.sweep import pack

_MOST_CHECKED = 3_000_000
"""Changed branches times buses, above which the states on the way are not solved."""
_MOST_KEPT = 500_000
"""Buses in all the solved states that are kept."""
_OPEN_END = np.array(["both", "from", "to", "both"])


class Position(NamedTuple):
    ends: np.ndarray
    """By branch, the open ends as `Switchgear` gives them."""
    holding: np.ndarray
    """By generator, whether it holds an island."""

    @property
    def closed(self) -> np.ndarray:
        return self.ends == 0

    @property
    def key(self) -> bytes:
        return self.ends.tobytes() + self.holding.tobytes()


class Interim:
    """Positions of the switches from `start` to `final`, with the loads and generators of `after`.

    A generator takes up an island once it is cut off from all that is not to be in that island.
    One that holds an island only in `before` does so until another supply reaches it.
    """

    def __init__(self, before: Case, after: Case, start: np.ndarray, final: np.ndarray) -> None:
        self.case, units = after, after.generators
        self._holders = units.is_reference.to_numpy(bool)
        if self._holders.any():
            after = after.replace(generators=units.assign(is_reference=False))
        self.grid = grid = Grid.from_case(after)
        self.checked = (start != final).sum() * grid.n_bus <= _MOST_CHECKED
        self._packed = pack(grid) if self.checked and not grid.charging.any() else None
        self._solved: dict[bytes, State | None] = {}

        self.final = Position(final, self._holders)
        self.part = self.parts(self.final)
        held = before.generators.is_reference.reindex(units.index, fill_value=False).to_numpy(bool)
        self.start = self._settled(Position(start, held))

    def parts(self, position: Position) -> np.ndarray:
        """By bus, a label that is equal where buses are joined; -1 for all that sources supply."""
        grid, closed = self.grid, position.closed
        label = components(grid.n_bus, grid.start[closed], grid.end[closed])
        return np.where(np.isin(label, label[grid.is_source]), -1, label)

    def live(self, position: Position) -> np.ndarray:
        grid, closed = self.grid, position.closed
        roots = grid.is_source.copy()
        roots[grid.generators.bus[position.holding]] = True
        return reached(roots, grid.start[closed], grid.end[closed])

    def moved(self, position: Position, *changes: tuple[int, int]) -> Position:
        """The position after each of these branches is given these open ends."""
        ends = position.ends.copy()
        for branch, open_ends in changes:
            ends[branch] = open_ends
        return self._settled(Position(ends, position.holding))

    def _settled(self, position: Position) -> Position:
        if (position.holding == self._holders).all():
            return position
        part, bus = self.parts(position), self.grid.generators.bus
        holding = position.holding & self._holders
        for unit in np.flatnonzero(self._holders & ~holding):
            holding[unit] = (self.part[part == part[bus[unit]]] == self.part[bus[unit]]).all()
        for unit in np.flatnonzero(position.holding & ~self._holders):
            holding[unit] = part[bus[unit]] not in (-1, *part[bus[holding]])
        return Position(position.ends, holding)

    def solve(self, position: Position) -> State | None:
        """None where there is no solution, and in a network too large to be `checked`."""
        if not self.checked:
            return None
        if (key := position.key) not in self._solved:
            if len(self._solved) * self.grid.n_bus > _MOST_KEPT:
                del self._solved[next(iter(self._solved))]
            grid = self.grid.with_references(position.holding)
            if self._packed is None:
                grid = grid.replace(open_end=_OPEN_END[position.ends])
            packed = self._packed if grid is self.grid else None
            self._solved[key] = solve_state(grid, position.closed, packed)
        return self._solved[key]

"""The order in which to operate switches, so that no customer is interrupted on the way."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from feederlab.network.case import Case
from feederlab.network.graph import Forest
from feederlab.network.grid import Grid
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import State, solve_state
from feederlab.powerflow.sweep import pack

Step = tuple[int, int]
"""The branch to close and then the branch to open; -1 for none."""

_MOST_CHECKED = 3_000_000
"""Steps times buses, above which the states on the way are not solved."""
_MOST_TRIED = 40


def switching_order(before: Case, after: Case) -> pd.DataFrame:
    """A row for each step: close, then open, and the AC state that the step leaves.

    Dark branches and existing loops are opened first. Each later close that makes a loop is
    paired with an open in that loop. Steps that keep within the limits go before those that do
    not. Loads and generators are as in `after` throughout.
    """
    grid = Grid.from_case(after)
    present = before.branches.closed.reindex(after.branches.index, fill_value=False).to_numpy(bool)
    planner = _Planner(grid, present)
    names = np.append(after.branches.index.to_numpy(dtype=object), "")
    rows = [
        (names[closing], names[opening], *_figures(state, planner.checked))
        for (closing, opening), state in planner.steps()
    ]
    columns = ["close", "open", "loss_kw", "v_min_pu", "within_limits"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)


def _figures(state: State | None, checked: bool) -> tuple[float, float, bool | None]:
    if state is None:
        return np.nan, np.nan, False if checked else None
    return state.loss * state.grid.base_kva, state.v_lowest, excess(state) == 0


class _Planner:
    def __init__(self, grid: Grid, present: np.ndarray) -> None:
        self.grid, self.closed = grid, present.copy()
        self.checked = (present != grid.closed).sum() * grid.n_bus <= _MOST_CHECKED
        self._packed = pack(grid) if self.checked else None

    def _after(self, step: Step) -> np.ndarray:
        closed = np.append(self.closed, False)
        closed[step[0]], closed[step[1]] = True, False
        return closed[:-1]

    def _solve(self, step: Step) -> State | None:
        return solve_state(self.grid, self._after(step), self._packed) if self.checked else None

    def _take(self, step: Step) -> tuple[Step, State | None]:
        state, self.closed = self._solve(step), self._after(step)
        return step, state

    def steps(self) -> Iterator[tuple[Step, State | None]]:
        grid, target = self.grid, self.grid.closed
        for opening in self._harmless_opens():
            yield self._take((-1, opening))
        tree = _Tree(grid, self.closed)
        waiting = np.flatnonzero(target & ~self.closed).tolist()
        while waiting:
            step = self._safest(tree, waiting)
            waiting.remove(step[0])
            tree.exchange(*step)
            yield self._take(step)
        for opening in np.flatnonzero(self.closed & ~target).tolist():
            yield self._take((-1, opening))

    def _harmless_opens(self) -> list[int]:
        """Opens that take supply from no bus that is to have it."""
        grid, closed, target = self.grid, self.closed, self.grid.closed
        live = grid.energised(closed)
        forest = Forest(grid.is_source)
        order = np.flatnonzero(closed)[np.argsort(~target[closed], kind="stable")]
        spare = ~live[grid.start]
        spare[order] |= [not forest.join(grid.start[b], grid.end[b]) for b in order.tolist()]
        opens = np.flatnonzero(closed & ~target & spare).tolist()

        state, wanted = closed & (target | ~spare), grid.energised(target)
        shedding = state & ~target & ~(wanted[grid.start] & wanted[grid.end])
        for branch in np.flatnonzero(shedding).tolist():
            state[branch] = False
            if grid.energised(state)[wanted & live].all():
                opens.append(branch)
            else:
                state[branch] = True
        return opens

    def _safest(self, tree: _Tree, waiting: list[int]) -> Step:
        tried: list[tuple[float, Step]] = []
        for closing in waiting:
            loop = [branch for branch in tree.loop(closing) if not self.grid.closed[branch]]
            for opening in loop or [-1]:
                if not self.checked:
                    return closing, opening
                state = self._solve((closing, opening))
                tried.append((np.inf if state is None else excess(state), (closing, opening)))
                if tried[-1][0] == 0 or len(tried) == _MOST_TRIED:
                    return min(tried)[1]
        return min(tried)[1]


class _Tree:
    """A spanning forest of the closed branches as parent links, with all sources as one bus."""

    def __init__(self, grid: Grid, closed: np.ndarray) -> None:
        bus = np.where(grid.is_source, np.argmax(grid.is_source), np.arange(grid.n_bus))
        self._ends = list(zip(bus[grid.start].tolist(), bus[grid.end].tolist(), strict=True))
        self._up: dict[int, tuple[int, int]] = {}
        around: dict[int, list[tuple[int, int]]] = {}
        for branch in np.flatnonzero(closed).tolist():
            one, other = self._ends[branch]
            around.setdefault(one, []).append((other, branch))
            around.setdefault(other, []).append((one, branch))
        seen: set[int] = set()
        for root in (int(np.argmax(grid.is_source)), *around):
            queue = [] if root in seen else [root]
            seen.add(root)
            for parent in queue:
                for child, branch in around.get(parent, ()):
                    if child not in seen:
                        seen.add(child)
                        self._up[child] = parent, branch
                        queue.append(child)

    def _path(self, bus: int) -> tuple[int, list[int]]:
        """The bus's root, and the branches up to it."""
        branches = []
        while bus in self._up:
            bus, branch = self._up[bus]
            branches.append(branch)
        return bus, branches

    def loop(self, closing: int) -> list[int]:
        """The other branches of the loop that this one would close, if it would close one."""
        (root, path), (other_root, other_path) = map(self._path, self._ends[closing])
        return sorted(set(path) ^ set(other_path)) if root == other_root else []

    def exchange(self, closing: int, opening: int) -> None:
        one, other = self._ends[closing]
        if opening >= 0:
            if opening not in self._path(one)[1]:
                one, other = other, one
            start, end = self._ends[opening]
            del self._up[start if self._up.get(start, (0, -1))[1] == opening else end]
        if self._path(one)[0] == self._path(other)[0]:
            return
        link: tuple[int, int] | None = (other, closing)
        while link is not None:
            above, self._up[one] = self._up.get(one), link
            if above is None:
                break
            link, one = (one, above[1]), above[0]

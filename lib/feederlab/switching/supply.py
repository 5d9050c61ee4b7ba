"""Each bus's path of supply, kept up to date as branches open and close."""

from __future__ import annotations

from copy import copy

import numpy as np

from feederlab.grid.grid import Grid


class SupplyTree:
    """A spanning forest of the closed branches as parent links. Every source is a root.

    A closed branch that is left out lies on a loop of which no branch may be opened.
    """

    def __init__(self, grid: Grid, closed: np.ndarray) -> None:
        self._grid = grid
        self.ends = list(zip(grid.start.tolist(), grid.end.tolist(), strict=True))
        self._up: dict[int, tuple[int, int]] = {}
        around: dict[int, list[tuple[int, int]]] = {}
        for branch in np.flatnonzero(closed).tolist():
            one, other = self.ends[branch]
            around.setdefault(one, []).append((other, branch))
            around.setdefault(other, []).append((one, branch))
        seen: set[int] = set()
        for roots in (np.flatnonzero(grid.is_source).tolist(), *([bus] for bus in around)):
            queue = [root for root in roots if root not in seen]
            seen.update(queue)
            for parent in queue:
                for child, branch in around.get(parent, ()):
                    if child not in seen:
                        seen.add(child)
                        self._up[child] = parent, branch
                        queue.append(child)

    def copy(self) -> SupplyTree:
        twin = copy(self)
        twin._up = dict(self._up)
        return twin

    def path(self, bus: int) -> tuple[int, list[int]]:
        """The bus's root, and the branches up to it."""
        branches = []
        while bus in self._up:
            bus, branch = self._up[bus]
            branches.append(branch)
        return bus, branches

    def lag(self, bus: int) -> float:
        """The angle by which the transformers on its path make the bus lag its root."""
        total = 0.0
        while bus in self._up:
            bus, branch = self._up[bus]
            total += self._grid.shift[branch] * (1 if self.ends[branch][0] == bus else -1)
        return total

    def open(self, branch: int) -> None:
        start, end = self.ends[branch]
        del self._up[start if self._up.get(start, (0, -1))[1] == branch else end]

    def close(self, branch: int) -> None:
        one, other = self.ends[branch]
        root, other_root = self.path(one)[0], self.path(other)[0]
        is_source = self._grid.is_source
        if root == other_root or (is_source[root] and is_source[other_root]):
            return
        if is_source[root]:
            one, other = other, one
        link: tuple[int, int] | None = (other, branch)
        while link is not None:
            above, self._up[one] = self._up.get(one), link
            if above is None:
                break
            link, one = (one, above[1]), above[0]

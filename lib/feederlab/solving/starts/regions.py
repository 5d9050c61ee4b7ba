"""Good islands and pick-ups for a large linear model, from that model alone.

The model is solved for one region at a time, around each generator that can hold an island and each
dark bus beside a supplied one, with the binaries elsewhere held (fix-and-optimise).
"""

from __future__ import annotations

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.modeling.formulation import Formulation
from feederlab.network.graph import components
from feederlab.solvers import highs
from feederlab.solvers.program import Compiled, Request, Values

_BUSES = 40
"""In a region of the first pass. Each later pass takes half as many again."""
_PASSES = 3
_GAP = 2e-3


def own_starts(
    model: Formulation, problem: cp.Problem, given: Sequence[Values], budget: Budget, seed: int
) -> list[Values]:
    """The integers of a solution. A `given` start that the model refuses is cut back to fit."""
    if model.grid.n_bus < 2.5 * _BUSES:
        return []
    whole = Compiled(problem)
    if len(whole.program.cones):
        return []
    binaries = [v for v in problem.variables() if v.attributes["boolean"]]
    search = _Search(model, whole, binaries, seed)
    if not search.begin(given, budget):
        return []
    for turn in range(_PASSES):
        search.sweep(int(_BUSES * 1.5**turn), budget.share(0.7 if turn + 1 < _PASSES else 1))
    whole.store(search.x)
    return [{v: np.round(v.value) for v in binaries}]


class _Search:
    def __init__(
        self, model: Formulation, whole: Compiled, binaries: Sequence[cp.Variable], seed: int
    ) -> None:
        self._model, self._whole, self._seed = model, whole, seed
        self._grid = grid = model.grid
        self._ends = [
            whole.vector({v: self._buses(v, side) for v in binaries})
            for side in (grid.start, grid.end)
        ]
        """By column, the two buses of a binary. One that has no place is free in every region."""
        ends = grid.start[grid.usable], grid.end[grid.usable]
        self._graph = sp.csr_array((np.abs(grid.z[grid.usable]) + 1e-9, ends), (grid.n_bus,) * 2)
        self.x = np.zeros(0)

    def _buses(self, variable: cp.Variable, side: np.ndarray) -> np.ndarray:
        grid, elements = self._grid, getattr(variable, "elements", None)
        at = {"bus": np.arange(grid.n_bus), "branch": side, "generator": grid.generators.bus}
        if elements is None or elements.kind not in at or variable.ndim != 1:
            return np.full(variable.shape, np.nan)
        return at[elements.kind][elements.rows]

    def begin(self, given: Sequence[Values], budget: Budget) -> bool:
        """From the first start that has a solution, or else from a dark network."""
        program, grid = self._whole.program, self._grid
        dark = np.where(np.isnan(self._ends[0]), np.nan, 0)
        guides = [self._whole.vector(values) for values in given]
        for start in (*guides, dark):
            x = highs.solve(program.fixed(start), Request(_GAP), budget.share(0.3).quiet()).x
            if x is not None:
                self.x = x
                break
        for guide in guides[:1] if len(self.x) and start is dark else ():
            self._whole.store(np.nan_to_num(guide))
            used = self._model.topology.value("in_use")
            island = components(grid.n_bus, grid.start[used], grid.end[used])
            for left, label in list(enumerate(np.unique(island[grid.start[used]]), 1))[::-1]:
                self._improve(self._within(island == label) & (guide != 0), budget.share(1 / left))
        return len(self.x) > 0

    def sweep(self, count: int, budget: Budget) -> None:
        grid, covered = self._grid, np.zeros(self._grid.n_bus, dtype=bool)
        self._whole.store(self.x)
        live, forming = self._model.topology.value("energised"), grid.freedom.forming
        beside = ((self._graph + self._graph.T) @ live > 0) & ~live
        centres = np.flatnonzero(forming).tolist() or np.flatnonzero(beside).tolist()
        for done, centre in enumerate(centres):
            if budget.spent or (covered[centre] and not forming[centre]):
                continue
            distance = sp.csgraph.dijkstra(self._graph, False, centre)
            covered |= (region := distance <= np.sort(distance)[min(count, grid.n_bus - 1)])
            self._improve(self._within(region), budget.share(min(1, 1.5 / (len(centres) - done))))

    def _within(self, region: np.ndarray) -> np.ndarray:
        inside = np.isin(self._ends, np.flatnonzero(region)).all(axis=0) | np.isnan(self._ends[0])
        return inside & self._whole.program.integer

    def _improve(self, free: np.ndarray, budget: Budget) -> None:
        whole = self._whole.program
        held = whole.pinned(np.where(whole.integer & ~free, np.round(self.x), np.nan))
        part, columns = held.presolved().linked_to(free)
        if not len(columns):
            return
        request = Request(_GAP, self._seed, start=self.x[columns])
        found = highs.solve(part, request, budget.quiet()).x
        if found is not None and part.value(found) < part.value(self.x[columns]):
            self.x[columns] = found
            budget.say(f"first solution: {self._whole.sign * whole.value(self.x):.6g}", often=True)

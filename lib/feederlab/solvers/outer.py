"""Solve a mixed-integer cone program as a series of linear ones, with tangents for the cones.

Tangents only relax a cone, so the bound of every round is valid.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from feederlab.basics.clock import Budget
from feederlab.basics.gap import cutoff_for
from feederlab.solvers import clarabel
from feederlab.solvers.backends import Backend
from feederlab.solvers.program import Answer, Cones, Program, Request

_CLOSE = 1e-6


class Tangents:
    """Cuts `unit · rest ≤ first` on the cones. Each layer holds at most one cut per cone."""

    def __init__(self, cones: Cones) -> None:
        self._cones = cones
        self._layers: list[np.ndarray] = []
        self._cone_of = np.repeat(np.arange(len(cones)), cones.sizes)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._cones.first)

    def add(self, x: np.ndarray, tolerance: float = _CLOSE) -> int:
        """Touch each cone in the direction of `x`, unless the cuts so far miss it by less than
        `tolerance` there. NaN entries leave their cones alone. Returns the number of new cuts."""
        rest = self._cones.at(x)
        rest[self._cones.first] = 0
        norm = np.sqrt(self._sum(rest**2))
        reach = np.zeros(len(norm))
        for layer in self._layers:
            reach = np.fmax(reach, self._sum(layer * rest))
        new = norm - reach > tolerance
        if new.any():
            unit = rest / np.where(new, norm, 1)[self._cone_of]
            self._layers.append(np.where(new[self._cone_of], unit, 0))
        return int(new.sum())

    def relax(self, program: Program) -> Program:
        """The program with these cuts in place of its cones."""
        cones = self._cones
        blocks: list[sp.csr_array] = []
        entries = np.arange(len(cones.offset))
        for layer in [np.zeros(len(entries)), *self._layers]:
            used = self._sum(np.abs(layer)) > 0 if blocks else np.ones(len(cones), dtype=bool)
            weights = layer.copy()
            weights[cones.first] = -1
            blocks.append(sp.csr_array((weights, (self._cone_of, entries)))[used])
        mix = sp.vstack(blocks, format="csr")
        rows = mix @ cones.matrix
        return program.without_cones().with_rows(
            rows, np.full(rows.shape[0], -np.inf), -mix @ cones.offset
        )


def solve(
    program: Program,
    request: Request,
    budget: Budget,
    backend: Backend,
    hints: Iterable[tuple[np.ndarray, float]] = (),
) -> Answer:
    """`hints` are points, each with a tolerance, near which the cones should be accurate."""
    root = clarabel.solve(program.relaxed(), request, budget)
    best, bound = request.start, -np.inf if request.refutes(root.bound) else root.bound
    tangents = Tangents(program.cones)
    for x, tolerance in ((best, _CLOSE), *hints, (root.x, 1e-3)):
        if x is not None:
            tangents.add(x, tolerance)

    def cutoff() -> float:
        if best is None or program.value(best) >= request.cutoff:
            return request.cutoff
        return cutoff_for(program.value(best), request.gap)

    while bound < cutoff() and not budget.spent:
        asked = Request(
            gap=request.gap / 4,
            seed=request.seed,
            cutoff=cutoff(),
            proving=bool(np.isfinite(cutoff())),
            known=min(request.known, np.inf if best is None else program.value(best)),
        )
        # Some time is kept back to turn the last round's points into solutions.
        master = backend(tangents.relax(program), asked, budget.share(0.97))
        bound = max(bound, master.bound)
        cuts = 0
        for x in () if master.x is None or bound >= cutoff() else (master.x, *master.others[-5:]):
            cuts += tangents.add(x)
            exact = clarabel.solve(program.fixed(x), request, budget).x
            if exact is not None:
                cuts += tangents.add(exact)
                if best is None or program.value(exact) < program.value(best):
                    best = exact
        if not cuts and cutoff() == asked.cutoff:
            break
    return Answer(best, bound)

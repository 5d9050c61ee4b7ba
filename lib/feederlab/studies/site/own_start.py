"""A good design for a siting model, from that model alone.

Its relaxation gives a tree, by the largest flows, and then the sites, a candidate at a time. With
those binaries held the model is a quick cone program, which judges one small change after another.
"""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from feederlab.basics.clock import Budget
from feederlab.grid.radial import spanning_state
from feederlab.modeling.formulation import Formulation
from feederlab.solvers.choice import Solver
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Compiled, Values
from feederlab.studies.site.neighbours import Design, Neighbours
from feederlab.studies.site.question import Siting

_PATIENCE = 5.0
_SMALL_SHARE = 0.01
_QUICK = Solver(
    "CLARABEL",
    {
        "iterative_refinement_enable": False,
        "tol_feas": 1e-6,
        "tol_gap_rel": 1e-6,
        "tol_gap_abs": 1e-6,
    },
)


class OwnStart:
    """For a formulation with one topology. It remembers its designs for later objectives."""

    def __init__(self, question: Siting, model: Formulation, placed: list[cp.Variable]) -> None:
        self._grid, self._model, self._placed = question.grid, model, placed
        self._optional = np.flatnonzero(question.fleet["optional"])
        self._built = tuple(np.flatnonzero(~question.fleet["optional"]).tolist())
        self._neighbours = Neighbours(question.grid, question.fleet)
        self.known: list[Design] = []

    def __call__(
        self, whole: Compiled, budget: Budget, patience: float = _PATIENCE, afresh: bool = False
    ) -> list[Values]:
        """The binaries of the best design found, if any. That design ends the list `known`.
        The relaxation is rounded if no design is known, or `afresh`."""
        least = np.inf

        def value(design: Design) -> float:
            nonlocal least
            pinned = self._pinned(design)
            reached = solve(
                whole, budget.quiet(), solver=_QUICK, pinned=pinned, relax=True
            ).objective
            least = min(least, reached := np.inf if reached is None else reached)
            budget.say(f"designs: the model's best {least:.6g}", often=True)
            return reached

        rounding = afresh or not self.known
        if rounding and solve(whole, budget.quiet(), relax=True).objective is not None:
            flows = np.abs(self._model.p.value).reshape(-1, self._grid.n_branch).sum(axis=0)
            self.known.append(
                self._rounded(whole, spanning_state(self._grid, flows), budget.quiet())
            )
        if not self.known:
            return []
        self.known.append(self._neighbours.best(self.known, value, patience, budget))
        return [self._pinned(self.known[-1])] if least < np.inf else []

    def _pinned(self, design: Design) -> Values:
        built = np.isin(self._optional, design.slots)
        switches = dict.fromkeys(self._model.closed.variables(), design.closed)
        return switches | dict.fromkeys(self._placed, 1.0 * built)

    def _rounded(self, whole: Compiled, tree: np.ndarray, budget: Budget) -> Design:
        """From the relaxation's last solution, a candidate at a time by its largest shares."""
        pinned = self._pinned(Design(self._built, tree.tobytes()))
        if not self._placed:
            return Design(self._built, tree.tobytes())
        built, shares = pinned[self._placed[0]], self._placed[0].value
        built[shares > _SMALL_SHARE] = np.nan
        for rows, count in self._neighbours.groups:
            if solve(whole, budget, solver=_QUICK, pinned=pinned, relax=True).objective is not None:
                shares = self._placed[0].value
            at = np.searchsorted(self._optional, rows)
            largest = at[np.argsort(-shares[at])[: min(count, round(shares[at].sum()))]]
            built[at] = np.isin(at, largest)
        return Design(
            tuple(sorted([*self._built, *self._optional[built > 0].tolist()])), tree.tobytes()
        )

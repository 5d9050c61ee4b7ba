"""What the costs of sources and generators have beyond a price."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from feederlab.basics.errors import CaseError
from feederlab.network.case import Case
from feederlab.network.costs import cost_steps


@dataclass(frozen=True)
class CostCurves:
    """Convex, and in per unit."""

    constant: float
    squares: np.ndarray
    """By element."""
    owner: np.ndarray
    """By step, as the next two."""
    start: np.ndarray
    rise: np.ndarray

    @classmethod
    def of(cls, case: Case, table: str, active: np.ndarray, base_kva: float) -> CostCurves | None:
        """For an hour of the `active` buses or generators; None if a price says it all."""
        frame, mw, steps = case.tables[table], base_kva / 1000, []
        for row in np.flatnonzero(active & (frame.cost_steps != "").to_numpy()):
            kw, price = np.transpose(cost_steps(frame.cost_steps.iloc[row]))  # type: ignore[arg-type]
            rises = np.diff(price, prepend=frame.cost_per_mwh.iloc[row])
            steps += [(row, at / base_kva, rise * mw) for at, rise in zip(kw, rises, strict=True)]
        owner, start, rise = np.reshape(steps, (-1, 3)).T
        squares = frame.cost_per_mw2h.to_numpy() * active * mw**2
        if len(concave := np.union1d(np.flatnonzero(squares < 0), owner[rise < 0]).astype(int)):
            cause = "has a price that falls with the power; only convex costs can be optimised"
            raise CaseError(
                case.problem(table, name, f"{name!r} {cause}") for name in frame.index[concave]
            )
        constant = float(frame.cost_per_hour[active].sum())
        curves = cls(constant, squares, owner.astype(int), start, rise)
        return curves if constant or squares.any() or rise.any() else None

    def times(self, factor: float) -> CostCurves:
        return CostCurves(
            factor * self.constant,
            factor * self.squares,
            self.owner,
            self.start,
            factor * self.rise,
        )

    def over(self, hours: np.ndarray) -> CostCurves:
        """For periods side by side."""
        owner = np.add.outer(len(self.squares) * np.arange(len(hours)), self.owner).ravel()
        squares, rise = (np.outer(hours, each).ravel() for each in (self.squares, self.rise))
        return CostCurves(
            hours.sum() * self.constant, squares, owner, np.tile(self.start, len(hours)), rise
        )

    def __call__(self, p: Any) -> Any:
        """Of numbers, or of a CVXPY expression."""
        total, rows = self.constant, np.flatnonzero(self.squares)
        if len(rows):
            total = total + self.squares[rows] @ p[rows] ** 2
        if len(self.owner):
            above = p[self.owner] - self.start
            if isinstance(above, np.ndarray):
                return total + self.rise @ above.clip(0)
            from cvxpy import pos

            total = total + self.rise @ pos(above)
        return total

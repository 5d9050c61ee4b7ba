"""Where a fleet's devices are, and what they inject; Hooshmand (27) to (42)."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.fleet import KINDS, Fleet
from feederlab.modeling.algebra import between, flags, times
from feederlab.modeling.storage import Storage


class Operation:
    """`p` and `q` are by device and period. With `siting`, optional devices have a binary."""

    def __init__(
        self, fleet: Fleet, hours: np.ndarray, siting: bool = False, exclusive: bool = False
    ) -> None:
        self._hours, self._exclusive = hours, exclusive
        self.constraints: list[cp.Constraint] = []
        self.storage: Storage | None = None
        self.placed: Any = np.ones(len(fleet))
        if siting and fleet["optional"].any():
            _, self.placed = flags(fleet["optional"], self.placed, "placed")
            for _, slots in fleet.table.reset_index().query("optional").groupby("candidate"):
                # (30), (31), (36) and (42)
                self.constraints.append(cp.sum(self.placed[slots.index]) <= slots["count"].iloc[0])
        blocks = []
        for kind, block in zip(
            KINDS, (self._generators, self._storage, self._response), strict=True
        ):
            if len(rows := np.flatnonzero(fleet["kind"] == kind)):
                blocks.append(block(fleet.take(rows), self.placed[rows][:, None]))
        self.p, self.q = (cp.vstack([block[k] for block in blocks]) for k in range(2))

    def _generators(self, units: Fleet, placed: Any) -> tuple[Any, Any]:
        """(27) to (29)."""
        p, share = (cp.Variable(units.size.shape) for _ in range(2))
        across = np.ones((1, len(self._hours)))
        self.constraints += between(0, p, times(units.size.real, placed @ across))
        self.constraints += between(-p, share, p)
        return p, times(units["q_per_p"][:, None] @ across, share)

    def _storage(self, units: Fleet, placed: Any) -> tuple[Any, Any]:
        self.storage = storage = Storage(units, self._hours, placed, self._exclusive)
        self.constraints += storage.constraints
        return storage.discharge - storage.charge, np.zeros(units.size.shape)

    def _response(self, units: Fleet, placed: Any) -> tuple[Any, Any]:
        """(37) to (41), with `relief` for 1 − ξ. P and Q share a profile, so (40) follows (39)."""
        relief = cp.Variable(units.size.shape, name="relief")
        most = times(units["flexibility"][:, None], placed) @ np.ones((1, len(self._hours)))
        p = times(units.size.real, relief)
        self.constraints += [*between(-most, relief, most), p @ self._hours == 0]
        return p, times(units.size.imag, relief)

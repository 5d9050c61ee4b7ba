"""The terms of a planning objective. They are Ferreira's eight, and add together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from feederlab.grid.cost_curves import CostCurves
from feederlab.grid.grid import Grid


@dataclass(frozen=True)
class Prices:
    """Per unit of power where the term is a power, else per element."""

    shedding: np.ndarray
    """By bus, for dropping its whole load; (196)."""
    curtailment: np.ndarray
    """By generator, for disconnecting it; (197)."""
    generation: np.ndarray
    """By generator; (198)."""
    imports: np.ndarray
    """By bus; (199) or (204)."""
    losses: np.ndarray
    """One number; (225)."""
    lines: np.ndarray
    """By branch, for closing a candidate; (226)."""
    capacitors: np.ndarray
    """By capacitor; (227)."""
    switching: np.ndarray
    """By branch, for leaving its present state; (228)."""
    curves: Mapping[str, CostCurves] = field(default_factory=dict)
    """What `generation` and `imports` cost beyond their prices."""

    @classmethod
    def none(cls, grid: Grid) -> Prices:
        bus, unit, branch = (np.zeros(n) for n in (grid.n_bus, len(grid.generators), grid.n_branch))
        banks = np.zeros(len(grid.freedom.capacitor))
        return cls(bus, unit, unit, bus, np.zeros(()), branch, banks, branch)

    @property
    def floor(self) -> float:
        """A bound that needs no model: 0, unless energy is bought or something has a reward."""
        others = (getattr(self, name) for name in TERMS)
        plain = not (
            self.generation.any() or self.imports.any() or any((p < 0).any() for p in others)
        )
        return 0.0 if plain and not (self.losses or self.curves) else -np.inf

    def terms(self, grid: Grid, plan: Any, output: Any, supply: Any, loss: Any) -> dict[str, Any]:
        """The terms that have a price, as numbers or as CVXPY expressions.

        `plan` has the members of a `Choice`; `output` and `supply` are active powers.
        """
        present = grid.closed.astype(float)
        linear = {
            "shedding": (-self.shedding, plan.served, self.shedding.sum()),
            "curtailment": (-self.curtailment, plan.running, self.curtailment.sum()),
            "generation": (self.generation, output, 0),
            "imports": (self.imports, supply, 0),
            "lines": (self.lines, plan.closed, 0),
            "capacitors": (self.capacitors, plan.connected, 0),
            "switching": (
                self.switching * (1 - 2 * present),
                plan.closed,
                self.switching @ present,
            ),
        }
        terms = {
            name: price @ x + fixed for name, (price, x, fixed) in linear.items() if price.any()
        }
        for name, curve in self.curves.items():
            terms[name] = terms.get(name, 0) + curve(linear[name][1])
        return terms | ({"losses": float(self.losses) * loss} if self.losses else {})


TERMS = tuple(each.name for each in fields(Prices) if each.name != "curves")

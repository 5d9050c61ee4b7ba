"""The best answer and bound of a study so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.gap import cutoff_for
from feederlab.search.plan import Plan, best_of


@dataclass
class Findings:
    """What a study knows so far. Steps update it as they go, so an interrupt loses nothing."""

    best: Plan | None = None
    bound: float = -np.inf
    """Below the cost of every plan within the limits; infinite if there is none."""
    model_loss_kw: float | None = None
    solver: str | None = None
    note: str = ""
    unproved: str = ""
    """What keeps an answer from being optimal although the bound meets it."""
    too_large: bool = False
    """Whether a model that could have raised the bound was left out for its size."""
    user_objective: bool = False
    """Whether a user has changed what the costs measure."""
    metrics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        """Of the best plan within the limits."""
        return self.best.cost if self.best is not None and self.best.feasible else np.inf

    def offer(self, plan: Plan | None) -> bool:
        """Keep a plan if it is the best so far, and say whether it is."""
        before, self.best = self.best, best_of(self.best, plan)
        return self.best is not before

    def say(self, sentence: str) -> None:
        self.note = f"{self.note} {sentence}".strip()

    def raise_bound(self, bound: float | None) -> None:
        self.bound = self.bound if bound is None else max(self.bound, bound)

    def cutoff(self, gap: float) -> float:
        """The bound that would settle the study."""
        return cutoff_for(self.cost, gap) if np.isfinite(self.cost) else np.inf

    def settled(self, gap: float) -> bool:
        return self.bound >= self.cutoff(gap)

"""Prices that change with the power."""

from __future__ import annotations

import numpy as np
import pandas as pd


def cost_steps(text: str) -> np.ndarray | None:
    """A row for each step, with its kW and the price from there on; None if it cannot be read."""
    try:
        steps = np.array([part.split(":") for part in text.split(";") if part.strip()], float)
    except ValueError:
        return None
    if not len(steps):
        return np.zeros((0, 2))
    usable = steps.shape[1] == 2 and np.isfinite(steps).all() and (np.diff(steps[:, 0]) > 0).all()
    return steps if usable else None


def written_steps(kw: np.ndarray, prices: np.ndarray) -> str:
    return "; ".join(f"{at:.12g}: {price:.12g}" for at, price in zip(kw, prices, strict=True))


def is_priced(table: pd.DataFrame) -> bool:
    """Of sources, or of generators."""
    return bool(table.cost_per_mwh.any() or table.cost_per_mw2h.any() or table.cost_steps.any())

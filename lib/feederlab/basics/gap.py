"""The relative gap between a cost and a bound below it."""

from __future__ import annotations

_NEGLIGIBLE = 1e-7


def relative_gap(cost: float, bound: float) -> float:
    """The share of the cost that a better answer could save at most."""
    if cost - bound <= _NEGLIGIBLE:
        return 0.0
    return (cost - bound) / max(abs(cost), _NEGLIGIBLE)


def cutoff_for(cost: float, gap: float) -> float:
    """A bound that is just enough to prove this cost optimal within the gap."""
    return cost - max(0.999 * gap * abs(cost), _NEGLIGIBLE / 2)

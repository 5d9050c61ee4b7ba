"""The branch-flow equations, in the power `p + jq` that enters an impedance and its squared
current `i2`."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import finite, times, where

CURRENT_LIMITS = r"|I_{ij} + y_{ij} V_i|^2,\ |I_{ij} - y_{ij} V_j|^2 \le \overline I_{ij}^2"


def voltage_drop(z: np.ndarray, p: Any, q: Any, i2: Any) -> cp.Expression:
    """The fall in squared voltage across the impedance `z`."""
    return 2 * (times(z.real, p) + times(z.imag, q)) - times(np.abs(z) ** 2, i2)


def current_limits(
    grid: Grid, branch: np.ndarray, flows: tuple[Any, Any, Any], beside: tuple[Any, Any], on: Any
) -> list[cp.Constraint]:
    """Ratings hold at both ends, where the charging current joins the series current.

    `flows` are p, q and i2. `beside` are the squared voltages at the impedance's two sides, which
    are 0 where the branch is off.
    """
    (p, q, i2), (near, far) = flows, beside
    z, shunt, limit = grid.z[branch], grid.charging[branch], grid.i_max[branch]
    entering = 2 * (times(shunt.real, p) + times(shunt.imag, q))
    leaving = entering - 2 * times((z * np.conj(shunt)).real, i2)
    most = times(finite(limit) ** 2, on)
    rated = np.isfinite(limit)
    return [
        *where(rated, i2 + entering + times(np.abs(shunt) ** 2, near) <= most),
        *where(rated & (shunt != 0), i2 - leaving + times(np.abs(shunt) ** 2, far) <= most),
    ]

"""The cap on switch operations."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.modeling.equation import Block, Constraints, equation


class OperationsCap(Block):
    def __init__(self, operated: Any, cap: float | None) -> None:
        self._operated, self._cap = operated, np.inf if cap is None else cap

    @equation(latex=r"\sum_{ij} |x_{ij} - x^0_{ij}| \le N^\text{operations}")
    def max_operations(self) -> Constraints:
        """No more branches change state than `max_operations` allows."""
        return [cp.sum(self._operated) <= self._cap] if self._cap < np.inf else []

"""A vector of a model, indexed by the user's identifiers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError


class Labelled:
    """`vector["17"]` is one CVXPY expression, `vector[["7", "9"]]` several, `vector[:]` all.

    With `periods`, each of those has a row for each period, and `vector["T1", "17"]` is in one.
    """

    def __init__(
        self, expression: cp.Expression, index: pd.Index, periods: pd.Index | None = None
    ) -> None:
        self._expression, self.index, self.periods = expression, index, periods
        if periods is not None and expression.size:
            self._expression = cp.reshape(expression, (len(periods), len(index)), order="C")

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, names: object) -> cp.Expression:
        if self.periods is None:
            at = _positions(self.index, names)
            return self._expression if isinstance(at, slice) else self._expression[at]
        when, names = (
            names if isinstance(names, tuple) and len(names) == 2 else (slice(None), names)
        )
        return self._expression[:, _positions(self.index, names)][_positions(self.periods, when)]

    __iter__ = None

    @property
    def value(self) -> pd.Series | pd.DataFrame:
        """The model's own values in its last solution."""
        values = self._expression.value if self._expression.size else None
        if self.periods is None:
            return pd.Series(values, self.index, dtype=float)
        return pd.DataFrame(values, self.periods, self.index, dtype=float)


def _positions(index: pd.Index, names: object) -> Any:
    if isinstance(names, slice) and names == slice(None):
        return names
    if isinstance(names, Iterable) and not isinstance(names, str):
        return np.array([_positions(index, str(name)) for name in names], dtype=int)
    if str(names) not in index:
        raise InputError(f"the model has no {index.name} {str(names)!r}")
    return index.get_loc(str(names))

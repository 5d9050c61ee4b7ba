"""A vector of a model, indexed by the user's identifiers."""

from __future__ import annotations

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError


class Labelled:
    """`vector["17"]` is one CVXPY expression, `vector[["7", "9"]]` several, `vector[:]` all."""

    def __init__(self, expression: cp.Expression, index: pd.Index) -> None:
        self._expression, self.index = expression, index

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, names: object) -> cp.Expression:
        if isinstance(names, slice) and names == slice(None):
            return self._expression
        if isinstance(names, Iterable) and not isinstance(names, str):
            return self._expression[np.array([self._position(name) for name in names], dtype=int)]
        return self._expression[self._position(names)]

    __iter__ = None

    def _position(self, name: object) -> int:
        if str(name) not in self.index:
            raise InputError(f"the model has no {self.index.name} {str(name)!r}")
        return self.index.get_loc(str(name))

    @property
    def value(self) -> pd.Series:
        """The model's own values in its last solution."""
        return pd.Series(getattr(self._expression, "value", None), self.index, dtype=float)

"""The user's identifiers for the entries of a model's vectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.modeling.equation import Elements
from feederlab.network.case import Case


class Labels:
    """With `periods`, the grid holds that many copies of the case side by side, and each copy's
    generators are the case's followed by `ports`. A device's columns are periods."""

    def __init__(
        self,
        case: Case,
        periods: pd.Index | None = None,
        devices: Sequence[str] = (),
        ports: Sequence[str] = (),
        more: Mapping[str, list[str]] | None = None,
    ) -> None:
        self._periods = periods
        self._names = {
            "bus": list(case.buses.index),
            "branch": list(case.branches.index),
            "generator": [*case.generators.index, *ports],
            "device": list(devices),
            **(more or {}),
        }

    def rows(self, elements: Elements | None, count: int) -> pd.DataFrame:
        """A column for each part of the identifier: `period`, the kind, and an arc's `towards`.
        What the case has no names for is numbered in `row`."""
        if elements is None or not self._knows(elements):
            return pd.DataFrame({"row": np.arange(count)})
        parts = {}
        if self._periods is not None and elements.kind != "device":
            parts["period"] = self._periods[elements.rows // len(self._names[elements.kind])]
        for part, kind, rows in (
            (elements.kind, elements.kind, elements.rows),
            ("towards", "bus", elements.towards),
        ):
            if rows is not None:
                parts[part] = np.array(self._names[kind], object)[rows % len(self._names[kind])]
        return pd.DataFrame(parts)

    def _knows(self, elements: Elements) -> bool:
        copies = 1 if self._periods is None or elements.kind == "device" else len(self._periods)
        return 0 <= elements.rows.max(initial=0) < copies * len(self._names.get(elements.kind, ()))

    def columns(self, elements: Elements | None, count: int) -> pd.Index:
        """For the second axis of a matrix."""
        timed = elements is not None and elements.kind == "device"
        if timed and self._periods is not None and len(self._periods) == count:
            return self._periods.rename("period")
        return pd.RangeIndex(count, name="column")

    def entries(self, elements: Elements | None, shape: tuple[int, ...]) -> pd.DataFrame:
        """As `rows`, for every entry of an array, column after column."""
        rows = self.rows(elements, shape[0] if shape else 1)
        if len(shape) < 2:
            return rows
        columns = self.columns(elements, int(np.prod(shape[1:])))
        entries = columns.to_frame(index=False).merge(rows, how="cross")
        return entries if columns.name == "period" else entries[[*rows, "column"]]

    def of_variable(self, variable: cp.Variable) -> list[str]:
        """Each entry's identifier as one text, such as `7,8`."""
        parts = self.entries(getattr(variable, "elements", None), variable.shape)
        return [",".join(map(str, row)) for row in parts.itertuples(index=False)]


def as_index(parts: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(parts) if parts.shape[1] > 1 else pd.Index(parts.iloc[:, 0])


def in_words(parts: pd.DataFrame) -> list[str]:
    """Such as `branch 7 towards 8 in period 3`."""
    order = sorted(parts, key=lambda part: part == "period")
    words = [f"in {part}" if part in ("period", "column") else part for part in order]
    return [
        " ".join(f"{word} {name}" for word, name in zip(words, row, strict=True))
        for row in parts[order].itertuples(index=False)
    ]

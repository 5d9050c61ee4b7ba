"""A Pareto front: its table, its results, and the choice of a point."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_choice, checked_path
from feederlab.basics.errors import InputError
from feederlab.basics.summary import LITERAL_HTML
from feederlab.io.atomic import replacing
from feederlab.pareto.rules import RULES, priorities
from feederlab.results.files import read_record
from feederlab.results.records import RESULT_VERSION, frame_from, frame_record
from feederlab.results.result import Result, from_record, to_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = "feederlab front"
Weights = Mapping[str, float] | Sequence[float] | Sequence[Sequence[float]] | None


@dataclass(eq=False, repr=False, kw_only=True)
class Front:
    """Points that no other point found beats in every objective. `front[k]` is point k's result."""

    objectives: dict[str, str]
    """By name, `min` or `max`."""
    table: pd.DataFrame
    """A row for each point: its objectives, and further figures."""
    results: list[Any]
    payoff: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each objective's own optimum."""
    proved: bool = False
    """Whether every point is proved efficient, and no limit that was asked for went unanswered."""
    solves: int = 0
    seconds: float = 0.0
    message: str = ""

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, point: int) -> Any:
        if not isinstance(point, int | np.integer | slice):
            raise InputError(f"a front is indexed by a point's number, not {point!r}")
        return self.results[point]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.results)

    def scores(self, rule: str = "fuzzy", weights: Weights = None) -> pd.Series:
        """Each point's score under `fuzzy`, `topsis` or `ahp`; the highest is the choice.

        `weights` are by objective, or a matrix of pairwise judgements between the objectives.
        """
        score = RULES[checked_choice("rule", rule, RULES)]
        if not len(self):
            raise InputError(f"the front has no point. {self.message}".strip())
        signs = [1 if sense == "min" else -1 for sense in self.objectives.values()]
        values = self.table[list(self.objectives)].to_numpy(float) * signs
        return pd.Series(score(values, self._weights(weights)), self.table.index, name=rule)

    def choose(self, rule: str = "fuzzy", weights: Weights = None) -> Any:
        """The result of the point with the highest of `scores`."""
        return self[int(self.scores(rule, weights).argmax())]

    def _weights(self, weights: Any) -> np.ndarray:
        names = list(self.objectives)
        if isinstance(weights, Mapping) and set(weights) == set(names):
            weights = [weights[name] for name in names]
        try:
            given = np.ones(len(names)) if weights is None else np.array(weights, dtype=float)
        except (TypeError, ValueError):
            given = np.zeros(0)
        if given.shape == (len(names),) * 2:
            return priorities(given)
        if given.shape != (len(names),) or not ((given >= 0).all() and 0 < given.sum() < np.inf):
            raise InputError(f"weights: give a weight of 0 or more for each of {', '.join(names)}")
        return given

    def plot(
        self, rule: str = "fuzzy", weights: Weights = None, *, ax: Axes | None = None
    ) -> Figure:
        """The first two objectives, a third as colour, and the point that the rule chooses."""
        from feederlab.views.front import plot_front

        chosen = int(self.scores(rule, weights).argmax())
        return plot_front(self.table[list(self.objectives)], chosen, f"chosen by {rule}", ax)

    def save(self, path: str | Path) -> None:
        """Write a study's front, with all its results, as one JSON file for `load_front`."""
        if not all(isinstance(result, Result) for result in self):
            raise InputError("only a study's front can be saved; save `front.table` instead")
        record = vars(self) | {"results": list(map(to_record, self))}
        record |= {name: frame_record(record[name]) for name in ("table", "payoff")}
        record = {"format": FORMAT, "format_version": RESULT_VERSION, "stored": record}
        with replacing(checked_path("path", path)) as draft:
            draft.write_text(json.dumps(record))

    def _heading(self) -> str:
        proof = "proved efficient" if self.proved else "not proved efficient"
        return f"Front of {len(self)} points, {proof}. {self.message}".strip()

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table.round(4)}"

    def _repr_html_(self) -> str:
        table = self.table.round(4).to_html(border=0, max_rows=60)
        return f'<div class="{LITERAL_HTML}"><p>{escape(self._heading())}</p>{table}</div>'


def load_front(path: str | Path) -> Front:
    """The front that `Front.save` wrote."""

    def build(record: dict[str, Any]) -> Front:
        stored = record["stored"]
        stored |= {name: frame_from(stored[name]) for name in ("table", "payoff")}
        return Front(**stored | {"results": list(map(from_record, stored["results"]))})

    return read_record(checked_path("path", path), FORMAT, build)


def point_table(rows: Sequence[Any], columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), pd.RangeIndex(len(rows), name="point"), list(columns))


def payoff_table(rows: Sequence[Any], names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), pd.Index(names[: len(rows)], name="optimised"), list(names))

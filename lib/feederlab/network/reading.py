"""How a case's input was understood."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import pandas as pd

from feederlab.basics.errors import CaseWarning, Problem

NOT_USED = "not used"


@dataclass
class Reading:
    """A row for each thing given: where it stood, what it was read as, and a remark."""

    rows: list[tuple[str, str, str, str]] = field(default_factory=list)
    loads: pd.DataFrame | None = None
    """The single loads that were summed into the buses, if the input listed them."""
    series: dict[tuple[str, str], pd.DataFrame] = field(default_factory=dict)
    """Powers by element and variable, which a study over time takes as its profiles."""

    def add(self, where: str, given: str, read_as: str, remark: str = "") -> None:
        self.rows.append((where, given, read_as, remark))

    def leave_out(self, where: str, given: str, remark: str, row: int | None = None) -> None:
        """With a warning."""
        self.add(where, given, NOT_USED, remark)
        message = str(Problem(where, row, f"{given} is not used; {remark}"))
        warnings.warn(message, CaseWarning, stacklevel=3)

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows, columns=["where", "given", "read_as", "remark"])

    def remarkable(self) -> list[tuple[str, str, str, str]]:
        """The rows, but for the columns that have our own names."""
        return [row for row in self.rows if row[1] != f"column {row[2]!r}" or row[3]]

    def lines(self) -> list[str]:
        """Those rows by place."""
        lines, last = [], None
        for where, given, read_as, remark in self.remarkable():
            lines += [] if where == last else [last := where]
            lines.append(f"  {given}: {read_as}" + (f" ({remark})" if remark else ""))
        return lines

"""What the library raises when its input is at fault."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_SHOWN = 200


class InputError(ValueError):
    """Bad input or usage. The message is for the user, who needs no traceback."""

    def _render_traceback_(self) -> list[str]:
        """Make IPython show the message alone."""
        return [f"{type(self).__name__}: {self}"]


class CaseWarning(UserWarning):
    """Something in a case that is legal but probably not what was meant."""


@dataclass(frozen=True)
class Problem:
    """One fault in the input. Rows count as a text editor does: a header on top is row 1."""

    file: str
    row: int | None
    cause: str

    def __str__(self) -> str:
        unit = "line" if self.file.lower().endswith(".m") else "row"
        where = self.file if self.row is None else f"{self.file}, {unit} {self.row}"
        return f"{where}: {self.cause}"


class CaseError(InputError):
    """Every fault found in a case, in `problems`."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"{len(self.problems)} problems"]
        lines += [f"  {problem}" for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"  and {len(self.problems) - _MOST_SHOWN} more")
        return "\n".join(lines)

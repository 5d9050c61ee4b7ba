"""A model's equations, to look up and to read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches

import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.modeling.equation import Equation, in_brackets, spelled_out
from feederlab.modeling.typeset import as_maths, as_text, html_table


class UnknownEquation(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class Typeset(str):
    def __repr__(self) -> str:
        return str(self)

    _repr_markdown_ = __repr__


class Equations(Mapping[str, Equation]):
    """By name, or by the paper's number, such as `"9"` or `"(9)"`.

    `absent` says, by the paper's numbers, why those are no equation here.
    """

    def __init__(self, equations: Mapping[str, Equation], absent: Mapping[str, str]) -> None:
        self._equations, self.absent = dict(equations), dict(absent)

    def __getitem__(self, key: str | int) -> Equation:
        return self._equations[self.name_of(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._equations)

    def __len__(self) -> int:
        return len(self._equations)

    def name_of(self, key: str | int) -> str:
        if str(key) in self._equations:
            return str(key)
        number = str(key).strip(" ()")
        names = [name for name, each in self._equations.items() if number in _listed(each.numbers)]
        if len(names) == 1:
            return names[0]
        if names:
            raise UnknownEquation(f"({number}) is in {' and '.join(names)}; name one of them")
        for numbers, reason in self.absent.items():
            if number in _listed(numbers):
                raise UnknownEquation(f"({number}) is no equation of this model. {reason}")
        near = get_close_matches(str(key), self._equations)
        hint = f"did you mean {' or '.join(near)}?" if near else f"it has {', '.join(self)}"
        raise UnknownEquation(f"the model has no equation {key!r}; {hint}")

    def _ipython_key_completions_(self) -> list[str]:
        return list(self)

    @property
    def table(self) -> pd.DataFrame:
        """In the paper's order, and then ours."""
        rows = [
            (name, in_brackets(each.numbers) or "ours", each.latex, each.meaning, each.rows)
            for name, each in sorted(self.items(), key=lambda item: _place(item[1].numbers))
        ]
        columns = ["equation", "numbers", "latex", "meaning", "rows"]
        return pd.DataFrame(rows, columns=columns).set_index("equation")

    def typeset(self, *keys: str | int) -> Typeset:
        """Some equations, as Markdown that a notebook and a forge's viewer both typeset."""
        parts = []
        for each in map(self.__getitem__, keys):
            meaning = re.sub(r"[\\$*_<>\[\]]", r"\\\g<0>", each.meaning)
            parts.append(f"**{in_brackets(each.numbers) or 'Ours'}** `{each.name}`: {meaning}")
            parts += [f"$${each.latex}$$"] if each.latex else []
        return Typeset("\n\n".join(parts))

    def _reasons(self) -> list[tuple[str, str]]:
        return [(in_brackets(key), self.absent[key]) for key in sorted(self.absent, key=_place)]

    def __repr__(self) -> str:
        table = self.table
        rows = [("equation", "numbers", "rows", "meaning")]
        rows += table[table.rows > 0][["numbers", "rows", "meaning"]].itertuples(name=None)
        wide = [max(len(str(row[k])) for row in rows) for k in range(3)]
        lines = [f"{a:{wide[0]}}  {b:{wide[1]}}  {c:>{wide[2]}}  {d}" for a, b, c, d in rows]
        if len(idle := table.index[table.rows == 0]):
            lines.append(f"No rows on this case: {', '.join(idle)}")
        lines += [f"Absent: {numbers}. {reason}" for numbers, reason in self._reasons()]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        table = self.table
        parts = [_typeset(table[table.rows > 0])]
        if len(idle := table[table.rows == 0]):
            parts.append(_folded(f"With no rows on this case ({len(idle)})", _typeset(idle)))
        if self.absent:
            rows = [map(as_text, row) for row in self._reasons()]
            reasons = html_table(("numbers", "reason"), rows)
            parts.append(_folded("The paper's other numbers", reasons))
        return "".join(parts)


def _listed(numbers: str) -> Iterable[str]:
    return filter(None, spelled_out(numbers).split(", "))


def _place(numbers: str) -> tuple[bool, list[tuple[str, int, str]]]:
    """Sorts `9` before `10a`, that before `A1`, and no number last."""
    found = re.findall(r"([^\d, ]*)(\d+)([^, ]*)", spelled_out(numbers))
    return not numbers, sorted((before, int(count), after) for before, count, after in found)


def _typeset(table: pd.DataFrame) -> str:
    rows = [
        (as_text(f"`{name}`"), as_text(numbers), as_maths(latex), as_text(meaning), str(count))
        for name, numbers, latex, meaning, count in table.itertuples(name=None)
    ]
    return html_table(("equation", "numbers", "maths", "meaning", "rows"), rows)


def _folded(summary: str, content: str) -> str:
    return f'<details><summary style="cursor:pointer">{summary}</summary>{content}</details>'

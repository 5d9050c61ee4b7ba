"""What a user says about tables that do not say it themselves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from feederlab.basics.checks import checked_list, checked_number
from feederlab.basics.errors import InputError
from feederlab.io.cells import Columns, Sheet, cell_text
from feederlab.io.header_row import place_of
from feederlab.io.headers import match, nearest, words_of
from feederlab.io.vocabulary import TYPED


@dataclass(frozen=True)
class Given:
    """The arguments of `load_case`. None is "not given"."""

    base_kv: float | None = None
    base_mva: float | None = None
    source_bus: list[str] | None = None
    open_branches: list[str] | None = None
    columns: Columns | None = None

    @classmethod
    def checked(cls, **given: Any) -> Given:
        given = {name: value for name, value in given.items() if value is not None}
        for name, value in given.items():
            if name.startswith("base_"):
                given[name] = checked_number(name, value, 0, 1e6, above_low=True)
            elif name != "columns":
                listed = [value] if isinstance(value, int | float) else checked_list(name, value)
                given[name] = list(map(cell_text, listed))
            else:
                given[name] = _checked_columns(value)
        return cls(**given)

    def refuse_for(self, what: str) -> None:
        """For input that states everything itself. Only its open branches may be replaced."""
        for name in (each.name for each in fields(self) if each.name != "open_branches"):
            if getattr(self, name) is not None:
                raise InputError(f"{name} is for typed tables, and is of no use for {what}")

    def applied(self, sheets: list[Sheet], place: str) -> list[Sheet]:
        """The sheets, each with what is said of its columns."""
        columns, titles = self.columns, [sheet.title for sheet in sheets]
        if columns is None:
            return sheets
        if isinstance(columns, Mapping) and any(map(_is_nested, columns.values())):
            if strangers := [key for key in columns if key not in titles]:
                raise InputError(
                    f"{place} has no table {strangers[0]!r}; it has {', '.join(titles)}"
                )
            return [_with_columns([each], columns.get(each.title), each.file)[0] for each in sheets]
        by_place = not isinstance(columns, Mapping) or all(str(k).isdecimal() for k in columns)
        if by_place and len(sheets) > 1:
            raise InputError(
                f"{place} has several tables, so give the columns of each by its name, as in "
                f"columns={{{titles[0]!r}: [...]}}; they are {', '.join(titles)}"
            )
        return _with_columns(sheets, columns, place)


def _is_nested(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple)


def _checked_columns(columns: Any) -> Columns:
    if isinstance(columns, Mapping):
        return {k: _checked_columns(v) if _is_nested(v) else v for k, v in columns.items()}
    names = columns.split(",") if isinstance(columns, str) else checked_list("columns", columns)
    return [name.strip() or None if isinstance(name, str) else name for name in names]


def _with_columns(sheets: list[Sheet], columns: Columns | None, place: str) -> list[Sheet]:
    if columns is None:
        return sheets
    rows = [cells for sheet in sheets for cells in sheet.cells[:100]]
    width = max(map(len, rows), default=0)
    if isinstance(columns, Mapping):
        places = {text: 0 for row in rows for c in row for text in (c, "".join(words_of(c[:200])))}
        places = {text: 0 for text in places if not text.isdecimal()}
        # Either way round: {"Sending": "from_bus"} or {"from_bus": "Sending"}.
        turned = all(v is not None and place_of(v, places) is not None for v in columns.values())
        if turned and all(isinstance(key, str) and _is_known(key) for key in columns):
            columns = {value: key for key, value in columns.items()}
        for key in columns:
            if (at := place_of(key, places)) is None or at >= width:
                raise InputError(f"{place} has no column {key!r}; places count from 0")
    elif len(columns) > width:
        raise InputError(f"{place} has {width} columns, but columns names {len(columns)}")
    for name in columns.values() if isinstance(columns, Mapping) else columns:
        if name is not None and not (isinstance(name, str) and _is_known(name)):
            meant = nearest(str(name), TYPED["branches"])
            raise InputError(
                f"columns: {name!r} is no column that we know; the nearest is {meant!r}"
            )
    return [replace(sheet, columns=columns) for sheet in sheets]


def _is_known(name: str) -> bool:
    return any((hit := match(name, table)) and hit.factor for table in TYPED.values())

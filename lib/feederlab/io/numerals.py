"""Rewrite numbers as people type them into the form that Python reads."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_UNUSUAL = re.compile(r"[^0-9.eE+\-]")


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 whose mark may be a decimal mark or a thousands separator."""


class Numerals:
    """The way one table writes numbers, learnt from those of its cells that leave no doubt.

    `decimal` is the decimal mark if the user has stated it. `decimal_point` says that the format
    makes a point the decimal mark unless the cells show otherwise. `exact` cells are standard.
    """

    def __init__(
        self,
        cells: Iterable[str],
        decimal: str | None,
        decimal_point: bool,
        exact: frozenset[str] = frozenset(),
    ) -> None:
        distinct, self._exact = set(cells) - exact, exact
        self._marks: set[str] = set()
        self._grouped = False
        if decimal:
            self._marks, self._grouped = {decimal}, True
        elif not decimal_point or "," in "".join(distinct):
            for cell in distinct:
                self._learn(_plain(cell))
        if not self._marks and decimal_point:
            self._marks = {"."}

    def _learn(self, cell: str) -> None:
        if _EITHER.fullmatch(cell):
            return
        if fraction := _FRACTION.fullmatch(cell):
            self._marks.add(fraction[1])
        elif not cell.lstrip("+-").isdigit():
            for mark, grouped in _GROUPED.items():
                if grouped.fullmatch(cell):
                    self._marks.add(mark)
                    self._grouped = True

    def all_standard(self, cells: Iterable[str]) -> bool:
        """Whether `standard` would return each of the cells as it is."""
        return self._marks == {"."} and not _UNUSUAL.search("".join(cells))

    def standard(self, cell: str) -> str:
        """The number with a decimal point and no separators. What is no number is left as it is."""
        if cell in self._exact:
            return cell
        text = _plain(cell)
        if either := _EITHER.fullmatch(text):
            if self._marks == {either[1]}:
                return text.replace(",", ".")
            if len(self._marks) == 1 and self._grouped:
                return text.replace(either[1], "")
            raise AmbiguousNumberError(
                f"may be {text.replace(either[1], '')} or {text.replace(',', '.')}: {cell!r}; "
                'write it without a separator, or state the "decimal" mark in case.json'
            )
        if _FRACTION.fullmatch(text):
            return text.replace(",", ".")
        if _GROUPED["."].fullmatch(text):
            return text.replace(",", "")
        if _GROUPED[","].fullmatch(text):
            return text.replace(".", "").replace(",", ".")
        return text if text.lstrip("+-").isdigit() or "e" in text.lower() else cell


def scaled(cell: str, factor: str) -> str:
    """The number times a factor, in decimal, so that 0.06 MW is exactly 60 kW."""
    try:
        return cell if "_" in cell else str(Decimal(cell) * Decimal(factor))
    except ArithmeticError:
        return cell


def _plain(cell: str) -> str:
    return _SPACES.sub("", cell).replace("\u2212", "-")

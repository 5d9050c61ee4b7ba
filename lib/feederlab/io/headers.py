"""Recognise a table's columns under the names and units that people give them."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

from feederlab.io.vocabulary import ALIASES, CONVERTED, FILLERS, TYPED, UNITS, WORDS
from feederlab.network.schema import Column, Table

_SPELLINGS = (
    (r"ω|\bohms\b", "ohm"),
    (r"μ", "u"),
    (r"%", " percent "),
    (r"\bp\.\s?u\b\.?|\bper[ -]unit\b", "pu"),
    (r"/", " per "),
    (r"\bmiles?\b", "mi"),
)


@dataclass(frozen=True)
class Match:
    """The column that a header means, and the factor to its unit; None if it states none."""

    column: Column
    factor: str | None = "1"
    unit: str = ""
    loose: bool = False
    """It was put together from the header's words, and is no known name."""


@lru_cache(4096)
def _match(header: str, name: str) -> Match | None:
    words = words_of(header)
    return _spellings(name).get("".join(words)) or _by_words(words, name)


def match(header: str, table: Table) -> Match | None:
    """What a header means, whatever its case, spaces and punctuation."""
    return _match(header, table.name) if len(header) < 200 else None


def header_score(cells: Sequence[str], table: Table) -> int:
    """How many of the table's required columns a row names."""
    found = (match(cell, table) for cell in set(cells))
    names = {CONVERTED.get(hit.column.name, hit.column.name) for hit in found if hit}
    return sum(column.default is None and column.name in names for column in table.columns)


def nearest(header: str, table: Table) -> str:
    """The known column whose name, or one of whose other names, is most like a header."""
    if hit := match(header, table):
        return hit.column.name
    known = _spellings(table.name)
    word = "".join(words_of(header[:200]))
    return known[difflib.get_close_matches(word, known, 1, 0)[0]].column.name


def words_of(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).casefold().replace("_", " ")
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    return re.findall(r"\w+", text)


def _split(column: Column) -> tuple[str, dict[str, str]]:
    """The name without its unit, and the units that it may be given in."""
    for unit in sorted(UNITS, key=len, reverse=True):
        if column.name.endswith(f"_{unit}"):
            stem, units = column.name.removesuffix(f"_{unit}"), UNITS[unit]
            voltage = unit == "pu" and stem.startswith("v_")
            return stem, units | ({"": "1", "percent": "0.01"} if voltage else {})
    return column.name, {"": "1"}


@cache
def _spellings(name: str) -> dict[str, Match]:
    table = TYPED[name]
    spellings: dict[str, Match] = {}
    for column in table.columns:
        aliases = ALIASES.get(f"{name}.{column.name}", "").split()
        if column.name == table.key:
            aliases += ["id", f"{column.name}_id"]
        stem, units = _split(column)
        factors: dict[str, str | None] = {"": None, **units}
        for word in (stem, *aliases):
            for unit, factor in factors.items():
                spelling = "".join(words_of(f"{word} {unit}"))
                spellings.setdefault(spelling, Match(column, factor, unit))
    for column in table.columns:
        spellings[column.name.replace("_", "")] = Match(column)
    return spellings


def _by_words(words: list[str], name: str) -> Match | None:
    """A header such as "Real power at receiving end (kW)": each word suits the column, and one of
    them tells it from the others."""
    for column in TYPED[name].columns:
        if (key := f"{name}.{column.name}") not in WORDS:
            continue
        telling, _, suitable = (part.split() for part in WORDS[key].partition("|"))
        factors: dict[str, str | None] = {"": None, **_split(column)[1]}
        for unit in sorted(factors, key=len, reverse=True):
            ending = unit.split()
            rest = set(words[: len(words) - len(ending)])
            told = rest & {*telling} or (unit and unit != "pu" and "*" in telling)
            if words[len(words) - len(ending) :] != ending or not told:
                continue
            if rest <= {*telling, *suitable, *FILLERS}:
                return Match(column, factors[unit], unit, loose=True)
    return None

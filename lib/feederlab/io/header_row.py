"""Find the header in a sheet, and decide what each of its columns means."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import zip_longest

from feederlab.basics.errors import Problem
from feederlab.io.cells import FAULT, HEADER_DEPTH, Sheet
from feederlab.io.flags import STATES
from feederlab.io.headers import Match, header_score, match, words_of
from feederlab.io.text import refusal
from feederlab.io.vocabulary import CONVERTED, TYPED, UNITS
from feederlab.network.schema import Column, Table

_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?\s*")
_TIME = re.compile(r"\d:\d\d|\d+[./-]\w+[./-]\d+|\d ?[ap]m\b", re.IGNORECASE)
_UNITS = {unit for units in UNITS.values() for unit in units} | {"percent", "no", "h", ""}
_SOURCES = {"slack", "swing", "ref", "reference", "source", "substation"}
_NEEDS_LENGTH = ("r_ohm_per_km", "x_ohm_per_km", "b_us_per_km")


@dataclass(frozen=True)
class Header:
    """It spans the rows `first` to `last` of the sheet's cells, or none if `last` is less."""

    file: str
    row: int | None
    first: int
    last: int
    given: list[str]
    names: list[str]
    """With what the user says that the columns mean."""
    skipped: frozenset[int] = frozenset()


def find_header(sheet: Sheet, filled: list[int], table: Table) -> Header:
    if not filled:
        raise refusal(sheet.file, "is empty")
    if (found := best_header(sheet, table)) is None:
        needed = ", ".join(column.name for column in table.columns if column.default is None)
        cause = f"no header found; it must name {needed}, between commas, semicolons or tabs"
        raise refusal(sheet.file, cause, sheet.rows[filled[0]])
    return found


def best_header(sheet: Sheet, table: Table) -> Header | None:
    """The row, or pair of rows, that names the most columns."""
    filled = [
        i for i, cells in enumerate(sheet.cells[: 20 * HEADER_DEPTH]) if "".join(cells).strip()
    ]
    top = filled[:HEADER_DEPTH]
    if not top:
        return None
    data = next((i for i in top if _is_numbers(sheet.cells[i])), None)
    headers = [_header(sheet, i, i, table) for i in top]
    headers += [
        _header(sheet, i, j, table)
        for i, j in zip(top, filled[1:], strict=False)
        if not any(map(_NUMBER.fullmatch, sheet.cells[j])) and _continues(sheet, i, j, table)
    ]
    if sheet.columns is not None and data is not None:
        above = [h for h in headers if h.last < data and _fits(h, sheet.cells[data])]
        headers = above or [_header(sheet, data, data - 1, table)]

    def rank(header: Header) -> tuple[int, int, int, int]:
        stated = (hit for name in header.names if (hit := match(name, table)) and hit.factor)
        counts = len({hit.column.name for hit in stated}), sum(map(bool, header.names))
        return header_score(header.names, table), *counts, header.last - header.first

    if table.name == "profiles":
        return _of_profiles(sheet, top, max(headers, key=rank), table)
    best = max(headers, key=rank)
    return best if rank(best)[0] else None


def _of_profiles(sheet: Sheet, top: list[int], best: Header, table: Table) -> Header | None:
    """Profiles have any names, so failing a known one the header is the first of the full rows."""
    if any(match(name, table) for name in best.names):
        return best
    widths = {i: sum(map(bool, sheet.cells[i])) for i in top}
    first = next(i for i in top if widths[i] >= max(widths.values()) - (widths[top[-1]] > 2))
    first = max(
        (i for i in top if i < first and not sheet.cells[i][0] and widths[i]), default=first
    )
    cells = sheet.cells[first]
    numbers = any(_NUMBER.fullmatch(cell) and not cell.strip().isdecimal() for cell in cells)
    return None if numbers or _TIME.search(cells[0]) else _header(sheet, first, first, table)


def _is_numbers(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= max(2, sum(map(bool, cells)) / 2)


def _fits(header: Header, cells: list[str]) -> bool:
    return sum(map(bool, header.given)) >= sum(map(bool, cells)) - 1 > 0


def _continues(sheet: Sheet, upper: int, lower: int, table: Table) -> bool:
    """Whether a row holds the units, or the second lines, of the headers above it."""
    above, below = sheet.cells[upper], sheet.cells[lower]
    if sum(map(bool, above)) < 2 or above == below:
        return False
    if all(" ".join(words_of(cell[:50])) in _UNITS for cell in below):
        return True
    joined = _header(sheet, upper, lower, table).given
    known = [sum(bool(match(name, table)) for name in names) for names in (joined, above, below)]
    return known[0] > max(known[1:])


def _header(sheet: Sheet, first: int, last: int, table: Table) -> Header:
    given = [cell.strip().removeprefix(FAULT) for cell in sheet.cells[first]]
    if last < first:
        given = [""] * max(map(len, sheet.cells[first:]))
    elif last > first:
        pairs = zip_longest(given, map(str.strip, sheet.cells[last]), fillvalue="")
        given = [_joined(upper, lower, table) for upper, lower in pairs]
    told = _told(sheet, given)
    names = [told.get(place, name) or "" for place, name in enumerate(given)]
    skipped = frozenset(place for place, name in told.items() if not name)
    row = sheet.rows[first] or None if last >= first else None
    return Header(sheet.file, row, first, last, given, names, skipped)


def _joined(upper: str, lower: str, table: Table) -> str:
    both = f"{upper} {lower}".strip()
    known = (name for name in (both, lower, upper) if (hit := match(name, table)) and hit.factor)
    if table.name == "profiles" and not {*words_of(lower)} & {*UNITS["kw"], *UNITS["kvar"]}:
        return upper or lower
    return next(known, both)


def _told(sheet: Sheet, given: list[str]) -> dict[int, str | None]:
    if not isinstance(sheet.columns, Mapping):
        return dict(enumerate(sheet.columns or ()))
    places = {"".join(words_of(name)): place for place, name in enumerate(given) if name}
    places |= {name: place for place, name in enumerate(given) if name}
    told = {}
    for key, name in sheet.columns.items():
        if (place := place_of(key, places)) is not None:
            told[place] = name
    return told


def place_of(key: object, places: Mapping[str, int]) -> int | None:
    """Of a column that is named by its header, or by its place from 0."""
    text = str(key)
    found = places.get(text, places.get("".join(words_of(text))))
    return int(text) if found is None and text.isdecimal() else found


def meanings_of(
    header: Header,
    columns: dict[int, list[str]],
    table: Table,
    own: Collection[str],
    problems: list[Problem],
) -> dict[int, Match]:
    """The column at each place of the header. A column's exact name beats its aliases."""
    claims: dict[str, list[tuple[int, Match]]] = {}
    for place, name in enumerate(header.names):
        if name not in own and (hit := match(name, table)):
            claims.setdefault(hit.column.name, []).append((place, hit))
    _drop_needless(claims, columns, table)
    meanings = {}
    for name, rivals in claims.items():
        exact = [claim for claim in rivals if header.names[claim[0]] == name]
        alike = [claim for claim in rivals if header.names[claim[0]].lower() == name]
        with_unit = [claim for claim in rivals if claim[1].factor is not None]
        known = [claim for claim in with_unit if not claim[1].loose]
        best = exact or alike or known or with_unit or rivals
        place, meanings[best[0][0]] = best[0]
        if len(best) > 1 and not exact and name != TYPED[table.name].key:
            listed = " and ".join(repr(header.given[other]) for other, _ in best)
            cause = f"columns {listed} both mean {name}; keep one"
            problems.append(Problem(header.file, header.row, cause))
        elif meanings[place].factor is None:
            given = header.given[place]
            cause = (
                f"column {given!r} states no unit; convert it to {name} and name it so, or say "
                f"what it is, as with columns={{{given!r}: {name!r}}}"
            )
            problems.append(Problem(header.file, header.row, cause))
    free = [p for p, name in enumerate(header.names) if p not in meanings]
    free = [p for p in free if header.names[p] not in own or table.name == "profiles"]
    return meanings | _by_content(header, {p: columns[p] for p in free}, set(claims), table)


def _drop_needless(
    claims: dict[str, list[tuple[int, Match]]], columns: dict[int, list[str]], table: Table
) -> None:
    """A column that would only be a guess, or stand in for one that is there, is not used."""
    schema = {column.name: column for column in table.columns}
    for name, rivals in list(claims.items()):
        column = rivals[0][1].column
        needed = CONVERTED.get(name, name) in schema and column.default is None
        claims[name] = [
            (place, hit)
            for place, hit in rivals
            if needed
            or (name in schema and not hit.loose)
            or (hit.factor and (column.kind != "number" or any(map(_NUMBER.match, columns[place]))))
            or (hit.factor and not any(columns[place]))
            or (name in ("p_kw", "q_kvar") and "base_kv" not in claims)
        ]
    for name in [name for name, rivals in claims.items() if not rivals]:
        del claims[name]
    for name in [name for name in claims if CONVERTED.get(name) in claims]:
        del claims[name]
    if not any(name in claims for name in _NEEDS_LENGTH):
        claims.pop("length_km", None)
    if "date" in claims and "period" in claims:
        cells = columns[claims["period"][0][0]]
        if not all(re.fullmatch(r"\0?\d{1,2}([:h-].*| ?[ap]m)?", cell.lower()) for cell in cells):
            del claims["date"]


def _by_content(
    header: Header, columns: dict[int, list[str]], claimed: set[str], table: Table
) -> dict[int, Match]:
    """Columns that their cells identify, and the profiles."""
    found, schema = {}, {column.name: column for column in TYPED[table.name].columns}
    for place, cells in columns.items():
        words = {cell.lower() for cell in cells} - {""}
        if table.name == "profiles":
            first = not place and not claimed & {"period", "date"}
            if first and words and (not header.names[0] or not any(map(_NUMBER.fullmatch, words))):
                found[place] = Match(schema["period"])
            elif header.names[place]:
                found[place] = Match(Column(header.names[place], "number", None, "Profile"))
        elif table.name == "branches" and not claimed & {"closed", "is_open"}:
            if words - {"no"} and words <= STATES.keys():
                found[place], claimed = Match(schema["closed"]), {"closed"}
        elif table.name == "buses" and "is_source" not in claimed and _are_bus_types(words):
            cells[:] = [str(int(cell.lower() in _SOURCES)) for cell in cells]
            found[place], claimed = Match(schema["is_source"]), {"is_source"}
    return found


def _are_bus_types(words: set[str]) -> bool:
    return bool(words & _SOURCES) and words <= {*_SOURCES, "pq", "load"}

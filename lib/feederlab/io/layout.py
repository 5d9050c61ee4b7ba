"""Decide which table each sheet of a workbook, or file of a folder, holds."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from feederlab.io.cells import Sheet
from feederlab.io.header_row import best_header
from feederlab.io.headers import header_score, match, words_of
from feederlab.io.text import refusal
from feederlab.io.vocabulary import CONVERTED, TITLES, TYPED
from feederlab.network.reading import Reading

_OTHER_NAMES = {"bus": "buses", "nodes": "buses", "branch": "branches", "lines": "branches"}
_NEEDS = {
    "branches": {"from_bus", "to_bus", "r_ohm"},
    "storage": {"bus", "energy_kwh", "charge_kw"},
    "generators": {"bus", "p_kw"},
    "loads": {"bus", "p_kw"},
    "buses": {"bus"},
    "profiles": {"period"},
}
_MOST_STACKED = 20_000


def by_name(titles: list[str], place: str) -> dict[str, str]:
    """The title of each table that goes by its own name."""
    plain = {title: "".join(title.lower().split()).removesuffix(".csv") for title in titles}
    found: dict[str, str] = {}
    for title, name in plain.items():
        if _OTHER_NAMES.get(name) not in (None, *plain.values()):
            name = _OTHER_NAMES[name]
        if name in found:
            raise refusal(place, f"{found[name]!r} and {title!r} are both {name}; keep one")
        if name in (*TYPED, "case") and name != "loads":
            found[name] = title
    return found


def sorted_sheets(sheets: list[Sheet], place: str, reading: Reading) -> dict[str, Sheet]:
    """By table; `ties` are further branches. A sheet goes by its name, and else by its headers."""
    named = by_name([sheet.title for sheet in sheets], place)
    found = {name: next(s for s in sheets if s.title == title) for name, title in named.items()}
    rest = [s for s in sheets if s.title not in named.values() and any(map(any, s.cells))]
    blocks = [block for sheet in rest for block in _blocks(sheet)]
    kinds = [(block, kind_of(block)) for block in blocks]
    for block, kind in sorted(
        kinds, key=lambda each: (_is_ties(each[0]), each[1] == "bus and load")
    ):
        kind = "ties" if kind == "branches" and kind in found and _is_ties(block) else kind
        kind = ("" if "buses" in found else "buses") if kind == "bus and load" else kind
        given = repr(block.title or block.file)
        if kind and kind not in found:
            found[kind] = block
            reading.add(place, given, kind, "by its headers") if block.title else None
        elif len(blocks) > 1 or found:
            reading.leave_out(place, given, _why_not(block, kind, found))
    return found


def _why_not(sheet: Sheet, kind: str, found: dict[str, Sheet]) -> str:
    if kind:
        return f"the {kind} are read from {found[kind].file}"
    meant = difflib.get_close_matches(sheet.title.lower(), list(TYPED), 1, 0)[0]
    return f"its headers make no table that we know, and the nearest name is {meant!r}"


def _is_ties(sheet: Sheet) -> bool:
    return any(word.startswith(("tie", "open")) for word in words_of(sheet.title))


def kind_of(sheet: Sheet) -> str:
    """Empty if none. A bus and a power alone, a `bus and load`, may be load or generation."""
    words = {*words_of(sheet.title), "".join(words_of(sheet.title))}
    for kind, needs in _NEEDS.items():
        if (header := best_header(sheet, TYPED[kind])) is None:
            continue
        hits = [hit for name in header.names if (hit := match(name, TYPED[kind]))]
        names = {CONVERTED.get(hit.column.name, hit.column.name) for hit in hits}
        names |= {"period"} if "date" in names else set()
        titled = bool(words & {*TITLES[kind].split()})
        said = {word for name in header.names for word in words_of(name)}
        whole = kind == "buses" and names & {"base_kv", "is_source"}
        if not needs <= names or (kind == "loads" and _lists_buses(header.names, words)):
            continue
        if kind in ("generators", "loads") and not titled:
            if kind == "generators" and said & {"generator", "dg"} and "load" not in said:
                return kind
        elif kind in ("branches", "storage") or titled or whole:
            return kind
        elif kind == "buses" and "p_kw" in names:
            return "loads" if said & {"load", "demand", "pd", "pl"} else "bus and load"
    return ""


def _lists_buses(names: list[str], title: set[str]) -> bool:
    hits = (match(name, TYPED["buses"]) for name in names)
    return "bus" in title or any(hit and hit.column.name == "is_source" for hit in hits)


def _blocks(sheet: Sheet) -> list[Sheet]:
    """Tables that lie side by side, or one below another, if the sheet has several kinds."""
    for parts in (list(_side_by_side(sheet)), list(_stacked(sheet))):
        kinds = [kind_of(replace(part, title="")) for part in parts] if len(parts) > 1 else []
        if "branches" in kinds and len(set(kinds) - {""}) > 1:
            return [replace(part, title=f"table {k}") for k, part in enumerate(parts, 1)]
    return [sheet]


def _side_by_side(sheet: Sheet) -> Iterator[Sheet]:
    top = [cells for cells in sheet.cells[:200] if sum(map(bool, cells)) > 2]
    used = {place for cells in top for place, cell in enumerate(cells) if cell}
    for filled, run in groupby(range(max(used, default=0) + 1), used.__contains__):
        if filled:
            places = list(run)
            yield replace(sheet, cells=[row[places[0] : places[-1] + 1] for row in sheet.cells])


def _stacked(sheet: Sheet) -> Iterator[Sheet]:
    """A new table begins at a header that differs, or at a title just above it."""
    cuts, seen = [], set()
    for at, cells in enumerate(sheet.cells[:_MOST_STACKED]):
        texts = tuple(cell for cell in cells if cell)
        if len(texts) < 2 or texts in seen or any(text[0].isdigit() for text in texts):
            continue
        if any(header_score(texts, TYPED[kind]) > 1 for kind in ("branches", "buses")):
            seen.add(texts)
            while at and sum(map(bool, sheet.cells[at - 1])) < 2:
                at -= 1
            cuts.append(at)
    for first, stop in zip([0, *cuts[1:]], [*cuts[1:], len(sheet.cells)], strict=True):
        yield replace(sheet, cells=sheet.cells[first:stop], rows=sheet.rows[first:stop])

"""Recognise a table's columns under the names and units that people give them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from feederlab.network.schema import TABLES, Column, Table

_UNITS = {
    "kw": {"kw": 0, "mw": 3, "w": -3},
    "kvar": {"kvar": 0, "mvar": 3, "var": -3},
    "kva": {"kva": 0, "mva": 3},
    "kwh": {"kwh": 0, "mwh": 3},
    "kv": {"kv": 0, "v": -3},
    "ohm": {"ohm": 0, "ohms": 0},
    "a": {"a": 0, "amps": 0, "ka": 3},
    "us": {"us": 0},
    "pu": {"pu": 0, "": 0},
}
"""For each unit of the schema, the units accepted and their powers of ten."""

_ALIASES = {
    "buses.bus": "bus_i bus_no bus_number node node_id",
    "buses.base_kv": "vn vnom vbase un voltage nominal_voltage base_voltage",
    "buses.p_kw": "pd pl p_load load load_p active_power",
    "buses.q_kvar": "qd ql q_load load load_q reactive_power",
    "buses.is_source": "source slack is_slack",
    "branches.branch": "branch_no branch_number line line_id",
    "branches.from_bus": "from f_bus bus_from from_node sending_bus",
    "branches.to_bus": "to t_bus bus_to to_node receiving_bus",
    "branches.r_ohm": "resistance",
    "branches.x_ohm": "reactance",
    "branches.closed": "is_closed status in_service",
    "branches.switchable": "is_switchable",
    "branches.i_max_a": "max_i ampacity",
    "generators.generator": "gen",
    "generators.bus": "node",
    "generators.p_kw": "pg",
    "generators.q_kvar": "qg",
    "storage.bus": "node",
    "profiles.period": "hour time",
}
"""Other names of a column, without their unit."""


@dataclass(frozen=True)
class Match:
    """The column that a header means, and the power of ten to its unit; None if it states none."""

    column: Column
    exponent: int | None = 0


def match(header: str, table: Table) -> Match | None:
    """What a header means, whatever its case, spaces and punctuation."""
    return _spellings(table.name).get(_squeezed(header))


def header_score(cells: Sequence[str], table: Table) -> int:
    """How many of the table's required columns a row names."""
    found = (match(cell, table) for cell in set(cells))
    return len({hit.column.name for hit in found if hit and hit.column.default is None})


def _squeezed(header: str) -> str:
    text = unicodedata.normalize("NFKC", header).casefold()
    return re.sub(r"[^\w%]|_", "", text.replace("ω", "ohm").replace("μ", "u"))


@cache
def _spellings(name: str) -> dict[str, Match]:
    table = TABLES[name]
    spellings: dict[str, Match] = {}
    for column in table.columns:
        aliases = _ALIASES.get(f"{name}.{column.name}", "").split()
        if column.name == table.key:
            aliases += ["id", f"{column.name}_id"]
        stem, _, unit = column.name.rpartition("_")
        units: dict[str, int | None] = {"": None, **_UNITS.get(unit, {})}
        if unit not in _UNITS:
            stem, units = column.name, {"": 0}
        for word in (stem, *aliases):
            for suffix, exponent in units.items():
                spellings.setdefault(_squeezed(word + suffix), Match(column, exponent))
        if column.name == "base_kv":
            spellings["kv"] = Match(column)
    return spellings

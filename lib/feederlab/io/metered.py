"""Wide tables of powers, with a column for each bus, load or generator, as a case's profiles."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.network.blends import CONSTANT, summed
from feederlab.network.case import Case, reading_of

_UNITS = {"kw": 1, "mw": 1e3, "w": 1e-3, "kwh": 1, "kvar": 1, "mvar": 1e3, "var": 1e-3, "pu": 1}
_HEADER = re.compile(
    r"(?:[pq][ _]+)?(?P<name>.+?)(?:[ _]+[pq])?"
    rf"(?:(?:[ _]*[(\[]|[ _]+)(?P<unit>{'|'.join(_UNITS)})[)\]]?)?",
    re.IGNORECASE,
)
_PREFIX = re.compile(r"(bus|node|load|generator|sgen|gen|storage)[ :_]*(.+)", re.IGNORECASE)
_TABLES = {"bus": "buses", "node": "buses", "load": "loads"}
_FAR = 20
"""Times, by which the peaks may differ from the nominal loads before their unit is in doubt."""


@dataclass(frozen=True)
class Meter:
    column: str
    table: str
    name: str
    unit: str

    @property
    def power(self) -> str:
        return "q_kvar" if self.unit.endswith("var") else "p_kw"


def _tables(case: Case) -> dict[str, pd.DataFrame]:
    loads = reading_of(case).loads
    listed = {} if loads is None else {"loads": loads}
    return {"buses": case.buses} | listed | {"generators": case.generators}


def meters(case: Case, columns: Sequence[str]) -> list[Meter]:
    """The columns that are named after an element, by its identifier or its `name`."""
    known = {}
    for table, frame in _tables(case).items():
        names = frame.name[~frame.name.duplicated(keep=False) & (frame.name != "")]
        known[table] = dict(zip(names, names.index, strict=True)) | {k: k for k in frame.index}
    parsed = {}
    for column in columns:
        whole = any(column in names for names in known.values())
        if found := _HEADER.fullmatch(column):
            name, unit = (column, "") if whole else found.groups("")
            parsed[column] = _elements(name, known), unit.lower()
    table = _for_bare_numbers(case, [each for each, _ in parsed.values() if len(each) > 1])
    return [
        Meter(column, *((table, each[table]) if table in each else next(iter(each.items()))), unit)
        for column, (each, unit) in parsed.items()
        if each
    ]


def _elements(name: str, known: dict[str, dict[str, str]]) -> dict[str, str]:
    """By table, what a name may stand for."""
    found = {table: names[name] for table, names in known.items() if name in names}
    if f"load:{name}" in known.get("loads", ()):
        found["loads"] = f"load:{name}"
    if not found and (prefixed := _PREFIX.fullmatch(name)):
        kind, rest = prefixed[1].lower(), prefixed[2]
        table = _TABLES.get(kind, "generators")
        table = table if table in known else "buses"
        name = rest if rest in known[table] else f"{kind}:{rest}"
        found = {table: known[table][name]} if name in known[table] else {}
    return found


def _for_bare_numbers(case: Case, options: list[dict[str, str]]) -> str:
    """A number may be that of a bus or of a load. The columns must show which."""
    loads = reading_of(case).loads
    if loads is None or not (both := [each for each in options if {"buses", "loads"} <= {*each}]):
        return "buses"
    buses, named = ([each[table] for each in both] for table in ("buses", "loads"))
    if not np.isin(buses, loads.bus).all():
        return "loads"
    if list(loads.bus[named]) == buses:
        return "buses"
    raise InputError(
        f"profiles: the column {buses[0]!r} may be a bus or a load; "
        f"name the columns as 'bus {buses[0]}' or as 'load {buses[0]}'"
    )


def metered(
    case: Case, frame: pd.DataFrame, found: list[Meter], hours: np.ndarray, hold_q: bool
) -> dict[str, pd.DataFrame]:
    """The case's tables, with these columns of `frame` as shares of their elements' powers.

    Without a column of its own, reactive power follows the active, or stays if `hold_q`.
    """
    tables = {name: table.copy() for name, table in _tables(case).items()}
    _check_unit([each for each in found if not each.unit], frame, tables)
    shares = {}
    seen: dict[tuple[str, ...], str] = {}
    for each in sorted(found, key=lambda each: each.power):
        table, key = tables[each.table], (each.table, each.name, each.power)
        if seen.setdefault(key, each.column) != each.column:
            raise InputError(
                f"profiles: the columns {seen[key]!r} and {each.column!r} are for the same power"
            )
        values = frame[each.column].to_numpy() * _UNITS[each.unit or "kw"]
        values = values / hours if each.unit == "kwh" else values
        if each.unit != "pu":
            size = table.at[each.name, each.power] or np.abs(values).max() or 1.0
            table.at[each.name, each.power], values = size, values / size
        shares[each.column] = values
        if each.power == "q_kvar":
            table.at[each.name, "q_profile"] = each.column
        else:
            kept = table.at[each.name, "q_profile"] or table.at[each.name, "profile"] or CONSTANT
            table.loc[each.name, ["profile", "q_profile"]] = each.column, kept if hold_q else ""
            if each.table == "generators" and hold_q:
                table.at[each.name, "bidirectional"] = True
    frame = pd.concat([frame.drop(columns=list(shares)), pd.DataFrame(shares, frame.index)], axis=1)
    if (loads := tables.pop("loads", None)) is not None:
        at = {loads.bus[each.name] for each in found if each.table == "loads"}
        _check_sums(case, at, {each.name for each in found if each.table == "buses"})
        total = summed(loads[loads.bus.isin(at)], {*frame.columns, *case.profiles.columns})
        tables["buses"].loc[total.index, total.columns] = total
    return tables | {"profiles": frame}


def _check_unit(bare: list[Meter], frame: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> None:
    nominal = sum(abs(tables[each.table].p_kw[each.name]) for each in bare)
    peak = sum(frame[each.column].abs().max() for each in bare)
    if nominal and not nominal / _FAR <= peak <= nominal * _FAR:
        column = bare[0].column
        raise InputError(
            f"profiles: read as kW, the columns peak at {peak:.4g} in all, but the case has "
            f"{nominal:.4g} kW there. State their unit, as in '{column} (kW)' or '{column} (MW)', "
            f"or '{column} (pu)' for shares of the load"
        )


def _check_sums(case: Case, by_load: set[str], by_bus: set[str]) -> None:
    loads = reading_of(case).loads
    assert loads is not None
    for bus, total in loads[loads.bus.isin(by_load)].groupby("bus").p_kw.sum().items():
        if bus in by_bus or not np.isclose(total, case.buses.p_kw.get(bus, np.nan)):
            why = "has a column too" if bus in by_bus else "no longer has the load that was read"
            raise InputError(
                f"profiles: bus {bus!r} {why}, so its single loads cannot have columns"
            )

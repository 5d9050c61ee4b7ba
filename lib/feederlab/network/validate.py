"""The checks that span several columns or tables of a case."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feederlab.network.graph import reached
from feederlab.network.schema import TABLES
from feederlab.network.tables import Report

Tables = Mapping[str, pd.DataFrame]

_ORDERED = (
    ("buses", "v_min_pu", "v_max_pu"),
    ("generators", "p_min_kw", "p_max_kw"),
    ("generators", "q_min_kvar", "q_max_kvar"),
    ("storage", "energy_min_kwh", "energy_start_kwh"),
    ("storage", "energy_start_kwh", "energy_kwh"),
)
_CANDIDATE_NEEDS = {
    "line": ("bus", "to_bus", "r_ohm", "x_ohm"),
    "substation": ("bus",),
    "capacitor": ("bus", "q_kvar"),
    "generator": ("p_kw",),
    "storage": ("p_kw", "energy_kwh"),
    "demand_response": (),
}


def check_tables(tables: Tables, report: Report) -> None:
    """Report every inconsistency. Cells already reported are empty and raise nothing more."""

    def flag(table: str, faulty: pd.Series | np.ndarray, cause: str) -> None:
        for position in np.flatnonzero(faulty):
            name = tables[table].index[position]
            report.add(table, position, f"{TABLES[table].key} {name!r} {cause}")

    buses, branches, candidates = tables["buses"], tables["branches"], tables["candidates"]
    _check_references(tables, report)
    for table, low, high in _ORDERED:
        if len(tables[table]):
            flag(table, tables[table][low] > tables[table][high], f"has {low} above {high}")
    for part in "pq":
        shares = buses[f"{part}_z_share"] + buses[f"{part}_i_share"]
        flag("buses", shares > 1 + 1e-9, f"has {part}_z_share and {part}_i_share summing above 1")
    for kind, needs in _CANDIDATE_NEEDS.items() if len(candidates) else ():
        for name in needs:
            absent = candidates[name].isna() | (candidates[name] == "")
            flag("candidates", (candidates.kind == kind) & absent, f"is a {kind} without {name}")
    flag("candidates", candidates["count"] % 1 > 0, "has a count that is not a whole number")

    start, end = _positions(buses, branches.from_bus), _positions(buses, branches.to_bus)
    known = (start >= 0) & (end >= 0)
    base_kv = np.append(buses.base_kv.to_numpy(), np.nan)
    flag("branches", known & (start == end), "joins a bus to itself")
    flag(
        "branches",
        (np.abs(base_kv[start] / base_kv[end] - 1) > 1e-6) & (branches.kind != "transformer"),
        "joins buses of different base_kv; set kind to 'transformer' if it is one",
    )
    ideal = (branches.r_ohm == 0) & (branches.x_ohm == 0)
    flag(
        "branches",
        ideal & ((branches.tap != 1) | (branches.shift_deg != 0)),
        "has a tap or a phase shift but no impedance",
    )

    flag("branches", branches.closed & ~branches.in_service, "is closed but not in service")
    generators = tables["generators"]
    flag(
        "generators",
        generators.is_reference & ~generators.grid_forming,
        "is a reference but not grid_forming",
    )

    if not buses.is_source.any():
        report.add("buses", None, "no source: set is_source to 1 for at least one bus")
    elif (buses.index != "").any() and not _lacks_ends(branches):
        flag("buses", _unreachable(tables), "has load or generation but no path to a source")


def _lacks_ends(branches: pd.DataFrame) -> bool:
    return len(branches) > 0 and ((branches.from_bus == "").all() or (branches.to_bus == "").all())


def _positions(frame: pd.DataFrame, names: pd.Series) -> np.ndarray:
    """The first row of each name, or -1."""
    first = np.flatnonzero(~frame.index.duplicated() & (frame.index != ""))
    return np.append(first, -1)[frame.index[first].get_indexer(names)]


def _check_references(tables: Tables, report: Report) -> None:
    for table in TABLES.values():
        for column in table.columns:
            if not column.refers_to or not len(tables[table.name]):
                continue
            target = tables[column.refers_to]
            if column.refers_to == "profiles":
                known, noun = target.columns.drop("hours"), "profile"
            elif len(target) and (target.index == "").all():
                continue  # The identifiers are missing, which is reported already.
            else:
                known, noun = target.index, TABLES[column.refers_to].key
            names = tables[table.name][column.name]
            for position in np.flatnonzero(~names.isin(known) & (names != "")):
                cause = f"unknown {noun} {names.iloc[position]!r} in {column.name}"
                report.add(table.name, position, cause)


def _unreachable(tables: Tables) -> np.ndarray:
    """Buses with load or devices that neither switching nor building can supply."""
    buses, branches, candidates = tables["buses"], tables["branches"], tables["candidates"]
    usable = branches[branches.closed | branches.switchable | ~branches.in_service]
    lines = candidates[candidates.kind == "line"]
    start = np.append(_positions(buses, usable.from_bus), _positions(buses, lines.bus))
    end = np.append(_positions(buses, usable.to_bus), _positions(buses, lines.to_bus))
    known = (start >= 0) & (end >= 0)
    generators = tables["generators"]
    roots = (
        buses.is_source.to_numpy()
        | buses.index.isin(candidates.bus[candidates.kind == "substation"])
        | buses.index.isin(generators.bus[generators.grid_forming])
    )
    active = (
        (buses[["p_kw", "q_kvar"]].abs() > 0).any(axis=1).to_numpy()
        | buses.index.isin(generators.bus)
        | buses.index.isin(tables["storage"].bus)
    )
    return active & ~reached(roots, start[known], end[known]) & ~buses.index.duplicated()

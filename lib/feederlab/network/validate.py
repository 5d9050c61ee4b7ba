"""The checks that span several columns or tables of a case."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from feederlab.network.blends import terms
from feederlab.network.costs import cost_steps
from feederlab.network.graph import reached
from feederlab.network.schema import TABLES
from feederlab.network.tables import Report

Tables = Mapping[str, pd.DataFrame]
Rows = Mapping[tuple[str, str], np.ndarray]
"""By table and column, the row that each cell refers to, or -1."""

_ORDERED = (
    ("buses", "v_min_pu", "v_max_pu"),
    ("buses", "supply_min_kw", "supply_max_kw"),
    ("buses", "supply_min_kvar", "supply_max_kvar"),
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
    rows = _checked_references(tables, report)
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
    for table in ("buses", "generators"):
        steps = tables[table].cost_steps.to_numpy()
        unread = [text for text in set(steps) if cost_steps(text) is None]
        flag(
            table, np.isin(steps, unread), "has cost_steps unlike `500: 40; 900: 65`, by rising kW"
        )
    flag("candidates", candidates["count"] % 1 > 0, "has a count that is not a whole number")

    start, end = rows["branches", "from_bus"], rows["branches", "to_bus"]
    known = (start >= 0) & (end >= 0)
    base_kv = np.append(buses.base_kv.to_numpy(), np.nan)
    flag("branches", known & (start == end), "joins a bus to itself")
    flag(
        "branches",
        (np.abs(base_kv[start] / base_kv[end] - 1) > 1e-6)
        & (branches.kind.to_numpy() != "transformer"),
        "joins buses of different base_kv; set kind to 'transformer' if it is one",
    )
    # The star that stands for three windings may have a negative resistance.
    for position in np.flatnonzero((branches.r_ohm < 0) & (branches.kind != "transformer")):
        report.add(
            "branches", position, f"r_ohm must not be negative: {branches.r_ohm.iloc[position]:g}"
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
    elif any(buses.index) and not _lacks_ends(branches):
        flag("buses", _unreachable(tables, rows), "has load or generation but no path to a source")


def _lacks_ends(branches: pd.DataFrame) -> bool:
    return len(branches) > 0 and not (any(branches.from_bus) and any(branches.to_bus))


def _positions(known: pd.Index, names: pd.Series) -> np.ndarray:
    """The first row of each name, or -1."""
    if not len(names):
        return np.zeros(0, int)
    if known.is_unique and "" not in known:
        return known.get_indexer(names)
    first = np.flatnonzero(~known.duplicated() & (known != ""))
    return np.append(first, -1)[known[first].get_indexer(names)]


def _checked_references(tables: Tables, report: Report) -> Rows:
    rows = {}
    for table in TABLES.values():
        for column in (column for column in table.columns if column.refers_to):
            target, names = tables[column.refers_to], tables[table.name][column.name]
            known, noun = target.index, TABLES[column.refers_to].key
            if column.refers_to == "profiles":
                known, noun = target.columns.drop("hours"), "profile"
            rows[table.name, column.name] = found = _positions(known, names)
            if len(known) and not any(known):
                continue  # The identifiers are missing, which is reported already.
            unknown = np.flatnonzero(found < 0)
            for position in unknown[names.to_numpy()[unknown] != ""]:
                if noun == "profile" and terms(names.iloc[position], known):
                    continue
                cause = f"unknown {noun} {names.iloc[position]!r} in {column.name}"
                report.add(table.name, position, cause)
    return rows


def _unreachable(tables: Tables, rows: Rows) -> np.ndarray:
    """Buses with load or devices that neither switching nor building can supply."""
    buses, branches, candidates = tables["buses"], tables["branches"], tables["candidates"]
    usable = (branches.closed | branches.switchable | ~branches.in_service).to_numpy()
    # Behind an outage, switches are locked open and load may have to go without.
    usable = usable | ~(branches.in_service.all() & buses.source_in_service.all())
    lines, substations = (candidates.kind.to_numpy() == kind for kind in ("line", "substation"))
    start = np.append(rows["branches", "from_bus"][usable], rows["candidates", "bus"][lines])
    end = np.append(rows["branches", "to_bus"][usable], rows["candidates", "to_bus"][lines])
    known = (start >= 0) & (end >= 0)

    def among(*positions: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(buses)), np.concatenate(positions))

    forming = rows["generators", "bus"][tables["generators"].grid_forming.to_numpy()]
    roots = buses.is_source.to_numpy() | among(rows["candidates", "bus"][substations], forming)
    active = (np.abs(buses.p_kw.to_numpy()) > 0) | (np.abs(buses.q_kvar.to_numpy()) > 0)
    active |= among(rows["generators", "bus"], rows["storage", "bus"])
    return active & ~reached(roots, start[known], end[known]) & ~buses.index.duplicated()

"""Put candidate lines and substations into a case, as open branches that may be closed."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from feederlab.basics.errors import CaseError
from feederlab.network.case import Case


def with_candidates(case: Case) -> Case:
    """A line becomes a branch of its name. A substation becomes a source of its name, behind a
    branch of its name, with the voltage and price of the first source."""
    table = case.candidates
    lines, stations = (table[table.kind == kind] for kind in ("line", "substation"))
    taken = [
        case.problem("candidates", name, f"candidate {name!r} has the identifier of a {noun}")
        for names, existing, noun in (
            ([*lines.index, *stations.index], case.branches.index, "branch"),
            (stations.index, case.buses.index, "bus"),
        )
        for name in names
        if name in existing
    ]
    if taken:
        raise CaseError(taken)
    if lines.empty and stations.empty:
        return case
    first = case.buses[case.buses.is_source].iloc[0]
    sources = case.buses.loc[stations.bus, ["base_kv", "v_min_pu", "v_max_pu", "x", "y"]]
    sources = sources.set_axis(stations.index).assign(
        p_kw=0.0,
        q_kvar=0.0,
        is_source=True,
        v_set_pu=first.v_set_pu,
        cost_per_mwh=stations.cost_per_mwh.where(stations.cost_per_mwh != 0, first.cost_per_mwh),
        s_max_kva=stations.p_kw,
    )
    links = stations.assign(to_bus=stations.bus, bus=stations.index).fillna(
        {"r_ohm": 0, "x_ohm": 0}
    )
    new = pd.concat([lines, links])[["bus", "to_bus", "r_ohm", "x_ohm", "i_max_a", "name"]]
    new = new.rename(columns={"bus": "from_bus"}).assign(closed=False)
    return case.replace(buses=_joined(case.buses, sources), branches=_joined(case.branches, new))


def _joined(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, rows]).rename_axis(table.index.name) if len(rows) else table


def as_built(case: Case, built: Iterable[str]) -> Case:
    """Undo `with_candidates` for what is not built, and add the capacitors that are."""
    table = case.candidates
    chosen = table.index.isin(list(built))
    banks = table[chosen & (table.kind == "capacitor")].groupby("bus").q_kvar.sum()
    buses = case.buses.assign(shunt_kvar=case.buses.shunt_kvar.sub(banks, fill_value=0))
    rest = table[~chosen]
    return case.replace(
        buses=buses.drop(rest.index[rest.kind == "substation"], errors="ignore"),
        branches=case.branches.drop(
            rest.index[rest.kind.isin(["line", "substation"])], errors="ignore"
        ),
        candidates=rest,
    )

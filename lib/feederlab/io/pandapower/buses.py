"""Buses with their loads, shunts and sources, and generators."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.pandapower.branches import stacked
from feederlab.io.pandapower.costs import cost_columns
from feederlab.io.pandapower.curves import profile_names
from feederlab.io.pandapower.tables import Elements, Net
from feederlab.io.text import warn
from feederlab.network.blends import CONSTANT, summed

GENERATOR_SIGNS = {"sgen": 1000, "gen": 1000, "storage": -1000}
"""Kilowatts generated per megawatt in each table."""
_CONSTANT_POWER = ("sgen", "storage", "motor", "ward")


def _connected(net: Net, name: str) -> tuple[Elements, np.ndarray]:
    """The elements in service at buses in service, and the positions of those buses."""
    elements, buses = net[name], net["bus"]
    rows = elements.rows_in(buses, "bus")
    alive = elements.in_service & np.append(buses.in_service, False)[rows]
    return elements.where(alive), rows[alive]


def _powers(elements: Elements, active: str, reactive: str) -> np.ndarray:
    return 1000 * (elements.number(active, 0) + 1j * elements.number(reactive, 0))


def bus_table(net: Net, profiles: pd.Index) -> pd.DataFrame:
    buses = net["bus"]
    low, high = buses.number("min_vm_pu", 0.9), buses.number("max_vm_pu", 1.1)
    table = {
        "bus": buses.identifiers,
        "base_kv": buses.number("vn_kv"),
        "name": buses.text("name"),
        # pandapower fills in 0 and 2 for "no limit".
        "v_min_pu": np.where(low > 0, low, 0.9),
        "v_max_pu": np.where(high < 2, high, 1.1),
    }
    return pd.DataFrame(table | _loads(net, profiles) | _sources(net) | _coordinates(net))


def _listed(
    elements: Elements, at: np.ndarray, power: np.ndarray, profile: Any = "", q_profile: Any = ""
) -> pd.DataFrame:
    columns = {"load": elements.identifiers, "name": elements.text("name")}
    buses = np.array(elements.net["bus"].identifiers, object)[at]
    return pd.DataFrame(columns).assign(
        bus=buses, p_kw=power.real, q_kvar=power.imag, profile=profile, q_profile=q_profile
    )


def _loads(net: Net, profiles: pd.Index) -> dict[str, np.ndarray]:
    kv = net["bus"].number("vn_kv")
    shunt = np.zeros(len(kv), dtype=complex)
    loads, at_load = _connected(net, "load")
    power = _powers(loads, "p_mw", "q_mvar") * loads.number("scaling", 1)
    parts = [_listed(loads, at_load, power, *profile_names(loads, profiles))]

    motors, at = _connected(net, "motor")
    kw = 1000 * motors.number("pn_mech_mw") * motors.number("scaling", 1)
    kw *= motors.number("loading_percent", 100) / motors.number("efficiency_percent", 100)
    parts.append(_listed(motors, at, kw * (1 + 1j * np.tan(np.arccos(motors.number("cos_phi"))))))

    wards, at = _connected(net, "ward")
    parts.append(_listed(wards, at, _powers(wards, "ps_mw", "qs_mvar")))
    np.add.at(shunt, at, _powers(wards, "pz_mw", "qz_mvar"))

    shunts, at = _connected(net, "shunt")
    shunts.refuse(shunts.flag("step_dependency_table", False), "has step-dependent parameters")
    scale = shunts.number("step", 1) * (kv[at] / shunts.number("vn_kv", kv[at])) ** 2
    np.add.at(shunt, at, _powers(shunts, "p_mw", "q_mvar") * scale)

    net.reading.loads = listed = stacked(parts).set_index("load")
    by_bus = summed(listed, profiles).reindex(net["bus"].identifiers)
    by_bus = by_bus.fillna({"p_kw": 0.0, "q_kvar": 0.0, "profile": "", "q_profile": ""})
    columns = {name: values.to_numpy() for name, values in by_bus.items()}
    total = columns["p_kw"] + 1j * columns["q_kvar"]
    mixed = np.zeros(len(kv), dtype=bool)
    others = np.concatenate([_connected(net, name)[1] for name in _CONSTANT_POWER])
    for letter, part in (("p", np.real), ("q", np.imag)):
        for kind in "zi":
            both = loads.number(f"const_{kind}_percent", 0)
            own = loads.number(f"const_{kind}_{letter}_percent", both) / 100
            of_kind = np.bincount(at_load, part(power) * own, len(kv))
            share = np.divide(of_kind, part(total), out=np.zeros(len(kv)), where=of_kind != 0)
            columns[f"{letter}_{kind}_share"] = share.round(14)
            mixed[at_load[(part(power) != 0) & ~np.isclose(own, share[at_load])]] = True
            mixed[others[share[others] != 0]] = True
    if mixed.any():
        names = ", ".join(map(str, net["bus"].frame.index[mixed][:10]))
        warn(
            net.file,
            f"at bus {names}, each element keeps its own voltage dependence; pandapower applies "
            "the loads' average to the whole bus, so its power flow differs slightly",
        )
    return columns | {"shunt_kw": shunt.real, "shunt_kvar": shunt.imag}


def _ranges(units: Elements, pattern: str) -> dict[str, np.ndarray]:
    """pandapower writes 1e9 for no limit."""
    found = {}
    for end in ("min", "max"):
        for part, unit, theirs in (("p", "kw", "mw"), ("q", "kvar", "mvar")):
            limit = 1000 * units.number(f"{end}_{part}_{theirs}", np.nan)
            found[pattern.format(part=part, end=end, unit=unit)] = np.where(
                np.abs(limit) < 1e9, limit, np.nan
            )
    return found


def _sources(net: Net) -> dict[str, np.ndarray]:
    columns, parts = np.full((2, len(net["bus"])), np.nan), []
    generators, at_generator = _connected(net, "gen")
    slack = generators.flag("slack", False)
    for sources, at in (
        (generators.where(slack), at_generator[slack]),
        _connected(net, "ext_grid"),
    ):
        given = np.array([sources.number("vm_pu", 1), sources.number("va_degree", 0)])
        earlier = columns[0, at]
        columns[:, at] = given
        parts.append(
            pd.DataFrame(cost_columns(sources) | _ranges(sources, "supply_{end}_{unit}")).assign(
                at=at
            )
        )
        clash = (columns[:, at] != given).any(axis=0) | (np.abs(earlier - given[0]) > 0)
        sources.refuse(clash, "holds another voltage than a second source at its bus")
    # Sources at one bus add their ranges, and the last sets the cost.
    rows = stacked(parts).groupby("at")
    by_bus = rows.last().assign(
        **rows[[n for n in parts[0] if "supply" in n]].agg(lambda a: a.sum(skipna=False))
    )
    named = {
        name: values.to_numpy() for name, values in by_bus.reindex(range(len(net["bus"]))).items()
    }
    named |= dict(zip(("v_set_pu", "angle_deg"), columns, strict=True))
    supplying, lost = ~np.isnan(columns[0]), np.zeros(len(net["bus"]) + 1, dtype=bool)
    lost[net["ext_grid"].rows_in(net["bus"], "bus")] = supplying.any()
    lost = lost[:-1] & ~supplying & net["bus"].in_service
    return named | {"is_source": supplying | lost, "source_in_service": ~lost}


def _coordinates(net: Net) -> dict[str, np.ndarray]:
    buses, listed = net["bus"], net["bus_geodata"]
    points = np.full((len(buses), 2), np.nan)
    if "x" in listed and "y" in listed and listed.frame.index.is_unique:
        given = np.column_stack([listed.number(axis, np.nan) for axis in "xy"])
        points = np.vstack([given, [np.nan] * 2])[listed.frame.index.get_indexer(buses.frame.index)]
    for row, text in enumerate(buses.text("geo")):
        with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
            points[row] = json.loads(text)["coordinates"][:2]
    points[~np.isfinite(points)] = np.nan
    known = points[~np.isnan(points).any(axis=1)]
    if len(known) > 1 and (np.abs(known) <= (180, 80)).all() and np.ptp(known, axis=0).max() < 1:
        points[:, 0] *= np.cos(np.radians(known[:, 1].mean()))  # Longitude and latitude.
    return {"x": points[:, 0], "y": points[:, 1]}


def generator_table(net: Net, profiles: pd.Index) -> pd.DataFrame:
    frames, names = [], np.array(net["bus"].identifiers, object)
    for name, sign in GENERATOR_SIGNS.items():
        units, at = _connected(net, name)
        units, at = units.where(~units.flag("slack", False)), at[~units.flag("slack", False)]
        scale = sign * units.number("scaling", 1)
        columns = {
            "generator": units.identifiers,
            "bus": names[at],
            "p_kw": scale * units.number("p_mw"),
            "q_kvar": scale * units.number("q_mvar", 0),
            "v_set_pu": units.number("vm_pu", np.nan),
            "profile": (profile := profile_names(units, profiles)[0]),
            "q_profile": np.where((profile != "") & (units.number("q_mvar", 0) != 0), CONSTANT, ""),
            "bidirectional": name == "storage",
            "name": units.text("name"),
        }
        free = units.flag("controllable", False) & (name != "storage")
        for column, limit in _ranges(units, "{part}_{end}_{unit}").items():
            columns[column] = np.where(free, limit, np.nan)
        ranged = units.number("max_p_mw", np.nan) > np.nan_to_num(units.number("min_p_mw", np.nan))
        if (unused := ~free & ranged).any() and name != "storage":
            given = f"the range of {units.where(unused).identifiers[0]}"
            net.reading.leave_out(net.file, given, "it is not marked controllable")
        frames.append(pd.DataFrame(columns | (cost_columns(units) if name != "storage" else {})))
    return stacked(frames)

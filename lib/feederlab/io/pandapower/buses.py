"""Buses with their loads, shunts and sources, and generators."""

from __future__ import annotations

import json
from contextlib import suppress

import numpy as np
import pandas as pd

from feederlab.io.pandapower.branches import stacked
from feederlab.io.pandapower.tables import Elements, Net
from feederlab.io.text import warn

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


def _price(elements: Elements) -> np.ndarray:
    costs = elements.net["poly_cost"]
    costs = costs.where(costs.text("et") == elements.name)
    prices = dict(zip(costs.number("element"), costs.number("cp1_eur_per_mw", 0), strict=True))
    return np.array([prices.get(index, 0.0) for index in elements.frame.index])


def bus_table(net: Net) -> pd.DataFrame:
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
    return pd.DataFrame(table | _loads(net) | _sources(net) | _coordinates(net))


def _loads(net: Net) -> dict[str, np.ndarray]:
    kv = net["bus"].number("vn_kv")
    total, shunt = np.zeros((2, len(kv)), dtype=complex)
    loads, at_load = _connected(net, "load")
    power = _powers(loads, "p_mw", "q_mvar") * loads.number("scaling", 1)
    np.add.at(total, at_load, power)

    motors, at = _connected(net, "motor")
    kw = 1000 * motors.number("pn_mech_mw") * motors.number("scaling", 1)
    kw *= motors.number("loading_percent", 100) / motors.number("efficiency_percent", 100)
    np.add.at(total, at, kw * (1 + 1j * np.tan(np.arccos(motors.number("cos_phi")))))

    wards, at = _connected(net, "ward")
    np.add.at(total, at, _powers(wards, "ps_mw", "qs_mvar"))
    np.add.at(shunt, at, _powers(wards, "pz_mw", "qz_mvar"))

    shunts, at = _connected(net, "shunt")
    shunts.refuse(shunts.flag("step_dependency_table", False), "has step-dependent parameters")
    scale = shunts.number("step", 1) * (kv[at] / shunts.number("vn_kv", kv[at])) ** 2
    np.add.at(shunt, at, _powers(shunts, "p_mw", "q_mvar") * scale)

    columns = {"p_kw": total.real, "q_kvar": total.imag}
    mixed = np.zeros(len(kv), dtype=bool)
    others = np.concatenate([_connected(net, name)[1] for name in _CONSTANT_POWER])
    for letter, part in (("p", np.real), ("q", np.imag)):
        for kind in "zi":
            both = loads.number(f"const_{kind}_percent", 0)
            own = loads.number(f"const_{kind}_{letter}_percent", both) / 100
            summed = np.bincount(at_load, part(power) * own, len(kv))
            share = np.divide(summed, part(total), out=np.zeros(len(kv)), where=summed != 0)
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


def _sources(net: Net) -> dict[str, np.ndarray]:
    columns = np.full((3, len(net["bus"])), np.nan)
    generators, at_generator = _connected(net, "gen")
    slack = generators.flag("slack", False)
    for sources, at in (
        (generators.where(slack), at_generator[slack]),
        _connected(net, "ext_grid"),
    ):
        given = np.array([sources.number("vm_pu", 1), sources.number("va_degree", 0)])
        earlier = columns[0, at]
        columns[:, at] = *given, _price(sources)
        clash = (columns[:2, at] != given).any(axis=0) | (np.abs(earlier - given[0]) > 0)
        sources.refuse(clash, "holds another voltage than a second source at its bus")
    named = dict(zip(("v_set_pu", "angle_deg", "cost_per_mwh"), columns, strict=True))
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


def generator_table(net: Net) -> pd.DataFrame:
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
            "cost_per_mwh": _price(units),
            "name": units.text("name"),
        }
        free = units.flag("controllable", False) & (name != "storage")
        for end in ("min", "max"):
            for ours, theirs in (
                (f"p_{end}_kw", f"{end}_p_mw"),
                (f"q_{end}_kvar", f"{end}_q_mvar"),
            ):
                limit = 1000 * units.number(theirs, np.nan)
                columns[ours] = np.where(free & (np.abs(limit) < 1e9), limit, np.nan)
        frames.append(pd.DataFrame(columns))
    return stacked(frames)

"""A network's time series: SimBench's `net.profiles`, and the tables of `ConstControl`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.pandapower.tables import Elements, Net


def joined_profiles(tables: Mapping[str, Any]) -> pd.DataFrame:
    """One table from those for each kind of element. Storage shares its names with generators, so
    they get a prefix."""
    parts, times = [], None
    for kind, table in tables.items():
        if isinstance(table, pd.DataFrame) and len(curves := table.columns.drop("time", "ignore")):
            names = [f"storage {name}" if kind == "storage" else str(name) for name in curves]
            parts.append(table[curves].set_axis(names, axis=1).reset_index(drop=True))
            if times is None and ("time" in table or not isinstance(table.index, pd.RangeIndex)):
                times = table.get("time", table.index)
    if not parts:
        return pd.DataFrame({"period": []})
    frame = pd.concat(parts, axis=1)
    periods = (
        np.arange(1, len(frame) + 1) if times is None else pd.Series(np.asarray(times, object))
    )
    return frame.assign(period=periods)


def profile_table(net: Net) -> pd.DataFrame:
    tables = net.entries.get("profiles")
    return joined_profiles(tables if isinstance(tables, Mapping) else {})


def profile_names(elements: Elements, known: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """For P and for Q. A load's are named NAME_pload and NAME_qload, or else share one curve."""
    names, prefix = elements.text("profile"), "storage " * (elements.name == "storage")
    own = elements.name == "load"

    def curve(name: str, part: str) -> str:
        options = [f"{name}_{part}load"] * own + [prefix + name]
        return next((each for each in options if name and each in known), "")

    found = [np.array([curve(name, part) for name in names], object) for part in "pq"]
    if len(missing := sorted(set(names[found[0] == ""]) - {""})):
        given = f"the {elements.name} profile {', '.join(missing[:10])}"
        elements.net.reading.leave_out(elements.net.file, given, "net.profiles does not have it")
    return found[0], found[1]


def controlled_series(net: Net) -> dict[tuple[str, str], pd.DataFrame]:
    """By element and variable, as in `("load", "p_mw")`. Other controllers get a warning."""
    series: dict[tuple[str, str], Any] = {}
    controllers, others = net["controller"], False
    for each in controllers.where(controllers.in_service).frame.get("object", ()):
        source = getattr(getattr(each, "data_source", None), "df", None)
        key = getattr(each, "element", ""), getattr(each, "variable", "")
        wanted = key[0] in ("load", "sgen", "gen", "storage") and key[1] in ("p_mw", "q_mvar")
        if not (
            type(each).__name__ == "ConstControl" and wanted and isinstance(source, pd.DataFrame)
        ):
            others = True
            continue
        index, names = np.atleast_1d(each.element_index), np.atleast_1d(each.profile_name)
        if not np.isin(names, source.columns).all() or len(names) not in (1, len(index)):
            others = True
            continue
        table = (
            source[np.broadcast_to(names, len(index))].set_axis(index, axis=1) * each.scale_factor
        )
        series[key] = pd.concat([series[key], table], axis=1) if key in series else table
        net.reading.add(
            net.file, f"ConstControl of {key[0]} {key[1]}", "profiles", "in studies over time"
        )
    if others:
        net.reading.leave_out(
            net.file, "a controller", "controllers are not run; their present settings are used"
        )
    return series

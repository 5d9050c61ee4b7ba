"""The figures and the switching order in a result's summary."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from feederlab.basics.summary import listed
from feederlab.network.case import Case

_UNITS = {"kw": "kW", "kwh": "kWh", "kvar": "kvar", "pu": "pu"}
_MOST_CHANGES = 100
_MOST_SOLVED = 100_000
"""Switched branches, and those times the buses, above which the order is not worked out to show."""


def shown(value: Any) -> str:
    if isinstance(value, list):
        return listed(value)
    if isinstance(value, dict):
        return listed([f"{key}: {shown(item)}" for key, item in value.items()], joint="; ")
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.4g}"
    return str(value)


def with_units(rows: dict[str, str], objective: str) -> dict[str, str]:
    """`served_kw` and `80` as `Served` and `80 kW`. A bound has the unit of its objective."""
    found = {}
    for name, text in rows.items():
        words, _, end = (objective if name == "Bound" else name).rpartition("_")
        if end in _UNITS and text[:1] in "-0123456789" and _UNITS[end] not in text:
            text = re.sub(r"^\S+", rf"\g<0> {_UNITS[end]}", text)
            name = name if name == "Bound" else words
        if name[:1].islower():
            name = name.replace("_", " ").capitalize()
        found[name] = text
    return found


def switching_rows(
    case: Case, solution: Case, order: Callable[[], pd.DataFrame]
) -> tuple[str, list[tuple[str, str]]]:
    """A heading, and each action with its remarks, unless the order is too long to work out now."""
    before, after = case.branches, solution.branches
    before = before[["closed", "open_end"]].reindex(after.index, fill_value=False)
    moved = ~after.closed & (before.open_end != after.open_end)
    changes = ((before.closed != after.closed) | moved).sum()
    if changes > _MOST_CHANGES or changes * len(solution.buses) > _MOST_SOLVED:
        return f"{changes} branches are switched: `result.switching` has the order.", []
    switching = order()
    rows = [described_action(row) for row in switching.itertuples()]
    buses = list(dict.fromkeys(bus for names in switching.interrupted for bus in names))
    warning = f", which interrupts {_buses(buses)}" if buses else ""
    return f"Switch in this order{warning}:" if rows else "", rows


def described_action(row: Any) -> tuple[str, str]:
    """A row of the switching order in words, and the remarks on it."""
    return _action(row), _remarks(row)


def _buses(names: list[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listed(names, 10)}"


def _action(row: Any) -> str:
    if row.switch == row.branch:
        return f"{row.action} {row.switch}"
    return f"{row.action} switch {row.switch} on branch {row.branch}"


def _remarks(row: Any) -> str:
    remarks = [row.note] if row.note else []
    if row.interrupted:
        remarks.insert(0, f"interrupts {row.interrupted_kw:,.1f} kW at {_buses(row.interrupted)}")
    if pd.notna(row.angle_deg):
        remarks.append(f"{row.angle_deg:.2f} degrees across the switch")
    if pd.notna(row.switch_i_a):
        remarks.append(f"{row.switch_i_a:,.0f} A through it in the loop")
    if pd.notna(row.loop_loading_percent):
        remarks.append(f"branch {row.loop_loading_branch} at {row.loop_loading_percent:.0f}%")
    if row.within_limits is False:
        remarks.append("a limit is broken after this step")
    return "; ".join(remarks)

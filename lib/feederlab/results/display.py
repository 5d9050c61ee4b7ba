"""A result's summary, as text and as HTML."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from feederlab.network.case import Case

_MOST_LISTED = 30
_MOST_CHANGES = 100
_MOST_SOLVED = 100_000
"""Switched branches, and those times the buses, above which the order is not worked out to show."""
_COLOURS = {"optimal": "#00795a", "feasible": "#0072b2"}
LITERAL_HTML = "tex2jax_ignore mathjax_ignore"
"""Classes under which a notebook leaves dollar signs alone."""


def listed(items: Sequence[object], most: int = _MOST_LISTED, joint: str = ", ") -> str:
    more = f"{joint}and {len(items) - most} more" if len(items) > most else ""
    return joint.join(map(str, items[:most])) + more if len(items) else "none"


def shown(value: Any) -> str:
    if isinstance(value, list):
        return listed(value)
    if isinstance(value, dict):
        return listed([f"{key}: {shown(item)}" for key, item in value.items()], joint="; ")
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.4g}"
    return str(value)


@dataclass(frozen=True)
class Summary:
    title: str
    status: str
    rows: dict[str, str]
    heading: str = ""
    actions: Sequence[tuple[str, str]] = ()
    """The switching order under that heading: each action with its remarks."""

    def as_text(self) -> str:
        width = max(map(len, self.rows))
        lines = [f"{self.title}: {self.status}"]
        lines += [f"  {name:<{width}}  {value}" for name, value in self.rows.items()]
        heading, actions = self.heading, self.actions
        lines += [heading] if heading else []
        for step, (action, remarks) in enumerate(actions, 1):
            lines.append(f"  {step:>3}. {action}" + (f"  ({remarks})" if remarks else ""))
        return "\n".join(lines)

    def as_html(self) -> str:
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
            for name, value in self.rows.items()
        )
        colour = _COLOURS.get(self.status, "#b3401a")
        page = (
            f"<p><b>{escape(self.title)}</b>: "
            f'<b style="color:{colour}">{escape(self.status)}</b></p><table>{rows}</table>'
        )
        heading, actions = self.heading, self.actions
        if actions:
            rows = "".join(
                f"<tr><th>{step}</th><td {cell}>{escape(action)}</td>"
                f"<td {cell}>{escape(remarks)}</td></tr>"
                for step, (action, remarks) in enumerate(actions, 1)
            )
            page += f"<details><summary>{escape(heading)}</summary><table>{rows}</table></details>"
        elif heading:
            page += f"<p>{escape(heading)}</p>"
        return f'<div class="{LITERAL_HTML}">{page}</div>'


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
    rows = [(_action(row), _remarks(row)) for row in switching.itertuples()]
    buses = list(dict.fromkeys(bus for names in switching.interrupted for bus in names))
    warning = f", which interrupts {_buses(buses)}" if buses else ""
    return f"Switch in this order{warning}:" if rows else "", rows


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

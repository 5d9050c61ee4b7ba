"""A result's summary, as text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from feederlab.results.result import Result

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


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return listed(value)
    if isinstance(value, dict):
        return listed([f"{key}: {_shown(item)}" for key, item in value.items()], joint="; ")
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 1 else f"{value:.4g}"
    return str(value)


def summary(result: Result) -> dict[str, str]:
    rows: dict[str, str] = {}
    before, flow = result.initial_flow, result.flow
    if flow is not None:
        rows["Losses"] = f"{flow.loss_kw:.2f} kW"
        rows["Lowest voltage"] = f"{flow.v_min_pu:.4f} pu"
        if before is not None:
            rows["Losses"] = f"{before.loss_kw:.2f} kW -> {rows['Losses']}"
            rows["Lowest voltage"] = f"{before.v_min_pu:.4f} pu -> {rows['Lowest voltage']}"
        if result.objective_name != "loss_kw" and result.objective is not None:
            rows = {result.objective_name: _shown(result.objective)} | rows
        if result.schedule is not None:
            when = f" in period {result.metrics['shown_period']}"
            rows = {k + when * (k != result.objective_name): text for k, text in rows.items()}
        rows["Bound"] = "none: this method proves nothing"
    if result.bound is not None:
        rows["Bound"] = _shown(result.bound) + (" kW" if result.objective_name == "loss_kw" else "")
        if result.gap is not None:
            rows["Bound"] += f" (gap {100 * result.gap:.3f}%)"
    if result.model_loss_kw is not None:
        rows["Model's own losses"] = f"{result.model_loss_kw:.2f} kW"
    if flow is not None:
        rows["Open branches"] = listed(result.open_branches or [])
        rows["Violations"] = listed(result.violations, 5, "; ")
    for name, value in result.metrics.items():
        if name not in (result.objective_name, "shown_period") and value is not None:
            rows[name] = _shown(value)
    if result.message:
        rows["Note"] = result.message
    solver = f" on {result.solver}" if result.solver else ""
    return rows | {"Method": f"{result.method}{solver}, {result.seconds:.1f} s"}


def _switching(result: Result) -> tuple[str, list[tuple[str, str]]]:
    """A heading, and each action with its remarks, unless the order is too long to work out now."""
    if result.solution is None or result.schedule is not None:
        return "", []
    before, after = result.case.branches, result.solution.branches
    before = before[["closed", "open_end"]].reindex(after.index, fill_value=False)
    moved = ~after.closed & (before.open_end != after.open_end)
    changes = ((before.closed != after.closed) | moved).sum()
    if changes > _MOST_CHANGES or changes * len(result.solution.buses) > _MOST_SOLVED:
        return f"{changes} branches are switched: `result.switching` has the order.", []
    rows = [(_action(row), _remarks(row)) for row in result.switching.itertuples()]
    buses = list(dict.fromkeys(bus for names in result.switching.interrupted for bus in names))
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


def as_text(result: Result) -> str:
    rows = summary(result)
    width = max(map(len, rows))
    lines = [f"{result.study} {result.case.name}: {result.status}"]
    lines += [f"  {name:<{width}}  {value}" for name, value in rows.items()]
    heading, actions = _switching(result)
    lines += [heading] if heading else []
    for step, (action, remarks) in enumerate(actions, 1):
        lines.append(f"  {step:>3}. {action}" + (f"  ({remarks})" if remarks else ""))
    return "\n".join(lines)


def as_html(result: Result) -> str:
    cell = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
        for name, value in summary(result).items()
    )
    colour = _COLOURS.get(result.status, "#b3401a")
    page = (
        f"<p><b>{escape(result.study)} {escape(result.case.name)}</b>: "
        f'<b style="color:{colour}">{escape(result.status)}</b></p><table>{rows}</table>'
    )
    heading, actions = _switching(result)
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

"""A result's summary, as text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from feederlab.results.result import Result

_MOST_LISTED = 30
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


def _steps(result: Result) -> pd.DataFrame:
    """The switching steps, unless there are too many to show."""
    if result.solution is None or result.schedule is not None:
        return pd.DataFrame()
    after = result.solution.branches.closed
    changes = (result.case.branches.closed.reindex(after.index, fill_value=False) != after).sum()
    return result.operations if 0 < changes <= 200 else pd.DataFrame()


def as_text(result: Result) -> str:
    rows = summary(result)
    width = max(map(len, rows))
    lines = [f"{result.study} {result.case.name}: {result.status}"]
    lines += [f"  {name:<{width}}  {value}" for name, value in rows.items()]
    if len(steps := _steps(result)):
        lines.append("Switch in this order:")
    for step in steps.itertuples():
        actions = [f"{verb} {name}" for verb in ("close", "open") if (name := getattr(step, verb))]
        warning = "  (a limit is broken after this step)" if step.within_limits is False else ""
        lines.append(f"  {step.Index:>3}. {', then '.join(actions)}{warning}")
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
    if len(steps := _steps(result)):
        table = steps.round({"loss_kw": 2, "v_min_pu": 4}).to_html(border=0)
        page += f"<details><summary>{len(steps)} switching steps</summary>{table}</details>"
    return f'<div class="{LITERAL_HTML}">{page}</div>'

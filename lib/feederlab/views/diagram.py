"""One-line diagrams of a power flow, and of a change of state."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from feederlab.basics.checks import checked_type
from feederlab.basics.errors import InputError
from feederlab.network.case import Case
from feederlab.powerflow import PowerFlow
from feederlab.powerflow.collapse import CollapseError
from feederlab.powerflow.flow import power_flow
from feederlab.views import style
from feederlab.views.layout import bus_positions
from feederlab.views.panel import COLOURS, Panel
from feederlab.views.scene import for_report


def plot_network(
    flow: PowerFlow | Case,
    *,
    ax: Axes | None = None,
    positions: np.ndarray | None = None,
    changed: Iterable[object] = (),
    title: str | None = None,
) -> Figure:
    """Draw a power flow, or a case's present state, with the buses coloured by voltage.

    `changed` names the branches that were operated to reach this state. `positions` holds an x
    and a y for each bus.
    """
    if isinstance(flow, Case):
        flow, solved = drawable_flow(flow)
        if title is None and not solved:
            title = f"{flow.case.name} has no power-flow solution, and is drawn without its load"
    checked_type("flow", flow, PowerFlow, "what power_flow returns")
    panel = Panel(flow, positions, flow.case.mask("branches", changed))
    title = _summary(flow.case.name, flow) if title is None else title
    return _compose(
        [panel], [checked_type("title", title, str, "text")], style.checked_axes_list(ax, 1)
    )


def drawable_flow(case: Case) -> tuple[PowerFlow, bool]:
    """The case's power flow and True, or else that without any load and False."""
    try:
        return power_flow(case), True
    except CollapseError:
        idle = {"p_kw": 0.0, "q_kvar": 0.0}
        tables = {name: case.tables[name].assign(**idle) for name in ("buses", "generators")}
        return power_flow(case.replace(**tables)), False


def plot_change(before: PowerFlow | None, after: PowerFlow, axes: Sequence[Axes] = ()) -> Figure:
    """Draw two states of a network on one voltage scale, with the switches to operate.

    `before` is None if that state has no solution. A single axes gets the state after.
    """
    if before is None:
        title = _summary("After", after) + "\nThe state before has no power-flow solution"
        return plot_network(after, ax=axes[-1] if axes else None, title=title)
    was, now = before.case.branches.closed, after.case.branches.closed
    if not (was.index.equals(now.index) and before.buses.index.equals(after.buses.index)):
        raise InputError("before and after must have the same buses and branches, in one order")
    changed, xy, shown = (was != now).to_numpy(), bus_positions(before.case), len(axes) or 2
    panels = [Panel(before, xy, changed, pending=True), Panel(after, xy, changed)]
    titles = [_summary("Before", before), _summary("After", after)]
    return _compose(panels[-shown:], titles[-shown:], axes)


def _summary(name: str, flow: PowerFlow) -> str:
    text = f"{name}: {flow.loss_kw:,.2f} kW lost, lowest voltage {flow.v_min_pu:.4f} pu"
    if not flow.v_min_pu:
        return f"{name}: no bus has supply"
    dark = sum(found.kind == "unserved" for found in flow.violations)
    for count, words in ((len(flow.violations) - dark, "violation{}"), (dark, "load{} unserved")):
        text += f", {count} {words.format('s' * (count > 1))}" if count else ""
    return text


def _compose(panels: Sequence[Panel], titles: Sequence[str], axes: Sequence[Axes]) -> Figure:
    """Draw the panels on one voltage scale, on these axes or else on a new figure."""
    given = axes[-1] if axes else None
    if not axes:
        width, height = np.max([panel.inches for panel in panels], axis=0)
        rows, columns = (len(panels), 1) if width > 1.4 * height else (1, len(panels))
        figure = style.new_figure(columns * width + 1.1, rows * (height + 0.4) + 0.6)
        figure.outputs = partial(
            for_report, panels[-1].flow, panels[-1].opening | panels[-1].closing
        )
        axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    lit = [panel.flow for panel in panels if panel.flow.v_min_pu]
    low = min((flow.v_min_pu for flow in lit), default=1.0)
    high = max((flow.v_max_pu for flow in lit), default=1.0)
    norm = Normalize(min(low, high - 0.005), high)
    for panel, ax in zip(panels, axes, strict=True):
        panel.draw(ax, norm)
    return finish(panels, titles, ScalarMappable(norm, COLOURS), "Voltage (pu)", given)


def finish(
    panels: Sequence[Panel],
    titles: Sequence[str],
    scale: ScalarMappable,
    meaning: str,
    ax: Axes | None,
) -> Figure:
    """Add the titles, one colour bar, the labels, and a legend below `ax` or else the figure."""
    axes, figure = [panel.ax for panel in panels], style.figure_of(panels[0].ax)
    entries: dict[str, Artist] = {}
    for panel, title in zip(panels, titles, strict=True):
        size = 11 + panel.inches[1] // 4 if ax is None else 10
        panel.ax.set_title(title, loc="left", fontsize=size, pad=14, **style.LITERAL)
        entries |= panel.legend

    shrink = min(1.0, 4.5 / figure.get_figheight())
    bar = axes[0].figure.colorbar(scale, ax=axes, shrink=shrink, aspect=28, pad=0.01, fraction=0.04)
    bar.set_label(meaning, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(axis="y", useOffset=False)
    inches = (ax or figure).bbox.width / figure.dpi
    place: dict[str, Any] = {"loc": "outside lower center"}
    if ax is not None:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    style.add_legend(ax or figure, list(entries.items()), ncols=max(1, int(inches / 1.6)), **place)

    # Labels need the final size of the axes.
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
    for panel in panels:
        panel.label()
    return figure

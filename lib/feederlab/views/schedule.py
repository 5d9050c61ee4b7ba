"""A schedule by period: power, switches, devices and stored energy."""

from __future__ import annotations

from collections.abc import Callable
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from feederlab.views import style

_MOST_TICKS = 24
_MOST_SERIES = 12
_MOST_SWITCHES = 60


def plot_schedule(
    periods: pd.DataFrame, closed: pd.DataFrame, devices: pd.DataFrame, given: object = None
) -> Figure:
    """`closed` is by period and branch, and `devices` has a row for each period and device.
    A single `given` axes gets the losses."""
    edges = np.append(0, periods.hours.cumsum())

    def series(ax: Axes, table: pd.DataFrame, label: str, at_ends: bool = False) -> None:
        entries = []
        shown = table[table.abs().sum().nlargest(_MOST_SERIES).index.sort_values()]
        looks = zip(shown.items(), cycle(style.SERIES), cycle(["-"] * 7 + ["--"] * 7))
        for (name, values), colour, dashes in looks:
            x, y = (edges[1:], values) if at_ends else (edges, np.append(values, values.iloc[-1]))
            kind = {"marker": "."} if at_ends else {"drawstyle": "steps-post"}
            entries.append((str(name), ax.plot(x, y, dashes, color=colour, **kind)[0]))  # type: ignore[arg-type]
        ax.set_ylabel(label)
        style.tidy_axes(ax)
        if len(entries) > 1 or table.columns.name:
            style.add_legend(ax, entries, loc="center left", bbox_to_anchor=(1, 0.5))

    def by_device(column: str) -> pd.DataFrame:
        return devices.pivot(columns="device", values=column).dropna(axis=1).reindex(periods.index)

    def switches(ax: Axes) -> None:
        colours = ListedColormap([style.OPENED, "#EEEEEE"])
        rows = np.arange(moving.shape[1] + 1)
        ax.pcolormesh(edges, rows, moving.T.to_numpy(float), cmap=colours, ec="white", lw=0.5)
        ax.set_yticks(rows[:-1] + 0.5, moving.columns, fontsize=7, **style.LITERAL)
        ax.set_ylabel("Open in orange")

    moving = closed.loc[:, closed.any() & ~closed.all()].iloc[:, :_MOST_SWITCHES]
    panels: list[tuple[float, Callable[[Axes], None]]] = [
        (1.4, lambda ax: series(ax, periods[["supply_kw"]], "Supply (kW)")),
        (1.4, lambda ax: series(ax, periods[["loss_kw"]], "Losses (kW)")),
        (1.4, lambda ax: series(ax, periods[["v_min_pu"]], "Lowest voltage (pu)")),
    ]
    if moving.shape[1]:
        panels.append((max(1.2, 0.14 * moving.shape[1]), switches))
    if len(devices):
        panels.append((2.4, lambda ax: series(ax, by_device("p_kw"), "Injection (kW)")))
    if devices.energy_kwh.notna().any():
        panels.append((1.5, lambda ax: series(ax, by_device("energy_kwh"), "Stored (kWh)", True)))
    heights, axes = [height for height, _ in panels], style.checked_axes_list(given, len(panels))
    if not axes:
        figure = style.new_figure(9, sum(heights) + 0.7)
        axes = list(figure.subplots(len(panels), sharex=True, height_ratios=heights))
    panels, marked = (panels[1:2], axes[0]) if len(axes) == 1 else (panels, axes[2])
    for ax, (_, draw) in zip(axes, panels, strict=True):
        draw(ax)
    for start, end in zip(
        edges[:-1][periods.violations > 0], edges[1:][periods.violations > 0], strict=True
    ):
        marked.axvspan(start, end, color=style.VIOLATED, alpha=0.15, linewidth=0)
        marked.set_title("A limit is broken in the shaded periods", fontsize=9, loc="left")
    every = -(-len(periods) // _MOST_TICKS)
    turned: dict = {"rotation": 45, "ha": "right"} if periods.index.str.len().max() > 3 else {}
    middles = (edges[:-1] + edges[1:]) / 2
    axes[-1].set_xticks(middles[::every], periods.index[::every], **turned, **style.LITERAL)
    axes[-1].set(xlim=(0, edges[-1]), xlabel="Period")
    return style.figure_of(marked)
